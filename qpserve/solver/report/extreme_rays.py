"""Reduces a certificate of linear constraints to one whose members are all needed.

A set of linear constraints is irreducible exactly when its certificate is the only combination that
cancels (Gleeson and Ryan, 1990), that is, an extreme ray of the cone of certificates. Pivots on a
dense tableau find one. For a large certificate one LP with generic weights usually does.

The members are the constraints with a nonzero multiplier. In the tableau, each multiplier is
yᵢ ≥ 0 times its initial value. At first the y of the rows are superbasic, and those of the bounds
are linear functions of them. A step moves one superbasic y until some member's y reaches zero,
which leaves one superbasic fewer. With one left, no other combination of the members cancels.
"""

from math import inf
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qpserve.arrays import Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, FloatPointer, IntPointer, fill_zero, pointer
from qpserve.solver.core.model import Model
from qpserve.solver.core.run import Run
from qpserve.solver.ipm.diagnosis import solve_auxiliary
from qpserve.solver.prepare.auxiliary import linear_program, pushed_sides_only
from qpserve.solver.verify.certificates import equal_weights, farkas_from

# A dense tableau, or a dense test of rank, has at most so many entries: 32 MB, and 8 MB.
_LARGEST_TABLEAU, _LARGEST_DENSE_RANK_TEST = 4_000_000, 1_000_000
# Rounding can leave the pivots short of an extreme ray, so the tableau is rebuilt until it needs no
# step, at most this many times. Empirical.
_MOST_TABLEAUS = 4
# A singular value below this counts as zero. It is ten times a certificate's allowed residual.
_INDEPENDENT = 1e-9
# A difference below this share of its terms is set to zero. This is a tenth of the relative
# residual that a certificate may have.
_CANCELLED = 1e-11


def by_pivots(model: Model, x: Floats, z: Floats) -> tuple[Floats, bool]:
    """A certificate on some of z's members, and whether it is known to be an extreme ray."""
    for _ in range(_MOST_TABLEAUS):
        lines, rows = count_lines(model, z)
        if (lines + 1) * rows > _LARGEST_TABLEAU:
            break
        numbers, ray = np.zeros((lines + 1) * rows + len(z)), np.empty(len(z))
        steps = purify(model, z, lines, numbers, np.empty(2 * len(z), np.int64), ray)
        if steps == 0 and np.count_nonzero(ray) == rows:
            return z, True
        if steps == NONE or (found := farkas_from(model, x, ray, equal_weights(z))) is None:
            break
        z = found
    return z, False


def has_curvature(model: Model, z: Floats) -> bool:
    return bool(z[model.quadratic_rows].any())


def _terms(model: Model, z: Floats, members: Ints) -> sp.csr_array:
    """The members' gradients times their multipliers, by rows. They sum to zero."""
    gradients = sp.vstack([to_scipy(model.C), sp.eye_array(len(model.q))], format="csr")
    terms = sp.csr_array(sp.diags_array(z[members]) @ gradients[members])
    terms.eliminate_zeros()
    return terms[:, np.unique(terms.indices)]


def is_sole_combination(model: Model, z: Floats) -> bool:
    members = z.nonzero()[0]
    if len(members) == 1 or has_curvature(model, z):
        return len(members) == 1
    # A bound cancels its whole column, and two rows alone in a column must keep their ratio.
    rows = members[members < model.C.rows]
    columns = sp.csc_array(sp.diags_array(z[rows]) @ to_scipy(model.C).tocsr()[rows])
    columns = columns[:, z[model.C.rows :] == 0]
    columns.eliminate_zeros()
    counts = np.diff(columns.indptr)
    pairs = abs(columns[:, counts == 2]).astype(bool).astype(float)
    groups, group_of = connected_components(pairs @ pairs.T, directed=False)
    if groups == 1:
        return True
    others = columns[:, counts > 2]
    if not groups - 1 <= others.shape[1] <= _LARGEST_DENSE_RANK_TEST / groups:
        return False
    merge = sp.csr_array((np.ones(len(rows)), (group_of, np.arange(len(rows)))))
    merged, sizes = (merge @ others).toarray(), (merge @ abs(others)).toarray()
    column_sizes = sizes.max(axis=0)
    row_sizes = np.maximum((sizes / column_sizes).max(axis=1, keepdims=True), 1e-300)
    singular_values = np.linalg.svd(merged / column_sizes / row_sizes, compute_uv=False)
    return bool(singular_values[groups - 2] > _INDEPENDENT)


def by_linear_program(run: Run, x: Floats, given: Floats) -> Floats | None:
    """A certificate from the duals of an LP, which its random weights make likely to be extreme.

    The LP minimises t, where each member may be violated by a random multiple of t.
    """
    model, members = run.model, given.nonzero()[0]
    multipliers = given[members]
    sides = multipliers * np.where(multipliers > 0, model.upper[members], model.lower[members])
    shares = np.random.default_rng(0).uniform(1.0, 2.0, (len(members), 1))
    C = sp.hstack([_terms(model, given, members), sp.csr_array(-shares)])
    free = np.full(C.shape[1], np.inf)
    cost = np.zeros(C.shape[1])
    cost[-1] = 1.0
    lower = np.full(len(members) + len(free), -np.inf)
    upper = np.concatenate([sides / -sides.sum(), free])
    z = np.zeros_like(given)
    z[members] = (
        multipliers
        * solve_auxiliary(run, linear_program(cost, C, lower, upper), None).z[: len(members)]
    )
    return farkas_from(pushed_sides_only(model, given), x, z, equal_weights(given)[: model.C.rows])


class _Tableau(NamedTuple):
    """Has a column for each superbasic y, and a line for each variable in the certificate's rows.

    One more line holds the certificate's value, Σ multiplier·side, which is negative.
    """

    lines: int
    entries: FloatPointer  # by columns
    basic: IntPointer  # each line's member, as a place in v, or NONE if the line must be zero
    basic_y: FloatPointer
    superbasic: IntPointer
    superbasic_y: FloatPointer


@kernel
def _column(tableau: _Tableau, column: int) -> FloatPointer:
    return pointer(tableau.entries, column * (tableau.lines + 1))


@kernel
def _fill(model: Model, z: FloatPointer, tableau: _Tableau, column_of: IntPointer) -> int:
    """Returns the number of columns. The entries are zero to begin with."""
    C, columns, line = model.C, 0, 0
    lower, upper = pointer(model.lower, 0), pointer(model.upper, 0)
    indptr, indices, values = pointer(C.indptr, 0), pointer(C.indices, 0), pointer(C.values, 0)
    for i in range(C.rows):
        if z[i] != 0.0:
            tableau.superbasic[columns], tableau.superbasic_y[columns] = i, 1.0
            _column(tableau, columns)[tableau.lines] = z[i] * (upper[i] if z[i] > 0 else lower[i])
            column_of[i], columns = columns, columns + 1
    for j in range(len(model.q)):
        at, held = C.rows + j, False
        side = 0.0 if z[at] == 0.0 else upper[at] if z[at] > 0.0 else lower[at]
        for p in range(indptr[j], indptr[j + 1]):
            if z[indices[p]] != 0.0:
                column, term = _column(tableau, column_of[indices[p]]), -z[indices[p]] * values[p]
                column[line], held = term / z[at] if z[at] != 0.0 else term, True
                column[tableau.lines] += term * side
        if held:
            tableau.basic[line] = at if z[at] != 0.0 else NONE
            tableau.basic_y[line], line = 1.0 if z[at] != 0.0 else 0.0, line + 1
    return columns


@kernel
def _remove_column(tableau: _Tableau, column: int, last: int) -> None:
    removed, moved = _column(tableau, column), _column(tableau, last)
    for line in range(tableau.lines + 1):
        removed[line] = moved[line]
    tableau.superbasic[column] = tableau.superbasic[last]
    tableau.superbasic_y[column] = tableau.superbasic_y[last]


@kernel
def _subtract(count: int, target: FloatPointer, multiple: float, source: FloatPointer) -> None:
    for line in range(count):
        left = target[line] - multiple * source[line]
        target[line] = left if abs(left) > _CANCELLED * abs(target[line]) else 0.0


@kernel
def _hold_at_zero(tableau: _Tableau, line: int, columns: int) -> int:
    """Keeps a line at zero, by making basic the superbasic y with the largest entry in it.

    Returns the number of columns left.
    """
    chosen, largest = NONE, 0.0
    for column in range(columns):
        term = abs(_column(tableau, column)[line])
        if term > largest:
            chosen, largest = column, term
    tableau.basic[line], tableau.basic_y[line] = NONE, 0.0
    if chosen == NONE:
        return columns
    pivot = _column(tableau, chosen)
    for column in range(columns):
        other = _column(tableau, column)
        if other[line] != 0.0 and column != chosen:
            multiple = other[line] / pivot[line]
            _subtract(tableau.lines + 1, other, multiple, pivot)
            other[line] = -multiple
    tableau.basic[line] = tableau.superbasic[chosen]
    tableau.basic_y[line] = tableau.superbasic_y[chosen]
    _remove_column(tableau, chosen, columns - 1)
    return columns - 1


@kernel
def _step(tableau: _Tableau, columns: int) -> int:
    """Moves the last superbasic so that value / Σy gets no worse. Returns the columns left."""
    last, y = columns - 1, tableau.basic_y
    column, value, total, rate = _column(tableau, last), 0.0, 0.0, 1.0
    for other in range(columns):
        value += tableau.superbasic_y[other] * _column(tableau, other)[tableau.lines]
        total += tableau.superbasic_y[other]
    for line in range(tableau.lines):
        total, rate = total + y[line], rate + column[line]
    sign = 1.0 if column[tableau.lines] * total < value * rate else -1.0
    length, blocking = inf if sign > 0.0 else tableau.superbasic_y[last], NONE
    for line in range(tableau.lines):
        if sign * column[line] < 0.0 and y[line] < length * abs(column[line]):
            length, blocking = y[line] / abs(column[line]), line
    if length == inf:
        # Nothing stops it, so its column is a certificate by itself.
        _remove_column(tableau, 0, last)
        return 1
    tableau.superbasic_y[last] += sign * length
    for line in range(tableau.lines):
        y[line] = max(y[line] + sign * length * column[line], 0.0)
    return last if blocking == NONE else _hold_at_zero(tableau, blocking, columns)


@entry
def purify(model: Model, z: Floats, lines: int, numbers: Floats, places: Ints, ray: Floats) -> int:
    """Fills `ray` with the rows' multipliers. Returns the steps taken, or NONE if it failed.

    `numbers` is zeros, with room for the tableau and len(z) more. `places` has room for 2·len(z).
    """
    given, m = pointer(z, 0), model.C.rows
    basic, superbasic = pointer(places, 2 * m), pointer(places, m)
    tableau = _Tableau(
        lines, pointer(numbers, len(z)), basic, pointer(numbers, m), superbasic, pointer(numbers, 0)
    )
    columns, steps = _fill(model, given, tableau, pointer(places, 0)), 0
    for line in range(lines):
        if basic[line] == NONE:
            columns = _hold_at_zero(tableau, line, columns)
    while columns > 1:
        columns, steps = _step(tableau, columns), steps + 1
    if columns == 0:
        return NONE
    found = pointer(ray, 0)
    fill_zero(found, len(z))
    found[superbasic[0]] = given[superbasic[0]]
    for line in range(lines):
        if 0 <= basic[line] < m:
            found[basic[line]] = max(tableau.entries[line], 0.0) * given[basic[line]]
    return steps


@entry
def count_lines(model: Model, z: Floats) -> tuple[int, int]:
    """Counts the variables that appear in the certificate's rows, and those rows."""
    indptr, indices = pointer(model.C.indptr, 0), pointer(model.C.indices, 0)
    given, lines, rows = pointer(z, 0), 0, 0
    for j in range(len(model.q)):
        held = False
        for p in range(indptr[j], indptr[j + 1]):
            held |= given[indices[p]] != 0.0
        lines += held
    for i in range(model.C.rows):
        rows += given[i] != 0.0
    return lines, rows
