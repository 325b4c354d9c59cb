"""The values and derivatives of quadratic rows, in NumPy: the one Jacobian outside the kernels."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.inputs.entries import Entries
from qpserve.inputs.matrices import to_scipy
from qpserve.lazy import cached_property
from qpserve.linalg.mixed import Matrix, in_faster_form, plus_entries
from qpserve.solver.core.model import Model


class Hessians(NamedTuple):
    """The entries of every Pᵢ as triplets, each with its row i in `owners`."""

    owners: Ints
    rows: Ints
    columns: Ints
    values: Floats

    def bilinear_forms(self, x: Floats, y: Floats, count: int) -> Floats:
        """xᵀPᵢy for each of `count` rows."""
        terms = self.values * x[self.rows] * y[self.columns]
        return np.bincount(self.owners, terms, count).astype(float)

    def weighted_product(self, x: Floats, w: Floats) -> Floats:
        """Σ wᵢPᵢx."""
        terms = self.weighted_entries(w) * x[self.rows]
        return np.bincount(self.columns, terms, len(x)).astype(float)

    def weighted_entries(self, w: Floats) -> Floats:
        """The entries of Σ wᵢPᵢ, at `rows` and `columns`."""
        return w[self.owners] * self.values

    def jacobian_entries(self, x: Floats) -> Floats:
        """What Pᵢx adds to the Jacobian, at the rows `owners` and the columns `columns`."""
        return self.values * x[self.rows]

    def jacobian(self, linear: Matrix, x: Floats) -> Matrix:
        """The Jacobian of the rows ½ xᵀPᵢx + linear[i]·x."""
        return plus_entries(linear, self.jacobian_entries(x), self.owners, self.columns)


_NO_INDICES = np.empty(0, np.int64)
NO_HESSIANS = Hessians(_NO_INDICES, _NO_INDICES, _NO_INDICES, np.empty(0))


def hessians_of(model: Model) -> Hessians:
    starts, rows, columns, values = model.curvature
    owners = np.arange(model.m)[model.quadratic_rows].repeat(np.diff(starts))
    return Hessians(owners, rows.astype(np.int64), columns.astype(np.int64), values)


def hessian_entries(model: Model, constraint: int) -> Entries:
    """The P of one quadratic constraint, which are counted from zero."""
    starts, rows, columns, values = model.curvature
    own = slice(starts[constraint], starts[constraint + 1])
    shape = model.n, model.n
    return Entries(shape, rows[own].astype(np.int64), columns[own].astype(np.int64), values[own])


def curvature_rows(model: Model) -> sp.csr_array:
    """The non-empty rows of P and of every Pᵢ that has a side. A ray lies in their null space."""
    (owners, rows, columns, values), n = hessians_of(model), model.n
    binds = np.isfinite(model.upper[owners])
    distinct, places = np.unique((owners * n + rows)[binds], return_inverse=True)
    stacked = sp.csr_array((values[binds], (places, columns[binds])), shape=(len(distinct), n))
    P = to_scipy(model.P).T
    return sp.vstack([P[np.diff(P.indptr) > 0], stacked], format="csr")


class Derivatives:
    """An objective with the Hessian P, and the rows ½ xᵀPᵢx + C[i]·x.

    Each matrix may be dense or sparse. A vector of multipliers z has an entry for each row, and may
    have more.
    """

    def __init__(self, P: Matrix, C: Matrix, hessians: Hessians) -> None:
        self.P, self.C, self.hessians = P, C, hessians

    @cached_property
    def _C_transposed(self) -> Matrix:
        return self.C.T.tocsr() if sp.issparse(self.C) else self.C.T

    def curved_parts(self, x: Floats) -> Floats:
        """½ xᵀPᵢx for each row."""
        return self.hessians.bilinear_forms(x, x, self.C.shape[0]) / 2

    def rows(self, x: Floats) -> Floats:
        values: Floats = self.C @ x + self.curved_parts(x)
        return values

    def jacobian(self, x: Floats) -> Matrix:
        return self.hessians.jacobian(self.C, x)

    def jacobian_product(self, x: Floats, d: Floats) -> Floats:
        """J(x)·d, without forming the Jacobian J."""
        product: Floats = self.C @ d + self.hessians.bilinear_forms(x, d, self.C.shape[0])
        return product

    def transposed_product(self, x: Floats, z: Floats) -> Floats:
        """J(x)ᵀz, likewise."""
        product: Floats = self._C_transposed @ z + self.hessians.weighted_product(x, z)
        return product

    def hessian(self, z: Floats) -> Matrix:
        """P + Σ zᵢPᵢ, the Hessian of the Lagrangian."""
        _, rows, columns, _ = hessians = self.hessians
        return plus_entries(self.P, hessians.weighted_entries(z), rows, columns)

    def hessian_sizes(self, z: Floats) -> Matrix:
        """What the entries of that Hessian would be if none of their terms cancelled."""
        _, rows, columns, _ = hessians = self.hessians
        return plus_entries(abs(self.P), np.abs(hessians.weighted_entries(z)), rows, columns)

    def hessian_of_row(self, i: int) -> sp.csr_array:
        owners, rows, columns, values = self.hessians
        own = owners == i
        return sp.csr_array((values[own], (rows[own], columns[own])), shape=self.P.shape)


class ModelDerivatives(Derivatives):
    """The derivatives of a model without cones. The first `linear` of its m rows are linear."""

    def __init__(self, model: Model) -> None:
        P, C = (in_faster_form(to_scipy(each)) for each in (model.P, model.C))
        super().__init__(P, C, hessians_of(model))
        self.model, self.m, self.n = model, model.m, model.n
        self.linear = model.quadratic_rows.start
