"""How a problem holds its numbers: every vector in one array, and dense matrices in another.

A small problem is then copied and checked by a few calls to NumPy, and a kernel takes it whole.
"""

from collections.abc import Iterable
from functools import lru_cache
from math import inf, nan
from typing import Any

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.inputs.matrices import Matrix, stack, to_columns, zeros
from qpserve.inputs.vectors import INFINITE_BOUND, PLAIN_NUMBERS
from qpserve.lazy import cached_property

VECTORS = ("q", "l", "h_lower", "lb", "u", "h", "ub")
FLOAT = np.dtype(np.float64)
# As an array, which NumPy compares sooner than a Python float.
_INFINITE_BOUND = np.array(INFINITE_BOUND)
# Dense matrices stay so up to 2 MB, and beyond that if this share of their entries is not zero.
_ALWAYS_DENSE = 2**18
_LEAST_DENSITY = 0.1
# Layouts of up to this many variables and rows are kept, so that the cache stays under 5 MB.
_SMALL = 3000


class Layout:
    """The places in [q | l, h_lower, lb | u, h, ub]: q, then all lower sides, then all upper."""

    def __init__(self, n: int, equalities: int, inequalities: int) -> None:
        self.n, self.equalities, self.inequalities = self.sizes = n, equalities, inequalities
        self.places: dict[str, slice] = {}
        self.shapes: dict[str, tuple[int]] = {}
        sides, start = (equalities, inequalities, n), 0
        for field, size in zip(VECTORS, (n, *sides, *sides), strict=True):
            self.places[field], self.shapes[field] = slice(start, start + size), (size,)
            start += size

    @cached_property
    def absent(self) -> Floats:
        """What stands for no bound at each place. In q, NaN, which equals nothing."""
        n, sides = self.n, sum(self.sizes)
        absent = np.empty(n + 2 * sides)
        absent[:n], absent[n : n + sides], absent[n + sides :] = nan, -inf, inf
        return absent

    def written(self, vectors: Floats, parts: Iterable[tuple[str, Any]]) -> Floats | None:
        """A copy of `vectors` with these parts, or None unless they are right as they stand."""
        vectors, places, shapes = vectors.copy(), self.places, self.shapes
        for field, part in parts:
            if part is None:
                continue
            if type(part) is np.ndarray:
                plain = part.shape == shapes[field] and part.dtype == FLOAT
            elif type(part) is list:
                plain = (len(part),) == shapes[field] and PLAIN_NUMBERS.issuperset(map(type, part))
            else:
                plain = type(part) in PLAIN_NUMBERS and field in ("lb", "ub")
            if not plain:
                return None
            try:
                vectors[places[field]] = part
            except OverflowError:  # An integer too large for a float.
                return None
        moderate = abs(vectors) < _INFINITE_BOUND
        return vectors if moderate.tobytes() == (vectors != self.absent).tobytes() else None


_kept_layout = lru_cache(maxsize=64)(Layout)


def layout_of(n: int, equalities: int, inequalities: int) -> Layout:
    small = n + equalities + inequalities <= _SMALL
    return (_kept_layout if small else Layout)(n, equalities, inequalities)


class Matrices:
    """P, A and G. `dense` has their rows one above another, or is None if they are held sparse."""

    def __init__(self, layout: Layout, dense: Floats | None) -> None:
        self.layout, self.dense = layout, dense

    @classmethod
    def of(cls, layout: Layout, P: Matrix | None, A: Matrix | None, G: Matrix | None) -> "Matrices":
        n, given = layout.n, [each for each in (P, A, G) if each is not None]
        arrays = [each for each in given if isinstance(each, np.ndarray)]
        if len(arrays) == len(given) and worth_dense(sum(layout.sizes) * n, arrays):
            arrays = [np.zeros((n, n)), *arrays] if P is None else arrays
            return cls(layout, np.concatenate(arrays, out=np.empty((sum(layout.sizes), n))))
        matrices = cls(layout, None)
        matrices.P = zeros(n, n) if P is None else to_columns(P)
        matrices.A, matrices.G = (zeros(0, n) if M is None else to_columns(M) for M in (A, G))
        return matrices

    def held(self) -> tuple[Matrix, Matrix, Matrix]:
        if self.dense is None:
            return self.P, self.A, self.G
        n, first_of_G = self.layout.n, self.layout.n + self.layout.equalities
        return self.dense[:n], self.dense[n:first_of_G], self.dense[first_of_G:]

    @cached_property
    def P(self) -> Columns:
        return to_columns(self.held()[0])

    @cached_property
    def A(self) -> Columns:
        return to_columns(self.held()[1])

    @cached_property
    def G(self) -> Columns:
        return to_columns(self.held()[2])

    @cached_property
    def rows(self) -> Columns:
        """A above G."""
        dense = self.dense
        return stack(self.A, self.G) if dense is None else to_columns(dense[self.layout.n :])


def worth_dense(size: int, arrays: list[Floats]) -> bool:
    if size <= _ALWAYS_DENSE:
        return True
    return bool(sum(np.count_nonzero(each != 0) for each in arrays) >= _LEAST_DENSITY * size)
