"""The fields of a solution that state and bear out a verdict on a problem with cones."""

from typing import Any

import numpy as np

from qpserve.inputs.names import name_of
from qpserve.problem import Problem
from qpserve.solution import Certificate
from qpserve.solver.conic.conflict import find_conic_conflict
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.conic_model import ConicModel, with_cones
from qpserve.solver.core.run import Run
from qpserve.solver.core.translate import split_duals
from qpserve.solver.report.messages import conflict_in_words
from qpserve.solver.report.verdict import non_convex_fields, point_fields, unbounded_fields
from qpserve.solver.verify.certificates import crossed_sides
from qpserve.solver.verify.cones_certificates import proves_conic_infeasible, proves_conic_unbounded
from qpserve.solver.verify.cones_optimality import assess_conic
from qpserve.solver.verify.optimality import Assessment
from qpserve.solver.verify.verdict import status_of_point


def conic_verdict_fields(run: Run, claim: Claim) -> dict[str, Any]:
    """The claim is in the terms of the problem's `ConicModel`."""
    with np.errstate(all="ignore"):
        return _fields(run, claim) | cone_labels(run.problem)


def cone_labels(problem: Problem) -> dict[str, Any]:
    if (blocks := problem._cones) is None:
        return {}
    named = range(len(blocks.types) if blocks.names and any(blocks.names) else 0)
    return {
        "cone_rows": (blocks.sizes * blocks.counts).tolist(),
        "cone_names": [name_of(problem, "cone", at) for at in named] or None,
    }


def _fields(run: Run, claim: Claim) -> dict[str, Any]:
    stop, x, z, ray = claim[:4]
    if stop == "non_convex":
        return non_convex_fields(run, claim)
    if stop == "converged" and (kept := run.kept_assessment(x, z)):
        return _point_fields(run, claim, kept)
    conic = with_cones(run.model, run.problem._cones)
    if stop == "infeasible" and (
        crossed_sides(run.model) is not None or proves_conic_infeasible(conic, x, z)
    ):
        return conic_infeasible_fields(run, conic, claim)
    found = assess_conic(conic, x, z, run.options.eps_abs, run.options.eps_rel)
    if ray is not None and found.primal_excess <= 1 and proves_conic_unbounded(conic, ray):
        return unbounded_fields(run, x, ray)
    return _point_fields(run, claim, found)


def _point_fields(run: Run, claim: Claim, found: Assessment) -> dict[str, Any]:
    status = status_of_point(run.model, claim._replace(direction=None), found)
    z, rows = claim.z, len(claim.z) - len(run.model.lower)
    fields = point_fields(run, claim._replace(z=z[rows:]), status, found)
    z_cone = 0.0 - (z[:rows] if status == "optimal" else np.nan_to_num(z[:rows]))
    return fields | {"z_cone": z_cone if rows else None}


def conic_infeasible_fields(run: Run, conic: ConicModel, claim: Claim) -> dict[str, Any]:
    conflict, x, z = find_conic_conflict(run, conic, claim.x, claim.z)
    rows = len(conic.g)
    certificate = Certificate(
        **split_duals(run.problem, z[rows:])._asdict(),
        z_cone=0.0 - z[:rows] if rows else None,
        x=x if run.problem.quadratic else None,
    )
    return {
        "status": "infeasible",
        "message": conflict_in_words(conflict),
        "certificate": certificate,
        "conflict": conflict,
    }
