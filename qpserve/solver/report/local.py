"""The verdict on a problem that need not be convex: first-order conditions alone prove nothing."""

from math import inf, isfinite
from typing import Any

import numpy as np

from qpserve.inputs.matrices import zeros
from qpserve.solution import Status
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run
from qpserve.solver.report.verdict import (
    infeasible_fields,
    point_fields,
    unbounded_fields,
    verdict_fields,
)
from qpserve.solver.verify.derivatives import Derivatives
from qpserve.solver.verify.local_bound import closes_gap
from qpserve.solver.verify.local_ray import falls_for_ever
from qpserve.solver.verify.second_order import is_lagrangian_convex, second_order
from qpserve.solver.verify.verdict import is_proved_infeasible

# The method's reason once it has checked convexity, after which the usual verdict holds.
CONVEX = "It was asked for. The problem is convex, so the interior point solved it."

_UNDECIDED = {
    "zero_multipliers": (
        "Some active constraints have zero multipliers, and it is undecided whether leaving "
        "several of them at once improves the objective. No move that keeps them active does."
    ),
    "flat": (
        "The curvature is zero along a direction that an active quadratic constraint leaves free, "
        "so the second-order conditions hold, but it is undecided whether a nearby point is better."
    ),
}
_SADDLE = "it meets the first-order conditions, but its curvature could not be shown to be right"


def local_verdict_fields(run: Run, claim: Claim) -> dict[str, Any]:
    if run.method_reason == CONVEX:
        fields = verdict_fields(run, claim)
    else:
        with np.errstate(all="ignore"):
            fields = _fields(run, claim)
    if run.options.bound and fields["status"] == "optimal":
        fields.setdefault("bound", fields["objective"])
    return fields


def _fields(run: Run, claim: Claim) -> dict[str, Any]:
    model, x, z = run.model, claim.x, claim.z
    if is_proved_infeasible(model, claim):
        constraints = Derivatives(model._replace(P=zeros(len(x), len(x))))
        if is_lagrangian_convex(constraints, z, run.analyse):
            return infeasible_fields(run, claim)
    data, found, ray = Derivatives(model), run.assess(x, z), claim.direction
    if ray is not None and found.primal_excess <= 1 and falls_for_ever(data, x, ray):
        return unbounded_fields(run, x, ray)
    if claim.stop == "iteration_limit" or claim.stop == "time_limit":
        return point_fields(run, claim, claim.stop, found)
    if not (found.excess <= 1 and isfinite(found.objective)):
        return point_fields(run, claim, "inaccurate", found)
    status, message = _status_of_stationary_point(run, data, claim)
    if status == "inaccurate":
        return point_fields(run, claim._replace(reason=claim.reason or message), status, found)
    fields = point_fields(run, claim, "optimal", found) | {"status": status, "message": message}
    if claim.bound > -inf:
        bound = min(claim.bound, found.objective)
        fields["bound"] = -bound if run.problem.sense == "maximize" else bound
    return fields


def _status_of_stationary_point(
    run: Run, data: Derivatives, claim: Claim
) -> tuple[Status, str | None]:
    if claim.stop != "converged":
        is_saddle = second_order(data, claim.x, claim.z, run.analyse, run.out_of_time)
        return "inaccurate", _SADDLE if is_saddle.kind == "saddle" else None
    extreme, shape = (
        ("maximum", "concave") if run.problem.sense == "maximize" else ("minimum", "convex")
    )
    if is_lagrangian_convex(data, claim.z, run.analyse):
        curved = claim.z[data.linear : data.m].any()
        what = "with the multipliers z_quadratic, the Lagrangian" if curved else "the objective"
        where = " where the equalities hold" if (data.model.lower == data.model.upper).any() else ""
        return "optimal", f"The solution is a global {extreme}: {what} is {shape}{where}."
    if closes_gap(data, claim.x, claim.bound):
        return "optimal", f"The solution is a global {extreme}: the relaxation's bound meets it."
    kind = second_order(data, claim.x, claim.z, run.analyse, run.out_of_time).kind
    if kind == "saddle":
        return "inaccurate", _SADDLE
    if kind in _UNDECIDED:
        run.warnings.append(_UNDECIDED[kind])
    return "locally_optimal", f"The solution is a local {extreme}. A better one may lie elsewhere."
