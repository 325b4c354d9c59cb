"""An orthonormal basis for least squares with nearly dependent columns, such as powers of years.

With R = QT and S = T⁻¹, the change of variables x = Sw makes the columns of RS orthonormal, and the
problem in w well conditioned. Any S gives the same problem, so T need not be accurate. The products
with S must be, because their terms cancel.
"""

from math import ceil, log

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import as_columns, to_columns, to_scipy
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.products import sum_columns
from qpserve.solver.core.stopping import Interrupted, TimeLimitReached, stop_if
from qpserve.solver.core.tolerances import Accuracy

# These bound the condition number of R with unit columns. Below the first, its square leaves a
# factorisation ten of float64's digits. Above the second, rounding cannot tell R from a matrix of
# lower rank.
_LEAST_CONDITION, _MOST_CONDITION = 1e3, 1e13
# R and the constraints are made dense, which may take 80 MB.
_MOST_ENTRIES, _MOST_VARIABLES = 10_000_000, 1000
# At its peak, the change of basis holds about this many bytes for each entry of R and of the
# constraints, and for each entry of an n×n matrix. Measured.
_BYTES_PER_ENTRY = 100
# An R of less than this density is made dense only if its QR takes about 0.1 s or less.
_LEAST_DENSITY, _CHEAP_FLOPS = 0.1, 2e8
# Products of two numbers of this many bits sum exactly, over up to 2¹¹ terms.
_HEAD_BITS = 21
# The multipliers are corrected until the error in the gradient has fallen by this factor. Each
# correction multiplies the error by about ε times the condition number.
_CORRECTED = 1e-9


def in_orthonormal_basis(
    model: Model, memory_limit: int, interrupted: Interrupted
) -> "OrthonormalBasis | None":
    """None where the basis is not needed, or would take too much memory or time."""
    if not model.residuals or model.quadratic_count or model.has_cones or model.has_integers:
        return None
    n = model.n - model.residuals
    defining, entries = model.C.indices[model.C.indptr[n] :], model.m * n
    is_dense = (
        np.isin(model.C.indices[: model.C.indptr[n]], defining).sum() >= _LEAST_DENSITY * entries
    )
    if (
        n > _MOST_VARIABLES
        or entries > _MOST_ENTRIES
        or _BYTES_PER_ENTRY * (entries + n * n) > memory_limit
        or not (is_dense or entries * n <= _CHEAP_FLOPS)
    ):
        return None
    C, diagonal = to_scipy(model.C)[:, :n].toarray(), to_scipy(model.P).diagonal()
    try:
        with np.errstate(all="raise", under="ignore"):
            # P's diagonal keeps S from stretching a direction in which only P curves.
            ridge = np.diag(np.sqrt(abs(diagonal[:n])))
            rows = np.vstack([np.sqrt(diagonal[n:])[:, None] * C[defining], ridge])
            scales = 1 / _power_of_two(np.linalg.norm(rows, axis=0))
            stop_if(interrupted)
            T = np.asarray(np.linalg.qr(rows * scales, mode="r"))
            if abs(T.diagonal()).min() * _MOST_CONDITION < 1:
                return None
            inverse = np.linalg.inv(T)
            if not _LEAST_CONDITION < np.linalg.norm(inverse, np.inf) < _MOST_CONDITION:
                return None
            return OrthonormalBasis(model, C, scales, inverse, interrupted)
    except (FloatingPointError, TimeLimitReached):
        return None


class OrthonormalBasis:
    """`model` is in w, and has no residuals. The bounds on x have become its last rows.

    S is diag(scales)·inverse, where the scales are powers of two and so round nothing. `C` has the
    original's rows, without the residuals' columns.
    """

    def __init__(
        self, original: Model, C: Floats, scales: Floats, inverse: Floats, interrupted: Interrupted
    ) -> None:
        stop_if(interrupted)
        self._original, self._scales, self._inverse = original, scales, inverse
        self.S, n, m = scales[:, None] * inverse, len(scales), original.m
        self._defining = defining = original.C.indices[original.C.indptr[n] :]
        self._R, self._s = C[defining], original.upper[defining]
        P = to_scipy(original.P)
        self._weights, self._RS = weights, RS = P.diagonal()[n:], self._times_S(self._R)
        stop_if(interrupted)
        self._gram = (RS.T * weights) @ RS
        curvature = self._gram + self._times_S(self._times_S(P[:n, :n].toarray()).T)
        stop_if(interrupted)
        others = np.delete(np.arange(m), defining)
        bounded = np.flatnonzero(np.isfinite(original.lb) | np.isfinite(original.ub))
        # The entries of the original's v that are the new model's rows.
        self._kept, free = np.append(others, m + bounded), np.full(n, np.inf)
        self.model = Model(
            as_columns("P", (curvature + curvature.T) / 2),
            self._times_S(original.q[None, :n])[0] - (weights * self._s) @ RS,
            float(original.r + weights @ self._s**2 / 2),
            to_columns(np.vstack([self._times_S(C[others]), self.S[bounded]])),
            np.append(original.lower[self._kept], -free),
            np.append(original.upper[self._kept], free),
        )

    def undo(self, point: Point) -> Point:
        w, original = point.x, self._original
        e, z = self._RS @ w - point.weight * self._s, np.zeros(len(original.lower))
        z[self._kept], z[self._defining] = (
            point.z[: len(self._kept)],
            point.weight * self._weights * e,
        )
        x = np.append(self._to_x(w)[0], e)
        return Point(np.clip(x, original.lb, original.ub) if point.weight else x, z, point.weight)

    def claim_from(self, solved: Claim, eps: Accuracy) -> Claim | None:
        """The claim on the original model. None if rounding x to float64 spoils the fit."""
        w, (x, z, _, _) = solved.x, self.undo(Point(solved.x, solved.z))
        n, weights = len(w), self._weights
        e = x[n:]
        at_x = _product(self._R * self._scales, (x[:n] / self._scales)[:, None])[:, 0] - self._s
        if not weights @ (at_x - e) ** 2 <= eps[0] + eps[1] * (weights @ e**2):
            return None
        x_low = np.append(self._to_x(w)[1], np.zeros(len(e)))
        low = x_low, self._correct_multipliers(x, z)
        if solved.x_error is None:
            return Claim("converged", x, z, low=low)
        w_error = solved.x_error + EPSILON * abs(w).max()
        return Claim(
            "converged", x, z, x_error=float(w_error * np.linalg.norm(self.S, np.inf)), low=low
        )

    def _correct_multipliers(self, x: Floats, z: Floats) -> Floats:
        """Refines the residuals' multipliers y in place, and returns the rounding error of z.

        The terms of Rᵀy cancel, so the last digit of y moves the gradient g by far more than its
        tolerance. With G = (RS)ᵀW(RS), the change −W·RS·G⁻¹Sᵀg cancels g. It is of the size of that
        last digit, and so y still agrees with the residuals.
        """
        model, n, low = self._original, len(self._scales), np.zeros(len(z))
        Px, rows, C = np.empty((len(x), 3)), np.empty((len(x), 3)), to_scipy(model.C)
        sum_columns(model.P, x, Px)
        # Without a P of the caller's own, G is the identity.
        inverse = np.linalg.pinv(self._gram, hermitian=True) if model.P.indptr[n] else None
        left = EPSILON * np.linalg.norm(self._inverse, np.inf)
        for _ in range(ceil(log(_CORRECTED) / log(left))):
            sum_columns(model.C, z, rows)
            high = (Px[:, 0] + model.q) + (rows[:, 0] + z[model.m :])
            gradient = high + (Px[:, 1] + rows[:, 1] + C.T @ low[: model.m])
            in_w = self._times_S(gradient[None, :n])[0]
            change = self._weights * (self._RS @ (in_w if inverse is None else inverse @ in_w))
            at = self._defining
            z[at], low[at] = _two_sum(z[at], low[at] - change)
        return low

    def _times_S(self, matrix: Floats) -> Floats:
        return _product(matrix * self._scales, self._inverse)

    def _to_x(self, w: Floats) -> tuple[Floats, Floats]:
        """x = Sw, and its rounding error."""
        sums = np.empty((len(w), 3))
        sum_columns(to_columns(self.S.T), w, sums)
        return _two_sum(sums[:, 0], sums[:, 1])


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The rounded sum a + b, and its exact rounding error (Knuth's algorithm)."""
    total = a + b
    part_of_b = total - a
    return total, (a - (total - part_of_b)) + (b - part_of_b)


def _product(left: Floats, right: Floats) -> Floats:
    """With six more digits than `@` where terms cancel (Ozaki, Ogita, Oishi and Rump, 2012)."""
    left_head, right_head = _head(left), _head(right.T).T
    product: Floats = left_head @ right_head
    return product + (left_head @ (right - right_head) + (left - left_head) @ right)


def _head(matrix: Floats) -> Floats:
    """Rounds each row to a multiple of the `_HEAD_BITS`-th bit of its largest entry."""
    unit = _power_of_two(abs(matrix).max(axis=1, keepdims=True)) * 2.0**-_HEAD_BITS
    head: Floats = np.round(matrix / unit) * unit
    return head


def _power_of_two(sizes: Floats) -> Floats:
    """The least power of two above each size, and 1 for zero."""
    powers: Floats = np.ldexp(1.0, np.frexp(sizes)[1])
    return powers
