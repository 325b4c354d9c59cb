"""Solves with a quasi-definite matrix, by a regularised LDLᵀ and iterative refinement."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.linalg import Analysis, allocate, factorise, solve_in_place

# The multiples of the regularisation that are tried in turn, until no pivot needs repair.
_BOOSTS = (1.0, 1e2, 1e4, 1e6)
# Refinement takes at most so many steps, each of which must leave less than this share of the
# residual. Both are empirical.
_MOST_REFINEMENTS, _WORTHWHILE = 10, 0.9


class RefinedSolver:
    """For a symmetric matrix of fixed pattern, given as triplets whose duplicates add.

    The factor is that of matrix + diag(`shift`), whose signs are those of the pivots.
    """

    def __init__(
        self, rows: Ints, columns: Ints, shift: Floats, analyse: Callable[[Columns], Analysis]
    ) -> None:
        size = len(shift)
        places = columns.astype(np.int64) * size + rows
        distinct, self._slots = np.unique(places, return_inverse=True)
        indptr = np.searchsorted(distinct, size * np.arange(size + 1)).astype(np.int32)
        indices, values = (distinct % size).astype(np.int32), np.zeros(len(distinct))
        self._matrix = sp.csc_array((values, indices, indptr), shape=(size, size))
        pattern = Columns(size, indptr.view(np.uint32), indices.view(np.uint32), values)
        self._factor, self._shift = allocate(analyse(pattern)), shift

    def factorise(self, values: Floats) -> None:
        self._matrix.data = np.bincount(self._slots, values).astype(float)
        for boost in _BOOSTS:
            shift = boost * self._shift
            # In exact arithmetic no pivot is smaller than its shift.
            if not factorise(self._factor, self._matrix.data, shift, shift / 2):
                break

    def solve(self, right: Floats) -> Floats:
        solution = right.copy()
        solve_in_place(self._factor, solution)
        residual = right - self._matrix @ solution
        for _ in range(_MOST_REFINEMENTS):
            correction = residual.copy()
            solve_in_place(self._factor, correction)
            better = solution + correction
            error, residual = np.linalg.norm(residual), right - self._matrix @ better
            if not np.linalg.norm(residual) < _WORTHWHILE * error:
                break
            solution = better
        return solution
