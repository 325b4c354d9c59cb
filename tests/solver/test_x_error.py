"""`optimal` means that x itself is right, and `x_error` says how right."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve import Problem
from qpserve.solver.ipm import attempt
from qpserve.solver.polish import stages
from qpserve.solver.polish.method import Polish
from tests.solver import exact, planted

EPSILON = np.finfo(float).eps


@pytest.mark.parametrize("kind", exact.KINDS)
def test_x_is_right_and_its_estimate_honest(solve, kind):
    too_high = 0
    for seed in range(60):
        problem, x = exact.hidden(kind, seed)
        solution = solve(problem)
        assert (solution.status, solution.warnings) == ("optimal", []), seed
        error, rounding = np.abs(solution.x - x).max(), 16 * EPSILON * max(np.abs(x).max(), 1)
        assert error <= 1e-9 + rounding, seed
        assert solution.x_error + rounding >= error / 10, seed
        too_high += solution.x_error > 1000 * (error + rounding)
    assert too_high <= 3


@pytest.mark.parametrize("seed", [11, 271, 369, 524])
def test_the_estimate_covers_a_side_that_is_missed_by_scaled_rounding(solve, seed):
    """The units of these variables differ by 1e5 or more."""
    problem, x = exact.hidden("penalty", seed)
    solution = solve(problem)
    assert np.abs(solution.x - x).max() <= 10 * solution.x_error + 16 * EPSILON * np.abs(x).max()


@pytest.mark.parametrize("kind", exact.KINDS)
def test_a_large_sparse_degenerate_problem_is_finished(kind):
    for seed in range(3):
        problem, x = exact.hidden(kind, seed, 4000)
        solution = qpserve.solve(problem)
        assert solution.method == "interior_point"
        assert np.abs(solution.x - x).max() <= min(10 * solution.x_error + 1e-13, 1e-7), seed


def test_the_estimate_covers_a_solution_that_float64_cannot_hold(solve):
    for power in range(16):
        w = 10**power
        x = [Fraction(1 + 4 * w, 1 + 2 * w), Fraction(3 + 4 * w, 1 + 2 * w)]
        solution = solve(Problem([[1 + w, -w], [-w, 1 + w]], [-1, -3]))
        error = max(abs(Fraction(found) - true) for found, true in zip(solution.x, x, strict=True))
        assert solution.status == "optimal", power
        assert error / 10 <= solution.x_error <= 1e-9, power


def test_a_fixed_variable_under_a_penalty_costs_no_digits(solve):
    w = 3e11
    P = np.eye(3) + w * np.ones((3, 3))
    solution = solve(Problem(P, [1, -1, 0], lb=[-9, -9, 0.1], ub=[9, 9, 0.1]))
    total = -2 * Fraction(w) * Fraction(0.1) / (1 + 2 * Fraction(w))
    assert solution.x[:2] == pytest.approx([float(total / 2 - 1), float(total / 2 + 1)], abs=1e-12)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(q=[1, 1], A=[[1, 1]], b=[1], lb=0),
        Problem(np.ones((2, 2)), [-1, -1]),
        Problem(np.diag([1, 0]), [-1, 0], lb=0, ub=2),
        Problem(q=[1, 0], lb=-5, quadratic=[{"P": np.diag([2, 0]), "h": 1}]),
    ],
)
def test_there_is_no_estimate_where_x_is_not_unique(solve, problem):
    solution = solve(problem)
    assert (solution.status, solution.x_error, solution.warnings) == ("optimal", None, [])


def test_a_tie_at_a_warm_start_does_not_pass_for_unique():
    solver = qpserve.Solver(Problem(np.diag([1, 0]), [-1, 1], lb=0, ub=2), method="interior_point")
    assert solver.solve().x_error is not None
    solver.update(q=[-1, 0])
    assert solver.solve().x_error is None


def test_a_quadratic_constraint_is_met_to_the_last_digit():
    for radius in (1e-6, 1.0, 1e9):
        ball = {"P": 2 * np.eye(2), "h": (5 * radius) ** 2}
        solution = qpserve.solve(Problem(q=[-3, -4], quadratic=[ball]))
        assert solution.x == pytest.approx([3 * radius, 4 * radius], rel=4 * EPSILON, abs=0)
        assert solution.x_error <= 100 * EPSILON * radius


def test_single_pivots_alone_reach_the_working_set(monkeypatch):
    monkeypatch.setattr(attempt, "_MOST_EXTENSIONS", 0)
    monkeypatch.setattr(attempt, "ALL_STAGES", stages.ONE_ROUND)
    monkeypatch.setattr(attempt, "WITH_PIVOTS", stages.WITH_PIVOTS._replace(rounds=1))
    for seed in range(30):
        problem, x = exact.hidden("offset", seed)
        assert qpserve.solve(problem, method="interior_point").x == pytest.approx(x, abs=1e-7), seed


def test_a_large_stiff_problem_needs_no_double_double(monkeypatch):
    monkeypatch.setattr(stages, "_CHEAP", 0.0)
    monkeypatch.setattr(stages, "_TOO_SLOW", 0.0)
    for seed in range(10):
        problem, x = exact.hidden("penalty", seed, 200)
        assert qpserve.solve(problem, method="interior_point").x == pytest.approx(x, abs=1e-7), seed


@pytest.mark.parametrize("kind", ["offset", "penalty", "smooth"])
def test_an_unfinished_x_comes_with_a_warning(kind, monkeypatch):
    monkeypatch.setattr(Polish, "points", lambda *_: iter(()))
    monkeypatch.setattr(attempt, "_MOST_EXTENSIONS", 0)
    warned = 0
    for seed in range(40):
        problem, x = exact.hidden(kind, seed)
        solution = qpserve.solve(problem, method="interior_point")
        if solution.status == "optimal" and (error := np.abs(solution.x - x).max()) > 1e-4:
            assert "x may be off by about" in solution.warnings[0], seed
            assert solution.x_error >= error / 10, seed
            warned += 1
    assert warned


def test_rows_at_a_tiny_angle_give_the_right_x_or_a_warning(solve):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n, m, scale = 6, 8, 10 ** int(rng.integers(6, 14))
        shared = rng.integers(-3, 4, (3, n))[rng.integers(0, 3, m)] * rng.choice([-1, 1], (m, 1))
        G, x = scale * shared + rng.integers(-1, 2, (m, n)), rng.integers(-5, 6, n)
        z = rng.integers(0, 4, m) * (rng.random(m) < 0.6)
        solution = solve(Problem(np.eye(n), -(x + G.T @ z), G, G @ x + (z == 0), lb=x - 3))
        assert solution.status == "optimal", seed
        if (error := np.abs(solution.x - x).max()) > 1e-3:
            assert "x may be off by about" in solution.warnings[0], seed
            assert solution.x_error >= error / 10, seed


def test_a_point_that_passes_at_the_iteration_limit_is_still_finished():
    for seed in range(10):
        problem, x = exact.hidden("offset", seed)
        for limit in range(12):
            solution = qpserve.solve(problem, max_iter=limit)
            assert solution.iterations <= limit
            assert solution.status == "iteration_limit" or np.abs(solution.x - x).max() < 1e-6


def test_a_solver_keeps_its_factor_while_the_working_set_holds():
    problem = planted.optimal(3, definite=True).problem()
    solver = qpserve.Solver(problem.replace(P=sp.csc_array(problem.P)), method="interior_point")
    solver.solve()
    for step in range(1, 4):
        solver.update(q=problem.q + 1e-4 * step)
        solution = solver.solve()
        assert [row.phase for row in solution.log] == ["warm_start"]
        fresh = qpserve.solve(problem.replace(q=problem.q + 1e-4 * step))
        assert solution.x == pytest.approx(fresh.x, abs=1e-12)
