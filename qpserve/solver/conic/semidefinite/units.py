"""Equilibration within the blocks: S = D·S̃·D for a diagonal D, which keeps S̃ semidefinite."""

import numpy as np

from qpserve.arrays import Floats, Indices, Ints
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.reformulate.equilibration import Units, equilibrate
from qpserve.solver.conic.semidefinite.forms import (
    Places,
    entry_rows,
)

# Of Ruiz's method. On SDPLIB more change nothing.
_PASSES = 4


def equilibrate_blocks(form: Form, places: Places, orders: Ints) -> Units:
    """Scales the form in place. `places` are those of its last rows."""
    A, first = form.A, len(form.b) - len(places.rows)
    firsts, rows = (orders.cumsum() - orders)[places.owners], entry_rows(A)
    i, j = firsts + places.rows, firsts + places.columns
    own = slice(A.indptr[first], None)
    at, variables, sizes = rows[own] - first, A.indices[own], np.abs(A.values[own])
    D, left, right = np.ones(orders.sum()), i[at], j[at]
    for _ in range(_PASSES):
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
    """In each group, or 1 in an empty one."""
    most = np.zeros(count)
    for each in groups:
        np.maximum.at(most, each, sizes)
    most[most == 0.0] = 1.0
    return most
