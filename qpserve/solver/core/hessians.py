"""Products with the Hessians Pᵢ of the quadratic constraints, in NumPy."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.linalg.mixed import Matrix, plus_entries
from qpserve.solver.core.model import Model, quadratic_count


class Hessians(NamedTuple):
    """The entries of every Pᵢ as triplets, each with its i in `owners`."""

    owners: Ints
    rows: Ints
    columns: Ints
    values: Floats

    def bilinear_forms(self, x: Floats, y: Floats, count: int) -> Floats:
        """xᵀPᵢy for each of `count` constraints."""
        terms = self.values * x[self.rows] * y[self.columns]
        return np.bincount(self.owners, terms, count).astype(float)

    def weighted_product(self, x: Floats, w: Floats) -> Floats:
        """Σ wᵢPᵢx."""
        terms = self.weighted_entries(w) * x[self.rows]
        return np.bincount(self.columns, terms, len(x)).astype(float)

    def weighted_entries(self, w: Floats) -> Floats:
        """Those of Σ wᵢPᵢ, at `rows` and `columns`."""
        return w[self.owners] * self.values

    def plus_weighted(self, P: Matrix, w: Floats) -> Matrix:
        """P + Σ wᵢPᵢ: the Hessian of the Lagrangian."""
        return plus_entries(P, self.weighted_entries(w), self.rows, self.columns)

    def jacobian_entries(self, x: Floats) -> Floats:
        """What Pᵢx adds to the Jacobian, at the rows `owners` and the columns `columns`."""
        return self.values * x[self.rows]

    def jacobian(self, linear: Matrix, x: Floats) -> Matrix:
        """That of the constraints ½ xᵀPᵢx + linear[i]·x."""
        return plus_entries(linear, self.jacobian_entries(x), self.owners, self.columns)

    def of_row(self, i: int, n: int) -> sp.csr_array:
        """Pᵢ, for n variables."""
        own = self.owners == i
        return sp.csr_array((self.values[own], (self.rows[own], self.columns[own])), shape=(n, n))


_NO_INDICES = np.empty(0, np.int64)
NO_HESSIANS = Hessians(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.empty(0))


def hessians_of(model: Model) -> Hessians:
    """Their owners are the model's rows."""
    (starts, rows, columns, values), m = model.curvature, model.C.rows
    owners = np.arange(m - quadratic_count(model), m).repeat(np.diff(starts))
    return Hessians(owners, rows.astype(np.int64), columns.astype(np.int64), values)
