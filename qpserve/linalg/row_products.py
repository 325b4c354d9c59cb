"""Products of sparse matrices that are stored by rows, as the `Columns` of their transposes."""

import numpy as np

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import entry
from qpserve.native.pointers import NONE, fill_none, fill_zero, pointer

# What is left of a sum after cancellation is rounding if it is this small beside a term.
_CANCELLED_SHARE = 4e-16


def by_rows(columns: int, indptr: Ints | Indices, indices: Ints, values: Floats) -> Columns:
    return Columns(columns, indptr.astype(np.uint32), indices.astype(np.uint32), values)


def multiply(left: Columns, right: Columns) -> Columns:
    """Gustavson's product. Entries that cancel are dropped, and columns come in any order."""
    most = _most_entries(left.indices[: left.indptr[-1]], right.indptr)
    indptr, indices, values = np.empty_like(left.indptr), np.empty(most, np.uint32), np.empty(most)
    _multiply(*left[1:], *right[1:], indptr, indices, values, np.empty(right.rows, np.int64))
    return Columns(right.rows, indptr, indices[: indptr[-1]], values[: indptr[-1]])


def times(matrix: Columns, vector: Floats) -> Floats:
    product = np.empty(len(matrix.indptr) - 1)
    _times(*matrix[1:], vector, product)
    return product


def transposed_times(matrix: Columns, vector: Floats) -> Floats:
    product = np.empty(matrix.rows)
    _transposed_times(*matrix[1:], vector, product)
    return product


@entry
def _most_entries(rows: Indices, indptr: Indices) -> int:
    starts, total = pointer(indptr, 0), 0
    for p in range(len(rows)):
        total += starts[rows[p] + 1] - starts[rows[p]]
    return total


@entry
def _multiply(
    left_indptr: Indices,
    left_indices: Indices,
    left_values: Floats,
    right_indptr: Indices,
    right_indices: Indices,
    right_values: Floats,
    indptr: Indices,
    indices: Indices,
    values: Floats,
    work: Ints,
) -> None:
    place, end = pointer(work, 0), 0
    fill_none(place, len(work))
    indptr[0] = 0
    for i in range(len(indptr) - 1):
        first = last = end
        for p in range(left_indptr[i], left_indptr[i + 1]):
            for k in range(right_indptr[left_indices[p]], right_indptr[left_indices[p] + 1]):
                j, term = right_indices[k], left_values[p] * right_values[k]
                if place[j] == NONE:
                    place[j], indices[last], values[last] = last, j, 0.0
                    last += 1
                total = values[place[j]] + term
                values[place[j]] = total if abs(total) > _CANCELLED_SHARE * abs(term) else 0.0
        for at in range(first, last):
            place[indices[at]] = NONE
            indices[end], values[end] = indices[at], values[at]
            end += values[at] != 0.0
        indptr[i + 1] = end


@entry
def _times(indptr: Indices, indices: Indices, values: Floats, v: Floats, product: Floats) -> None:
    entries, columns = pointer(values, 0), pointer(indices, 0)
    for i in range(len(product)):
        product[i] = sparse_dot(entries, columns, indptr[i], indptr[i + 1], pointer(v, 0))


@entry
def _transposed_times(
    indptr: Indices, indices: Indices, values: Floats, v: Floats, product: Floats
) -> None:
    fill_zero(pointer(product, 0), len(product))
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            product[indices[p]] += values[p] * v[i]
