"""What the routes of jobs and of batches have in common: submit, wait, list, cancel, delete."""

import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from fastapi import Request, Response

from qpserve.jobs.pieces import Stored
from qpserve.jobs.records import STATES, Kind, Record, State, UnavailableError, has_ended
from qpserve.jobs.shared_arrays import StoredInput
from qpserve.jobs.store import ended_job

from .. import views
from ..background.watchers import Watch
from ..context import fetch, owner_of, service_of
from ..downloads import JSON
from ..errors import logger, not_found
from ..intake.acceptance import accept
from ..intake.submissions import Reader
from .parameters import CreatedBefore, StatesToDelete

_COLLECTIONS = {"job": "jobs", "batch": "batches"}
_GROUPS: dict[str, tuple[State, ...]] = {"ended": STATES[2:], "all": STATES}
# A worker ends a cancelled search within about three seconds, by force if need be. After this the
# worker is taken to be gone, and the job ends with the last point that was stored.
_STOPPING_SECONDS = 4.0

# Turns a record, and a job's stored result, into the answer.
Render = Callable[[Request, Record, Stored], Awaitable[Response]]


async def submit(
    request: Request,
    reader: Reader,
    render: Render,
    wait: float,
    key: str | None,
    *stored: StoredInput,
) -> Response:
    """Read, store and perhaps wait. The reader is given the `stored` values too."""
    service, id = service_of(request), service_of(request).store.new_id()
    with _place(request, wait), service.watchers.watch(id) as watch:
        record = await accept(request, id, reader, key, *stored)
        replayed = record["id"] != id
        if replayed:
            with service.watchers.watch(record["id"]) as earlier:
                record, result = await _read(request, record["kind"], record["id"])
                record, result = await _until_ended(request, earlier, wait, record, result)
        else:
            record, result = await _until_ended(request, watch, wait, record, b"")
    # An end shows that Redis took later writes, and so had written this one.
    if not has_ended(record):
        await service.store.confirm_written()
    response = await render(request, record, result)
    response.status_code = 200 if wait and has_ended(record) else 202
    response.headers["Location"] = f"/v1/{_COLLECTIONS[record['kind']]}/{record['id']}"
    if replayed:
        response.headers["Idempotent-Replayed"] = "true"
    return response


async def wait_for(request: Request, kind: Kind, id: str, wait: float) -> tuple[Record, Stored]:
    """The record and its stored result, once it has ended or the time is up."""
    with _place(request, wait), service_of(request).watchers.watch(id) as watch:
        return await _until_ended(request, watch, wait, *await _read(request, kind, id))


async def show(request: Request, kind: Kind, id: str, render: Render, wait: float = 0) -> Response:
    return await render(request, *await wait_for(request, kind, id, wait))


async def cancel(request: Request, kind: Kind, id: str, render: Render) -> Response:
    service, owner = service_of(request), owner_of(request)
    with service.watchers.watch(id) as watch:
        if not await service.store.cancel(id, kind, owner):
            raise not_found(kind, id)
        logger.info(f"{kind} asked to stop", extra={f"{kind}_id": id})
        found = await _read(request, kind, id)
        record, result = await _until_ended(request, watch, _STOPPING_SECONDS, *found)
    if has_ended(record):
        return await render(request, record, result)
    await service.store.cancel(id, kind, owner, at_once=True)
    return await show(request, kind, id, render)


async def delete(request: Request, kind: Kind, id: str) -> Response:
    if not await service_of(request).store.delete(id, kind, owner_of(request)):
        raise not_found(kind, id)
    logger.info(f"{kind} deleted", extra={f"{kind}_id": id})
    return Response(status_code=204)


async def delete_many(
    request: Request, kind: Kind, state: StatesToDelete, before: CreatedBefore
) -> Response:
    states: Any = _GROUPS.get(state, (state,))
    owner, time = owner_of(request), views.microseconds(before) if before else None
    count = await service_of(request).store.delete_many(kind, owner, states, time)
    facts = {"owner": owner, "state": state, "count": count}
    logger.info(f"{_COLLECTIONS[kind]} deleted", extra=facts)
    return Response(views.as_json({"deleted": count}), media_type=JSON)


async def page(
    request: Request, kind: Kind, state: State | None, cursor: str | None, limit: int
) -> Response:
    service = service_of(request)
    records = await service.store.newest(kind, owner_of(request), state, cursor, limit + 1)
    return await service.downloads.answer(
        request, views.list_json, _COLLECTIONS[kind], records, limit
    )


def _place(request: Request, wait: float) -> AbstractContextManager[None]:
    return service_of(request).watchers.place(owner_of(request)) if wait else nullcontext()


async def _read(request: Request, kind: Any, id: str) -> tuple[Record, Stored]:
    record, (result,) = await fetch(request, kind, id, "result")
    return record, result


async def _until_ended(
    request: Request, watch: Watch, wait: float, record: Record, result: Stored
) -> tuple[Record, Stored]:
    service = service_of(request)
    deadline = time.monotonic() + min(wait, service.settings.max_wait_seconds)
    while not has_ended(record) and (left := deadline - time.monotonic()) > 0:
        if service.watchers.closing:
            break
        await watch.pause(left)
        if watch.ending:
            return ended_job(record["id"], watch.ending)
        # The job exists, so a caller is better served by its last known state than by a 503.
        with suppress(UnavailableError):
            record, result = await _read(request, record["kind"], record["id"])
        if not has_ended(record) and await request.is_disconnected():
            break
    return record, result
