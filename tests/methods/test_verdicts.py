"""On awkward problems a method gives the right verdict or none, and never raises or warns."""

import json

import numpy as np
import pytest

from qpserve import InputError, Problem, read, solve
from qpserve.solver.core.methods import fitting_methods
from tests.methods.problems import (
    PAIRS,
    TAKES,
    in_other_units,
    infeasible,
    planted,
    unbounded,
    with_spectrum,
)
from tests.shared_data import shared

NO_VERDICT = ("inaccurate", "iteration_limit")
NEEDS_AN_INTERIOR = ("barrier", "primal_dual", "ellipsoid")
# These take steps in the caller's units, so bad scaling makes them slow.
UNSCALED = ("gradient", "projected_gradient", "spg")


def classical(problem):
    return [method for method in fitting_methods(problem) if method in TAKES]


@pytest.mark.parametrize(("method", "kind"), [each for each in PAIRS if each[1] != "free"])
def test_infeasible(method, kind):
    for seed in range(2):
        solution = solve(infeasible(kind, seed), method=method)
        assert solution.status == "infeasible"
        assert solution.conflict.constraints


@pytest.mark.parametrize(
    ("method", "kind"), [(m, k) for m, k in PAIRS if m != "dual_ascent" and k != "simplex"]
)
def test_unbounded(method, kind):
    for seed in range(2):
        problem = unbounded(kind, seed)
        solution = solve(problem, method=method)
        assert solution.status == "unbounded"
        ray = solution.certificate.direction
        assert problem.q @ ray < 0
        assert np.abs(problem.P @ ray).max() < 1e-9


def test_penalty_does_not_take_creeping_along_a_ray_for_progress():
    problems = (unbounded("equalities", seed) for seed in range(30))
    assert {solve(each, method="penalty").status for each in problems} == {"unbounded"}


@pytest.mark.parametrize("method", ["cg", "spg", "mpgp", "smale"])
def test_a_ray_along_a_variable_that_P_does_not_hold(method):
    P = [[1, -2, 0, 0], [-2, 9, 5, 0], [0, 5, 9, 0], [0, 0, 0, 0]]
    assert solve(Problem(P=P, q=[2, -2, 1, -1]), method=method).status == "unbounded"


@pytest.mark.parametrize("method", ["barrier", "primal_dual", "penalty", "smale"])
def test_infeasible_with_a_ray_is_infeasible(method):
    problem = Problem(q=[0, 0, -1], A=[[1, 1, 0], [1, 1, 0]], b=[1, 2])
    assert solve(problem, method=method).status == "infeasible"


@pytest.mark.parametrize("method", [name for name in TAKES if name != "dual_ascent"])
def test_a_start_at_a_saddle_is_not_optimal(method):
    # Every diagonal entry and every 2×2 minor is positive, and the gradient at the start is zero.
    P = with_spectrum(np.random.default_rng(0), [-0.01, *np.linspace(1, 2, 29)])
    solution = solve(Problem(P=P), method=method)
    assert solution.status == "non_convex"
    assert solution.certificate.direction @ P @ solution.certificate.direction < 0


@pytest.mark.parametrize(
    "P",
    [
        [[1, 0], [0, -1e-12]],
        [[0, 1e-9], [1e-9, 0]],
        [[1e9, 1e-9], [1e-9, 0]],
        [[1e-8, 1.001], [1.001, 1e8]],
    ],
)
def test_products_find_negative_curvature_in_any_units(P):
    assert solve(Problem(P=P), method="cg").status == "non_convex"


def test_products_forgive_rounding():
    P = np.ones((3, 3)) - 1e-6 * np.eye(3)
    solution = solve(Problem(P=P, q=[1, 2, 3], lb=0), method="mpgp")
    assert solution.status == "optimal"
    assert "slightly indefinite" in solution.warnings[0]


def test_a_saddle_is_not_optimal_when_the_check_runs_out_of_time():
    P = with_spectrum(np.random.default_rng(0), [-0.01, *np.linspace(1, 2, 29)])
    assert solve(Problem(P=P), method="cg", time_limit=1e-9).status == "time_limit"


@pytest.mark.parametrize("method", NEEDS_AN_INTERIOR)
def test_a_non_convex_constraint_is_named(method):
    problem = Problem(q=[1, 1], quadratic=[{"P": np.diag([1, -1]), "h": 1, "name": "cap"}])
    solution = solve(problem, method=method)
    assert solution.status == "non_convex"
    assert "cap" in solution.message


@pytest.mark.parametrize("method", NEEDS_AN_INTERIOR)
@pytest.mark.parametrize(
    "constraints",
    [{"G": [[1, 3], [-1, -3]], "h": [1.1, -1.1]}, {"quadratic": [{"P": np.eye(2), "h": 0}]}],
)
def test_an_empty_interior_is_named(method, constraints):
    problem = Problem(P=np.eye(2), q=[1, 1], **constraints)
    solution = solve(problem, method=method)
    if method == "ellipsoid" and solution.status == "optimal":  # a centre may land on the plane
        assert solution.objective == pytest.approx(solve(problem).objective, abs=1e-6)
    else:
        assert solution.status == "inaccurate"
        assert "empty interior" in solution.message


@pytest.mark.parametrize("method", [*NEEDS_AN_INTERIOR, "dual_ascent"])
def test_a_contradiction_within_the_tolerance_is_not_infeasible(method):
    problem = Problem(P=np.eye(2), q=[1, 1], G=[[0, 0], [-1, 0]], h=[-7e-18, 0])
    assert solve(problem, method=method).status == "optimal"


@pytest.mark.parametrize("method", NEEDS_AN_INTERIOR)
@pytest.mark.parametrize(
    ("fields", "objective"),
    [
        ({"q": [1, 0], "lb": 0}, 0),
        ({"q": [1, 1], "lb": [1e9, 0]}, 1e9),
        ({"P": 1e-6 * np.eye(2), "q": [-1e3, 1], "lb": 0}, -5e11),
    ],
    ids=["optimal set without end", "far feasible set", "far optimum"],
)
def test_distance_is_no_verdict(method, fields, objective):
    solution = solve(Problem(**fields), method=method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(objective, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_badly_scaled(method, kind):
    problem, objective = planted(kind, seed=1)
    most = 300 if method in UNSCALED else None
    solution = solve(in_other_units(problem, 1, decades=3), method=method, max_iter=most)
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)
    else:
        assert method in UNSCALED
        assert solution.status in NO_VERDICT


@pytest.mark.parametrize(("method", "kind"), [(m, kinds[-1]) for m, kinds in TAKES.items()])
@pytest.mark.parametrize("size", [1e-300, 1e150, 1e300])
def test_extreme_numbers(method, kind, size):
    problem, objective = planted(kind, seed=1)
    for changed in (problem.replace(P=size * problem.P), problem.replace(q=size * problem.q)):
        solution = solve(changed, method=method, max_iter=100)
        assert solution.status not in ("infeasible", "unbounded", "non_convex")
    solution = solve(problem, method=method, max_iter=100, x0=[size] * problem.n)
    assert solution.status in ("optimal", *NO_VERDICT)
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("method", TAKES)
def test_a_tolerance_of_zero_ends(method):
    problem, objective = planted(TAKES[method][-1], seed=1, n=4)
    solution = solve(problem, method=method, eps_abs=0, eps_rel=0)
    assert solution.status in ("inaccurate", "optimal")
    assert solution.objective == pytest.approx(objective, abs=1e-6)


@pytest.mark.parametrize("method", ["projected_gradient", "spg", "mpgp", "smale"])
@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({"G": [[0, 2], [0, -3]], "h": [2, -6]}, "infeasible"),
        ({"G": [[0, 2]], "h": [2], "lb": 2}, "infeasible"),
        ({"G": [[0, 1], [0, -1]], "h": [0.3, -(0.1 + 0.2)]}, "optimal"),
    ],
)
def test_bounds_that_cross_as_rows(method, fields, status):
    assert solve(Problem(P=np.eye(2), **fields), method=method).status == status


def test_a_large_singular_P_stops_dual_ascent():
    rng = np.random.default_rng(0)
    P = with_spectrum(rng, [0, *np.ones(249)])
    solution = solve(Problem(P=P, q=np.ones(250), lb=-1), method="dual_ascent")
    assert solution.status == "inaccurate"
    assert "P is singular" in solution.message


def test_the_shared_cases():
    solved = 0
    for path in sorted(shared("cases").glob("*.json")):
        case = json.loads(path.read_text())
        try:
            problem = Problem(**case["problem"])
        except InputError:
            continue
        for method in classical(problem):
            solution = solve(problem, method=method, max_iter=5000)
            assert solution.status == case["expect"]["status"], (path.name, method)
            if solution.status == "optimal" and "objective" in case["expect"]:
                expected = pytest.approx(case["expect"]["objective"], rel=1e-6, abs=1e-6)
                assert solution.objective == expected, (path.name, method)
                solved += 1
    assert solved, "no case was read"


@pytest.mark.parametrize("method", ["barrier", "primal_dual"])
@pytest.mark.parametrize("name", ["HS118", "DUALC2", "QAFIRO", "CVXQP1_S", "QSHARE1B"])
def test_public_problems(method, name):
    problem = read(shared("problems", "maros_meszaros", f"{name}.mat"))
    solution = solve(problem, method=method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(solve(problem).objective, rel=1e-6)
