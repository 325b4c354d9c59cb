"""The Newton system by a QR factorisation, for the last steps of an ill-conditioned problem.

With Nesterov and Todd's scaling M = BᵀB, where B's columns are the GᵀAⱼG. Forming M squares B's
condition number, and once that passes 1/ε no refinement converges. B = QR gives the same factor
without the squaring, and a change in Z taken from Q satisfies its equation to rounding.
"""

from collections.abc import Callable, Iterator
from math import sqrt

import numpy as np
from scipy.linalg import lapack

from qpserve.arrays import Floats, Ints
from qpserve.inputs.triangles import triangle_size
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.blocks import square
from qpserve.solver.conic.semidefinite.dense_system import NOTHING
from qpserve.solver.conic.semidefinite.forms import ranges, scattered, to_csr
from qpserve.solver.conic.semidefinite.scaling import NesterovTodd
from qpserve.solver.conic.semidefinite.schur import Schur

# LAPACK's block size, as it chooses for dgeqrf.
_PANEL = 32
# The flops between checks of the time limit, which take about a quarter of a second.
_FLOPS_AT_A_TIME = 1e10
# A column of the data depends on the others if projecting them out leaves less than this fraction
# of its squared norm, which is the size of rounding.
_DEPENDENT = 1e-13


class OrthogonalSystem:
    """A variable whose column depends on the others is left out, and its step is zero."""

    def __init__(
        self, form: Form, schur: Schur, scaling: NesterovTodd, pause: Callable[[], None]
    ) -> None:
        self._scaling, self._pause, blocks = scaling, pause, scaling.blocks
        P, self._n = to_csr(form.P).toarray(), len(form.q)
        identity, gram = scaling.squares(1.0 * (blocks.rows == blocks.columns)), P.copy()
        schur.add_to(gram, identity, identity)
        units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        _, order, rank, _ = lapack.dpstrf(gram / np.outer(units, units), tol=_DEPENDENT)
        self._kept = np.sort(order[:rank] - 1)
        self._root_of_P = _triangular_root(P[np.ix_(self._kept, self._kept)])
        self._matrices = [schur.matrices(k) for k in range(len(blocks.orders))]
        owners, rows = ranges(blocks.orders)
        positions, further = ranges(blocks.orders[owners] - rows)
        diagonal = blocks.offsets[owners] + rows * (blocks.orders[owners] + 1)
        self._places, self._weights = (
            diagonal[positions] + further,
            np.where(further, sqrt(2.0), 1.0),
        )

    def factorise(self, s: Floats, z: Floats) -> bool:
        """Updates R with one strip of B's rows at a time. Q is kept as the strips' reflectors."""
        self._R, self._reflectors = self._root_of_P.copy(order="F"), []
        for strip in self._strips():
            panel = min(_PANEL, len(self._kept))
            self._R, V, T, _ = lapack.dtpqrt(0, panel, self._R, strip, True, True)
            self._reflectors.append((V, T))
            self._pause()
        return bool(np.abs(self._R.diagonal()).min() > 0.0)

    def _strips(self) -> Iterator[Floats]:
        blocks, waiting, height = self._scaling.blocks, [], 0
        for k, (variables, matrices) in enumerate(self._matrices):
            for rows in matrices.rows(square(blocks, self._scaling.G, k)):
                waiting.append(np.zeros((self._n, rows.shape[1])))
                waiting[-1][variables], height = rows, height + rows.shape[1]
                if 2 * height * self._n**2 > _FLOPS_AT_A_TIME:
                    yield np.hstack(waiting)[self._kept].T
                    waiting, height = [], 0
                self._pause()
        if waiting:
            yield np.hstack(waiting)[self._kept].T

    def _coordinates(self, r_x: Floats) -> Floats:
        """The y with R·dx = y, and so B·dx = Qy."""
        return np.asarray(lapack.dtrtrs(self._R, -r_x[self._kept], trans=1)[0])

    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
        dx = lapack.dtrtrs(self._R, self._coordinates(r_x))[0]
        return scattered(dx, self._kept, self._n), NOTHING, NOTHING

    def image(self, r_x: Floats) -> Floats:
        """The change in Z that goes with `solve`."""
        y, parts = self._coordinates(r_x)[:, np.newaxis], []
        for V, T in reversed(self._reflectors):
            y, part, _ = lapack.dtpmqrt(0, V, T, y, np.zeros((len(V), 1)))
            parts.append(part[:, 0])
        upper = np.concatenate(parts[::-1]) * self._weights
        return self._scaling.unscaled(scattered(upper, self._places, len(self._scaling.Z)))


def orthogonal_cost(form: Form, orders: Ints) -> tuple[int, int]:
    """The flops of a factorisation, and the numbers that it keeps."""
    n, rows = len(form.q), int(triangle_size(orders).sum())
    return 2 * rows * n * n + n * int((orders**3).sum()), 2 * rows * n + 4 * n * n


def _triangular_root(P: Floats) -> Floats:
    if not P.any():
        return P
    factor, order, rank, _ = lapack.dpstrf(P, tol=0.0)
    root = np.triu(factor)[:, order.argsort()]
    root[rank:] = 0.0
    return np.asarray(np.linalg.qr(root, mode="r"))
