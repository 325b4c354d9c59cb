"""The status that a method's claim earns on the caller's data."""

from math import isfinite

from qpserve.solution import Status
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model
from qpserve.solver.verify.accuracy import passes_unrounded
from qpserve.solver.verify.certificates import crossed_sides, proves_infeasible, proves_unbounded
from qpserve.solver.verify.optimality import Assessment


def is_proved_infeasible(model: Model, claim: Claim) -> bool:
    return claim.stop == "infeasible" and (
        crossed_sides(model) is not None or proves_infeasible(model, claim.x, claim.z)
    )


def status_of_point(
    model: Model, claim: Claim, found: Assessment, eps: tuple[float, float] = (0.0, 0.0)
) -> Status:
    """For a claim that comes with a point, which `found` assesses at the tolerances `eps`."""
    ray = claim.direction if claim.stop == "unbounded" else None
    if ray is not None and found.primal_excess <= 1 and proves_unbounded(model, ray):
        return "unbounded"
    if found.excess <= 1 and isfinite(found.objective):
        return "optimal"
    if claim.low and passes_unrounded(model, (claim.x, claim.z), claim.low, eps):
        return "optimal"
    if claim.stop == "iteration_limit" or claim.stop == "time_limit":
        return claim.stop
    return "inaccurate"
