"""One iteration: Mehrotra's affine and combined steps, and a move that keeps blocks definite."""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.conic.semidefinite.newton import Newton, Step, layout_of
from qpserve.solver.conic.semidefinite.setup import SchurSetup
from qpserve.solver.conic.workspace import CURRENT

# The constants are tuned on SDPLIB. A step goes a fraction of the way to the boundary that lies in
# this range, and is larger when the affine and combined steps are both long.
_LEAST_SHARE, _MOST_SHARE = 0.9, 0.99
# A combined step shorter than this is corrected once more, by its own second-order term.
_GOOD_LENGTH = 0.9
# These are fractions of the allowed error. The affine step is refined to the first, and the other
# steps to the second. An error above the third makes the method change to a QR factorisation.
_AFFINE_ERROR, _ERROR, _TOO_MUCH_ERROR = 1.0, 0.01, 0.1
# The method has stalled after `_MOST_POOR_STEPS` steps in a row that are shorter than `_SHORT`, or
# whose error is more than is allowed.
_MOST_POOR_STEPS, _SHORT = 4, 0.05
# The number of full centring steps. The second gives x two more digits, and a third gives none.
_CENTRING_STEPS = 2
_BACKTRACK, _MOST_BACKTRACKS = 0.85, 30
# In the first `_CENTRAL_ATTEMPTS` trials of a step, τκ and each other cone's own μ must stay above
# this fraction of the overall μ.
_LEAST_CENTRALITY, _CENTRAL_ATTEMPTS = 1e-3, 5


class Stepper:
    """Moves the workspace's present point, and the blocks' squares with it."""

    def __init__(self, setup: SchurSetup) -> None:
        self._setup, self._scaling, self._system = setup, setup.scaling, setup.system
        self._others = setup.others
        self._form, self._residual = setup.work.form, setup.work.residual
        self._point, self._state = setup.work.points[CURRENT], setup.work.state
        n, m = len(self._form.q), len(self._form.b)
        self._at, self._poor_steps = layout_of(n, m - len(self._scaling.blocks.rows), m), 0

    @property
    def Z(self) -> Floats:
        """The squares of the present Z. A step makes a new array, so callers may keep this one."""
        return self._scaling.Z

    def start(self) -> None:
        """Starts at the centre of the cones. A linear row has s = max(1, b), as in `conic.step`."""
        at, point, blocks = self._at, self._point, self._scaling.blocks
        point[at.other_s], point[at.other_z], degree = self._others.start()
        sizes, rows = np.ones(len(blocks.rows)), blocks.starts[:-1][blocks.orders == 1]
        sizes[rows] = np.maximum(self._form.b[len(point[at.other_s]) + rows], 1.0)
        diagonal = blocks.rows == blocks.columns
        point[at.block_s], point[at.block_z] = diagonal * sizes, diagonal / sizes
        point[at.tau] = point[-1] = 1.0
        self._state.degree = degree + blocks.orders.sum() + 1
        self._scaling.move_to(point[at.block_s], self._scaling.squares(point[at.block_z]))

    def take_step(self) -> float:
        """Takes one step and returns its length, or zero if the method has stalled."""
        at, point, allowed = self._at, self._point, self._state.dual_allowed
        self._scaling.scale()
        if not self._system.factorise(point[at.other_s], point[at.other_z]):
            return self.take_step() if self._switch_to_qr() else 0.0
        newton = Newton(self._form, at, self._scaling, self._system, point, self._residual)
        if self._state.centring:
            step, reach, sigma = self._aim(newton, 1.0, None), 1.0, 1.0
        else:
            step = self._aim(newton, 0.0, None)
            reach = min(self._step_length(step), 1.0)
            sigma = (1.0 - reach) ** 2
        step = self._aim(newton, sigma, step)
        if not step.error <= _TOO_MUCH_ERROR * allowed and self._switch_to_qr():
            return self.take_step()
        step, length = self._correct(newton, sigma, step)
        share = _LEAST_SHARE + (_MOST_SHARE - _LEAST_SHARE) * min(reach, length)
        length = self._move(step, min(share * length, 1.0))
        if sigma == length == 1.0:
            self._state.centrality += 1 / _CENTRING_STEPS
        else:
            self._state.centrality = 0.0
        is_poor = length < _SHORT or step.error > allowed
        self._poor_steps = self._poor_steps + 1 if is_poor else 0
        return length if self._poor_steps < _MOST_POOR_STEPS else 0.0

    def _switch_to_qr(self) -> bool:
        sharper = self._setup.orthogonal()
        if sharper is not None:
            sharper[0].move_to(self._point[self._at.block_s], self.Z)
            self._scaling, self._system = sharper
        return sharper is not None

    def _aim(self, newton: Newton, sigma: float, earlier: Step | None) -> Step:
        """The step to σμ, with the second-order term of an earlier one."""
        at, point, state = self._at, self._point, self._state
        mu = sigma * newton.complementarity / state.degree
        R, vector = self._scaling.centring(mu), np.zeros(len(point))
        if earlier is not None:
            vector = earlier.vector
            self._scaling.subtract_second_order(vector[at.block_s], earlier.dZ, R)
        d = self._others.correction(mu, vector[at.other_s], vector[at.other_z])
        d_kappa = point[-1] + (vector[-1] * vector[at.tau] - mu) / point[at.tau]
        share = _AFFINE_ERROR if earlier is None else _ERROR
        return newton.step(1.0 - sigma, d, R, d_kappa, share * state.dual_allowed)

    def _correct(self, newton: Newton, sigma: float, step: Step) -> tuple[Step, float]:
        """The step, or its correction if that goes further, and how far it goes."""
        length = self._step_length(step)
        if length > _GOOD_LENGTH:
            return step, length
        other = self._aim(newton, sigma, step)
        further = self._step_length(other)
        return (other, further) if further > length else (step, length)

    def _step_length(self, step: Step) -> float:
        """The step length to the boundary, capped at 1/`_LEAST_SHARE`, which allows a full step."""
        at, (vector, dZ, _), limit = self._at, step, 1.0 / _LEAST_SHARE
        if not vector @ vector < inf:
            return 0.0
        for k in (at.tau, -1):
            if self._point[k] + limit * vector[k] < 0.0:
                limit = -self._point[k] / vector[k]
        limit = self._others.step_length(vector[at.other_s], vector[at.other_z], limit)
        return self._scaling.step_length(vector[at.block_s], dZ, limit) if limit > 0.0 else 0.0

    def _move(self, step: Step, length: float) -> float:
        """Backtracks until the blocks are definite and no other cone is far from the path."""
        at, scaling = self._at, self._scaling
        for attempt in range(_MOST_BACKTRACKS if length > 0.0 else 0):
            trial = self._point + length * step.vector
            pair = trial[-1] * trial[at.tau]
            mu = (trial[at.s] @ trial[at.z] + pair) / self._state.degree
            least = min(self._others.centrality(trial[at.other_s], trial[at.other_z]), pair)
            is_central = least > (_LEAST_CENTRALITY * mu if attempt < _CENTRAL_ATTEMPTS else 0.0)
            if is_central and scaling.move_to(trial[at.block_s], scaling.Z + length * step.dZ):
                trial[at.block_z] = scaling.entries(scaling.Z)
                self._point[:] = trial
                return length
            length *= _BACKTRACK
        return 0.0
