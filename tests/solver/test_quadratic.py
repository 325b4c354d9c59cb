"""Quadratic constraints in the default method."""

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import Problem, solve
from qpserve.solver.prepare import scaled_system
from tests.solver import planted


def ball(centre, radius, name=None):
    centre = np.asarray(centre, float)
    h = (radius**2 - centre @ centre) / 2
    return {"P": np.eye(len(centre)), "q": -centre, "h": h, "name": name}


def with_constraints(seed, other_units=False):
    """A planted optimum that some singular quadratic constraints help to hold."""
    rng, base = np.random.default_rng([seed, 4]), planted.optimal(seed, degenerate=seed % 3 == 0)
    n, quadratic = len(base.q), []
    for _ in range(rng.integers(1, 6)):
        root = rng.normal(size=(rng.integers(1, n + 1), n)) * (rng.random(n) < 0.6)
        P, q, active = root.T @ root, rng.normal(size=n) * (rng.random(n) < 0.5), rng.random() < 0.6
        h = 0.5 * base.x @ P @ base.x + q @ base.x + (0 if active else rng.uniform(0.1, 10))
        base.q = base.q - active * rng.uniform(0.1, 2) * (P @ base.x + q)
        quadratic.append({"P": P, "q": q, "h": h})
    unit = 1.0
    if other_units:
        order = np.argsort(base.x)
        original = base.x
        base, unit, on_x = planted.in_other_units(base, seed)
        columns = order[np.argsort(np.argsort(base.x / on_x))]
        assert base.x / on_x == pytest.approx(original[columns])
        for each in quadratic:
            factor = 10 ** rng.uniform(-3, 3)
            each["P"] = factor * each["P"][np.ix_(columns, columns)] / np.outer(on_x, on_x)
            each["q"], each["h"] = factor * each["q"][columns] / on_x, factor * each["h"]
    return base, quadratic, unit


@pytest.mark.parametrize("other_units", [False, True])
def test_planted_optima(other_units):
    for seed in range(60):
        base, quadratic, unit = with_constraints(seed, other_units)
        solution = solve(base.problem().replace(quadratic=quadratic))
        assert solution.status == "optimal", seed
        assert abs(solution.objective - base.objective) <= 1e-6 * (unit + abs(base.objective))
        x, weights = solution.x, solution.z_quadratic
        terms = [base.P @ x, base.q, planted.multipliers(solution) @ base.gradients]
        terms += [
            z * (each["P"] @ x + each["q"]) for z, each in zip(weights, quadratic, strict=True)
        ]
        assert (weights >= 0).all()
        assert np.abs(sum(terms)).max() <= 1e-7 * (1 + np.abs(terms).max())


@pytest.mark.parametrize("seed", range(10))
def test_a_linear_cost_over_an_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    root, c, centre = rng.normal(size=(6, 8)), rng.normal(size=6), 10 * rng.normal(size=6)
    A = root @ root.T
    P = 2 * np.linalg.inv(A)
    ellipsoid = {"P": P, "q": -P @ centre, "h": 1 - 0.5 * centre @ P @ centre}
    solution = solve(Problem(q=c, quadratic=[ellipsoid]))
    assert solution.x == pytest.approx(centre - A @ c / np.sqrt(c @ A @ c), abs=1e-7)
    assert solution.z_quadratic == pytest.approx([np.sqrt(c @ A @ c) / 2])


def test_a_fixed_variable_inside_a_constraint():
    P = [[2, 1], [1, 2]]
    problem = Problem(q=[-1, 0], lb=[None, 1], ub=[None, 1], quadratic=[{"P": P, "h": 7}])
    solution = solve(problem)
    assert [*solution.x, *solution.z_quadratic] == pytest.approx([2, 1, 0.2])
    assert solution.z_box == pytest.approx([0, -0.8])


def test_fixed_variables_that_break_a_constraint():
    solution = solve(Problem(lb=[2, 0], ub=[2, 0], quadratic=[ball([0, 0], 1, "reach")]))
    assert solution.status == "infeasible"
    assert [each.name for each in solution.conflict.constraints] == ["reach", "x[0]"]


def test_a_constraint_with_no_limit_is_ignored():
    solution = solve(Problem(P=np.eye(2), q=[-3, 0], quadratic=[{"P": -np.eye(2), "h": None}]))
    assert [*solution.x, *solution.z_quadratic] == pytest.approx([3, 0, 0])


def test_disjoint_balls_are_the_conflict():
    balls = [ball([0, 0], 1, "left"), ball([1, 0], 9, "wide"), ball([3, 0], 1, "right")]
    solution = solve(Problem(q=[1, 1], lb=-50, quadratic=balls))
    assert [each.name for each in solution.conflict.constraints] == ["left", "right"]
    assert solution.conflict.irreducible
    weights, x = solution.certificate.z_quadratic, solution.certificate.x
    assert sum(
        z * (x + each["q"]) for z, each in zip(weights, balls, strict=True)
    ) == pytest.approx([0, 0], abs=1e-9)
    values = [0.5 * x @ x + each["q"] @ x - each["h"] for each in balls]
    assert weights @ values > 0.1


def test_a_non_convex_constraint_is_named():
    saddle = {"P": [[1, 2], [2, 1]], "h": 1, "name": "saddle"}
    solution = solve(Problem(q=[1, 1], quadratic=[ball([0, 0], 1), saddle]))
    assert (solution.status, solution.certificate.quadratic) == ("non_convex", 1)
    assert "saddle" in solution.message
    direction = solution.certificate.direction
    assert direction @ saddle["P"] @ direction < 0


def test_a_ray_inside_a_cylinder():
    solution = solve(Problem(q=[1, -1], quadratic=[{"P": np.diag([1, 0]), "h": 1}]))
    assert solution.status == "unbounded"
    assert solution.certificate.direction == pytest.approx([0, 1])


def test_descent_along_a_parabola_is_never_called_optimal():
    solution = solve(Problem(q=[1, 0], quadratic=[{"P": np.diag([2, 0]), "q": [0, -1], "h": 0}]))
    assert solution.status in ("inaccurate", "iteration_limit")


def test_a_constraint_with_no_interior_gets_an_honest_status():
    solution = solve(Problem(q=[1, 1], quadratic=[{"P": np.eye(2), "h": 0}]))
    assert solution.status in ("optimal", "inaccurate")
    assert np.abs(solution.x).max() < 1e-7 or solution.status == "inaccurate"


def test_sparse_constraints_stay_sparse(monkeypatch):
    sizes, allocate = [], scaled_system.allocate
    monkeypatch.setattr(
        scaled_system, "allocate", lambda each: sizes.append(each.nonzeros) or allocate(each)
    )
    n = 5000
    solution = solve(Problem(q=np.ones(n), quadratic=[{"P": sp.eye(n), "h": n / 2}]))
    assert solution.x == pytest.approx(-np.ones(n))
    assert max(sizes) <= 2 * n + 1
