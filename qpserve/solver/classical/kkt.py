"""The KKT systems of the classical methods, assembled in NumPy for the one KKT solver."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.mixed import rescaled
from qpserve.solver.classical.quadratic import objective_of
from qpserve.solver.classical.standard_form import ConvexForm
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.refined import RefinedSolver

# Makes the matrix quasi-definite whatever its rank. Refinement takes it out again.
_REGULARISATION = 1e-10
# The regularisation for a solve with P alone, after P is scaled to a unit diagonal.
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
        self._K, self._slots = _pattern_of(rows, columns, len(diagonal))
        self._solver = RefinedSolver(self._K, n, run.analyse(self._K))

    def factorise(self, x: Floats, w: Floats, d: Floats, e: Floats) -> None:
        hessians = self._form.hessians
        J = np.append(self._linear.data, hessians.jacobian_entries(x))
        weighted = hessians.weighted_entries(w)
        values = np.concatenate([self._P.data, weighted, J, J, d, -e])
        self._K.values[:] = np.bincount(self._slots, values)
        self._solver.factorise(_REGULARISATION)

    def solve(self, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        solution = self._solver.solve(np.append(top, bottom))
        return solution[: len(top)], solution[len(top) :]


def inverse_of_P(run: Run, shift: float = 0.0) -> Callable[[Floats], Floats]:
    """Solves with P plus `shift` times its diagonal."""
    n, scale = run.model.n, objective_of(run.model).diagonal ** -0.5
    S = (rescaled(scale, to_scipy(run.model.P), scale) + shift * sp.eye_array(n)).tocoo()
    K, slots = _pattern_of(S.row, S.col, n)
    K.values[:] = np.bincount(slots, S.data)
    solver = RefinedSolver(K, n, run.analyse(K))
    solver.factorise(_HESSIAN_REGULARISATION)
    return lambda right: scale * solver.solve(scale * right)


def _pattern_of(rows: Ints, columns: Ints, size: int) -> tuple[Columns, Ints]:
    """A matrix with explicit zeros at (rows, columns), and each pair's index among its values.

    A pair may occur more than once.
    """
    distinct, slots = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
    indptr = np.searchsorted(distinct, size * np.arange(size + 1)).astype(np.uint32)
    indices = (distinct % size).astype(np.uint32)
    return Columns(size, indptr, indices, np.zeros(len(distinct))), slots
