"""The search's struct as Python holds it, with the arrays that it points to."""

from math import inf, nan
from typing import Any, get_type_hints

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.native.pointers import NONE, FloatPointer, IntPointer
from qpserve.solver.branch_and_bound.search.state import LINK_WIDTH, NODE_WIDTH, Search

_KINDS = get_type_hints(Search)
_PLACES = {name: at for at, name in enumerate(_KINDS)}
_ITEMS: dict[Any, Any] = {FloatPointer: np.float64, IntPointer: np.int64}
_FOR_EACH_INTEGER = (
    *("kind", "curvature", "on_lower", "on_upper", "cost"),
    *("stiffness", "least", "point", "scratch"),
)


class SearchMemory:
    """Has the fields of `Search`. A pointer is set from an array, and read as that array."""

    memory: Floats

    def __init__(self) -> None:
        memory = np.zeros(len(_KINDS))
        vars(self).update(memory=memory, _words=memory.view(np.int64))

    def __getattr__(self, name: str) -> Any:
        words = self.memory if _KINDS[name] is float else self._words
        return words.item(_PLACES[name])

    def __setattr__(self, name: str, value: Any) -> None:
        kind = _KINDS[name]
        if kind in _ITEMS:
            vars(self)[name] = array = np.ascontiguousarray(value, _ITEMS[kind])
            value = array.ctypes.data
        (self.memory if kind is float else self._words)[_PLACES[name]] = value


def new_search(
    lower: Floats, upper: Floats, columns: Ints, box: Floats, capacity: int
) -> SearchMemory:
    """At the root, with plain integers and no rows. `box` has the relaxation's lb and ub."""
    s, count, n = SearchMemory(), len(columns), box.shape[1]
    s.count, s.column, s.lower = count, columns, np.append(lower, upper)
    s.upper = s.lower[count:]
    for name in _FOR_EACH_INTEGER:
        setattr(s, name, np.zeros(count))
    s.gains, s.observations = np.zeros(2 * count), np.zeros(2 * count)
    s.guide, s.stiffness = np.full(count, nan), np.ones(count)
    s.box_lower, s.box_upper = box.copy()
    s.x, s.slope, s.noise = np.zeros((3, n))
    s.continuous = np.setdiff1d(np.arange(n), columns)
    s.continuous_count = len(s.continuous)
    # These take memory only as their pages are first written to.
    s.links, s.changes = np.empty(capacity * LINK_WIDTH, np.int64), np.empty(2 * capacity)
    s.open_nodes = np.empty(capacity * NODE_WIDTH)
    s.links[:LINK_WIDTH] = 0
    s.capacity, s.used, s.live, s.free = capacity, 1, 1, NONE
    s.incumbent, s.cutoff, s.closed_bound, s.bound = inf, inf, inf, -inf
    return s


def set_rows(s: SearchMemory, rows: sp.csr_array, lower: Floats, upper: Floats) -> None:
    columns = rows.tocsc()
    s.row_count, s.row_lower, s.row_upper = len(lower), lower, upper
    s.row_starts, s.row_integers, s.row_values = rows.indptr, rows.indices, rows.data
    s.column_starts, s.column_rows = columns.indptr, columns.indices
    s.waiting, s.is_waiting = np.zeros((2, len(lower)), np.int64)
