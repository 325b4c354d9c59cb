"""The integers' bounds at a node, and their propagation through the rows.

Each change of a bound is a record that points to the one before it, so a node costs one record,
and a move between two nodes undoes and redoes only what they do not share. Record 0 is the root.
Propagation adds the bounds that a row implies for each of its integers, given those of the others.
"""

from math import inf

import numpy as np

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import NONE, IntPointer, pointer
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR
from qpserve.solver.search.branch_and_bound.state import (
    DEPTH,
    LINK_WIDTH,
    PARENT,
    PLAIN,
    REFERENCES,
    SLOT,
    Search,
)

# Once this share of the records is in use, implied bounds are skipped, so that the remaining
# records are available for branches. Empirical.
_NEARLY_FULL = 0.75

# Propagation can tighten a wide domain by one at a time almost for ever, so it stops after this
# many visits per row, on average. Empirical.
_MOST_VISITS = 10


@tiny_kernel
def link(s: Search, change: int) -> IntPointer:
    return pointer(s.links, change * LINK_WIDTH)


@tiny_kernel
def integer_of(s: Search, slot: int) -> int:
    return slot if slot < s.count else slot - s.count


@kernel
def set_box(s: Search, k: int) -> None:
    """Passes an integer's bounds on to the relaxation."""
    lower, upper = s.lower[k], s.upper[k]
    if s.kind[k] != PLAIN and upper > 0.0:
        is_on, lower, upper = lower > 0.0, s.on_lower[k], s.on_upper[k]
        if not is_on:
            lower, upper = min(lower, 0.0), max(upper, 0.0)
    s.box_lower[s.column[k]], s.box_upper[s.column[k]] = lower, upper


@kernel
def new_change(s: Search, slot: int, bound: float) -> int:
    """A record that follows the tip. It is not applied, and the caller holds its one reference."""
    change = s.free
    if change == NONE:
        change = s.used
        s.used += 1
    else:
        s.free = link(s, change)[PARENT]
    s.live += 1
    own, parent = link(s, change), link(s, s.tip)
    own[PARENT], own[REFERENCES], own[DEPTH], own[SLOT] = s.tip, 1, parent[DEPTH] + 1, slot
    parent[REFERENCES] += 1
    s.changes[2 * change], s.changes[2 * change + 1] = s.lower[slot], bound
    return change


@kernel
def release(s: Search, change: int) -> None:
    """Drops one reference to a record, and frees it and any ancestors that are left with none."""
    while change != 0:
        own = link(s, change)
        own[REFERENCES] -= 1
        if own[REFERENCES]:
            return
        parent, own[PARENT] = own[PARENT], s.free
        s.free, change = change, parent
        s.live -= 1


@kernel
def move_to(s: Search, target: int) -> None:
    """Makes a record the tip, which takes over the caller's reference to it."""
    here, there = s.tip, target
    while here != there:
        if link(s, here)[DEPTH] < link(s, there)[DEPTH]:
            there = link(s, there)[PARENT]
        else:
            slot = link(s, here)[SLOT]
            s.lower[slot] = s.changes[2 * here]
            set_box(s, integer_of(s, slot))
            here = link(s, here)[PARENT]
    there = target
    # Bounds only tighten along a chain, so it can be applied from its end.
    while there != here:
        slot, bound = link(s, there)[SLOT], s.changes[2 * there + 1]
        s.lower[slot] = max(s.lower[slot], bound) if slot < s.count else min(s.lower[slot], bound)
        set_box(s, integer_of(s, slot))
        there = link(s, there)[PARENT]
    release(s, s.tip)
    s.tip = target


@kernel
def wake_rows(s: Search, k: int) -> None:
    """Queues the rows that contain integer k for propagation."""
    for p in range(s.column_starts[k], s.column_starts[k + 1]):
        row = s.column_rows[p]
        if not s.is_waiting[row]:
            s.is_waiting[row], s.waiting[s.waiting_count] = 1, row
            s.waiting_count += 1


@kernel
def tighten(s: Search, slot: int, bound: float) -> None:
    """Applies a bound that the node implies, unless the pool of records is nearly full.

    Skipping such a bound is safe, because it only removes points that the search can do without.
    """
    if s.live < _NEARLY_FULL * s.capacity:
        move_to(s, new_change(s, slot, bound))
        wake_rows(s, integer_of(s, slot))


@kernel
def propagate(s: Search) -> bool:
    """Propagates the queued rows until none is left. Returns False if one of them cannot hold."""
    feasible, visits = True, _MOST_VISITS * s.row_count
    while s.waiting_count:
        s.waiting_count -= 1
        row = s.waiting[s.waiting_count]
        if feasible and visits:
            visits -= 1
            feasible = _propagate_side(s, row, 1.0, s.row_upper[row])
            feasible = feasible and _propagate_side(s, row, -1.0, -s.row_lower[row])
        s.is_waiting[row] = 0
    return feasible


@kernel
def _propagate_side(s: Search, row: int, sign: float, side: float) -> bool:
    """Tightens the integers' bounds by sign·row ≤ side. Returns False if that cannot hold."""
    if side == inf:
        return True
    lower, upper, integers, values = s.lower, s.upper, s.row_integers, s.row_values
    first, last = s.row_starts[row], s.row_starts[row + 1]
    least = size = widest = 0.0
    for p in range(first, last):
        k, weight = integers[p], sign * values[p]
        term = weight * (lower[k] if weight > 0.0 else upper[k])
        least, size = least + term, size + abs(term)
        widest = max(widest, abs(weight) * (upper[k] - lower[k]))
    room = side - least + ACCUMULATED_ERROR * size
    if room < 0.0 or room >= widest:
        return room >= 0.0
    for p in range(first, last):
        k, weight = integers[p], sign * values[p]
        if abs(weight) * (upper[k] - lower[k]) > room:
            steps = np.floor(room / abs(weight))
            if weight > 0.0:
                tighten(s, s.count + k, lower[k] + steps)
            else:
                tighten(s, k, upper[k] - steps)
    return True


@kernel
def rows_hold(s: Search) -> bool:
    """Whether the rows hold at `point`, where a switch that is not off counts as on."""
    for row in range(s.row_count):
        total = 0.0
        for p in range(s.row_starts[row], s.row_starts[row + 1]):
            total += s.row_values[p] * np.floor(s.point[s.row_integers[p]] + 0.5)
        if not s.row_lower[row] <= total <= s.row_upper[row]:
            return False
    return True
