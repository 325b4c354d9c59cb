"""Adds the quadratic constraints to a system.

K gets a place for every entry of the Hessian of the Lagrangian and of the Jacobian, so that one
analysis serves every linearisation. The constraints have the last indices.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, IndexPointer, IntPointer, fill_none, pointer
from qpserve.solver.core.model import Curvature, Model
from qpserve.solver.kkt.matrix import System

# The rows of `QuadraticArrays.columns`.
_FIELDS = 5


class QuadraticArrays(NamedTuple):
    """The arrays behind `Quadratics`. `linearised_values` are K's at a point; without
    quadratic constraints they are K's own."""

    constraints: int
    column_count: int
    columns: Indices
    entries: Indices
    values: Floats
    linearised_values: Floats


class Quadratics(NamedTuple):
    """The non-empty columns of every Pᵢ, by constraint, and their entries."""

    constraints: int
    columns: int
    owner: IndexPointer  # the index of K of its constraint
    variable: IndexPointer
    slot: IndexPointer  # in K, of this entry of the gradient
    mirror_slot: IndexPointer
    start: IndexPointer  # of the column's entries, which end where the next column's start
    row: IndexPointer
    hessian_slot: IndexPointer
    value: FloatPointer


_NO_COLUMNS, _NO_ENTRIES = np.zeros((_FIELDS, 1), np.uint32), np.empty((2, 0), np.uint32)
_NO_VALUES = np.empty(0)


def no_quadratics(system: System) -> QuadraticArrays:
    return QuadraticArrays(0, 0, _NO_COLUMNS, _NO_ENTRIES, _NO_VALUES, system.K.values)


def with_quadratics(
    system: System, model: Model, fixed: Floats
) -> tuple[System, QuadraticArrays, Floats]:
    """`fixed` holds the values of removed variables. The system is not yet scaled.

    In the new K each gradient entry holds, for scaling, the size that it has on the constraint's
    boundary. The linear terms that these stand in for are returned.
    """
    curvature, size = model.curvature, system.K.rows
    count, constraints = len(curvature.values), len(curvature.starts) - 1
    room = min(count, constraints * len(system.q))
    columns, entries = np.empty((_FIELDS, room + 1), np.uint32), np.empty((2, count), np.uint32)
    arrays, linear = (
        QuadraticArrays(0, 0, columns, entries, np.empty(count), _NO_VALUES),
        np.empty(room),
    )
    most = len(system.K.values) + count + 2 * room
    K = Columns(size, np.empty(size + 1, np.uint32), np.empty(most, np.uint32), np.empty(most))
    work = np.empty(2 * size + room, np.int64)
    constraints, used, kept = _merge(system, curvature, fixed, arrays, linear, K, work)
    K = Columns(size, K.indptr, K.indices[:kept], K.values[:kept])
    linearised_values = np.empty(kept) if constraints else K.values
    arrays = QuadraticArrays(constraints, used, columns, entries, arrays.values, linearised_values)
    return System(K, *system[1:]), arrays, linear


@kernel
def quadratics_of(arrays: QuadraticArrays, constraints: int, columns: int) -> Quadratics:
    at, room = pointer(arrays.columns, 0), arrays.columns.shape[1]
    return Quadratics(
        constraints,
        columns,
        at,
        pointer(at, room),
        pointer(at, 2 * room),
        pointer(at, 3 * room),
        pointer(at, 4 * room),
        pointer(arrays.entries, 0),
        pointer(arrays.entries, len(arrays.values)),
        pointer(arrays.values, 0),
    )


@kernel
def _list_columns(
    system: System, curvature: Curvature, fixed: Floats, quadratics: Quadratics, linear: Floats
) -> tuple[int, int]:
    """Lists the non-empty columns of each Pᵢ. Returns the numbers of constraints and of columns.

    An entry with one removed variable becomes a linear term, and one with two moves the side.
    """
    starts, rows, columns, values = curvature
    variable = pointer(system.index_of, len(system.index_of) - len(fixed))
    constraints = count = quadratics.start[0] = 0
    for k in range(len(starts) - 1):
        owner, last = variable[k + 1 - len(starts)], NONE
        constraints += owner >= 0
        for p in range(starts[k], starts[k + 1] if owner >= 0 else starts[k]):
            i, j = variable[rows[p]], variable[columns[p]]
            if j < 0:
                if i < 0:
                    system.upper[owner] -= 0.5 * values[p] * fixed[rows[p]] * fixed[columns[p]]
                continue
            if j != last:
                quadratics.owner[count], quadratics.variable[count], linear[count] = owner, j, 0.0
                quadratics.start[count + 1], count, last = quadratics.start[count], count + 1, j
            if i < 0:
                linear[count - 1] += values[p] * fixed[rows[p]]
            else:
                at = quadratics.start[count]
                quadratics.row[at], quadratics.value[at], quadratics.start[count] = (
                    i,
                    values[p],
                    at + 1,
                )
    return constraints, count


@tiny_kernel
def _slot_for(K: Columns, column: int, row: int, place: IntPointer) -> int:
    """Finds or appends an entry of the last column, which ends at `indptr[column + 1]`."""
    if place[row] < K.indptr[column]:
        at = place[row] = K.indptr[column + 1]
        K.indices[at], K.values[at], K.indptr[column + 1] = row, 0.0, at + 1
    return int(place[row])


@kernel
def _copy_entries(
    old: Columns, first: int, last: int, K: Columns, column: int, place: IntPointer
) -> None:
    for p in range(first, last):
        K.values[_slot_for(K, column, old.indices[p], place)] = old.values[p]


@kernel
def _extend_pattern(system: System, quadratics: Quadratics, K: Columns, work: IntPointer) -> None:
    """Writes K with the new places, and moves `system.split` to match."""
    old, n = system.K, len(system.q)
    place, first_of, next_of = work, pointer(work, K.rows), pointer(work, 2 * K.rows)
    fill_none(work, 2 * K.rows)
    for column in range(quadratics.columns - 1, -1, -1):
        next_of[column], first_of[quadratics.variable[column]] = (
            first_of[quadratics.variable[column]],
            column,
        )
    K.indptr[0] = in_rows = 0
    for k in range(K.rows):
        K.indptr[k + 1], split = K.indptr[k], system.split[k] if k < n else old.indptr[k]
        _copy_entries(old, old.indptr[k], split, K, k, place)
        column = first_of[k]
        while column != NONE:
            for p in range(quadratics.start[column], quadratics.start[column + 1]):
                quadratics.hessian_slot[p] = _slot_for(K, k, quadratics.row[p], place)
            column = next_of[column]
        if k < n:
            system.split[k] = K.indptr[k + 1]
        _copy_entries(old, split, old.indptr[k + 1], K, k, place)
        column = first_of[k]
        while column != NONE:
            quadratics.mirror_slot[column] = _slot_for(K, k, quadratics.owner[column], place)
            column = next_of[column]
        while in_rows < quadratics.columns and quadratics.owner[in_rows] == k:
            quadratics.slot[in_rows] = _slot_for(K, k, quadratics.variable[in_rows], place)
            in_rows += 1


@kernel
def _size_gradients(quadratics: Quadratics, upper: Floats, values: Floats, linear: Floats) -> None:
    for column in range(quadratics.columns):
        diagonal = 0.0
        for p in range(quadratics.start[column], quadratics.start[column + 1]):
            diagonal += (
                abs(quadratics.value[p])
                if quadratics.row[p] == quadratics.variable[column]
                else 0.0
            )
        linear[column] += values[quadratics.slot[column]]
        size = max(
            abs(linear[column]), sqrt(2.0 * diagonal) * sqrt(abs(upper[quadratics.owner[column]]))
        )
        size = size if size > 0.0 else sqrt(diagonal)
        values[quadratics.slot[column]] = values[quadratics.mirror_slot[column]] = size


@entry
def _merge(
    system: System,
    curvature: Curvature,
    fixed: Floats,
    arrays: QuadraticArrays,
    linear: Floats,
    K: Columns,
    work: Ints,
) -> tuple[int, int, int]:
    constraints, count = _list_columns(
        system, curvature, fixed, quadratics_of(arrays, 0, 0), linear
    )
    quadratics = quadratics_of(arrays, constraints, count)
    _extend_pattern(system, quadratics, K, pointer(work, 0))
    _size_gradients(quadratics, system.upper, K.values, linear)
    return constraints, count, K.indptr[K.rows]


@entry
def scale_quadratics(
    arrays: QuadraticArrays, values: Floats, linear: Floats, units: Floats
) -> None:
    """Scales each Pᵢ as K was scaled, and puts the linear terms back in K's `values`."""
    quadratics = quadratics_of(arrays, arrays.constraints, arrays.column_count)
    for column in range(quadratics.columns):
        factor = units[quadratics.variable[column]] / units[quadratics.owner[column]]
        values[quadratics.slot[column]] = values[quadratics.mirror_slot[column]] = (
            factor * linear[column]
        )
        for p in range(quadratics.start[column], quadratics.start[column + 1]):
            quadratics.value[p] *= factor * units[quadratics.row[p]]


@tiny_kernel
def column_times(quadratics: Quadratics, column: int, vector: FloatPointer) -> float:
    first, last = quadratics.start[column], quadratics.start[column + 1]
    return sparse_dot(quadratics.value, quadratics.row, first, last, vector)


@kernel
def linearise(
    quadratics: Quadratics, constant: FloatPointer, x: FloatPointer, z: FloatPointer, into: Floats
) -> None:
    """Fills `into` with K's entries at (x, z): Pᵢx is added to each row cᵢ, and zᵢPᵢ to P."""
    if quadratics.constraints == 0:
        return
    values = pointer(into, 0)
    for p in range(len(into)):
        values[p] = constant[p]
    for column in range(quadratics.columns):
        slope, weight = column_times(quadratics, column, x), max(z[quadratics.owner[column]], 0.0)
        values[quadratics.slot[column]] += slope
        values[quadratics.mirror_slot[column]] += slope
        for p in range(quadratics.start[column], quadratics.start[column + 1]):
            values[quadratics.hessian_slot[p]] += weight * quadratics.value[p]
