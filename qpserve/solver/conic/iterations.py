"""Runs the iteration on one model, to a solution, a certificate or a stall."""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.log import COLUMNS
from qpserve.solver.conic.embedding import ConicGoal
from qpserve.solver.conic.loop import (
    CUT_OFF,
    ON_TARGET,
    PAUSED,
    SEEMS_INFEASIBLE,
    STALLED,
)
from qpserve.solver.conic.setup import Setup
from qpserve.solver.conic.workspace import BEST, CURRENT
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.run import REPORT_SECONDS, Run
from qpserve.solver.prepare.quadratic_cones import Lifting
from qpserve.solver.verify.cones_optimality import assess_conic
from qpserve.solver.verify.optimality import Assessment

# The same as the interior-point method's.
DEFAULT_MAX_ITER = 500
# That of the caller's own problem, at the caller's tolerances.
MAIN_PHASE = "conic"
# An iterate is first tried as a certificate at this error, and again each time that it has fallen
# so far. Verification takes 1e-10 of each sum's own terms.
_CERTIFICATE_ERROR, _FALL = 1e-9, 0.1
# Iterates that pass the loop's test but not the verification, or diverge but prove nothing.
_MOST_DISAPPOINTMENTS = 10
_ROWS_A_CALL = 64


class AssessedPoint(NamedTuple):
    x: Floats
    z: Floats
    found: Assessment


def rows_left(run: Run, goal: ConicGoal) -> float:
    limit = DEFAULT_MAX_ITER if run.options.max_iter is None else run.options.max_iter
    return limit + 1 - run.rows_logged if goal.phase else inf


def limit_reached(run: Run, goal: ConicGoal) -> Stop | None:
    if run.out_of_time():
        return "time_limit"
    return "iteration_limit" if rows_left(run, goal) <= 0 else None


class ConicIterations:
    """Points are verified on `conic`. `setup` is of that, or else of its `lifting`."""

    def __init__(
        self, run: Run, conic: ConicModel, lifting: Lifting | None, setup: Setup, goal: ConicGoal
    ) -> None:
        self._run, self._conic, self._goal = run, conic, goal
        self._lifting, self._setup, self._state = lifting, setup, setup.embedding.state
        self._state.target, self._state.certificate_target = 1.0, _CERTIFICATE_ERROR
        self._best: AssessedPoint | None = None

    def run(self) -> Claim:
        """A certificate of infeasibility is that of the lifted model. A verified ray comes back as
        `unbounded`, though x may not be feasible."""
        disappointments = 0
        while True:
            event = self._advance()
            if event == CUT_OFF:
                return Claim("cut_off", *self._point(CURRENT))
            if event == STALLED or disappointments == _MOST_DISAPPOINTMENTS:
                return self._best_so_far("stalled")
            if event != PAUSED:
                if claim := self._arrive() if event == ON_TARGET else self._prove(event):
                    return claim
                disappointments += 1
            if limit := limit_reached(self._run, self._goal):
                return self._best_so_far(limit)

    def _advance(self) -> int:
        run, phase = self._run, self._goal.phase
        traces = phase is not None and run.trace_room() > 0
        room = 1 if traces else int(min(_ROWS_A_CALL, rows_left(run, self._goal)))
        table = np.empty((max(room, 1), len(COLUMNS)))
        seconds = min(REPORT_SECONDS, run.seconds_left())
        event, rows = self._setup.embedding.advance(table, run.seconds(), seconds)
        if phase is not None and rows:
            points = self._setup.point(CURRENT)[0][np.newaxis] if traces else None
            run.record_block(phase, table[:rows], points)
        elif event == PAUSED and self._state.iteration >= DEFAULT_MAX_ITER:
            return STALLED
        return event

    def _point(self, which: int) -> tuple[Floats, Floats]:
        x, z = self._setup.point(which)
        return x, z if self._lifting is None else self._lifting.multipliers(z)

    def _verify(self) -> AssessedPoint:
        """The loop's best point. Returns that or an earlier one, whichever does better."""
        x, z = self._point(BEST)
        found = assess_conic(self._conic, x, z, self._goal.eps_abs, self._goal.eps_rel)
        if self._goal.any_point:
            found = found._replace(dual_excess=0.0, gap_excess=0.0)
        if self._best is None or found.excess < self._best.found.excess:
            self._best = AssessedPoint(x, z, found)
            if self._goal.phase == MAIN_PHASE:
                self._run.keep_assessment(x, z, found)
        return self._best

    def _arrive(self) -> Claim | None:
        x, z, found = self._verify()
        if found.excess <= 1:
            return Claim("converged", x, z)
        self._state.target = self._state.best_excess / min(2 * found.excess, 10.0)
        return None

    def _prove(self, event: int) -> Claim | None:
        state, x = self._state, np.zeros(len(self._conic.model.q))
        state.certificate_target = _FALL * min(state.farkas_error, state.ray_error)
        if event == SEEMS_INFEASIBLE:
            proof = self._setup.farkas()
            return None if proof is None else Claim("infeasible", x, proof)
        ray = self._setup.ray()
        z = np.zeros(len(self._conic.model.lower))
        return None if ray is None else Claim("unbounded", x, z, ray)

    def _best_so_far(self, stop: Stop) -> Claim:
        x, z, found = self._verify()
        # A point that the loop did not accept may be feasible only because it is far out.
        passes = found.excess <= 1 and not self._goal.any_point
        return Claim("converged" if passes else stop, x, z)
