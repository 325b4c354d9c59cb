"""Dense work on all the semidefinite blocks at once.

A block-diagonal symmetric matrix is held in one of two ways. Its *entries* are those in the data's
pattern, which always has the diagonal, with off-diagonals times √2. Its *squares* are the whole
blocks, both triangles, one after another. A slack has only entries; a multiplier fills its squares.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.inputs.triangles import ROOT_TWO
from qpserve.linalg.dense.vectors import dot
from qpserve.native.blas import LOWER, PLAIN, dgemm
from qpserve.native.jit import entry, kernel, vector_kernel
from qpserve.native.lapack import dpotrf
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.native.symmetric import dpotri

# dgemm makes this many multiply-adds while a loop over sparse entries makes one.
GEMM_ADVANTAGE = 8
# Rows and columns transposed at a time: both tiles stay in the first-level cache.
_TILE = 32


class Blocks(NamedTuple):
    """Block k has its square at `offsets[k]`, and entries starts[k]:starts[k + 1], row ≤ column."""

    orders: Ints
    offsets: Ints
    starts: Ints
    rows: Ints
    columns: Ints


def blocks_of(orders: Ints, owners: Ints, rows: Ints, columns: Ints) -> Blocks:
    """`owners` is each entry's block, ascending."""
    offsets = np.concatenate(([0], (orders * orders).cumsum()))
    return Blocks(orders, offsets, owners.searchsorted(np.arange(len(orders) + 1)), rows, columns)


def square(blocks: Blocks, squares: Floats, k: int) -> Floats:
    return squares[blocks.offsets[k] : blocks.offsets[k + 1]].reshape(blocks.orders[k], -1)


@vector_kernel
def add_multiple(count: int, weight: float, x: FloatPointer, y: FloatPointer) -> None:
    for i in range(count):
        y[i] += weight * x[i]


@kernel
def multiply_squares(n: int, a: FloatPointer, b: FloatPointer, product: FloatPointer) -> None:
    dgemm(PLAIN, PLAIN, n, n, n, 1.0, a, n, b, n, 0.0, product, n)


@kernel
def _expand(blocks: Blocks, k: int, entries: Floats, out: FloatPointer) -> None:
    n, rows, columns = blocks.orders[k], pointer(blocks.rows, 0), pointer(blocks.columns, 0)
    fill_zero(out, n * n)
    for p in range(blocks.starts[k], blocks.starts[k + 1]):
        i, j = rows[p], columns[p]
        out[i * n + j] = out[j * n + i] = entries[p] if i == j else entries[p] / ROOT_TWO


@entry
def expand(blocks: Blocks, entries: Floats, squares: Floats) -> None:
    for k in range(len(blocks.orders)):
        _expand(blocks, k, entries, pointer(squares, blocks.offsets[k]))


@entry
def gather(blocks: Blocks, squares: Floats, entries: Floats) -> None:
    rows, columns = pointer(blocks.rows, 0), pointer(blocks.columns, 0)
    for k in range(len(blocks.orders)):
        n, own = blocks.orders[k], pointer(squares, blocks.offsets[k])
        for p in range(blocks.starts[k], blocks.starts[k + 1]):
            i, j = rows[p], columns[p]
            entries[p] = own[j * n + i] if i == j else own[j * n + i] * ROOT_TWO


@entry
def factorise(blocks: Blocks, squares: Floats) -> bool:
    """Overwrites the lower triangles by Cholesky factors. False if a block is not definite."""
    for k in range(len(blocks.orders)):
        n, own = blocks.orders[k], pointer(squares, blocks.offsets[k])
        if dpotrf(LOWER, n, own, n) != 0 or not own[n * n - 1] > 0.0:
            return False
    return True


@entry
def invert(blocks: Blocks, squares: Floats) -> None:
    """Overwrites the Cholesky factors of the blocks by the blocks' inverses."""
    for k in range(len(blocks.orders)):
        n, own = blocks.orders[k], pointer(squares, blocks.offsets[k])
        dpotri(LOWER, n, own, n)
        for first in range(0, n, _TILE):
            for i in range(first, n):
                for j in range(first, min(first + _TILE, i)):
                    own[i * n + j] = own[j * n + i]


@kernel
def _times_sparse(
    blocks: Blocks, k: int, U: FloatPointer, entries: Floats, out: FloatPointer
) -> None:
    n = blocks.orders[k]
    fill_zero(out, n * n)
    for p in range(blocks.starts[k], blocks.starts[k + 1]):
        i, j = blocks.rows[p], blocks.columns[p]
        value = entries[p] if i == j else entries[p] / ROOT_TWO
        add_multiple(n, value, pointer(U, i * n), pointer(out, j * n))
        if i != j:
            add_multiple(n, value, pointer(U, j * n), pointer(out, i * n))


@kernel
def _transpose(n: int, matrix: FloatPointer, out: FloatPointer) -> None:
    for first in range(0, n, _TILE):
        for i in range(n):
            for j in range(first, min(first + _TILE, n)):
                out[i * n + j] = matrix[j * n + i]


@kernel
def _subtract_symmetric_part(n: int, matrix: FloatPointer, out: FloatPointer) -> None:
    for first in range(0, n, _TILE):
        for i in range(n):
            for j in range(first, min(first + _TILE, n)):
                out[i * n + j] -= 0.5 * (matrix[i * n + j] + matrix[j * n + i])


@kernel
def _is_sparse(blocks: Blocks, k: int) -> bool:
    entries = blocks.starts[k + 1] - blocks.starts[k]
    return bool(2 * GEMM_ADVANTAGE * entries < blocks.orders[k] * blocks.orders[k])


@kernel
def _product(
    blocks: Blocks, k: int, U: FloatPointer, D: Floats, V: FloatPointer, work: FloatPointer
) -> None:
    """Leaves UDV at the start of `work`."""
    n = blocks.orders[k]
    left = pointer(work, n * n)
    if _is_sparse(blocks, k):
        _times_sparse(blocks, k, U, D, left)
    else:
        _expand(blocks, k, D, work)
        multiply_squares(n, U, work, left)
    multiply_squares(n, left, V, work)


@entry
def subtract_product(
    blocks: Blocks, U: Floats, D: Floats, V: Floats, out: Floats, work: Floats
) -> None:
    """out −= (UDV + VDU)/2. D is given by its entries. `work` needs room for two squares."""
    for k in range(len(blocks.orders)):
        at, whole = blocks.offsets[k], pointer(work, 0)
        _product(blocks, k, pointer(U, at), D, pointer(V, at), whole)
        _subtract_symmetric_part(blocks.orders[k], whole, pointer(out, at))


@entry
def product_entries(
    blocks: Blocks, U: Floats, D: Floats, V: Floats, entries: Floats, work: Floats
) -> None:
    """Writes the entries of (UDV + VDU)/2 that are in the data's pattern.

    For a sparse block they are inner products of DU's columns with V's, and UDV is never formed.
    """
    for k in range(len(blocks.orders)):
        n, at, is_sparse = blocks.orders[k], blocks.offsets[k], _is_sparse(blocks, k)
        whole, left, right = pointer(work, 0), pointer(work, n * n), pointer(V, at)
        if is_sparse:
            _times_sparse(blocks, k, pointer(U, at), D, left)
            _transpose(n, left, whole)
        else:
            _product(blocks, k, pointer(U, at), D, right, whole)
        for p in range(blocks.starts[k], blocks.starts[k + 1]):
            i, j = blocks.rows[p], blocks.columns[p]
            if is_sparse:
                both = dot(pointer(whole, i * n), pointer(right, j * n), n)
                both += dot(pointer(whole, j * n), pointer(right, i * n), n)
            else:
                both = whole[i * n + j] + whole[j * n + i]
            entries[p] = both / (2.0 if i == j else ROOT_TWO)
