"""The route that reads an optimal job as binding constraints with shadow prices."""

import heapq
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from qpserve.binding import BindingConstraint, binding_constraints
from qpserve.inputs.integrality import INTEGER
from qpserve.jobs.codec import unpack
from qpserve.jobs.payloads import unpack_input
from qpserve.problem import Problem

from ..context import fetch, service_of
from ..errors import ApiError
from ..schemas.answers import BindingList
from ..schemas.operations import answers
from ..views import as_json
from .parameters import Id

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


@router.get("/{id}/binding", **answers(BindingList, 404, 409))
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
    return await service_of(request).downloads.answer(request, view, given, result, limit)


def _binding_json(given: bytes, result: bytes, limit: int) -> bytes:
    binding = binding_constraints(unpack_input(given).problem, unpack(result))
    dearest = heapq.nlargest(limit, binding, key=lambda each: abs(each.shadow_price))
    return as_json({"constraints": dearest, "total": len(binding)})


def _page_json(given: bytes, result: bytes, limit: int) -> bytes:
    """The web page's list. It is chosen here, as `limit` would cut off rows that belong first.

    Equalities always bind, so they come last. With integers the prices do not set the order.
    """
    problem = unpack_input(given).problem
    binding = binding_constraints(problem, unpack(result))
    binding = [each for each in binding if not _bounds_a_binary(problem, each)]
    if problem.integrality is None:
        binding.sort(key=lambda each: -abs(each.shadow_price))
    binding.sort(key=lambda each: each.side == "equal")
    return as_json({"constraints": binding[:limit], "total": len(binding)})


def _bounds_a_binary(problem: Problem, constraint: BindingConstraint) -> bool:
    if constraint.kind != "bound" or problem.integrality is None:
        return False
    at = constraint.index
    return bool(problem.integrality[at] == INTEGER and problem.lb[at] >= 0 and problem.ub[at] <= 1)
