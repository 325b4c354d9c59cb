"""A symmetric matrix H on the null space of J: whether it is definite there, and solves with it.

Both are equilibrated first, so that a shift or a curvature means the same in any units.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import ceil, log
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh, qr, solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs

from qpserve.arrays import Columns, Floats
from qpserve.linalg import Analysis
from qpserve.linalg.mixed import Matrix, is_better_dense, largest_in_rows, rescaled, to_dense
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.stopping import Interrupted, never, stop_if
from qpserve.solver.kkt.refined import RefinedSolver
from qpserve.solver.kkt.solver import UNCHECKED

Analyse = Callable[[Columns], Analysis]

# Curvature below this share of H's norm is rounding: a thousand units in the last place.
FLAT = 2e-13
# A row this near the span of the others is left out, which can only enlarge the null space.
_DEPENDENT = 1e-11
# The sparse factor has -δ on the diagonal of J's rows. Its rounding is then about ε/δ, which the
# least shift must cover.
_DELTA, _LEAST_SPARSE_SHIFT = 1e-8, 1e-7
# The shifts tried are the least shift times powers of the first number. Each step of inverse
# iteration then amplifies the least eigenvector by at least 4/3.
_SHIFT_RATIO, _INVERSE_ITERATIONS = 4.0, 60
# Up to this order an eigenvector costs a few milliseconds.
_EIGENVECTOR_ORDER = 300
# Each pass of Ruiz's method halves the exponents' spread.
_PASSES = 10


class Definiteness(NamedTuple):
    """If rounding spoils the factor, H is not shown semidefinite and there is no direction."""

    is_semidefinite: bool
    direction: Floats | None = None  # in the null space, with dᵀHd < 0
    is_least: bool = False  # whether that is an eigenvector of the least eigenvalue
    is_sharp: bool = True  # whether a dense factor could tell no more


class Restricted(ABC):
    """`sizes` has the size of the terms that make up each entry of H, if they may cancel."""

    def __init__(self, H: Matrix, J: Matrix, sizes: Matrix | None) -> None:
        sizes = abs(H) if sizes is None else sizes
        self._scale, self._row_scale = _equilibrate(sizes, abs(J))
        self._H = rescaled(self._scale, H, self._scale)
        self._J = rescaled(self._row_scale, J, self._scale)
        self._norm = float((self._scale * (sizes @ self._scale)).max(initial=1.0))
        self.least_shift = FLAT * self._norm
        self._inertia_is_sure = True

    @abstractmethod
    def factorise(self, shift: float) -> bool:
        """Whether H + shift·I is positive definite on the null space. Only then may one solve."""

    @abstractmethod
    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]: ...

    def solve(self, top: Floats, bottom: Floats | None = None) -> tuple[Floats, Floats]:
        """d and y with (H + shift·I)d + Jᵀy = top and Jd = bottom, which is zero by default."""
        rows = self._row_scale
        d, y = self._solve(self._scale * top, 0 * rows if bottom is None else rows * bottom)
        return self._scale * d, rows * y

    def factorise_definite(self, interrupted: Interrupted = never) -> float | None:
        """Factorises with the least sufficient shift, and returns it, or None if there is none.

        That takes up to seven factorisations. Like every method here that takes `interrupted`, it
        raises `TimeLimitReached` rather than begin one too late.
        """
        if self._factorise_in_time(self.least_shift, interrupted):
            return self.least_shift
        low, high = 0, ceil(log(2 * self._norm / self.least_shift, _SHIFT_RATIO))
        while high - low > 1:
            middle = (low + high) // 2
            is_enough = self._factorise_in_time(
                self.least_shift * _SHIFT_RATIO**middle, interrupted
            )
            low, high = (low, middle) if is_enough else (middle, high)
        shift = self.least_shift * _SHIFT_RATIO**high
        return shift if self._factorise_in_time(shift, interrupted) else None

    def _factorise_in_time(self, shift: float, interrupted: Interrupted) -> bool:
        stop_if(interrupted)
        return self.factorise(shift)

    def definiteness(
        self, interrupted: Interrupted = never, wants_direction: bool = True
    ) -> Definiteness:
        """Unless a direction is wanted, one factorisation that fails settles it."""
        if wants_direction:
            shift = self.factorise_definite(interrupted)
        elif self._factorise_in_time(self.least_shift, interrupted):
            shift = self.least_shift
        else:
            shift = None
        passed = shift == self.least_shift
        if shift is None or (passed and self._inertia_is_sure):
            return Definiteness(passed)
        direction = self.negative_direction(shift, None, interrupted)
        return Definiteness(passed and direction is None, direction)

    def negative_direction(
        self, shift: float, hint: Floats | None = None, interrupted: Interrupted = never
    ) -> Floats | None:
        """By inverse iteration on the present factor, from a gradient if one is given."""
        d = np.random.default_rng(0).standard_normal(len(self._scale))
        if hint is not None and hint.any():
            d = d * FLAT**0.5 + self._scale * hint / np.abs(self._scale * hint).max()
        curvature, zero = 0.0, 0 * self._row_scale
        for _ in range(_INVERSE_ITERATIONS):
            stop_if(interrupted)
            d = self._solve(d, zero)[0]
            if not (length := np.linalg.norm(d)) > 0:
                return None
            d /= length
            # The least eigenvalue is below -shift/_SHIFT_RATIO, so half of that is within reach.
            if (curvature := d @ (self._H @ d)) < -shift / (2 * _SHIFT_RATIO):
                break
        leak = np.abs(self._J @ d).max(initial=0.0)
        is_clear = leak < _DEPENDENT and curvature < -self._norm * max(FLAT / 2, leak / _DELTA**0.5)
        return self._unscaled(d) if is_clear else None

    def _unscaled(self, d: Floats) -> Floats:
        return np.where(np.abs(d) > FLAT * np.abs(d).max(), self._scale * d, 0.0)


class DenseRestricted(Restricted):
    """With Y a basis of J's rows and Π = I - YYᵀ, this factorises ΠHΠ + YYᵀ by Cholesky."""

    def __init__(self, H: Matrix, J: Matrix, sizes: Matrix | None = None) -> None:
        super().__init__(to_dense(H), to_dense(J), None if sizes is None else to_dense(sizes))
        self._Y, self._R, self._kept = np.empty((len(self._scale), 0)), np.empty((0, 0)), []
        self._matrix = self._H
        if self._J.any():
            Q, R, order = qr(self._J.T, mode="economic", pivoting=True, check_finite=False)
            rank = int(np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT))
            self._Y, self._R, self._kept = Q[:, :rank], R[:rank, :rank], order[:rank]
            HY = self._H @ self._Y
            half = (HY - self._Y @ (self._Y.T @ HY + np.eye(rank)) / 2) @ self._Y.T
            self._matrix = self._H - half - half.T

    def factorise(self, shift: float) -> bool:
        shifted = np.array(self._matrix, order="F")
        np.fill_diagonal(shifted, shifted.diagonal() + shift)
        self._factor, failed_at = dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
        self._shift = shift
        return bool(failed_at == 0)

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        y, Y, R = np.zeros(len(bottom)), self._Y, self._R
        if not len(R):
            return dpotrs(self._factor, top, lower=1)[0] if len(top) else top, y
        d = Y @ solve_triangular(R, bottom[self._kept], trans="T", check_finite=False)
        if len(R) < len(top):
            d += self._project(dpotrs(self._factor, self._project(top - self._H @ d), lower=1)[0])
        left = top - self._H @ d - self._shift * d
        y[self._kept] = solve_triangular(R, Y.T @ left, check_finite=False)
        return d, y

    def _project(self, v: Floats) -> Floats:
        return v - self._Y @ (self._Y.T @ v)

    def definiteness(
        self, interrupted: Interrupted = never, wants_direction: bool = True
    ) -> Definiteness:
        if len(self._scale) > _EIGENVECTOR_ORDER:
            return super().definiteness(interrupted, wants_direction)
        if self.factorise(self.least_shift):
            return Definiteness(True)
        _, vectors = eigh(self._matrix, subset_by_index=(0, 0), check_finite=False)
        return Definiteness(False, self._unscaled(self._project(vectors[:, 0])), True)


class SparseRestricted(Restricted):
    """[H Jᵀ; J -δI] has as many positive eigenvalues as H has rows exactly when H + JᵀJ/δ is
    positive definite, and then so is H on the null space."""

    def __init__(self, H: Matrix, J: Matrix, sizes: Matrix | None, analyse: Analyse) -> None:
        super().__init__(H, sp.csr_array(J), sizes)
        K: Any = sp.block_array([[self._H, self._J.T], [self._J, None]], format="csr")
        indptr, indices = K.indptr.astype(np.uint32), K.indices.astype(np.uint32)
        columns = Columns(K.shape[0], indptr, indices, K.data)
        self._K, self._solver = K, RefinedSolver(columns, len(self._scale), analyse(columns))
        self._is_variable = np.arange(K.shape[0]) < len(self._scale)
        if len(self._row_scale):
            # Without pivoting, only a definite matrix is sure to factorise stably.
            self.least_shift, self._inertia_is_sure = (
                max(self.least_shift, _LEAST_SPARSE_SHIFT),
                False,
            )

    def factorise(self, shift: float) -> bool:
        self._diagonal = np.where(self._is_variable, shift, -_DELTA)
        inertia = self._solver.factorise_indefinite(shift, _DELTA)
        return inertia == (len(self._scale), len(self._row_scale), 0)

    def definiteness(
        self, interrupted: Interrupted = never, wants_direction: bool = True
    ) -> Definiteness:
        found = super().definiteness(interrupted, wants_direction)
        if self._inertia_is_sure or found.direction is not None:
            return found
        if not found.is_semidefinite or self._is_spoiled():
            return Definiteness(False, is_sharp=False)
        is_definite = self._factorise_in_time(-self.least_shift, interrupted)
        return found._replace(is_sharp=is_definite and not self._is_spoiled())

    def _is_spoiled(self) -> bool:
        """Whether the backward error of a solve with the factor exceeds the least shift."""
        right = np.random.default_rng(0).standard_normal(len(self._diagonal))
        solution = self._solver.solve(right, UNCHECKED)
        residual = right - self._K @ solution - self._diagonal * solution
        return not np.linalg.norm(residual) <= self.least_shift * np.linalg.norm(solution)

    def _solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        # With no rows there is no δ for refinement to take out.
        solution = self._solver.solve(np.append(top, bottom), EPSILON if len(bottom) else UNCHECKED)
        return solution[: len(top)], solution[len(top) :]


def restrict(H: Matrix, J: Matrix, analyse: Analyse, sizes: Matrix | None = None) -> Restricted:
    if is_better_dense(H):
        return DenseRestricted(H, J, sizes)
    return SparseRestricted(H, J, sizes, analyse)


def _equilibrate(H: Matrix, J: Matrix) -> tuple[Floats, Floats]:
    """Scales for the variables and for J's rows, given the absolute values of H and J.

    H alone sets the scale of a variable with curvature, so that J cannot hide a small curvature.
    """
    scale = np.ones(H.shape[0])
    for _ in range(_PASSES):
        largest = scale * largest_in_rows(H, scale)
        is_curved = largest > 0
        largest[~is_curved] = 1.0
        scale /= np.sqrt(largest)
        if (np.abs(np.log2(largest)) < 1).all():
            break
    if J.shape[0] and not is_curved.all():
        rows = _inverse(largest_in_rows(J, scale * is_curved))
        scale = np.where(is_curved, scale, _inverse(largest_in_rows(J.T, rows)))
    return scale, _inverse(largest_in_rows(J, scale))


def _inverse(sizes: Floats) -> Floats:
    return 1 / np.where(sizes > 0, sizes, 1.0)
