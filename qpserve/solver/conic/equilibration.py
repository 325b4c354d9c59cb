"""Brings the standard form to units in which its entries, x and z are near 1.

    x = columns·x̃        s = rows·s̃        z = objective·z̃ / rows

The rows of one cone share a unit, so that s̃ lies in the cone whenever s does.
"""

from math import exp, inf, log, sqrt

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.equilibration import WIDEST_SPREAD, extremes, geometric_mean
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.form import Form
from qpserve.solver.prepare.equilibration import (
    HUGE_SIDE,
    LEAST_SIDE,
    read_diagonal,
    size_of_objective,
)
from qpserve.solver.prepare.reformulation import Units

# Geometric passes undo the caller's choice of units, and one more then bounds the entries by 1.
# Tuned on CBLIB and on planted problems in random units.
_GEOMETRIC_PASSES = 4


def equilibrate(form: Form) -> Units:
    """Scales the form in place."""
    n, m = len(form.q), len(form.b)
    columns, rows = np.ones(n), np.ones(m)
    return Units(columns, rows, _equilibrate(form, columns, rows, np.empty(3 * n)))


@kernel
def _scale_rows(form: Form, columns: Floats, rows: Floats, spread: float) -> None:
    A, starts = form.A, pointer(form.cones.starts, 0)
    indptr, first, k = pointer(A.indptr, 0), 0, 0
    while first < len(rows):
        k += first >= starts[0]
        last = starts[k] if k else first + 1
        least, most = extremes(A, indptr[first], indptr[last], pointer(columns, 0))
        for i in range(first, last):
            rows[i] = geometric_mean(least, most, spread) if most > 0.0 else 1.0
        first = last


@kernel
def _column_extremes(A: Columns, rows: Floats, least: FloatPointer, most: FloatPointer) -> None:
    for j in range(A.rows):
        least[j], most[j] = inf, 0.0
    for i in range(len(rows)):
        inverse = 1.0 / rows[i]
        for p in range(A.indptr[i], A.indptr[i + 1]):
            j, size = A.indices[p], abs(A.values[p]) * inverse
            least[j], most[j] = min(least[j], size), max(most[j], size)


@kernel
def _size_of_x(form: Form, rows: Floats) -> float:
    """Guesses the size of x from the scaled b.

    The guess is the larger of two means: the root mean square over the rows that push x away from
    zero, and the geometric mean of the slacks that x = 0 leaves in the other linear inequalities.
    """
    zero, linear = form.cones.zero, form.cones.starts[0]
    squares, forcing = 0.0, 0
    for i in range(len(rows)):
        side = form.b[i] / rows[i]
        if abs(form.b[i]) > LEAST_SIDE and (side < 0.0 or not zero <= i < linear):
            squares, forcing = squares + side * side, forcing + 1
    forced = sqrt(squares / max(forcing, 1))
    total, count = 0.0, 0
    for i in range(zero, linear):
        if LEAST_SIDE < form.b[i] < HUGE_SIDE * max(1.0, forced) * rows[i]:
            total, count = total + log(form.b[i] / rows[i]), count + 1
    size = max(forced, exp(total / count) if count else 0.0)
    return size if size > 0.0 else 1.0


@kernel
def _apply(form: Form, columns: Floats, rows: Floats, objective: float) -> None:
    P, A = form.P, form.A
    for j in range(len(columns)):
        weight = columns[j] / objective
        form.q[j] *= weight
        for p in range(P.indptr[j], P.indptr[j + 1]):
            P.values[p] *= weight * columns[P.indices[p]]
    for i in range(len(rows)):
        inverse = 1.0 / rows[i]
        form.b[i] *= inverse
        for p in range(A.indptr[i], A.indptr[i + 1]):
            A.values[p] *= inverse * columns[A.indices[p]]


@entry
def _equilibrate(form: Form, columns: Floats, rows: Floats, work: Floats) -> float:
    n = len(columns)
    least, most, diagonal = pointer(work, 0), pointer(work, n), pointer(work, 2 * n)
    read_diagonal(form.P, n, pointer(form.P.indptr, 1), diagonal)
    for done in range(_GEOMETRIC_PASSES + 1):
        spread = WIDEST_SPREAD if done < _GEOMETRIC_PASSES else 1.0
        _scale_rows(form, columns, rows, spread)
        _column_extremes(form.A, rows, least, most)
        for j in range(n):
            if most[j] > 0.0:
                columns[j] = 1.0 / geometric_mean(least[j], most[j], spread)
    size = _size_of_x(form, rows)
    for j in range(n):
        columns[j] *= size
    for i in range(len(rows)):
        rows[i] *= size
    objective = size_of_objective(form.q, diagonal, pointer(columns, 0))
    _apply(form, columns, rows, objective)
    return objective
