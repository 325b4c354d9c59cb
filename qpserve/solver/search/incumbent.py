"""The best point so far. Nothing prunes the search until it has been verified."""

from math import ceil, inf, isfinite

import numpy as np

from qpserve.arrays import Floats
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.core.conic_model import with_cones
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import SEARCH_BOUND_ERROR
from qpserve.solver.search.fixed import Completion, complete
from qpserve.solver.search.program import Program, row_of_each_entry
from qpserve.solver.search.subproblems import solve_within
from qpserve.solver.verify.integers import Verifier, allowed_gap, objective_at

# The search uses this share of the gap. The rest is for the last solve of the continuous variables.
GAP_SHARE = 0.99
# Choices of the integers whose values are remembered, as a leak may offer one many times.
_MOST_REMEMBERED = 1000


class Incumbent:
    """In the caller's variables, and minimised."""

    def __init__(self, run: Run, caller: Program) -> None:
        self._run, self._caller = run, caller
        self.verifier = Verifier(
            run.problem, with_cones(run.model, run.problem._cones), run.options
        )
        self.objective = inf
        self.x: Floats | None = None
        self.z: Floats | None = None
        self._step = _objective_step(caller)
        self._values: dict[bytes, float] = {}

    def cutoff(self) -> float:
        """A node whose bound reaches this has no point that is better by enough."""
        if self.x is None:
            return inf
        gap = GAP_SHARE * allowed_gap(self._run.options, self.objective)
        return self.objective - max(gap, self._step - 2 * self._rounding(self.objective))

    def rounded_up(self, bound: float) -> float:
        if not self._step or not isfinite(bound):
            return bound
        steps = ceil((bound - self._rounding(bound) - self._caller.r) / self._step)
        return max(bound, self._caller.r + self._step * steps)

    def _rounding(self, value: float) -> float:
        return SEARCH_BOUND_ERROR * max(self._step, abs(value), abs(self._caller.r))

    def offer(self, x: Floats) -> None:
        """Takes the point as it is, once its integers are whole; or else just its integers."""
        x = self._settled(x)
        if not self._take(x, None):
            self.least_with_integers_of(x)

    def least_with_integers_of(self, x: Floats) -> float:
        """inf if no point has them, and −inf if that cannot be found out."""
        x = self._settled(x)
        key = np.where(self.verifier.fixed(x), x, np.nan).tobytes()
        if key not in self._values:
            if len(self._values) >= _MOST_REMEMBERED:
                self._values.clear()
            found = complete(self._caller, self.verifier, x, self._solve)
            if found.x is not None:
                self._take(found.x, found.z)
            self._values[key] = found.value
        return self._values[key]

    def with_duals(self, bound: float) -> Completion:
        """The point with its continuous variables solved for exactly, if that does no harm."""
        if self.x is not None and self.z is None:
            value, x, z = complete(self._caller, self.verifier, self.x, self._solve_last)
            options = self._run.options
            if self.objective - bound > allowed_gap(options, self.objective):
                bound = self.objective
            is_as_good = value - bound <= allowed_gap(options, value)
            if x is not None and z is not None and is_as_good and self.verifier.is_feasible(x):
                return Completion(value, x, z)
        return Completion(self.objective, self.x, self.z)

    def _settled(self, x: Floats) -> Floats:
        """The nearest point of each variable's domain."""
        verifier, x = self.verifier, np.nan_to_num(x[: self._caller.n], posinf=0.0, neginf=0.0)
        within = np.minimum(np.maximum(x, verifier.lb), verifier.ub)
        within = np.where(verifier.integer, np.rint(within), within)
        is_off = (np.abs(x) < np.abs(x - within)) | (verifier.lb > verifier.ub)
        return np.where(verifier.may_be_zero & is_off, 0.0, within) + 0.0

    def _take(self, x: Floats, z: Floats | None) -> bool:
        """Whether it is feasible."""
        if not self.verifier.is_feasible(x):
            return False
        objective = objective_at(self._run.model, x)
        if objective < self.objective:
            self.objective, self.x, self.z = objective, x, z
        return True

    def _solve(self, problem: Problem) -> Solution:
        return solve_within(self._run, problem)

    def _solve_last(self, problem: Problem) -> Solution:
        return solve_within(self._run, problem, is_last=True)


def _objective_step(program: Program) -> float:
    """A whole number that divides the objective less r at every feasible point, or else 0."""
    P = program.P
    if not program.integer[(program.q != 0) | (np.diff(P.indptr) > 0)].all():
        return 0.0
    # ½px² + qx is p·x(x − 1)/2 + (p/2 + q)·x, and a binary has no first term.
    rows = row_of_each_entry(P)
    is_binary = (program.lb >= 0) & (program.ub <= 1)
    terms = np.append(P.data[(rows != P.indices) | ~is_binary[rows]], P.diagonal() / 2 + program.q)
    if (terms != np.rint(terms)).any() or np.abs(terms).max() > 2.0**53:
        return 0.0
    return float(np.gcd.reduce(terms.astype(np.int64)))
