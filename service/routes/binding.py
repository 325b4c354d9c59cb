"""The route that reads an optimal job as binding constraints with shadow prices."""

import heapq
from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from qpserve.binding import _Binding, _bindings, _most_telling
from qpserve.jobs.codec import unpack
from qpserve.jobs.payloads import unpack_input

from ..context import fetch, service_of
from ..errors import ApiError
from ..schemas.answers import BindingList
from ..schemas.operations import answers
from ..views import as_json, check_length
from .parameters import Id

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

# The longest that a row is without its name: its keys, two float64s, an index and a piece's number.
_ROW_BYTES = 160


@router.get("/{id}/binding", **answers(BindingList, 404, 409, 413))
async def get_binding_constraints(
    request: Request,
    id: Id,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
    for_page: Annotated[bool, Query(include_in_schema=False)] = False,
) -> Response:
    """The constraints that an optimal solution meets with no room, the largest price first.

    With integer or semi-continuous variables, `shadow_price` is the dual with those variables held
    fixed. To learn what a change of a bound is worth, use `resolve` with the new bound.
    """
    record, (given, result) = await fetch(request, "job", id, "input", "result")
    if (standing := record.get("status") or record["state"]) not in ("optimal", "locally_optimal"):
        detail = f"The job is {standing}. Only an optimal one has shadow prices."
        raise ApiError("no_result", detail)
    view = _page_json if for_page else _binding_json
    downloads = service_of(request).downloads
    return await downloads.answer(request, view, given, result, limit, may_swell=True)


def _binding_json(given: bytes, result: bytes, limit: int, most_bytes: int) -> bytes:
    binding = _bindings(unpack_input(given).problem, unpack(result))
    dearest = heapq.nlargest(limit, binding, key=lambda each: abs(each.shadow_price))
    return _list_json(dearest, len(binding), most_bytes)


def _page_json(given: bytes, result: bytes, limit: int, most_bytes: int) -> bytes:
    """The web page's list. It is chosen here, as `limit` would cut off rows that belong first."""
    binding = _most_telling(unpack_input(given).problem, unpack(result))
    return _list_json(binding[:limit], len(binding), most_bytes)


def _list_json(rows: list[_Binding], total: int, most_bytes: int) -> bytes:
    names = Counter(each.name for each in rows)
    predicted = sum(count * (len(as_json(name)) + _ROW_BYTES) for name, count in names.items())
    what = "This list, which repeats a cone's name for each of its pieces,"
    check_length(what, predicted, most_bytes, "Give a smaller limit", "limit")
    return as_json({"constraints": [each.named() for each in rows], "total": total})
