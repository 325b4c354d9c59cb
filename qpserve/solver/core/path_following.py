"""The loop that drives the interior-point and conic methods from Python.

Each method iterates in compiled code until something happens: its point seems optimal, it seems to
diverge towards a certificate, it stalls, or it is time to look at the limits. This loop logs the
iterations, has the method check what it has reached, and goes on if the check fails.
"""

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.log import COLUMNS
from qpserve.solver.core.claim import CUT_OFF, ON_TARGET, PAUSED, STALLED, Claim, Stop
from qpserve.solver.core.log_writer import REPORT_SECONDS
from qpserve.solver.core.model import Point
from qpserve.solver.core.run import DEFAULT_MAX_ITER, Run
from qpserve.solver.core.tolerances import Accuracy

# The method has stalled once so many iterates have looked like a solution or a certificate, and
# have then failed their check. Tuned on Maros-Mészáros, Netlib and CBLIB.
_MOST_FAILED_CHECKS = 12
# This is more iterations than most solves take, so that one compiled call does them all.
_ITERATIONS_A_CALL = 64


class Goal(NamedTuple):
    """What one pass of a method is to reach, for the caller's model or an auxiliary one."""

    # The name of its rows in the log. With None it has no rows, and its iterations do not count.
    phase: str | None
    eps: Accuracy
    # The rest are for the conic method. It may stop once its dual objective passes `cutoff`.
    cutoff: float = inf
    # Whether to go on from the tolerances to the central path, where x has twice the digits.
    centred: bool = False
    # Whether to stop at the first feasible point.
    any_point: bool = False

    def has_room(self, run: Run) -> bool:
        """Whether `max_iter` allows another iterate."""
        return self.phase is None or run.iterates_left() > 0

    def limit_reached(self, run: Run) -> Stop | None:
        return run.limit_reached(None if self.phase is None else DEFAULT_MAX_ITER)


class PathFollowing(ABC):
    """`may_trace` says whether the method's x belongs to the run's own model."""

    def __init__(self, run: Run, goal: Goal, may_trace: bool) -> None:
        self._run, self._goal, self._may_trace = run, goal, may_trace
        self._uncounted = 0

    def _follow(self) -> Claim:
        """A checked ray comes back as `unbounded`, though x may not be feasible."""
        failed_checks = self._uncounted = 0
        while True:
            event = self._advance()
            if event == CUT_OFF:
                return Claim("cut_off", *self._current()[:2])
            if event == STALLED or failed_checks == _MOST_FAILED_CHECKS:
                return self._best("stalled")
            if event != PAUSED:
                claim = self._check_point() if event == ON_TARGET else self._check_proof(event)
                if claim is not None:
                    return claim
                failed_checks += self._counts_against(event)
            if limit := self._goal.limit_reached(self._run):
                return self._best(limit)

    def _advance(self, most: int = _ITERATIONS_A_CALL) -> int:
        """Takes up to `most` iterations, logs them, and returns the event that ended them."""
        run, phase = self._run, self._goal.phase
        traces = phase is not None and self._may_trace and run.wants_trace
        room = 1 if traces else most if phase is None else min(most, run.iterates_left())
        table = np.empty((max(room, 1), len(COLUMNS)))
        event, rows = self._iterate(table, run.seconds(), min(REPORT_SECONDS, run.seconds_left()))
        if phase is None:
            self._uncounted += rows
            return STALLED if event == PAUSED and self._uncounted > DEFAULT_MAX_ITER else event
        if rows:
            run.record_block(phase, table[:rows], self._current().x[None] if traces else None)
        return event

    @abstractmethod
    def _iterate(self, table: Floats, now: float, seconds: float) -> tuple[int, int]:
        """Iterates until an event, a full `table` or the end of `seconds`.

        Returns the event and the number of rows written. `now` is the time on the run's clock.
        """

    @abstractmethod
    def _current(self) -> Point:
        """The present iterate, in the terms of the model."""

    @abstractmethod
    def _check_point(self) -> Claim | None:
        """The solution, if the point passes. Otherwise the method tightens its own target."""

    @abstractmethod
    def _check_proof(self, event: int) -> Claim | None:
        """The certificate that the event suggests, if it passes."""

    def _counts_against(self, event: int) -> bool:
        """Whether a failed check of this event brings a stall nearer."""
        return True

    @abstractmethod
    def _best(self, stop: Stop) -> Claim:
        """The best point so far, which may yet turn out to have converged."""
