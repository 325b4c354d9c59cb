"""Receiving a submission, reading it, and storing it."""

from fastapi import Request

from qpserve.jobs.records import Record, RefusedError, Submission
from qpserve.jobs.shared_arrays import StoredInput

from ..context import fetch, owner_of, service_of
from ..errors import logger
from .submissions import Reader, Upload, repeats_older_format, take_in


async def accept(
    request: Request, id: str, reader: Reader, key: str | None, *stored: StoredInput
) -> Record:
    """The record, which has another id if the idempotency key had already made one."""
    service, owner = service_of(request), owner_of(request)
    query = [pair for pair in request.query_params.multi_items() if pair[0] != "wait"]
    upload = Upload(request.headers.get("content-type", ""), query, key is not None)
    async with service.bodies.hold(request, owner) as body:
        submission = await service.parsers.run(owner, take_in, reader, upload, body, *stored)
        try:
            record = await service.store.create(id, owner, submission, key)
            if "format" in record or record.get("fingerprint", "") != submission.fingerprint:
                await _check_repeats_older_format(request, submission, record)
        except RefusedError as error:
            raise service.refusals.answer(owner, error) from None
    if record["id"] == id:
        facts = {f"{submission.kind}_id": id, "owner": owner, "queue": submission.queue}
        logger.info(f"{submission.kind} accepted", extra=facts)
    return record


async def _check_repeats_older_format(
    request: Request, submission: Submission, record: Record
) -> None:
    if record["kind"] == submission.kind:
        _, stored = await fetch(request, submission.kind, record["id"], "input", "names")
        parsers, owner = service_of(request).parsers, owner_of(request)
        if await parsers.run(owner, repeats_older_format, submission, record, *stored):
            return
    raise RefusedError("idempotency_key_reused")
