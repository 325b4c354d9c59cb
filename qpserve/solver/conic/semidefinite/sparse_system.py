"""The Newton system for a form with other cones beside its blocks, or with a sparse M.

It is the conic method's sparse KKT system, with P + M in the place of P.
"""

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.row_products import by_rows
from qpserve.native.jit import entry
from qpserve.solver.conic.cones import product
from qpserve.solver.conic.embedding import factorised_workspace
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.kkt import balance_regularisation, factorise_kkt
from qpserve.solver.conic.newton import newton_step
from qpserve.solver.conic.semidefinite.forms import block_starts, entry_rows, scattered
from qpserve.solver.conic.semidefinite.scaling import BlockScaling
from qpserve.solver.conic.semidefinite.schur import Schur
from qpserve.solver.conic.step import start
from qpserve.solver.conic.workspace import (
    CURRENT,
    STEP,
    TRIAL,
    State,
    pair_of,
    point_at,
    scaling_of,
    workspace_in,
)
from qpserve.solver.core.model import SEMIDEFINITE, Cones
from qpserve.solver.core.run import Run

# A solve may leave this fraction of the allowed errors. Empirical.
_TOLERANCE = 1e-2
# The share by which M's diagonal grows, so that rounding leaves it definite.
_SHIFT = 1e-14


class SparseSystem:
    """Its vectors have an entry for each row that is in no block. `state` is the whole form's.

    The step in τ is worked out with the blocks, so this system has no border.
    """

    def __init__(
        self, run: Run, form: Form, schur: Schur, scaling: BlockScaling, state: State
    ) -> None:
        self._scaling, self._whole = scaling, state
        n, (i, j), self._schur = max(len(form.q), 1), schur.pairs(), schur
        keys = np.concatenate((i * n + j, j * n + i, entry_rows(form.P) * n + form.P.indices))
        keys, places = np.unique(keys, return_inverse=True)
        self._places, self._halves = places[: 2 * len(i)], np.where(i == j, 0.5 + _SHIFT / 2, 1.0)
        self._P, (rows, columns) = (
            scattered(form.P.values, places[2 * len(i) :], len(keys)),
            np.divmod(keys, n),
        )
        indptr = rows.searchsorted(np.arange(len(form.q) + 1))
        others = _without_blocks(form)._replace(P=by_rows(len(form.q), indptr, columns, self._P))
        work = self._work = factorised_workspace(run, others)
        self._slots = work.pattern.K.indptr[rows] + np.arange(len(keys)) - indptr[rows]
        self._memory, self._n, m = work.memory, len(form.q), len(others.b)
        self._z, self._s = slice(self._n, self._n + m), slice(self._n + m + 1, -1)

    def start(self) -> tuple[Floats, Floats, float]:
        """s, z and the cones' degree."""
        _start(self._memory)
        state, point = self._work.state, self._work.points[CURRENT]
        return point[self._s], point[self._z], state.degree - 1

    def factorise(self, s: Floats, z: Floats) -> bool:
        added = np.zeros(len(self._halves))
        self._schur.add_to(added, self._scaling.U, self._scaling.V)
        both = np.bincount(self._places, np.tile(added * self._halves, 2), len(self._P))
        self._work.values[self._slots] = self._P + both
        self._write(CURRENT, s, z)
        own, whole = self._work.state, self._whole
        own.primal_allowed, own.dual_allowed = whole.primal_allowed, whole.dual_allowed
        own.degree, own.complementarity = whole.degree, whole.complementarity
        _factorise(self._memory)
        return True

    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
        """dx, dz and ds with (P + M)dx + Aᵀdz = −r_x, A·dx + ds = −r_z and H·dz + ds = −d."""
        residual, step = self._work.residual, self._work.points[STEP]
        residual[: self._n], residual[self._z] = r_x, r_z
        self._work.correction[: len(d)] = d
        _solve(self._memory, _TOLERANCE)
        step = step.copy()
        return step[: self._n], step[self._z], step[self._s]

    def correction(self, mu: float, ds: Floats, dz: Floats) -> Floats:
        """The d of a step that aims at μ, with the second-order term of an earlier one."""
        self._write(STEP, ds, dz)
        _correct(self._memory, mu)
        return self._work.correction[: len(ds)].copy()

    def step_length(self, ds: Floats, dz: Floats, limit: float) -> float:
        self._write(STEP, ds, dz)
        return _step_length(self._memory, limit)

    def centrality(self, s: Floats, z: Floats) -> float:
        self._write(TRIAL, s, z)
        return _centrality(self._memory)

    def _write(self, which: int, s: Floats, z: Floats) -> None:
        self._work.points[which, self._s], self._work.points[which, self._z] = s, z


def _without_blocks(form: Form) -> Form:
    (zero, kinds, starts, alphas), m = form.cones, block_starts(form.cones)[0]
    count = np.count_nonzero(kinds != SEMIDEFINITE)
    cones = Cones(zero, kinds[:count], starts[: count + 1], alphas[:count])
    (n, indptr, indices, values), end = form.A, form.A.indptr[m]
    A = Columns(n, indptr[: m + 1], indices[:end], values[:end])
    return form._replace(A=A, b=form.b[:m], cones=cones)


@entry
def _start(memory: Floats) -> None:
    start(workspace_in(memory))


@entry
def _factorise(memory: Floats) -> None:
    work = workspace_in(memory)
    balance_regularisation(work.kkt)
    product.scale(work.form.cones, pair_of(point_at(work, CURRENT), 0), scaling_of(work))
    factorise_kkt(work)


@entry
def _solve(memory: Floats, tolerance: float) -> None:
    work = workspace_in(memory)
    newton_step(work, 1.0, tolerance, point_at(work, STEP))


@entry
def _correct(memory: Floats, mu: float) -> None:
    work = workspace_in(memory)
    d = work.correction
    here, moved = pair_of(point_at(work, CURRENT), 0), pair_of(point_at(work, STEP), 0)
    barrier_weight = work.state.barrier_weight
    product.correct(work.form.cones, here, moved, scaling_of(work), mu, barrier_weight, 1.0, d)


@entry
def _step_length(memory: Floats, limit: float) -> float:
    work = workspace_in(memory)
    here, moved = pair_of(point_at(work, CURRENT), 0), pair_of(point_at(work, STEP), 0)
    return product.step_length(work.form.cones, here, moved, limit)


@entry
def _centrality(memory: Floats) -> float:
    work = workspace_in(memory)
    trial = pair_of(point_at(work, TRIAL), 0)
    return product.centrality(work.form.cones, trial, work.state.barrier_weight)
