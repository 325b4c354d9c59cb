"""A quadratic function whose Hessian is known only through products with vectors.

The module also has the two Krylov methods that work on it, conjugate gradients and Lanczos'
estimate of the largest eigenvalue, and the types by which a method reports its steps.
"""

from collections.abc import Callable, Iterator
from math import nan
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.core.model import Model

# dᵀHd below this share of dᵀdiag(H)d is rounding error: about fifty units in the last place.
_FLAT = 1e-14
# Below this share, the difference of two iterates is tested for being a ray.
_NEARLY_FLAT = 1e-6
# From a random start, this many Lanczos steps come within a tenth of the largest eigenvalue,
# whatever the size of the matrix (Kuczyński and Woźniakowski, 1992).
_LANCZOS_STEPS = 30
# With β below this share of α, the Krylov space is invariant up to rounding.
_BREAKDOWN = 1e-12


class Quadratic(NamedTuple):
    """½ xᵀHx + qᵀx, where `times` multiplies by H.

    `diagonal` gives the variables their units. It is H's, with any zero replaced.
    """

    times: Callable[[Floats], Floats]
    q: Floats
    diagonal: Floats

    def gradient(self, x: Floats) -> Floats:
        return self.times(x) + self.q

    def value(self, x: Floats, gradient: Floats) -> float:
        return float(x @ gradient + x @ self.q) / 2

    def is_flat(self, direction: Floats, curvature: float) -> bool:
        return not curvature > _FLAT * (direction @ (self.diagonal * direction))

    def nearly_flat(self, direction: Floats, curvature: float) -> bool:
        return self.is_flat(direction, curvature * (_FLAT / _NEARLY_FLAT))

    def norm(self, metric: Floats | None = None) -> float:
        """The largest eigenvalue of H, or of diag(metric)·H."""
        root = 1.0 if metric is None else np.sqrt(metric)
        return largest_eigenvalue(lambda v: root * self.times(root * v), len(self.q))


class Iterate(NamedTuple):
    """An iterate. `residual` is the part of the gradient that no constraint balances."""

    x: Floats
    gradient: Floats
    residual: Floats
    length: float


class Halt(Exception):
    """A method can go no further. The objective may fall for ever along `direction`."""

    def __init__(self, reason: str | None = None, direction: Floats | None = None) -> None:
        self.reason, self.direction = reason, direction


def dot(a: Floats, b: Floats) -> float:
    """NumPy's float, so that dividing by a zero gives infinity and not an exception."""
    return cast(float, a @ b)


def objective_of(model: Model) -> Quadratic:
    P = to_scipy(model.P).T  # the same matrix by rows, which multiplies faster
    diagonal = P.diagonal()
    curved = diagonal > 0
    flattest = diagonal[curved].min() if curved.any() else np.abs(model.q).max() or 1.0
    return Quadratic(P.dot, model.q, np.where(curved, diagonal, flattest))


def random_vector(size: int) -> Floats:
    """Always the same, so that a solve can be repeated."""
    return np.random.default_rng(size).standard_normal(size)


def largest_eigenvalue(times: Callable[[Floats], Floats], size: int) -> float:
    """Lanczos' estimate for a symmetric matrix, which is never above the truth."""
    v = random_vector(size)
    v, previous, beta = v / np.linalg.norm(v), np.zeros(size), 0.0
    diagonal, off_diagonal = [], []
    for _ in range(min(size, _LANCZOS_STEPS)):
        w = times(v) - beta * previous
        alpha = v @ w
        w -= alpha * v
        beta = float(np.linalg.norm(w))
        diagonal.append(alpha)
        off_diagonal.append(beta)
        if not beta > _BREAKDOWN * abs(alpha):
            break
        v, previous = w / beta, v
    if not np.isfinite(diagonal + off_diagonal).all():
        return np.inf
    return max(float(eigvalsh_tridiagonal(diagonal, off_diagonal[:-1])[-1]), 0.0)


def conjugate_gradients(f: Quadratic, x: Floats) -> Iterator[Iterate]:
    """Hestenes and Stiefel (1952). Halts at a direction without positive curvature."""
    g = f.gradient(x)
    p, squared, alpha = -g, dot(g, g), nan
    while True:
        yield Iterate(x, g, g, alpha)
        Hp = f.times(p)
        curvature = dot(p, Hp)
        if f.is_flat(p, curvature):
            raise Halt(direction=p)
        alpha = squared / curvature
        x, g = x + alpha * p, g + alpha * Hp
        previous, squared = squared, dot(g, g)
        p = (squared / previous) * p - g
