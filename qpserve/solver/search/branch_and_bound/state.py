"""All that the search keeps.

It knows the integer variables alone, numbered k = 0 … count − 1. The relaxation has its own
variables, numbered j. A switch is a binary that the relaxation leaves out: it holds a variable of
the relaxation at zero, or else within a range.

The search's struct as Python holds it, with the arrays that it points to.
"""

from math import inf, nan
from typing import Any, get_type_hints

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.native.pointers import NONE, FloatPointer, IntPointer
from qpserve.native.structs import struct_reader

# What an integer is. A counted switch is in the row that limits how many are on.
PLAIN, SWITCH, COUNTED_SWITCH = 0, 1, 2

# Why the search returns. It wants the relaxation solved within `box_lower` and `box_upper`; or
# `point` is whole and may be an incumbent; or every integer is fixed, and the bound proves nothing.
GO_ON, SOLVE, CANDIDATE, LEAF, FINISHED, NODE_LIMIT, OUT_OF_MEMORY = range(7)

# A change of one bound is a record of these integers, and of the bound before and after.
PARENT, REFERENCES, DEPTH, SLOT, LINK_WIDTH = range(5)
# An open node is a record of these floats. The last two teach the pseudo-costs.
BOUND, CHANGE, PARENT_VALUE, DISTANCE, NODE_WIDTH = range(5)
BYTES_PER_CHANGE = 8 * (LINK_WIDTH + 2 + NODE_WIDTH)


class Search:
    """A struct. Of a pair of arrays for down and up, entry k is down and count + k is up."""

    # Settings.
    incumbent: float
    cutoff: float  # a node whose bound reaches this is pruned
    node_limit: int
    whole_within: float
    by_curvature: bool  # whether to branch by `stiffness`, or else by pseudo-costs
    reliability: int  # the observations after which a pseudo-cost is trusted
    most_strong_branches: int  # of strong branching, at one node
    burst_share: float  # of the nodes so far, to search depth first after each jump

    # The integers.
    count: int
    lower: FloatPointer  # `upper` follows it, so slot k is a lower bound and count + k an upper
    upper: FloatPointer
    kind: IntPointer
    column: IntPointer  # its j, or that of the variable that it switches
    curvature: FloatPointer  # d, such that the Hessian less 2·diag(d) is still semidefinite
    on_lower: FloatPointer
    on_upper: FloatPointer
    cost: FloatPointer  # of a switch that is on
    has_switches: bool
    fewest_on: int
    most_on: int

    # Rows in the integers alone, by rows and by columns, and those waiting to be propagated.
    row_count: int
    row_starts: IntPointer
    row_integers: IntPointer
    row_values: FloatPointer
    row_lower: FloatPointer
    row_upper: FloatPointer
    column_starts: IntPointer
    column_rows: IntPointer
    waiting: IntPointer
    is_waiting: IntPointer
    waiting_count: int

    # The relaxation, and its last answer.
    box_lower: FloatPointer
    box_upper: FloatPointer
    continuous: IntPointer  # the j that are no integer's column
    continuous_count: int
    x: FloatPointer
    has_point: bool  # whether x is near enough to the solution to branch on
    objective: float
    lagrangian: float  # at x, without the bounds' terms
    slope: FloatPointer  # its gradient
    noise: FloatPointer  # the slope that is put down to rounding
    stiffness: FloatPointer  # of each integer: to move its column by δ costs about ½δ² times this
    value: float  # the bound that all this proves: inf if infeasible, −inf if nothing
    least: FloatPointer  # each plain integer's share of it; for a switch, on less off

    # The tree of changes.
    capacity: int
    links: IntPointer
    changes: FloatPointer
    used: int  # records ever touched
    live: int
    free: int  # the head of the list of released records
    tip: int  # the last change that the domain has had

    # The open nodes: a heap from the front of one array, and a stack from its back.
    open_nodes: FloatPointer
    heap_size: int
    stack_size: int
    since_jump: int
    branched: bool  # whether the top of the stack is a child of the last node
    closed_bound: float  # the least bound of all that was pruned or given up

    # The node in hand.
    stage: int
    bound: float  # inf between nodes
    node_value: float
    point: FloatPointer  # the integers' values
    rows_hold: bool  # at `point`
    parent_value: float
    distance: float  # by which the branch, or strong branching, moved its variable
    slot: int  # that it changed
    strong_branches_left: int
    parent_tip: int  # the tip to come back to

    # Pseudo-costs: down and up.
    gains: FloatPointer  # the sum of the gains in the bound, each per unit of distance
    observations: IntPointer
    total_gain: float
    total_observations: int
    guide: FloatPointer  # the integers of the incumbent, or NaN
    scratch: FloatPointer

    nodes: int
    relaxations: int
    failures: int


search_in = struct_reader(Search)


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
