"""The elimination tree and the factor's column counts, in near-linear time whatever the fill."""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Indices, Int32s
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, IntPointer, fill_none, fill_zero, pointer


class EliminationTree(NamedTuple):
    """Columns are numbered by their place in `order`."""

    order: Indices
    table: Int32s  # three rows: parent, entries below the diagonal, a postorder
    nonzeros: int
    flops: float


def elimination_tree(indptr: Indices, indices: Indices, order: Indices) -> EliminationTree:
    size = len(order)
    table = np.empty((3, size), np.int32)
    nonzeros, flops = _build_tree(indptr, indices, order, table, np.empty(4 * size, np.int32))
    return EliminationTree(order, table, nonzeros, flops)


class _Pattern(NamedTuple):
    size: int
    indptr: IntPointer
    indices: IntPointer
    order: IntPointer
    place: IntPointer  # the inverse of `order`


@kernel
def _find_parents(pattern: _Pattern, parent: IntPointer, ancestor: IntPointer) -> None:
    """Liu (1986): for each entry (i, j) with j < i, the root above j becomes a child of i.

    `ancestor` is workspace, for path compression.
    """
    for row in range(pattern.size):
        parent[row] = NONE
        ancestor[row] = row
        original = pattern.order[row]
        for k in range(pattern.indptr[original], pattern.indptr[original + 1]):
            vertex = pattern.place[pattern.indices[k]]
            while vertex < row:
                above = ancestor[vertex]
                ancestor[vertex] = row
                if above == vertex:
                    parent[vertex] = row
                    break
                vertex = above


@kernel
def _postorder(
    size: int,
    parent: IntPointer,
    postorder: IntPointer,
    first_descendant: IntPointer,
    work: IntPointer,
) -> None:
    """Also sets `first_descendant`, the rank in the postorder at which each subtree begins."""
    subtree_size = work
    fill_zero(subtree_size, size)
    for vertex in range(size):
        subtree_size[vertex] += 1
        if parent[vertex] != NONE:
            subtree_size[parent[vertex]] += subtree_size[vertex]
    # From the roots down, each vertex gives its children the ranks before `free_end`. That takes
    # the place of its size, which is read only once.
    free_end, roots_free_end = work, size
    for vertex in range(size - 1, -1, -1):
        above, count = parent[vertex], subtree_size[vertex]
        if above == NONE:
            end = roots_free_end
            roots_free_end -= count
        else:
            end = free_end[above]
            free_end[above] -= count
        first_descendant[vertex] = end - count
        free_end[vertex] = end - 1
        postorder[end - 1] = vertex


@kernel
def _column_count_weights(
    pattern: _Pattern,
    parent: IntPointer,
    postorder: IntPointer,
    first_descendant: IntPointer,
    weight: IntPointer,
    work: IntPointer,
) -> None:
    """Gilbert, Ng and Peyton (1994): weights whose sum over a subtree is its root's column count.

    Each row subtree adds 1 at each of its leaves, and −1 at its root and at the least common
    ancestor of each two successive leaves. `work` holds 2·size numbers.
    """
    size = pattern.size
    last_rank, ancestor = work, pointer(work, size)
    fill_none(work, 2 * size)
    fill_zero(weight, size)
    for rank in range(size):
        column = postorder[rank]
        original, leaves = pattern.order[column], 0
        for k in range(pattern.indptr[original], pattern.indptr[original + 1]):
            row = pattern.place[pattern.indices[k]]
            if row <= column:
                continue
            previous, last_rank[row] = last_rank[row], rank
            if previous >= first_descendant[column]:
                continue
            leaves += 1
            common = row
            if previous != NONE:
                vertex = common = postorder[previous]
                while ancestor[common] != NONE:
                    common = ancestor[common]
                while vertex != common:
                    above = ancestor[vertex]
                    ancestor[vertex] = common
                    vertex = above
            weight[common] -= 1
        weight[column] += leaves
        ancestor[column] = parent[column]


@entry
def _build_tree(
    indptr: Indices, indices: Indices, order: Indices, table: Int32s, work: Int32s
) -> tuple[int, float]:
    size = len(order)
    parent, below, postorder = pointer(table, 0), pointer(table, size), pointer(table, 2 * size)
    place, first_descendant, scratch = (
        pointer(work, 0),
        pointer(work, size),
        pointer(work, 2 * size),
    )
    pattern = _Pattern(size, pointer(indptr, 0), pointer(indices, 0), pointer(order, 0), place)
    for column in range(size):
        place[pattern.order[column]] = column
    _find_parents(pattern, parent, scratch)
    _postorder(size, parent, postorder, first_descendant, scratch)
    _column_count_weights(pattern, parent, postorder, first_descendant, below, scratch)
    nonzeros, flops = 0, 0.0
    for column in range(size):
        count = below[column]
        if parent[column] != NONE:
            below[parent[column]] += count
        nonzeros += count + 1
        flops += (count + 1.0) * (count + 1.0)
    return nonzeros, flops
