"""Reduces a proof of infeasibility with cones to constraints that are all needed for it.

The method's certificate weighs every constraint that any certificate does. Members are deleted in
runs, which double while the rest stays infeasible and halve when it does not.
"""

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.errors import LimitError
from qpserve.inputs.names import name_of
from qpserve.linalg.row_products import by_rows, multiply
from qpserve.solution import Conflict, Constraint
from qpserve.solver.conic.embedding import ConicGoal
from qpserve.solver.conic.method import ConicSolver
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.cones import Cones
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.auxiliary import pushed_sides_only
from qpserve.solver.report.conflict import constraint_at, find_conflict
from qpserve.solver.verify.cones_certificates import proves_conic_infeasible

# The search is bounded by work as well as time, so that one input has one answer: the entries of
# the problems that it solves, each counted as at least the second number.
_MOST_WORK, _LEAST_WORK = 1_000_000, 4_000
# A tenth of the default tolerances.
_FEASIBLE = ConicGoal(None, 1e-9, 1e-9)


def find_conic_conflict(
    run: Run, conic: ConicModel, x: Floats, z: Floats
) -> tuple[Conflict, Floats, Floats]:
    """The conflict, and the certificate's x and z that prove just that. A block is one member."""
    rows, blocks, irreducible = len(conic.g), run.problem._cones, False
    lengths = np.empty(0, np.int64) if blocks is None else blocks.sizes * blocks.counts
    member_of = np.arange(len(z)) + (len(lengths) - rows)
    member_of[:rows] = np.arange(len(lengths)).repeat(lengths)
    if z[:rows].any():
        x, z, irreducible = _delete_in_runs(run, conic, member_of, x, z)
    if not z[:rows].any():
        conflict, x, rest = find_conflict(run, x, z[rows:].copy())
        return conflict, x, np.concatenate((np.zeros(rows), rest))
    cones = [_cone(run, at) for at in np.unique(member_of[:rows][z[:rows] != 0]).tolist()]
    pushed = z[rows:].nonzero()[0].tolist()
    others = [constraint_at(run, at, "upper" if z[rows + at] > 0 else "lower") for at in pushed]
    return Conflict(constraints=cones + others, irreducible=irreducible), x, z


def _cone(run: Run, block: int) -> Constraint:
    """Fx + g is at least zero, in the order that the cone defines."""
    name = name_of(run.problem, "cone", block)
    return Constraint(kind="cone", index=block, name=name, side="lower", bound=0.0)


def _delete_in_runs(
    run: Run, conic: ConicModel, member_of: Ints, x: Floats, z: Floats
) -> tuple[Floats, Floats, bool]:
    model, needed = conic.model, np.zeros(member_of[-1] + 1, np.bool_)
    entries = len(model.C.values) + len(model.curvature.values) + len(model.lower)
    certain, length = True, 1
    for _ in range(_MOST_WORK // max(entries, _LEAST_WORK) + 1):
        members = np.bincount(member_of, z != 0) > 0
        untried = (members & ~needed).nonzero()[0][::-1]
        if not len(untried) or not z[: len(conic.g)].any() or run.out_of_time():
            break
        length = min(length, len(untried))
        members[untried[:length]] = False
        try:
            claim = _solve_with_only(run, conic, members[member_of], z)
        except LimitError:
            break
        if claim.stop == "infeasible" and proves_conic_infeasible(conic, claim.x, claim.z):
            x, z, length = claim.x, claim.z, 2 * length
        elif length > 1:
            length //= 2
        else:
            needed[untried[0]], certain = True, certain and claim.stop == "converged"
    return x, z, certain and bool(needed[member_of[z != 0]].all())


def _solve_with_only(run: Run, conic: ConicModel, kept: Flags, z: Floats) -> Claim:
    """The feasibility of the `kept` entries of v, each on the side that z pushes on."""
    (model, g, cones), rows = conic, len(conic.g)
    model = pushed_sides_only(model, np.where(kept, z, 0.0))
    stays = np.concatenate((kept[:rows], np.ones(len(kept) - rows, np.bool_)))
    m, among = model.C.rows, stays[: model.C.rows]
    count = int(np.count_nonzero(among))
    choice = by_rows(count, np.concatenate(([0], among.cumsum())), np.arange(count), np.ones(count))
    model = model._replace(
        C=multiply(model.C, choice) if count < m else model.C,
        lower=model.lower[stays],
        upper=model.upper[stays],
    )
    chosen = kept[cones.starts[:-1]]
    starts = np.concatenate(([0], np.diff(cones.starts)[chosen].cumsum()))
    fewer = Cones(0, cones.kinds[chosen], starts, cones.alphas[chosen])
    claim = ConicSolver(run, ConicModel(model, g[kept[:rows]], fewer)).feasibility(_FEASIBLE)
    proof = np.zeros(len(z))
    proof[stays] = claim.z
    return claim._replace(z=proof)
