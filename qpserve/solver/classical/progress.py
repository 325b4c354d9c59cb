"""What every method does at each iterate: log it, test it, keep the best, and mind the limits."""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.projections import Box
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.run import Run
from qpserve.solver.verify.optimality import assess

# The first few iterates show no trend.
_FIRST_CHECKPOINT = 8


def starting_point(run: Run) -> Floats:
    """x0, or else the solution of a similar problem, or else the origin."""
    if run.x0 is not None:
        return run.x0.copy()
    return np.zeros(run.model.n) if run.warm_start is None else run.warm_start.x.copy()


def limit_reached(run: Run) -> Stop | None:
    return run.limit_reached(METHODS[run.method].max_iter)


def at_checkpoint(count: int) -> bool:
    """True at 8, 16, 32, …, so that a costly test takes a bounded share of the time."""
    return count >= _FIRST_CHECKPOINT and not count & (count - 1)


class Progress:
    """For methods that can afford the test of optimality at every iterate."""

    def __init__(self, run: Run) -> None:
        self.run, self.clip = run, Box(run.model).clip
        self._best = self.clip(starting_point(run)), np.zeros(len(run.model.lower))
        self._least_excess = inf
        self.idle = 0  # iterates since the best

    def visit(self, phase: str, x: Floats, z: Floats, **columns: float) -> Claim | None:
        """Logs and tests an iterate. Returns a claim if the method should stop, or else None."""
        inside = self.clip(x)
        self.found = found = assess(self.run.model, inside, z, self.run.eps)
        primal = max(found.primal, float(np.abs(x - inside).max()))
        measured = {"primal": primal, "dual": found.dual, "gap": found.gap}
        self.run.record(phase, x, found.objective, **(measured | columns))
        self.idle += 1
        if found.excess < self._least_excess:
            self._best, self._least_excess, self.idle = (inside, z), found.excess, 0
        stop = "converged" if found.excess <= 1 else limit_reached(self.run)
        return None if stop is None else Claim(stop, *self._best)

    def forget_best(self) -> None:
        """Makes the next iterate the best so far, whatever its residuals."""
        self._least_excess, self.idle = inf, 0

    def give_up(self, reason: str | None = None) -> Claim:
        if self.run.out_of_time():
            return Claim("time_limit", *self._best)
        return Claim("stalled", *self._best, reason=reason)
