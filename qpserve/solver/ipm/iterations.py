"""The compiled iteration on one scaled problem, as Python drives it.

`Iterations` advances it from event to event and logs its rows. Two entries read the workspace:
one gives a point as x and z, and the other guesses the working set for the polish.
"""

from bisect import bisect
from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.native.jit import entry, tiny_kernel
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.core.model import Point
from qpserve.solver.core.path_following import Goal
from qpserve.solver.ipm.loop import advance
from qpserve.solver.ipm.start import reset
from qpserve.solver.ipm.workspace import (
    CURRENT,
    DIRECTION,
    PrimalDual,
    State,
    new_workspace,
    point_of,
    workspace_in,
)
from qpserve.solver.prepare.scaled_system import ScaledSystem

# An iteration gets one Gondzio corrector for each of these thresholds that the factorisation's
# flops per entry of L exceed. Tuned on Maros-Mészáros.
_CORRECTOR_THRESHOLDS = (60.0, 200.0)

# A side is active if λ/s is above this, and inactive if it is below the inverse. In between,
# Tapia's indicator decides. Tuned on Maros-Mészáros.
_DECISIVE = 1e4


class Iterations:
    def __init__(self, scaled: ScaledSystem, goal: Goal) -> None:
        self._scaled, self._goal = scaled, goal
        self._work = new_workspace(scaled.system, scaled.quadratics, scaled.factor, scaled.units)
        self.memory = self._work.memory
        self.excess, self.inequalities = inf, 0

    def start(self, guess: Floats, cautious: bool) -> None:
        """From the model's x, or from zero if that is empty."""
        analysis, unit = self._scaled.analysis, self._scaled.objective_unit
        correctors = bisect(_CORRECTOR_THRESHOLDS, analysis.flops / analysis.nonzeros)
        settings = (self._goal.eps.eps_abs, self._goal.eps.eps_rel, unit, correctors, cautious)
        self.inequalities = reset(self.memory, guess, settings)

    def advance(self, target: float, log: Floats, now: float, seconds: float) -> tuple[int, int]:
        """As `loop.advance`. Returns the event and the number of rows written."""
        event, rows, _, self.excess = advance(self.memory, target, log, now, seconds)
        return event, rows

    def point(self, which: int) -> Point:
        return self._scaled.model_point(self.scaled_point(which))

    def scaled_point(self, which: int) -> Floats:
        point = np.empty((2, self._scaled.size))
        read_point(self.memory, which, point)
        return point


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
def _is_active(state: State, point: PrimalDual, last: PrimalDual, k: int, by_trend: bool) -> bool:
    """Tapia's indicator: the last step cut the slack by much more than the multiplier.

    If both fall at the same rate, both tend to zero. Such a constraint is left out of the working
    set, which keeps the others linearly independent.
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
