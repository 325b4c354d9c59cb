"""Converts a presolved model to the standard form, and maps points back.

First a substitution x = offset + X·x̂ removes the variables that presolve fixed, and those that a
single equality defines. Conic models often give each entry of a cone its own variable, defined by
an equality. Substituting for that variable leaves one row of the KKT system where there were three.

Each row of the form is then a signed entry of v(x), the model's rows and variables. The first two
rows of a second-order cone are the sum and the difference of two such entries. So A = S·∇v·X, where
S selects and combines the rows.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Flags, Floats, Indices, Ints
from qpserve.linalg.row_products import by_rows, multiply, times, transposed_times
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, IntPointer, fill_none, fill_zero, pointer
from qpserve.solver.conic.form import Form
from qpserve.solver.core.model import ROTATED, SECOND_ORDER, Cones, Model, Point
from qpserve.solver.prepare.presolve import Presolve, Reduction

# A pivot must be at least this fraction of its row's largest entry, as is usual in sparse LU.
_THRESHOLD = 1e-2
_ROOT_HALF = sqrt(0.5)


class Substitution(NamedTuple):
    """x = `offset` + X·(the variables that are left), with X stored by rows.

    If an equality defines variable j, `defined_by[j]` is that row and `pivots[j]` is j's
    coefficient in it. Otherwise `defined_by[j]` is −1. `left` marks the variables that remain.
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
    """Counts each variable's entries in the standard form, and how many are in equalities.

    The rows without sides are counted too, because they are the rows of the cones.
    """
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
    """Fills `made`, and returns the number of variables that are left.

    A variable is eliminated only if it is in no other equality, so no row of X refers to another
    eliminated variable.
    """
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


class StandardForm:
    """`constant` is what the removed variables add to the objective."""

    def __init__(self, presolved: Presolve) -> None:
        self._model = model = presolved.original
        found = presolved.reduction
        self._made = substitute(model, found)
        X, offset, defined_by, _, left = self._made
        self._taken = (defined_by >= 0).nonzero()[0]
        self._gradients = _with_identity(found.by_rows)
        self._S, sides, cones = _choose_rows(model, found, defined_by[self._taken])
        rows = multiply(self._S, self._gradients)
        slope = times(model.P, offset)
        self.constant = float(offset @ (model.q + 0.5 * slope))
        q, b = transposed_times(X, model.q + slope), sides - times(rows, offset)
        self.form = Form(_restricted(model.P, X, left.nonzero()[0]), q, multiply(rows, X), b, cones)

    def undo(self, point: Point) -> Point:
        """The multiplier of an equality that defined a variable cancels that variable's slope."""
        (X, offset, defined_by, pivots, _), taken, weight = self._made, self._taken, point.weight
        x, z = times(X, point.x), transposed_times(self._S, point.z)
        if len(taken):
            slopes = weight * self._model.q + transposed_times(self._gradients, z)
            z[defined_by[taken]] = -slopes[taken] / pivots[taken]
        return Point(x + weight * offset if weight else x, z, weight)

    def multiplier_terms(self, z: Floats) -> Floats:
        """For each multiplier that `undo` makes from a certificate z, the sum of its |terms|."""
        taken, terms = self._taken, transposed_times(_magnitudes(self._S), np.abs(z))
        slopes = transposed_times(_magnitudes(self._gradients), terms)
        terms[self._made.defined_by[taken]] = slopes[taken] / np.abs(self._made.pivots[taken])
        return terms


def _magnitudes(matrix: Columns) -> Columns:
    return matrix._replace(values=np.abs(matrix.values))


def _with_identity(rows: Columns) -> Columns:
    """∇v, by rows."""
    count, variables = rows.indptr[-1], np.arange(rows.rows, dtype=np.uint32)
    return Columns(
        rows.rows,
        np.concatenate((rows.indptr, variables + (count + 1))),
        np.concatenate((rows.indices[:count], variables)),
        np.concatenate((rows.values[:count], np.ones(rows.rows))),
    )


def _restricted(P: Columns, X: Columns, left: Ints) -> Columns:
    """No variable of P is substituted, so XᵀPX only drops rows and columns."""
    if not len(P.values):
        return Columns(X.rows, np.zeros(X.rows + 1, np.uint32), P.indices, np.empty(0))
    chosen = by_rows(P.rows, np.arange(len(left) + 1), left, np.ones(len(left)))
    return multiply(multiply(chosen, P), X)


def _choose_rows(model: Model, found: Reduction, used: Ints) -> tuple[Columns, Floats, Cones]:
    """The matrix S, the right-hand side before substitution, and the cones of the form.

    The rows are in this order: the equalities other than those `used` to eliminate a variable, the
    upper sides, the lower sides, and the cones.
    """
    _, kinds, starts, alphas = model.cones
    kept, lower, upper = found.kept.copy(), found.lower, found.upper
    kept[used] = False
    equal = lower == upper
    equalities = (kept & equal).nonzero()[0]
    kept &= ~equal
    above, below = (kept & (upper < np.inf)).nonzero()[0], (kept & (lower > -np.inf)).nonzero()[0]
    sizes, in_cones = starts[1:] - starts[:-1], np.arange(len(model.g))
    if np.count_nonzero(is_linear := sizes == 1):
        in_cones = np.argsort(~is_linear.repeat(sizes), kind="stable")
        kinds, sizes, alphas = kinds[~is_linear], sizes[~is_linear], alphas[~is_linear]
    origin = np.concatenate((equalities, above, below, in_cones))
    signs = np.ones(len(origin))
    signs[len(equalities) + len(above) :] = -1.0
    sides = np.concatenate((upper[equalities], upper[above], -lower[below], model.g[in_cones]))
    S = by_rows(len(kept), np.arange(len(origin) + 1), origin, signs)
    starts = np.concatenate(([0], sizes.cumsum()))
    starts += len(origin) - starts[-1]
    if np.count_nonzero(is_plain := kinds == SECOND_ORDER):
        rotation = _rotation(len(origin), starts[:-1][is_plain])
        S, sides = multiply(rotation, S), times(rotation, sides)
        kinds = np.where(is_plain, ROTATED, kinds)
    return S, sides, Cones(len(equalities), kinds, starts, alphas)


def _rotation(size: int, heads: Ints) -> Columns:
    """(t, u, …) becomes ((t + u)/√2, (t − u)/√2, …).

    Modelling tools write a rotated cone the other way round, and this undoes it exactly.
    """
    counts = np.ones(size, np.int64)
    counts[heads] = counts[heads + 1] = 2
    indptr = np.concatenate(([0], counts.cumsum()))
    indices, values = np.arange(size).repeat(counts), np.ones(indptr[-1])
    block = indptr[heads, np.newaxis] + np.arange(4)
    indices[block] = heads[:, np.newaxis] + (0, 1, 0, 1)
    values[block] = (_ROOT_HALF, _ROOT_HALF, _ROOT_HALF, -_ROOT_HALF)
    return by_rows(size, indptr, indices, values)
