"""Partitions the factor's columns into supernodes: first the thin columns, then the panels.

A *thin column* has few entries, as have all its descendants in the elimination tree, and is a
supernode by itself. The other columns form fundamental supernodes, which relaxed amalgamation
(Ashcraft and Grimes, 1989) merges at the price of some stored zeros. Each is then cut into *panels*
of bounded width, stored as dense blocks.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Indices, Int32s, Ints
from qpserve.linalg.ldl.elimination_tree import EliminationTree
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, IntPointer, fill_none, pointer

# The limits below are empirical; benchmarks/factorisation.py measures their effect.
# The most entries in a thin column. One of c entries keeps the addresses of c(c + 1)/2 updates.
_THIN_ENTRIES = 16
# Wide enough for dgemm's full rate, yet little is wasted above the diagonal.
_WIDEST_PANEL = 128
# A child merges with its parent if zeros ≤ _FREE_ZEROS + _ZERO_SHARE·(entries of the result),
_FREE_ZEROS = 128
_ZERO_SHARE = 0.15
# and if it adds at most _FREE_ZEROS and this many for each row of the update that it saves.
_ZEROS_PER_UPDATE_ROW = 8
# Siblings merge if each has this share of its parent's rows, and up to this width.
_SIBLING_DENSITY = 0.3
_WIDEST_SIBLINGS = 24

# Stands for the parent of a panel that is not the last of its supernode.
_NEXT_PANEL = -2


class Sizes(NamedTuple):
    """Those of panels are upper bounds: merged siblings' rows are not known until listed."""

    thin_columns: int
    thin_entries: int
    thin_updates: int
    panels: int
    panel_rows: int
    panel_entries: int
    tallest: int
    widest: int


class Partition(NamedTuple):
    order: Indices  # the final one; it has the fill of the order that it came from
    table: Int32s  # three rows, by supernode: width, room for rows, parent supernode
    sizes: Sizes


def partition(tree: EliminationTree) -> Partition:
    size = len(tree.order)
    order, table = np.empty(size, np.uint32), np.empty((3, size), np.int32)
    sizes = _partition(tree.order, tree.table, order, table, np.empty(6 * size, np.int64))
    return Partition(order, table, Sizes(*sizes))


class _Forest(NamedTuple):
    """Supernodes as they merge, each described at its *top*: its last column in postorder."""

    size: int
    parent: IntPointer
    below: IntPointer  # a column's entries below the diagonal
    postorder: IntPointer
    top: IntPointer  # a later member of the same supernode, or the column itself; NONE if thin
    width: IntPointer
    rows_below: IntPointer
    zeros: IntPointer


@kernel
def _start_supernodes(forest: _Forest, columns: IntPointer) -> int:
    """Makes a supernode of each column that is not thin. Lists and counts them in postorder."""
    fill_none(forest.top, forest.size)
    for column in range(forest.size):
        if forest.below[column] > _THIN_ENTRIES or forest.top[column] != NONE:
            forest.top[column], forest.width[column] = column, 1
            forest.rows_below[column], forest.zeros[column] = forest.below[column], 0
            above = forest.parent[column]
            if above != NONE:
                forest.top[above] = above
    count = 0
    for rank in range(forest.size):
        columns[count] = forest.postorder[rank]
        count += forest.top[forest.postorder[rank]] != NONE
    return count


@kernel
def _merge_fundamental(forest: _Forest, columns: IntPointer, count: int) -> None:
    """Merges each column with a parent that has the same rows, one child to a parent."""
    for rank in range(count):
        column = columns[rank]
        above = forest.parent[column]
        same_rows = above != NONE and forest.below[column] == forest.below[above] + 1
        if same_rows and forest.width[above] == 1:
            forest.top[column] = above
            forest.width[above] += forest.width[column]
    for rank in range(count - 1, -1, -1):
        forest.top[columns[rank]] = forest.top[forest.top[columns[rank]]]


@kernel
def _merge_with_parent(forest: _Forest, child: int) -> bool:
    parent = forest.top[forest.parent[child]]
    width = forest.width[child] + forest.width[parent]
    added = forest.width[child] * (
        forest.width[parent] + forest.rows_below[parent] - forest.rows_below[child]
    )
    zeros = forest.zeros[child] + forest.zeros[parent] + added
    if zeros > _FREE_ZEROS + _ZERO_SHARE * width * (0.5 * width + forest.rows_below[parent]):
        return False
    if added > _FREE_ZEROS + _ZEROS_PER_UPDATE_ROW * forest.rows_below[child]:
        return False
    forest.top[child], forest.width[parent], forest.zeros[parent] = parent, width, zeros
    return True


@kernel
def _merge_with_sibling(forest: _Forest, child: int, last_child: IntPointer) -> None:
    """Else each row of a dense data matrix would make a rank-one update of its own."""
    above = forest.parent[child]
    parent_rows = forest.below[above] + 1
    if forest.rows_below[child] < _SIBLING_DENSITY * parent_rows:
        return
    sibling, last_child[above] = last_child[above], child
    if sibling == NONE:
        return
    width = forest.width[child] + forest.width[sibling]
    if width <= _WIDEST_SIBLINGS and width <= parent_rows:
        forest.top[sibling], forest.width[child], forest.rows_below[child] = (
            child,
            width,
            parent_rows,
        )


@kernel
def _amalgamate(forest: _Forest, columns: IntPointer, count: int, last_child: IntPointer) -> None:
    """Afterwards `top` leads straight to each supernode's top."""
    fill_none(last_child, forest.size)
    for rank in range(count):
        child = columns[rank]
        has_parent = forest.top[child] == child and forest.parent[child] != NONE
        if has_parent and not _merge_with_parent(forest, child):
            _merge_with_sibling(forest, child, last_child)
    for rank in range(count - 1, -1, -1):
        forest.top[columns[rank]] = forest.top[forest.top[columns[rank]]]


@kernel
def _cut_panels(
    forest: _Forest,
    columns: IntPointer,
    count: int,
    table: IntPointer,
    place: IntPointer,
    supernode_at: IntPointer,
) -> tuple[int, int, int, int, int]:
    """Cuts each supernode into panels of even width, and gives its columns their places."""
    size = forest.size
    widths, room, parents = table, pointer(table, size), pointer(table, 2 * size)
    supernode = column = size - count
    rows = entries = tallest = widest = 0
    for rank in range(count):
        top = columns[rank]
        if forest.top[top] != top:
            continue
        place[top], left = column, forest.width[top]
        while left:
            width = left // ((left + _WIDEST_PANEL - 1) // _WIDEST_PANEL)
            height = left + forest.rows_below[top]
            left -= width
            widths[supernode], room[supernode] = width, height
            parents[supernode] = _NEXT_PANEL if left else forest.parent[top]
            for k in range(column, column + width):
                supernode_at[k] = supernode
            rows, entries = rows + height, entries + width * height
            tallest = height if height > tallest else tallest
            widest = width if width > widest else widest
            supernode, column = supernode + 1, column + width
    # `place[top]` is the next free place in a supernode, and the last of them is the top's own.
    for rank in range(count):
        top = forest.top[columns[rank]]
        if top != columns[rank]:
            place[columns[rank]] = place[top]
            place[top] += 1
    return supernode - (size - count), rows, entries, tallest, widest


@entry
def _partition(
    old_order: Indices, tree: Int32s, order: Indices, table: Int32s, work: Ints
) -> tuple[int, int, int, int, int, int, int, int]:
    size = len(order)
    forest = _Forest(
        size,
        pointer(tree, 0),
        pointer(tree, size),
        pointer(tree, 2 * size),
        pointer(work, 0),
        pointer(work, size),
        pointer(work, 2 * size),
        pointer(work, 3 * size),
    )
    columns, place = pointer(work, 4 * size), pointer(work, 5 * size)
    widths, room, parents = pointer(table, 0), pointer(table, size), pointer(table, 2 * size)
    count = _start_supernodes(forest, columns)
    _merge_fundamental(forest, columns, count)
    # `place` is not yet in use.
    last_child = place
    _amalgamate(forest, columns, count, last_child)

    # The counts of zeros are no longer needed.
    supernode_at = forest.zeros
    panels, rows, entries, tallest, widest = _cut_panels(
        forest, columns, count, widths, place, supernode_at
    )
    thin = thin_entries = thin_updates = 0
    for column in range(size):
        if forest.top[column] == NONE:
            below = forest.below[column]
            place[column] = supernode_at[thin] = thin
            widths[thin], room[thin], parents[thin] = 1, below, forest.parent[column]
            thin += 1
            thin_entries += below
            thin_updates += below * (below + 1) >> 1
        pointer(order, 0)[place[column]] = pointer(old_order, 0)[column]
    for supernode in range(thin + panels):
        if parents[supernode] == _NEXT_PANEL:
            parents[supernode] = supernode + 1
        elif parents[supernode] != NONE:
            parents[supernode] = supernode_at[place[parents[supernode]]]
    return thin, thin_entries, thin_updates, panels, rows, entries, tallest, widest
