"""The Schur complement Mᵢⱼ = ⟨Aᵢ, UAⱼV⟩, which eliminating the blocks adds to P.

Each column is computed by the cheapest formula for its sparsity. As in Fujisawa, Kojima and Nakata
(1997), a block's matrices are taken densest first, and G = UAⱼV is needed only at the entries of Aⱼ
and of the matrices after it. G is written as LRᵀ, with as few columns as Aⱼ allows, and is then
either formed whole or evaluated entry by entry. A block with dense data goes through dgemm instead.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.triangles import ROOT_TWO
from qpserve.lazy import cached_property
from qpserve.native.blas import PLAIN, TRANSPOSED, dgemm
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, IntPointer, fill_zero, pointer
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.blocks import (
    GEMM_ADVANTAGE,
    Blocks,
    add_multiple,
    multiply_squares,
    square,
)
from qpserve.solver.conic.semidefinite.forms import entry_rows, ranges
from qpserve.solver.conic.semidefinite.scaling import Congruences

# dgemm forms this many entries of G in the time that one takes on its own. Tuned on SDPLIB.
ENTRY_COST = 40
# The multiply-adds outside BLAS between checks of the time limit: about a tenth of a second.
_WORK_AT_A_TIME = 2e8
# Data that fill this share of a block's triangles go through dgemm whole, if there are enough of
# them to pay for a few calls from Python. Tuned on random data.
_DENSE_SHARE, _LEAST_DENSE_ENTRIES = 0.15, 2000
# So many matrices of such a block are multiplied at a time.
_BATCH = 64


class Terms(NamedTuple):
    """A term is one variable's matrix in one block: Σ value·(eᵣeᵪᵀ + eᵪeᵣᵀ) over its entries.

    Term t has entries starts[t]:starts[t + 1], and its block's terms end at `ends[t]`. Its column
    of the block's own Schur complement, from the diagonal down, has its place at `places[t]`.
    """

    blocks: Ints
    variables: Ints
    ends: Ints
    places: Ints
    starts: Ints
    rows: Ints
    columns: Ints
    values: Floats


class _Factors(NamedTuple):
    """G = LRᵀ, with n rows and `width` columns in each."""

    n: int
    width: int
    L: FloatPointer
    R: FloatPointer


@kernel
def _open_columns(n: int, source: FloatPointer, copy: FloatPointer, zero: FloatPointer) -> None:
    for i in range(n):
        copy[i], zero[i] = source[i], 0.0


@kernel
def _narrow_factors(
    terms: Terms, t: int, U: FloatPointer, V: FloatPointer, room: _Factors, marks: IntPointer
) -> int:
    """Writes UAⱼV as LRᵀ into `room`, and returns the number of columns in L and R.

    Aⱼ = Σ (eₐaᵀ + aeₐᵀ) over a few indices a that cover its entries. Each entry is assigned to its
    row or its column, whichever has more entries, so a full row and column needs only two columns.
    `marks` must hold 2n values of NONE, and is restored on return.
    """
    n, width, degree, place = room.n, 0, marks, pointer(marks, room.n)
    rows, columns = pointer(terms.rows, 0), pointer(terms.columns, 0)
    for p in range(terms.starts[t], terms.starts[t + 1]):
        degree[rows[p]] += 1
        degree[columns[p]] += 1
    for p in range(terms.starts[t], terms.starts[t + 1]):
        a, b = rows[p], columns[p]
        if degree[b] > degree[a]:
            a, b = b, a
        if place[a] == NONE:
            place[a], L, R = width * n, pointer(room.L, width * n), pointer(room.R, width * n)
            _open_columns(n, pointer(U, a * n), L, R)
            _open_columns(n, pointer(V, a * n), pointer(R, n), pointer(L, n))
            width += 2
        add_multiple(n, terms.values[p], pointer(V, b * n), pointer(room.R, place[a]))
        add_multiple(n, terms.values[p], pointer(U, b * n), pointer(room.L, place[a] + n))
    for p in range(terms.starts[t], terms.starts[t + 1]):
        degree[rows[p]] = degree[columns[p]] = place[rows[p]] = place[columns[p]] = NONE
    return width


@kernel
def _factors(
    terms: Terms, t: int, U: FloatPointer, V: FloatPointer, room: _Factors, marks: IntPointer
) -> _Factors:
    n, first, last = room.n, terms.starts[t], terms.starts[t + 1]
    if 2 * GEMM_ADVANTAGE * (last - first - 1) < n * n:
        return _Factors(n, _narrow_factors(terms, t, U, V, room, marks), room.L, room.R)
    fill_zero(room.R, n * n)
    for p in range(first, last):
        room.R[terms.rows[p] * n + terms.columns[p]] += terms.values[p]
        room.R[terms.columns[p] * n + terms.rows[p]] += terms.values[p]
    multiply_squares(n, U, room.R, room.L)
    return _Factors(n, n, room.L, V)


@tiny_kernel
def _product_from_whole(terms: Terms, t: int, n: int, G: FloatPointer) -> float:
    rows, columns, starts = (
        pointer(terms.rows, 0),
        pointer(terms.columns, 0),
        pointer(terms.starts, t),
    )
    total, values = 0.0, pointer(terms.values, 0)
    for p in range(starts[0], starts[1]):
        total += values[p] * (G[rows[p] * n + columns[p]] + G[columns[p] * n + rows[p]])
    return total


@tiny_kernel
def _product_from_factors(terms: Terms, t: int, G: _Factors) -> float:
    rows, columns, starts = (
        pointer(terms.rows, 0),
        pointer(terms.columns, 0),
        pointer(terms.starts, t),
    )
    total, values = 0.0, pointer(terms.values, 0)
    for p in range(starts[0], starts[1]):
        a, b, both = rows[p], columns[p], 0.0
        for _ in range(G.width):
            both += G.L[a] * G.R[b] + G.L[b] * G.R[a]
            a, b = a + G.n, b + G.n
        total += values[p] * both
    return total


@entry
def add_columns(
    blocks: Blocks,
    terms: Terms,
    first: int,
    last: int,
    U: Floats,
    V: Floats,
    size: int,
    out: Floats,
    work: Floats,
    marks: Ints,
) -> None:
    """Adds the columns of these terms to `out`: the lower triangle of a matrix of this `size`,
    or their own `places` if `size` is zero. `work` needs room for five squares."""
    variables, target = pointer(terms.variables, 0), pointer(out, 0)
    for t in range(first, last):
        n, at, end = blocks.orders[terms.blocks[t]], blocks.offsets[terms.blocks[t]], terms.ends[t]
        whole, own = pointer(work, 0), terms.places[t] - t
        room = _Factors(n, 2 * n, pointer(whole, n * n), pointer(whole, 3 * n * n))
        G = _factors(terms, t, pointer(U, at), pointer(V, at), room, pointer(marks, 0))
        is_formed = ENTRY_COST * (terms.starts[end] - terms.starts[t] - 1) > n * n
        if is_formed:
            dgemm(PLAIN, TRANSPOSED, n, n, G.width, 1.0, G.L, n, G.R, n, 0.0, whole, n)
        for other in range(t, end):
            i, j = max(variables[t], variables[other]), min(variables[t], variables[other])
            target[j * size + i if size else own + other] += (
                _product_from_whole(terms, other, n, whole)
                if is_formed
                else _product_from_factors(terms, other, G)
            )


class Schur:
    """`pause` is called between pieces of work, and may raise to stop it. A subclass works out
    the part of block `apart` itself."""

    def __init__(
        self, form: Form, blocks: Blocks, pause: Callable[[], None], apart: int = NONE
    ) -> None:
        self._blocks, self._pause = blocks, pause
        terms = self._terms = _terms_of(form, blocks)
        self._firsts = terms.blocks.searchsorted(np.arange(len(blocks.orders) + 1))
        self.counts = np.diff(self._firsts)  # of the variables in each block
        entries, room = np.diff(terms.starts[self._firsts]), self.counts * blocks.orders**2
        is_dense = (2 * entries > _DENSE_SHARE * room) & (entries > _LEAST_DENSE_ENTRIES)
        is_whole = is_dense | (np.arange(len(room)) == apart)
        self._whole, self._stacks = is_whole.nonzero()[0].tolist(), dict[int, Floats]()
        self._pieces = _pieces(terms, blocks, is_whole[terms.blocks])
        self._order = int(blocks.orders.max(initial=0))
        # An upper bound on the number of floats that this object allocates.
        self.numbers = 5 * self._order**2 + 2 * int(room @ is_dense + self.counts**2 @ is_whole)

    def pairs(self) -> tuple[Ints, Ints]:
        """The two variables of each number that `add_to` writes to a vector."""
        term, further = ranges(self._terms.ends - np.arange(len(self._terms.ends)))
        return self._terms.variables[term], self._terms.variables[term + further]

    def matrices(self, k: int) -> tuple[Ints, Congruences]:
        """The variables of block k, and their matrices there."""
        shape = self.counts[k], self._blocks.orders[k]
        variables = self._terms.variables[self._firsts[k] : self._firsts[k + 1]]
        return variables, Congruences(shape, *self._entries(k))

    def add_to(self, out: Floats, U: Floats, V: Floats) -> None:
        """`out` is a matrix, of which the upper triangle counts, or a vector like `pairs`."""
        size, flat = len(out) if out.ndim == 2 else 0, out.reshape(-1)
        for first, last in self._pieces:
            add_columns(self._blocks, self._terms, first, last, U, V, size, flat, *self._work)
            self._pause()
        for k in self._whole:
            own = self._of_whole_block(k, square(self._blocks, U, k), square(self._blocks, V, k))
            first, last = self._firsts[k : k + 2]
            if out.ndim == 2:
                variables = self._terms.variables[first:last]
                out[variables[:, np.newaxis], variables] += own
            else:
                upper = own[~np.tri(len(own), k=-1, dtype=np.bool_)]
                out[self._terms.places[first] :][: len(upper)] += upper

    def _of_whole_block(self, k: int, U: Floats, V: Floats) -> Floats:
        """Block k's part of M, computed from a dense stack of its matrices."""
        if k not in self._stacks:
            owners, rows, columns, values = self._entries(k)
            half = np.zeros((self.counts[k], len(U), len(U)))
            half[owners, rows, columns] = values
            self._stacks[k] = half + half.mT
        stack = self._stacks[k]
        flat, own = stack.reshape(len(stack), -1), np.empty((len(stack), len(stack)))
        for first in range(0, len(stack), _BATCH):
            batch = slice(first, first + _BATCH)
            products = (U @ stack[batch] @ V).reshape(-1, flat.shape[1])
            own[batch, first:] = products @ flat[first:].T
            own[first:, batch] = own[batch, first:].T
            self._pause()
        return own

    @cached_property
    def _work(self) -> tuple[Floats, Ints]:
        return np.empty(5 * self._order**2), np.full(2 * self._order, NONE)

    def _entries(self, k: int) -> tuple[Ints, Ints, Ints, Floats]:
        """Block k's entries: the index of each one's term within the block, row, column, value."""
        terms, starts = self._terms, self._terms.starts[self._firsts[k] : self._firsts[k + 1] + 1]
        own = slice(starts[0], starts[-1])
        return ranges(np.diff(starts))[0], terms.rows[own], terms.columns[own], terms.values[own]


def _terms_of(form: Form, blocks: Blocks) -> Terms:
    """Groups the entries of A into terms. The blocks' entries must be the form's last rows."""
    A, n, first = form.A, max(len(form.q), 1), len(form.b) - len(blocks.rows)
    own = slice(A.indptr[first], None)
    entries = entry_rows(A)[own] - first
    owners = blocks.starts.searchsorted(entries, side="right") - 1
    keys, term, counts = np.unique(owners * n + A.indices[own], False, True, True)
    densest_first = np.lexsort((-counts, keys // n))
    by_term = densest_first.argsort()[term].argsort(kind="stable")
    owners, variables = np.divmod(keys[densest_first], n)
    ends = owners.searchsorted(owners, side="right")
    heights = ends - np.arange(len(ends))
    rows, columns = blocks.rows[entries[by_term]], blocks.columns[entries[by_term]]
    values = A.values[own][by_term] / np.where(rows == columns, 2.0, ROOT_TWO)
    starts = np.concatenate(([0], counts[densest_first].cumsum()))
    return Terms(owners, variables, ends, heights.cumsum() - heights, starts, rows, columns, values)


def _pieces(terms: Terms, blocks: Blocks, is_whole: Flags) -> list[tuple[int, int]]:
    """Ranges of the terms that are not in whole blocks, each a bounded amount of work."""
    if not len(is_whole):
        return []
    n, entries = blocks.orders[terms.blocks].astype(np.float64), np.diff(terms.starts)
    wanted, width = terms.starts[terms.ends] - terms.starts[:-1], np.minimum(2 * entries, 2 * n)
    work = wanted + width * np.minimum(ENTRY_COST * wanted, n * n) / GEMM_ADVANTAGE
    piece = (work + np.minimum(entries, n * n / GEMM_ADVANTAGE) * n).cumsum() // _WORK_AT_A_TIME
    cuts = ((piece[1:] != piece[:-1]) | (is_whole[1:] != is_whole[:-1])).nonzero()[0] + 1
    return [each for each in pairwise([0, *cuts.tolist(), len(piece)]) if not is_whole[each[0]]]
