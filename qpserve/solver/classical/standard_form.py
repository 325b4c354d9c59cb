"""The standard form of a problem, scaled: minimise f₀(x) subject to f(x) ≤ 0 and Ax = b.

Each finite side of a row or a variable is one inequality, and a fixed variable is an equality.
The m inequalities come first, so one vector w holds the multipliers λ and then ν.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.equilibration import power_of_two, ruiz_scales
from qpserve.linalg.mixed import rescaled
from qpserve.solver.core.hessians import Hessians, hessians_of
from qpserve.solver.core.run import Run

# The quadratic inequalities together count for about one in this many of the linear ones.
_LINEAR_PER_QUADRATIC = 3
# Keeps the objective's scale and its inverse within float64.
_SMALLEST, _LARGEST = 1e-300, 1e300


@dataclass(frozen=True)
class ConvexForm:
    """f₀(x) = ½ xᵀPx + qᵀx, and constraint i is ½ xᵀPᵢx + linear[i]·x − sides[i]."""

    P: sp.csr_array
    q: Floats
    linear: sp.csr_array
    sides: Floats
    hessians: Hessians
    m: int

    @cached_property
    def _transposed(self) -> sp.csr_array:
        return self.linear.T.tocsr()

    @cached_property
    def weights(self) -> Floats:
        """The weight of each inequality's logarithm in the barrier, as if it were repeated.

        With many linear inequalities, the central path runs so near a lone quadratic one that
        Newton steps along its surface are very short.
        """
        is_quadratic = np.bincount(self.hessians.owners, minlength=self.m) > 0
        repeats = (~is_quadratic).sum() // (_LINEAR_PER_QUADRATIC * max(is_quadratic.sum(), 1))
        return np.where(is_quadratic, max(repeats, 1), 1.0)

    def gradient(self, x: Floats) -> Floats:
        return self.P @ x + self.q  # type: ignore[no-any-return]

    def quadratic_terms(self, x: Floats) -> Floats:
        """½ xᵀPᵢx for each constraint."""
        return self.hessians.bilinear_forms(x, x, len(self.sides)) / 2

    def constraints(self, x: Floats) -> Floats:
        """f(x), then Ax − b."""
        return self.linear @ x + self.quadratic_terms(x) - self.sides  # type: ignore[no-any-return]

    def jacobian_product(self, x: Floats, direction: Floats) -> Floats:
        """J(x)·direction, where J is the Jacobian of the constraints."""
        quadratic = self.hessians.bilinear_forms(x, direction, len(self.sides))
        return self.linear @ direction + quadratic  # type: ignore[no-any-return]

    def transposed_product(self, x: Floats, w: Floats) -> Floats:
        """J(x)ᵀw."""
        quadratic = self.hessians.weighted_product(x, w)
        return self._transposed @ w + quadratic  # type: ignore[no-any-return]

    def lagrangian_gradient(self, x: Floats, w: Floats) -> Floats:
        return self.gradient(x) + self.transposed_product(x, w)


class FormUnits(NamedTuple):
    """The model's x is `variables` times the form's; the form's f₀ is `cost` times the model's."""

    variables: Floats
    cost: float
    origins: Ints  # the entry of the model's v that each constraint comes from,
    factors: Floats  # and what it was multiplied by
    size: int

    def duals(self, w: Floats) -> Floats:
        return np.bincount(self.origins, self.factors * w / self.cost, self.size).astype(float)


def standard_form(run: Run) -> tuple[ConvexForm, FormUnits]:
    model, allowed = run.model, run.options.eps_abs
    P, C, (m, n) = to_scipy(model.P), to_scipy(model.C), (model.C.rows, len(model.q))
    owners, rows, columns, values = hessians_of(model)
    magnitudes = abs(C) + sp.csc_array(
        (np.abs(values) * (rows == columns), (owners, columns)), (m, n)
    )
    row_scale, variables = ruiz_scales(magnitudes, P)
    P, q = rescaled(variables, P, variables), variables * model.q
    largest = np.abs(np.append(q, P.data)).max() or 1.0
    cost = float(1 / power_of_two(np.clip(largest, _SMALLEST, _LARGEST)))

    # A row without entries that holds anyway would leave no interior.
    empty = np.append(magnitudes.sum(axis=1) == 0, np.zeros(n, bool))
    empty[owners] = False
    kept = ~(empty & (model.lower <= allowed) & (model.upper >= -allowed))
    equal = model.lower == model.upper
    uppers = np.flatnonzero(kept & ~equal & np.isfinite(model.upper))
    lowers = np.flatnonzero(kept & ~equal & np.isfinite(model.lower))
    equals = np.flatnonzero(kept & equal)
    origins = np.concatenate([uppers, lowers, equals])
    signs = np.repeat([1.0, -1.0, 1.0], [len(uppers), len(lowers), len(equals)])
    factors = signs * np.append(row_scale, 1 / variables)[origins]
    sides = factors * np.where(signs > 0, model.upper[origins], model.lower[origins])
    linear = rescaled(factors, sp.vstack([C, sp.eye_array(n)], format="csr")[origins], variables)

    binds = np.isfinite(model.upper[owners])
    owners, rows, columns = np.searchsorted(uppers, owners[binds]), rows[binds], columns[binds]
    values = values[binds] * factors[owners] * variables[rows] * variables[columns]
    hessians = Hessians(owners, rows, columns, values)
    form = ConvexForm(cost * P, cost * q, linear, sides, hessians, len(uppers) + len(lowers))
    return form, FormUnits(variables, cost, origins, factors, m + n)
