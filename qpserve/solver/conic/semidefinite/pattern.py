"""Builds the equilibrated form that the method iterates on.

Of the blocks' rows, it keeps only those that hold data or lie on a diagonal. A block is
equilibrated by the congruence S = D·S̃·D with a diagonal D, which keeps S̃ semidefinite.
"""

import numpy as np

from qpserve.arrays import Floats, Indices, Ints
from qpserve.inputs.triangles import triangle_entries, triangle_size
from qpserve.solver.conic.equilibration import equilibrate
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.blocks import Blocks, blocks_of, gather
from qpserve.solver.conic.semidefinite.forms import (
    BlockPlaces,
    block_orders,
    block_starts,
    entry_rows,
    pattern_rows,
    places_of,
    ranges,
    scattered,
    with_blocks,
    with_rows,
)
from qpserve.solver.conic.semidefinite.penalty import find_penalty
from qpserve.solver.core.model import Point
from qpserve.solver.prepare.reformulation import Units

# The passes of Ruiz's equilibration. On SDPLIB, more passes change nothing.
_RUIZ_PASSES = 4


class PatternForm:
    def __init__(self, whole: Form) -> None:
        self._whole, rows = whole, pattern_rows(whole)
        self.orders, self.places = block_orders(whole.cones), places_of(whole.cones, rows)
        self._rows = np.concatenate((np.arange(block_starts(whole.cones)[0]), rows))
        sizes = np.bincount(self.places.owners, minlength=len(self.orders))
        self.form = with_rows(whole, self._rows, with_blocks(whole.cones, sizes))
        self.penalty = find_penalty(whole)
        # A congruence would make the penalty's costs differ.
        if self.penalty is None:
            self.units = equilibrate_blocks(self.form, self.places, self.orders)
        else:
            self.units = equilibrate(self.form)

    def blocks(self, linear: int) -> Blocks:
        """The blocks' layout, after `linear` non-negative rows taken as blocks of order one."""
        (owners, rows, columns), firsts = self.places, np.zeros(linear, np.int64)
        return blocks_of(
            np.concatenate((firsts + 1, self.orders)),
            np.concatenate((np.arange(linear), owners + linear)),
            np.concatenate((firsts, rows)),
            np.concatenate((firsts, columns)),
        )

    def whole_point(self, point: Floats, Z: Floats) -> Point:
        """The point of the whole, unscaled form, from the workspace's point and Z's squares."""
        (columns, rows, objective), size = self.units, len(self._whole.b)
        n, m, first = len(columns), len(rows), block_starts(self._whole.cones)[0]
        s = scattered(point[n + m + 1 : -1] * rows, self._rows, size)
        z = scattered(point[n : n + m] * objective / rows, self._rows, size)
        owners, places = ranges(triangle_size(self.orders))
        i, j = triangle_entries(places)
        full = blocks_of(self.orders, owners, i, j)
        gather(full, Z[len(Z) - full.offsets[-1] :], z[first:])
        D = np.sqrt(rows[first:][self.places.rows == self.places.columns])
        firsts = (self.orders.cumsum() - self.orders)[owners]
        z[first:] *= objective / (D[firsts + i] * D[firsts + j])
        return Point(point[:n] * columns, z, float(point[n + m]), s)


def equilibrate_blocks(form: Form, places: BlockPlaces, orders: Ints) -> Units:
    """Scales the form in place. `places` are those of its last rows."""
    A, first = form.A, len(form.b) - len(places.rows)
    firsts, rows = (orders.cumsum() - orders)[places.owners], entry_rows(A)
    i, j = firsts + places.rows, firsts + places.columns
    own = slice(A.indptr[first], None)
    at, variables, sizes = rows[own] - first, A.indices[own], np.abs(A.values[own])
    D, left, right = np.ones(orders.sum()), i[at], j[at]
    for _ in range(_RUIZ_PASSES):
        sizes /= _largest(len(form.q), sizes, variables)[variables]
        change = np.sqrt(_largest(len(D), sizes, left, right))
        sizes /= change[left] * change[right]
        D *= change
    within = np.concatenate((np.ones(first), D[i] * D[j]))
    A.values[:] /= within[rows]
    form.b[:] /= within
    units = equilibrate(form)
    return units._replace(rows=units.rows * within)


def _largest(count: int, sizes: Floats, *groups: Ints | Indices) -> Floats:
    """The largest of `sizes` in each group, or 1 for an empty group."""
    most = np.zeros(count)
    for each in groups:
        np.maximum.at(most, each, sizes)
    most[most == 0.0] = 1.0
    return most
