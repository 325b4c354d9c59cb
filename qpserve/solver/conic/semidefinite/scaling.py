"""The blocks at one point, with the scaling U = Z, V = S⁻¹.

It is HKM, that of Helmberg, Rendl, Vanderbei and Wolkowicz, of Kojima, Shindoh and Hara, and of
Monteiro. Unlike Nesterov and Todd's it needs no eigenvectors, and it keeps the sparsity of S.
"""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.conic.semidefinite.blocks import (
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
        """Stays where it is, and says so, unless both are definite. Z is kept, not copied."""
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
