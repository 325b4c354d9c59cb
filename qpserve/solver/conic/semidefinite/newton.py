"""The Newton system of the embedding, with the blocks eliminated.

As in `conic.newton`, a step is θ times the present point plus a remainder, which removes the
fraction η + θ of each residual. In the blocks the remainder has dS = −A·dx − (η + θ)r_z, so that it
keeps the data's pattern, and dZ = R − 2θZ − (U·dS·V + V·dS·U)/2. These two equations hold by
construction, so all the error of a solve is in the equation of r_x.
"""

from typing import NamedTuple, Protocol

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.row_products import times, transposed_times
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.orthogonal_system import OrthogonalSystem
from qpserve.solver.conic.semidefinite.scaling import BlockScaling

# Tuned on planted problems in bad units, where fewer leave some unsolved.
MOST_REFINEMENTS = 10


class SchurSystem(Protocol):
    """Solves with P + M and the rows that are in no block. See `SparseSystem.solve`."""

    def factorise(self, s: Floats, z: Floats) -> bool: ...
    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]: ...


class Layout(NamedTuple):
    """The parts of a point or a step, as the workspace holds it. κ is last."""

    x: slice
    z: slice
    other_z: slice
    block_z: slice
    tau: int
    s: slice
    other_s: slice
    block_s: slice


def layout_of(n: int, others: int, m: int) -> Layout:
    def thirds(first: int) -> tuple[slice, slice, slice]:
        cut, last = first + others, first + m
        return slice(first, last), slice(first, cut), slice(cut, last)

    return Layout(slice(0, n), *thirds(n), n + m, *thirds(n + m + 1))


class Step(NamedTuple):
    """`error` is the largest that is left in the equation of r_x."""

    vector: Floats
    dZ: Floats
    error: float


class Newton:
    """Computes steps from one point, at which `system` must already be factorised.

    `residual` is r_x followed by r_z.
    """

    def __init__(
        self,
        form: Form,
        at: Layout,
        scaling: BlockScaling,
        system: SchurSystem,
        point: Floats,
        residual: Floats,
    ) -> None:
        self._form, self._at, self._scaling, self._system = form, at, scaling, system
        self._point, self._others = point, at.other_z.stop - at.other_z.start
        self._r_x, self._r_z, self._block_r = (
            residual[each] for each in (at.x, at.other_z, at.block_z)
        )
        self.complementarity = float(point[at.s] @ point[at.z] + point[-1] * point[at.tau])
        self._scaled_r = scaling.scaled(self._block_r)
        self._border = self._r_x - self._blocks_transposed_times(self._scaled_r)
        pushed = self._scaled_r - 2.0 * point[at.block_z]
        self._of_theta = self._solve(
            self._r_x + self._blocks_transposed_times(pushed), self._r_z, 2 * point[at.other_s]
        )
        pivot = self.complementarity - self._along(self._of_theta, pushed)
        self._pivot = max(pivot, point[-1] * point[at.tau])

    def step(self, eta: float, d: Floats, R: Floats, d_kappa: float, allowed: float) -> Step:
        """Computes a step, refined until the error in the equation of r_x is at most `allowed`.

        R is overwritten, and becomes the step's dZ.
        """
        at, point, scaling = self._at, self._point, self._scaling
        rho = scaling.entries(R)
        pushed = rho + eta * self._scaled_r
        step = self._solve(
            eta * self._r_x + self._blocks_transposed_times(pushed), eta * self._r_z, d
        )
        change = point[at.block_s] @ rho - point[at.other_z] @ d - point[at.tau] * d_kappa
        theta = (eta * self.complementarity + change + self._along(step, pushed)) / self._pivot
        step += theta * self._of_theta
        R -= theta * scaling.Z
        self._complete(step, (eta + theta) * self._block_r, R)
        step[at.block_z] -= theta * point[at.block_z]
        error = self._refine(step, R, self._effect(step) + (eta + theta) * self._r_x, allowed)
        step += theta * point
        step[-1] = -d_kappa - theta * point[-1]
        return Step(step, R, error)

    def _blocks_transposed_times(self, entries: Floats) -> Floats:
        """The blocks' part of Aᵀz."""
        return transposed_times(self._form.A, np.concatenate((np.zeros(self._others), entries)))

    def _solve(self, r_x: Floats, r_z: Floats, d: Floats) -> Floats:
        at, step = self._at, np.zeros(len(self._point))
        step[at.x], step[at.other_z], step[at.other_s] = self._system.solve(r_x, r_z, d)
        return step

    def _along(self, step: Floats, pushed: Floats) -> float:
        """r_xᵀdx − r_zᵀdz, where the blocks' dz is `pushed` plus what dx makes of it."""
        others = self._r_z @ step[self._at.other_z] + self._block_r @ pushed
        return float(self._border @ step[self._at.x] - others)

    def _complete(self, step: Floats, r_z: Floats | float, R: Floats) -> None:
        """Fills in the blocks' ds and dz, and turns R into dZ."""
        at = self._at
        step[at.block_s] = -r_z - times(self._form.A, step[at.x])[self._others :]
        self._scaling.subtract_scaled(step[at.block_s], R)
        step[at.block_z] = self._scaling.entries(R)

    def _effect(self, step: Floats) -> Floats:
        """P·dx + Aᵀdz."""
        return times(self._form.P, step[self._at.x]) + transposed_times(
            self._form.A, step[self._at.z]
        )

    def _refine(self, vector: Floats, dZ: Floats, error: Floats, allowed: float) -> float:
        """Generalised conjugate residuals. dZ is corrected, never worked out again from dx, so
        that the rounding of its large terms is corrected with the rest.

        This is not the KKT solver's loop, because the operator is no sparse matrix: it is applied
        block by block in NumPy, and each correction carries its own dense dZ.
        """
        earlier: list[tuple[Floats, Floats, Floats]] = []
        while len(earlier) < MOST_REFINEMENTS and np.abs(error).max(initial=0.0) > allowed:
            change, change_Z = self._correct(error)
            effect = self._effect(change)
            for other, other_Z, other_effect in earlier:
                overlap = (effect @ other_effect) / (other_effect @ other_effect)
                change, change_Z = change - overlap * other, change_Z - overlap * other_Z
                effect -= overlap * other_effect
            share = -(error @ effect) / (effect @ effect)
            if not np.isfinite(share):
                break
            vector += share * change
            dZ += share * change_Z
            error += share * effect
            earlier.append((change, change_Z, effect))
        return float(np.abs(error).max(initial=0.0))

    def _correct(self, error: Floats) -> tuple[Floats, Floats]:
        at, nothing = self._at, np.zeros(self._others)
        change = self._solve(error, nothing, nothing)
        if isinstance(self._system, OrthogonalSystem):
            dZ = self._system.image(error)
            change[at.block_s] = -times(self._form.A, change[at.x])
            change[at.block_z] = self._scaling.entries(dZ)
        else:
            self._complete(change, 0.0, dZ := np.zeros(len(self._scaling.Z)))
        return change, dZ
