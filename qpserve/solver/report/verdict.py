"""The fields of a solution that state and bear out its verdict."""

from math import isfinite
from typing import Any

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.names import name_of
from qpserve.solution import Certificate, Residuals, Status
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run
from qpserve.solver.core.translate import split_duals
from qpserve.solver.report.causes import FLAT_WITHIN_ROUNDING, likely_cause
from qpserve.solver.report.conflict import find_conflict
from qpserve.solver.report.messages import (
    conflict_in_words,
    point_in_words,
    runaway_in_words,
    runaway_variables,
)
from qpserve.solver.verify.accuracy import rests_on_rounding, tolerable_x_error
from qpserve.solver.verify.optimality import Assessment
from qpserve.solver.verify.verdict import is_proved_infeasible, status_of_point

_LARGEST = float(np.finfo(float).max)


def verdict_fields(run: Run, claim: Claim) -> dict[str, Any]:
    model = run.model
    if claim.stop == "non_convex":
        return non_convex_fields(run, claim)
    if is_proved_infeasible(model, claim):
        return infeasible_fields(run, claim)
    found = run.assess(claim.x, claim.z)
    status = status_of_point(model, claim, found, (run.options.eps_abs, run.options.eps_rel))
    if status == "unbounded" and claim.direction is not None:
        return unbounded_fields(run, claim.x, claim.direction)
    if status == "optimal" and run.rounding and rests_on_rounding(model, claim.x, run.rounding):
        status, claim = "inaccurate", claim._replace(reason=FLAT_WITHIN_ROUNDING)
    if status == "inaccurate" and claim.reason is None:
        claim = claim._replace(reason=likely_cause(run, claim.x, claim.z, found))
    return point_fields(run, claim, status, found)


def non_convex_fields(run: Run, claim: Claim) -> dict[str, Any]:
    if claim.quadratic is not None:
        name = name_of(run.problem, "quadratic", claim.quadratic)
        fault = f"The constraint {name} is not convex"
    elif run.problem.sense == "maximize":
        fault = "The objective is maximised but is not concave"
    else:
        fault = "The objective is not convex"
    is_plain = run.problem._cones is None and run.problem.integrality is None
    local = 'method="local" finds a local optimum' + (
        "" if is_plain else ", without cones or integers"
    )
    return {
        "status": "non_convex",
        "message": (
            f"{fault}: its P curves the wrong way along certificate.direction. If that is meant, "
            f"{local}. If P is a covariance that should be convex, repair it by the nearest "
            "correlation matrix, as examples/nearest_correlation.py does."
        ),
        "certificate": Certificate(direction=claim.direction, quadratic=claim.quadratic),
    }


def infeasible_fields(run: Run, claim: Claim) -> dict[str, Any]:
    conflict, x, z = find_conflict(run, claim.x, claim.z)
    multipliers = split_duals(run.problem, z)._asdict()
    return {
        "status": "infeasible",
        "message": conflict_in_words(conflict),
        "certificate": Certificate(**multipliers, x=x if run.problem.quadratic else None),
        "conflict": conflict,
    }


def unbounded_fields(run: Run, x: Floats, direction: Floats) -> dict[str, Any]:
    runaway = runaway_variables(run.problem, direction)
    return {
        "status": "unbounded",
        "message": runaway_in_words(run.problem, runaway),
        "x": x,
        "certificate": Certificate(direction=direction),
        "runaway": runaway,
    }


def point_fields(run: Run, claim: Claim, status: Status, found: Assessment) -> dict[str, Any]:
    problem, x, z = run.problem, claim.x, claim.z
    # With a P that is indefinite by rounding, there is no one solution to be near.
    x_error = claim.x_error if status == "optimal" and not run.rounding else None
    if status != "optimal":
        x, z = np.nan_to_num(x), np.nan_to_num(z)
    elif x_error is not None:
        warn_of_x_error(run, x, x_error)
    objective = -found.objective if problem.sense == "maximize" else found.objective
    primal, dual, gap = (min(each, _LARGEST) for each in found[1:4])
    y, z_rows, z_quadratic, z_box = split_duals(problem, z)
    return {
        "status": status,
        "message": point_in_words(status, claim.reason),
        "objective": objective + 0.0 if isfinite(objective) else None,
        "x": x,
        "x_error": x_error,
        "y": y,
        "z": z_rows,
        "z_quadratic": z_quadratic,
        "z_box": z_box,
        "residuals": Residuals(primal=primal, dual=dual, gap=gap),
    }


def warn_of_x_error(run: Run, x: Floats, x_error: float) -> None:
    if x_error > tolerable_x_error(0.0) and x_error > tolerable_x_error(float(np.abs(x).max())):
        run.warnings.append(
            f"x may be off by about {x_error:.0e}, though its residuals are within the tolerances. "
            "Centre the variables, and bring weights and penalties closer together."
        )
