"""The job store as workers use it."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import orjson

from qpserve.jobs.cache import Cache
from qpserve.jobs.connections import Connection
from qpserve.jobs.pieces import Split, Stored, loaded, stored
from qpserve.jobs.records import SOLVE_BUCKETS, Queue, Record, UnavailableError
from qpserve.jobs.shared_arrays import SharingInput, StoredInput, stored_input

# `in_the_way`: still held, while other work waits. For a job that means a small one that has
# waited for over a second, and for a chunk anything but its owner's other chunks.
# `cancelling`: still held, so that a search can stop and store its best point.
Standing = Literal["held", "in_the_way", "cancelling", "lost", "ended"]
# More leases than any service has.
_ALL_LEASES = 10**6


class Claim(NamedTuple):
    """The right to write to a record, until another attempt begins or the job ends."""

    holder: str
    record: Record
    input: StoredInput
    extra: Stored
    """A job's warm start, if it has one, or a chunk's variations. If the record has `incumbent`,
    the warm start is the best point of an earlier attempt."""

    @property
    def id(self) -> str:
        return self.record["id"]


class Item(NamedTuple):
    """A block of a job's log, numbered by its last row, or the outcome of a variation."""

    number: int
    data: bytes
    status: str = ""


class Ending(NamedTuple):
    state: Literal["finished", "failed", "cancelled"]
    fields: dict[str, str]
    result: bytes = b""


class StoredIncumbent(NamedTuple):
    """A search's best point so far, as the packed solution that a cancellation would leave."""

    solution: bytes
    objective: str
    size: int
    """The solution's bytes before it was deflated."""


class Presence(NamedTuple):
    """What a worker tells the API of itself."""

    name: str
    solve_bytes: int
    """Its limit on the memory of one solve."""


class Claims:
    """Every method raises `UnavailableError` when Redis cannot be used."""

    def __init__(self, url: str, lease_seconds: float, cache: Cache | None = None) -> None:
        self._redis = Connection(url)
        self._lease, self._cache = lease_seconds, cache or Cache(0)

    def close(self) -> None:
        self._redis.close()

    def claim(self, queue: Queue, holder: str, uncompiled: Iterable[str] = ()) -> Claim | None:
        """The work whose turn it is. If it needs an `uncompiled` engine, it is put off."""
        reply = self._redis.run("claim", queue, holder, self._lease, *uncompiled)
        if not reply:
            return None
        shown, given, extra, arrays = reply
        record = orjson.loads(shown[0])
        keeper = _keeper(record)
        given = stored_input(keeper, given or b"", arrays)
        return Claim(holder, record, given, stored(keeper, extra or b""))

    def load(self, value: StoredInput) -> bytes:
        if isinstance(value, SharingInput):
            return value.load(self._redis, self._cache)
        return loaded(value, self._redis)

    def report(
        self,
        claim: Claim,
        items: list[Item],
        progress: str = "",
        ending: Ending | None = None,
        seconds: float = 0.0,
        incumbent: StoredIncumbent | None = None,
    ) -> Standing:
        """`seconds` is how long the attempt has taken."""
        whole = [ending.result if ending else b"", incumbent.solution if incumbent else b""]
        data = [*whole, *(each.data for each in items)]
        # Blocks of the log are read by their rows, so they are never put in pieces.
        split = Split(data if claim.record["kind"] == "chunk" else whole)
        data[: len(split.values)] = split.values
        for call in split.calls():
            if not self._redis.run("put_pieces", _keeper(claim.record), claim.holder, *call):
                return "lost"
        report: dict[str, Any] = {
            "lease": self._lease,
            "numbers": [each.number for each in items],
            "statuses": [each.status for each in items],
            "fields": {"progress": progress},
            "has_pieces": split.bytes_in_pieces > 0,
        }
        if incumbent is not None:
            report |= {"incumbent": incumbent.objective, "incumbent_bytes": incumbent.size}
        if ending is not None:
            report["state"] = ending.state
            report["fields"] |= ending.fields
            report["bucket"] = bisect_left(SOLVE_BUCKETS, seconds)
            report["microseconds"] = round(seconds * 1e6)
        reply = self._redis.run("report", claim.holder, orjson.dumps(report), *data)
        if reply == b"pieces_lost":
            raise UnavailableError("Redis lost a part of the result, as in a failover.")
        standing: Standing = reply.decode()
        return standing

    def release(self, claim: Claim, reason: str, queue: Queue | None = None) -> None:
        """Put the work back without counting the attempt against it."""
        self._redis.run("release", claim.holder, reason, queue or "")

    def unwanted(self, holders: Iterable[str]) -> list[str]:
        """Those whose attempts should have stopped, as their work is cancelled, gone or moved."""
        return [each.decode() for each in self._redis.run("unwanted", *holders)]

    def abandon(self, holder: str) -> None:
        """End an unwanted attempt without its answer. This does not count as a crash."""
        self._redis.run("release", holder, "unwanted", "")

    def crashed(self, holder: str, reason: str, cause: str) -> tuple[str, str] | None:
        """Count a dead attempt. Its id and what became of it, or None if it was dealt with."""
        reply = self._redis.run("crashed", holder, reason, cause)
        return (reply[0].decode(), reply[1].decode()) if reply else None

    def present(self, worker: Presence, ready: bool, holders: Iterable[str] = ()) -> None:
        """Say whether a worker is taking jobs, and renew the leases of these holders."""
        member = f"{worker.name} {worker.solve_bytes}"
        self._redis.run("presence", member, int(ready), self._lease, *holders)

    def forget_workers(self) -> None:
        """Take back every lease now. For a caller that knows all workers to be dead."""
        self._redis.run("sweep", "all", 0, _ALL_LEASES)


def _keeper(record: Record) -> str:
    """The id under which the record's pieces lie."""
    return record.get("batch", record["id"])
