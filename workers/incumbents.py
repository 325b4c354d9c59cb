"""A search's incumbent on its way to the store, where it outlasts the attempt that found it."""

import time
from dataclasses import replace
from math import inf, isfinite
from typing import NamedTuple

from qpserve.arrays import Floats
from qpserve.jobs.claims import StoredIncumbent
from qpserve.jobs.codec import deflated, pack
from qpserve.log import Iteration
from qpserve.problem import Problem
from qpserve.solution import Solution, Timings
from qpserve.solver.core.run import ASKED_FOR
from qpserve.solver.report.messages import WHY_STOPPED, incumbent_in_words

# A better point is stored at most this often, which is also the most work that a crash loses.
_PAUSE_SECONDS = 0.25
# A long one waits longer, so that a search adds no more than this to Redis's append-only file.
# At this rate a point of 60,000 variables is the longest that waits only for the pause above.
_BYTES_PER_SECOND = 2e6
# A change of the bound alone is worth less than a point, and waits this many times as long.
_BOUND_PATIENCE = 10


class _Point(NamedTuple):
    x: Floats
    objective: float
    bound: float | None


class IncumbentKeeper:
    """The solver's thread offers points. Whichever thread reports asks for the one that is due."""

    def __init__(self, problem: Problem, method: str, inherited: Solution | None) -> None:
        """`inherited` is what an earlier attempt stored."""
        self._problem, self._method = problem, method
        self._sign = -1.0 if problem.sense == "maximize" else 1.0
        self._inherited: _Point | None = None
        if inherited is not None and inherited.x is not None and inherited.objective is not None:
            self._inherited = _Point(inherited.x, inherited.objective, inherited.bound)
        self._best = self._stored = self._sending = self._inherited
        self._stored_at, self._stored_bytes = -inf, 0

    def offer(self, x: Floats, objective: float, bound: float) -> None:
        best, known = self._best, bound if isfinite(bound) else None
        if best is None or self._sign * objective < self._sign * best.objective:
            self._best = _Point(x, objective, known)
        # A new attempt starts without a bound, and the earlier attempt's still holds.
        elif known != best.bound and not (known is None and best is self._inherited):
            if known is not None and self._sign * known > self._sign * best.objective:
                known = best.objective
            self._best = best._replace(bound=known)

    def due(self, row: Iteration | None, at_once: bool) -> StoredIncumbent | None:
        """What to store now, if anything. `row` is the newest of the log."""
        best, stored = self._best, self._stored
        if best is None or best is stored:
            return None
        pause = max(_PAUSE_SECONDS, self._stored_bytes / _BYTES_PER_SECOND)
        if stored is not None and stored.x is best.x and stored.bound is not None:
            pause *= _BOUND_PATIENCE
        if not at_once and time.monotonic() < self._stored_at + pause:
            return None
        self._sending, packed = best, pack(self._as_cancelled(best, row))
        return StoredIncumbent(deflated(packed), repr(float(best.objective)), len(packed))

    def confirm(self, sent: StoredIncumbent) -> None:
        """The store has what `due` last gave. Without this call, it stays due."""
        self._stored, self._stored_at = self._sending, time.monotonic()
        self._stored_bytes = sent.size

    def completed(self, solution: Solution) -> Solution:
        """Gives the incumbent to a solve that met a limit before it had taken that point up."""
        best = self._best
        if best is None or solution.x is not None or solution.status not in WHY_STOPPED:
            return solution
        message = incumbent_in_words(WHY_STOPPED[solution.status])
        return replace(solution, message=message, nodes=solution.nodes or 0, **best._asdict())

    def _as_cancelled(self, point: _Point, row: Iteration | None) -> Solution:
        """It is stored as the result of a cancellation, so that ending a job needs no worker."""
        seconds = row.seconds if row else 0.0
        return Solution(
            **point._asdict(),
            status="time_limit",
            message=incumbent_in_words("the solve was cancelled"),
            iterations=row.iteration if row else 0,
            nodes=(row and row.outer) or 0,
            method=self._method,
            method_reason="This point was stored while the search ran, before it gave its method."
            if self._method == "auto"
            else ASKED_FOR,
            timings=Timings(setup=0.0, solve=seconds, total=seconds),
            warnings=list(self._problem.warnings),
            variable_names=self._problem.variable_names,
        )
