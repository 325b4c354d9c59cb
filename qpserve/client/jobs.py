"""The client's operations on jobs. Each becomes a method of both clients."""

from collections.abc import Mapping
from datetime import datetime
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from qpserve.client.errors import ServiceError
from qpserve.client.records import (
    Incumbent,
    IncumbentAnswer,
    Job,
    JobPage,
    LogPage,
    State,
    StatesToDelete,
    Usage,
    decoded,
    error_of,
    has_ended,
)
from qpserve.client.session import Session
from qpserve.client.steps import Emit, Sleep, Steps, Stream, computed
from qpserve.client.submissions import (
    cancelled_if_abandoned,
    checked_options,
    delete_many,
    id_of,
    naming_the_job,
    polls,
    post,
)
from qpserve.errors import InputError, quote, suggestion
from qpserve.formats import UNLIMITED, dump_changes, dump_problem, load_solution, parse
from qpserve.inputs.labels import is_labelled
from qpserve.inputs.vectors import finite_vector
from qpserve.log import Iteration
from qpserve.options import Options
from qpserve.problem import FIELDS, Problem
from qpserve.solution import Solution

# A short job's log ends within the first, and a long one's still looks live at the longest.
_FIRST_LOG_PAUSE, _LONGEST_LOG_PAUSE = 0.02, 0.5


def solve(
    session: Session,
    /,
    problem: Problem,
    *,
    timeout: float | None = None,
    name: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    retention_seconds: float | None = None,
    idempotency_key: str | None = None,
    **options: Any,
) -> Steps[Solution]:
    """Submit a problem and wait for its solution, as `qpserve.solve` would give it.

    The job is cancelled if `timeout` seconds pass first, or if the call is interrupted, unless
    there is an `idempotency_key` with which a later call could collect it.
    """
    session = session.within(timeout)
    posted = yield from submit(
        session,
        problem,
        name=name,
        metadata=metadata,
        retention_seconds=retention_seconds,
        idempotency_key=idempotency_key,
        **options,
    )
    waiting = naming_the_job(posted.id, _solution(session, posted.id))
    if idempotency_key is None:
        waiting = cancelled_if_abandoned(session, _path(posted), waiting)
    return (yield from waiting)


def submit(
    session: Session,
    /,
    problem: Problem,
    *,
    name: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    callback_url: str | None = None,
    retention_seconds: float | None = None,
    idempotency_key: str | None = None,
    **options: Any,
) -> Steps[Job]:
    """Start a job, and return as soon as the server has stored it."""
    return post(
        *(session, "/v1/jobs", Job, partial(dump_problem, problem, "npz"), idempotency_key),
        options=checked_options(problem, options),
        name=name,
        metadata=metadata,
        callback_url=callback_url,
        retention_seconds=retention_seconds,
    )


def resolve(
    session: Session,
    /,
    job: Job | str,
    *,
    name: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    callback_url: str | None = None,
    retention_seconds: float | None = None,
    idempotency_key: str | None = None,
    **changes: Any,
) -> Steps[Job]:
    """Start a job like this one, with some fields or options replaced, from its solution."""
    known = (*FIELDS, *Options.model_fields)
    for key in changes:
        if key not in known:
            message = f"{quote(key)} is not a field or an option. {suggestion(key, known)}"
            raise InputError(message, field=key)
    fields = {key: value for key, value in changes.items() if key in FIELDS}
    return post(
        *(session, f"{_path(job)}/resolve", Job, partial(dump_changes, fields), idempotency_key),
        options={key: _as_json(key, changes[key]) for key in changes if key not in FIELDS},
        name=name,
        metadata=metadata,
        callback_url=callback_url,
        retention_seconds=retention_seconds,
    )


def _as_json(option: str, value: Any) -> Any:
    """Only the server can check these options, as they are laid over the ones that it holds."""
    if option == "x0" and is_labelled(value):
        message = "x0 has labels, and only the server knows their order. Give x0[names].to_numpy()."
        raise InputError(message, field=option)
    if option == "x0" and value is not None:
        return finite_vector(option, value).tolist()
    value = value.item() if isinstance(value, np.generic) else value
    # JSON would turn NaN into null, which drops an option instead of being refused.
    return str(value) if isinstance(value, float) and not isfinite(value) else value


def wait(session: Session, job: Job | str, *, timeout: float | None = None) -> Steps[Solution]:
    """The job's solution, once it has one. After `timeout` seconds, the job goes on."""
    job_id = id_of(job)
    return naming_the_job(job_id, _solution(session.within(timeout), job_id))


def _solution(session: Session, job_id: str) -> Steps[Solution]:
    waits = polls(session, job_id)
    while True:
        query = {"format": "npz", "wait": next(waits)}
        try:
            body = yield from session.request("GET", f"{_path(job_id)}/result", query)
        except ServiceError as error:
            if error.code != "no_result":
                raise
        else:
            return (yield from computed(partial(load_solution, body)))
        now = decoded(Job, (yield from session.request("GET", _path(job_id))))
        if now.state in ("failed", "cancelled"):
            raise error_of(job_id, now.state, now.error)


def get_job(session: Session, job: Job | str) -> Steps[Job]:
    """The job as it is now."""
    return decoded(Job, (yield from session.request("GET", _path(job))))


def get_problem(session: Session, job: Job | str) -> Steps[Problem]:
    """The problem that the job solves."""
    body = yield from session.request("GET", f"{_path(job)}/problem", {"format": "npz"})
    return (yield from computed(lambda: parse(body, UNLIMITED).problem))


def get_incumbent(session: Session, job: Job | str) -> Steps[Incumbent | None]:
    """The best point of a search for integers, whatever the job's state. None if it has none."""
    try:
        body = yield from session.request("GET", f"{_path(job)}/incumbent")
    except ServiceError as error:
        if error.code != "no_result":
            raise
        return None
    found = yield from computed(partial(decoded, IncumbentAnswer, body))
    return Incumbent(x=np.array(found.x), objective=found.objective, bound=found.bound)


def cancel(session: Session, job: Job | str) -> Steps[Job]:
    """Stop the job. A search for integers keeps its best point. An ended job stays as it is."""
    return decoded(Job, (yield from session.request("POST", f"{_path(job)}/cancel")))


def delete(session: Session, job: Job | str) -> Steps[None]:
    """Stop the job, and remove it with its problem and result."""
    yield from session.request("DELETE", _path(job))


def delete_jobs(
    session: Session, state: StatesToDelete, *, created_before: datetime | None = None
) -> Steps[int]:
    """Remove this key's jobs in a state, or all that have `ended`, or `all`. Returns how many."""
    return delete_many(session, "/v1/jobs", state, created_before)


def usage(session: Session) -> Steps[Usage]:
    """What this key holds on the server, and how much it may."""
    return decoded(Usage, (yield from session.request("GET", "/v1/usage")))


def list_jobs(session: Session, *, state: State | None = None) -> Stream[Job]:
    """This key's jobs, newest first, fetched a page at a time."""
    cursor = None
    while True:
        body = yield from session.request("GET", "/v1/jobs", {"state": state, "cursor": cursor})
        page = decoded(JobPage, body)
        for job in page.jobs:
            yield Emit(job)
        if (cursor := page.next_cursor) is None:
            return


def iterations(session: Session, job: Job | str) -> Stream[Iteration]:
    """The job's log, row by row as it is written, until the job ends.

    If a worker is lost and the job starts again, so do the rows, from iteration 0.
    """
    path, attempt, after, pause = f"{_path(job)}/iterations", None, None, _FIRST_LOG_PAUSE
    while True:
        page = decoded(LogPage, (yield from session.request("GET", path, {"after": after})))
        restarted, attempt = after is not None and page.attempt != attempt, page.attempt
        if restarted:
            after = None
            continue
        for row in page.iterations:
            yield Emit(row)
            after = row.iteration
        if page.has_more:
            continue
        if has_ended(page.state):
            return
        yield Sleep(pause)
        pause = min(1.5 * pause, _LONGEST_LOG_PAUSE)


def _path(job: Job | str) -> str:
    return f"/v1/jobs/{id_of(job)}"
