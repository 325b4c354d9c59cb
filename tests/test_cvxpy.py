import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.reductions.solvers.defines import MI_SOLVERS, SOLVER_MAP_CONIC
from numpy.testing import assert_allclose

import qpserve
from qpserve.cvxpy import QPServe, register

RANDOM = np.random.default_rng(0)
M, D = RANDOM.normal(size=(12, 5)), RANDOM.normal(size=12)


def least_squares():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum_squares(M @ x - D) + 7), [x >= 0.05, cp.sum(x) == 1])


def unconstrained():
    return cp.Problem(cp.Minimize(cp.sum_squares(M @ cp.Variable(5) - D)))


def portfolio():
    w = cp.Variable(5, nonneg=True)
    gain = 9 * D[:5] @ w - cp.quad_form(w, M.T @ M)
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w <= 0.4])


def linear():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Problem(cp.Maximize(3 * x[0] + 2 * x[1] - 1), [x[0] + x[1] <= 4, x[0] - x[1] <= 5])


def lasso():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(M @ x - D)) + cp.norm1(x)), [x[0] == 0.3])


def matrices():
    X = cp.Variable((3, 4))
    constraints = [cp.sum(X, axis=0) == [1, 2, 3, 4], X >= 0.1]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - M[:3, :4])), constraints)


def sparse_products():
    x, S = cp.Variable(5, bounds=[-2, 2]), sp.csr_array(M * (abs(M) > 0.5))
    cost = cp.sum(cp.abs(S @ x - D)) + cp.norm_inf(S @ x) + cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1])


def norms():
    X = cp.Variable((3, 4))
    constraints = [cp.norm(X, axis=0) <= 1, cp.SOC(X[0, 0] + 1, X[1] - 1)]
    return cp.Problem(cp.Minimize(cp.sum_squares(X - 2 * M[:3, :4])), constraints)


def entropy():
    p = cp.Variable(5)
    gain = cp.sum(cp.entr(p)) - cp.log_sum_exp(M @ p) - cp.sum_squares(p)
    return cp.Problem(cp.Maximize(gain), [cp.sum(p) == 1, cp.ExpCone(p[0], 1, 1.1)])


def powers():
    x = cp.Variable(5)
    constraints = [
        cp.PowCone3D(x[:2], np.ones(2), x[2:4] + 1, [0.3, 0.6]),
        cp.PowConeND(x[:3] + 1, x[4] + 2, np.array([0.2, 0.3, 0.5])),
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.pnorm(x - 1, 3)), constraints)


def nearest_correlation():
    X = cp.Variable((4, 4), symmetric=True)
    distance = cp.sum_squares(X - M[:4, :4] - M[:4, :4].T)
    return cp.Problem(cp.Minimize(distance), [X >> 0, cp.diag(X) == 1])


def spectral():
    X = cp.Variable((3, 3), PSD=True)
    cost = cp.lambda_max(X) + cp.normNuc(X - M[:3, :3]) - cp.log_det(X) + cp.sum_squares(X)
    return cp.Problem(cp.Minimize(cost), [cp.trace(X) == 2])


def infeasible():
    x = cp.Variable(2)
    return cp.Problem(cp.Maximize(-cp.sum_squares(x)), [x >= 1, cp.sum(x) == 1])


def unbounded():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.square(x[0]) - x[1]), [x >= 0])


@pytest.fixture(params=["in process", "on a server"])
def solver(request):
    return QPServe(None if request.param == "in process" else request.getfixturevalue("server").url)


@pytest.mark.parametrize(
    "model",
    [
        least_squares,
        unconstrained,
        portfolio,
        linear,
        lasso,
        matrices,
        sparse_products,
        norms,
        entropy,
        powers,
        nearest_correlation,
        spectral,
    ],
)
def test_values_and_duals_are_clarabels(model, solver):
    ours, theirs = model(), model()
    ours.solve(solver=solver)
    # The tightest that Clarabel reaches.
    tight = 1e-11 if theirs.is_qp() else 1e-9 if model is powers else 1e-10
    theirs.solve(solver=cp.CLARABEL, tol_gap_abs=tight, tol_gap_rel=tight, tol_feas=tight)
    assert ours.status == theirs.status == cp.OPTIMAL
    assert ours.value == pytest.approx(theirs.value, abs=1e-6)
    assert ours.solution.opt_val == pytest.approx(theirs.value, abs=1e-6)
    for mine, other in zip(ours.variables(), theirs.variables(), strict=True):
        assert_allclose(mine.value, other.value, atol=1e-5, strict=True)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        for dual, expected in zip(mine.dual_variables, other.dual_variables, strict=True):
            assert_allclose(dual.value, expected.value, atol=1e-5, strict=True)


@pytest.mark.parametrize("model", [infeasible, unbounded])
def test_verdicts_are_clarabels(model, solver):
    ours, theirs = model(), model()
    assert ours.solve(solver=solver) == theirs.solve(solver=cp.CLARABEL)
    assert ours.status == theirs.status == model.__name__
    assert ours.variables()[0].value is None
    assert ours.solver_stats.extra_stats.status == model.__name__


def test_the_duals_of_an_infeasible_problem_prove_it():
    problem = infeasible()
    problem.solve(solver=QPServe())
    floors, total = (each.dual_value for each in problem.constraints)
    assert total > 0
    assert_allclose(floors, [total, total], rtol=1e-6)


def test_options_of_solve_override_the_solvers():
    problem = portfolio()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=QPServe(max_iter=100), max_iter=0)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 0)
    with pytest.raises(qpserve.InputError, match="Did you mean 'max_iter'"):
        problem.solve(solver=QPServe(), max_iters=5)


def test_a_parametric_problem_is_compiled_once():
    x, target = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - target)), [x <= 1])
    chains = []
    for target.value, expected in ((0.5, 0.5), (2.0, 1.0)):
        problem.solve(solver=QPServe())
        assert x.value == pytest.approx(expected, abs=1e-6)
        chains.append(problem.get_problem_data(QPServe())[1])
    assert chains[0] is chains[1]
    assert problem.get_problem_data(QPServe(max_iter=5))[1] is not chains[0]


def test_integer_and_boolean_variables(solver):
    lots, on = cp.Variable(3, integer=True), cp.Variable(3, boolean=True)
    rules = [cp.abs(lots) <= 5 * on, cp.sum(on) <= 2, cp.norm(lots) <= 4]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(lots - [3.6, -2.7, 1.2])), rules)
    problem.solve(solver=solver)
    assert (lots.value.tolist(), on.value.tolist()) == ([3, -2, 0], [1, 1, 0])
    assert rules[1].dual_value is None


def test_a_false_promise_of_convexity_is_refused():
    promised = cp.quad_form(cp.Variable(2), np.diag([1.0, -1.0]), assume_PSD=True)
    with pytest.raises(cp.SolverError, match="convex"):
        cp.Problem(cp.Minimize(promised)).solve(solver=QPServe())


@pytest.mark.parametrize("conic", [False, True])
def test_a_warm_start_keeps_one_solver_as_parameters_change(conic):
    x, rng = cp.Variable(5), np.random.default_rng(1)
    target, limit = cp.Parameter(5, value=D[:5]), cp.Parameter(value=1.0)
    row, weight = cp.Parameter(5, value=M[0]), cp.Parameter(nonneg=True, value=1.0)
    size = cp.norm(cp.multiply(row, x)) if conic else row @ x
    objective = cp.Minimize(weight * cp.sum_squares(x) - 9 * target @ x)
    problem, solvers = cp.Problem(objective, [size <= limit, x >= -1]), set()
    for parameter in (target, target, limit, row, weight, limit):
        parameter.value = parameter.value * rng.uniform(0.5, 2, parameter.shape)
        cold = cp.Problem(objective, problem.constraints).solve(QPServe(), warm_start=False)
        assert problem.solve(solver=QPServe()) == pytest.approx(cold)
        solvers.add(problem._solver_cache["QPSERVE"].solver)
    assert len(solvers) == 1


def test_a_conflict_is_told_by_the_users_constraints(solver):
    w = cp.Variable(3, name="w", nonneg=True)
    rules = [(w[:2] >= [0.7, 0.6]).set_label("floor"), cp.sum(w) == 1, (w <= 9).set_label("cap")]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w)), rules)
    problem.solve(solver=solver)
    found = problem.solver_stats.extra_stats
    names = {each.name for each in found.conflict.constraints}
    assert names == {"floor[0]", "floor[1]", str(rules[1]), "w[2] >= 0"}
    assert all(name in found.message for name in names)


def test_a_conflict_names_cones_and_leaves_out_what_cvxpy_added():
    x = cp.Variable(2, name="x")
    far = (x[0] >= 2).set_label("far")
    for ball in (cp.norm(x) <= 1, cp.SOC(1, x)):
        problem = cp.Problem(cp.Minimize(0), [ball.set_label("ball"), far])
        problem.solve(solver=QPServe())
        conflict = problem.solver_stats.extra_stats.conflict
        assert {each.name for each in conflict.constraints} == {"ball", "far"}


def test_an_unbounded_direction_is_told_by_the_users_variables():
    X = cp.Variable((2, 2), name="X")
    problem = cp.Problem(cp.Maximize(X[1, 0]), [cp.abs(X[:, 1]) <= 1, X[0, 0] == 0])
    problem.solve(solver=QPServe())
    assert "as X[1, 0] rises," in problem.solver_stats.extra_stats.message


def test_a_registered_name_works_and_changes_no_default(monkeypatch):
    monkeypatch.setitem(SOLVER_MAP_CONIC, "QPSERVE", None)
    models = (portfolio, linear, norms)
    defaults = [model().get_problem_data(None)[1].solver.name() for model in models]
    register()
    assert defaults == [model().get_problem_data(None)[1].solver.name() for model in models]
    assert "QPSERVE" in set(cp.installed_solvers()) & set(MI_SOLVERS)
    problem = portfolio()
    assert problem.solve(solver="QPSERVE") == pytest.approx(portfolio().solve(solver=cp.CLARABEL))
    assert problem.solver_stats.solver_name == "QPSERVE"


def test_the_gap_is_relative_to_the_objective_with_its_constant():
    x = cp.Variable(integer=True)
    problem = cp.Problem(
        cp.Minimize(cp.quad_form(cp.hstack([x]), np.eye(1)) - 2000.6 * x + 1000.3**2)
    )
    assert problem.solve(solver=QPServe()) == pytest.approx(0.09)
    assert (x.value, problem.solver_stats.extra_stats.bound) == (1000, pytest.approx(0.09, 1e-3))


def test_a_constant_that_is_a_parameter_is_updated():
    x, constant = cp.Variable(), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(x - 1) + constant))
    for constant.value in (2.0, 5.0):
        problem.solve(solver=QPServe())
        assert problem.solver_stats.extra_stats.objective == pytest.approx(constant.value)


def test_only_a_nearly_feasible_point_is_optimal_inaccurate():
    problem = least_squares()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=QPServe(), eps_abs=1e-30, eps_rel=1e-18)
    assert problem.status == cp.OPTIMAL_INACCURATE
    # These discs are too far out for a certificate, and no point is near both.
    x, centre = cp.Variable(2), np.full(2, 1e13)
    discs = [cp.norm(x - centre - shift) <= 1 for shift in (0, 300)]
    with pytest.raises(cp.SolverError, match="not an optimal one"):
        cp.Problem(cp.Minimize(0), discs).solve(solver=QPServe())


def test_our_warnings_are_python_warnings():
    x = cp.Variable(2)
    rules = [cp.sum(x) == 1, np.array([1e-16, -2e-16]) @ x == 0]
    with pytest.warns(UserWarning, match="qpserve: Left out as rounding error"):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), rules).solve(solver=QPServe())
    assert_allclose(x.value, [0.5, 0.5])


def test_a_side_of_minus_infinity_is_infeasible():
    x, side = cp.Variable(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x <= side])
    for side.value, status in ((-1.0, cp.OPTIMAL), (-np.inf, cp.INFEASIBLE), (-2.0, cp.OPTIMAL)):
        problem.solve(solver=QPServe())
        assert problem.status == status
    side.value = -1e25
    with pytest.raises(cp.SolverError, match="larger units"):
        problem.solve(solver=QPServe())


def test_a_perspective_needs_no_registration(monkeypatch):
    monkeypatch.setitem(SOLVER_MAP_CONIC, "QPSERVE", None)
    del SOLVER_MAP_CONIC["QPSERVE"]
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x), s) + s), [x == [3, 4]])
    assert problem.solve(solver=QPServe()) == pytest.approx(10)


def test_a_model_that_compiles_to_no_variables():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(cp.sum(x[:0]) + 3)).solve(solver=QPServe()) == 3
    impossible = cp.Problem(cp.Minimize(0), [cp.sum(x[:0]) >= 1])
    impossible.solve(solver=QPServe())
    assert impossible.status == cp.INFEASIBLE


@pytest.mark.parametrize("seed", range(15))
def test_no_quadratic_function_falls_along_an_unstable_system(seed):
    A = np.random.default_rng(seed).normal(size=(4, 4)).round(1)
    A += (0.3 - np.linalg.eigvals(A).real.max()).round(1) * np.eye(4)
    X = cp.Variable((4, 4), symmetric=True)
    problem = cp.Problem(cp.Minimize(0), [X >> np.eye(4), A.T @ X + X @ A << -np.eye(4)])
    problem.solve(solver=QPServe())
    assert problem.status == cp.INFEASIBLE
