"""Runs a method whose iterates stay feasible. The method itself is a generator of steps."""

from collections.abc import Callable, Iterator
from math import inf, isfinite, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.certificates import prove_infeasible, prove_unbounded
from qpserve.solver.classical.progress import at_checkpoint, limit_reached, starting_point
from qpserve.solver.classical.projections import Box
from qpserve.solver.classical.quadratic import Halt, Iterate, Quadratic, dot
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR
from qpserve.solver.verify.optimality import assess

# Iterations in which neither the objective nor the residual improves, before giving up.
_PATIENCE = 1000
# Restarts that fail to halve the residual, before giving up.
_FRUITLESS_RESTARTS = 5
# After a failed test of optimality, the next test waits until the residual has been divided by the
# square root of the dual excess, clipped to this range.
_LEAST_FALL, _MOST_FALL = 1e-3, 10


def descend(
    run: Run,
    f: Quadratic,
    region: Box,
    steps_from: Callable[[Floats], Iterator[Iterate]],
    *,
    until_optimal: bool = True,
) -> Claim:
    start = region.project(starting_point(run))
    z = np.zeros(len(run.model.lower))
    if assess(run.model, start, z, run.eps).primal_excess > 1:
        for sign in (1.0, -1.0):  # the plane of a simplex misses its box on one side or the other
            if proof := prove_infeasible(run, start, np.full(run.model.C.rows, sign)):
                return proof
    return _Descent(run, f, region, start, until_optimal).iterate(steps_from)


class _Descent:
    def __init__(self, run: Run, f: Quadratic, region: Box, start: Floats, tests: bool) -> None:
        self._run, self._f, self._region, self._start = run, f, region, start
        self._test_below = inf if tests else -inf
        self._lowest, self._least_objective = start, inf
        self._closest, self._least_residual = start, inf
        self._idle = self._fruitless = 0
        self._residual_at_restart = inf

    def iterate(self, steps_from: Callable[[Floats], Iterator[Iterate]]) -> Claim:
        run, steps = self._run, steps_from(self._start)
        step = checkpoint = next(steps)
        try:
            while True:
                residual = self._log(step)
                if residual <= self._test_below and self._gap_may_pass(step):
                    claim = self._claim("converged", step.x)
                    found = assess(run.model, claim.x, claim.z, run.eps)
                    if found.excess <= 1:
                        return claim
                    # The test costs two products, so wait until it has a chance of passing.
                    fall = np.clip(sqrt(found.dual_excess), _LEAST_FALL, _MOST_FALL)
                    self._test_below = residual / fall
                    if found.dual > 2 * residual:  # the updated gradient has drifted
                        self._count_restart(found.dual)
                        steps = steps_from(step.x)
                        next(steps)
                if stop := limit_reached(run):
                    return self._best(stop)
                if at_checkpoint(run.iterations):
                    if proof := self._ray_between(checkpoint, step):
                        return proof
                    checkpoint = step
                step = next(steps)
        except Halt as halt:
            direction = step.x - self._start if halt.direction is None else halt.direction
            proof = prove_unbounded(run, self._start, direction) if halt.reason is None else None
            return proof or self._best("stalled", halt.reason)

    def _log(self, step: Iterate) -> float:
        objective = self._f.value(step.x, step.gradient)
        residual = float(max(step.residual.max(), -step.residual.min()))
        self._run.record(
            self._run.method,
            step.x,
            objective + self._run.model.r,
            primal=0.0,
            dual=residual,
            gap=abs(dot(step.x, step.residual)),
            step_primal=step.length,
        )
        if not isfinite(objective + residual):
            raise Halt("the iterates diverged until they overflowed")
        self._idle += 1
        if objective < self._least_objective:
            self._lowest, self._least_objective, self._idle = step.x, objective, 0
        if residual < self._least_residual:
            self._closest, self._least_residual, self._idle = step.x, residual, 0
        if self._idle > _PATIENCE:
            raise Halt
        return residual

    def _gap_may_pass(self, step: Iterate) -> bool:
        linear, options = step.x @ self._f.q, self._run.options
        terms = abs(linear) + abs(step.x @ step.gradient - linear)
        return bool(abs(step.x @ step.residual) <= 2 * (options.eps_abs + options.eps_rel * terms))

    def _count_restart(self, residual: float) -> None:
        self._fruitless += residual > self._residual_at_restart / 2
        self._test_below = self._residual_at_restart = residual
        self._least_residual = residual
        if self._fruitless > _FRUITLESS_RESTARTS:
            raise Halt

    def _ray_between(self, earlier: Iterate, later: Iterate) -> Claim | None:
        direction = later.x - earlier.x
        if not self._f.nearly_flat(direction, dot(direction, later.gradient - earlier.gradient)):
            return None
        return prove_unbounded(self._run, self._start, direction)

    def _best(self, stop: Stop, reason: str | None = None) -> Claim:
        """The claim for the iterate with the lowest objective.

        The iterate with the least residual is preferred if it passes the test of optimality, or if
        its objective is higher only by rounding.
        """
        lowest, closest = (self._claim(stop, x, reason) for x in (self._lowest, self._closest))
        low, close = (
            assess(self._run.model, each.x, each.z, self._run.eps) for each in (lowest, closest)
        )
        alike = close.objective - low.objective <= ACCUMULATED_ERROR * abs(low.objective)
        return closest if alike or close.excess <= 1 else lowest

    def _claim(self, stop: Stop, x: Floats, reason: str | None = None) -> Claim:
        return Claim(stop, x, self._region.duals(x, self._f.gradient(x)), reason=reason)
