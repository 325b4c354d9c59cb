"""Eliminates continuous variables by the equalities, such as the states of a control problem.

The active-set method would carry those rows through every pivot of every node.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.sparse.linalg import splu

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.core.model import Point
from qpserve.solver.core.tolerances import FACTOR_ERROR
from qpserve.solver.search.program import Program, count_in_rows

# Elimination turns the eliminated variables' bounds into rows, so it pays only if the equalities
# number at least this share of the variables. Empirical.
_WORTHWHILE = 0.2
# The most entries in the block given to pivoted QR, which takes about half a second at that size,
# and in the dense matrices of the result.
_MOST_PIVOTED, _MOST_ENTRIES = 2_000_000, 20_000_000
# A basis is refused if its least pivot is below this share of its largest, because it would lose
# too many digits. Empirical.
_LEAST_PIVOT = 1e-4
# To allow for rounding, each rewritten side is loosened by this share of its row's terms.
_SLACK = 1e-11


class Condensed(NamedTuple):
    """A program in the `kept` variables w. The original variables are x = Zw + offset."""

    program: Program
    kept: Flags
    Z: Floats
    offset: Floats

    def undo(self, point: Point) -> Point:
        return Point(self.Z @ point.x + point.weight * self.offset, weight=point.weight)


def condensed(program: Program, eligible: Flags) -> Condensed | None:
    """Eliminates one eligible variable for each equality that contains any.

    Returns None if that is not possible for all those equalities, or is not worth its cost.
    """
    rows = (program.lower == program.upper) & (count_in_rows(program.C, eligible) > 0)
    count, n = int(np.count_nonzero(rows)), program.n
    if count < _WORTHWHILE * n or (n + len(rows)) * (n - count) > _MOST_ENTRIES:
        return None
    A = program.C[rows].tocsc()
    basis = _basis(A, eligible)
    if basis is None:
        return None
    kept = np.ones(n, np.bool_)
    kept[basis] = False
    solved = splu(A[:, basis]).solve(np.column_stack([-A[:, kept].toarray(), program.lower[rows]]))
    Z, offset = np.zeros((n, n - count)), np.zeros(n)
    Z[kept, np.arange(n - count)], Z[basis], offset[basis] = 1.0, solved[:, :-1], solved[:, -1]
    return Condensed(_substituted(program.only_rows(~rows), kept, Z, offset), kept, Z, offset)


def _basis(A: sp.csc_array, eligible: Flags) -> Ints | None:
    """Chooses one column for each row: first columns with one entry, then others by pivoted QR."""
    alone = np.flatnonzero(eligible & (np.diff(A.indptr) == 1))
    covered, first = np.unique(A.indices[A.indptr[alone]], return_index=True)
    left = np.setdiff1d(np.arange(A.shape[0]), covered)
    if not len(left):
        return alone[first]
    others = np.flatnonzero(eligible & (np.diff(A.indptr) > 1))
    if not len(left) <= len(others) <= _MOST_PIVOTED / len(left):
        return None
    block = A[:, others][left].toarray()
    R, order = qr(block / np.abs(block).max(axis=1, keepdims=True), mode="r", pivoting=True)
    if not abs(R[-1, len(left) - 1]) > _LEAST_PIVOT * abs(R[0, 0]):
        return None
    return np.concatenate([alone[first], others[order[: len(left)]]])


def _substituted(program: Program, kept: Flags, Z: Floats, offset: Floats) -> Program:
    """The bounds of the eliminated variables become rows."""
    bounded = ~kept & (np.isfinite(program.lb) | np.isfinite(program.ub))
    C = sp.vstack([program.C, sp.eye_array(program.n, format="csr")[bounded]], format="csr")
    rows, terms, shift = C @ Z, abs(C) @ np.abs(Z), C @ offset
    rows[np.abs(rows) <= FACTOR_ERROR * terms] = 0.0
    slack = _SLACK * (abs(C) @ np.where(kept, 0.0, 1.0 + np.abs(offset) + np.abs(Z).sum(axis=1)))
    lower = np.append(program.lower, program.lb[bounded]) - shift - slack
    upper = np.append(program.upper, program.ub[bounded]) - shift + slack
    lb, ub = program.lb[kept], program.ub[kept]
    ends = np.where(rows == 0, 0.0, [rows * lb, rows * ub])
    needed = (ends.min(axis=0).sum(axis=1) < lower) | (ends.max(axis=0).sum(axis=1) > upper)
    P, slope = Z.T @ (program.P @ Z), program.P @ offset
    return Program(
        sp.csr_array(0.5 * (P + P.T)),
        Z.T @ (program.q + slope),
        program.r + float(offset @ (program.q + 0.5 * slope)),
        sp.csr_array(rows[needed]),
        lower[needed],
        upper[needed],
        lb,
        ub,
        program.integer[kept],
    )
