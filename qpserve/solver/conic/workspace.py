"""The method's memory, and the views of it that kernels take.

The scalars that the kernels of one solve share.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.ldl.extended import NO_EXTENDED_FACTOR, ExtendedFactor
from qpserve.linalg.ldl.storage import Factor
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.packing import Packed, packer, packing_for
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.native.records import Record, record_type
from qpserve.solver.conic.cones.layout import SMALL, Pair, Scaling
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.pattern import Pattern
from qpserve.solver.core.model import Cones


class State:
    """An excess is an error as a multiple of its tolerance: at most 1 passes."""

    # The problem and the settings.
    barrier_weight: float  # of the cones in the barrier, beside 1 for a linear row
    degree: float  # ν, with 1 for τκ
    eps_abs: float
    eps_rel: float
    objective_unit: float
    shift: float  # what the removed variables add to the objective
    constant: float  # the objective's own
    target: float  # the excess at which to stop
    certificate_target: float  # the error of a certificate at which to stop
    any_point: bool  # whether any feasible point will do
    centred: bool  # whether to go on from the target to the central path
    cutoff: float  # the dual objective at which to stop

    # The iteration. It is -1 before the starting point is chosen.
    iteration: int
    step: float
    centring: int  # the steps that are left to take at the present μ

    # The KKT system.
    rho: float
    delta: float
    solve_error: float  # these five are over the allowed errors
    rho_error: float  # ρ‖dx‖
    delta_error: float  # δ‖dz‖
    dual_rounding: float  # what those two do not explain
    primal_rounding: float
    may_extend: bool  # whether a factor in double-double is still to be had
    most_solve_error: float  # past which it is asked for
    tau_pivot: float
    solves: int

    # The present point, as it stands in the embedding.
    size: float  # τ + κ
    centrality: float  # the least local μ over μ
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


new_state = record_type(State)


# The rows of `Workspace.points`.
CURRENT, BEST, TRIAL, STEP, OTHER_STEP = range(5)
# The rows of `Workspace.vectors`, each with an entry for every column of K and one more. The last
# begins the pairs of vectors that refinement keeps.
UNITS, RESIDUAL, TERMS, CORRECTION, SHIFT, FLOOR, DIAGONAL, WEIGHT = range(8)
BORDER, TAU_RIGHT, TAU_SOLUTION, SOLUTION, ERROR, KEPT = range(8, 14)
MOST_REFINEMENTS = 8


class Workspace(NamedTuple):
    """A point is x, then z and τ, then s and κ: (κ, τ) is one more pair of slack and multiplier."""

    form: Form
    pattern: Pattern
    factor: Factor
    extended: ExtendedFactor  # serves in its place, unless it is empty
    values: Floats  # of K at the present point
    lower: Floats  # the entries of the small cones' L
    points: Floats
    vectors: Floats
    tables: Floats  # the factor and the memory of `Scaling`
    state: Record[State]


class HomogeneousPoint(NamedTuple):
    x: FloatPointer
    z: FloatPointer
    s: FloatPointer


def new_workspace(form: Form, pattern: Pattern, factor: Factor) -> Workspace:
    n, m = len(form.q), len(form.b)
    return Workspace(
        form,
        pattern,
        factor,
        NO_EXTENDED_FACTOR,
        pattern.K.values.copy(),
        np.empty(len(pattern.targets)),
        np.zeros((OTHER_STEP + 1, n + 2 * m + 2)),
        np.zeros((KEPT + 2 * MOST_REFINEMENTS, pattern.K.rows + 1)),
        np.zeros((2, SMALL * m)),
        new_state(),
    )


def _example() -> Workspace:
    floats, indices, ints = np.empty(0), np.empty(0, np.uint32), np.empty(0, np.int64)
    matrix = Columns(0, indices, indices, floats)
    form = Form(matrix, floats, matrix, floats, Cones(0, ints, ints, floats))
    pattern = Pattern(matrix, indices, indices, indices, ints)
    return new_workspace(form, pattern, Factor(ints, indices, floats))


_WORDS, _pack, unpack = packing_for(_example())


@entry
def _fill(packed: Packed, work: Workspace) -> None:
    _pack(packed, work)


pack = packer(_WORDS, _fill)


@tiny_kernel
def vector(packed: Packed, which: int) -> FloatPointer:
    vectors = unpack(packed).vectors
    return pointer(vectors, which * vectors.shape[1])


@tiny_kernel
def sizes(packed: Packed) -> tuple[int, int]:
    """The variables and the rows."""
    form = unpack(packed).form
    return len(form.q), len(form.b)


@kernel
def point_at(packed: Packed, which: int) -> HomogeneousPoint:
    (n, m), points = sizes(packed), unpack(packed).points
    x = pointer(points, which * points.shape[1])
    return HomogeneousPoint(x, pointer(x, n), pointer(x, n + m + 1))


@tiny_kernel
def pair_of(point: HomogeneousPoint, row: int) -> Pair:
    return Pair(pointer(point.s, row), pointer(point.z, row))


@kernel
def scaling_of(packed: Packed) -> Scaling:
    (n, m), tables = sizes(packed), unpack(packed).tables
    diagonal = pointer(vector(packed, DIAGONAL), n)
    return Scaling(diagonal, pointer(tables, 0), pointer(tables, SMALL * m))
