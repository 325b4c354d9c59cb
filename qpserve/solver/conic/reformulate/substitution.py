"""Removes the variables that presolve fixed, and those that one equality defines.

Conic models name each entry of a cone by a variable and tie it down with an equality. Putting the
equality in the variable's place leaves one row of the KKT system where there were three.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Flags, Floats, Indices, Ints
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, IntPointer, fill_none, fill_zero, pointer
from qpserve.solver.core.model import Model
from qpserve.solver.prepare.presolve import Reduction

# The least pivot, beside the largest entry of its row. The usual threshold of sparse LU.
_THRESHOLD = 1e-2


class Substitution(NamedTuple):
    """x = `offset` + X·(the variables that are left), with X by rows.

    Variable j was taken from row `defined_by[j]`, where its entry is `pivots[j]`, or else that is
    −1. `left` marks the variables that remain.
    """

    X: Columns
    offset: Floats
    defined_by: Ints
    pivots: Floats
    left: Flags


def substitute(model: Model, found: Reduction) -> Substitution:
    n = len(model.q)
    most = n + len(found.by_rows.values)
    X = Columns(0, np.empty(n + 1, np.uint32), np.empty(most, np.uint32), np.empty(most))
    made = Substitution(X, np.empty(n), np.empty(n, np.int64), np.empty(n), np.empty(n, np.bool_))
    free_rows = np.isinf(model.lower) & np.isinf(model.upper)
    count = _substitute(model.P.indptr, found, free_rows, made, np.empty(2 * n, np.int64))
    return made._replace(X=X._replace(rows=count))


@kernel
def _count_entries(
    found: Reduction, free_rows: Flags, entries: IntPointer, equalities: IntPointer
) -> None:
    """Of each column of the standard form. Rows without sides are those of the cones."""
    rows, m = found.by_rows, len(found.by_rows.indptr) - 1
    fill_zero(equalities, rows.rows)
    for j in range(rows.rows):
        entries[j] = (found.lower[m + j] > -inf) + (found.upper[m + j] < inf)
    for i in range(m):
        if found.kept[i] or free_rows[i]:
            for p in range(rows.indptr[i], rows.indptr[i + 1]):
                entries[rows.indices[p]] += 1
                equalities[rows.indices[p]] += found.lower[i] == found.upper[i]


@kernel
def _choose_pivot(
    rows: Columns, i: int, left: Flags, entries: IntPointer, equalities: IntPointer
) -> int:
    """The entry of row i with the shortest column, if its substitution adds no entries."""
    length, largest, best, ends = 0, 0.0, NONE, pointer(rows.indptr, i)
    for p in range(ends[0], ends[1]):
        if left[rows.indices[p]]:
            length, largest = length + 1, max(largest, abs(rows.values[p]))
    shortest = len(rows.values) + 3
    for p in range(ends[0], ends[1]):
        j = rows.indices[p]
        count, is_safe = entries[j], abs(rows.values[p]) >= _THRESHOLD * largest
        is_sparse = (length - 1) * (count - 1) < length + count
        if left[j] and equalities[j] == 1 and is_safe and is_sparse and count < shortest:
            best, shortest = p, count
    return best


@kernel
def _write_row(found: Reduction, made: Substitution, j: int, number: IntPointer, at: int) -> int:
    """Row j of X and of the offset. Returns where the next row starts."""
    rows, X, i = found.by_rows, made.X, made.defined_by[j]
    fixed = pointer(found.lower, len(rows.indptr) - 1)
    if made.left[j]:
        X.indices[at], X.values[at], made.offset[j] = number[j], 1.0, 0.0
        return at + 1
    if i == NONE:
        made.offset[j] = fixed[j]
        return at
    side = found.lower[i]
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        other = rows.indices[p]
        if made.left[other]:
            X.indices[at], X.values[at] = number[other], -rows.values[p] / made.pivots[j]
            at += 1
        elif other != j:
            side -= rows.values[p] * fixed[other]
    made.offset[j] = side / made.pivots[j]
    return at


@entry
def _substitute(
    P_indptr: Indices, found: Reduction, free_rows: Flags, made: Substitution, work: Ints
) -> int:
    """A variable taken is in no other equality, so no row of X refers to another one taken."""
    rows, n, m = found.by_rows, len(made.left), len(found.by_rows.indptr) - 1
    entries, equalities = pointer(work, 0), pointer(work, n)
    _count_entries(found, free_rows, entries, equalities)
    fill_none(pointer(made.defined_by, 0), n)
    for j in range(n):
        made.left[j] = found.kept[m + j]
        if P_indptr[j + 1] > P_indptr[j]:
            equalities[j] = 0
    for i in range(m):
        if found.kept[i] and found.lower[i] == found.upper[i]:
            p = _choose_pivot(rows, i, made.left, entries, equalities)
            if p != NONE:
                taken = rows.indices[p]
                made.defined_by[taken], made.pivots[taken] = i, rows.values[p]
                made.left[taken] = False
    number, count = entries, 0
    for j in range(n):
        number[j], count = count, count + made.left[j]
    at = made.X.indptr[0] = 0
    for j in range(n):
        at = made.X.indptr[j + 1] = _write_row(found, made, j, number, at)
    return count
