"""Jobs and batches as the server last described them. Fields that it adds later are passed over."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter, ValidationError

from qpserve.arrays import Floats
from qpserve.client.errors import JobCancelledError, JobFailedError, ServiceError
from qpserve.errors import InputError, LimitError, QPServeError
from qpserve.log import Iteration

State = Literal["queued", "running", "finished", "failed", "cancelled"]
StatesToDelete = Literal[State, "ended", "all"]
_Record = TypeVar("_Record")


@dataclass(frozen=True, slots=True, kw_only=True)
class Failure:
    """Why the service could not do a job."""

    code: str
    message: str
    field: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Submission:
    id: str
    state: State
    name: str | None
    metadata: dict[str, Any] | None
    options: dict[str, Any]
    size: dict[str, int]
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None
    callback: dict[str, Any] | None
    error: Failure | None = None

    @property
    def ended(self) -> bool:
        return has_ended(self.state)


@dataclass(frozen=True, slots=True, kw_only=True)
class Job(Submission):
    """A snapshot of one problem's job. `status` and `objective` are set once it has finished."""

    parent_id: str | None
    attempts: int
    status: str | None
    objective: float | None
    progress: Iteration | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch(Submission):
    """A snapshot of a batch, with the counts of its variations."""

    total: int
    finished: int
    failed: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Usage:
    """What an API key holds on the server. `jobs` and `batches` are counts by state."""

    key: str | None
    bytes: int
    max_bytes: int | None
    queued: int
    max_queued: int
    retention_seconds: float
    jobs: dict[str, int]
    batches: dict[str, int]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Incumbent:
    """The best verified point of a search. No feasible point has a better objective than `bound`,
    which is None until the search has one."""

    x: Floats
    objective: float
    bound: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class IncumbentAnswer:
    x: list[float]
    objective: float
    bound: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Deleted:
    deleted: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    """How one variation of a batch ended."""

    state: State
    result: dict[str, Any] | None
    error: Failure | None


@dataclass(frozen=True, slots=True, kw_only=True)
class BatchPage:
    state: State
    results: list[Outcome]
    next_offset: int | None


@dataclass(frozen=True, slots=True, kw_only=True)
class JobPage:
    jobs: list[Job]
    next_cursor: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class LogPage:
    state: State
    attempt: int
    iterations: list[Iteration]
    has_more: bool


def has_ended(state: State) -> bool:
    return state not in ("queued", "running")


def error_of(job_id: str, state: State, failure: Failure | None) -> QPServeError:
    """Why there is no solution. Faults of the input are raised as they are in process."""
    if failure is None and state == "cancelled":
        return JobCancelledError(f"Job {job_id} was cancelled.", job_id=job_id)
    if failure is None:
        return JobFailedError(f"Job {job_id} failed.", job_id=job_id)
    if failure.code == "too_large":
        return LimitError(failure.message, field=failure.field)
    if failure.code == "invalid_input":
        return InputError(failure.message, field=failure.field)
    message = f"Job {job_id} failed. {failure.message}"
    return JobFailedError(message, code=failure.code, job_id=job_id)


def decoded(kind: type[_Record], body: bytes) -> _Record:
    try:
        record: _Record = _adapter(kind).validate_json(body)  # type: ignore[arg-type]
    except ValidationError as error:
        raise ServiceError("The answer is not qpserve's. Check the server's URL.") from error
    return record


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
