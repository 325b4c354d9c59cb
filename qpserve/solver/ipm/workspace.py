"""The scalars that the kernels of one solve share.

The method's memory, and the symbols that its kernels share.

Each finite bound on an entry of v is a *side*, with a sign σ (+1 upper, -1 lower), a slack s ≥ 0
and a multiplier λ ≥ 0. An equality is one side with σ = +1, s = 0 and λ free; these come last.

    dual residual    Px + q + Cᵀz + z_box,  where zᵢ is Σ σλ over the sides of vᵢ
    primal residual  σ(v - bound) + s

The workspace packed into one small array, which is all that an entry takes.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats, Indices
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, inlined_kernel, kernel
from qpserve.native.packing import Packed, packer, packing_for
from qpserve.native.pointers import FloatPointer, IntPointer, pointer
from qpserve.native.records import Record, record_type
from qpserve.native.slicing import slicer
from qpserve.solver.kkt.matrix import EMPTY_SYSTEM, System, matrix_of
from qpserve.solver.kkt.quadratic_rows import (
    QuadraticArrays,
    Quadratics,
    no_quadratics,
    quadratics_of,
)
from qpserve.solver.kkt.solver import KKTVectors, Refinement, slice_kkt_vectors


class State(Refinement):
    """An excess is an error as a multiple of its tolerance: at most 1 passes."""

    # The problem and the settings.
    sides: int
    inequalities: int
    correctors: int  # Gondzio's, in each iteration at most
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
    least_product: float  # of ρ and δ

    # The point as last evaluated, in scaled units,
    complementarity: float  # sᵀλ
    infeasibility: float  # the residuals' part of the gap
    primal_norm: float
    dual_norm: float
    primal_size: float
    dual_size: float
    farkas_ratio: float  # grows without end on an infeasible problem
    ray_ratio: float  # and this on an unbounded one
    # and in the caller's.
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


new_state = record_type(State)


# The points that the workspace holds.
CURRENT, TRIAL, BEST, DIRECTION = range(4)
_POINTS = 4


class Workspace(NamedTuple):
    system: System
    quadratics: QuadraticArrays
    factor: Factor
    units: Floats
    numbers: Floats
    side_indices: Indices
    state: Record[State]


class Point(NamedTuple):
    """`x` has room for all of v, and holds it once the point is evaluated."""

    x: FloatPointer
    s: FloatPointer
    lam: FloatPointer


class Vectors(NamedTuple):
    """One number for each index of K, or for each variable."""

    q: FloatPointer
    unit: FloatPointer
    inverse_unit: FloatPointer
    z: FloatPointer
    Px: FloatPointer
    Cz: FloatPointer  # Cᵀz
    dual: FloatPointer  # the residual
    weight: FloatPointer  # W = Σ w over the sides
    offset: FloatPointer  # τ, where dz = W(dv + τ)
    dz_over_weight: FloatPointer
    nearest: FloatPointer  # to v within its bounds, for the starting point


class Sides(NamedTuple):
    total: int
    inequalities: int
    at: IntPointer  # the index of K that it bounds
    sign: FloatPointer
    bound: FloatPointer
    primal: FloatPointer  # the residual
    weight: FloatPointer  # w = λ/s, where dλ = w(σ dv + t)
    share: FloatPointer  # σw/W
    target: FloatPointer  # t
    complementarity: FloatPointer  # the residual: what the step must take off sλ
    inverse_s: FloatPointer
    inverse_lam: FloatPointer


class Context(NamedTuple):
    """The workspace as kernels see it.

    `linearised` is K with the Hessian of the Lagrangian and the Jacobian at the present point.
    `values` are its entries.
    """

    K: KKTMatrix
    linearised: KKTMatrix
    quadratics: Quadratics
    vectors: Vectors
    kkt: KKTVectors
    sides: Sides
    state: State
    factor: Factor
    values: Floats


# `numbers` holds the points' x, then `Vectors` but for its first two, then `KKTVectors`,
_FIRST_KKT = _POINTS + len(Vectors._fields) - 2
_PER_INDEX = _FIRST_KKT + len(KKTVectors._fields)
# then the points' s and λ, then `Sides` but for its first three.
_PER_SIDE = 2 * _POINTS + len(Sides._fields) - 3


def room_needed(system: System) -> int:
    """Enough for two sides an index. Pages that the true count leaves unused cost nothing."""
    return system.K.rows * (_PER_INDEX + 2 * _PER_SIDE)


_slice_vectors, _slice_sides = slicer(Vectors), slicer(Sides)


@kernel
def _vectors_of(work: Workspace) -> Vectors:
    size, q, unit = len(work.units), pointer(work.system.q, 0), pointer(work.units, 0)
    return _slice_vectors(pointer(work.numbers, _POINTS * size), size, q, unit)


@kernel
def _sides_of(work: Workspace) -> Sides:
    count, inequalities = work.state[0].sides, work.state[0].inequalities
    start = pointer(work.numbers, _PER_INDEX * len(work.units) + 2 * _POINTS * count)
    return _slice_sides(start, count, count, inequalities, pointer(work.side_indices, 0))


@kernel
def point_of(work: Workspace, which: int) -> Point:
    size, count = len(work.units), work.state[0].sides
    s = pointer(work.numbers, _PER_INDEX * size + 2 * which * count)
    return Point(pointer(work.numbers, which * size), s, pointer(s, count))


@inlined_kernel
def context_of(work: Workspace) -> Context:
    arrays, values = work.quadratics, work.quadratics.linearised_values
    K, linearised = matrix_of(work.system, work.system.K.values), matrix_of(work.system, values)
    quadratics = quadratics_of(arrays, arrays.constraints, arrays.column_count)
    kkt = slice_kkt_vectors(pointer(work.numbers, _FIRST_KKT * K.size), K.size)
    vectors, sides, state = _vectors_of(work), _sides_of(work), work.state[0]
    return Context(K, linearised, quadratics, vectors, kkt, sides, state, work.factor, values)


@kernel
def copy_point(n: int, sides: int, source: Point, target: Point) -> None:
    for j in range(n):
        target.x[j] = source.x[j]
    for k in range(sides):
        target.s[k], target.lam[k] = source.s[k], source.lam[k]


def _empty_workspace() -> Workspace:
    floats = np.empty(0)
    indices: Indices = np.empty(0, np.uint32)
    factor, quadratics = Factor(np.empty(0, np.int64), indices, floats), no_quadratics(EMPTY_SYSTEM)
    return Workspace(EMPTY_SYSTEM, quadratics, factor, floats, floats, indices, new_state())


_WORDS, _pack, workspace_of = packing_for(_empty_workspace())


@entry
def _fill(packed: Packed, work: Workspace) -> None:
    _pack(packed, work)


pack_workspace = packer(_WORDS, _fill)
