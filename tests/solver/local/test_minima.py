"""Every `locally_optimal` point is a local minimum, and every `optimal` one a global minimum."""

from copy import copy

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from benchmarks.local import FAMILIES, banded, violation
from qpserve import Problem, solve

from .faces import box, global_minimum, is_local_minimum, polytope, simplex


def symmetric(random, n):
    M = random.standard_normal((n, n))
    return M + M.T


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("family", [box, simplex, polytope])
def test_a_local_minimum_is_one_by_enumeration(family, whole):
    for seed in range(33):
        n = 2 + seed % 11
        problem = family(seed, n, whole)
        solution = solve(problem, method="local", x0=None if seed % 4 else np.zeros(n))
        assert (solution.status.removeprefix("locally_"), solution.warnings) == ("optimal", [])
        assert is_local_minimum(problem, solution), seed
        if solution.status == "optimal":
            assert solution.objective == pytest.approx(global_minimum(problem), abs=1e-9), seed


@pytest.mark.parametrize(("family", "largest"), [(box, 12), (simplex, 12), (polytope, 4)])
def test_the_bound_is_true_and_an_optimal_point_is_global(family, largest):
    unproved = []
    for seed in range(11):
        problem = family(seed, 2 + seed % (largest - 1), whole=seed % 3 == 0)
        solution, least = solve(problem, method="local", bound=True), global_minimum(problem)
        assert solution.bound <= least + 1e-12, seed
        if solution.status == "optimal":
            assert solution.objective == pytest.approx(least, abs=1e-8), seed
        else:
            unproved.append(seed)
    # On this one the relaxation's bound is 1% below the minimum.
    assert unproved == ([9] if family is box else [])


def test_a_bound_that_leaves_a_gap_proves_nothing():
    """On a cycle of five, the relaxation gives Lovász's √5 in place of the stability number 2."""
    P = 2 * (np.eye(5) + np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0))
    problem = Problem(P=-P, A=np.ones((1, 5)), b=[1], lb=0, sense="maximize")
    solution = solve(problem, method="local", bound=True)
    assert (solution.status, solution.objective) == ("locally_optimal", pytest.approx(-1 / 2))
    assert solution.bound == pytest.approx(-(5**-0.5), abs=1e-6)


def test_a_relaxation_too_large_is_a_warning():
    solution = solve(Problem(P=-sp.eye(201), lb=-1, ub=2), method="local", bound=True)
    assert (solution.status, solution.bound) == ("locally_optimal", None)
    assert "at most 200 variables" in solution.warnings[0]


@pytest.mark.parametrize("seed", [*range(18), 97])
def test_units_do_not_matter(seed):
    random, n = np.random.default_rng(seed), 2 + seed % 9
    plain = (box, simplex, polytope)[seed % 3](seed // 3, n, seed // 3 % 2)
    D = 10 ** random.uniform(-3, 3, n) * 10.0 ** random.integers(-5, 6)
    cost = 10.0 ** random.integers(-8, 9)
    problem = plain.replace(
        P=cost * np.outer(D, D) * plain.P.toarray(),
        q=cost * D * plain.q,
        A=plain.A.toarray() * D,
        G=plain.G.toarray() * D,
        lb=plain.lb / D,
        ub=plain.ub / D,
    )
    found = copy(solve(problem, method="local"))
    assert found.status.endswith("optimal")
    found.x, found.z_box = found.x * D, found.z_box / D / cost
    found.y, found.z = found.y / cost, found.z / cost
    assert is_local_minimum(plain, found)


@pytest.mark.parametrize(
    ("fields", "objective"),
    [
        ({"P": np.diag([2, -2]), "lb": -1, "ub": 1}, -1),
        ({"P": np.diag([1, -1e-12]), "lb": -1, "ub": 1}, -5e-13),
        # Only both variables together lead down from this corner.
        ({"P": [[1, -2], [-2, 1]], "lb": 0, "ub": 1}, -1),
        ({"P": [[0, 1], [1, 0]], "A": [[1, 1]], "b": [0], "lb": -1, "ub": 1}, -1),
        ({"P": -sp.eye(400), "lb": 0, "ub": 1}, -200),
        ({"P": np.eye(2), "lb": -2, "ub": 2, "quadratic": [{"P": -np.eye(2), "h": -1}]}, 1),
    ],
)
def test_a_start_on_a_saddle_leaves_it(fields, objective):
    problem = Problem(**fields)
    solution = solve(problem, method="local", x0=np.zeros(problem.n))
    assert solution.status.endswith("optimal")
    assert solution.objective == pytest.approx(objective, rel=1e-9, abs=0)


def test_a_start_near_a_minimum_ends_there_and_more_starts_find_a_better():
    problem = Problem(P=-np.eye(3), lb=-1, ub=2)
    assert solve(problem, method="local", x0=[-0.9, -1, 1]).x.tolist() == [-1, -1, 2]
    best = solve(problem, method="local", x0=[-1, -1, -1], starts=30)
    assert (best.x.tolist(), best.details) == ([2, 2, 2], {"starts": 30})


def test_the_seed_decides_the_starts():
    problem = box(1, 12, whole=False)
    logs = [
        [row.objective for row in solve(problem, method="local", starts=2, seed=seed).log]
        for seed in (5, 5, 6)
    ]
    assert logs[0] == logs[1] != logs[2]


@pytest.mark.parametrize("family", FAMILIES)
def test_large_sparse_problems(family):
    problem, x0 = FAMILIES[family](np.random.default_rng(0), 700)
    solution = solve(problem, method="local", x0=x0)
    assert solution.status == ("optimal" if family == "ball" else "locally_optimal")
    assert violation(problem, solution.x) < 1e-10
    assert solution.residuals.dual < 1e-10


@pytest.mark.parametrize("n", [6, 600])
def test_convex_on_the_null_space_is_global(n):
    random = np.random.default_rng(n)
    A = banded(random, n // 2, n)
    given = {"q": random.standard_normal(n), "A": A, "b": np.zeros(n // 2), "lb": -1, "ub": 1}
    problem = Problem(P=sp.eye(n) - 3 * A.T @ A, **given)
    assert solve(problem).status == "non_convex"
    solution = solve(problem, method="local")
    assert solution.status == "optimal"
    assert_allclose(solution.x, solve(Problem(P=sp.eye(n), **given)).x, atol=1e-8)


@pytest.mark.parametrize("hardness", [1, 1e-4, 1e-8, 1e-12, 0])
@pytest.mark.parametrize("seed", range(6))
def test_the_trust_region_problem_is_solved_globally(seed, hardness):
    """The gradient has `hardness` of a part along the least eigenvalue, which may be double."""
    random, n, lowest = np.random.default_rng(seed), 3 + 2 * seed, 1 + seed % 2
    values = np.append([-2.0] * lowest, random.uniform(-1, 3, n - lowest))
    g = random.standard_normal(n) * np.where(values == -2, hardness, 1)
    L, centre = random.standard_normal((n, n)) + 3 * np.eye(n), random.standard_normal(n)
    P, B = L.T * values @ L, L.T @ L
    P = (P + P.T) / 2
    ellipsoid = {"P": B, "q": -B @ centre, "h": 50 - centre @ B @ centre / 2}
    solution = solve(Problem(P=P, q=L.T @ g - P @ centre, quadratic=[ellipsoid]), method="local")
    u, multiplier = L @ (solution.x - centre), solution.z_quadratic[0]
    assert solution.status == "optimal"
    assert multiplier >= 2 - 1e-10
    assert u @ u == pytest.approx(100)
    assert_allclose((values + multiplier) * u, -g, atol=1e-8)


def test_the_hard_case_large_sparse_and_with_an_equality():
    n = 500
    P = sp.diags_array([-1.0, 1.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    ball = [{"P": sp.eye(n), "h": 1 / 2}]
    # The equality rules out the first eigenvector, and keeps the second.
    first = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    for order, rows in ((1, {}), (2, {"A": [first], "b": [0]})):
        solution = solve(Problem(P=P, quadratic=ball, **rows), method="local")
        assert solution.status == "optimal"
        least = 1 - 2 * np.cos(order * np.pi / (n + 1))
        assert solution.objective == pytest.approx(least / 2, rel=1e-10)


@pytest.mark.parametrize("is_convex", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_no_feasible_neighbour_is_better_under_quadratic_constraints(seed, is_convex):
    random, n, quadratic = np.random.default_rng(seed), 2 + seed % 4, []
    inside = random.uniform(-1, 1, n)
    for _ in range(1 + seed % 3):
        B, c = symmetric(random, n), random.standard_normal(n)
        B = B @ B if is_convex else B
        quadratic.append({"P": B, "q": c, "h": inside @ (B @ inside / 2 + c) + 0.3})
    P, q = symmetric(random, n), random.standard_normal(n)
    solution = solve(Problem(P=P, q=q, quadratic=quadratic, lb=-2, ub=2), method="local")
    assert solution.status.endswith("optimal")
    reach = 2 if solution.status == "optimal" else 1e-3
    X = np.clip(solution.x + reach * random.standard_normal((20_000, n)), -2, 2)
    for each in quadratic:
        X = X[((X @ each["P"] / 2 + each["q"]) * X).sum(axis=1) <= each["h"]]
    assert ((X @ P / 2 + q) * X).sum(axis=1).min() >= solution.objective - 1e-10
