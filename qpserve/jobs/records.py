"""What the store is given and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, get_args

from qpserve.errors import QPServeError

Kind = Literal["job", "batch"]
State = Literal["queued", "running", "finished", "failed", "cancelled"]
Queue = Literal["small", "large"]
# The values of a record that the API reads.
Part = Literal["input", "warm", "result", "names"]
STATES: tuple[State, ...] = get_args(State)
QUEUES: tuple[Queue, ...] = get_args(Queue)

# The fields of a record, each as text. Times are microseconds since 1970.
Record = dict[str, str]

# Upper ends, in seconds, of the histogram of solve times.
SOLVE_BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, float("inf"))


def has_ended(record: Record) -> bool:
    return record["state"] not in ("queued", "running")


class WithArrays(bytes):
    """A packed value, together with the arrays that it names, by their digests."""

    arrays: Mapping[str, bytearray]

    def __new__(cls, data: bytes, arrays: Mapping[str, bytearray]) -> Self:
        self = super().__new__(cls, data)
        self.arrays = arrays
        return self


class SharedArray(NamedTuple):
    size: int
    data: bytes | None
    """None for one that was read from the store, and need not be sent to it."""


@dataclass(slots=True, kw_only=True)
class Submission:
    """A checked job or batch, ready to be stored."""

    kind: Kind
    about: dict[str, Any]
    """What never changes, and is shown as it is: name, metadata, options, size and so on."""
    input: bytes
    queue: Queue
    retention: float
    reserved: int = 0
    """The bytes that its results are expected to take."""
    engines: tuple[str, ...] = ()
    """Those that a worker must have compiled before it takes this."""
    is_search: bool = False
    """It has integers, so that a cancellation may leave a best point."""
    arrays: dict[str, SharedArray] = field(default_factory=dict)
    """Those that the input names, by their digests."""
    warm_start: bytes = b""
    fingerprint: str = ""
    """Equal for equal requests, however their bodies were spelt or compressed."""
    chunks: list[bytes] = field(default_factory=list)
    chunk_size: int = 1
    names: list[str | None] = field(default_factory=list)
    """One for each variation of a batch."""


class RefusedError(QPServeError):
    """The store did not take a submission. `facts` are in bytes: `needed`, `usage`, `share`."""

    def __init__(self, reason: str, facts: dict[str, int] | None = None) -> None:
        super().__init__(reason)
        self.reason, self.facts = reason, facts or {}


class GoneError(QPServeError):
    """The record with this id was removed while its values were being read."""


class UnavailableError(QPServeError):
    """Redis cannot be used at the moment."""


class DiskFullError(UnavailableError):
    """Redis cannot write to its disk."""


class MemoryFullError(UnavailableError):
    """Redis is past its `maxmemory`."""


class NoChannelError(UnavailableError):
    """Redis's user may not subscribe."""
