"""The memory of the interior point, and the symbols that its kernels share.

Each finite side of an entry of v has a slack s ≥ 0, a multiplier λ ≥ 0 and a sign σ, which is +1
for an upper side and -1 for a lower one. An equality has one slack, with σ = +1, s = 0 and λ free.
The equalities come last.

    dual residual    Px + q + Cᵀz + z_box,  where zᵢ is Σ σλ over the slacks of vᵢ
    primal residual  σ(v - bound) + s
"""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats, Indices
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, IndexPointer, pointer
from qpserve.native.structs import Struct, Vector, lay_out_vectors, struct_reader
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.kkt.matrix import System, matrix_of
from qpserve.solver.kkt.quadratic_rows import QuadraticArrays, Quadratics, quadratics_of
from qpserve.solver.kkt.solver import KKTSolver, Refinement, lay_out_solver, room_for_solver

# The points that the workspace holds.
CURRENT, TRIAL, BEST, DIRECTION = range(4)
_POINTS = 4

# A solve has up to four corrections, and ends with one that removes less than a tenth of the
# squared error. Tuned on Maros-Mészáros.
_REFINEMENT = Refinement(
    most_steps=4,
    depth=1,
    worthwhile_gain=0.1,
    most_idle=1,
    least_gain=0.0,
    least_multiple=-inf,
    most_multiple=inf,
    noise=SUM_ERROR,
)


class State(Struct):
    """An excess is an error as a multiple of its tolerance: at most 1 passes."""

    # The problem and the settings.
    correctors: int  # the most of Gondzio's correctors in one iteration
    cautious: bool  # a second attempt: short steps, from deep in the interior
    eps_abs: float
    eps_rel: float
    objective_unit: float
    constant: float  # of the objective

    # The iteration. It is -1 before the starting point is chosen.
    iteration: int
    stale: bool  # whether the residuals are of another point than the current one
    step_primal: float
    step_dual: float
    least_product: float  # the floor under ρδ

    # Measures of the point last evaluated, in scaled units.
    complementarity: float  # sᵀλ
    infeasibility: float  # the residuals' part of the gap
    primal_norm: float
    dual_norm: float
    primal_size: float
    dual_size: float
    farkas_ratio: float  # grows without end on an infeasible problem
    ray_ratio: float  # grows without end on an unbounded problem
    # Measures of the same point in the caller's units.
    objective: float
    primal: float
    dual: float
    gap: float
    primal_excess: float
    dual_excess: float
    excess: float

    # The least values so far, and the iterations since any of them, or the primal one, fell.
    best_excess: float
    best_primal: float
    best_dual: float
    best_complementarity: float
    idle: int
    primal_idle: int


class PrimalDual(NamedTuple):
    """`x` has room for all of v, and holds it once the point is evaluated."""

    x: FloatPointer
    s: FloatPointer
    lam: FloatPointer


class Vectors(Struct):
    """Each has one number for each index of K, or for each variable."""

    q: FloatPointer
    unit: FloatPointer
    inverse_unit: Vector
    z: Vector
    Px: Vector
    Cz: Vector  # Cᵀz
    dual: Vector  # the residual
    weight: Vector  # W = Σ w over the slacks
    offset: Vector  # τ, where dz = W(dv + τ)
    dz_over_weight: Vector
    nearest: Vector  # the nearest values to v within its bounds, for the starting point


class Slacks(Struct):
    """Each vector has one number for each slack."""

    total: int
    inequalities: int
    at: IndexPointer  # the index of K that it bounds
    sign: Vector
    bound: Vector
    primal: Vector  # the residual
    weight: Vector  # w = λ/s, where dλ = w(σ dv + t)
    share: Vector  # σw/W
    target: Vector  # t
    complementarity: Vector  # the residual: what the step must take off sλ
    inverse_s: Vector
    inverse_lam: Vector


class Workspace(Struct):
    """`kkt.K` is K with the Hessian of the Lagrangian and the Jacobian at the present point."""

    system: System
    K: KKTMatrix
    quadratics: Quadratics
    kkt: KKTSolver
    vectors: Vectors
    slacks: Slacks
    state: State
    point_values: FloatPointer  # the x of each point
    point_slacks: FloatPointer  # the s and λ of each point, which the vectors of `slacks` follow


workspace_in = struct_reader(Workspace)


def new_workspace(
    system: System, quadratics: QuadraticArrays, factor: Factor, units: Floats
) -> Workspace:
    """Allocates room for two slacks for each index of K. Pages that stay unused cost nothing."""
    work, size = Workspace(), len(units)
    for_each_index = _POINTS + Vectors.VECTORS + 2 * (2 * _POINTS + Slacks.VECTORS)
    work.lay_out(
        _lay_out,
        system=system,
        quadratic_arrays=quadratics,
        factor=factor,
        units=units,
        room=np.empty(for_each_index * size),
        solver_room=np.empty(room_for_solver(size, _REFINEMENT.depth)),
        indices=np.empty(2 * size, np.uint32),
    )
    return work


@entry
def _lay_out(
    memory: Floats,
    system: System,
    arrays: QuadraticArrays,
    factor: Factor,
    units: Floats,
    room: Floats,
    solver_room: Floats,
    indices: Indices,
) -> None:
    work, K = workspace_in(memory), system.K
    work.system, work.K = system, matrix_of(system, K.values)
    work.quadratics = quadratics_of(arrays, arrays.constraints, arrays.column_count)
    linearised = Columns(K.rows, K.indptr, K.indices, arrays.linearised_values)
    lay_out_solver(work.kkt, linearised, len(system.q), factor, pointer(solver_room, 0))
    work.kkt.refinement = _REFINEMENT
    work.vectors.q, work.vectors.unit = pointer(system.q, 0), pointer(units, 0)
    work.point_values, work.slacks.at = pointer(room, 0), pointer(indices, 0)
    work.point_slacks = lay_out_vectors(work.vectors, pointer(room, _POINTS * K.rows), K.rows)


@kernel
def lay_out_slacks(work: Workspace, inequalities: int, total: int) -> None:
    """Each start does this again, because an update may change which sides are finite."""
    work.slacks.inequalities, work.slacks.total = inequalities, total
    lay_out_vectors(work.slacks, pointer(work.point_slacks, 2 * _POINTS * total), total)


@kernel
def point_of(work: Workspace, which: int) -> PrimalDual:
    count = work.slacks.total
    s = pointer(work.point_slacks, 2 * which * count)
    return PrimalDual(pointer(work.point_values, which * work.K.size), s, pointer(s, count))


@kernel
def copy_point(n: int, slacks: int, source: PrimalDual, target: PrimalDual) -> None:
    for j in range(n):
        target.x[j] = source.x[j]
    for k in range(slacks):
        target.s[k], target.lam[k] = source.s[k], source.lam[k]
