"""qpserve as a CVXPY solver: `problem.solve(solver=QPServe())`. Needs the `cvxpy` extra."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from cvxpy import perspective, settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D, SvecPSD
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solution import failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.defines import MI_SOLVERS, SOLVER_MAP_CONIC
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from cvxpy.utilities.psd_utils import TriangleKind

import qpserve
from qpserve.cvxpy.data import changed_fields, fields_of
from qpserve.cvxpy.verdicts import in_the_models_terms, remember
from qpserve.options import parse_options
from qpserve.problem import Problem
from qpserve.solution import Certificate, Solution

__all__ = ["QPServe", "register"]

_NAME = "QPSERVE"
_STATUSES = {
    "optimal": settings.OPTIMAL,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "iteration_limit": settings.USER_LIMIT,
    "node_limit": settings.USER_LIMIT,
    "time_limit": settings.USER_LIMIT,
}
# CVXPY reads this keyword of `solve` itself, and passes it on all the same.
_CVXPYS_OWN = "use_quad_obj"
# CVXPY takes a point that is `optimal_inaccurate` for feasible, so it may miss a constraint by at
# most this many tolerances. By default that is 1e-4 of the constraint's size, as in Clarabel.
_NEARLY_FEASIBLE = 1e4


class _Last(NamedTuple):
    """The last solve of one CVXPY problem, which keeps it for `warm_start`."""

    solver: "qpserve.Solver"
    options: dict[str, Any]
    data: dict[str, Any]


class QPServe(ConicSolver):  # type: ignore[misc]
    """Solves in this process, or on the server at `url`.

    Options go here or to `problem.solve`, whose own take precedence. `method` must go here, as
    CVXPY keeps that keyword for itself. Our `Solution` is `problem.solver_stats.extra_stats`.
    """

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, PowCone3D, SvecPSD)
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER = (0, 1, 2)
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True

    def __init__(self, url: str | None = None, *, api_key: str | None = None, **options: Any):
        super().__init__()
        self._url, self._api_key = url, api_key
        self._options = parse_options(options).model_dump(exclude_unset=True)

    # CVXPY compiles a problem again unless its solver equals the last, as two `QPServe()` should.
    def __eq__(self, other: object) -> bool:
        own = ("_url", "_api_key", "_options")
        return type(other) is type(self) and all(vars(other)[k] == vars(self)[k] for k in own)

    def __hash__(self) -> int:
        return hash(self._url)

    def name(self) -> str:
        return _NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return f"@misc{{qpserve, title = {{qpserve}}, note = {{Version {qpserve.__version__}}}}}"

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY asks this just before it compiles, and shows the user's model at no other time."""
        model = problem_form._problem
        remember(model)
        if _NAME not in SOLVER_MAP_CONIC and perspective in model.atoms():
            # CVXPY compiles a perspective's function apart, for a solver that it finds by name.
            SOLVER_MAP_CONIC[_NAME] = QPServe()
        # For a solver that takes bounds, CVXPY also derives bounds on its own variables. They are
        # redundant, and it fails to derive them through a sparse matrix. Either value is correct.
        self.BOUNDED_VARIABLES = any(
            each.attributes["bounds"] is not None for each in model.variables()
        ) and not any(sp.issparse(each.value) for each in model.constants())
        return bool(super().can_solve(problem_form))

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        dims = data[self.DIMS]
        # As CVXPY's QP interface gives them, for callers of `get_problem_data`.
        data |= {"n_var": problem.x.size, "n_eq": dims.zero, "n_ineq": dims.nonneg}
        data[settings.OFFSET] = inverse_data[settings.OFFSET]
        inverse_data["n"] = problem.x.size
        inverse_data["integers"] = problem.is_mixed_integer()
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Solution:
        options = self._options | (solver_opts or {})
        options.pop(_CVXPYS_OWN, None)
        if self._url is not None:
            with qpserve.Client(self._url, api_key=self._api_key) as client:
                solution = client.solve(Problem(**fields_of(data)), **options)
        elif warm_start and solver_cache is not None:
            solution = _solve_again(data, options, solver_cache)
        else:
            solution = qpserve.solve(Problem(**fields_of(data)), **options)
        solution = in_the_models_terms(solution, data)
        if verbose:
            print(solution.message)
        for sentence in solution.warnings:
            warnings.warn(f"qpserve: {sentence}", stacklevel=2)
        return solution

    def invert(self, solution: Solution, inverse_data: Any) -> Any:
        if solution.status not in _STATUSES:
            raise SolverError(solution.message)
        status = _STATUSES[solution.status]
        stats = {
            settings.SETUP_TIME: solution.timings.setup,
            settings.SOLVE_TIME: solution.timings.solve,
            settings.NUM_ITERS: solution.iterations,
            settings.EXTRA_STATS: solution,
        }
        if status in settings.INF_OR_UNB:
            # As with CVXPY's conic solvers, the duals of an infeasible problem are its proof.
            proof = solution.certificate if status == settings.INFEASIBLE else None
            return failure_solution(status, stats, self._duals(proof, inverse_data))
        if solution.objective is None or solution.x is None or _is_far_from_feasible(solution):
            raise SolverError(solution.message)
        offset = inverse_data[settings.OFFSET]
        value = solution.objective + (0.0 if np.isfinite(offset) else offset)
        x = solution.x[: inverse_data["n"]]
        # CVXPY gives a problem with integers no duals.
        duals = self._duals(None if inverse_data["integers"] else solution, inverse_data)
        return CvxpySolution(status, value, {inverse_data[self.VAR_ID]: x}, duals, stats)

    def _duals(self, found: Solution | Certificate | None, inverse_data: Any) -> dict[int, Any]:
        if found is None or found.y is None or found.z is None:
            return {}
        z = np.concatenate([found.y, found.z, [] if found.z_cone is None else found.z_cone])
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        return dict(get_dual_values(z, extract_dual_value, constraints))


def register(url: str | None = None, *, api_key: str | None = None, **options: Any) -> None:
    """Make `solver="QPSERVE"` mean `QPServe` with these arguments. CVXPY's default stays as it is.

    Call it before importing a library that lists the installed solvers as it loads.
    """
    # Not in INSTALLED_SOLVERS, from which CVXPY picks when it has no default for a problem.
    SOLVER_MAP_CONIC[_NAME] = QPServe(url, api_key=api_key, **options)
    if _NAME not in MI_SOLVERS:  # skfolio looks here before it poses integers.
        MI_SOLVERS.append(_NAME)


def _is_far_from_feasible(solution: Solution) -> bool:
    return solution.details.get("infeasibility", 0.0) > _NEARLY_FEASIBLE


def _solve_again(data: dict[str, Any], options: dict[str, Any], cache: dict[str, Any]) -> Solution:
    # Taken out meanwhile, so that a failure leaves nothing half updated.
    last: _Last | None = cache.pop(_NAME, None)
    options = parse_options(options).model_dump(exclude_unset=True)
    changes = None if last is None or last.options != options else changed_fields(last.data, data)
    if last is None or changes is None:
        solver = qpserve.Solver(Problem(**fields_of(data)), **options)
    else:
        solver = last.solver
        solver.update(**changes)
    solution = solver.solve()
    cache[_NAME] = _Last(solver, options, data)
    return solution
