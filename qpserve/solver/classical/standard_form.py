"""The textbook form of a model, scaled: minimise f₀(x) subject to f(x) ≤ 0 and Ax = b.

Each finite side of a row or a variable is one inequality, and a fixed variable is an equality.
The m inequalities come first, so one vector w holds the multipliers λ and then ν.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.lazy import cached_property
from qpserve.linalg.equilibration import power_of_two, ruiz_scales
from qpserve.linalg.mixed import rescaled
from qpserve.solver.core.derivatives import Derivatives, Hessians, hessians_of
from qpserve.solver.core.model import Point
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.reformulation import Units, scaled

# The quadratic inequalities are weighted so that their total weight in the barrier is about the
# number of linear inequalities divided by this.
_LINEAR_PER_QUADRATIC = 3
# These keep the objective's unit and its inverse within float64.
_SMALLEST, _LARGEST = 1e-300, 1e300


class ConvexForm(Derivatives):
    """f₀(x) = ½ xᵀPx + qᵀx, and constraint i is ½ xᵀPᵢx + C[i]·x − sides[i]."""

    def __init__(
        self, P: sp.csr_array, q: Floats, C: sp.csr_array, sides: Floats, hessians: Hessians, m: int
    ) -> None:
        super().__init__(P, C, hessians)
        self.q, self.sides, self.m = q, sides, m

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
        gradient: Floats = self.P @ x + self.q
        return gradient

    def constraints(self, x: Floats) -> Floats:
        """f(x), and then Ax − b."""
        return self.rows(x) - self.sides

    def lagrangian_gradient(self, x: Floats, w: Floats) -> Floats:
        return self.gradient(x) + self.transposed_product(x, w)


class FormUnits(NamedTuple):
    """Maps a point of the form back to the model.

    The form's constraint i is signs[i] times entry origins[i] of v, the model's rows and variables.
    """

    scaling: Units
    origins: Ints
    signs: Floats

    @property
    def variables(self) -> Floats:
        return self.scaling.variables

    @property
    def objective(self) -> float:
        return self.scaling.objective

    def undo(self, point: Point) -> Point:
        z = np.bincount(self.origins, self.signs * point.z, len(self.scaling.rows)).astype(float)
        return self.scaling.undo(point._replace(z=z))


def standard_form(run: Run) -> tuple[ConvexForm, FormUnits]:
    model, allowed = run.model, run.options.eps_abs
    P, m, n = to_scipy(model.P), model.m, model.n
    owners, rows, columns, values = hessians_of(model)
    squares = sp.csc_array((np.abs(values) * (rows == columns), (owners, columns)), (m, n))
    magnitudes = abs(to_scipy(model.C)) + squares
    row_scale, variables = ruiz_scales(magnitudes, P)
    terms = np.append(variables * model.q, rescaled(variables, P, variables).data)
    objective = float(power_of_two(np.clip(np.abs(terms).max() or 1.0, _SMALLEST, _LARGEST)))
    units = Units(variables, np.append(1 / row_scale, variables), objective)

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

    binds, model = np.isfinite(model.upper[owners]), scaled(model, units)
    sides = signs * np.where(signs > 0, model.upper[origins], model.lower[origins])
    gradients = sp.vstack([to_scipy(model.C), sp.eye_array(n)], format="csr")[origins]
    owners, values = np.searchsorted(uppers, owners[binds]), model.curvature.values[binds]
    form = ConvexForm(
        to_scipy(model.P).tocsr(),
        model.q,
        rescaled(signs, gradients, np.ones(n)),
        sides,
        Hessians(owners, rows[binds], columns[binds], values),
        len(uppers) + len(lowers),
    )
    return form, FormUnits(units, origins, signs)
