"""Compensated products with the model's matrices, with the largest term of every sum.

An error means something only beside the terms that it came from, whatever the units. The `sum_`
kernels fill an array of `Sum`, which holds a rounded sum, what rounding lost, and the largest term.
The functions before them are for callers that do not need what rounding lost.
"""

from math import fsum, inf

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.compensated import Sum, plus, plus_product, plus_triple_product, read, write
from qpserve.native.jit import entry
from qpserve.solver.core.model import Model


def evaluate_constraints(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The values and largest terms of `sum_constraints`."""
    sums = np.empty((len(model.lower), 3))
    sum_constraints(model, x, sums)
    values, _, terms = sums.T.copy()
    return values, terms


def combine_rows(model: Model, x: Floats, z: Floats) -> tuple[Floats, Floats, float]:
    """The values and largest terms of `sum_gradients`, and what it returns."""
    sums = np.empty((len(x), 3))
    quadratic_part = sum_gradients(model, x, z, sums)
    values, _, terms = sums.T.copy()
    return values, terms, quadratic_part


def objective_at(model: Model, x: Floats) -> float:
    """The objective, summed without rounding. It is infinite if a term overflows."""
    sums = np.empty((len(x), 3))
    sum_columns(model.P, x, sums)
    with np.errstate(all="ignore"):
        terms = x * (0.5 * (sums[:, 0] + sums[:, 1]) + model.q)
        return fsum([model.r, *terms.tolist()]) if np.isfinite(np.abs(terms).sum()) else inf


@entry
def sum_columns(matrix: Columns, weights: Floats, sums: Floats) -> None:
    for j in range(len(matrix.indptr) - 1):
        total = Sum(0.0, 0.0, 0.0)
        for p in range(matrix.indptr[j], matrix.indptr[j + 1]):
            total = plus_product(total, matrix.values[p], weights[matrix.indices[p]])
        write(sums, j, total)


@entry
def sum_constraints(model: Model, x: Floats, sums: Floats) -> None:
    """v(x), of m + n entries."""
    C, (starts, rows, columns, values) = model.C, model.curvature
    for i in range(C.rows):
        write(sums, i, Sum(0.0, 0.0, 0.0))
    for j in range(len(x)):
        write(sums, C.rows + j, Sum(x[j], 0.0, abs(x[j])))
        for p in range(C.indptr[j], C.indptr[j + 1]):
            write(sums, C.indices[p], plus_product(read(sums, C.indices[p]), C.values[p], x[j]))
    first = C.rows + 1 - len(starts)
    for k in range(C.rows - first):
        total = Sum(0.0, 0.0, read(sums, first + k).largest_term)
        for p in range(starts[k], starts[k + 1]):
            total = plus_triple_product(total, 0.5 * values[p], x[rows[p]], x[columns[p]])
        linear = Sum(sums[first + k, 0], sums[first + k, 1], total.largest_term)
        write(sums, first + k, plus(linear, total.rounded, total.lost))


@entry
def sum_gradients(model: Model, x: Floats, z: Floats, sums: Floats) -> float:
    """The rows' gradients at x weighted by z, bounds left out. Returns Σ zᵢ·½ xᵀPᵢx."""
    starts, rows, columns, values = model.curvature
    sum_columns(model.C, z, sums)
    first, quadratic_part = model.C.rows + 1 - len(starts), 0.0
    for k in range(model.C.rows - first):
        for p in range(starts[k], starts[k + 1]):
            j, weight = columns[p], z[first + k]
            write(sums, j, plus_triple_product(read(sums, j), weight, values[p], x[rows[p]]))
            quadratic_part += 0.5 * (weight * values[p] * x[rows[p]]) * x[j]
    return quadratic_part
