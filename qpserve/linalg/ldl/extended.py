"""Sparse LDLᵀ in double-double arithmetic, for a matrix too ill-conditioned for float64.

A number is a pair (high, low) that holds about 32 digits (Dekker, 1971). Each row of L comes from
a sparse triangular solve along the elimination tree (Liu, 1990). There are no supernodes and no
SIMD, so a flop costs ten to a hundred times what it does in `factorise`.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.linalg.compensated import Sum, plus
from qpserve.linalg.ldl.analysis import Analysis
from qpserve.native.fma import product_error
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, IntPointer, fill_none, fill_zero, pointer

_Pair = tuple[float, float]
# The vectors of each array that come before the entries of L.
_INDEX_VECTORS, _PAIR_VECTORS = 7, 2


class ExtendedFactor(NamedTuple):
    size: int
    structure: Ints
    numbers: Floats


class _Parts(NamedTuple):
    """Rows and columns are numbered in the order of elimination. Numbers lie in pairs."""

    order: IntPointer
    place: IntPointer  # the inverse of the order
    parent: IntPointer
    start: IntPointer  # of each column of L,
    end: IntPointer  # and of the rows that it has so far
    visited: IntPointer  # the last row whose pattern holds each column
    pattern: IntPointer
    rows: IntPointer
    inverse_pivots: FloatPointer
    vector: FloatPointer
    entries: FloatPointer


def extended_bytes(analysis: Analysis) -> int:
    return 24 * analysis.nonzeros + 8 * (_INDEX_VECTORS + 2 * _PAIR_VECTORS) * len(analysis.order)


def allocate_extended(analysis: Analysis, matrix: Columns) -> ExtendedFactor:
    size, entries = matrix.rows, analysis.nonzeros
    structure = np.empty(_INDEX_VECTORS * size + entries, np.int64)
    structure[:size] = analysis.order
    structure[size + structure[:size]] = np.arange(size)
    factor = ExtendedFactor(size, structure, np.empty(2 * (_PAIR_VECTORS * size + entries)))
    _count_columns(factor, matrix)
    return factor


@kernel
def _parts_of(factor: ExtendedFactor) -> _Parts:
    size, at, numbers = factor.size, pointer(factor.structure, 0), pointer(factor.numbers, 0)
    return _Parts(
        at,
        pointer(at, size),
        pointer(at, 2 * size),
        pointer(at, 3 * size),
        pointer(at, 4 * size),
        pointer(at, 5 * size),
        pointer(at, 6 * size),
        pointer(at, 7 * size),
        numbers,
        pointer(numbers, 2 * size),
        pointer(numbers, 4 * size),
    )


@kernel
def _find_pattern(parts: _Parts, matrix: Columns, row: int) -> int:
    """The columns of a row of L, each before its parent, are `pattern` from the result on."""
    first, original = matrix.rows, parts.order[row]
    indptr, indices = pointer(matrix.indptr, 0), pointer(matrix.indices, 0)
    parts.visited[row] = row
    for p in range(indptr[original], indptr[original + 1]):
        column, length = parts.place[indices[p]], 0
        while column < row and parts.visited[column] != row:
            if parts.parent[column] == NONE:
                parts.parent[column] = row
            parts.pattern[length], parts.visited[column] = column, row
            column, length = parts.parent[column], length + 1
        while length:
            first, length = first - 1, length - 1
            parts.pattern[first] = parts.pattern[length]
    return first


@entry
def _count_columns(factor: ExtendedFactor, matrix: Columns) -> None:
    parts, total = _parts_of(factor), 0
    fill_none(parts.parent, factor.size)
    fill_zero(parts.end, factor.size)
    for row in range(factor.size):
        for k in range(_find_pattern(parts, matrix, row), factor.size):
            parts.end[parts.pattern[k]] += 1
    for column in range(factor.size):
        parts.start[column], total = total, total + parts.end[column]


@tiny_kernel
def _normalised(high: float, low: float) -> _Pair:
    total = plus(Sum(high, 0.0, 0.0), low, 0.0)
    return total.rounded, total.lost


@tiny_kernel
def _times(a: _Pair, b: _Pair) -> _Pair:
    return a[0] * b[0], product_error(a[0], b[0]) + (a[0] * b[1] + a[1] * b[0])


@tiny_kernel
def _pair_at(pairs: FloatPointer, at: int) -> _Pair:
    return pairs[2 * at], pairs[2 * at + 1]


@tiny_kernel
def _subtract(pairs: FloatPointer, at: int, term: _Pair) -> None:
    total = plus(Sum(pairs[2 * at], pairs[2 * at + 1], 0.0), -term[0], -term[1])
    pairs[2 * at], pairs[2 * at + 1] = total.rounded, total.lost


@kernel
def _eliminate(parts: _Parts, column: int) -> _Pair:
    """One step of a solve with L. Returns the vector's entry in this column, and clears it."""
    value = _normalised(parts.vector[2 * column], parts.vector[2 * column + 1])
    parts.vector[2 * column] = parts.vector[2 * column + 1] = 0.0
    for p in range(parts.start[column], parts.end[column]):
        _subtract(parts.vector, parts.rows[p], _times(_pair_at(parts.entries, p), value))
    return value


@kernel
def _store_pivot(parts: _Parts, row: int, least: float) -> None:
    """One Newton step on 1/pivot doubles its digits."""
    pivot = _eliminate(parts, row)
    pivot = pivot if abs(pivot[0]) >= abs(least) else (least, 0.0)
    inverse = 1.0 / pivot[0]
    high, low = _times(pivot, (inverse, 0.0))
    parts.inverse_pivots[2 * row] = inverse
    parts.inverse_pivots[2 * row + 1] = inverse * ((1.0 - high) - low)


@kernel
def factorise_extended(
    factor: ExtendedFactor, matrix: Columns, shift: FloatPointer, least: FloatPointer
) -> None:
    """Of matrix + diag(`shift`). A pivot that is smaller in size than `least` is replaced by it."""
    parts = _parts_of(factor)
    indptr, indices = pointer(matrix.indptr, 0), pointer(matrix.indices, 0)
    fill_zero(parts.vector, 2 * factor.size)
    for row in range(factor.size):
        original, parts.end[row] = parts.order[row], parts.start[row]
        for p in range(indptr[original], indptr[original + 1]):
            if parts.place[indices[p]] <= row:
                parts.vector[2 * parts.place[indices[p]]] = pointer(matrix.values, 0)[p]
        _subtract(parts.vector, row, (-shift[original], 0.0))
        for k in range(_find_pattern(parts, matrix, row), factor.size):
            column = parts.pattern[k]
            value, p = _eliminate(parts, column), parts.end[column]
            multiplier = _times(value, _pair_at(parts.inverse_pivots, column))
            _subtract(parts.vector, row, _times(multiplier, value))
            parts.entries[2 * p], parts.entries[2 * p + 1] = multiplier
            parts.rows[p], parts.end[column] = row, p + 1
        _store_pivot(parts, row, least[original])


@kernel
def solve_extended(factor: ExtendedFactor, given: FloatPointer) -> None:
    """Replaces `given` by the solution, rounded to float64."""
    parts = _parts_of(factor)
    x = parts.vector
    for column in range(factor.size):
        x[2 * column], x[2 * column + 1] = given[parts.order[column]], 0.0
    for column in range(factor.size):
        value = _times(_eliminate(parts, column), _pair_at(parts.inverse_pivots, column))
        x[2 * column], x[2 * column + 1] = value
    for column in range(factor.size - 1, -1, -1):
        for p in range(parts.start[column], parts.end[column]):
            _subtract(x, column, _times(_pair_at(parts.entries, p), _pair_at(x, parts.rows[p])))
        x[2 * column], x[2 * column + 1] = _normalised(x[2 * column], x[2 * column + 1])
        given[parts.order[column]] = x[2 * column]
