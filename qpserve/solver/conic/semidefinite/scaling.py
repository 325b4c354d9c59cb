"""The two scalings of the blocks, which give the matrices U and V of the Newton step.

`BlockScaling` is the HKM scaling U = Z, V = S⁻¹, of Helmberg, Rendl, Vanderbei and Wolkowicz, of
Kojima, Shindoh and Hara, and of Monteiro. It needs no eigenvectors, and it keeps the sparsity of S.

`NesterovTodd` has U = V = GGᵀ, where GᵀSG = G⁻¹ZG⁻ᵀ = Λ is diagonal. It costs a singular value
decomposition, so it is used only where a symmetric scaling is needed.
"""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.solver.conic.semidefinite.blocks import (
    GEMM_ADVANTAGE,
    Blocks,
    expand,
    factorise,
    gather,
    invert,
    product_entries,
    subtract_product,
)
from qpserve.solver.conic.semidefinite.lanczos import lanczos_work, shrinking_rate


class BlockScaling:
    """Capitals are squares, and s, z and ds are entries: see `blocks`."""

    Z: Floats
    U: Floats
    V: Floats

    def __init__(self, blocks: Blocks, pause: Callable[[], None]) -> None:
        self.blocks, self._pause, order = blocks, pause, int(blocks.orders.max(initial=0))
        self._work = np.empty(2 * order**2 + lanczos_work(order))

    def squares(self, entries: Floats) -> Floats:
        whole = np.empty(self.blocks.offsets[-1])
        expand(self.blocks, entries, whole)
        return whole

    def entries(self, squares: Floats) -> Floats:
        some = np.empty(len(self.blocks.rows))
        gather(self.blocks, squares, some)
        return some

    def move_to(self, s: Floats, Z: Floats) -> bool:
        """Moves to (S, Z) if both are definite, and returns whether it did. Z is not copied."""
        root_of_S, root_of_Z = self.squares(s), Z.copy()
        if not (factorise(self.blocks, root_of_S) and factorise(self.blocks, root_of_Z)):
            return False
        self.Z, self._root_of_S, self._root_of_Z = Z, root_of_S, root_of_Z
        return True

    def scale(self) -> None:
        self._inverse = self._root_of_S.copy()
        invert(self.blocks, self._inverse)
        self.U, self.V = self.Z, self._inverse
        self._pause()

    def scaled(self, ds: Floats) -> Floats:
        """The entries of (U·dS·V + V·dS·U)/2."""
        entries = np.empty(len(ds))
        product_entries(self.blocks, self.U, ds, self.V, entries, self._work)
        self._pause()
        return entries

    def subtract_scaled(self, ds: Floats, R: Floats) -> None:
        """R −= (U·dS·V + V·dS·U)/2."""
        subtract_product(self.blocks, self.U, ds, self.V, R, self._work)
        self._pause()

    def centring(self, mu: float) -> Floats:
        """The R of a step to ZS = μI."""
        return mu * self._inverse - self.Z if mu else -self.Z

    def subtract_second_order(self, ds: Floats, dZ: Floats, R: Floats) -> None:
        """Mehrotra's term, for an earlier step."""
        subtract_product(self.blocks, dZ, ds, self.V, R, self._work)
        self._pause()

    def step_length(self, ds: Floats, dZ: Floats, limit: float) -> float:
        rate = shrinking_rate(self.blocks, self._root_of_S, self.squares(ds), 1 / limit, self._work)
        self._pause()
        return 1 / shrinking_rate(self.blocks, self._root_of_Z, dZ, rate, self._work)


class _Group(NamedTuple):
    """The blocks of one order, stacked. `places` are in the squares."""

    places: Ints
    G: Floats
    inverse: Floats
    eigenvalues: Floats


class NesterovTodd(BlockScaling):
    def __init__(self, blocks: Blocks, pause: Callable[[], None]) -> None:
        super().__init__(blocks, pause)
        orders, firsts = blocks.orders, blocks.offsets[:-1, np.newaxis, np.newaxis]
        self._places = [firsts[orders == n] + np.arange(n * n).reshape(n, n) for n in set(orders)]

    def scale(self) -> None:
        super().scale()
        self._groups = [self._group(places) for places in self._places]
        self.G, self.U = np.empty((2, len(self.Z)))
        for places, G, _, _ in self._groups:
            self.G[places], self.U[places] = G, G @ G.mT
        self.V = self.U

    def _group(self, places: Ints) -> _Group:
        """Todd, Toh and Tütüncü (1998). Read by rows, the Cholesky factors are upper triangles."""
        of_S, of_Z = np.triu(self._root_of_S[places]), np.triu(self._root_of_Z[places])
        left, eigenvalues, right = np.linalg.svd(of_S @ of_Z.mT)
        self._pause()
        roots = np.sqrt(eigenvalues)[:, :, np.newaxis]
        return _Group(places, (right @ of_Z / roots).mT, left.mT @ of_S / roots, eigenvalues)

    def scaled(self, ds: Floats) -> Floats:
        self.subtract_scaled(-ds, squares := np.zeros(len(self.Z)))
        return self.entries(squares)

    def subtract_scaled(self, ds: Floats, R: Floats) -> None:
        dS = self.squares(ds)
        for places, G, _, _ in self._groups:
            R[places] -= _unscaled(G, G.mT @ dS[places] @ G)
        self._pause()

    def subtract_second_order(self, ds: Floats, dZ: Floats, R: Floats) -> None:
        dS = self.squares(ds)
        for places, G, inverse, eigenvalues in self._groups:
            product = (G.mT @ dS[places] @ G) @ (inverse @ dZ[places] @ inverse.mT)
            means = (eigenvalues[:, :, np.newaxis] + eigenvalues[:, np.newaxis, :]) / 2
            R[places] -= _unscaled(G, product / means)
        self._pause()

    def unscaled(self, squares: Floats) -> Floats:
        """GXGᵀ, for the symmetric part of X."""
        result = np.empty(len(squares))
        for places, G, _, _ in self._groups:
            result[places] = _unscaled(G, squares[places])
        return result


def _unscaled(G: Floats, X: Floats) -> Floats:
    product = G @ X @ G.mT
    return (product + product.mT) / 2


class Congruences:
    """The matrices Aⱼ of one block, ready to be turned into QᵀAⱼQ all at once."""

    def __init__(
        self, shape: tuple[int, int], owners: Ints, rows: Ints, columns: Ints, values: Floats
    ) -> None:
        """Aⱼ = Σ value·(eᵣeᵪᵀ + eᵪeᵣᵀ) over the entries that j owns. `shape` is (count, order)."""
        self._partners, self._values = np.stack((rows, columns), 1).ravel(), values.repeat(2)
        indptr = 2 * owners.searchsorted(np.arange(shape[0] + 1))
        self._row = sp.csr_array(
            (self._values.copy(), np.stack((columns, rows), 1).ravel(), indptr), shape
        )
        self._is_dense = GEMM_ADVANTAGE * len(self._values) > shape[0] * shape[1]

    def rows(self, Q: Floats) -> Iterator[Floats]:
        """Each row of every QᵀAⱼQ in turn, from the diagonal on, with off-diagonals times √2."""
        for a in range(len(Q)):
            self._row.data[:] = self._values * Q[self._partners, a]
            rest = Q[:, a:] * sqrt(2.0)
            rest[:, 0] = Q[:, a]
            yield (self._row.toarray() if self._is_dense else self._row) @ rest
