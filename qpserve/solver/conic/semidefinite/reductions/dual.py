"""The dual of a form whose variables are the entries of its blocks, as modelling tools send it.

    minimise ½ wᵀPw + bᵀz   subject to   Pw + Aᵀz + q = 0,   z in the dual cones

If row i of a block holds the entry that xⱼ stands for, the dual equation of xⱼ gives zᵢ in terms of
the other rows' multipliers. Row i is then called a *pivot*. The unknowns u that remain are w and
the other rows' z. The Schur complement then has a row for each constraint on a block, and not for
each entry.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Indices, Ints
from qpserve.linalg.row_products import multiply
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import (
    block_starts,
    entry_rows,
    from_csr,
    scattered,
    to_csr,
)
from qpserve.solver.conic.semidefinite.penalty import find_penalty
from qpserve.solver.core.model import EXPONENTIAL, POWER, Cones, Point

# With fewer variables in the blocks, making the dual takes longer than it saves.
_LEAST_VARIABLES = 30
# The dual's Schur complement must be this much smaller, which halves its factorisation.
_LEAST_GAIN = 0.8


class _Pivots(NamedTuple):
    rows: Ints
    variables: Ints
    values: Floats


class Dual:
    def __init__(self, primal: Form, pivots: _Pivots) -> None:
        A, P, cones = to_csr(primal.A), to_csr(primal.P), primal.cones
        self._A, self._b, self._zero, self._pivots = A, primal.b, cones.zero, pivots
        others = np.delete(np.arange(len(primal.b)), pivots.rows)
        curved = np.diff(P.indptr).nonzero()[0]
        # Here a last column stands for the constant: z = E(u, 1).
        slopes = sp.hstack([A[others].T, P[:, curved], primal.q[:, np.newaxis]], format="csr")
        defined = sp.diags_array(-1.0 / pivots.values) @ slopes[pivots.variables]
        E = sp.vstack([sp.eye_array(len(others), slopes.shape[1]), defined], format="csr")
        E = E[np.concatenate((others, pivots.rows)).argsort()]
        equalities = self._equalities(slopes, defined)
        self._to_primal, self._from_primal = _dual_cone_maps(cones)
        rows = sp.vstack([equalities, -self._to_primal @ E[cones.zero :]], format="csr")
        rows.eliminate_zeros()
        costs, count = primal.b @ E, len(self._tied)
        self.constant = float(costs[-1])
        self.form = Form(
            from_csr(sp.block_diag([sp.csr_array((len(others),) * 2), P[curved][:, curved]])),
            costs[:-1].copy(),
            from_csr(rows[:, :-1]),
            -rows[:, [-1]].toarray().ravel(),
            cones._replace(zero=count, starts=cones.starts - cones.zero + count),
        )

    def _equalities(self, slopes: sp.csr_array, defined: sp.csr_array) -> sp.csr_array:
        """The dual's equalities, which come from the variables that have no pivot.

        If one reduces to 0 = 0, its variable duplicates a pivot's variable, as Xⱼᵢ does Xᵢⱼ. That
        equality is dropped, and `undo` shares the value between the two variables.
        """
        n, pivot_rows = slopes.shape[0], self._A[self._pivots.rows]
        left = np.delete(np.arange(n), self._pivots.variables)
        weights = sp.hstack([sp.eye_array(len(left)), pivot_rows[:, left].T])
        found = to_csr(multiply(from_csr(weights), from_csr(sp.vstack([slopes[left], defined]))))
        is_tied = np.diff(found.indptr) > 0
        self._tied = left[is_tied]
        is_shared = np.bincount(pivot_rows.indices, minlength=n) == 1
        is_shared[self._tied] = False
        shared = pivot_rows @ sp.diags_array(is_shared.astype(np.float64))
        self._shares = shared.T @ sp.diags_array(1.0 / (shared * shared).sum(axis=1))
        return found[is_tied]

    def undo(self, point: Point) -> Point:
        count, rows = len(self._tied), self._pivots.rows
        z = np.concatenate((point.x[: self._zero], self._from_primal @ point.s[count:]))
        s = np.concatenate((np.zeros(self._zero), point.z[count:] @ self._to_primal))
        x = scattered(-point.z[:count], self._tied, self._A.shape[1])
        x += self._shares @ (point.weight * self._b - s - self._A @ x)[rows]
        return Point(x, z, point.weight, s)


def dualise(form: Form) -> Dual | None:
    """The dual, if its Schur complement is the smaller."""
    A, n, first = form.A, len(form.q), block_starts(form.cones)[0]
    cut = A.indptr[first]
    in_blocks = np.bincount(A.indices[cut:], minlength=n)
    size = np.count_nonzero(in_blocks)
    least_left = len(form.b) - first - size
    if size < _LEAST_VARIABLES or least_left > size or len(form.P.values) > size * size:
        return None
    rows = entry_rows(A)
    own = cut + _pivot_entries(rows[cut:], A.indices[cut:], in_blocks)
    is_pivot = np.zeros(n, np.bool_)
    is_pivot[A.indices[own]] = True
    left = len(form.b) - first - len(own) + len(np.unique(rows[:cut][is_pivot[A.indices[:cut]]]))
    if left > _LEAST_GAIN * size:
        return None
    chosen = np.concatenate((_bounds(form, in_blocks), own))
    dual = Dual(form, _Pivots(rows[chosen], A.indices[chosen].astype(np.int64), A.values[chosen]))
    curved = len(np.unique(entry_rows(form.P)[is_pivot[form.P.indices]]))
    return dual if left + curved <= _LEAST_GAIN * size or find_penalty(dual.form) else None


def _pivot_entries(rows: Ints, variables: Indices, in_blocks: Ints) -> Ints:
    """Chooses the pivots among the blocks' entries of A, and returns their indices.

    No two pivots share a row, and no pivot's row contains another pivot's variable. A row is chosen
    first if, for each of its variables, it is the shortest row that contains it. Any other row is
    chosen if it has a variable that is in no other row of a block, and no variable of those first
    rows.
    """
    count, shortest = rows[-1] + 1, np.full(len(in_blocks), np.iinfo(np.int64).max)
    keys = np.bincount(rows)[rows] * count + rows
    np.minimum.at(shortest, variables, keys)
    is_fit = np.bincount(rows, keys != shortest[variables])[rows] == 0
    is_taken = np.zeros(len(in_blocks), np.bool_)
    is_taken[variables[is_fit]] = True
    is_fit |= (in_blocks[variables] == 1) & (np.bincount(rows, is_taken[variables])[rows] == 0)
    fit = np.flatnonzero(is_fit)
    firsts: Ints = fit[np.diff(rows[fit], prepend=-1) > 0]
    return firsts


def _bounds(form: Form, in_blocks: Ints) -> Ints:
    """More pivots: for each variable that is in no block, the entry of A for one of its bounds."""
    indptr = form.A.indptr[form.cones.zero : form.cones.starts[0] + 1].astype(np.int64)
    alone = indptr[:-1][np.diff(indptr) == 1]
    alone = alone[in_blocks[form.A.indices[alone]] == 0]
    chosen: Ints = alone[np.unique(form.A.indices[alone], return_index=True)[1]]
    return chosen


def _dual_cone_maps(cones: Cones) -> tuple[sp.csr_array, sp.csr_array]:
    """The linear map of the dual cones onto the cones, and its inverse, after the zero rows."""
    size, firsts = cones.starts[-1] - cones.zero, cones.starts[:-1] - cones.zero
    at, alphas = firsts[cones.kinds == POWER], cones.alphas[cones.kinds == POWER]
    weights = np.ones(size)
    weights[at], weights[at + 1] = alphas, 1.0 - alphas
    at = firsts[cones.kinds == EXPONENTIAL]
    places = np.concatenate((at, at, at + 1, at + 1)), np.concatenate((at, at + 1, at, at + 1))

    def with_corner(diagonal: Floats, corner: list[float]) -> sp.csr_array:
        change = np.repeat(np.subtract(corner, [1.0, 0.0, 0.0, 1.0]), len(at))
        return sp.csr_array((change, places), shape=(size, size)) + sp.diags_array(diagonal)

    return with_corner(1.0 / weights, [1, -1, -1, 0]), with_corner(weights, [0, -1, -1, -1])
