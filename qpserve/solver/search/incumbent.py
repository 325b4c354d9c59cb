"""The incumbent: the best feasible point so far. Only a verified point may prune the search."""

from math import ceil, inf, isfinite

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.products import objective_at
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import SEARCH_BOUND_ERROR
from qpserve.solver.search.fixed import Completion, complete
from qpserve.solver.search.program import Program, row_of_each_entry
from qpserve.solver.verify.integers import IntegerTests

# The search closes the gap to this share of what is allowed. The rest is a margin for the last
# solve of the continuous variables, which may change the objective slightly.
GAP_SHARE = 0.99


# The least objective is remembered for this many choices of the integers. A big-M row can make the
# relaxation offer the same choice again and again, each time with a point that is not feasible.
_MOST_REMEMBERED = 1000
# The last solve, which gives the duals, may run this long past a time limit or a cancellation.
_GRACE_SECONDS = 1.0


class Incumbent:
    """The incumbent, in the model's own variables. `given` is that model as a `Program`."""

    def __init__(self, run: Run) -> None:
        self._run, self.tests = run, IntegerTests(run.model, run.eps)
        self.given, self._best = Program.of(self.tests), Completion(inf)
        self._step = _objective_step(self.given)
        # How far the bound may stay below the incumbent's objective.
        self.allowed_gap = 0.0
        self._values: dict[bytes, float] = {}

    @property
    def objective(self) -> float:
        return self._best.value

    @property
    def x(self) -> Floats | None:
        return self._best.x if len(self._best.x) else None

    def cutoff(self) -> float:
        """The bound at which a node is pruned, because it cannot improve enough on the incumbent.

        An improvement must exceed the allowed gap. If the objective takes only evenly spaced
        values, it must also be a whole step.
        """
        if self.x is None:
            return inf
        gap = GAP_SHARE * self.allowed_gap
        return self.objective - max(gap, self._step - 2 * self._rounding(self.objective))

    def rounded_up(self, bound: float) -> float:
        """Raises a bound to the next value that the objective can take, if those are discrete."""
        if not self._step or not isfinite(bound):
            return bound
        steps = ceil((bound - self._rounding(bound) - self.given.r) / self._step)
        return max(bound, self.given.r + self._step * steps)

    def _rounding(self, value: float) -> float:
        return SEARCH_BOUND_ERROR * max(self._step, abs(value), abs(self.given.r))

    def offer(self, x: Floats) -> None:
        """Rounds x into the variables' domains, and keeps it if it is feasible and the best yet.

        If it is not feasible, its integers are kept and the continuous variables are solved for.
        """
        x = self._settled(x)
        if not self._take(Completion(inf, x)):
            self.least_with_integers_of(x)

    def least_with_integers_of(self, x: Floats) -> float:
        """The least objective with the integers fixed as in x. Its point may become the incumbent.

        Returns inf if no feasible point has those integers, and −inf if the solve cannot tell.
        """
        x = self._settled(x)
        key = np.where(self.tests.fixed(x), x, np.nan).tobytes()
        if key not in self._values:
            if len(self._values) >= _MOST_REMEMBERED:
                self._values.clear()
            found = complete(self._run, self.given, self.tests, x)
            if len(found.x):
                self._take(found)
            self._values[key] = found.value
        return self._values[key]

    def with_duals(self, bound: float) -> Completion:
        """The incumbent with its continuous variables solved for again, which gives the duals.

        The incumbent is returned unchanged if the new point is infeasible or worse by more than the
        gap allows.
        """
        best = self._best
        if not len(best.x) or len(best.z):
            return best
        found = complete(self._run, self.given, self.tests, best.x, _GRACE_SECONDS)
        if best.value - bound > self.allowed_gap:
            bound = best.value
        if not len(found.z):
            return best
        allowed = self.tests.allowed_gap(self._run.options, found.x, found.value)
        is_as_good = found.value - bound <= allowed
        return found if is_as_good and self.tests.is_feasible(found.x) else best

    def _take(self, found: Completion) -> bool:
        """Keeps a point if it is feasible and the best so far. Returns whether it is feasible."""
        if not self.tests.is_feasible(found.x):
            return False
        if (objective := objective_at(self._run.model, found.x)) < self.objective:
            self._best = found._replace(value=objective)
            self.allowed_gap = self.tests.allowed_gap(self._run.options, found.x, objective)
        return True

    def _settled(self, x: Floats) -> Floats:
        """The nearest point of each variable's domain."""
        tests, x = self.tests, np.nan_to_num(x[: self.given.n], posinf=0.0, neginf=0.0)
        within = np.minimum(np.maximum(x, tests.lb), tests.ub)
        within = np.where(tests.integer, np.rint(within), within)
        is_off = (np.abs(x) < np.abs(x - within)) | (tests.lb > tests.ub)
        return np.where(tests.may_be_zero & is_off, 0.0, within) + 0.0


def _objective_step(program: Program) -> float:
    """A whole number that divides (objective − r) at every feasible point, or else 0."""
    P = program.P
    if not program.integer[(program.q != 0) | (np.diff(P.indptr) > 0)].all():
        return 0.0
    # ½px² + qx = p·x(x − 1)/2 + (p/2 + q)·x, where x(x − 1)/2 is whole, and zero for a binary.
    rows = row_of_each_entry(P)
    is_binary = (program.lb >= 0) & (program.ub <= 1)
    terms = np.append(P.data[(rows != P.indices) | ~is_binary[rows]], P.diagonal() / 2 + program.q)
    if (terms != np.rint(terms)).any() or np.abs(terms).max() > 2.0**53:
        return 0.0
    return float(np.gcd.reduce(terms.astype(np.int64)))
