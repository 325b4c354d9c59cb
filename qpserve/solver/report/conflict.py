"""Reduces a certificate of infeasibility to constraints that are all needed for it.

The constraints with a multiplier are the certificate's *members*. With cones, the method's
certificate has every member that any certificate has. They are deleted several at a time, in runs
that double while the rest stays infeasible and halve when it does not. Without cones, finding an
extreme ray settles most cases, and deleting one member at a time settles the rest (Chinneck and
Dravnieks, 1991).
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.errors import LimitError
from qpserve.linalg.row_products import by_rows, multiply
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Cones, Model
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.products import combine_rows
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import CONFLICT_TOLERANCE, Accuracy
from qpserve.solver.ipm.diagnosis import phase_one, solve_auxiliary
from qpserve.solver.prepare.auxiliary import nearest_point_model, pushed_sides_only
from qpserve.solver.report.extreme_rays import (
    by_linear_program,
    by_pivots,
    has_curvature,
    is_sole_combination,
)
from qpserve.solver.verify.certificates import equal_weights, proves_infeasible
from qpserve.solver.verify.optimality import is_feasible

# The search is bounded by work as well as by time, so that one input has one answer. The work is
# the number of entries in the models that it solves, and this much takes about a second.
_MOST_WORK = 1_000_000
# However small a model is, its solve counts as this much work: without cones, and with them.
_LEAST_WORK, _LEAST_CONIC_WORK = 2_000, 4_000


class _Proof(NamedTuple):
    x: Floats
    z: Floats


def find_conflict(run: Run, block_rows: Ints, claim: Claim) -> tuple[_Proof, bool]:
    """A certificate on fewer constraints, and whether none of those can be left out.

    A block of cones counts as one constraint, and `block_rows` has the rows of each.
    """
    model, proof = run.model, _Proof(claim.x, claim.z)
    if model.has_cones:
        proof, irreducible = _delete_in_runs(run, block_rows, proof)
        if proof.z[: len(model.g)].any():
            return proof, irreducible
        run = run._replace(model=model.without_cones())
    try:
        return _reduce_without_cones(run, proof)
    except LimitError:
        return proof, False


def _most_solves(model: Model, least_work: int) -> int:
    entries = len(model.C.values) + len(model.curvature.values) + len(model.lower)
    return _MOST_WORK // max(entries, least_work) + 1


def _reduce_without_cones(run: Run, proof: _Proof) -> tuple[_Proof, bool]:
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
    solves_left = _most_solves(model, _LEAST_WORK)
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
        found = _settle(run, rest, equal_weights(proof.z))
        if found.stop != "infeasible":
            certain = certain and _is_feasible(rest, found.x)
            continue
        proof, irreducible = _without_solving(model, _Proof(found.x, found.z))
        if irreducible:
            return proof, True
    return proof, certain


def _settle(run: Run, model: Model, units: Floats) -> Claim:
    """Decides feasibility by Phase I, or else by finding the feasible point nearest the origin.

    Phase I's iterates can diverge in an unbounded feasible set, but the nearest point is unique.
    """
    found = phase_one(run, model, units, None)
    if found.stop == "infeasible" or _is_feasible(model, found.x):
        return found
    return solve_auxiliary(run, nearest_point_model(model, np.ones(len(units))), None)


def _plainly_feasible(model: Model, x: Floats, z: Floats) -> bool:
    """Tries two cheap points: the origin clipped to the bounds, and, if there is only one
    constraint, the minimiser along its negative gradient.
    """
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
    return is_feasible(model, x, Accuracy(CONFLICT_TOLERANCE, CONFLICT_TOLERANCE))


def _delete_in_runs(run: Run, block_rows: Ints, proof: _Proof) -> tuple[_Proof, bool]:
    """Deletes members while the proof has a cone among them."""
    model, (x, z), rows = run.model, proof, len(run.model.g)
    # For each entry of v, the number of the member that it belongs to.
    member_of = np.arange(len(z)) + (len(block_rows) - rows)
    member_of[:rows] = np.arange(len(block_rows)).repeat(block_rows)
    needed, certain, length = np.zeros(member_of[-1] + 1, np.bool_), True, 1
    for _ in range(_most_solves(model, _LEAST_CONIC_WORK)):
        members = np.bincount(member_of, z != 0) > 0
        untried = (members & ~needed).nonzero()[0][::-1]
        if not len(untried) or not z[:rows].any() or run.out_of_time():
            break
        length = min(length, len(untried))
        members[untried[:length]] = False
        try:
            claim = _solve_with_only(run, members[member_of], z)
        except LimitError:
            break
        if claim.stop == "infeasible" and proves_infeasible(model, claim.x, claim.z):
            x, z, length = claim.x, claim.z, 2 * length
        elif length > 1:
            length //= 2
        else:
            needed[untried[0]], certain = True, certain and claim.stop == "converged"
    return _Proof(x, z), certain and bool(needed[member_of[z != 0]].all())


def _solve_with_only(run: Run, kept: Flags, z: Floats) -> Claim:
    """Solves the feasibility problem of the `kept` entries of v, on the sides that z selects."""
    # A problem without cones never comes here, and should not have to load this method.
    from qpserve.solver.conic.method import ConicSolver

    model = pushed_sides_only(run.model, np.where(kept, z, 0.0))
    cones, rows = model.cones, len(model.g)
    stays = np.concatenate((kept[:rows], np.ones(len(kept) - rows, np.bool_)))
    among, chosen = stays[: model.m], kept[cones.starts[:-1]]
    count = int(np.count_nonzero(among))
    choice = by_rows(count, np.concatenate(([0], among.cumsum())), np.arange(count), np.ones(count))
    starts = np.concatenate(([0], np.diff(cones.starts)[chosen].cumsum()))
    model = model._replace(
        C=multiply(model.C, choice) if count < model.m else model.C,
        lower=model.lower[stays],
        upper=model.upper[stays],
        cones=Cones(0, cones.kinds[chosen], starts, cones.alphas[chosen]),
        g=model.g[kept[:rows]],
    )
    goal = Goal(None, Accuracy(CONFLICT_TOLERANCE, CONFLICT_TOLERANCE))
    claim, proof = ConicSolver(run, model).feasibility(model, goal), np.zeros(len(z))
    proof[stays] = claim.z
    return claim._replace(z=proof)
