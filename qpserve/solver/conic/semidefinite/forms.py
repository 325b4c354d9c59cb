"""Helpers for standard forms whose semidefinite cones come after all the other cones."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.triangles import triangle_entries, triangle_orders, triangle_size
from qpserve.linalg.row_products import by_rows, multiply
from qpserve.solver.conic.form import Form
from qpserve.solver.core.model import SEMIDEFINITE, Cones
from qpserve.solver.prepare.reformulation import Reformulation


class ReducedForm(Reformulation, Protocol):
    """A smaller form, which can map its iterates back to the form that it came from.

    The original objective is the smaller form's plus `constant`.
    """

    form: Form
    constant: float


class BlockPlaces(NamedTuple):
    """Where some rows of a form stand: in which block, and at which row ≤ column of it."""

    owners: Ints
    rows: Ints
    columns: Ints


def block_starts(cones: Cones) -> Ints:
    """The first row of each semidefinite cone, and then the number of rows."""
    return cones.starts[np.count_nonzero(cones.kinds != SEMIDEFINITE) :]


def block_orders(cones: Cones) -> Ints:
    return triangle_orders(np.diff(block_starts(cones)))


def places_of(cones: Cones, rows: Ints) -> BlockPlaces:
    starts = block_starts(cones)
    owners = starts.searchsorted(rows, side="right") - 1
    return BlockPlaces(owners, *triangle_entries(rows - starts[owners]))


def ranges(counts: Ints) -> tuple[Ints, Ints]:
    """The pairs (k, 0), …, (k, counts[k] − 1), for each k in turn."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def pattern_rows(form: Form) -> Ints:
    """The blocks' rows that hold data or are on a diagonal."""
    starts, (owners, positions) = block_starts(form.cones), ranges(block_orders(form.cones))
    used = (form.A.indptr[1:] > form.A.indptr[:-1]) | (form.b != 0.0)
    used[starts[owners] + triangle_size(positions) + positions] = True
    used[: starts[0]] = False
    return np.flatnonzero(used)


def with_blocks(cones: Cones, sizes: Ints, more_linear: int = 0) -> Cones:
    """`cones` with `more_linear` extra non-negative rows, and its blocks replaced by `sizes`."""
    others = cones.kinds != SEMIDEFINITE
    own = np.concatenate((np.diff(cones.starts)[others], sizes))
    return Cones(
        cones.zero,
        np.concatenate((cones.kinds[others], np.full(len(sizes), SEMIDEFINITE))),
        np.concatenate(([0], own.cumsum())) + cones.starts[0] + more_linear,
        np.concatenate((cones.alphas[others], np.zeros(len(sizes)))),
    )


def with_rows(form: Form, rows: Ints, cones: Cones) -> Form:
    """A copy with only these rows, in this order."""
    chosen = by_rows(len(form.b), np.arange(len(rows) + 1), rows, np.ones(len(rows)))
    P = form.P._replace(values=form.P.values.copy())
    return Form(P, form.q.copy(), multiply(chosen, form.A), form.b[rows], cones)


def scattered(values: Floats, places: Ints, size: int) -> Floats:
    whole = np.zeros(size)
    whole[places] = values
    return whole


def entry_rows(matrix: Columns) -> Ints:
    """The row of each entry of a matrix that is stored by rows."""
    return np.arange(len(matrix.indptr) - 1).repeat(np.diff(matrix.indptr))


def to_csr(matrix: Columns) -> sp.csr_array:
    arrays = matrix.values.copy(), matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return sp.csr_array(arrays, shape=(len(matrix.indptr) - 1, matrix.rows))


def from_csr(matrix: sp.sparray) -> Columns:
    rows = sp.csr_array(matrix)
    return by_rows(rows.shape[1], rows.indptr, rows.indices, rows.data.astype(np.float64))
