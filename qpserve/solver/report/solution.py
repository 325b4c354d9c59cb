"""A method's claim, with the verdict on it, as the caller's `Solution`."""

from math import isfinite
from typing import Any

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.names import name_of
from qpserve.log import Log
from qpserve.problem import Problem
from qpserve.solution import (
    Certificate,
    Conflict,
    Constraint,
    ConstraintKind,
    Residuals,
    Side,
    Solution,
    Timings,
)
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.log_writer import MOST_TRACED_NUMBERS
from qpserve.solver.core.model import Model
from qpserve.solver.core.run import Result, Run
from qpserve.solver.core.translate import Places
from qpserve.solver.report import messages
from qpserve.solver.report.conflict import find_conflict
from qpserve.solver.report.convergence import observed_convergence
from qpserve.solver.verify.certificates import crossed_sides
from qpserve.solver.verify.integers import continuous_relaxation
from qpserve.solver.verify.optimality import infeasibility
from qpserve.solver.verify.verdict import Verdict, verdict

# Residuals are capped at this, because JSON has no infinity.
_LARGEST = float(np.finfo(float).max)
_TRACE_IS_CUT = f"The trace stops at {MOST_TRACED_NUMBERS:,} numbers, so later rows have no x."


def conclude(problem: Problem, result: Result) -> Solution:
    """`result.run` is the caller's own, and so has a log."""
    run, claim, method_reason = result
    assert run.log is not None
    run.log.flush()
    solved, places = run.seconds(), Places(problem, run.model)
    with np.errstate(all="ignore"):
        reached = verdict(run, claim)
        fields = _verdict_fields(problem, places, run, claim, reached)
    warnings = problem.warnings + messages.rounding_warnings(problem, run.convexity)
    if len(run.model.emptied):
        rows = [name_of(problem, *places.locate(at)) for at in run.model.emptied.tolist()]
        warnings.append(messages.noise_rows_warning(rows))
    warnings += run.tally.warnings + ([_TRACE_IS_CUT] if run.log.is_trace_cut else [])
    warnings += messages.verdict_warnings(reached, claim.x, fields.get("x_error"))
    if run.model.has_cones:
        lengths = places.block_rows().tolist()
        names = _names(problem, "cone", len(lengths)) if places.has_cone_names() else None
        fields |= {"cone_rows": lengths, "cone_names": names}
    if any(each.name for each in problem.quadratic):
        fields["quadratic_names"] = _names(problem, "quadratic", len(problem.quadratic))
    details = dict(claim.details)
    if reached.status == "inaccurate" and reached.found is not None:
        with np.errstate(all="ignore"):
            details["infeasibility"] = float(
                min(_LARGEST, infeasibility(run.model, claim.x, run.eps))
            )
    setup = solved if run.log.setup_seconds is None else run.log.setup_seconds
    return Solution(
        **fields,
        status=reached.status,
        iterations=run.iterations,
        nodes=claim.nodes,
        method=run.method,
        method_reason=method_reason,
        timings=Timings(setup=setup, solve=solved - setup, total=run.seconds()),
        warnings=warnings,
        convergence=observed_convergence(run.log.blocks),
        details=details,
        variable_names=problem.variable_names,
        equality_names=problem.equality_names,
        inequality_names=problem.inequality_names,
        log=Log(run.log.blocks),
    )


def _names(problem: Problem, kind: ConstraintKind, count: int) -> list[str]:
    return [name_of(problem, kind, at) for at in range(count)]


def _own(problem: Problem, x: Floats) -> Floats:
    """The caller's variables, without the residuals of a least-squares term."""
    return x if len(x) == problem.n else x[: problem.n].copy()


def _verdict_fields(
    problem: Problem, places: Places, run: Run, claim: Claim, reached: Verdict
) -> dict[str, Any]:
    """The fields of `Solution` that state the verdict and give its evidence."""
    if reached.ground == "search":
        return {"message": messages.INFEASIBLE_BY_SEARCH}
    if reached.status == "infeasible":
        return _infeasible_fields(problem, places, run, claim)
    if claim.direction is None or reached.status not in ("non_convex", "unbounded"):
        return _point_fields(problem, places, run, claim, reached)
    direction = _own(problem, claim.direction)
    fields: dict[str, Any] = {
        "certificate": Certificate(direction=direction, quadratic=claim.quadratic)
    }
    if reached.status == "non_convex":
        return fields | {
            "message": messages.non_convex_in_words(problem, run.model, claim.quadratic)
        }
    runaway = messages.runaway_variables(problem, direction)
    message = messages.runaway_in_words(problem, runaway)
    return fields | {"message": message, "x": _own(problem, claim.x), "runaway": runaway}


def _point_fields(
    problem: Problem, places: Places, run: Run, claim: Claim, reached: Verdict
) -> dict[str, Any]:
    def in_callers_sense(value: float) -> float | None:
        return (-value if problem.sense == "maximize" else value) + 0.0 if isfinite(value) else None

    status, objective, found, bound, _ = reached
    fields: dict[str, Any] = {"message": messages.point_in_words(problem, run, claim, reached)}
    if objective is not None and status == "optimal" and run.options.bound and not isfinite(bound):
        bound = objective
    fields["bound"] = in_callers_sense(bound)
    if objective is None:
        return fields
    x, z = claim.x, claim.z
    if status != "optimal":
        x, z = np.nan_to_num(x), np.nan_to_num(z)
    elif not (run.convexity and run.convexity.rounding):
        # With a P that is indefinite by rounding, there would be no one solution to be near.
        fields["x_error"] = claim.x_error
    fields |= {"objective": in_callers_sense(objective), "x": _own(problem, x)}
    if found is not None:
        primal, dual, gap = (min(each, _LARGEST) for each in found[1:4])
        fields |= places.duals(z)
        fields["residuals"] = Residuals(primal=primal, dual=dual, gap=gap)
    return fields


def _infeasible_fields(problem: Problem, places: Places, run: Run, claim: Claim) -> dict[str, Any]:
    """With integers, the certificate and the conflict are those of the continuous relaxation."""
    model, x, z = continuous_relaxation(run.model), claim.x, np.zeros(len(claim.z))
    sides: list[tuple[int, Side]]
    if (crossed := crossed_sides(model)) is not None:
        sides, irreducible = [(crossed, "lower"), (crossed, "upper")], True
    else:
        (x, z), irreducible = find_conflict(run._replace(model=model), places.block_rows(), claim)
        pushed = len(model.g) + np.flatnonzero(z[len(model.g) :])
        sides = [(at, "upper" if z[at] > 0 else "lower") for at in pushed.tolist()]
    members = _cone_members(problem, places, z) if model.has_cones else []
    members += [_member(problem, places, model, *each) for each in sides]
    conflict = Conflict(constraints=members, irreducible=irreducible)
    at = _own(problem, x) if model.quadratic_count else None
    return {
        "message": messages.conflict_in_words(conflict),
        "certificate": Certificate(**places.duals(z), x=at),
        "conflict": conflict,
    }


def _cone_members(problem: Problem, places: Places, z: Floats) -> list[Constraint]:
    """A block of cones says that Fx + g is at least zero, in the order that its cone defines."""
    lengths = places.block_rows()
    blocks = np.arange(len(lengths)).repeat(lengths)
    return [
        Constraint(
            kind="cone", index=at, name=name_of(problem, "cone", at), side="lower", bound=0.0
        )
        for at in np.unique(blocks[z[: len(blocks)] != 0]).tolist()
    ]


def _member(problem: Problem, places: Places, model: Model, at: int, side: Side) -> Constraint:
    kind, index = places.locate(at)
    return Constraint(
        kind=kind,
        index=index,
        name=name_of(problem, kind, index),
        side="equal" if model.lower[at] == model.upper[at] else side,
        bound=float(model.upper[at] if side == "upper" else model.lower[at]),
    )
