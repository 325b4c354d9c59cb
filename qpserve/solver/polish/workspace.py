"""The memory of the polish, and the symbols that its kernels share.

The working set is a `status` for each index of K: +1 if v is held at its upper side or is an
equality, -1 if it is held at its lower side, and 0 if it is free. A status is *wrong* if v is held
and its multiplier has the other sign, or if v is free and crosses a side.
"""

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.native.structs import Struct, Vector, lay_out_vectors, struct_reader
from qpserve.solver.kkt.matrix import System, matrix_of
from qpserve.solver.kkt.quadratic_rows import QuadraticArrays, Quadratics, quadratics_of
from qpserve.solver.kkt.solver import KKTSolver, lay_out_solver, room_for_solver

# The rows of the polish's vectors that Python reads. Each of the first three starts a pair (v, z).
POINT, LOW, START, STATUS, NEARNESS = 0, 2, 4, 6, 7


class PolishVectors(Struct):
    """The point is (v + v_low, z + z_low), to twice the digits of float64."""

    v: Vector
    z: Vector
    v_low: Vector
    z_low: Vector
    start_v: Vector  # the start of the homotopy: a point at which no status is wrong
    start_z: Vector
    status: Vector
    nearness: Vector  # λ/s at the interior point
    weight: Vector  # W, where dz = W·dv in the regularised system
    step: Vector  # a right-hand side, and then its solution
    step_low: Vector
    trial_error: Vector  # the known error on which `measure_contraction` tries refinement


class Workspace(Struct):
    K: KKTMatrix
    linearised: KKTMatrix  # K with the Hessian of the Lagrangian and the Jacobian, as factorised
    quadratics: Quadratics
    q: FloatPointer
    q_low: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    unit: FloatPointer
    kkt: KKTSolver
    at: PolishVectors


workspace_in = struct_reader(Workspace)


def new_workspace(
    system: System, quadratics: QuadraticArrays, factor: Factor, q_low: Floats, units: Floats
) -> tuple[Workspace, Floats]:
    """Also returns the `PolishVectors`, as the rows of one array."""
    work, size = Workspace(), len(units)
    vectors = np.empty((PolishVectors.VECTORS, size))
    work.lay_out(
        _lay_out,
        system=system,
        quadratic_arrays=quadratics,
        factor=factor,
        q_low=q_low,
        units=units,
        vectors=vectors,
        solver_room=np.empty(room_for_solver(size, 0)),
    )
    return work, vectors


@entry
def _lay_out(
    memory: Floats,
    system: System,
    arrays: QuadraticArrays,
    factor: Factor,
    q_low: Floats,
    units: Floats,
    vectors: Floats,
    solver_room: Floats,
) -> None:
    work, K, values = workspace_in(memory), system.K, arrays.linearised_values
    work.K, work.linearised = matrix_of(system, K.values), matrix_of(system, values)
    work.quadratics = quadratics_of(arrays, arrays.constraints, arrays.column_count)
    work.q, work.q_low, work.unit = pointer(system.q, 0), pointer(q_low, 0), pointer(units, 0)
    work.lower, work.upper = pointer(system.lower, 0), pointer(system.upper, 0)
    linearised = Columns(K.rows, K.indptr, K.indices, values)
    lay_out_solver(work.kkt, linearised, len(system.q), factor, pointer(solver_room, 0))
    lay_out_vectors(work.at, pointer(vectors, 0), K.rows)
