"""One step of facial reduction (Borwein and Wolkowicz, 1981).

If a move of x costs nothing and only adds a semidefinite D to the slack S, then ⟨D, Z⟩ = 0: no
multiplier Z is definite, there is no central path, and the iterates lose half their digits. With N
a basis of D's null space, Z = NẐNᵀ, and NᵀSN ⪰ 0 takes the place of S ⪰ 0. Graph partitioning's
1ᵀX1 = 0 is the usual case. `find_lift` looks for such a move, and `Face` is the reduced form.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from qpserve.arrays import Columns, Flags, Floats, Ints
from qpserve.inputs.triangles import (
    ROOT_TWO,
    to_matrix,
    to_vector,
    triangle_entries,
    triangle_size,
)
from qpserve.linalg.row_products import multiply, times, transposed_times
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import (
    block_starts,
    entry_rows,
    from_csr,
    places_of,
    scattered,
    to_csr,
    with_blocks,
)
from qpserve.solver.core.model import Point
from qpserve.solver.core.tolerances import FACTOR_ERROR

# The reduction is skipped if N has more than this many entries a row, or if the data would grow by
# more than this factor. Empirical.
_MOST_FILL = 10
# `Face.undo` moves x along the lift to make S semidefinite. It is possible that no finite move does
# so, and a long one adds rounding to the gap. So the move ends once S would be definite if the
# diagonal that the move adds were larger by the fraction `_SHORTFALL`. In a dual form S is the
# caller's multiplier, so the fraction is the size of rounding. Tuned on SDPLIB's partitioning
# problems.
_SHORTFALL, _DUAL_SHORTFALL = 1e-12, 1e-15
_GROWTH, _MOST_GROWTHS = 4.0, 30


class Lift(NamedTuple):
    """A direction `x` that costs nothing and only adds a semidefinite matrix to the blocks.

    The variables `removed` are left out of the reduced form.
    """

    x: Floats
    removed: Flags


class Basis(NamedTuple):
    """N, whose rows `kept` are the identity."""

    N: sp.csr_array
    kept: Ints


class _Entries(NamedTuple):
    """What variables add to S. `ends` are each entry's row and column, numbered over all blocks."""

    variables: Ints
    ends: Ints
    values: Floats

    def matrix(self, j: int) -> tuple[Ints, Floats]:
        """The rows that variable j is in, and its matrix on those."""
        own = self.variables == j
        support, (i, k) = np.unique(self.ends[:, own], return_inverse=True)
        matrix = np.zeros((len(support), len(support)))
        matrix[i, k] = matrix[k, i] = self.values[own] / np.where(i == k, 1.0, ROOT_TWO)
        return support, matrix


def find_lift(form: Form) -> Lift | None:
    A, first = form.A, block_starts(form.cones)[0]
    is_free = form.P.indptr[1:] == form.P.indptr[:-1]
    is_free[A.indices[: A.indptr[first]]] = False
    if not np.count_nonzero(chosen := is_free[A.indices]):
        return None
    owners, rows, columns = places_of(form.cones, entry_rows(A)[chosen])
    ends = np.stack((rows, columns)) + owners * len(form.b)
    entries = _Entries(A.indices[chosen].astype(np.int64), ends, -A.values[chosen])
    return _of_single_variables(form.q, entries) or _with_a_diagonal(form.q, entries)


def _of_single_variables(q: Floats, entries: _Entries) -> Lift | None:
    (variables, (rows, columns), values), x = entries, np.zeros(len(q))
    traces = np.bincount(variables, values * (rows == columns), len(q))
    norms = np.sqrt(np.bincount(variables, values * values, len(q)))
    # A semidefinite matrix has a trace of at least its norm, which settles most at once.
    for j in np.flatnonzero(
        (q == 0.0) & (np.abs(traces) > (1 - 1e3 * FACTOR_ERROR) * norms)
    ).tolist():
        if null_basis(np.sign(traces[j]) * entries.matrix(j)[1]) is not None:
            x[j] = np.sign(traces[j]) / norms[j]
    return Lift(x, x != 0.0) if np.count_nonzero(x) else None


def _with_a_diagonal(q: Floats, entries: _Entries) -> Lift | None:
    """Looks for a lift that combines the densest variable with variables on the diagonal.

    Each of the latter has a single, diagonal entry, and they are weighted so that the sum has rank
    one. The constraint aᵀXa = 0 takes this shape once presolve has fixed the diagonal of X.
    """
    (variables, (rows, columns), values), x = entries, np.zeros(len(q))
    counts = np.bincount(variables, minlength=len(q))
    j, alone = int(counts.argmax()), np.flatnonzero((counts[variables] == 1) & (rows == columns))
    if counts[j] < 3 or counts[j] > len(alone) * (len(alone) + 1) // 2:
        return None
    support, matrix = entries.matrix(j)
    places = np.minimum(rows[alone].searchsorted(support), len(alone) - 1)
    alone, (i, k, m) = alone[places], (np.roll(np.arange(len(support)), by) for by in range(3))
    if len(support) < 3 or not (matrix[k, m].all() and np.array_equal(rows[alone], support)):
        return None
    diagonal = matrix[i, k] * matrix[i, m] / matrix[k, m]
    x[j] = np.sign(diagonal[0])
    x[variables[alone]] = x[j] * (diagonal - matrix.diagonal()) / values[alone]
    matrix[i, i] = diagonal
    if abs(q @ x) > FACTOR_ERROR * np.abs(q * x).sum() or null_basis(x[j] * matrix) is None:
        return None
    return Lift(x, np.arange(len(q)) == j)


def null_basis(D: Floats) -> Basis | None:
    """A basis of D's null space, by Cholesky with pivoting. None if D is not semidefinite."""
    diagonal = np.abs(D.diagonal())
    units = np.sqrt(np.where(diagonal > 0.0, diagonal, diagonal.max()))
    scaled = D / np.outer(units, units)
    factor, order, rank, _ = lapack.dpstrf(scaled, tol=FACTOR_ERROR, lower=True)
    L = np.tril(factor[:, :rank])[order.argsort()]
    if not np.abs(scaled - L @ L.T).max() <= FACTOR_ERROR:
        return None
    pivots, kept = order[:rank] - 1, np.sort(order[rank:] - 1).astype(np.int64)
    N = np.eye(len(D))[:, kept]
    if len(kept):
        tied = solve_triangular(L[pivots], L[kept].T, trans="T", lower=True)
        N[pivots] = -tied * (np.abs(tied) > FACTOR_ERROR) * units[kept] / units[pivots, np.newaxis]
    return Basis(sp.csr_array(N), kept)


class Face:
    """S grows by D as x moves along `lift`. `congruence` takes S to NᵀSN, on all the rows."""

    constant = 0.0
    is_of_dual = False

    def __init__(
        self, whole: Form, lift: Lift, bases: dict[int, Basis], congruence: Columns
    ) -> None:
        self._whole, self._lift, self._blocks, self._congruence = whole, lift.x, bases, congruence
        self._kept, starts = (~lift.removed).nonzero()[0], block_starts(whole.cones)
        places = [np.arange(starts[k], starts[k + 1]) for k in range(len(starts) - 1)]
        for k, (_, kept) in bases.items():
            i, j = triangle_entries(np.arange(len(kept) * (len(kept) + 1) // 2))
            places[k] = starts[k] + triangle_size(kept[j]) + kept[i]
        self._places = np.concatenate((np.arange(starts[0]), *places))
        sizes = np.array([len(each) for each in places if len(each)], np.int64)
        self.form = Form(
            from_csr(to_csr(whole.P)[self._kept][:, self._kept]),
            whole.q[self._kept],
            multiply(congruence, from_csr(to_csr(whole.A)[:, self._kept])),
            times(congruence, whole.b),
            with_blocks(whole.cones, sizes),
        )

    def undo(self, point: Point) -> Point:
        _, q, A, b, cones = self._whole
        x, starts = scattered(point.x, self._kept, len(q)), block_starts(cones)
        s, D = point.weight * b - times(A, x), -times(A, self._lift)
        s[self._places] = point.s + (s[self._places] - times(self._congruence, s))
        length = float(np.abs(s[starts[0] :]).max() / np.abs(D).max()) or point.weight
        for k in self._blocks:
            own = slice(starts[k], starts[k + 1])
            S, growth = to_matrix(s[own]), to_matrix(D[own])
            growth.flat[:: len(growth) + 1] *= 1.0 + (
                _DUAL_SHORTFALL if self.is_of_dual else _SHORTFALL
            )
            D[own] = to_vector(growth)
            for _ in range(_MOST_GROWTHS):
                if lapack.dpotrf(S + length * growth)[1] == 0:
                    break
                length *= _GROWTH
        z = transposed_times(self._congruence, point.z)
        return Point(x + length * self._lift, z, point.weight, s + length * D)


def reduce_to_face(form: Form) -> Face | None:
    lift, starts = find_lift(form), block_starts(form.cones)
    if lift is None:
        return None
    D, bases, maps = -times(form.A, lift.x), {}, [sp.eye_array(starts[0])]
    for k in range(len(starts) - 1):
        own = D[starts[k] : starts[k + 1]]
        if not np.count_nonzero(own):
            maps.append(sp.eye_array(len(own)))
            continue
        basis = null_basis(to_matrix(own))
        if basis is None or basis.N.nnz > _MOST_FILL * basis.N.shape[0]:
            return None
        bases[k] = basis
        maps.append(_congruence(basis.N))
    congruence = from_csr(sp.block_diag(maps))
    rows = entry_rows(form.A)[~lift.removed[form.A.indices]]
    fill = np.bincount(congruence.indices, minlength=len(form.b))[rows].sum()
    is_sparse = fill <= _MOST_FILL * (len(rows) + len(form.b))
    return Face(form, lift, bases, congruence) if is_sparse else None


def _congruence(N: sp.csr_array) -> sp.csr_array:
    """The matrix that takes S to NᵀSN, both as vectors of the cone."""
    whole, part = (_to_square(order) for order in N.shape)
    return part.T @ sp.kron(N.T, N.T, format="csr") @ whole


def _to_square(order: int) -> sp.csr_array:
    i, j = np.divmod(np.arange(order * order), max(order, 1))
    places = triangle_size(np.maximum(i, j)) + np.minimum(i, j)
    arrays = np.where(i == j, 1.0, 1.0 / ROOT_TWO), places, np.arange(order * order + 1)
    return sp.csr_array(arrays, shape=(order * order, order * (order + 1) // 2))
