"""Products with the Hessians Pᵢ of the quadratic constraints."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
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
        terms = w[self.owners] * self.values * x[self.rows]
        return np.bincount(self.columns, terms, len(x)).astype(float)

    def jacobian_entries(self, x: Floats) -> Floats:
        """What Pᵢx adds to the Jacobian, at the rows `owners` and the columns `columns`."""
        return self.values * x[self.rows]

    def jacobian(self, linear: sp.sparray, x: Floats) -> sp.sparray:
        """That of the constraints ½ xᵀPᵢx + linear[i]·x."""
        places = self.owners, self.columns
        return linear + sp.csr_array((self.jacobian_entries(x), places), shape=linear.shape)


_NO_INDICES = np.empty(0, np.int64)
NO_HESSIANS = Hessians(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.empty(0))


def hessians_of(model: Model) -> Hessians:
    """Their owners are the model's rows."""
    (starts, rows, columns, values), m = model.curvature, model.C.rows
    owners = np.arange(m - quadratic_count(model), m).repeat(np.diff(starts))
    return Hessians(owners, rows.astype(np.int64), columns.astype(np.int64), values)
