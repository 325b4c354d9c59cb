"""Finds a move of x that costs nothing and only adds a semidefinite matrix to the blocks."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.cones.semidefinite import ROOT_TWO
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import block_starts, entry_rows, places_of

# What is left of a matrix with a unit diagonal, or of a sum beside its terms, that is rounding.
_ROUNDING = 1e-13


class Lift(NamedTuple):
    """With x free to move this way, the variables `removed` are not needed."""

    x: Floats
    removed: Flags


class Basis(NamedTuple):
    """N, whose rows `kept` are the identity."""

    N: sp.csr_array
    kept: Ints


class _Entries(NamedTuple):
    """What variables add to S. `ends` are each entry's row and column, numbered over all blocks."""

    variables: Ints
    ends: Ints
    values: Floats

    def matrix(self, j: int) -> tuple[Ints, Floats]:
        """The rows that variable j is in, and its matrix on those."""
        own = self.variables == j
        support, (i, k) = np.unique(self.ends[:, own], return_inverse=True)
        matrix = np.zeros((len(support), len(support)))
        matrix[i, k] = matrix[k, i] = self.values[own] / np.where(i == k, 1.0, ROOT_TWO)
        return support, matrix


def find_lift(form: Form) -> Lift | None:
    A, first = form.A, block_starts(form.cones)[0]
    is_free = form.P.indptr[1:] == form.P.indptr[:-1]
    is_free[A.indices[: A.indptr[first]]] = False
    if not np.count_nonzero(chosen := is_free[A.indices]):
        return None
    owners, rows, columns = places_of(form.cones, entry_rows(A)[chosen])
    ends = np.stack((rows, columns)) + owners * len(form.b)
    entries = _Entries(A.indices[chosen].astype(np.int64), ends, -A.values[chosen])
    return _of_single_variables(form.q, entries) or _with_a_diagonal(form.q, entries)


def _of_single_variables(q: Floats, entries: _Entries) -> Lift | None:
    (variables, (rows, columns), values), x = entries, np.zeros(len(q))
    traces = np.bincount(variables, values * (rows == columns), len(q))
    norms = np.sqrt(np.bincount(variables, values * values, len(q)))
    # A semidefinite matrix has a trace of at least its norm, which settles most at once.
    for j in np.flatnonzero((q == 0.0) & (np.abs(traces) > (1 - 1e3 * _ROUNDING) * norms)).tolist():
        if null_basis(np.sign(traces[j]) * entries.matrix(j)[1]) is not None:
            x[j] = np.sign(traces[j]) / norms[j]
    return Lift(x, x != 0.0) if np.count_nonzero(x) else None


def _with_a_diagonal(q: Floats, entries: _Entries) -> Lift | None:
    """The densest variable's matrix, made one of rank one by variables that are alone on the
    diagonal. That is what is left of aᵀXa = 0 once presolve has fixed the diagonal of X."""
    (variables, (rows, columns), values), x = entries, np.zeros(len(q))
    counts = np.bincount(variables, minlength=len(q))
    j, alone = int(counts.argmax()), np.flatnonzero((counts[variables] == 1) & (rows == columns))
    if counts[j] < 3 or counts[j] > len(alone) * (len(alone) + 1) // 2:
        return None
    support, matrix = entries.matrix(j)
    places = np.minimum(rows[alone].searchsorted(support), len(alone) - 1)
    alone, (i, k, m) = alone[places], (np.roll(np.arange(len(support)), by) for by in range(3))
    if len(support) < 3 or not (matrix[k, m].all() and np.array_equal(rows[alone], support)):
        return None
    diagonal = matrix[i, k] * matrix[i, m] / matrix[k, m]
    x[j] = np.sign(diagonal[0])
    x[variables[alone]] = x[j] * (diagonal - matrix.diagonal()) / values[alone]
    matrix[i, i] = diagonal
    if abs(q @ x) > _ROUNDING * np.abs(q * x).sum() or null_basis(x[j] * matrix) is None:
        return None
    return Lift(x, np.arange(len(q)) == j)


def null_basis(D: Floats) -> Basis | None:
    """By Cholesky with pivoting. None if D is not semidefinite."""
    diagonal = np.abs(D.diagonal())
    units = np.sqrt(np.where(diagonal > 0.0, diagonal, diagonal.max()))
    scaled = D / np.outer(units, units)
    factor, order, rank, _ = lapack.dpstrf(scaled, tol=_ROUNDING, lower=True)
    L = np.tril(factor[:, :rank])[order.argsort()]
    if not np.abs(scaled - L @ L.T).max() <= _ROUNDING:
        return None
    pivots, kept = order[:rank] - 1, np.sort(order[rank:] - 1).astype(np.int64)
    N = np.eye(len(D))[:, kept]
    if len(kept):
        tied = solve_triangular(L[pivots], L[kept].T, trans="T", lower=True)
        N[pivots] = -tied * (np.abs(tied) > _ROUNDING) * units[kept] / units[pivots, np.newaxis]
    return Basis(sp.csr_array(N), kept)
