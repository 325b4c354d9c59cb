"""The passes that bring a matrix's entries near 1, and scales that round nothing."""

from math import inf, sqrt

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IntPointer, pointer

# An entry further than this below the largest in its row or column has no more say in a geometric
# pass. Tuned on Maros-Mészáros and Netlib.
WIDEST_SPREAD = 1e-6
# A Ruiz pass about halves log(largest entry of a row), so ten span the exponents of float64.
_MOST_PASSES = 10


@tiny_kernel
def extremes(M: Columns, first: int, last: int, factor: FloatPointer) -> tuple[float, float]:
    """The least and the largest size of the entries first ≤ p < last, each times its factor."""
    least, most = inf, 0.0
    for p in range(first, last):
        size = abs(M.values[p]) * factor[M.indices[p]]
        least, most = min(least, size), max(most, size)
    return least, most


@tiny_kernel
def geometric_mean(least: float, most: float, spread: float) -> float:
    """Of the extremes, with the least at no less than `spread` times the largest."""
    return sqrt(most) * sqrt(max(least, spread * most))


@kernel
def ruiz_pass(
    K: Columns,
    n: int,
    split: IntPointer,
    diagonal: FloatPointer,
    factor: FloatPointer,
    new: FloatPointer,
) -> None:
    """One pass of Ruiz (2001) on diag(factor)·K·diag(factor), for a symmetric K.

    In the first n columns, `diagonal` stands for the entries before `split`.
    """
    for k in range(K.rows):
        first = split[k] if k < n else pointer(K.indptr, 0)[k]
        most = extremes(K, first, K.indptr[k + 1], factor)[1]
        most = max(diagonal[k] * factor[k], most) if k < n else most
        new[k] = sqrt(factor[k] / most) if most > 0.0 else factor[k]


@entry
def _whole_ruiz_pass(K: Columns, factor: Floats, new: Floats) -> None:
    old = pointer(factor, 0)
    ruiz_pass(K, 0, pointer(K.indptr, 0), old, old, pointer(new, 0))


def power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(values)))


def ruiz_scales(M: sp.sparray, P: sp.sparray | None = None) -> tuple[Floats, Floats]:
    """Scales for the rows and columns of M that bring the entries of [P Mᵀ; M 0] to about one."""
    K, n = _saddle_point_matrix(M, P), M.shape[1]
    scale, new = np.ones(K.rows), np.empty(K.rows)
    for _ in range(_MOST_PASSES):
        _whole_ruiz_pass(K, scale, new)
        # (scale / new)² is each row's largest entry, which should be within a factor of two of 1.
        if (np.abs(np.log2(scale / new)) < 0.5).all():
            break
        scale, new = new, scale
    scale = power_of_two(scale)
    return scale[n:], scale[:n]


def _saddle_point_matrix(M: sp.sparray, P: sp.sparray | None) -> Columns:
    M, (m, n) = M.tocoo(), M.shape
    P = sp.coo_array((n, n)) if P is None else P.tocoo()
    rows = np.concatenate([P.row, M.row + n, M.col])
    columns = np.concatenate([P.col, M.col, M.row + n])
    K = sp.csc_array((np.concatenate([P.data, M.data, M.data]), (rows, columns)), (n + m, n + m))
    return Columns(n + m, K.indptr.astype(np.uint32), K.indices.astype(np.uint32), K.data)
