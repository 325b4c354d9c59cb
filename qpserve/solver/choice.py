"""The method that `auto` chooses."""

from math import inf

from qpserve.errors import LimitError
from qpserve.linalg import analyse
from qpserve.solver.core import fit
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.methods import misfit
from qpserve.solver.core.run import FACTORISATIONS, FactorTooCostly, Run
from qpserve.solver.dispatch import check_by_products, run_method, run_unchecked
from qpserve.solver.prepare.convexity import find_non_convexity

# What `auto` turns to when it cannot factorise, the most specialised first.
_FALLBACKS = ("mpgp", "spg", "smale")

# About one core's rate in large supernodes. It errs high, as a factorisation is the surer way.
_FLOPS_PER_SECOND = 2e10
# Nested dissection, which cannot be interrupted: the variables from which it matters, its cost,
# and the most that it saves over AMD. Measured on two- and three-dimensional grids.
_LARGE, _ANALYSIS_SECONDS_PER_ENTRY, _MOST_GAIN_BY_ORDERING = 20_000, 2e-6, 10


def solve_by_choice(run: Run) -> Claim:
    """Sets `run.method` and `run.method_reason`."""
    problem = run.problem
    if problem.integrality is not None:
        run.method, run.method_reason = "highs", "The problem is linear, and has integers."
        if misfit(problem, "highs"):
            run.method, run.method_reason = "branch_and_bound", "The problem has integers."
        return run_method(run)
    if problem._cones is not None:
        run.method, run.method_reason = "conic", "The problem has cones."
        return run_method(run)
    if problem._G.rows or problem.lb[0] > -inf or fit.bounds(problem) or fit.inequalities(problem):
        run.method, run.method_reason = "interior_point", "The problem has inequalities or bounds."
    else:
        run.method, run.method_reason = "newton", "Without inequalities, one direct solve suffices."
    flops = (run.options.time_limit or inf) * _FLOPS_PER_SECOND
    size = len(run.model.lower)
    even_dense_fits = 64 * size**2 < run.memory_limit and 10 * size**3 < flops
    if even_dense_fits or fit.inequalities_but_bounds(problem):
        return run_method(run)
    return _factorise_or_fall_back(run, flops)


def _factorise_or_fall_back(run: Run, flops: float) -> Claim:
    run.flop_limit = flops / (1 if run.method == "newton" else FACTORISATIONS)
    finding = _plainly_too_slow(run)
    claim = check_by_products(run) if finding else _check_within_limits(run, flops)
    if claim:
        return claim
    if finding is None:
        try:
            return run_unchecked(run)
        except FactorTooCostly as error:
            finding = error.finding
        except LimitError:
            finding = "The factorisation is too large"
    run.method = next(name for name in _FALLBACKS if not misfit(run.problem, name))
    run.method_reason = f"{finding}. This method needs no factorisation."
    return run_unchecked(run)


def _plainly_too_slow(run: Run) -> str | None:
    """Where a full analysis would itself use up the time, a quick one of P may settle it."""
    P = run.model.P
    if P.rows < _LARGE or _ANALYSIS_SECONDS_PER_ENTRY * len(P.values) < run.seconds_left() / 5:
        return None
    flops = analyse(P, factorisations=0).flops
    if flops < _MOST_GAIN_BY_ORDERING * run.flop_limit:
        return None
    return f"A factorisation takes about {flops:.0e} flops, which is too slow"


def _check_within_limits(run: Run, flops: float) -> Claim | None:
    """The exact check factorises P. A factor of k entries takes at most about k^1.5 flops."""
    memory = run.memory_limit
    run.memory_limit = int(min(memory, 8 * flops ** (2 / 3)))
    try:
        return find_non_convexity(run)
    except LimitError:
        return check_by_products(run)
    finally:
        run.memory_limit = memory
