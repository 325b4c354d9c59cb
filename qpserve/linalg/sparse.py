"""Sparse columns, as kernels read them."""

from typing import NamedTuple

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IndexPointer, IntPointer

# Entries from which four sums at once beat one; tuned on Maros-Mészáros.
_LONG = 24


class KKTMatrix(NamedTuple):
    """A symmetric matrix of two blocks, the first of order n, with both triangles.

    Each of the first n columns has its entries in that block before `split`.
    """

    n: int
    size: int
    indptr: IndexPointer
    split: IndexPointer
    indices: IndexPointer
    values: FloatPointer


@tiny_kernel
def diagonal_entry(
    values: FloatPointer, indices: IntPointer, first: int, last: int, j: int
) -> float:
    """That of column j, if it is among the entries first ≤ p < last, and else zero."""
    for p in range(first, last):
        if indices[p] == j:
            return values[p]
    return 0.0


@kernel
def _long_dot(
    values: FloatPointer, indices: IntPointer, first: int, last: int, vector: FloatPointer
) -> float:
    """Four partial sums, so that no addition waits for the one before."""
    a = b = c = d = 0.0
    whole = last - (last - first) % 4
    for p in range(first, whole, 4):
        a, b = a + values[p] * vector[indices[p]], b + values[p + 1] * vector[indices[p + 1]]
        c, d = (
            c + values[p + 2] * vector[indices[p + 2]],
            d + values[p + 3] * vector[indices[p + 3]],
        )
    for p in range(whole, last):
        a += values[p] * vector[indices[p]]
    return (a + b) + (c + d)


@tiny_kernel
def sparse_dot(
    values: FloatPointer, indices: IntPointer, first: int, last: int, vector: FloatPointer
) -> float:
    """Σ values[p]·vector[indices[p]], over first ≤ p < last."""
    if last - first > _LONG:
        return _long_dot(values, indices, first, last, vector)
    total, p = 0.0, first
    while p < last:
        total, p = total + values[p] * vector[indices[p]], p + 1
    return total
