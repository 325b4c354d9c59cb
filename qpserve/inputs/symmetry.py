"""The full symmetric matrix that a caller's P stands for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.errors import InputError
from qpserve.inputs.entries import FEW_ENTRIES, Entries, merged
from qpserve.inputs.matrices import (
    Matrix,
    as_columns,
    as_entries,
    as_matrix,
    column_of_each_entry,
    compressed,
    from_scipy,
    shape_of,
    to_columns,
    to_entries,
    to_scipy,
)
from qpserve.inputs.vectors import shown

# P and Pᵀ that differ by less than this, once scaled to a unit diagonal, differ by rounding.
_SYMMETRY_TOLERANCE = 1e-12
# A dense matrix is compared with its transpose in strips this wide, which stay in the cache.
_STRIP = 64


def symmetric(field: str, value: Any, triangle: str | None, warnings: list[str]) -> Matrix:
    matrix = as_matrix(field, value)
    _check_square(field, shape_of(matrix))
    if isinstance(matrix, Columns):
        return _sparse_symmetric(field, matrix, triangle, warnings)
    if triangle is None and (full := dense_symmetric(matrix)) is not None:
        return full
    sparse = _sparse_symmetric(field, to_columns(matrix), triangle, warnings)
    matrix[:] = 0.0
    matrix[sparse.indices, column_of_each_entry(sparse)] = sparse.values
    return matrix


def dense_symmetric(matrix: Floats) -> Floats | None:
    """The matrix, averaged in place if need be. None if it is unsymmetric beyond rounding."""
    if len(matrix) <= _STRIP:
        if matrix.tobytes() == matrix.tobytes("F"):
            return matrix
    elif all(
        np.array_equal(matrix[at:, at : at + _STRIP], matrix[at : at + _STRIP, at:].T)
        for at in range(0, len(matrix), _STRIP)
    ):
        return matrix
    half, scales = 0.5 * matrix, np.sqrt(abs(matrix.diagonal()))
    if (abs(half - half.T) > 0.5 * _SYMMETRY_TOLERANCE * scales[:, None] * scales).any():
        return None
    np.add(half, half.T, out=matrix)
    return matrix


def symmetric_entries(field: str, value: Any, triangle: str | None, warnings: list[str]) -> Entries:
    """Merged, and at a cost in step with the data given, whatever the order of the matrix."""
    is_sparse = sp.issparse(value)
    if is_sparse and value.format == "csc" and len(value.data) < value.shape[-1]:
        entries = to_entries(from_scipy(field, value))
    elif value.nnz < value.shape[-1] if is_sparse else isinstance(value, Mapping | Entries):
        entries = merged(field, as_entries(field, value))
    else:
        return to_entries(symmetric(field, value, triangle, warnings))
    _check_square(field, entries.shape)
    shape, rows, columns, values = entries
    if triangle is not None:
        return merged(field, _mirrored(field, entries, triangle))
    if rows.tobytes() == columns.tobytes():
        return entries
    by_row = rows.argsort(kind="stable")
    if columns[by_row].tobytes() == rows.tobytes() and values[by_row].tobytes() == values.tobytes():
        return entries
    variables, block = compact(entries)
    _, rows, columns, values = to_entries(_sparse_symmetric(field, block, None, warnings))
    return Entries(shape, variables[rows], variables[columns], values)


def compact(entries: Entries) -> tuple[Ints, Columns]:
    """The variables that a square matrix's merged entries touch, and the matrix on those alone."""
    (n, _), rows, columns, values = entries
    if len(values) >= n:
        used = np.zeros(n, np.bool_)
        used[rows] = used[columns] = True
        variables, places = used.nonzero()[0], used.cumsum() - 1
        rows, columns = places[rows], places[columns]
    else:
        variables = np.union1d(rows, columns)
        rows, columns = variables.searchsorted(rows), variables.searchsorted(columns)
    return variables, compressed(Entries((len(variables), len(variables)), rows, columns, values))


def _check_square(field: str, shape: tuple[int, int]) -> None:
    if shape[0] != shape[1]:
        raise InputError(f"{field} is {shape[0]} × {shape[1]}. Give a square matrix.", field=field)


def _sparse_symmetric(
    field: str, matrix: Columns, triangle: str | None, warnings: list[str]
) -> Columns:
    if triangle is not None:
        return as_columns(field, _mirrored(field, to_entries(matrix), triangle))
    return matrix if is_symmetric(matrix) else _averaged(field, to_scipy(matrix), warnings)


def is_symmetric(matrix: Columns) -> bool:
    n, _, rows, entries = matrix
    if len(entries) == n * n:
        return bool((entries.reshape(n, n) == entries.reshape(n, n).T).all())
    if len(entries) <= n and _is_diagonal(matrix):
        return True
    if len(entries) <= FEW_ENTRIES and n <= 2**16:
        by_row = rows.astype(np.uint16).argsort(kind="stable")  # a radix sort, at this width
        indices, values = column_of_each_entry(matrix).take(by_row), entries.take(by_row)
    else:
        transpose = to_scipy(matrix).tocsr()
        indices, values = transpose.indices, transpose.data
    # Equal index lists imply equal column counts, as each lists the other's columns.
    return bool(indices.tobytes() == rows.tobytes() and 0 not in (values == entries).tobytes())


def _is_diagonal(matrix: Columns) -> bool:
    """Whether the k-th entry, in row i, is the only one of column i."""
    ends, places = matrix.indptr, matrix.indices
    each = np.arange(len(places) + 1, dtype=np.uint32)
    return bool(
        ends.take(places).tobytes() == each[:-1].tobytes()
        and ends[1:].take(places).tobytes() == each[1:].tobytes()
    )


def _mirrored(field: str, entries: Entries, triangle: str) -> Entries:
    flag = f"{field}_triangle"
    if not isinstance(triangle, str) or triangle not in ("upper", "lower"):
        raise InputError(f"{flag} is {shown(triangle)}. Use 'upper' or 'lower'.", field=flag)
    shape, rows, columns, values = entries
    given, other = (rows < columns, rows > columns)[:: 1 if triangle == "upper" else -1]
    stray = other & (values != 0)
    if stray.any():
        row, column = rows[stray.argmax()], columns[stray.argmax()]
        raise InputError(
            f"{flag} is {triangle!r}, but {field}[{row}][{column}] is not zero. "
            f"Give one triangle, or leave out {flag}.",
            field=field,
        )
    kept = ~other
    return Entries(
        shape,
        np.concatenate((rows[kept], columns[given])),
        np.concatenate((columns[kept], rows[given])),
        np.concatenate((values[kept], values[given])),
    )


def _averaged(field: str, matrix: sp.csc_array, warnings: list[str]) -> Columns:
    gaps = abs(matrix - matrix.T).tocoo()
    scales = np.sqrt(abs(matrix.diagonal()))
    # Beside its own diagonal, or one huge entry elsewhere would hide a real asymmetry.
    if (gaps.data > _SYMMETRY_TOLERANCE * scales[gaps.row] * scales[gaps.col]).any():
        difference = gaps.data.max()
        above, below = sp.triu(matrix, 1).count_nonzero(), sp.tril(matrix, -1).count_nonzero()
        if not above or not below:
            side = "upper" if above else "lower"
            flag = f", or set P_triangle to {side!r} to have it mirrored" if field == "P" else ""
            raise InputError(
                f"{field} is {side} triangular, which can be read in two ways. Give the full "
                f"symmetric matrix{flag}.",
                field=field,
            )
        warnings.append(
            f"{field} is not symmetric (it differs from its transpose by up to {difference:.3g}), "
            "so the average of the two was used."
        )
    return as_columns(field, 0.5 * matrix + 0.5 * matrix.T)
