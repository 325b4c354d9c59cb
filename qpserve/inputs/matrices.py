"""A caller's matrices, checked: dense, by columns or as entries. Their own are never modified."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Indices
from qpserve.errors import InputError, LimitError
from qpserve.inputs.entries import (
    FEW_ENTRIES,
    LARGEST_INDEX,
    Entries,
    from_mapping,
    merged,
    not_finite,
)
from qpserve.inputs.vectors import first_not_finite, real_array

Matrix = Floats | Columns

# Up to this many entries, finding each costs less than a pass over the columns.
_HANDFUL = 100


def width(matrix: Columns) -> int:
    return len(matrix.indptr) - 1


def shape_of(matrix: Matrix) -> tuple[int, int]:
    if isinstance(matrix, Columns):
        return matrix.rows, width(matrix)
    return matrix.shape[0], matrix.shape[1]


def zeros(rows: int, columns: int) -> Columns:
    return Columns(rows, np.zeros(columns + 1, np.uint32), np.empty(0, np.uint32), np.empty(0))


def stack(top: Columns, bottom: Columns) -> Columns:
    """One matrix above the other. It takes a few microseconds, where SciPy takes a hundred."""
    if not bottom.rows or not top.rows:
        return top if top.rows else bottom
    # Each column holds a run of the entries of `top`, and then one of `bottom`. With both matrices'
    # entries end to end, a run's `shift` is its place there less its place in the result.
    above, below = top.indptr.astype(np.intp), bottom.indptr.astype(np.intp)
    shifts, lengths = np.empty((2, 2 * len(above) - 2), np.intp)
    shifts[::2], shifts[1::2] = -below[:-1], above[-1] - above[1:]
    lengths[::2], lengths[1::2] = above[1:] - above[:-1], below[1:] - below[:-1]
    order = shifts.repeat(lengths)
    order += np.arange(len(order))
    indices = np.concatenate((top.indices, bottom.indices + np.uint32(top.rows))).take(order)
    values = np.concatenate((top.values, bottom.values)).take(order)
    return Columns(top.rows + bottom.rows, top.indptr + bottom.indptr, indices, values)


def to_scipy(matrix: Columns) -> sp.csc_array:
    """A view, not a copy."""
    parts = (matrix.values, matrix.indices.view(np.int32), matrix.indptr.view(np.int32))
    return sp.csc_array(parts, shape=(matrix.rows, width(matrix)))


def diagonal_of(matrix: Columns) -> Floats:
    on, diagonal = column_of_each_entry(matrix) == matrix.indices, np.zeros(matrix.rows)
    diagonal[matrix.indices[on]] = matrix.values[on]
    return diagonal


def column_of_each_entry(matrix: Columns) -> Indices:
    if len(matrix.values) < min(len(matrix.indptr), _HANDFUL):
        entries = np.arange(len(matrix.values), dtype=np.uint32)
        return matrix.indptr[1:].searchsorted(entries, "right").astype(np.uint32)
    counts = matrix.indptr[1:] - matrix.indptr[:-1]
    return np.arange(len(counts), dtype=np.uint32).repeat(counts)


def as_matrix(field: str, value: Any) -> Matrix:
    """Dense if it was given so."""
    if isinstance(value, Columns):
        return value
    if isinstance(value, Mapping) and not sp.issparse(value):
        value = from_mapping(field, value)
    if isinstance(value, Entries):
        return _from_entries(field, value)
    if sp.issparse(value):
        return from_scipy(field, value)
    array = real_array(field, value)
    if array.ndim > 2:
        raise InputError(f"{field} has shape {array.shape}. Give a list of rows.", field=field)
    if array.ndim < 2:
        array = array.reshape(min(array.size, 1), array.size)
    if (at := first_not_finite(array)) >= 0:
        row, column = divmod(at, array.shape[1])
        raise not_finite(field, row, column, array[row, column])
    return array


def as_columns(field: str, value: Any) -> Columns:
    return to_columns(as_matrix(field, value))


def as_entries(field: str, value: Any) -> Entries:
    """At a cost in step with the data given: a few rows of a wide matrix stay cheap."""
    if isinstance(value, Mapping) and not sp.issparse(value):
        value = from_mapping(field, value)
    if isinstance(value, Entries):
        return value
    if sp.issparse(value) and value.format != "csc" and value.nnz < value.shape[-1]:
        return _from_wide_scipy(field, value)
    return to_entries(as_matrix(field, value))


def to_columns(matrix: Matrix) -> Columns:
    if isinstance(matrix, Columns):
        return matrix
    rows, columns = matrix.shape
    by_column = matrix.T.copy()
    present = by_column != 0
    if 0 not in present.tobytes():
        indptr = np.arange(columns + 1, dtype=np.uint32) * np.uint32(rows)
        every_row = np.empty((columns, rows), np.uint32)
        every_row[:] = np.arange(rows, dtype=np.uint32)
        return Columns(rows, indptr, every_row.ravel(), by_column.ravel())
    places = present.ravel().nonzero()[0]
    indptr = places.searchsorted(np.arange(columns + 1) * rows).astype(np.uint32)
    return Columns(rows, indptr, (places % rows).astype(np.uint32), by_column.take(places))


def to_entries(matrix: Matrix) -> Entries:
    """They are merged."""
    if isinstance(matrix, Columns):
        rows, columns = matrix.indices, column_of_each_entry(matrix)
        return Entries(
            shape_of(matrix), rows.astype(np.int64), columns.astype(np.int64), matrix.values
        )
    across, down = matrix.T.nonzero()
    return Entries(shape_of(matrix), down.copy(), across.copy(), matrix[down, across])


def compressed(entries: Entries) -> Columns:
    """From entries that are merged."""
    (height, count), rows, columns, values = entries
    indptr = np.zeros(count + 1, np.uint32)
    np.cumsum(np.bincount(columns, minlength=count), out=indptr[1:])
    return Columns(height, indptr, rows.astype(np.uint32), values)


def copy_columns(matrix: Any) -> Columns:
    """From SciPy's canonical CSC. The entries are not checked."""
    count = matrix.indptr[-1]
    indptr, indices = matrix.indptr.astype(np.uint32), matrix.indices[:count].astype(np.uint32)
    return Columns(int(matrix.shape[0]), indptr, indices, matrix.data[:count].astype(np.float64))


def _from_entries(field: str, entries: Entries) -> Columns:
    shape, rows, columns, values = entries
    if len(values) <= FEW_ENTRIES:
        return compressed(merged(field, entries))
    return from_scipy(field, sp.coo_array((values, (rows, columns)), shape=shape))


def from_scipy(field: str, given: Any) -> Columns:
    _check_scipy(field, given)
    matrix = given if given.format == "csc" and given.has_canonical_format else _canonical(given)
    rows, _, indices, _ = own = copy_columns(matrix)
    if len(indices) and indices[indices.argmax()] >= rows:
        raise InputError(f"{field} has a row index outside its {rows} rows.", field=field)
    if (at := first_not_finite(own.values)) >= 0:
        summed = bool(np.isfinite(given.tocoo().data).all())
        raise not_finite(field, indices[at], column_of_each_entry(own)[at], own.values[at], summed)
    return own


def _from_wide_scipy(field: str, matrix: Any) -> Entries:
    _check_scipy(field, matrix)
    if matrix.format == "csr":
        counts = matrix.indptr[1:] - matrix.indptr[:-1]
        rows, columns = np.arange(len(counts)).repeat(counts), matrix.indices[: matrix.nnz]
    else:
        matrix = matrix.tocoo()
        rows, columns = matrix.row, matrix.col
    values = matrix.data[: len(rows)].astype(np.float64)
    if (at := first_not_finite(values)) >= 0:
        raise not_finite(field, rows[at], columns[at], values[at])
    shape = (int(matrix.shape[0]) if matrix.ndim == 2 else 1, int(matrix.shape[-1]))
    return Entries(shape, rows.astype(np.int64), columns.astype(np.int64), values)


def _check_scipy(field: str, matrix: Any) -> None:
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"{field} has dtype {matrix.dtype}. Give real numbers.", field=field)
    if matrix.ndim > 2:
        raise InputError(f"{field} has shape {matrix.shape}. Give a matrix.", field=field)
    if max(matrix.shape) > LARGEST_INDEX:
        raise LimitError(f"{field} has shape {matrix.shape}, which is too large.", field=field)
    if matrix.format == "csr" and matrix.nnz:
        # SciPy does not check these, and would write outside its arrays.
        columns = matrix.indices[: matrix.nnz]
        if columns[columns.argmin()] < 0 or columns[columns.argmax()] >= matrix.shape[-1]:
            message = f"{field} has a column index outside its {matrix.shape[-1]} columns."
            raise InputError(message, field=field)


def _canonical(matrix: Any) -> Any:
    # Floats first, or duplicates of a narrow integer type would wrap round as they add.
    with np.errstate(over="ignore", invalid="ignore"):
        own = matrix.astype(np.float64, copy=matrix.format == "csc")
        own = sp.csc_array(own.reshape(1, -1) if own.ndim == 1 else own)
        own.sum_duplicates()
    return own
