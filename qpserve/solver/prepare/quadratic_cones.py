"""Quadratic constraints as rotated cones.

With Pᵢ = LᵀL, ½ xᵀPᵢx + cᵀx ≤ h says that ((h − cᵀx)/γ, γ, Lx) lies in the rotated cone, for any
γ > 0. The constraint's multiplier is that of the first entry, over γ.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import splu

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import as_columns, to_scipy
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import (
    NO_CURVATURE,
    ROTATED,
    Cones,
    Curvature,
    Model,
    Point,
)
from qpserve.solver.core.tolerances import SQUARE_ROOT_TOLERANCE

# A matrix of more variables than this, and less than this share of its entries, stays sparse.
_DENSE_ORDER, _DENSE_SHARE = 200, 0.1
# A sparse factorisation adds to the unit diagonal the first of these that makes every pivot
# positive. The last exceeds any negative eigenvalue that the check of convexity accepts.
_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3)

_Entries = tuple[Ints, Ints, Floats]


def _dense_root(order: int, entries: _Entries) -> _Entries:
    """Cholesky with pivoting, which stops at the rank. It is unstable if P is indefinite."""
    matrix = np.zeros((order, order))
    matrix[entries[:2]] = entries[2]
    upper, pivots, rank, _ = dpstrf(matrix)
    root = np.triu(upper[:rank])[:, pivots.argsort()]
    if rank < order and np.abs(root.T @ root - matrix).max() > SQUARE_ROOT_TOLERANCE:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        root = (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T[eigenvalues > 0]
    rows, columns = root.nonzero()
    return rows, columns, root[rows, columns]


def _sparse_root(order: int, entries: _Entries) -> _Entries:
    """An LU without pivoting, whose U is DLᵀ."""
    matrix = sp.csc_array((entries[2], entries[:2]), shape=(order, order))
    for shift in _SHIFTS:
        shifted = matrix + shift * sp.eye_array(order, format="csc")
        factor = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        if (pivots := factor.U.diagonal()).min() > 0:
            break
    upper = factor.U.tocoo()
    return upper.row, factor.perm_c.argsort()[upper.col], upper.data / np.sqrt(pivots[upper.row])


def square_root(rows: Ints, columns: Ints, values: Floats) -> _Entries:
    """The entries of an L with LᵀL = P, for the entries of a positive semidefinite P."""
    squares = (rows == columns) & (values > 0)
    variables, sizes = rows[squares], np.sqrt(values[squares])
    if len(variables) in (0, len(values)):
        return np.arange(len(variables)), variables, sizes
    order, by_index = len(variables), variables.argsort()
    variables, sizes = variables[by_index], sizes[by_index]
    i, j = (np.minimum(variables.searchsorted(each), order - 1) for each in (rows, columns))
    among = (variables[i] == rows) & (variables[j] == columns)
    unit = i[among], j[among], (values / (sizes[i] * sizes[j]))[among]
    is_sparse = order > _DENSE_ORDER and len(values) < _DENSE_SHARE * order**2
    i, j, entries = (_sparse_root if is_sparse else _dense_root)(order, unit)
    return i, variables[j], entries * sizes[j]


def square_roots(curvature: Curvature) -> list[_Entries]:
    starts, values = curvature.starts, curvature.values
    rows, columns = curvature.rows.astype(np.int64), curvature.columns.astype(np.int64)
    return [square_root(rows[a:b], columns[a:b], values[a:b]) for a, b in pairwise(starts.tolist())]


class QuadraticCones:
    """`model` has a cone, after the model's own, for each quadratic constraint with a finite side.

    A Pᵢ that is indefinite through rounding has no exact L. Given a point `around`, the remainder ½
    xᵀ(Pᵢ − LᵀL)x is replaced by its tangent there. `is_exact` says whether that was negligible.
    """

    def __init__(self, original: Model, roots: list[_Entries], around: Floats | None) -> None:
        self.original = model = original
        g, cones = model.g, model.cones
        m, n = model.C.rows, len(model.q)
        linear, C = model.quadratic_rows.start, to_scipy(model.C).tocsr()
        self._rows = linear + np.isfinite(model.upper[linear:m]).nonzero()[0]
        roots = [roots[row - linear] for row in self._rows]
        sizes = np.array([3 + each[0].max(initial=-1) for each in roots], np.int64)
        ends = sizes.cumsum()
        heads, added = ends - sizes, int(sizes.sum())
        self._curved = _stacked(roots, heads + 2, (added, n))
        slopes, h, self.is_exact = C[self._rows].tocoo(), model.upper[self._rows], True
        if around is not None:
            gradients = hessians_of(model).jacobian(sp.csr_array((m, n)), around)[self._rows]
            owners = sp.csr_array(
                (self._curved @ around, np.arange(added), np.r_[0, ends]), shape=(len(h), added)
            )
            missed = gradients - owners @ self._curved
            self.is_exact = bool(
                (abs(missed).sum(1) <= SQUARE_ROOT_TOLERANCE * abs(gradients).sum(1)).all()
            )
            slopes, h = (slopes + missed).tocoo(), h + 0.5 * (missed @ around)
        self._gamma = _balance(self._curved, sizes, slopes, h)
        first_rows = (-slopes.data / self._gamma[slopes.row], (heads[slopes.row], slopes.col))
        F = self._curved + sp.csr_array(first_rows, shape=(added, n))
        shifts, free = np.zeros(added), np.full(added, np.inf)
        shifts[heads], shifts[heads + 1] = h / self._gamma, self._gamma
        lifted = model._replace(
            C=as_columns("C", sp.vstack([C[: len(g)], F, C[len(g) : linear]])),
            lower=np.concatenate((-free, model.lower[:linear], model.lower[m:])),
            upper=np.concatenate((free, model.upper[:linear], model.upper[m:])),
            curvature=NO_CURVATURE,
        )
        kinds = np.concatenate((cones.kinds, np.full(len(sizes), ROTATED)))
        starts = np.concatenate((cones.starts, len(g) + ends))
        alphas = np.concatenate((cones.alphas, np.zeros(len(sizes))))
        cones = Cones(0, kinds, starts, alphas)
        self.model = lifted._replace(cones=cones, g=np.concatenate((g, shifts)))
        self._added, self._linear = slice(len(g), len(g) + added), linear
        self._heads, self._sizes = heads, sizes

    def undo(self, point: Point) -> Point:
        lifted, added, linear, m = point.z, self._added, self._linear, self.original.m
        z, rest = np.zeros(len(self.original.lower)), np.delete(lifted, added)
        z[:linear], z[m:] = rest[:linear], rest[linear:]
        z[self._rows] = -lifted[added][self._heads] / self._gamma
        return point._replace(z=z)

    def stationarity(self, lifted: Floats) -> tuple[Columns, Floats]:
        """P and q such that a certificate's weighted sum of constraints is least at Px + q = 0."""
        z, L = lifted[self._added], self._curved
        weights = sp.diags_array((-z[self._heads] / self._gamma).repeat(self._sizes))
        P = L.T @ weights @ L
        # Rounding may cancel an entry on one side only, and the LDLᵀ needs a symmetric pattern.
        return as_columns("P", 0.5 * (P + P.T)), -(L.T @ z)


def _stacked(roots: list[_Entries], firsts: Ints, shape: tuple[int, int]) -> sp.csr_array:
    if not roots:
        return sp.csr_array(shape)
    rows, columns, values = (np.concatenate(each) for each in zip(*roots, strict=True))
    rows = rows + firsts.repeat([len(each[0]) for each in roots])
    return sp.csr_array((values, (rows, columns)), shape=shape)


def _balance(curved: sp.csr_array, sizes: Ints, slopes: sp.coo_array, h: Floats) -> Floats:
    """Chooses each γ so that the first two entries of its cone are of similar size.

    γ² = max(|h|, ‖c‖² / trace Pᵢ). The second term estimates how far cᵀx can outweigh xᵀPᵢx.
    """
    owners = np.arange(len(h)).repeat(sizes).repeat(np.diff(curved.indptr))
    curvature = np.bincount(owners, curved.data**2, len(h))
    slope = np.bincount(slopes.row, slopes.data**2, len(h))
    squares = np.maximum(np.abs(h), slope / np.where(curvature > 0, curvature, np.inf))
    gamma: Floats = np.sqrt(np.where(squares > 0, squares, 1.0))
    return gamma
