"""Reduces a proof of infeasibility to constraints that are all needed for it.

What is not settled by finding an extreme ray is settled by deleting one constraint at a time
(Chinneck and Dravnieks, 1991).
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.errors import LimitError
from qpserve.inputs.names import name_of
from qpserve.solution import Conflict, Constraint, Side
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import combine_rows
from qpserve.solver.core.run import Run
from qpserve.solver.core.translate import locate
from qpserve.solver.ipm.diagnosis import phase_one, solve_auxiliary
from qpserve.solver.prepare.auxiliary import nearest_point_model, pushed_sides_only
from qpserve.solver.report.extreme_rays import (
    by_linear_program,
    by_pivots,
    has_curvature,
    is_sole_combination,
    member_units,
)
from qpserve.solver.verify.certificates import crossed_sides
from qpserve.solver.verify.optimality import assess

# The search is bounded by work as well as time, so that one input has one answer: the entries of
# the problems that it solves, each counted as at least the second number. About a second.
_MOST_WORK, _LEAST_WORK = 1_000_000, 2_000
# A tenth of the default tolerance.
_FEASIBLE = 1e-9


class _Proof(NamedTuple):
    x: Floats
    z: Floats


def find_conflict(run: Run, x: Floats, z: Floats) -> tuple[Conflict, Floats, Floats]:
    """The conflict, and the certificate's x and z that prove just that."""
    model = run.model
    if (at := crossed_sides(model)) is not None:
        both = [constraint_at(run, at, "lower"), constraint_at(run, at, "upper")]
        return Conflict(constraints=both, irreducible=True), x, np.zeros_like(z)
    try:
        (x, z), irreducible = _reduce(run, _Proof(x, z))
    except LimitError:
        irreducible = False
    pushed = z.nonzero()[0].tolist()
    members = [constraint_at(run, at, "upper" if z[at] > 0 else "lower") for at in pushed]
    return Conflict(constraints=members, irreducible=irreducible), x, z


def constraint_at(run: Run, at: int, side: Side) -> Constraint:
    (kind, index), lower, upper = locate(run.problem, at), run.model.lower, run.model.upper
    return Constraint(
        kind=kind,
        index=index,
        name=name_of(run.problem, kind, index),
        side="equal" if lower[at] == upper[at] else side,
        bound=float(upper[at] if side == "upper" else lower[at]),
    )


def _reduce(run: Run, proof: _Proof) -> tuple[_Proof, bool]:
    proof, irreducible = _without_solving(run.model, proof)
    if not (irreducible or has_curvature(run.model, proof.z) or run.out_of_time()):
        z = by_linear_program(run, *proof)
        if z is not None:
            proof, irreducible = _without_solving(run.model, _Proof(proof.x, z))
    return (proof, True) if irreducible else _delete_one_at_a_time(run, proof)


def _without_solving(model: Model, proof: _Proof) -> tuple[_Proof, bool]:
    z, irreducible = (proof.z, False) if has_curvature(model, proof.z) else by_pivots(model, *proof)
    return _Proof(proof.x, z), irreducible or is_sole_combination(model, z)


def _delete_one_at_a_time(run: Run, proof: _Proof) -> tuple[_Proof, bool]:
    model, certain = run.model, True
    entries = len(model.C.values) + len(model.curvature.values) + len(model.lower)
    solves_left = _MOST_WORK // max(entries, _LEAST_WORK) + 1
    for at in proof.z.nonzero()[0]:
        if proof.z[at] == 0:
            continue
        if not solves_left or run.out_of_time():
            return proof, False
        solves_left -= 1
        others = proof.z.copy()
        others[at] = 0.0
        rest = pushed_sides_only(model, others)
        if _plainly_feasible(rest, proof.x, others):
            continue
        found = _settle(run, rest, member_units(proof.z))
        if found.stop != "infeasible":
            certain = certain and _is_feasible(rest, found.x)
            continue
        proof, irreducible = _without_solving(model, _Proof(found.x, found.z))
        if irreducible:
            return proof, True
    return proof, certain


def _settle(run: Run, model: Model, units: Floats) -> Claim:
    """Phase I can drift away in an unbounded feasible set. The nearest point cannot."""
    found = phase_one(run, model, units, None)
    if found.stop == "infeasible" or _is_feasible(model, found.x):
        return found
    return solve_auxiliary(run, nearest_point_model(model, np.ones(len(units))), None)


def _plainly_feasible(model: Model, x: Floats, z: Floats) -> bool:
    """Whether an obvious point will do: the origin, or for one constraint a step down its slope."""
    m = model.C.rows
    if _is_feasible(model, np.clip(0.0, model.lower[m:], model.upper[m:])):
        return True
    if np.count_nonzero(z) > 1:
        return False
    slope, _, _ = combine_rows(model, x, z)
    _, _, quadratic_part = combine_rows(model, slope, z)
    if quadratic_part > 0:
        return _is_feasible(model, x - (slope @ slope) / (2 * quadratic_part) * slope)
    return bool(slope.any())


def _is_feasible(model: Model, x: Floats) -> bool:
    return assess(model, x, np.zeros(len(model.lower)), _FEASIBLE, _FEASIBLE).primal_excess <= 1
