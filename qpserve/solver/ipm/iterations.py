"""The compiled iteration on one scaled problem, as Python drives it.

`Iterations` advances it from event to event and logs its rows. Two entries read the workspace:
one gives a point as x and z, and the other guesses the working set for the polish.
"""

from bisect import bisect
from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.log import COLUMNS
from qpserve.native.jit import entry, tiny_kernel
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.core.claim import Stop
from qpserve.solver.core.run import REPORT_SECONDS, Run
from qpserve.solver.ipm.loop import STALLED, advance
from qpserve.solver.ipm.start import reset
from qpserve.solver.ipm.workspace import (
    CURRENT,
    DIRECTION,
    Point,
    State,
    new_workspace,
    point_of,
    workspace_in,
)
from qpserve.solver.prepare.scaled_system import ScaledProblem

# Several times what the hardest of Maros-Mészáros needs.
DEFAULT_MAX_ITER = 500
# One more corrector for each of these that a factorisation's flops per entry of L exceed.
# Tuned on Maros-Mészáros.
_CORRECTOR_THRESHOLDS = (60.0, 200.0)
# More than most solves have, so that one call does them all.
_ROWS_A_CALL = 64

# A λ/s beyond this, either way, settles whether a side is active. Tuned on Maros-Mészáros.
_DECISIVE = 1e4


class Goal(NamedTuple):
    """`phase` names the log's rows. With None there are none, and no iteration counts."""

    phase: str | None
    eps_abs: float
    eps_rel: float


class Iterations:
    def __init__(self, run: Run, scaled: ScaledProblem, goal: Goal) -> None:
        self._run, self._scaled, self._goal = run, scaled, goal
        self._work = new_workspace(scaled.system, scaled.quadratics, scaled.factor, scaled.units)
        self.packed = self._work.memory
        self.excess, self.inequalities = inf, 0
        self._most_rows = most_rows(run) if goal.phase else inf

    def start(self, guess: Floats, cautious: bool) -> None:
        """From the model's x, or from zero if that is empty."""
        analysis, unit = self._scaled.analysis, self._scaled.objective_unit
        correctors = bisect(_CORRECTOR_THRESHOLDS, analysis.flops / analysis.nonzeros)
        settings = (self._goal.eps_abs, self._goal.eps_rel, unit, correctors, cautious)
        self.inequalities = reset(self.packed, guess, settings)

    def has_room(self) -> bool:
        return self._run.rows_logged < self._most_rows

    def limit_reached(self) -> Stop | None:
        if self._run.out_of_time():
            return "time_limit"
        return None if self.has_room() else "iteration_limit"

    def advance(self, target: float, most: int = _ROWS_A_CALL) -> int:
        """Returns the event. `target` is the excess to stop at."""
        run = self._run
        traces = self._scaled.model is run.model and run.trace_room() > 0
        room = 1 if traces else int(min(most, self._most_rows - run.rows_logged))
        table = np.empty((max(room, 1), len(COLUMNS)))
        seconds = min(REPORT_SECONDS, run.seconds_left())
        event, rows, iteration, self.excess = advance(
            self.packed, target, table, run.seconds(), seconds
        )
        if self._goal.phase is None:
            return STALLED if iteration >= DEFAULT_MAX_ITER else event
        points = self.point(CURRENT)[0][np.newaxis] if traces else None
        run.record_block(self._goal.phase, table[:rows], points)
        return event

    def scaled_point(self, which: int) -> Floats:
        point = np.empty((2, self._scaled.size))
        read_point(self.packed, which, point)
        return point

    def point(self, which: int) -> tuple[Floats, Floats]:
        return self._scaled.unscale_point(self.scaled_point(which))


def most_rows(run: Run) -> int:
    """The starting point has a row, but is no iteration."""
    return 1 + (DEFAULT_MAX_ITER if run.options.max_iter is None else run.options.max_iter)


@entry
def read_point(memory: Floats, which: int, into: Floats) -> None:
    """Fills the first two rows with x and z."""
    work = workspace_in(memory)
    point = point_of(work, which)
    slacks, x, z = work.slacks, pointer(into, 0), pointer(into, work.K.size)
    fill_zero(x, 2 * work.K.size)
    for j in range(work.K.n):
        x[j] = point.x[j]
    for k in range(slacks.total):
        z[slacks.at[k]] += slacks.sign[k] * point.lam[k]


@tiny_kernel
def _is_active(state: State, point: Point, last: Point, k: int, by_trend: bool) -> bool:
    """Tapia's indicator: the last step cut the slack by much more than the multiplier.

    Where both fall alike, both end at zero, and leaving the side out keeps the rest independent.
    """
    s, lam = point.s[k], point.lam[k]
    if state.iteration == 0 or not (by_trend or 1.0 / _DECISIVE < lam / s < _DECISIVE):
        return lam > s
    lam_kept = min(lam / (lam - state.step_dual * last.lam[k]), 1.0)
    return s / (s - state.step_primal * last.s[k]) < lam_kept**3


@entry
def guess_working_set(memory: Floats, by_trend: bool, guess: Floats) -> tuple[float, float, bool]:
    """Fills the rows v, z, status and λ/s. `by_trend` trusts Tapia's indicator whatever λ/s is.

    Returns ρ and δ, and whether they are still those of the factor.
    """
    work = workspace_in(memory)
    state = work.state
    point, last, slacks = point_of(work, CURRENT), point_of(work, DIRECTION), work.slacks
    size = work.K.size
    v, status, nearness = pointer(guess, 0), pointer(guess, 2 * size), pointer(guess, 3 * size)
    read_point(memory, CURRENT, guess)
    for i in range(size):
        v[i], status[i], nearness[i] = point.x[i], 0.0, 0.0
    for k in range(slacks.total):
        i = slacks.at[k]
        if k >= slacks.inequalities:
            status[i] = 1.0
            continue
        ratio = point.lam[k] / point.s[k]
        if ratio > nearness[i] and _is_active(state, point, last, k, by_trend):
            status[i] = slacks.sign[k]
        nearness[i] = max(nearness[i], ratio)
        if slacks.primal[k] > point.s[k]:
            v[i] = slacks.bound[k] - slacks.sign[k] * point.s[k]
    return work.kkt.rho, work.kkt.delta, state.iteration > 0 and slacks.inequalities == 0
