"""From a model with integers to a claim: reformulate, search, and complete the best point."""

from contextlib import suppress
from fractions import Fraction
from functools import partial
from math import inf, lcm

import numpy as np

from qpserve.arrays import Floats
from qpserve.errors import SolveCancelled
from qpserve.solver.convex import solve_and_verify
from qpserve.solver.core.claim import Claim, Convexity, Stop
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.model import EMPTY
from qpserve.solver.core.run import ASKED_FOR, CancelledWithResult, Result, Run
from qpserve.solver.core.stopping import TimeLimitReached
from qpserve.solver.prepare.convexity import check_convexity, convexity_of
from qpserve.solver.prepare.reformulation import Units
from qpserve.solver.prepare.rescaling import Rescaled, has_moderate_data
from qpserve.solver.search.incumbent import Incumbent
from qpserve.solver.search.program import Program
from qpserve.solver.search.progress import Ending, SearchProgress
from qpserve.solver.search.reformulate.convexify import NotConvex
from qpserve.solver.search.reformulate.formulation import Formulation, formulate
from qpserve.solver.verify.certificates import proves_unbounded
from qpserve.solver.verify.integers import IntegerTests, continuous_relaxation
from qpserve.solver.verify.verdict import verdict

# To make a ray's integer entries whole, each is first approximated by a fraction with at most this
# denominator. If that fails, the ray is scaled by each of these multiples and rounded.
_DENOMINATOR, _MULTIPLES = 1000, (1e3, 1e6, 1e15)
# The largest `node_limit` that the options take.
_MOST_NODES = 10**15


def solve_with_integers(run: Run) -> Result:
    """Runs the search. If it is cancelled, the exception carries the incumbent, if any."""
    with np.errstate(all="ignore"):
        return _Search(run).solve()


class _Search:
    def __init__(self, run: Run) -> None:
        self._method, self._reason = run.method, ASKED_FOR
        if run.method == "auto" and METHODS["highs"].misfit(run.model):
            self._method, self._reason = "branch_and_bound", "The problem has integers."
        elif run.method == "auto":
            self._method, self._reason = "highs", "The problem is linear, and has integers."
        self._convexity: Convexity | None = None
        # If this is cut short, `_solve` ends the search once it has taken the starting points.
        with suppress(TimeLimitReached, SolveCancelled):
            self._convexity = convexity_of(run.model, run.memory_limit, run.out_of_time)
        self._run = run._replace(convexity=self._convexity)
        self._incumbent = Incumbent(self._run)
        self._progress = SearchProgress(self._run, self._incumbent)

    def solve(self) -> Result:
        try:
            return self._result(self._solve())
        except SolveCancelled as cancelled:
            if self._incumbent.x is None:
                # The point that a cancelled sub-solve carries is of another model.
                raise SolveCancelled(*cancelled.args) from None
            claim = self._with_best_point("time_limit", "the solve was cancelled")
            raise CancelledWithResult(self._result(claim)) from None

    def _result(self, claim: Claim) -> Result:
        progress = self._progress
        progress.log_last_row()
        claim = claim._replace(nodes=progress.nodes, details=progress.details)
        return Result(self._run._replace(method=self._method), claim, self._reason)

    def _solve(self) -> Claim:
        run, progress, incumbent = self._run, self._progress, self._incumbent
        for start in (run.x0, run.warm_start and run.warm_start.x):
            if start is not None:
                incumbent.offer(start)
        if run.out_of_time() or self._convexity is None:
            return self._with_best_point("time_limit")
        is_convex = self._convexity.is_exactly_convex
        check = partial(check_convexity, memory_limit=run.memory_limit, interrupted=run.out_of_time)
        try:
            formulation = formulate(
                *self._in_moderate_units(), is_convex, check, progress.preparation_timer()
            )
        except NotConvex as fault:
            return self._non_convex(fault, self._convexity)
        except TimeLimitReached:
            return self._with_best_point("time_limit")
        if formulation is None:
            return self._infeasible()
        progress.log()

        # Each search is imported only when it runs: one needs highspy, and the other our kernels.
        if self._method == "highs":
            from qpserve.solver.search.highs import search_by_highs

            if claim := self._after(search_by_highs(progress, formulation), formulation):
                return claim
            self._method, progress.bound = "branch_and_bound", -inf
            self._reason = "HiGHS could not give an answer that is verified for these numbers."
        from qpserve.solver.search.tree import search_tree

        claim = self._after(search_tree(progress, formulation), formulation)
        return claim or self._with_best_point("time_limit" if run.out_of_time() else "stalled")

    def _in_moderate_units(self) -> tuple[Program, IntegerTests, Units]:
        """The searches have absolute tolerances, so a model in other units is rescaled for them."""
        model, incumbent = self._run.model, self._incumbent
        if has_moderate_data(model) or not (rescaled := Rescaled(model)).is_usable:
            return incumbent.given, incumbent.tests, Units(np.ones(model.n), EMPTY, 1.0)
        self._progress.variable_units = rescaled.units.variables
        tests = IntegerTests(rescaled.model, self._run.eps)
        return Program.of(tests), tests, rescaled.units

    def _non_convex(self, fault: NotConvex, found: Convexity) -> Claim:
        """Claims `non_convex`, with a direction of negative curvature as the proof.

        The reformulation's direction is preferred, because it shows that fixing the binaries does
        not help. It was found on a rewritten P, so it may fail the verdict on the model's own. The
        direction from the first check of convexity is then used instead.
        """
        direction = fault.direction[: self._run.model.n] * self._progress.variable_units
        claim = Claim("non_convex", direction=direction, quadratic=fault.quadratic)
        if found.direction is None or verdict(self._run, claim).status == "non_convex":
            return claim
        return claim._replace(direction=found.direction, quadratic=found.quadratic)

    def _after(self, ending: Ending, formulation: Formulation) -> Claim | None:
        """The claim that follows from the way a search ended. None if it failed."""
        progress, options = self._progress, self._run.options
        if ending == "unbounded":
            return self._unbounded_or_infeasible(formulation)
        if ending == "finished":
            if progress.bound == inf and self._incumbent.x is None:
                return self._infeasible()
            return self._with_best_point("stalled")
        if ending == "out_of_memory":
            return self._with_best_point("node_limit", "the open nodes filled the memory allowed")
        if ending == "node_limit":
            by_nodes = options.node_limit is not None and progress.nodes >= options.node_limit
            by_iterations = options.max_iter is not None and not by_nodes
            return self._with_best_point("iteration_limit" if by_iterations else "node_limit")
        return self._with_best_point(ending) if ending == "time_limit" else None

    def _with_best_point(self, stop: Stop, reason: str | None = None) -> Claim:
        """A claim at the incumbent. Whatever `stop` is, it is optimal if the gap is closed."""
        bound = self._progress.bound
        _, x, z, low = self._incumbent.with_duals(bound)
        return Claim(stop, x, z, reason=reason, low=low, bound=bound)

    def _infeasible(self) -> Claim:
        """The search is the proof. A certificate is added if the relaxation is infeasible too."""
        relaxation = continuous_relaxation(self._run.model).without_objective()
        reached, claim = solve_and_verify(self._run.child(relaxation))
        proof = (claim.x, claim.z) if reached.status == "infeasible" else (EMPTY, EMPTY)
        return Claim("infeasible", *proof, bound=inf)

    def _unbounded_or_infeasible(self, formulation: Formulation) -> Claim | None:
        """Decides between unbounded and infeasible, for a model whose relaxation is unbounded.

        With rational data and linear constraints, some multiple of a ray is whole (Meyer, 1974).
        With cones every ray may be irrational, so a whole one must actually be found. Returns None
        if the relaxation turns out to have no ray.
        """
        run, progress, x = self._run, self._progress, self._incumbent.x
        reached, relaxed = solve_and_verify(run.child(formulation.program.relaxation()))
        if reached.status == "infeasible":
            return self._infeasible()
        if reached.status != "unbounded" or relaxed.direction is None:
            return None
        ray = _whole_ray(
            self._incumbent.tests, relaxed.direction[: run.model.n] * progress.variable_units
        )
        if x is None:
            nodes, flat = min(progress.nodes_left(), _MOST_NODES), run.model.without_objective()
            child = run.child(flat, method=run.options.method, node_limit=nodes)
            child, found, _ = solve_with_integers(child)
            progress.nodes += found.nodes or 0
            status, x = verdict(child, found).status, found.x
            if status == "infeasible":
                return self._infeasible()
            if status == "time_limit" or status == "node_limit":
                return Claim(status, x)
        if not len(x) or ray is None:
            reason = "the relaxation is unbounded, but that could not be shown with whole numbers"
            return Claim("stalled", x, reason=reason)
        return Claim("unbounded", x, direction=ray)


def _whole_ray(tests: IntegerTests, ray: Floats) -> Floats | None:
    """A multiple of the ray by which a feasible point can move any whole number of times.

    Its entries for the integer variables are whole. Returns None if no such multiple is found.
    """
    integer = tests.integer
    if ray[integer].any():
        ray = ray / np.abs(ray[integer]).max()
    fractions = [Fraction(each).limit_denominator(_DENOMINATOR) for each in np.unique(ray[integer])]
    common = min(lcm(*(each.denominator for each in fractions)), _MULTIPLES[-1])
    # A semi-continuous variable that starts at zero must reach its range in a single move.
    near = np.maximum(tests.lb, -tests.ub)
    moving = tests.may_be_zero & (near > 0) & (ray != 0)
    for multiple in (common, *_MULTIPLES):
        times = np.ceil((near[moving] / np.abs(multiple * ray[moving])).max(initial=1.0))
        whole: Floats = times * np.where(integer, np.rint(multiple * ray), multiple * ray) + 0.0
        if proves_unbounded(tests.model, whole):
            return whole
    return None
