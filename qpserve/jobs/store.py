"""The job store as the API uses it."""

import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from qpserve.jobs.connections import Argument, AsyncConnection
from qpserve.jobs.payloads import progress_of, short_digest, unpack_block
from qpserve.jobs.pieces import Pieces, Split, Stored, stored
from qpserve.jobs.records import (
    DiskFullError,
    GoneError,
    Kind,
    MemoryFullError,
    Part,
    Record,
    RefusedError,
    State,
    Submission,
    UnavailableError,
)
from qpserve.jobs.room import Room
from qpserve.jobs.scripts import CHANGES_CHANNEL, script
from qpserve.jobs.shared_arrays import stored_input
from qpserve.settings import Settings

# A script that removes this many records keeps Redis for about ten milliseconds.
_RECORDS_AT_ONCE = 500


class OutcomePage(NamedTuple):
    record: Record
    names: Stored
    """A JSON list."""
    outcomes: list[Stored]
    """Empty where a variation is unsolved."""


class Store:
    """Every method raises `UnavailableError` when Redis cannot be used."""

    def __init__(self, settings: Settings, data_dir: Path | None = None) -> None:
        self._settings = settings
        self._redis = AsyncConnection(settings.required_redis_url())
        self._room = Room(settings, data_dir)
        self.solve_bytes = 0
        """The most memory that any worker allows a solve, when a sweep last saw one. Else 0."""

    async def close(self) -> None:
        await self._redis.close()

    @staticmethod
    def new_id() -> str:
        return secrets.token_hex(16)

    async def create(
        self, id: str, owner: str, submission: Submission, idempotency_key: str | None = None
    ) -> Record:
        """The new record, or under a known idempotency key the earlier one.

        Until it has ended, `confirm_written` must come before its caller is told.
        """
        values = [submission.input, submission.warm_start]
        if submission.kind == "batch":
            values = [submission.input, orjson.dumps(submission.names), *submission.chunks]
        split = Split(values)
        request: dict[str, Any] = {
            "record": _new_record(id, owner, submission, idempotency_key),
            "limits": self._room.limits(owner),
            "bytes": sum(map(len, values)),
            "in_pieces": split.bytes_in_pieces,
            "chunks": len(submission.chunks),
            "chunk_size": submission.chunk_size,
            "arrays": [{"digest": k, "size": each.size} for k, each in submission.arrays.items()],
            "key_of_format_1": (idempotency_key or "").encode().hex(),
        }
        try:
            reply = await self._create(request) if split.bytes_in_pieces else []
            if isinstance(reply, list):
                await self._put_pieces(id, split)
            # An array that the store had may be deleted meanwhile. Each is sent at most once.
            while isinstance(reply, list):
                await self._put_arrays(request, submission, reply)
                reply = await self._create(request, *split.values)
        except MemoryFullError:
            # Without INFO, this is how a full Redis shows. A repeat is still answered.
            reply = await self._create(request | {"out_of_memory": True}, even_if_full=True)
        assert not isinstance(reply, list)
        return reply

    async def _put_pieces(self, id: str, split: Split) -> None:
        for call in split.calls():
            await self._run("put_pieces", id, "", *call, even_if_full=False)

    async def _put_arrays(
        self, request: dict[str, Any], submission: Submission, lacking: list[str]
    ) -> None:
        """Sends these arrays, and notes in the request where each one lies."""
        for array in request["arrays"]:
            if array["digest"] not in lacking:
                continue
            data = submission.arrays[array["digest"]].data
            if data is None:
                # It came from the job that this one changes, which has been removed since.
                raise GoneError(submission.about["parent_id"])
            split = Split([data], always=True)
            array["upload"] = split.values[0].decode()
            await self._put_pieces(Pieces.apart(array["upload"]).id, split)

    async def _create(
        self, request: dict[str, Any], *values: bytes, even_if_full: bool = False
    ) -> Record | list[str]:
        """A list says that there is room, and has the digests of the arrays still to be sent."""
        verdict, *reply = await self._run(
            "create",
            orjson.dumps(request),
            *values,
            even_if_full=even_if_full,
            replicas=self._settings.redis_replicas,
        )
        if verdict not in (b"accepted", b"admitted"):
            raise RefusedError(verdict.decode(), orjson.loads(reply[0]))
        return _record(reply[0]) if verdict == b"accepted" else [each.decode() for each in reply]

    async def confirm_written(self) -> None:
        """Redis answers even the first command that it fails to write. Only the next one shows."""
        try:
            await self._redis.ping()
        except DiskFullError:
            raise
        except UnavailableError:
            return

    async def read(
        self, id: str, kind: Kind, owner: str, *parts: Part
    ) -> tuple[Record, list[Any]] | None:
        """A record and each of these parts, empty for one that it lacks.

        The input is a `StoredInput`, and any other part is a `Stored`.
        """
        reply = await self._run("read", id, kind, owner, *parts)
        if not reply:
            return None
        record = _record(reply[0])
        return record, [
            stored_input(id, each or b"", record.get("arrays") if part == "input" else None)
            for part, each in zip(parts, reply[1:], strict=True)
        ]

    async def read_log(
        self, id: str, owner: str, after: int, limit: int
    ) -> tuple[Record, list[bytes]] | None:
        """A job and the blocks that hold those rows, with at least one row more if there is one."""
        reply = await self._run("read_log", id, owner, after, limit)
        return (_record(reply[0]), reply[1]) if reply else None

    async def read_outcomes(
        self, id: str, owner: str, offset: int, limit: int, most_bytes: int
    ) -> OutcomePage | None:
        reply = await self._run("read_outcomes", id, owner, offset, limit, most_bytes, 1)
        if not reply:
            return None
        outcomes = [stored(id, each) for each in reply[1]]
        return OutcomePage(_record(reply[0]), stored(id, reply[2]), outcomes)

    async def newest(
        self, kind: Kind, owner: str, state: State | None, before: str | None, limit: int
    ) -> list[Record]:
        reply = await self._run("list", kind, state or "", owner, before or "+inf", limit)
        return [_record(each) for each in reply]

    async def cancel(self, id: str, kind: Kind, owner: str, at_once: bool = False) -> bool:
        """Unless `at_once`, a running search goes on until its worker has stored its best point."""
        return bool(await self._run("cancel", id, kind, owner, int(at_once)))

    async def delete(self, id: str, kind: Kind, owner: str) -> bool:
        return bool(await self._run("delete", id, kind, owner))

    async def delete_many(
        self, kind: Kind, owner: str, states: Iterable[State], before: int | None
    ) -> int:
        """Remove those that were created before that time, or before now. Returns how many."""
        deleted, time = 0, "" if before is None else before
        while True:
            count, time = await self._run(
                "delete_many", kind, owner, time, _RECORDS_AT_ONCE, *states
            )
            deleted += int(count)
            if count < _RECORDS_AT_ONCE:
                return deleted

    async def usage(self, *owners: str) -> dict[str, Any]:
        """For each owner: `bytes`, `share` if it has one, `unfinished`, and counts by state."""
        shares = orjson.dumps({each: self._room.shares[each] for each in owners})
        return dict(orjson.loads(await self._run("usage", self._room.store_bytes, shares)))

    async def throttle(self, owner: str, rate: float) -> float:
        """Count a request. Returns 0, or the seconds until one will be allowed."""
        # With a full disk nothing can be counted, but results can still be read.
        with suppress(DiskFullError):
            return float(await self._run("throttle", owner, rate)) / 1000
        return 0.0

    async def sweep(self, take_leases: bool) -> tuple[bool, list[tuple[str, str]]]:
        """Whether more is due, and the ids whose leases were taken, with what became of each."""
        leases = "expired" if take_leases else "none"
        patience = self._settings.lease_seconds / 4
        more, mended, solve_bytes = await self._run("sweep", leases, patience, _RECORDS_AT_ONCE)
        self.solve_bytes = int(solve_bytes) or self.solve_bytes
        return bool(more), [(id.decode(), fate.decode()) for id, fate in mended]

    async def statistics(self) -> Any:
        free = self._room.free_disk()
        found = orjson.loads(await self._run("statistics", self._room.store_bytes, free))
        return found | {"free_disk": free}

    async def ping(self) -> None:
        await self._redis.ping()

    def disk_is_full(self) -> bool:
        return self._room.free_disk() == 0

    async def take_callbacks(
        self, seconds: float, most: tuple[int, int, int], being_called: Iterable[str]
    ) -> list[tuple[str, Record]]:
        """Those that are due, each after its receiver. `most` is by owner, host and URL."""
        reply = await self._run("take_callbacks", seconds, *most, *being_called)
        return [(receiver.decode(), _record(shown)) for receiver, shown in reply]

    async def settle_callback(
        self, id: str, attempt: int, state: str, error: str, delay: float
    ) -> None:
        await self._run("settle_callback", id, attempt, state, error, delay)

    async def changes(self) -> AsyncIterator[tuple[str, str, bytes] | None]:
        """None once subscribed. Then each change (`moved`, `logged` or `ended`), its id, and
        perhaps something for `ended_job`."""
        async for message in self._redis.listen(CHANGES_CHANNEL):
            if message is None:
                yield None
            else:
                change, id, ending = message.split(b" ", 2)
                yield change.decode(), id.decode(), ending

    async def _run(
        self, name: str, *arguments: Argument, even_if_full: bool = True, replicas: int = 0
    ) -> Any:
        return await self._redis.run(script(name, even_if_full), *arguments, replicas=replicas)


def ended_job(id: str, ending: bytes) -> tuple[Record, Stored]:
    """The record and the result that came with the notice of a job's end."""
    fields_length, result_length, rest = ending.split(b" ", 2)
    result_start = int(fields_length)
    block_start = result_start + int(result_length)
    shown = [each for each in (rest[:result_start], rest[block_start:]) if each]
    return _record(shown), stored(id, rest[result_start:block_start])


def _new_record(
    id: str, owner: str, submission: Submission, idempotency_key: str | None
) -> dict[str, Any]:
    record: dict[str, Any] = {
        "id": id,
        "kind": submission.kind,
        "owner": owner,
        "about": orjson.dumps(submission.about).decode(),
        "queue": submission.queue,
        "retention": submission.retention,
        "reserved": submission.reserved,
    }
    if submission.engines:
        record["engines"] = " ".join(submission.engines)
    if submission.is_search:
        record["is_search"] = 1
    if submission.kind == "batch":
        record["total"] = len(submission.names)
    if "callback_url" in submission.about:
        record["callback"] = "pending"
    if idempotency_key is not None:
        record["idempotency"] = short_digest([idempotency_key.encode()])
        record["fingerprint"] = submission.fingerprint
    return record


def _record(shown: list[bytes]) -> Record:
    record: Record = orjson.loads(shown[0])
    if len(shown) > 1:
        record["progress"] = progress_of(unpack_block(shown[1]))
    return record
