"""The state of a tree search.

The search works on the integer variables alone, numbered k = 0 … count − 1. The relaxation has its
own variables, numbered j. A switch is a binary that the relaxation leaves out: when off it holds a
variable of the relaxation at zero, and when on it holds it within a range.
"""

from math import inf, nan

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.native.pointers import NONE
from qpserve.native.structs import SharedFloats, SharedInts, Struct, struct_reader

# The kinds of integer. A counted switch appears in the row that limits how many switches are on.
PLAIN, SWITCH, COUNTED_SWITCH = 0, 1, 2

# The events with which the search returns. SOLVE asks for the relaxation to be solved within
# `box_lower` and `box_upper`. CANDIDATE means that `point` is whole and may be a new incumbent.
# LEAF means that every integer is fixed, but the bound is too weak to prune the node.
GO_ON, SOLVE, CANDIDATE, LEAF, FINISHED, NODE_LIMIT, OUT_OF_MEMORY = range(7)

# A change of one bound is a record of these integers, and of the bound before and after.
PARENT, REFERENCES, DEPTH, SLOT, LINK_WIDTH = range(5)
# An open node is a record of these floats. The last two are for updating the pseudo-costs.
BOUND, CHANGE, PARENT_VALUE, DISTANCE, NODE_WIDTH = range(5)
BYTES_PER_CHANGE = 8 * (LINK_WIDTH + 2 + NODE_WIDTH)


class Search(Struct):
    """In a pair of arrays for down and up, entry k is down and count + k is up."""

    # Settings.
    incumbent: float
    cutoff: float  # a node whose bound reaches this is pruned
    node_limit: int
    whole_within: float
    by_curvature: bool  # whether to branch by `stiffness`, or else by pseudo-costs
    reliability: int  # the observations after which a pseudo-cost is trusted
    most_strong_branches: int  # the most children that strong branching solves at one node
    burst_share: float  # the share of the nodes so far to search depth first after each jump

    # The integers.
    count: int
    lower: SharedFloats  # `upper` follows it, so slot k is a lower bound and count + k an upper
    upper: SharedFloats
    kind: SharedInts
    column: SharedInts  # each integer's j, or that of the variable that it switches
    curvature: SharedFloats  # d, such that the Hessian less 2·diag(d) is still semidefinite
    on_lower: SharedFloats
    on_upper: SharedFloats
    cost: SharedFloats  # what a switch adds to the objective when it is on
    has_switches: bool
    fewest_on: int
    most_on: int

    # Rows in the integers alone, by rows and by columns, and those waiting to be propagated.
    row_count: int
    row_starts: SharedInts
    row_integers: SharedInts
    row_values: SharedFloats
    row_lower: SharedFloats
    row_upper: SharedFloats
    column_starts: SharedInts
    column_rows: SharedInts
    waiting: SharedInts
    is_waiting: SharedInts
    waiting_count: int

    # The relaxation, and its last answer.
    box_lower: SharedFloats
    box_upper: SharedFloats
    continuous: SharedInts  # the j that are no integer's column
    continuous_count: int
    x: SharedFloats
    has_point: bool  # whether x is near enough to the solution to branch on
    objective: float
    lagrangian: float  # at x, without the bounds' terms
    slope: SharedFloats  # its gradient
    noise: SharedFloats  # an entry of `slope` up to this size is attributed to rounding
    stiffness: SharedFloats  # of each integer: to move its column by δ costs about ½δ² times this
    value: float  # the bound that all this proves: inf if infeasible, −inf if nothing
    least: SharedFloats  # each plain integer's term in `value`; for a switch, on minus off

    # The tree of changes.
    capacity: int
    links: SharedInts
    changes: SharedFloats
    used: int  # the number of records that have ever been in use
    live: int
    free: int  # the head of the list of released records
    tip: int  # the last change applied to the current bounds

    # The open nodes: a heap from the front of one array, and a stack from its back.
    open_nodes: SharedFloats
    heap_size: int
    stack_size: int
    since_jump: int
    branched: bool  # whether the top of the stack is a child of the last node
    closed_bound: float  # the least bound of all that was pruned or given up

    # The current node.
    stage: int
    bound: float  # inf between nodes
    node_value: float
    point: SharedFloats  # the integers' values
    rows_hold: bool  # whether the integers' rows hold at `point`
    parent_value: float
    distance: float  # how far the branch, or strong branching, moved its variable
    slot: int  # the bound that the branch changed
    strong_branches_left: int
    parent_tip: int  # the tip to return to after strong branching

    # Pseudo-costs: down and up.
    gains: SharedFloats  # the sum of the gains in the bound, each per unit of distance
    observations: SharedInts
    total_gain: float
    total_observations: int
    guide: SharedFloats  # the integers of the incumbent, or NaN
    scratch: SharedFloats

    nodes: int
    relaxations: int
    failures: int


search_in = struct_reader(Search)


def new_search(lower: Floats, upper: Floats, columns: Ints, box: Floats, capacity: int) -> Search:
    """At the root, with plain integers and no rows. `box` has the relaxation's lb and ub."""
    s, count, n = Search(), len(columns), box.shape[1]
    s.count, s.column, s.lower = count, columns, np.append(lower, upper)
    s.upper = s.lower[count:]
    s.curvature, s.on_lower, s.on_upper, s.cost = (np.zeros(count) for _ in range(4))
    s.least, s.point, s.scratch = (np.zeros(count) for _ in range(3))
    s.kind = np.zeros(count, np.int64)
    s.gains, s.observations = np.zeros(2 * count), np.zeros(2 * count, np.int64)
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


def set_rows(s: Search, rows: sp.csr_array, lower: Floats, upper: Floats) -> None:
    columns = rows.tocsc()
    s.row_count, s.row_lower, s.row_upper = len(lower), lower, upper
    s.row_starts, s.row_integers, s.row_values = rows.indptr, rows.indices, rows.data
    s.column_starts, s.column_rows = columns.indptr, columns.indices
    s.waiting, s.is_waiting = np.zeros((2, len(lower)), np.int64)
