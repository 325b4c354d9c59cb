"""Dostál's semi-monotonic augmented Lagrangians, for equalities and bounds.

L(x, y, ρ) = f(x) + yᵀ(Ax − b) + ½ρ‖Ax − b‖² is minimised over the box by MPGP, which is conjugate
gradients where there are no bounds, to a precision proportional to ‖Ax − b‖.
"""

from itertools import count
from math import inf

import numpy as np
from numpy.linalg import norm

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.mixed import rescaled
from qpserve.solver.classical.certificates import find_ray, prove_infeasible
from qpserve.solver.classical.mpgp import Mpgp
from qpserve.solver.classical.progress import Progress, at_checkpoint, starting_point
from qpserve.solver.classical.projections import Box
from qpserve.solver.classical.quadratic import Halt, Iterate, Quadratic, dot, objective_of
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.fit import equality_rows
from qpserve.solver.core.run import Run

# An inner solve ends at the latest when its residual has fallen by this much.
_INNER_REDUCTION = 1e-8
# ρ stops growing at this multiple of its first value, as the penalty would swamp the objective.
_MOST_GROWTH = 1e8
# Outer steps without a better point, before giving up.
_PATIENCE = 200
# ρ also grows if an outer step leaves more than this share of ‖Ax − b‖.
_SLOW = 0.9


def solve_by_smale(run: Run) -> Claim:
    return _Smale(run).solve()


class _Smale:
    def __init__(self, run: Run) -> None:
        self._run, self._progress, self._box = run, Progress(run), Box(run.model)
        self._f, self._rows = objective_of(run.model), equality_rows(run.model)
        # Lengths are measured in the units in which P has a unit diagonal.
        self._metric = 1 / self._f.diagonal
        A = to_scipy(run.model.C).tocsr()[self._rows]
        lengths = np.sqrt(A.power(2) @ self._metric)
        self._unit = 1 / np.where(lengths > 0, lengths, 1.0)
        self._A = rescaled(self._unit, A, np.ones(run.model.n))
        self._At, self._b = self._A.T.tocsr(), self._unit * run.model.upper[self._rows]
        self._ray: Floats | None = None

    def solve(self) -> Claim:
        options, A, b = self._run.options, self._A, self._b
        rho = options.penalty_start or max(self._f.norm(self._metric), 1.0)
        growth, largest = options.own("penalty_growth", "smale"), _MOST_GROWTH * rho
        precision, inner = rho, self._inner_solver(rho)
        x, y = self._box.clip(starting_point(self._run)), np.zeros(len(b))
        if claim := self._visit(Iterate(x, self._f.gradient(x), x, np.nan), y, 0, rho):
            return claim
        value, violation, fruitless = -inf, inf, 0
        for outer in count(1):
            inner.f = inner.f._replace(q=self._f.q + self._At @ (y - rho * b))
            before = self._run.iterations
            step = self._minimise(inner, x, y, rho, precision, outer)
            if isinstance(step, Claim):
                return step
            if self._ray is not None and self._f.q.any():
                # With a ray found, only a feasible point is still needed.
                self._f = Quadratic(np.zeros_like, np.zeros(len(x)), self._f.diagonal)
                inner, y = self._inner_solver(rho), np.zeros(len(b))
                continue
            x, r = step.x, A @ step.x - b
            previous, value = value, inner.f.value(x, step.gradient) + dot(rho * b / 2 - y, b)
            y = y + rho * r
            slow, violation = norm(r) > _SLOW * violation, float(norm(r))
            if (value < previous + rho * (r @ r) / 2 or slow) and rho < largest:
                rho *= growth
                inner = self._inner_solver(rho)
            improved = self._progress.idle < self._run.iterations - before
            fruitless = 0 if improved else fruitless + 1
            if at_checkpoint(outer) or fruitless > _PATIENCE:
                if proof := prove_infeasible(self._run, x, self._duals_of_rows(r)):
                    return proof
                if fruitless > _PATIENCE:
                    break
        return self._progress.give_up()

    def _inner_solver(self, rho: float) -> Mpgp:
        f, A, At = self._f, self._A, self._At
        diagonal = f.diagonal + rho * At.power(2).sum(axis=1)
        lagrangian = Quadratic(lambda v: f.times(v) + At @ (rho * (A @ v)), f.q, diagonal)
        return Mpgp(lagrangian, self._box, self._run.options.own("proportioning", "smale"))

    def _minimise(
        self, inner: Mpgp, x: Floats, y: Floats, rho: float, precision: float, outer: int
    ) -> Iterate | Claim:
        """Steps until ‖projected gradient‖ ≤ min(M‖Ax − b‖, η)."""
        steps = inner.steps(x)
        step = checkpoint = next(steps)
        first = self._size(step)
        while True:
            try:
                step = next(steps)
            except Halt as halt:
                self._look_for_ray(halt.direction)
                first = inf  # nothing more can be gained here
            r = self._A @ step.x - self._b
            if claim := self._visit(step, y + rho * r, outer, rho):
                return claim
            if at_checkpoint(self._run.iterations) and self._ray is None:
                moved = step.x - checkpoint.x
                curvature = dot(moved, step.gradient - checkpoint.gradient)
                if inner.f.nearly_flat(moved, curvature) and self._look_for_ray(moved):
                    return step
                checkpoint = step
            enough = min(precision * float(norm(r)), first / 2)
            if not self._size(step) > max(enough, _INNER_REDUCTION * first):
                return step

    def _look_for_ray(self, direction: Floats | None) -> bool:
        if self._ray is None and direction is not None:
            self._ray = find_ray(self._run, direction)
        return self._ray is not None

    def _size(self, step: Iterate) -> float:
        return float(np.sqrt(step.residual @ (self._metric * step.residual)))

    def _duals_of_rows(self, y: Floats) -> Floats:
        z = np.zeros(self._run.model.C.rows)
        z[self._rows] = self._unit * y
        return z

    def _visit(self, step: Iterate, y: Floats, outer: int, rho: float) -> Claim | None:
        z = self._box.duals(step.x, step.gradient)
        z[self._rows] = self._unit * y
        columns = {"mu": 1 / rho, "step_primal": step.length, "outer": outer}
        claim = self._progress.visit("smale", step.x, z, **columns)
        if self._ray is not None and self._progress.found.primal_excess <= 1:
            return Claim("unbounded", step.x, z, self._ray)
        return claim
