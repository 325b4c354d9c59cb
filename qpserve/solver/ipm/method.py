"""The interior-point method from model to claim: set up or update, solve, and diagnose."""

from functools import partial

import numpy as np

from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import quadratic_count
from qpserve.solver.core.run import Run
from qpserve.solver.core.translate import join_duals
from qpserve.solver.ipm.attempt import InteriorPoint
from qpserve.solver.ipm.diagnosis import diagnose, proof_by_phase_one, with_feasible_point
from qpserve.solver.ipm.iterations import Goal, most_rows
from qpserve.solver.polish.candidates import polish_from, polish_point
from qpserve.solver.polish.method import Polish
from qpserve.solver.polish.stages import Effort
from qpserve.solver.prepare.auxiliary import convexified
from qpserve.solver.prepare.presolve import reduce
from qpserve.solver.prepare.scaled_system import ScaledProblem

# The name under which the scaled problem and its polish are kept in `Control.setups`.
_KEPT = "interior_point"
# A round costs about an iteration, so a warm start that fails adds half of a cold solve.
_WARM = Effort(6, later_stages=True)
# Units within this factor of each other give much the same iteration.
_OTHER_UNITS = 100


def solve_by_interior_point(run: Run) -> Claim:
    return _solve(run, "interior_point")


def solve_by_newton(run: Run) -> Claim:
    """With equalities alone, one Newton step on [[P, Aᵀ], [A, 0]], refined to rounding.

    The factor's regularisation copes with dependent rows and singular P. More steps follow only if
    the system is too ill-conditioned for one, or has no solution and a certificate is needed.
    """
    return _solve(run, "newton")


def _solve(run: Run, phase: str) -> Claim:
    found = reduce(run.model, run.options.eps_abs)
    if isinstance(found, Claim):
        _log_presolved(run, found)
        return found
    setups = {} if run.control.setups is None else run.control.setups
    kept = setups.pop(_KEPT, None)
    if kept is not None and kept[0].update(run.model, found):
        if claim := _from_warm_start(run, *kept):
            setups[_KEPT] = kept
            return claim
        return _from_cold_start(run, ScaledProblem(run, run.model, found), phase)
    scaled = ScaledProblem(run, run.model, found)
    if run.control.warm_start is not None:
        kept = scaled, Polish(scaled)
        if claim := _from_warm_start(run, *kept):
            setups[_KEPT] = kept
            return claim
    return _from_cold_start(run, scaled, phase)


def _from_warm_start(run: Run, scaled: ScaledProblem, polish: Polish) -> Claim | None:
    old = run.control.warm_start
    if old is None or old.x is None or len(old.x) != run.problem.n:
        return None
    if (z := join_duals(run.problem, old)) is None or run.rows_logged >= most_rows(run):
        return None
    return polish_from(run, scaled, polish, (np.array(old.x, np.float64), z), _WARM, "warm_start")


def _from_cold_start(run: Run, scaled: ScaledProblem, phase: str) -> Claim:
    options = run.options
    goal = Goal(phase, options.eps_abs, options.eps_rel)
    method = InteriorPoint(run, scaled, goal)
    # Iterates prove a quadratic constraint infeasible only slowly, so Phase I is asked early.
    ask = partial(proof_by_phase_one, run, scaled) if quadratic_count(run.model) else None
    claim = method.solve(np.array(options.x0 or ()), second_opinion=ask)
    if claim.stop == "stalled":
        claim = diagnose(run, claim, scaled.model_units())
    if claim.stop == "stalled":
        claim = _after_stall(run, scaled, method, goal)
    if claim.stop == "unbounded":
        claim = with_feasible_point(run, claim, scaled.model_units())
    if claim.stop == "converged" and run.control.setups is not None:
        run.control.setups[_KEPT] = scaled, method.polish
    return claim


def _after_stall(run: Run, scaled: ScaledProblem, method: InteriorPoint, goal: Goal) -> Claim:
    """The remedies for a problem with no certificate, the cheapest first."""
    if run.rounding and (repaired := _through_convexified(run, goal)):
        return repaired
    if (claim := method.polish_after_stall(pivots=False)).stop != "stalled":
        return claim
    rescaled = ScaledProblem(run, run.model, scaled.found, far_sides=True)
    if rescaled.units[0] > _OTHER_UNITS * scaled.units[0]:
        again = InteriorPoint(run, rescaled, goal).solve()
        if again.stop in ("converged", "infeasible", "unbounded"):
            return again
    if (claim := method.solve(cautious=True)).stop == "stalled":
        claim = method.polish_after_stall(pivots=True)
    return claim


def _through_convexified(run: Run, goal: Goal) -> Claim | None:
    """Negative curvature from rounding can stall the iteration. The test is still on P itself."""
    convex = convexified(run.model, 2 * run.rounding)
    found = reduce(convex, goal.eps_abs)
    if isinstance(found, Claim):
        return None
    near = InteriorPoint(run, ScaledProblem(run, convex, found), goal).solve()
    if near.stop != "converged":
        return None
    return near if run.assess(near.x, near.z).excess <= 1 else polish_point(run, near.x, near.z)


def _log_presolved(run: Run, claim: Claim) -> None:
    if claim.stop == "converged":
        objective, primal, dual, gap = run.assess(claim.x, claim.z)[:4]
        run.record("presolve", claim.x, objective, primal=primal, dual=dual, gap=gap)
