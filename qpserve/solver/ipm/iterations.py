"""The compiled iteration on one scaled problem, advanced from event to event and logged.

The workspace's points as v and z, and the working set that the current one suggests.
"""

from bisect import bisect
from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.native.jit import entry, tiny_kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.core.model import Point as ModelPoint
from qpserve.solver.core.path_following import Goal
from qpserve.solver.ipm.loop import advance
from qpserve.solver.ipm.start import reset
from qpserve.solver.ipm.workspace import (
    CURRENT,
    DIRECTION,
    Point,
    State,
    Workspace,
    context_of,
    new_state,
    pack_workspace,
    point_of,
    room_needed,
    workspace_of,
)
from qpserve.solver.prepare.scaled_system import ScaledSystem

# One more corrector for each of these that a factorisation's flops per entry of L exceed.
# Tuned on Maros-Mészáros.
_CORRECTOR_THRESHOLDS = (60.0, 200.0)


class Iterations:
    def __init__(self, scaled: ScaledSystem, goal: Goal) -> None:
        self._scaled, self._goal = scaled, goal
        numbers, sides = np.empty(room_needed(scaled.system)), np.empty(2 * scaled.size, np.uint32)
        self._work = Workspace(
            *(scaled.system, scaled.quadratics, scaled.factor, scaled.units),
            *(numbers, sides, new_state()),
        )
        self.packed = pack_workspace(self._work)
        self.excess, self.inequalities = inf, 0

    def start(self, guess: Floats, cautious: bool) -> None:
        """From the model's x, or from zero if that is empty."""
        analysis, unit = self._scaled.analysis, self._scaled.objective_unit
        correctors = bisect(_CORRECTOR_THRESHOLDS, analysis.flops / analysis.nonzeros)
        settings = (self._goal.eps_abs, self._goal.eps_rel, unit, correctors, cautious)
        self.inequalities = reset(self.packed, guess, settings)

    def advance(self, target: float, log: Floats, now: float, seconds: float) -> tuple[int, int]:
        """As `loop.advance`. Returns the event and the number of rows written."""
        event, rows, _, self.excess = advance(self.packed, target, log, now, seconds)
        return event, rows

    def point(self, which: int) -> ModelPoint:
        return self._scaled.model_point(self.scaled_point(which))

    def scaled_point(self, which: int) -> Floats:
        point = np.empty((2, self._scaled.size))
        read_point(self.packed, which, point)
        return point


# A λ/s beyond this, either way, settles whether a side is active. Tuned on Maros-Mészáros.
_DECISIVE = 1e4


@entry
def read_point(packed: Packed, which: int, into: Floats) -> None:
    """Fills the first two rows with x and z."""
    work = workspace_of(packed)
    context, point = context_of(work), point_of(work, which)
    sides, x, z = context.sides, pointer(into, 0), pointer(into, context.K.size)
    fill_zero(x, 2 * context.K.size)
    for j in range(context.K.n):
        x[j] = point.x[j]
    for k in range(sides.total):
        z[sides.at[k]] += sides.sign[k] * point.lam[k]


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
def guess_working_set(packed: Packed, by_trend: bool, guess: Floats) -> tuple[float, float, bool]:
    """Fills the rows v, z, side and λ/s. `by_trend` trusts Tapia's indicator whatever λ/s is.

    Returns ρ and δ, and whether they are still those of the factor.
    """
    work = workspace_of(packed)
    context, state = context_of(work), work.state[0]
    point, last, sides = point_of(work, CURRENT), point_of(work, DIRECTION), context.sides
    size = context.K.size
    v, side, nearness = pointer(guess, 0), pointer(guess, 2 * size), pointer(guess, 3 * size)
    read_point(packed, CURRENT, guess)
    for i in range(size):
        v[i], side[i], nearness[i] = point.x[i], 0.0, 0.0
    for k in range(sides.total):
        i = sides.at[k]
        if k >= sides.inequalities:
            side[i] = 1.0
            continue
        ratio = point.lam[k] / point.s[k]
        if ratio > nearness[i] and _is_active(state, point, last, k, by_trend):
            side[i] = sides.sign[k]
        nearness[i] = max(nearness[i], ratio)
        if sides.primal[k] > point.s[k]:
            v[i] = sides.bound[k] - sides.sign[k] * point.s[k]
    return state.rho, state.delta, state.iteration > 0 and sides.inequalities == 0
