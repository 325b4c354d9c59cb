"""Splits each block that is block-diagonal in some order of its rows, and puts the blocks last."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qpserve.arrays import Ints
from qpserve.inputs.triangles import triangle_entries, triangle_size
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import (
    block_orders,
    block_starts,
    pattern_rows,
    places_of,
    ranges,
    scattered,
    with_blocks,
    with_rows,
)
from qpserve.solver.core.model import SEMIDEFINITE, Point


class Selection:
    """Some rows of a form. The others have no data, and zero for a slack and a multiplier."""

    constant = 0.0

    def __init__(self, form: Form, rows: Ints, sizes: Ints, more_linear: int = 0) -> None:
        self._rows, self._count = rows, len(form.b)
        self.form = with_rows(form, rows, with_blocks(form.cones, sizes, more_linear))

    def undo(self, point: Point) -> Point:
        z, s = (scattered(each, self._rows, self._count) for each in (point.z, point.s))
        return point._replace(z=z, s=s)


def blocks_last(form: Form) -> Selection | None:
    is_block, starts = form.cones.kinds == SEMIDEFINITE, form.cones.starts
    if not np.count_nonzero(is_block[:-1] > is_block[1:]):
        return None
    sizes = np.diff(starts)
    rows = is_block.repeat(sizes).argsort(kind="stable") + starts[0]
    return Selection(form, np.concatenate((np.arange(starts[0]), rows)), sizes[is_block])


def split(form: Form) -> Selection | None:
    """Splits each block into the connected components of its pattern. None if nothing changes.

    A component of order one becomes a non-negative row, or is dropped if it says only 0 ≥ 0.
    """
    orders, starts = block_orders(form.cones), block_starts(form.cones)
    owners, positions = ranges(orders)
    parts = _parts(form, orders)
    counts = np.bincount(parts)
    if len(counts) == len(orders) and not np.count_nonzero(counts == 1):
        return None
    members, firsts = parts.argsort(kind="stable"), counts.cumsum() - counts
    part, place = ranges(triangle_size(counts))
    i, j = (members[firsts[part] + each] for each in triangle_entries(place))
    rows = starts[owners[j]] + triangle_size(positions[j]) + positions[i]
    is_single = counts[part] == 1
    singles = rows[is_single]
    singles = singles[
        (form.A.indptr[singles + 1] > form.A.indptr[singles]) | (form.b[singles] != 0)
    ]
    linear = form.cones.starts[0]
    chosen = np.arange(linear), singles, np.arange(linear, starts[0]), rows[~is_single]
    return Selection(form, np.concatenate(chosen), triangle_size(counts[counts > 1]), len(singles))


def _parts(form: Form, orders: Ints) -> Ints:
    """The connected part of the pattern that each row of each block is in."""
    owners, rows, columns = places_of(form.cones, pattern_rows(form))
    if len(owners) == triangle_size(orders).sum():
        return ranges(orders)[0]
    firsts, size = (orders.cumsum() - orders)[owners], orders.sum()
    indptr = (firsts + columns).searchsorted(np.arange(size + 1))
    graph = sp.csr_array((np.ones(len(rows)), firsts + rows, indptr), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)
