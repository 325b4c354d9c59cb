"""What one process of the pool does with a message: claim, solve, report."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Literal, TypeVar

from qpserve.errors import InputError, SolveCancelled
from qpserve.jobs.claims import Claims, Ending, Item
from qpserve.jobs.codec import UnreadableError, deflated, pack, unpack
from qpserve.jobs.payloads import failure_of, unpack_input
from qpserve.jobs.records import GoneError, Queue
from qpserve.jobs.shared_arrays import StoredInput
from qpserve.solution import Solution

from .attempt import Attempt, logger, persistently
from .deadlines import Deadlines
from .heartbeat import Heartbeat
from .node import Node
from .solving import Solving, Variations

_End = TypeVar("_End")

# A chunk gives way to other work after this long. Taking it up again costs a few milliseconds
# and the set-up of one problem.
_TURN_SECONDS = 0.5


class SolveTask:
    def __init__(
        self,
        claims: Claims,
        heartbeat: Heartbeat,
        node: Node,
        solving: Solving,
        deadlines: Deadlines,
    ) -> None:
        self._claims, self._heartbeat, self._node = claims, heartbeat, node
        self._solving, self._deadlines = solving, deadlines

    def run(self, queue: Queue, holder: str) -> None:
        claim = persistently(lambda: self._claims.claim(queue, holder, self._node.uncompiled()))
        if claim is None:
            return
        try:
            with self._deadlines.attempt():
                attempt = self._heartbeat.attempt = Attempt(self._claims, claim)
                if claim.record["kind"] == "job":
                    self._solve_job(attempt)
                else:
                    self._solve_chunk(attempt)
        except (SolveCancelled, GoneError):
            logger.info("job stopped", extra={"job_id": claim.id})
        finally:
            self._heartbeat.attempt = None

    def _load(self, value: StoredInput) -> bytes:
        return persistently(partial(self._claims.load, value))

    def _solve_job(self, attempt: Attempt) -> None:
        claim = attempt.claim

        def solve() -> Ending:
            warm_start = unpack(self._load(claim.extra)) if claim.extra else None
            given = unpack_input(self._load(claim.input))
            try:
                return _ending("finished", self._solving.job(attempt, given, warm_start))
            except SolveCancelled as error:
                if attempt.over:
                    raise
                return _ending("cancelled", error.solution)

        ending = _or_failure(claim.id, solve, lambda why: Ending("failed", {"error": why}))
        if persistently(lambda: attempt.report(ending)) != "ended":
            raise SolveCancelled
        facts = {"attempt": int(claim.record["attempts"]), "seconds": round(attempt.seconds, 6)}
        logger.info(f"job {ending.state}", extra={"job_id": claim.id, **ending.fields, **facts})

    def _solve_chunk(self, attempt: Attempt) -> None:
        claim, record = attempt.claim, attempt.claim.record
        stop = int(record["stop"])

        # Opened inside `_or_failure`, so that what cannot be read fails each variation by name.
        @cache
        def opened() -> tuple[Variations, list[dict[str, Any]]]:
            base = unpack_input(self._load(claim.input))
            return Variations(self._solving, attempt, base), unpack(self._load(claim.extra))

        def solve(index: int) -> tuple[str, bytes]:
            variations, entries = opened()
            entry = entries[index - stop]
            if "failure" in entry:
                return _failed(entry["failure"])
            return variations.solve(entry["changes"])

        for index in range(int(record["position"]), stop):
            status, data = _or_failure(claim.id, partial(solve, index), _failed)
            attempt.add(Item(index, data, status))
            gives_way = attempt.in_the_way and attempt.seconds > _TURN_SECONDS
            # After a crash, each outcome is stored at once, which shows the one that causes it.
            if index == stop - 1 or gives_way or "has_crashed" in record:
                persistently(attempt.report)
            if gives_way and not attempt.over:
                persistently(partial(attempt.release, "gave_way"))
            if attempt.over:
                return


def _ending(state: Literal["finished", "cancelled"], solution: Solution | None) -> Ending:
    if solution is None:
        return Ending(state, {})
    packed = pack(solution)
    fields = {"status": solution.status, "result_bytes": str(len(packed))}
    if solution.objective is not None:
        fields["objective"] = repr(float(solution.objective))
    return Ending(state, fields, deflated(packed))


def _failed(why: str) -> tuple[str, bytes]:
    return "failed", why.encode()


def _or_failure(id: str, solve: Callable[[], _End], failed: Callable[[str], _End]) -> _End:
    """Only a cancellation gets out: a MemoryError that left the task would end the whole pool."""
    try:
        return solve()
    except (SolveCancelled, GoneError):
        raise
    except Exception as error:
        if isinstance(error, UnreadableError):
            logger.error("job refused", extra={"job_id": id, "cause": str(error)})
        elif not isinstance(error, InputError | MemoryError):
            logger.exception("the solver raised", extra={"job_id": id})
        return failed(failure_of(error))
