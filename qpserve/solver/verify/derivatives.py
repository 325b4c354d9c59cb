"""The model's rows, their Jacobian and the Hessian of the Lagrangian, as matrices."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.mixed import Matrix, in_faster_form
from qpserve.solver.core.hessians import hessians_of
from qpserve.solver.core.model import Model, quadratic_count


class Derivatives:
    """The first `linear` of the m rows are linear. `z` has an entry for each row, or more."""

    def __init__(self, model: Model) -> None:
        self.model, self.m, self.n = model, model.C.rows, len(model.q)
        self.linear = self.m - quadratic_count(model)
        self.P, self.C = in_faster_form(to_scipy(model.P)), in_faster_form(to_scipy(model.C))
        self.hessians = hessians_of(model)

    def curved_parts(self, x: Floats) -> Floats:
        """½ xᵀPᵢx for each row."""
        return self.hessians.bilinear_forms(x, x, self.m) / 2

    def rows(self, x: Floats) -> Floats:
        values: Floats = self.C @ x + self.curved_parts(x)
        return values

    def jacobian(self, x: Floats) -> Matrix:
        return self.hessians.jacobian(self.C, x)

    def hessian(self, z: Floats) -> Matrix:
        return self.hessians.plus_weighted(self.P, z)

    def hessian_of_row(self, at: int) -> Matrix:
        return self.hessians.of_row(at, self.n)

    def hessian_sizes(self, z: Floats) -> Matrix:
        """What the entries of the Hessian would be if none of their terms cancelled."""
        sizes = self.hessians._replace(values=np.abs(self.hessians.values))
        return sizes.plus_weighted(abs(self.P), np.abs(z))
