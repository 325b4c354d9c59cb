"""The routes that make, show and end jobs."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from qpserve.jobs.payloads import best_solution
from qpserve.jobs.pieces import Stored
from qpserve.jobs.records import Record

from .. import views
from ..context import fetch, owner_of, service_of
from ..errors import ApiError, not_found
from ..intake.submissions import read_changes, read_job
from ..schemas.answers import Deleted, Job, JobList
from ..schemas.operations import FILE_TYPES, answers, files, submission
from . import flows
from .parameters import (
    CreatedBefore,
    Cursor,
    Id,
    IdempotencyKey,
    PageSize,
    StateFilter,
    StatesToDelete,
    Wait,
)

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_FORMAT = "Without it, the Accept header decides, and otherwise it is JSON."
# More rows than any log has.
_WHOLE_LOG = 10**12


async def _render(request: Request, record: Record, result: Stored) -> Response:
    return await service_of(request).downloads.answer(request, views.job_json, record, result)


@router.post("", **submission(Job, "ProblemInput"))
async def submit_job(request: Request, wait: Wait = 0, key: IdempotencyKey = None) -> Response:
    """Submit a problem as JSON, or as an npz, MPS, LP, CBF, SDPA or MATLAB file, packed or not.

    The content tells the format, whatever the Content-Type. Each option may also be a query
    parameter, which is how a file gets its options.
    """
    return await flows.submit(request, read_job, _render, wait, key)


@router.get("/{id}", **answers(Job, 404))
async def get_job(request: Request, id: Id, wait: Wait = 0) -> Response:
    """The job, with its result once it has finished."""
    return await flows.show(request, "job", id, _render, wait)


@router.get("", **answers(JobList))
async def list_jobs(
    request: Request, state: StateFilter = None, cursor: Cursor = None, limit: PageSize = 50
) -> Response:
    """Your jobs, newest first, without their results."""
    return await flows.page(request, "job", state, cursor, limit)


@router.delete("", **answers(Deleted))
async def delete_jobs(
    request: Request, state: StatesToDelete, created_before: CreatedBefore = None
) -> Response:
    """Remove many of your jobs at once. Those that have not ended are stopped."""
    return await flows.delete_many(request, "job", state, created_before)


@router.post("/{id}/resolve", **submission(Job, "ProblemChanges", 404))
async def resolve_job(
    request: Request, id: Id, wait: Wait = 0, key: IdempotencyKey = None
) -> Response:
    """A new job: this one's problem with the given fields replaced, started from its solution."""
    record, (given, *solutions) = await fetch(request, "job", id, "input", "warm", "result")
    reader, start = partial(read_changes, id), best_solution(record, *solutions)
    return await flows.submit(request, reader, _render, wait, key, given, start)


@router.post("/{id}/cancel", **answers(Job, 404))
async def cancel_job(request: Request, id: Id) -> Response:
    """Stop the job. A search for integers keeps its best point. An ended job stays as it is."""
    return await flows.cancel(request, "job", id, _render)


@router.delete("/{id}", **answers(None, 404))
async def delete_job(request: Request, id: Id) -> Response:
    """Stop the job and remove it."""
    return await flows.delete(request, "job", id)


@router.get("/{id}/problem", **files("ProblemInput", ("npz", "qps", "lp", "cbf"), 404, 413))
async def get_problem(
    request: Request,
    id: Id,
    format: Annotated[
        Literal["json", "npz", "qps", "lp", "cbf"] | None, Query(description=_FORMAT)
    ] = None,
) -> Response:
    """What was submitted. As JSON or npz it has the options, name and metadata too."""
    record, (stored,) = await fetch(request, "job", id, "input")
    chosen = format or _accepted(request, "npz", "qps")
    return await _file(request, f"problem-{id}", chosen, views.problem_file, record, stored)


@router.get("/{id}/result", **files("Solution", ("npz", "csv"), 404, 409, 413))
async def get_result(
    request: Request,
    id: Id,
    format: Annotated[Literal["json", "npz", "csv"] | None, Query(description=_FORMAT)] = None,
    wait: Wait = 0,
) -> Response:
    """The solution alone. As npz it has the iteration log too."""
    service, chosen = service_of(request), format or _accepted(request, "npz", "csv")
    record, stored = await flows.wait_for(request, "job", id, wait)
    if not stored:
        detail = f"The job is {record['state']}, so it has no result. See GET /v1/jobs/{id}."
        raise ApiError("no_result", detail)
    blocks: list[bytes] = []
    if chosen == "npz":
        found = await service.store.read_log(id, owner_of(request), -1, _WHOLE_LOG)
        if found is None:
            raise not_found("job", id)
        blocks = found[1]
    return await _file(request, f"result-{id}", chosen, views.result_file, stored, blocks)


def _accepted(request: Request, *formats: str) -> str:
    """The first of the formats, or JSON, that the Accept header names."""
    by_type = {FILE_TYPES[each]: each for each in ("json", *formats)}
    named = (each.split(";")[0].strip() for each in request.headers.get("accept", "").split(","))
    return next((by_type[each] for each in named if each in by_type), "json")


async def _file(
    request: Request, stem: str, format: str, view: Callable[..., bytes], *arguments: Any
) -> Response:
    headers = {"Vary": "Accept"}
    if format != "json":
        headers["Content-Disposition"] = f'attachment; filename="{stem}.{format}"'
    return await service_of(request).downloads.answer(
        request,
        view,
        *arguments,
        format,
        media_type=FILE_TYPES[format],
        headers=headers,
        may_swell=True,
    )
