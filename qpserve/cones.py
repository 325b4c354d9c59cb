"""Blocks of cones built from what people have, and a semidefinite piece as a matrix again."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.errors import InputError
from qpserve.inputs.cones import Cone, ConeType, triangle_order
from qpserve.inputs.entries import Entries
from qpserve.inputs.labels import Axis, matrix_in_order, vector_in_order
from qpserve.inputs.matrices import as_entries
from qpserve.inputs.symmetry import symmetric_entries
from qpserve.inputs.text import is_list
from qpserve.inputs.triangles import ROOT_TWO, to_matrix, triangle_size
from qpserve.inputs.vectors import finite_scalar, finite_vector, wrong_size


def norm_bound(
    M: Any, bound: float = 0.0, *, offset: Any = None, slope: Any = None, name: str | None = None
) -> Cone:
    """‖Mx + offset‖ ≤ slope·x + bound."""
    variables, rows = Axis(), Axis()
    (height, n), down, across, values = as_entries("M", matrix_in_order("M", M, rows, variables))
    g = _constants("offset", offset, height, rows)
    if slope is None:
        head = np.zeros(n)
    else:
        head = finite_vector("slope", vector_in_order("slope", slope, variables))
    if len(head) != n:
        raise wrong_size("slope", len(head), f"M has {n} columns")
    used = head.nonzero()[0]
    F = Entries(
        (height + 1, n),
        np.append(np.zeros_like(used), down + 1),
        np.append(used, across),
        np.append(head[used], values),
    )
    cone = Cone("second_order", F, np.append(finite_scalar("bound", bound), g), name=name)
    return _labelled(cone, variables, rows.warnings())


def elementwise_cones(
    type: ConeType, *parts: Any, alpha: float | None = None, name: str | None = None
) -> Cone:
    """(aᵢ, bᵢ, …) in the cone for every i, where each of the parts a, b, … is a vector.

    A part is a matrix F, for Fx; a tuple (F, g), for Fx + g, in which F may be None; or a number.
    """
    variables, pieces = Axis(), Axis()
    pairs = [
        part if isinstance(part, tuple) else (None, part) if isinstance(part, Real) else (part, 0)
        for part in parts
    ]
    if any(len(pair) != 2 for pair in pairs) or all(pair[0] is None for pair in pairs):
        message = "Give each part as a matrix, a tuple (F, g) or a number, and at least one matrix."
        raise InputError(message, field="parts")
    matrices = {
        at: as_entries(f"parts[{at}]", matrix_in_order(f"parts[{at}]", F, pieces, variables))
        for at, (F, _) in enumerate(pairs)
        if F is not None
    }
    first, ((count, n), *_) = next(iter(matrices.items()))
    for at, matrix in matrices.items():
        if matrix.shape != (count, n):
            raise InputError(
                f"parts[{at}] is {matrix.shape[0]} × {matrix.shape[1]}, but parts[{first}] is "
                f"{count} × {n}. Give each a row for every cone and a column for every variable.",
                field=f"parts[{at}]",
            )
    F = Entries(
        (count * len(parts), n),
        np.concatenate([each.rows * len(parts) + at for at, each in matrices.items()]),
        np.concatenate([each.columns for each in matrices.values()]),
        np.concatenate([each.values for each in matrices.values()]),
    )
    g = [_constants(f"parts[{at}]", pair[1], count, pieces) for at, pair in enumerate(pairs)]
    cone = Cone(type, F, np.column_stack(g).ravel(), count, alpha, name)
    return _labelled(cone, variables, pieces.warnings())


def matrix_inequality(
    matrices: Iterable[Any], constant: Any = None, *, name: str | None = None
) -> Cone:
    """constant + Σ x[j]·matrices[j] is positive semidefinite. None stands for a matrix of zeros."""
    if not is_list(matrices):
        raise InputError("Give a list with a matrix, or None, for each variable.", field="matrices")
    fields = {f"matrices[{at}]": each for at, each in enumerate(matrices)} | {"constant": constant}
    axis, n = Axis(), len(fields) - 1
    warnings: list[str] = []
    given = {
        column: (
            field,
            symmetric_entries(field, matrix_in_order(field, M, axis, axis), None, warnings),
        )
        for column, (field, M) in enumerate(fields.items())
        if M is not None
    }
    if not given or not n:
        raise InputError("Give a symmetric matrix for at least one variable.", field="matrices")
    first, ((order, _), *_) = next(iter(given.values()))
    for field, matrix in given.values():
        if matrix.shape[0] != order:
            message = f"{field} has {matrix.shape[0]} rows, but {first} has {order}."
            raise InputError(f"{message} Give matrices of one size.", field=field)
    triangles = [_triangle(matrix) for _, matrix in given.values()]
    rows, values = map(np.concatenate, zip(*triangles, strict=True))
    columns = np.repeat(list(given), [len(each) for each, _ in triangles])
    g, varying = np.zeros(order * (order + 1) // 2), columns < n
    g[rows[~varying]] = values[~varying]
    F = Entries((len(g), n), rows[varying], columns[varying], values[varying])
    return _labelled(Cone("semidefinite", F, g, name=name), Axis(), warnings + axis.warnings())


def pack_symmetric(matrix: Any) -> Floats:
    """A symmetric matrix as a semidefinite piece. The dot product of two is the trace of AB."""
    axis = Axis()
    warnings: list[str] = []
    entries = symmetric_entries(
        "matrix", matrix_in_order("matrix", matrix, axis, axis), None, warnings
    )
    if warnings:
        raise InputError("matrix is not symmetric. Give (M + M.T) / 2.", field="matrix")
    piece = np.zeros(entries.shape[0] * (entries.shape[0] + 1) // 2)
    places, values = _triangle(entries)
    piece[places] = values
    return piece


def unpack_symmetric(piece: Any) -> Floats:
    """The symmetric matrix that a semidefinite piece stands for: of Fx + g, or of `z_cone`."""
    vector = finite_vector("piece", piece)
    order = triangle_order(len(vector))
    if order * (order + 1) != 2 * len(vector):
        message = f"piece has {len(vector)} entries. A matrix of order k has k(k + 1)/2."
        raise InputError(message, field="piece")
    return to_matrix(vector)


def _triangle(matrix: Entries) -> tuple[Ints, Floats]:
    """The places and values in a piece of a symmetric matrix's entries."""
    upper = matrix.rows <= matrix.columns
    rows, columns, values = matrix.rows[upper], matrix.columns[upper], matrix.values[upper]
    return triangle_size(columns) + rows, values * np.where(rows == columns, 1, ROOT_TWO)


def _constants(field: str, given: Any, count: int, rows: Axis) -> Floats:
    """One number serves for every row."""
    g = finite_vector(field, vector_in_order(field, 0.0 if given is None else given, rows))
    if len(g) not in (1, count):
        raise wrong_size(field, len(g), f"the matrix has {count} rows")
    return np.broadcast_to(g, count)


def _labelled(cone: Cone, variables: Axis, warnings: list[str]) -> Cone:
    cone._labels, cone._warnings = variables.labels, warnings + variables.warnings()
    return cone
