"""The routes of batches."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from qpserve.jobs.outcomes import Outcomes
from qpserve.jobs.pieces import Stored
from qpserve.jobs.records import Record, UnavailableError

from .. import views
from ..context import owner_of, service_of
from ..downloads import JSON
from ..errors import not_found
from ..helpers import LIGHT_BYTES, is_light
from ..intake.submissions import read_batch
from ..schemas.answers import Batch, BatchList, Deleted
from ..schemas.operations import answers, submission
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

router = APIRouter(prefix="/v1/batches", tags=["batches"])

# More results than any batch has.
_MOST = 10**9
# As stored. They are about twice as long in JSON.
_PAGE_BYTES = 16 * 2**20


async def _render(
    request: Request, record: Record, _: Stored, offset: int = 0, limit: int = _MOST
) -> Response:
    service, id, owner = service_of(request), record["id"], owner_of(request)
    # One byte more than is light, so that a page which seems light is also whole.
    found = await service.store.read_outcomes(id, owner, offset, limit, LIGHT_BYTES + 1)
    if found is None:
        raise not_found("batch", id)
    record, names, start = found
    stop = min(offset + limit, int(record["total"]))
    outcomes = start if is_light(start) else Outcomes(id, owner, offset, stop, _PAGE_BYTES)
    return await service.downloads.answer(
        request, views.batch_json, record, names, offset, outcomes
    )


async def _render_accepted(request: Request, record: Record, result: Stored) -> Response:
    try:
        return await _render(request, record, result)
    except UnavailableError:
        # The batch is stored, so its caller must learn the id. The results are on the next page.
        return Response(views.batch_json(record, b"[]", 0, []), media_type=JSON)


@router.post("", **submission(Batch, "BatchInput"))
async def submit_batch(request: Request, wait: Wait = 0, key: IdempotencyKey = None) -> Response:
    """Submit one problem and a list of variations, each with the fields that it replaces."""
    return await flows.submit(request, read_batch, _render_accepted, wait, key)


@router.get("/{id}", **answers(Batch, 404))
async def get_batch(
    request: Request,
    id: Id,
    wait: Wait = 0,
    offset: Annotated[int, Query(ge=0, le=_MOST, description="The first result to give.")] = 0,
    limit: Annotated[int, Query(ge=0, le=_MOST, description="The most results to give.")] = _MOST,
) -> Response:
    """The batch, with its results so far in the order of the variations."""
    return await flows.show(
        request, "batch", id, partial(_render, offset=offset, limit=limit), wait
    )


@router.get("", **answers(BatchList))
async def list_batches(
    request: Request, state: StateFilter = None, cursor: Cursor = None, limit: PageSize = 50
) -> Response:
    """Your batches, newest first, without their results."""
    return await flows.page(request, "batch", state, cursor, limit)


@router.delete("", **answers(Deleted))
async def delete_batches(
    request: Request, state: StatesToDelete, created_before: CreatedBefore = None
) -> Response:
    """Remove many of your batches at once. Those that have not ended are stopped."""
    return await flows.delete_many(request, "batch", state, created_before)


@router.post("/{id}/cancel", **answers(Batch, 404))
async def cancel_batch(request: Request, id: Id) -> Response:
    """Stop the batch, keeping the results so far."""
    return await flows.cancel(request, "batch", id, _render)


@router.delete("/{id}", **answers(None, 404))
async def delete_batch(request: Request, id: Id) -> Response:
    """Stop the batch and remove it."""
    return await flows.delete(request, "batch", id)
