"""Columns of the Schur complement Mᵢⱼ = ⟨Aᵢ, UAⱼV⟩, each by the cheapest formula for its sparsity.

As in Fujisawa, Kojima and Nakata (1997), a block's matrices are taken densest first, and G = UAⱼV
is wanted only at the entries of Aⱼ and of those after it. G is written as LRᵀ, as narrow as Aⱼ
allows, and is then either formed whole or read entry by entry.
"""

from typing import NamedTuple

from qpserve.arrays import Floats, Ints
from qpserve.native.blas import PLAIN, TRANSPOSED, dgemm
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, IntPointer, fill_zero, pointer
from qpserve.solver.conic.semidefinite.blocks import (
    GEMM_ADVANTAGE,
    Blocks,
    add_multiple,
    multiply_squares,
)

# dgemm forms this many entries of G while one is worked out alone. Tuned on SDPLIB.
ENTRY_COST = 40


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
    """Aⱼ = Σ (eₐaᵀ + aeₐᵀ) over a few indices a that cover its entries. Returns the width.

    Each entry goes to the end that has more of them, so a full row and column has width two.
    `marks` is 2n of NONE, and is left so.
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
    or their own `places` if `size` is zero. `work` holds five of any block."""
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
