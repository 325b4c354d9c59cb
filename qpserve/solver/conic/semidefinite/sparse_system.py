"""The Newton system with other cones, or with a sparse M: the conic method's own, for P + M."""

from math import inf

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.row_products import by_rows
from qpserve.native.jit import entry
from qpserve.native.packing import Packed
from qpserve.native.records import Record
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
    CORRECTION,
    CURRENT,
    RESIDUAL,
    STEP,
    TRIAL,
    State,
    pack,
    pair_of,
    point_at,
    scaling_of,
    unpack,
    vector,
)
from qpserve.solver.core.model import SEMIDEFINITE, Cones
from qpserve.solver.core.run import Run

# The share of the allowed errors that a solve may leave.
_TOLERANCE = 1e-2
# The share by which M's diagonal grows, so that rounding leaves it definite.
_SHIFT = 1e-14


class SparseSystem:
    """Its vectors have an entry for each row that is in no block."""

    def __init__(
        self, run: Run, form: Form, schur: Schur, scaling: BlockScaling, state: Record[State]
    ) -> None:
        self._scaling = scaling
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
        work = self._work = factorised_workspace(run, others)._replace(state=state)
        self._slots = work.pattern.K.indptr[rows] + np.arange(len(keys)) - indptr[rows]
        self._packed, self._n, m = pack(work), len(form.q), len(others.b)
        self._z, self._s = slice(self._n, self._n + m), slice(self._n + m + 1, -1)

    def start(self) -> tuple[Floats, Floats, float]:
        """s, z and the cones' degree."""
        _start(self._packed)
        state, point = self._work.state[0], self._work.points[CURRENT]
        # The step in τ is worked out with the blocks, so here it is held at zero.
        state.tau_pivot = -inf
        return point[self._s], point[self._z], state.degree - 1

    def factorise(self, s: Floats, z: Floats) -> bool:
        added = np.zeros(len(self._halves))
        self._schur.add_to(added, self._scaling.U, self._scaling.V)
        both = np.bincount(self._places, np.tile(added * self._halves, 2), len(self._P))
        self._work.values[self._slots] = self._P + both
        self._write(CURRENT, s, z)
        _factorise(self._packed)
        return True

    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
        """dx, dz and ds with (P + M)dx + Aᵀdz = −r_x, A·dx + ds = −r_z and H·dz + ds = −d."""
        vectors, step = self._work.vectors, self._work.points[STEP]
        vectors[RESIDUAL, : self._n], vectors[RESIDUAL, self._z] = r_x, r_z
        vectors[CORRECTION, : len(d)] = d
        _solve(self._packed, _TOLERANCE)
        step = step.copy()
        return step[: self._n], step[self._z], step[self._s]

    def correction(self, mu: float, ds: Floats, dz: Floats) -> Floats:
        """The d of a step that aims at μ, with the second-order term of an earlier one."""
        self._write(STEP, ds, dz)
        _correct(self._packed, mu)
        return self._work.vectors[CORRECTION, : len(ds)].copy()

    def step_length(self, ds: Floats, dz: Floats, limit: float) -> float:
        self._write(STEP, ds, dz)
        return _step_length(self._packed, limit)

    def centrality(self, s: Floats, z: Floats) -> float:
        self._write(TRIAL, s, z)
        return _centrality(self._packed)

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
def _start(packed: Packed) -> None:
    start(packed)


@entry
def _factorise(packed: Packed) -> None:
    work = unpack(packed)
    balance_regularisation(work.state[0])
    product.scale(work.form.cones, pair_of(point_at(packed, CURRENT), 0), scaling_of(packed))
    factorise_kkt(packed)


@entry
def _solve(packed: Packed, tolerance: float) -> None:
    newton_step(packed, 1.0, tolerance, point_at(packed, STEP))


@entry
def _correct(packed: Packed, mu: float) -> None:
    work, d = unpack(packed), vector(packed, CORRECTION)
    here, moved = pair_of(point_at(packed, CURRENT), 0), pair_of(point_at(packed, STEP), 0)
    barrier_weight = work.state[0].barrier_weight
    product.correct(work.form.cones, here, moved, scaling_of(packed), mu, barrier_weight, 1.0, d)


@entry
def _step_length(packed: Packed, limit: float) -> float:
    here, moved = pair_of(point_at(packed, CURRENT), 0), pair_of(point_at(packed, STEP), 0)
    return product.step_length(unpack(packed).form.cones, here, moved, limit)


@entry
def _centrality(packed: Packed) -> float:
    work, trial = unpack(packed), pair_of(point_at(packed, TRIAL), 0)
    return product.centrality(work.form.cones, trial, work.state[0].barrier_weight)
