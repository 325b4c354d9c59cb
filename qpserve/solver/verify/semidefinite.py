"""How far a vector lies outside its semidefinite cones, by their eigenvalues.

Each diagonal entry has its own allowance, so that a large row of a matrix excuses no error in a
small one.
"""

from math import inf, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.cones import SEMIDEFINITE, Cones


def violation(cones: Cones, v: Floats, allowed: Floats) -> float:
    """The least multiple of `allowed` by which diagonals must grow for v to lie in the cones."""
    chosen = cones.kinds == SEMIDEFINITE
    firsts, sizes = cones.starts[:-1][chosen], np.diff(cones.starts)[chosen]
    worst = 0.0
    for size in np.unique(sizes):
        places, weights = _square(int(sqrt(2 * size)))
        at = firsts[sizes == size, np.newaxis, np.newaxis]
        worst = max(
            worst, _least_multiple(v[at + places] * weights, allowed[at[:, 0] + places.diagonal()])
        )
    return worst


def _square(order: int) -> tuple[Floats, Floats]:
    """For each entry of a matrix, its place in a piece and the factor that undoes √2."""
    i, j = np.ogrid[:order, :order]
    low, high = np.minimum(i, j), np.maximum(i, j)
    return high * (high + 1) // 2 + low, np.where(i == j, 1.0, sqrt(0.5))


def _least_multiple(matrices: Floats, room: Floats) -> float:
    """Of matrices of one order. A row with no room must be zero."""
    if not (np.isfinite(matrices).all() and np.isfinite(room).all()) or matrices[room == 0].any():
        return inf
    order, units = room.shape[1], np.sqrt(np.where(room > 0, room, 1.0))
    scaled = matrices / units[:, :, np.newaxis] / units[:, np.newaxis, :]
    # Cholesky's own rounding, so that a singular matrix can pass.
    diagonal = np.arange(order)
    scaled[:, diagonal, diagonal] *= 1.0 + order * EPSILON
    scaled[:, diagonal, diagonal] += room == 0
    if not np.isfinite(scaled).all():
        return inf
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return _least_shift(scaled)
    return 0.0


def _least_shift(matrices: Floats) -> float:
    """Minus the least eigenvalue, plus its rounding."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    return max(float((EPSILON * eigenvalues[:, -1] - eigenvalues[:, 0]).max()), 0.0)
