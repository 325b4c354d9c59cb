"""The interior-point method from a model to a claim: set up or update, solve, and diagnose."""

from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import EMPTY
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.ipm.attempt import InteriorPoint
from qpserve.solver.ipm.diagnosis import InteriorPointDiagnosis
from qpserve.solver.polish.candidates import polish_from, polish_point
from qpserve.solver.polish.method import Polish
from qpserve.solver.polish.stages import Effort
from qpserve.solver.prepare.auxiliary import convexified
from qpserve.solver.prepare.presolve import presolve_or_solve
from qpserve.solver.prepare.scaled_system import ScaledSystem
from qpserve.solver.verify.optimality import assess

# The name under which the scaled system and its polish are kept in `Control.setups`.
_KEPT = "interior_point"
# A round of the polish costs about an iteration, so a warm start that fails adds half a cold solve.
_WARM = Effort(6, later_stages=True)
# A restart in the units of the far bounds is tried only if they are this many times larger, because
# closer units give much the same iteration.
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
    found = presolve_or_solve(run.model, run.options.eps_abs)
    if isinstance(found, Claim):
        _log_presolved(run, found)
        return found
    setups = {} if run.control.setups is None else run.control.setups
    kept = setups.pop(_KEPT, None)
    if kept is not None and kept[0].update(found):
        if claim := _from_warm_start(run, *kept):
            setups[_KEPT] = kept
            return claim
        return _from_cold_start(run, ScaledSystem(run, found), phase)
    scaled = ScaledSystem(run, found)
    if run.warm_start is not None:
        kept = scaled, Polish(scaled)
        if claim := _from_warm_start(run, *kept):
            setups[_KEPT] = kept
            return claim
    return _from_cold_start(run, scaled, phase)


def _from_warm_start(run: Run, scaled: ScaledSystem, polish: Polish) -> Claim | None:
    old = run.warm_start
    if old is None or not len(old.z) or run.iterates_left() <= 0:
        return None
    return polish_from(run, scaled, polish, (old.x, old.z), _WARM, "warm_start")


def _from_cold_start(run: Run, scaled: ScaledSystem, phase: str) -> Claim:
    goal = Goal(phase, run.eps)
    method, diagnosis = InteriorPoint(run, scaled, goal), InteriorPointDiagnosis(run, scaled, goal)
    # Iterates prove a quadratic constraint infeasible only slowly, so Phase I is asked early.
    ask = diagnosis.certificate if run.model.quadratic_count else None
    claim = method.solve(EMPTY if run.x0 is None else run.x0, second_opinion=ask)
    if claim.stop == "stalled":
        # A point that is feasible rules out a certificate, and a stationary one rules out a ray.
        found = assess(run.model, claim.x, claim.z, run.eps)
        claim = diagnosis.after_stall(claim, found.primal_excess > 1, found.dual_excess > 1)
    if claim.stop == "stalled":
        claim = _try_again(run, scaled, method, goal)
    if claim.stop == "unbounded":
        claim = diagnosis.with_feasible_point(claim)
    if claim.stop == "converged" and run.control.setups is not None:
        run.control.setups[_KEPT] = scaled, method.polish
    return claim


def _try_again(run: Run, scaled: ScaledSystem, method: InteriorPoint, goal: Goal) -> Claim:
    """The remedies for a stall on a model that has no certificate, the cheapest first."""
    rounding = 0.0 if run.convexity is None else run.convexity.rounding
    if rounding and (repaired := _through_convexified(run, goal, rounding)):
        return repaired
    if (claim := method.polish_after_stall(pivots=False)).stop != "stalled":
        return claim
    rescaled = ScaledSystem(run, scaled.presolved, far_sides=True)
    if rescaled.units[0] > _OTHER_UNITS * scaled.units[0]:
        again = InteriorPoint(run, rescaled, goal).solve()
        if again.stop in ("converged", "infeasible", "unbounded"):
            return again
    if (claim := method.solve(cautious=True)).stop == "stalled":
        claim = method.polish_after_stall(pivots=True)
    return claim


def _through_convexified(run: Run, goal: Goal, rounding: float) -> Claim | None:
    """Solves with P's diagonal raised, since negative curvature from rounding can cause a stall.

    The answer is still tested, and polished if need be, on the original P.
    """
    found = presolve_or_solve(convexified(run.model, 2 * rounding), goal.eps.eps_abs)
    if isinstance(found, Claim):
        return None
    near = InteriorPoint(run, ScaledSystem(run, found), goal).solve()
    if near.stop != "converged":
        return None
    passes = assess(run.model, near.x, near.z, run.eps).passes
    return near if passes else polish_point(run, near.x, near.z)


def _log_presolved(run: Run, claim: Claim) -> None:
    if claim.stop == "converged":
        objective, primal, dual, gap = assess(run.model, claim.x, claim.z, run.eps)[:4]
        run.record("presolve", claim.x, objective, primal=primal, dual=dual, gap=gap)
