"""The route that gives a search's best point, whatever has become of its job."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from qpserve.jobs.codec import unpack
from qpserve.jobs.payloads import best_solution
from qpserve.jobs.records import has_ended
from qpserve.solution import Solution

from ..context import fetch, service_of
from ..errors import ApiError
from ..schemas.answers import Incumbent
from ..schemas.operations import answers
from ..views import as_json
from .parameters import Id

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


class _NoSearchError(Exception):
    """The result is of a problem without integers."""


@router.get("/{id}/incumbent", **answers(Incumbent, 404, 409))
async def get_incumbent(
    request: Request, id: Id, for_page: Annotated[bool, Query(include_in_schema=False)] = False
) -> Response:
    """The best verified point of a search for integers, whatever the job's state."""
    record, solutions = await fetch(request, "job", id, "warm", "result")
    stored = best_solution(record, *solutions)
    if not stored or not (record.get("incumbent") or record.get("objective")):
        standing, yet = record.get("status") or record["state"], "" if has_ended(record) else " yet"
        detail = f"The job is {standing}, and has no incumbent{yet}."
        raise ApiError("no_result", f"{detail} That is a feasible point of a search for integers.")
    try:
        return await service_of(request).downloads.answer(request, _as_json, stored, for_page)
    except _NoSearchError:
        detail = f"Only a search for integers has an incumbent. See GET /v1/jobs/{id}/result."
        raise ApiError("no_result", detail) from None


def _as_json(stored: bytes, with_names: bool) -> bytes:
    solution: Solution = unpack(stored)
    if solution.nodes is None or solution.x is None:
        raise _NoSearchError
    point = {"x": solution.x.tolist(), "objective": solution.objective, "bound": solution.bound}
    return as_json(point | {"variable_names": solution.variable_names} if with_names else point)
