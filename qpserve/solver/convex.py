"""Solves a convex model without integers: chooses a method, checks convexity, and runs it.

The searches and the local method solve their subproblems through this module too.
"""

from dataclasses import replace
from functools import cache
from math import inf
from pkgutil import resolve_name

import numpy as np

from qpserve.arrays import Floats
from qpserve.errors import LimitError
from qpserve.linalg import analyse
from qpserve.solver.active_set.method import METHOD, continue_dense, reason_for, seconds_to_pause
from qpserve.solver.active_set.solver import DenseSolver, sizes_of, suits_dense_engine
from qpserve.solver.core import fit
from qpserve.solver.core.claim import CONVEX, Claim, Convexity
from qpserve.solver.core.control import AnalysisCache, Control
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.model import Model
from qpserve.solver.core.run import (
    ASKED_FOR,
    DEFAULT_MAX_ITER,
    FACTORISATIONS,
    FactorTooCostly,
    Result,
    Run,
)
from qpserve.solver.core.stopping import TimeLimitReached
from qpserve.solver.prepare.convexity import convexity_of
from qpserve.solver.prepare.presolve import crossed_sides_claim
from qpserve.solver.verify.verdict import Verdict, verdict

# Each method is a function from a `Run` to a `Claim`. It is named by a string, so that a solve
# imports only the one that it runs.
_SOLVE = {
    "interior_point": "qpserve.solver.ipm.method:solve_by_interior_point",
    "newton": "qpserve.solver.ipm.method:solve_by_newton",
    # This is for what the dense engine does not take, or fails on. From cold, pivots on a large
    # sparse problem would number thousands. So the interior point guesses the working set, and its
    # polish pivots from there.
    "active_set": "qpserve.solver.ipm.method:solve_by_interior_point",
    "conic": "qpserve.solver.conic.method:solve_by_conic",
    "primal_dual": "qpserve.solver.classical.primal_dual:solve_by_primal_dual",
    "barrier": "qpserve.solver.classical.barrier:solve_by_barrier",
    "gradient": "qpserve.solver.classical.gradient:solve_by_gradient",
    "cg": "qpserve.solver.classical.gradient:solve_by_cg",
    "projected_gradient": "qpserve.solver.classical.projected_gradient:solve_by_projected_gradient",
    "spg": "qpserve.solver.classical.projected_gradient:solve_by_spg",
    "mpgp": "qpserve.solver.classical.mpgp:solve_by_mpgp",
    "penalty": "qpserve.solver.classical.penalty:solve_by_penalty",
    "smale": "qpserve.solver.classical.smale:solve_by_smale",
    "dual_ascent": "qpserve.solver.classical.dual_ascent:solve_by_dual_ascent",
    "ellipsoid": "qpserve.solver.classical.ellipsoid:solve_by_ellipsoid",
}
_load = cache(resolve_name)

# The methods that `auto` turns to when it cannot factorise, the most specialised first.
_FALLBACKS = ("mpgp", "spg", "smale")
# About one core's rate in large supernodes. It errs high, because a factorisation is the surer way.
_FLOPS_PER_SECOND = 2e10
# Nested dissection cannot be interrupted. These are the number of variables from which that
# matters, its cost, and the largest factor by which it beats AMD. They were measured on two- and
# three-dimensional grids.
_LARGE, _ANALYSIS_SECONDS_PER_ENTRY, _MOST_GAIN_BY_ORDERING = 20_000, 2e-6, 10
# It takes about this many solves for the pivots of warm starts to add up to those of a cold start.
# Measured by `benchmarks.warm_start`.
SOLVES_TO_A_COLD_START = 8
# After this many fallbacks in a row, the dense engine is not tried again on the same matrices.
_MOST_FALLBACKS = 3


def solve_convex(run: Run) -> Result:
    """Claims `non_convex` for a model that turns out not to be convex."""
    dense = dense_solver_for(run, solves=1)
    if dense is None:
        return solve_sparse(run)
    return resume_dense(run, dense, dense.solve(seconds_to_pause(run.options, run.control)))


def solve_and_verify(run: Run) -> tuple[Verdict, Claim]:
    """A sub-solve, whose `run` is a child of the one that needs it."""
    run, claim, _ = solve_convex(run)
    return verdict(run, claim), claim


def dense_solver_for(run: Run, solves: int) -> DenseSolver | None:
    """The dense engine set up for the run's model, if it suits that many solves of it."""
    model = run.model
    if model.quadratic_count or model.has_cones:
        return None
    if not suits_dense_engine(
        sizes_of(model), (model.P, model.C), run.options, run.control, solves
    ):
        return None
    dense = DenseSolver.of(model, run.options)
    dense.guess_working_set(run.warm_start, run.x0)
    return dense


def resume_dense(run: Run, dense: DenseSolver, report: Floats) -> Result:
    """Goes on from the dense engine's first report. If that proves nothing, another method runs."""
    # The engine's first factorisation is its check of convexity, and it claims nothing without it.
    own = run._replace(method=METHOD, convexity=CONVEX)
    if (claim := continue_dense(own, dense, report)) is not None:
        return Result(own, claim, reason_for(run.options))
    has_pivoted = run.tally.iterates > 0
    if has_pivoted and run.options.max_iter is None:
        # The pivots must not use up the interior point's own allowance of iterations.
        allowance = {"max_iter": run.iterations + DEFAULT_MAX_ITER}
        run = run._replace(options=run.options.model_copy(update=allowance))
    result = solve_sparse(run)
    if not has_pivoted or result.run.method == METHOD:
        return result
    reason = f"{result.method_reason} The active-set method went first, and proved no answer."
    return result._replace(method_reason=reason)


class Series:
    """Solves of models that share their matrices, each of which starts from the one before.

    The owner gives new vectors to `dense` and runs it, because a solve that ends there takes less
    time than making a `Run`. Any other solve comes here.
    """

    def __init__(self, control: Control) -> None:
        self.control = replace(control, analyses=control.analyses or AnalysisCache(), setups={})
        self.use(None)

    def use(self, dense: DenseSolver | None) -> None:
        """Begins with new matrices, for which the dense engine may have been set up."""
        self.dense, self.fallbacks = dense, 0

    def solve(self, run: Run, report: Floats | None) -> Result:
        """`run` has the series' `control`, and `report` is the dense engine's first, if it ran."""
        if self.dense is None or report is None:
            return solve_sparse(run)
        result = resume_dense(run, self.dense, report)
        fell_back = result.run.method != METHOD and result.claim.stop == "converged"
        self.fallbacks = self.fallbacks + 1 if fell_back else 0
        if self.fallbacks == _MOST_FALLBACKS:
            self.dense = None
        return result


def solve_sparse(run: Run) -> Result:
    """Solves by any method but the dense engine."""
    if run.method != "auto":
        by_products = METHODS[run.method].family == "first_order"
        found = _by_products(run) if by_products else _by_factor(run, run.memory_limit)
        return _run_if_convex(run, found, ASKED_FOR)

    model, (method, reason) = run.model, _choose(run.model)
    run, size = run._replace(method=method), len(model.lower)
    flops = (run.options.time_limit or inf) * _FLOPS_PER_SECOND
    even_dense_fits = 64 * size**2 < run.memory_limit and 10 * size**3 < flops
    if even_dense_fits or model.has_cones or fit.inequalities_but_bounds(model):
        return _run_if_convex(run, _by_factor(run, run.memory_limit), reason)
    return _factorise_or_fall_back(run, flops, reason)


def _choose(model: Model) -> tuple[str, str]:
    """The method that `auto` takes, and why."""
    if model.has_cones:
        return "conic", "The problem has cones."
    if model.lb[0] > -inf or fit.inequalities(model) or fit.bounds(model):
        return "interior_point", "The problem has inequalities or bounds."
    return "newton", "Without inequalities, one direct solve suffices."


def _run_if_convex(run: Run, found: Convexity | Claim, reason: str) -> Result:
    """`found` is a claim if the check of convexity could not decide."""
    if isinstance(found, Claim):
        return Result(run, found, reason)
    run = run._replace(convexity=found)
    if found.direction is not None:
        claim = Claim("non_convex", direction=found.direction, quadratic=found.quadratic)
        return Result(run, claim, reason)
    method, solve = METHODS[run.method], _load(_SOLVE[run.method])
    if not method.is_textbook:
        claim = solve(run)
        if claim.stop == "stalled":
            from qpserve.solver.prepare.retrying import solve_in_other_units

            with np.errstate(all="ignore"):
                claim = solve_in_other_units(run, solve, claim)
        return Result(run, claim, reason)

    from qpserve.solver.classical.singleton_rows import with_singleton_rows_as_bounds

    if (crossed := crossed_sides_claim(run.model)) is not None:
        return Result(run, crossed, reason)
    with np.errstate(all="ignore"):
        is_first_order = method.family == "first_order"
        claim = with_singleton_rows_as_bounds(run, solve) if is_first_order else solve(run)
    return Result(run, claim, reason)


def _by_factor(run: Run, memory_limit: int) -> Convexity | Claim:
    try:
        return convexity_of(run.model, memory_limit, run.out_of_time)
    except TimeLimitReached:
        from qpserve.solver.classical.convexity import unchecked_in_time

        return unchecked_in_time(run)


def _by_products(run: Run) -> Convexity | Claim:
    from qpserve.solver.classical.convexity import convexity_by_products

    with np.errstate(all="ignore"):
        return convexity_by_products(run)


def _factorise_or_fall_back(run: Run, flops: float, reason: str) -> Result:
    """For a large model with only equalities and bounds, which first-order methods can take."""
    limit = flops / (1 if run.method == "newton" else FACTORISATIONS)
    finding = _plainly_too_slow(run, limit)
    found = _by_products(run) if finding else _convexity_within(run, flops)
    if isinstance(found, Claim) or found.direction is not None:
        return _run_if_convex(run, found, reason)
    if finding is None:
        try:
            return _run_if_convex(run._replace(flop_limit=limit), found, reason)
        except FactorTooCostly as error:
            finding = error.finding
        except LimitError:
            finding = "The factorisation is too large"
    method = next(name for name in _FALLBACKS if not METHODS[name].misfit(run.model))
    reason = f"{finding}. This method needs no factorisation."
    return _run_if_convex(run._replace(method=method), found, reason)


def _plainly_too_slow(run: Run, flop_limit: float) -> str | None:
    """Where a full analysis would itself use up the time, a quick one of P may settle it."""
    P = run.model.P
    if P.rows < _LARGE or _ANALYSIS_SECONDS_PER_ENTRY * len(P.values) < run.seconds_left() / 5:
        return None
    flops = analyse(P, factorisations=0).flops
    if flops < _MOST_GAIN_BY_ORDERING * flop_limit:
        return None
    return f"A factorisation takes about {flops:.0e} flops, which is too slow"


def _convexity_within(run: Run, flops: float) -> Convexity | Claim:
    """The exact check factorises P. A factor of k entries takes at most about k^1.5 flops."""
    try:
        return _by_factor(run, int(min(run.memory_limit, 8 * flops ** (2 / 3))))
    except LimitError:
        return _by_products(run)
