"""The fields of a solution that state and bear out a verdict on a problem with integers."""

from math import isfinite
from typing import Any

import numpy as np

from qpserve.solution import Residuals, Status
from qpserve.solver.conic.verdict import cone_labels
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.conic_model import with_cones
from qpserve.solver.core.run import Run
from qpserve.solver.core.translate import split_duals
from qpserve.solver.report.verdict import non_convex_fields, unbounded_fields
from qpserve.solver.verify.cones_certificates import proves_conic_unbounded
from qpserve.solver.verify.cones_optimality import assess_conic
from qpserve.solver.verify.integers import Verifier, allowed_gap, objective_at

_WHY_STOPPED = {
    "time_limit": "the time limit was reached",
    "node_limit": "the node limit was reached",
    "iteration_limit": "the iteration limit was reached",
    "inaccurate": "some nodes could not be solved",
}
_NO_DUALS = "There are no duals: with the integers fixed, none were found that pass the test."


def integer_verdict_fields(run: Run, claim: Claim) -> dict[str, Any]:
    """x is empty if there is no point, and z if there are no duals. z begins with −z_cone."""
    common = cone_labels(run.problem) | {"nodes": claim.nodes}
    with np.errstate(all="ignore"):
        return _fields(run, claim) | common


def _fields(run: Run, claim: Claim) -> dict[str, Any]:
    if claim.stop == "non_convex":
        return non_convex_fields(run, claim)
    if claim.stop == "infeasible":
        return _infeasible_fields(claim)
    verifier = Verifier(run.problem, with_cones(run.model, run.problem._cones), run.options)
    x, ray = claim.x, claim.direction
    has_point = len(x) > 0 and verifier.is_feasible(x)
    if has_point and ray is not None and proves_conic_unbounded(verifier.conic, ray):
        return unbounded_fields(run, x, ray)
    sign, bound = -1.0 if run.problem.sense == "maximize" else 1.0, claim.bound
    status: Status = "inaccurate"
    if claim.stop in ("time_limit", "node_limit", "iteration_limit"):
        status = claim.stop
    why = claim.reason or _WHY_STOPPED[status]
    fields: dict[str, Any] = {"message": f"No feasible point was found: {why}."}
    if has_point and isfinite(objective := objective_at(run.model, x)):
        bound = min(bound, objective)
        message = f"This is the best point found, and it is not proved optimal: {why}."
        if objective - bound <= allowed_gap(run.options, objective):
            status, message = "optimal", "The solution is optimal, to within the gap allowed."
        fields = {"message": message, "x": x, "objective": sign * objective + 0.0}
        fields |= _dual_fields(run, verifier, claim)
    return fields | {"status": status, "bound": sign * bound + 0.0 if isfinite(bound) else None}


def _infeasible_fields(claim: Claim) -> dict[str, Any]:
    if (relaxation := claim.relaxation) is not None:
        names = ("status", "message", "certificate", "conflict")
        return {name: getattr(relaxation, name) for name in names}
    return {
        "status": "infeasible",
        "message": "The problem is infeasible: no choice of the integer and semi-continuous "
        "variables meets the constraints. The search is the proof, so there is no certificate.",
    }


def _dual_fields(run: Run, verifier: Verifier, claim: Claim) -> dict[str, Any]:
    """Those of the problem with its integers fixed."""
    x, z = claim.x, claim.z
    if len(z):
        conic, options = verifier.with_integers_fixed(x), run.options
        found, rows = assess_conic(conic, x, z, options.eps_abs, options.eps_rel), len(conic.g)
        if isfinite(found.dual + found.gap):
            return split_duals(run.problem, z[rows:])._asdict() | {
                "z_cone": 0.0 - z[:rows] if rows else None,
                "residuals": Residuals(primal=found.primal, dual=found.dual, gap=found.gap),
            }
    run.warnings.append(_NO_DUALS)
    return {}
