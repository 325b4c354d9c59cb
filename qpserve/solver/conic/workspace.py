"""The memory of the conic method: its scalars, its points and its KKT solver."""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.ldl.storage import Factor
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.native.structs import SharedFloats, Struct, Vector, lay_out_vectors, struct_reader
from qpserve.solver.conic.cones.layout import SMALL, Pair, Scaling
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.pattern import Pattern
from qpserve.solver.kkt.solver import KKTSolver, Refinement, lay_out_solver, room_for_solver

# The rows of `Workspace.points`.
CURRENT, BEST, TRIAL, STEP, OTHER_STEP = range(5)

# Refinement makes up to eight corrections, and keeps them all as search directions. It stops after
# three that each remove less than half of the squared error, or at one that would remove less than
# a thousandth of it. Tuned on CBLIB.
_REFINEMENT = Refinement(
    most_steps=8,
    depth=8,
    worthwhile_gain=0.5,
    most_idle=3,
    least_gain=1e-3,
    least_multiple=-inf,
    most_multiple=inf,
    noise=0.0,
)


class State(Struct):
    """An excess is an error as a multiple of its tolerance: at most 1 passes."""

    # The problem and the settings.
    barrier_weight: float  # the weight of a cone's barrier, where a linear row has weight 1
    degree: float  # ν, with 1 for τκ
    eps_abs: float
    eps_rel: float
    objective_unit: float
    shift: float  # what the removed variables add to the objective
    constant: float  # the constant term of the model's objective
    target: float  # the excess at which to stop
    certificate_target: float  # the error of a certificate at which to stop
    any_point: bool  # whether any feasible point will do
    centred: bool  # whether to take centring steps once the target is met
    cutoff: float  # the dual objective at which to stop

    # The iteration. It is -1 before the starting point is chosen.
    iteration: int
    step: float
    centring: int  # the steps that are left to take at the present μ

    # The precision of the KKT solver.
    may_extend: bool  # whether a factor in double-double may still be asked for
    most_solve_error: float  # the `solve_error` past which that factor is asked for

    # The present point, as it stands in the embedding.
    size: float  # τ + κ
    centrality: float  # the least μ of any cone, divided by the overall μ
    complementarity: float  # sᵀz + τκ
    primal_norm: float
    dual_norm: float
    primal_allowed: float  # the errors that a step may leave
    dual_allowed: float
    farkas_error: float  # ‖Aᵀz‖ / −bᵀz
    ray_error: float  # ‖(Px, Ax + s)‖ / −qᵀx

    # The same, divided by τ and in the caller's units.
    objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float
    mu: float
    dual_excess: float
    gap_excess: float
    excess: float

    # The least so far, and the iterations since any of them fell.
    best_excess: float
    best_primal: float
    best_dual: float
    best_complementarity: float
    idle: int


class Workspace(Struct):
    """A point is x, then z and τ, then s and κ: (κ, τ) is one more pair of slack and multiplier."""

    form: Form
    pattern: Pattern
    state: State
    kkt: KKTSolver
    values: Floats  # the entries of K at the present point
    lower: Floats  # the entries of the small cones' L
    points: SharedFloats
    tables: FloatPointer  # the factor and the memory of `Scaling`

    # These have an entry for every index of K, and one more.
    units: SharedFloats
    residual: SharedFloats  # r_x and then r_z
    correction: SharedFloats  # the cones' d
    terms: Vector  # the largest term of each entry of Aᵀz
    diagonal: Vector  # the negative of `kkt.diagonal`; on the rows, that of `Scaling`
    tau_row: Vector  # these three are the border of `kkt`
    tau_column: Vector
    tau_solution: Vector


class HomogeneousPoint(NamedTuple):
    x: FloatPointer
    z: FloatPointer
    s: FloatPointer


workspace_in = struct_reader(Workspace)


def new_workspace(form: Form, pattern: Pattern, factor: Factor) -> Workspace:
    work, n, m, size = Workspace(), len(form.q), len(form.b), pattern.K.rows
    room = 2 * SMALL * m + Workspace.VECTORS * (size + 1) + room_for_solver(size, _REFINEMENT.depth)
    work.lay_out(
        _lay_out,
        form=form,
        pattern=pattern,
        factor=factor,
        values=pattern.K.values.copy(),
        lower=np.empty(len(pattern.targets)),
        points=np.zeros((OTHER_STEP + 1, n + 2 * m + 2)),
        units=np.zeros(size + 1),
        residual=np.zeros(size + 1),
        correction=np.zeros(size + 1),
        room=np.zeros(room),
    )
    return work


@entry
def _lay_out(
    memory: Floats,
    form: Form,
    pattern: Pattern,
    factor: Factor,
    values: Floats,
    lower: Floats,
    points: Floats,
    units: Floats,
    residual: Floats,
    correction: Floats,
    room: Floats,
) -> None:
    work, K, m = workspace_in(memory), pattern.K, len(form.b)
    work.form, work.pattern, work.values, work.lower = form, pattern, values, lower
    work.points, work.units, work.residual, work.correction = points, units, residual, correction
    work.tables, kkt = pointer(room, 0), work.kkt
    rest = lay_out_vectors(work, pointer(room, 2 * SMALL * m), K.rows + 1)
    lay_out_solver(kkt, Columns(K.rows, K.indptr, K.indices, values), len(form.q), factor, rest)
    kkt.rows, kkt.refinement = m, _REFINEMENT
    kkt.border_row, kkt.border_column = work.tau_row, work.tau_column
    kkt.border_solution = work.tau_solution


@tiny_kernel
def sizes(work: Workspace) -> tuple[int, int]:
    """The numbers of variables and of rows."""
    return work.kkt.variables, work.kkt.rows


@kernel
def point_at(work: Workspace, which: int) -> HomogeneousPoint:
    n, m = sizes(work)
    x = pointer(work.points, which * (n + 2 * m + 2))
    return HomogeneousPoint(x, pointer(x, n), pointer(x, n + m + 1))


@tiny_kernel
def pair_of(point: HomogeneousPoint, row: int) -> Pair:
    return Pair(pointer(point.s, row), pointer(point.z, row))


@kernel
def scaling_of(work: Workspace) -> Scaling:
    n, m = sizes(work)
    return Scaling(pointer(work.diagonal, n), work.tables, pointer(work.tables, SMALL * m))
