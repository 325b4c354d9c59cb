"""Assembles what presolve left of a model into the KKT matrix and its vectors."""

import numpy as np

from qpserve.arrays import Columns
from qpserve.native.jit import allocating_entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IntPointer, pointer
from qpserve.solver.core.model import Model
from qpserve.solver.kkt.matrix import System
from qpserve.solver.prepare.presolve import Reduction


@kernel
def _number_indices(
    found: Reduction, m: int, index_of: IntPointer, origin: IntPointer
) -> tuple[int, int]:
    """Numbers the kept variables, then the kept rows. Returns n and the order of K."""
    size, count, n = len(found.kept), 0, 0
    for k in range(size):
        at = k + m if k < size - m else k + m - size
        index_of[at] = count if found.kept[at] else -1
        origin[count] = at
        count += found.kept[at]
        n = count if at >= m else n
    return n, count


@tiny_kernel
def _copy_column(
    source: Columns, j: int, index_of: IntPointer, fixed: FloatPointer, K: Columns, at: int
) -> tuple[int, float]:
    """Appends the kept entries of column j to K, starting at position `at`.

    Returns the next position, and the sum of the removed entries times their `fixed` values.
    """
    moved = 0.0
    for p in range(source.indptr[j], source.indptr[j + 1]):
        i, value = source.indices[p], source.values[p]
        if index_of[i] < 0:
            moved += value * fixed[i]
        elif value != 0.0:
            K.indices[at], K.values[at] = index_of[i], value
            at += 1
    return at, moved


@kernel
def _fixed_objective(model: Model, index_of: IntPointer, fixed: FloatPointer) -> float:
    P, total = model.P, model.r
    for j in range(len(model.q)):
        if index_of[j] < 0:
            slope = model.q[j]
            for p in range(P.indptr[j], P.indptr[j + 1]):
                i = P.indices[p]
                slope += 0.5 * P.values[p] * fixed[i] if index_of[i] < 0 else 0.0
            total += slope * fixed[j]
    return total


@kernel
def _fill(model: Model, found: Reduction, system: System) -> None:
    m, n, K = model.C.rows, len(system.q), system.K
    rows, variables, fixed = (
        pointer(system.index_of, 0),
        pointer(system.index_of, m),
        pointer(found.lower, m),
    )
    at = K.indptr[0] = 0
    for k in range(K.rows):
        i, moved = pointer(system.origin, 0)[k], 0.0
        if k < n:
            at, slope = _copy_column(model.P, i - m, variables, fixed, K, at)
            system.split[k], system.q[k] = at, model.q[i - m] + slope
            at, _ = _copy_column(model.C, i - m, rows, pointer(found.lower, 0), K, at)
        else:
            at, moved = _copy_column(found.by_rows, i, variables, fixed, K, at)
        K.indptr[k + 1] = at
        system.lower[k], system.upper[k] = found.lower[i] - moved, found.upper[i] - moved


@allocating_entry
def assemble(model: Model, found: Reduction) -> System:
    m, most = model.C.rows, len(model.P.values) + 2 * len(model.C.values)
    index_of, origin = np.empty(len(found.kept), np.int64), np.empty(len(found.kept) + 1, np.uint32)
    n, size = _number_indices(found, m, pointer(index_of, 0), pointer(origin, 0))
    constant = _fixed_objective(model, pointer(index_of, m), pointer(found.lower, m))
    K = Columns(size, np.empty(size + 1, np.uint32), np.empty(most, np.uint32), np.empty(most))
    split, q, lower, upper = np.empty(n, np.uint32), np.empty(n), np.empty(size), np.empty(size)
    _fill(model, found, System(K, split, q, lower, upper, origin, index_of, constant))
    K = Columns(size, K.indptr, K.indices[: K.indptr[size]], K.values[: K.indptr[size]])
    return System(K, split, q, lower, upper, origin[:size], index_of, constant)
