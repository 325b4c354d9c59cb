"""The KKT systems of the classical methods."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.mixed import rescaled
from qpserve.solver.classical.common.quadratic import objective_of
from qpserve.solver.classical.common.refined_solver import RefinedSolver
from qpserve.solver.classical.common.standard_form import ConvexForm
from qpserve.solver.core.run import Run

# Makes the matrix quasi-definite whatever its rank. Refinement takes it out again.
_REGULARISATION = 1e-10
# The same for P alone, scaled to a unit diagonal.
_HESSIAN_REGULARISATION = 1e-3 * _REGULARISATION


class KKTSystem:
    """[∇²L + diag(d), Jᵀ; J, −diag(e)], where L is the Lagrangian and J the Jacobian."""

    def __init__(self, run: Run, form: ConvexForm) -> None:
        self._form, self._P, self._linear = form, form.P.tocoo(), form.linear.tocoo()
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
    n, scale = run.problem.n, objective_of(run.model).diagonal ** -0.5
    S = (rescaled(scale, to_scipy(run.model.P), scale) + shift * sp.eye_array(n)).tocoo()
    solver = RefinedSolver(run, S.row, S.col, n, n)
    solver.factorise(S.data, _HESSIAN_REGULARISATION)
    return lambda right: scale * solver.solve(scale * right)
