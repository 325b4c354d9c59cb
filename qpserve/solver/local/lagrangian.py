"""The function that descent lowers: the objective, augmented for the quadratic constraints.

    f(x) + Σ max(0, zᵢ + ρᵢ(cᵢ(x) - hᵢ))² / 2ρᵢ

This is the augmented Lagrangian of Powell, Hestenes and Rockafellar.
"""

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.linalg.mixed import Matrix, in_faster_form, rescaled, stacked, submatrix
from qpserve.solver.local.form import ScaledModel

# The first penalty, relative to the objective's curvature, and the factor by which it grows. It
# grows whenever a round leaves more than `_PROGRESS` of the last violation. The usual values.
_FIRST_PENALTY, _GROWTH, _PROGRESS = 10.0, 10.0, 0.25


class Lagrangian:
    def __init__(self, form: ScaledModel) -> None:
        self._form, self._sides = form, form.model.upper[: form.m]
        self._is_penalised = np.isfinite(self._sides) & (np.arange(form.m) >= form.linear)
        self.is_quadratic = not self._is_penalised.any()
        self.P_sizes = abs(form.P)
        self.norm = float((self.P_sizes @ np.ones(form.n)).max())
        self._z, self._violation = np.zeros(form.m), np.inf
        self.penalty = _FIRST_PENALTY
        self._weights = np.ones(form.m) if self.is_quadratic else self._natural_weights()

    def _natural_weights(self) -> Floats:
        """Scales each row's penalty: the objective's curvature over the row's squared gradient.

        That gradient is taken on the row's boundary. For a ball ½p‖x‖² + cᵀx ≤ h its square is ‖c‖²
        + 2ph, and p is about one in scaled units.
        """
        form = self._form
        slopes, sides = (form.C * form.C) @ np.ones(form.n), np.nan_to_num(self._sides, posinf=0)
        squares = np.abs(slopes + 2 * sides)
        squares = np.where(squares > 1e-12 * slopes, squares, np.maximum(slopes, 1.0))
        curvature = self.norm + np.linalg.norm(form.model.q) / np.sqrt(squares)
        weights: Floats = np.where(curvature > 0, curvature, 1.0) / squares
        return weights

    def _shifted(self, x: Floats) -> Floats:
        excess = self._form.rows(x) - self._sides
        return np.where(self._is_penalised, self._z + self.penalty * self._weights * excess, 0.0)

    def multipliers(self, x: Floats) -> Floats:
        """One for each row, and zero for the linear ones."""
        return self._z if self.is_quadratic else np.maximum(self._shifted(x), 0.0)

    def gradient(self, x: Floats) -> Floats:
        form = self._form
        gradient: Floats = form.P @ x + form.model.q
        if not self.is_quadratic:
            gradient += form.jacobian(x).T @ self.multipliers(x)
        return gradient

    def gradient_terms(self, x: Floats) -> Floats:
        """The size of what is summed in each entry, which sets its rounding."""
        terms: Floats = self.P_sizes @ np.abs(x) + np.abs(self._form.model.q)
        if not self.is_quadratic:
            J, z = abs(self._form.jacobian(x)), self.multipliers(x)
            terms += J.T @ (z + (z > 0) * self.penalty * self._weights * (J @ np.abs(x)))
        return terms

    def remainder(self, x: Floats, step: Floats) -> float:
        """f(x + step) − f(x) − ∇f(x)ᵀstep for this function f, computed without cancellation."""
        form = self._form
        remainder = step @ (form.P @ step) / 2
        if not self.is_quadratic:
            rho, curved = self.penalty * self._weights, form.curved_parts(step)
            before = self._shifted(x)
            rise = self._is_penalised * rho * (form.jacobian(x) @ step + curved)
            z, after = np.maximum(before, 0.0), before + rise
            change = np.where((before > 0) & (after > 0), rise, np.maximum(after, 0.0) - z)
            remainder += z @ curved + ((change**2 / 2 - z * np.minimum(after, 0.0)) / rho).sum()
        return float(remainder)

    def on_face(self, x: Floats, rows: Matrix, free: Flags) -> tuple[Matrix, Matrix]:
        """The Hessian on the free variables, and the rows that a step must keep.

        The term ρ∇c∇cᵀ may be dense. So it enters as one more variable, s = √ρ∇cᵀd, of curvature 1.
        """
        z = self.multipliers(x)
        H, pushing = submatrix(self._form.hessian(z), free, free), z > 0
        if not pushing.any():
            return H, rows
        J = submatrix(self._form.jacobian(x), pushing, free)
        J = rescaled(np.sqrt(self.penalty * self._weights[pushing]), J, np.ones(H.shape[0]))
        count, kept = J.shape[0], rows.shape[0]
        if not sp.issparse(H):
            return H + J.T @ J, rows
        slacks = sp.eye_array(kept + count, count, k=-kept)
        J = sp.hstack([sp.csr_array(stacked(rows, J)), slacks], format="csr")
        return in_faster_form(sp.block_diag([H, sp.eye_array(count)])), J

    def update(self, x: Floats) -> None:
        """Updates the multipliers at a minimum x. Raises the penalty if the violation
        fell slowly.
        """
        z = self.multipliers(x)
        violation = float(np.abs((z - self._z) / np.sqrt(self._weights)).max() / self.penalty)
        if violation > _PROGRESS * self._violation:
            self.raise_penalty()
        self._z, self._violation = z, violation

    def raise_penalty(self) -> None:
        self.penalty *= _GROWTH
