"""The shapes of the API's answers, for the OpenAPI specification. views.py builds the answers."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import datetime
from functools import cache, reduce
from operator import or_
from types import UnionType
from typing import TYPE_CHECKING, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, create_model

from qpserve import binding, log, solution
from qpserve.arrays import Floats
from qpserve.jobs.records import State
from qpserve.solution import Status
from qpserve.solver.core.methods import MethodInfo


class Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


# Numbers that may overflow, which JSON then has as null.
_MAY_OVERFLOW = (solution.Residuals,)


@cache
def _model_of(kind: Any) -> Any:
    """A model with the fields of one of the library's dataclasses, so that the two cannot drift."""
    hints = get_type_hints(kind)
    types = {each.name: _in_json(hints[each.name]) for each in fields(kind) if each.name != "log"}
    if kind in _MAY_OVERFLOW:
        types = {name: each | None for name, each in types.items()}
    return create_model(kind.__name__, __base__=Model, __doc__=kind.__doc__, **types)


def _in_json(hint: Any) -> Any:
    origin, inner = get_origin(hint), get_args(hint)
    if hint == Floats:
        return list[float]
    if hasattr(hint, "__dataclass_fields__"):
        return _model_of(hint)
    if origin in (Union, UnionType):
        return reduce(or_, map(_in_json, inner))
    if origin in (list, Sequence):
        return list[_in_json(inner[0])]  # type: ignore[misc]
    return dict[str, float | None] if origin is dict else hint


if TYPE_CHECKING:
    from qpserve.binding import BindingConstraint
    from qpserve.log import Iteration
    from qpserve.solution import Solution
else:
    Solution, Iteration = _model_of(solution.Solution), _model_of(log.Iteration)
    BindingConstraint = _model_of(binding.BindingConstraint)


class Error(Model):
    """A request that was refused, as RFC 9457 describes."""

    type: str
    title: str
    status: int
    code: str
    """For programs. Each response lists its codes."""
    detail: str
    """For people: what was found, and what to do."""
    field: str | None
    line: int | None


class Failure(Model):
    """Why the service could not do the work."""

    code: Literal["too_large", "worker_lost", "invalid_input", "internal_error"]
    message: str
    field: str | None


class Size(Model):
    variables: int
    constraints: int
    """Rows of A, of G and of the cones, and quadratic constraints."""
    nonzeros: int


class Callback(Model):
    url: str
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    last_error: str | None


class _Work(Model):
    id: str
    state: State
    name: str | None
    metadata: dict[str, Any] | None
    options: dict[str, bool | int | float | str]
    """The options that were given, except `x0`."""
    size: Size
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    """When it reached its final state, whichever that is."""
    expires_at: datetime | None
    """When it will be removed."""
    callback: Callback | None


class JobSummary(_Work):
    """A job without its result."""

    parent_id: str | None
    """The job that this one solves again."""
    attempts: int
    status: Status | None
    """The result's verdict. An infeasible problem is also a `finished` job."""
    objective: float | None
    progress: Iteration | None
    """The newest row of the log."""
    error: Failure | None


class Job(JobSummary):
    """A problem that was submitted, and what became of it."""

    result: Solution | None


class JobList(Model):
    jobs: list[JobSummary]
    next_cursor: str | None


class IterationPage(Model):
    state: State
    attempt: int
    """The log starts again from row 0 when this rises."""
    iterations: list[Iteration]
    has_more: bool
    """Whether to ask again at once, with `after` at the last row here."""


class Incumbent(Model):
    """The best point that a search has found. It is verified to be feasible."""

    x: list[float]
    objective: float
    bound: float | None
    """No feasible point has a better objective. It is null until the search has a bound."""


class BindingList(Model):
    constraints: list[BindingConstraint]
    total: int
    """How many bind, whatever the `limit`."""


class BatchSummary(_Work):
    """A batch without its results."""

    total: int
    finished: int
    failed: int


class VariationResult(Model):
    index: int
    name: str | None
    state: Literal["queued", "finished", "failed", "cancelled"]
    result: Solution | None
    error: Failure | None


class Batch(BatchSummary):
    """A problem with variations. It is `finished` even if some of them failed."""

    results: list[VariationResult]
    next_offset: int | None
    """The `offset` at which the results go on."""


class BatchList(Model):
    batches: list[BatchSummary]
    next_cursor: str | None


class Deleted(Model):
    deleted: int


class Counts(Model):
    """How many are in each state."""

    queued: int
    running: int
    finished: int
    failed: int
    cancelled: int


class Usage(Model):
    key: str | None
    """The key's name, or null on a service without keys."""
    bytes: int
    """What its jobs and batches take in the store, with the results still to come."""
    max_bytes: int | None
    """Its share of the store, or null if the store's size is not known."""
    queued: int
    """Its queued jobs and unfinished batches."""
    max_queued: int
    retention_seconds: float
    """How long a job is kept after it ends, unless its submission asks for less."""
    jobs: Counts
    batches: Counts


class MethodList(Model):
    methods: list[MethodInfo]


class Health(Model):
    status: Literal["ok"]
    version: str


class Readiness(Model):
    status: Literal["ready"]
