"""The KKT systems of the classical methods.

The refined solve of `linalg`, for a matrix that is assembled in NumPy.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg import Factor, allocate
from qpserve.linalg.mixed import rescaled
from qpserve.linalg.precision import EPSILON
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import pointer
from qpserve.native.records import Record, record_type
from qpserve.solver.classical.quadratic import objective_of
from qpserve.solver.classical.standard_form import ConvexForm
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.solver import (
    KKTVectors,
    Refinement,
    factorise_regularised,
    slice_kkt_vectors,
    solve_and_refine,
)

# Makes the matrix quasi-definite whatever its rank. Refinement takes it out again.
_REGULARISATION = 1e-10
# The same for P alone, scaled to a unit diagonal.
_HESSIAN_REGULARISATION = 1e-3 * _REGULARISATION


class KKTSystem:
    """[∇²L + diag(d), Jᵀ; J, −diag(e)], where L is the Lagrangian and J the Jacobian."""

    def __init__(self, run: Run, form: ConvexForm) -> None:
        self._form, self._P, self._linear = form, form.P.tocoo(), form.C.tocoo()
        n, hessians = len(form.q), form.hessians
        constraints = n + np.append(self._linear.row, hessians.owners)
        variables = np.append(self._linear.col, hessians.columns)
        diagonal = np.arange(n + len(form.sides))
        rows = np.concatenate([self._P.row, hessians.rows, constraints, variables, diagonal])
        columns = np.concatenate([self._P.col, hessians.columns, variables, constraints, diagonal])
        self._solver = RefinedSolver(run, rows, columns, n, len(diagonal))

    def factorise(self, x: Floats, w: Floats, d: Floats, e: Floats) -> None:
        hessians = self._form.hessians
        J = np.append(self._linear.data, hessians.jacobian_entries(x))
        weighted = hessians.weighted_entries(w)
        values = np.concatenate([self._P.data, weighted, J, J, d, -e])
        self._solver.factorise(values, _REGULARISATION)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        solution = self._solver.solve(np.append(top, bottom))
        return solution[: len(top)], solution[len(top) :]


def inverse_of_P(run: Run, shift: float = 0.0) -> Callable[[Floats], Floats]:
    """Solves with P plus `shift` times its diagonal."""
    n, scale = run.model.n, objective_of(run.model).diagonal ** -0.5
    S = (rescaled(scale, to_scipy(run.model.P), scale) + shift * sp.eye_array(n)).tocoo()
    solver = RefinedSolver(run, S.row, S.col, n, n)
    solver.factorise(S.data, _HESSIAN_REGULARISATION)
    return lambda right: scale * solver.solve(scale * right)


# The regularisation grows by these factors in turn, until no pivot needs repair. Empirical.
_BOOSTS = (1.0, 1e2, 1e4, 1e6)
# Tuned on Maros-Mészáros and Netlib, where fewer lose some nearly singular problems.
_MOST_REFINEMENTS = 20
# Beside the right side's largest entry. Small ones count too, hence the square.
_TOLERANCE = EPSILON**2

_RIGHT, _SOLUTION = map(KKTVectors._fields.index, ("right", "solution"))
_new_state = record_type(Refinement)


class RefinedSolver:
    """For a symmetric matrix of fixed pattern, given as triplets whose duplicates add.

    Its first n pivots are positive, and the others negative.
    """

    def __init__(self, run: Run, rows: Ints, columns: Ints, n: int, size: int) -> None:
        places = columns.astype(np.int64) * size + rows
        distinct, self._slots = np.unique(places, return_inverse=True)
        indptr = np.searchsorted(distinct, size * np.arange(size + 1)).astype(np.uint32)
        indices = (distinct % size).astype(np.uint32)
        self._K = Columns(size, indptr, indices, np.zeros(len(distinct)))
        self._n, self._factor = n, allocate(run.analyse(self._K))
        self._vectors, self._state = np.zeros((len(KKTVectors._fields), size)), _new_state()

    def factorise(self, values: Floats, regularisation: float) -> None:
        self._K.values[:] = np.bincount(self._slots, values)
        _factorise(self._K, self._n, self._factor, self._vectors, self._state, regularisation)

    def solve(self, right: Floats) -> Floats:
        self._vectors[_RIGHT], largest = right, float(np.abs(right).max(initial=0.0)) or 1.0
        _solve(self._K, self._n, self._factor, self._vectors, self._state, largest)
        solution: Floats = self._vectors[_SOLUTION].copy()
        return solution


@kernel
def _views(K: Columns, n: int, vectors: Floats) -> tuple[KKTMatrix, KKTVectors]:
    """Refinement reads no `split`."""
    indptr, indices, values = pointer(K.indptr, 0), pointer(K.indices, 0), pointer(K.values, 0)
    matrix = KKTMatrix(n, K.rows, indptr, indptr, indices, values)
    return matrix, slice_kkt_vectors(pointer(vectors, 0), K.rows)


@entry
def _factorise(
    K: Columns, n: int, factor: Factor, vectors: Floats, record: Record[Refinement], shift: float
) -> None:
    (matrix, kkt), state = _views(K, n, vectors), record[0]
    for boost in _BOOSTS:
        state.rho = state.delta = boost * shift
        if not factorise_regularised(matrix, K.values, factor, kkt, state):
            return


@entry
def _solve(
    K: Columns, n: int, factor: Factor, vectors: Floats, record: Record[Refinement], size: float
) -> None:
    """Errors are measured beside `size`, which keeps their squares within float64."""
    (matrix, kkt), state = _views(K, n, vectors), record[0]
    state.primal_allowed = state.dual_allowed = size
    state.most_refinements, state.keeps_ray = _MOST_REFINEMENTS, True
    solve_and_refine(matrix, factor, kkt, state, _TOLERANCE)
