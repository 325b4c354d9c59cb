"""What a solution says of a problem with integers."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpserve
from qpserve import InputError, Problem, solve
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.verify.integers import IntegerTests

METHODS = ("auto", "branch_and_bound")


def test_the_duals_are_those_with_the_integers_fixed():
    problem = Problem(np.eye(2), [-2.6, -3], G=[[1, 1]], h=[4], integrality=[1, 0])
    solution = solve(problem)
    assert (solution.status, solution.method) == ("optimal", "branch_and_bound")
    assert_allclose(solution.x, [2, 2])
    assert_allclose([*solution.z, *solution.z_box], [1, -0.4, 0], atol=1e-9)
    assert solution.bound <= solution.objective == pytest.approx(-7.2)
    assert solution.residuals.dual < 1e-9


def test_when_maximising_the_bound_is_above():
    problem = Problem([[-2]], [2.6], integrality=1, sense="maximize")
    assert solve(problem).objective == pytest.approx(1.6)
    stopped = solve(problem, node_limit=1)
    assert (stopped.status, stopped.x, stopped.bound) == ("node_limit", None, pytest.approx(1.69))
    assert stopped.log[-1].bound == stopped.bound


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("big", [1e3, 1e6, 1e9, 1e13])
@pytest.mark.parametrize("off", [0, 1])
def test_a_big_m_does_not_leak(method, big, off):
    """Make x at a fixed cost of 10, or buy w at 3 a unit."""
    sign, demand = 1 - 2 * off, {"A": [[1, 1, 0]], "b": [5]}
    fields = {"G": [[1, 0, -sign * big]], "h": [off * big], "ub": [np.inf, np.inf, 1]}
    fields |= {"q": [1.5, 3, 10 * sign], "r": 10 * off, "lb": 0, "integrality": [0, 0, 1]}
    at_least = {"G": [*fields["G"], [-1, -1, 0]], "h": [*fields["h"], -5]}
    for rows in (demand, at_least):
        solution = solve(Problem(**fields | rows), method=method)
        assert solution.status == "optimal"
        assert_array_equal(solution.x[[0, 2]], [0, off])
        assert solution.objective == pytest.approx(15)


def test_the_verification_gives_a_big_m_no_tolerance():
    problem = Problem(q=[1, 0], G=[[1, 1e7]], h=[1e7], lb=0, integrality=[0, 1])
    verifier = IntegerTests(to_model(problem), Accuracy(1e-8, 1e-8))
    assert verifier.is_feasible(np.array([0.0, 1.0]))
    assert not verifier.is_feasible(np.array([1e-6, 1.0]))
    assert not verifier.is_feasible(np.array([0.0, 1 - 1e-12]))


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_relaxation_has_its_certificate(method):
    problem = Problem(q=[1, 1], G=[[1, 1]], h=[-1], lb=[0, 2], ub=5, integrality=[1, 2])
    solution = solve(problem, method=method)
    assert solution.status == "infeasible"
    assert solution.certificate.z[0] > 0
    assert_allclose(solution.certificate.z_box, -solution.certificate.z[0])
    assert len(solution.conflict.constraints) == 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "fields",
    [
        {"A": [[2, -4]], "b": [1]},
        {"lb": [0.2, 0], "ub": [0.8, 1]},
        {"A": [[3, 5]], "b": [7], "lb": 0},
    ],
)
def test_otherwise_the_search_is_the_proof(method, fields):
    solution = solve(Problem(q=[1, 1], integrality=1, **fields), method=method)
    assert (solution.status, solution.certificate, solution.x) == ("infeasible", None, None)
    assert "search is the proof" in solution.message


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_problem_has_a_whole_ray(method):
    problem = Problem(q=[-1, 0, -1], A=[[3, -7, 0]], b=[1], lb=[0, 0, 50], integrality=[1, 1, 2])
    solution = solve(problem, method=method)
    assert solution.status == "unbounded"
    for point in (solution.x, solution.x + solution.certificate.direction):
        assert 3 * point[0] - 7 * point[1] == 1
        assert not (point[:2] % 1).any()
        assert point[2] == 0 or point[2] >= 50


def test_a_semi_continuous_variable_needs_no_far_bound():
    centres = np.array([0.9, 1.1, 3e6, -0.9, -1.1])
    bounds = {"lb": [2, 2, 2, -np.inf, -np.inf], "ub": [np.inf, np.inf, np.inf, -2, -2]}
    problem = Problem(np.diag([1, 1, 1e-12, 1, 1]), -centres * [1, 1, 1e-12, 1, 1], **bounds)
    assert_allclose(solve(problem.replace(integrality=2)).x, [0, 2, 3e6, 0, -2], rtol=1e-6)


def test_a_bound_that_rounding_left_short_of_a_whole_number():
    assert solve(Problem([[0.1]], [-1], ub=0.3 / 0.1, integrality=1)).x == [3]


def test_large_integers_stay_exact():
    problem = Problem.least_squares(np.eye(2), [1e6 + 0.4, -3e6 + 0.7], integrality=1)
    solution = solve(problem)
    assert (solution.status, solution.x.tolist()) == ("optimal", [1e6, -3e6 + 1])


@pytest.mark.parametrize(
    "fields",
    [
        {"P": np.diag([-1, 1]), "lb": 0, "ub": [2, 1], "integrality": 1},
        {"P": np.diag([-1, -1]), "lb": 0, "ub": 1, "integrality": [0, 1]},
        {"P": [[0, 1], [1, 0]], "lb": 0, "ub": [np.inf, 1], "integrality": [0, 1]},
    ],
)
def test_only_binaries_may_be_non_convex(fields):
    problem = Problem(**fields)
    solution = solve(problem)
    assert solution.status == "non_convex"
    assert solution.certificate.direction @ problem.P @ solution.certificate.direction < 0


def test_with_an_exponential_cone():
    """Maximise log x − 0.3x."""
    cone = {"type": "exponential", "F": [[0, 1], [0, 0], [1, 0]], "g": [0, 1, 0]}
    solution = solve(Problem(q=[-0.3, 1], cones=[cone], integrality=[1, 0], sense="maximize"))
    assert_allclose(solution.x, [3, np.log(3)], atol=1e-7)
    assert solution.z_cone[0] == pytest.approx(-1)


def test_with_a_semidefinite_cone():
    """The least 2x + 3y with xy ≥ 10."""
    cone = qpserve.matrix_inequality([np.diag([1, 0]), np.diag([0, 1])], 10**0.5 * (1 - np.eye(2)))
    assert solve(Problem(q=[2, 3], cones=[cone], integrality=1)).objective == 16


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        ({"P": [[1]], "integrality": 1}, {"method": "highs"}, "a quadratic objective"),
        ({"q": [1]}, {"method": "branch_and_bound"}, "only continuous variables"),
        ({"q": [1], "integrality": 1}, {"mip_rel_gap": -1}, "mip_rel_gap"),
        ({"q": [1], "integrality": 1}, {"node_limit": 1.5}, "node_limit"),
        ({"q": [1]}, {"method": "barrier", "node_limit": 1}, "not used by the method"),
    ],
)
def test_refusals(fields, options, words):
    with pytest.raises(InputError, match=words):
        solve(Problem(**fields), **options)


def test_a_continuous_problem_has_no_search_and_imports_none():
    code = (
        "import sys, qpserve; found = qpserve.solve(qpserve.Problem([[1]], [1]), mip_rel_gap=0.1);"
        "print(found.nodes, found.bound, *sys.modules)"
    )
    nodes, bound, *loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert (nodes, bound) == ("None", "None")
    assert not [name for name in loaded if "solver.search" in name or "highspy" in name]
