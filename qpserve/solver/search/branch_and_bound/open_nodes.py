"""The open nodes, and the choice of the next one.

The search jumps to the node of least bound, dives from it, and continues depth first for a while,
because a node near the last one is solved in a pivot or two. At the next jump, the nodes left on
the depth-first stack move to the heap, which is ordered by bound.
"""

from math import inf

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, pointer
from qpserve.solver.search.branch_and_bound.state import (
    BOUND,
    CHANGE,
    DISTANCE,
    NODE_WIDTH,
    PARENT_VALUE,
    Search,
)

# With more than this share of the records in use, the search stays depth first.
_CROWDED = 0.6
# The most nodes in a depth-first burst after a jump. Spread over this many, the cost of the jump is
# negligible.
_LONGEST_BURST = 1000
# A dive among unbounded integers might never end, so its length is limited to the number of
# integers plus this. Empirical.
_DIVE_ALLOWANCE = 100


@tiny_kernel
def _node(s: Search, at: int) -> FloatPointer:
    return pointer(s.open_nodes, at * NODE_WIDTH)


@kernel
def _swap(s: Search, first: int, second: int) -> None:
    a, b = _node(s, first), _node(s, second)
    for field in range(NODE_WIDTH):
        a[field], b[field] = b[field], a[field]


@kernel
def push(s: Search, change: int, distance: float) -> None:
    """Puts a child of the current node on the stack."""
    s.stack_size += 1
    node = _node(s, s.capacity - s.stack_size)
    node[BOUND], node[CHANGE] = s.bound, change
    node[PARENT_VALUE], node[DISTANCE] = s.node_value, distance
    s.branched = True


@kernel
def _stack_to_heap(s: Search) -> None:
    while s.stack_size:
        at = s.heap_size
        _swap(s, at, s.capacity - s.stack_size)
        s.heap_size, s.stack_size = at + 1, s.stack_size - 1
        while at and _node(s, at)[BOUND] < _node(s, (at - 1) >> 1)[BOUND]:
            _swap(s, at, (at - 1) >> 1)
            at = (at - 1) >> 1


@kernel
def _pop_heap(s: Search) -> FloatPointer:
    s.heap_size -= 1
    size, at, child = s.heap_size, 0, 1
    _swap(s, 0, size)
    while child < size:
        if child + 1 < size and _node(s, child + 1)[BOUND] < _node(s, child)[BOUND]:
            child += 1
        if _node(s, at)[BOUND] <= _node(s, child)[BOUND]:
            break
        _swap(s, at, child)
        at, child = child, 2 * child + 1
    return _node(s, size)


@kernel
def _stays_depth_first(s: Search) -> bool:
    if s.live > _CROWDED * s.capacity:
        return True
    if s.branched and s.since_jump < s.count + _DIVE_ALLOWANCE:
        return True
    return s.since_jump < min(s.burst_share * s.nodes, _LONGEST_BURST)


@kernel
def pop(s: Search) -> int:
    """Makes the next open node current. Returns its last change, or NONE if no node is open."""
    if s.stack_size and _stays_depth_first(s):
        node = _node(s, s.capacity - s.stack_size)
        s.stack_size, s.since_jump = s.stack_size - 1, s.since_jump + 1
    elif s.stack_size + s.heap_size:
        _stack_to_heap(s)
        node, s.since_jump = _pop_heap(s), 0
    else:
        return NONE
    s.bound, s.parent_value, s.distance = node[BOUND], node[PARENT_VALUE], node[DISTANCE]
    s.branched = False
    return int(node[CHANGE])


@kernel
def least_open_bound(s: Search) -> float:
    least = _node(s, 0)[BOUND] if s.heap_size else inf
    for at in range(s.capacity - s.stack_size, s.capacity):
        least = min(least, _node(s, at)[BOUND])
    return least
