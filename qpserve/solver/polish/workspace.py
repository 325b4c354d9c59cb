"""The memory of the polish, and the symbols that its kernels share.

The working set is a `side` for each index of K: +1 if v is held at its upper side or is an
equality, -1 at its lower side, and 0 if it is free. A side is *wrong* if it is held and its
multiplier has the other sign, or if it is free and v crosses it.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.ldl.extended import NO_EXTENDED_FACTOR, ExtendedFactor
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, kernel
from qpserve.native.packing import Packed, packer, packing_for
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.native.slicing import slicer
from qpserve.solver.kkt.matrix import EMPTY_SYSTEM, System, matrix_of
from qpserve.solver.kkt.quadratic_rows import (
    QuadraticArrays,
    Quadratics,
    no_quadratics,
    quadratics_of,
)

# The rows of `Workspace.vectors` that Python reads. Each of the first three starts a pair (v, z).
POINT, LOW, START, SIDE, NEARNESS = 0, 2, 4, 6, 7


class Workspace(NamedTuple):
    system: System
    q_low: Floats
    units: Floats
    quadratics: QuadraticArrays
    factor: Factor
    extended: ExtendedFactor  # used in place of `factor`, unless it is empty
    vectors: Floats


class PolishVectors(NamedTuple):
    """The point is (v + v_low, z + z_low), to twice the digits of float64."""

    v: FloatPointer
    z: FloatPointer
    v_low: FloatPointer
    z_low: FloatPointer
    start_v: FloatPointer  # of the homotopy: a point at which no side is wrong
    start_z: FloatPointer
    side: FloatPointer
    nearness: FloatPointer  # λ/s at the interior point
    weight: FloatPointer  # W, where dz = W·dv in the regularised system
    shift: FloatPointer
    least_pivot: FloatPointer
    step: FloatPointer  # a right-hand side, and then its solution
    step_low: FloatPointer
    probe: FloatPointer


VECTORS = len(PolishVectors._fields)


class Context(NamedTuple):
    """The workspace as kernels see it."""

    K: KKTMatrix
    quadratics: Quadratics
    q: FloatPointer
    q_low: FloatPointer
    lower: FloatPointer
    upper: FloatPointer
    unit: FloatPointer
    at: PolishVectors


_vectors_of = slicer(PolishVectors)


@kernel
def context_of(work: Workspace) -> Context:
    system, arrays = work.system, work.quadratics
    return Context(
        matrix_of(system, system.K.values),
        quadratics_of(arrays, arrays.constraints, arrays.column_count),
        pointer(system.q, 0),
        pointer(work.q_low, 0),
        pointer(system.lower, 0),
        pointer(system.upper, 0),
        pointer(work.units, 0),
        _vectors_of(pointer(work.vectors, 0), system.K.rows),
    )


def _empty_workspace() -> Workspace:
    floats, quadratics = np.empty(0), no_quadratics(EMPTY_SYSTEM)
    factor = Factor(np.empty(0, np.int64), np.empty(0, np.uint32), floats)
    vectors = np.empty((VECTORS, 2))
    return Workspace(EMPTY_SYSTEM, floats, floats, quadratics, factor, NO_EXTENDED_FACTOR, vectors)


_WORDS, _pack, workspace_of = packing_for(_empty_workspace())


@entry
def _fill(packed: Packed, work: Workspace) -> None:
    _pack(packed, work)


pack_workspace = packer(_WORDS, _fill)
