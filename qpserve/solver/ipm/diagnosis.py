"""Settles by auxiliary problems what the iterates did not: infeasibility, or a ray."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model, quadratic_count
from qpserve.solver.core.run import Run
from qpserve.solver.ipm.attempt import InteriorPoint
from qpserve.solver.ipm.iterations import Goal
from qpserve.solver.prepare.auxiliary import (
    elastic_model,
    nearest_point_model,
    pushed_sides_only,
    recession_model,
)
from qpserve.solver.prepare.presolve import reduce
from qpserve.solver.prepare.scaled_system import ScaledProblem
from qpserve.solver.verify.certificates import farkas_from, ray_from
from qpserve.solver.verify.optimality import assess

# A certificate needs more digits than a solution, whatever the caller's tolerances.
_CERTIFICATE_EPS = 1e-11
# Multipliers this far below the largest are left out of a second Phase I. Tuned on Chinneck's LPs.
_FAINT = 1e-4
_LIMITS = ("time_limit", "iteration_limit")


def solve_auxiliary(run: Run, model: Model, phase: str | None) -> Claim:
    goal = Goal(phase, _CERTIFICATE_EPS, _CERTIFICATE_EPS)
    found = reduce(model, goal.eps_abs)
    if isinstance(found, Claim):
        return found
    return InteriorPoint(run, ScaledProblem(run, model, found), goal).solve()


def phase_one(run: Run, model: Model, units: Floats, phase: str | None) -> Claim:
    """`infeasible` with its proof, or else the point of least violation."""
    claim = _least_violation(run, model, units, phase)
    if claim.stop == "stalled" and claim.z.any():
        # Sides that only just touch blur the multipliers. Without them the proof comes out clean.
        sizes = np.abs(claim.z * units)
        core = pushed_sides_only(model, np.where(sizes > _FAINT * sizes.max(), claim.z, 0.0))
        if (again := _least_violation(run, core, units, phase)).stop == "infeasible":
            return again
    return claim


def _least_violation(run: Run, model: Model, units: Floats, phase: str | None) -> Claim:
    """z is zero if x is feasible."""
    found = solve_auxiliary(run, elastic_model(model, units), phase)
    x, z = found.x[: len(model.q)].copy(), found.z[: len(model.lower)]
    m = model.C.rows
    feasible = assess(model, x, z, run.options.eps_abs, run.options.eps_rel).primal_excess <= 1
    # Linear rows that miss by less than the tolerance still have multipliers. A quadratic one does
    # not, so there is no point to call optimal.
    doubtful = not feasible or z[m - quadratic_count(model) : m].any()
    if doubtful and (proof := farkas_from(model, x, z, units[:m])) is not None:
        return Claim("infeasible", x, proof)
    z = np.zeros_like(z) if feasible else z
    return Claim(found.stop if found.stop in _LIMITS else "stalled", x, z)


def proof_by_phase_one(run: Run, scaled: ScaledProblem) -> Claim | None:
    claim = phase_one(run, run.model, scaled.model_units(), "phase_one")
    return claim if claim.stop == "infeasible" else None


def diagnose(run: Run, stalled: Claim, units: Floats) -> Claim:
    """Looks for a certificate, unless the stalled point itself shows that there is none."""
    model, found = run.model, run.assess(stalled.x, stalled.z)
    if found.primal_excess > 1:
        claim = phase_one(run, model, units, "phase_one")
        if claim.stop != "stalled":
            return claim if claim.stop == "infeasible" else stalled._replace(stop=claim.stop)
    if found.dual_excess > 1 and model.q.any():
        claim = solve_auxiliary(run, recession_model(model, units), "recession")
        if (ray := ray_from(model, claim.x, 1 / units[model.C.rows :])) is not None:
            return stalled._replace(stop="unbounded", direction=ray)
        if claim.stop in _LIMITS:
            return stalled._replace(stop=claim.stop)
    return stalled


def with_feasible_point(run: Run, ray: Claim, units: Floats) -> Claim:
    """A ray proves nothing without a point to start from: the problem may be infeasible too."""
    found = solve_auxiliary(run, nearest_point_model(run.model, units), "feasibility")
    if found.stop == "stalled" and run.assess(found.x, found.z).primal_excess > 1:
        found = phase_one(run, run.model, units, "phase_one")
    if found.stop == "infeasible":
        return found
    zero = np.zeros_like(ray.z)
    if run.assess(found.x, zero).primal_excess <= 1:
        return ray._replace(x=found.x, z=zero)
    reason = "the objective has a direction of endless descent, but no feasible point was found"
    return Claim(found.stop if found.stop in _LIMITS else "stalled", found.x, zero, reason=reason)
