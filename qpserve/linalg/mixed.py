"""Matrices held as NumPy's arrays or as SciPy's sparse rows, whichever is faster."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints

Matrix = Any

# Up to so many entries, or from this density, dense arithmetic is the faster (measured).
_FEW_ENTRIES, _DENSE_SHARE = 200**2, 0.2


def is_better_dense(M: Matrix) -> bool:
    area = M.shape[0] * M.shape[1]
    return not sp.issparse(M) or area <= _FEW_ENTRIES or bool(M.nnz >= _DENSE_SHARE * area)


def to_dense(M: Matrix) -> Matrix:
    return M.toarray() if sp.issparse(M) else M


def in_faster_form(M: Matrix) -> Matrix:
    return to_dense(M) if is_better_dense(M) else sp.csr_array(M)


def submatrix(M: Matrix, rows: Flags, columns: Flags) -> Matrix:
    return M[rows.nonzero()[0]][:, columns.nonzero()[0]]


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if sp.issparse(top) or sp.issparse(bottom):
        return sp.vstack([sp.csr_array(top), sp.csr_array(bottom)], format="csr")
    return np.vstack([top, bottom])


def plus_entries(M: Matrix, values: Floats, rows: Ints, columns: Ints) -> Matrix:
    """M plus triplets, whose duplicates add. With none, M itself."""
    if not len(values):
        return M
    if sp.issparse(M):
        return M + sp.csr_array((values, (rows, columns)), shape=M.shape)
    return M + np.bincount(rows * M.shape[1] + columns, values, M.size).reshape(M.shape)


def rescaled(rows: Floats, M: Matrix, columns: Floats) -> Matrix:
    """diag(rows)·M·diag(columns)."""
    if not sp.issparse(M):
        return rows[:, None] * M * columns
    M = M.tocsr()
    values = M.data * rows.repeat(np.diff(M.indptr)) * columns[M.indices]
    return sp.csr_array((values, M.indices, M.indptr), shape=M.shape)


def largest_in_rows(M: Matrix, weights: Floats) -> Floats:
    """Of M·diag(weights), where neither has a negative entry."""
    largest = np.zeros(M.shape[0])
    if not sp.issparse(M):
        return np.max(M * weights, axis=1, initial=0.0, out=largest)
    M = M.tocsr()
    filled = np.diff(M.indptr) > 0
    largest[filled] = np.maximum.reduceat(M.data * weights[M.indices], M.indptr[:-1][filled])
    return largest
