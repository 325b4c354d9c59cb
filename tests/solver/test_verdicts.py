"""Problems near the line between two verdicts, and what each verdict says."""

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve import Problem


@pytest.mark.parametrize("far", [1e7, 1e9, 1e13])
def test_a_distant_solution_is_not_infeasibility(solve, far):
    solution = solve(Problem(P=np.eye(2), G=[[-1, -1], [1, -1]], h=[-far, 1]))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([far / 2, far / 2], rel=1e-8)


def test_a_chain_that_multiplies_is_feasible(solve):
    n = 11
    G = 10 * sp.eye(n - 1, n) - sp.eye(n - 1, n, 1)
    solution = solve(Problem(q=np.eye(n)[-1], G=G, h=np.zeros(n - 1), lb=[1] + [None] * (n - 1)))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1e10)


@pytest.mark.parametrize("curvature", [1e-6, 1e-9, 1e-12])
def test_slight_curvature_is_not_unboundedness(solve, curvature):
    solution = solve(Problem(P=np.diag([1, curvature]), q=[0, -1], lb=0))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([0, 1 / curvature], rel=1e-8, abs=1e-6)


def test_a_bound_of_1e15_is_a_bound(solve):
    solution = solve(Problem(q=[-1, 1], G=[[1, -1]], h=[1e16], lb=0, ub=1e15))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([1e15, 0], rel=1e-8, abs=1e-6)


def test_a_large_variable_does_not_excuse_a_small_contradiction(solve):
    G = [[1, 1, 0], [-1, -1, 0]]
    problem = Problem(P=np.eye(3), q=[0, 0, -1e9], G=G, h=[0, -1e-4])
    assert solve(problem).status == "infeasible"


def test_a_large_cost_does_not_hide_a_slow_descent(solve):
    solution = solve(Problem(q=[1e9, -1e-3, 0], G=[[0, -1, 1]], h=[1], lb=[1, 0, None]))
    assert solution.status == "unbounded"


def test_a_contradiction_of_rounding_size_is_no_contradiction(solve):
    solution = solve(Problem(P=np.eye(2), q=[1, 1], G=[[0, 0], [1, 1]], h=[-1e-17, 1]))
    assert solution.x == pytest.approx([-1, -1])


def test_inconsistent_equalities_are_infeasible():
    solution = qpserve.solve(
        Problem(P=np.eye(3), A=[[1, 1, 0], [0, 1, 1], [1, 2, 1]], b=[1, 1, 3]), method="newton"
    )
    assert (solution.status, solution.method) == ("infeasible", "newton")
    assert solution.certificate.y == pytest.approx([1, 1, -1])
    assert (solution.x, solution.objective) == (None, None)


@pytest.mark.parametrize("P", [None, [[1, 1], [1, 1]]])
def test_no_constraints_and_no_minimum(solve, P):
    solution = solve(Problem(P=P, q=[1, -1], variable_names=["a", "b"]))
    assert solution.status == "unbounded"
    assert solution.certificate.direction == pytest.approx([-1, 1])
    assert {(each.name, round(each.rate)) for each in solution.runaway} == {("a", -1), ("b", 1)}
    assert "a falls" in solution.message
    assert "b rises" in solution.message


def test_no_objective_gives_a_feasible_point(solve):
    solution = solve(Problem(A=[[1, 1, 1]], b=[1], lb=0))
    assert (solution.status, solution.objective) == ("optimal", 0)
    assert solution.x.sum() == pytest.approx(1)


def test_maximising_reports_the_callers_objective_and_the_duals_of_its_negative(solve):
    solution = solve(Problem(P=[[-2]], q=[4], r=1, ub=[1], sense="maximize"))
    assert [*solution.x, solution.objective, *solution.z_box] == pytest.approx([1, 4, 2])
    assert solution.log[-1].objective == pytest.approx(4)


def test_maximising_a_convex_objective_is_non_convex(solve):
    solution = solve(Problem(P=np.eye(2), lb=0, ub=1, sense="maximize"))
    assert solution.status == "non_convex"
    assert "not concave" in solution.message


def test_a_covariance_printed_to_five_digits_is_solved_with_a_warning(solve):
    factors = np.random.default_rng(0).normal(size=(20, 5))
    P = np.round(factors @ factors.T, 5)
    assert np.linalg.eigvalsh(P)[0] < -1e-6
    solution = solve(Problem(P=P, q=factors[:, 0], A=np.ones((1, 20)), b=[1], lb=0))
    assert solution.status == "optimal"
    assert "slightly indefinite" in solution.warnings[0]


def test_osqp_form_has_its_duals_in_y(solve):
    solution = solve(Problem(P=np.eye(2), q=[-2, 2], A=np.eye(2), l=[0, -1], u=[1, 1]))
    assert solution.x == pytest.approx([1, -1])
    assert solution.y == pytest.approx([1, -1])
    assert (solution.z.size, list(solution.z_box)) == (0, [0, 0])


def test_a_tolerance_that_cannot_be_met_is_reported(solve):
    A = np.random.default_rng(0).normal(size=(10, 30))
    solution = solve(Problem(P=np.eye(30), A=A, b=np.ones(10), lb=-1), eps_abs=1e-30, eps_rel=0)
    assert solution.status == "inaccurate"
    assert 0 < solution.residuals.primal < 1e-12


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
def test_extreme_numbers_give_an_answer_that_json_can_hold(solve, size):
    problem = Problem(P=size * np.eye(2), q=[size, 1], G=[[size, 1 / size]], h=[1], lb=-1e19)
    solution = solve(problem)
    assert solution.status in ("optimal", "inaccurate")
    assert np.isfinite([*solution.x, *solution.z, *solution.z_box, solution.residuals.gap]).all()
    if solution.status == "optimal":
        # The row is slack, so each variable is at its own minimum, or at the bound.
        assert solution.x == pytest.approx([-1, max(-1 / size, -1e19)], rel=1e-8, abs=0)
