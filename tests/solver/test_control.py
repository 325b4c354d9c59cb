"""Limits, the log, cancellation, warm starts and the kernels' signatures."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve import LimitError, Options, Problem
from qpserve.errors import SolveCancelled
from qpserve.solver.core import log_writer
from qpserve.solver.core.control import AnalysisCache, Control
from qpserve.solver.driver import solve_with
from tests.solver import planted

solve = partial(qpserve.solve, method="interior_point")


@pytest.fixture
def problem():
    return planted.optimal(5, definite=True).problem()


def controlled(problem, **control):
    return solve_with(problem, Options(method="interior_point"), Control(**control))


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_the_iteration_limit_gives_a_point_and_its_true_residuals(problem, limit):
    solution = solve(problem, max_iter=limit)
    assert (solution.status, solution.iterations) == ("iteration_limit", limit)
    gradient = problem.P @ solution.x + problem.q + solution.z_box
    gradient += problem.A.T @ solution.y + problem.G.T @ solution.z
    assert solution.residuals.dual == pytest.approx(np.abs(gradient).max(), abs=1e-12)
    assert (problem.lb <= solution.x).all()


@pytest.mark.parametrize("make", [planted.optimal, planted.infeasible_with_ray, planted.unbounded])
def test_no_phase_passes_the_iteration_limit(make):
    for limit in range(60):
        assert solve(make(1).problem(), max_iter=limit).iterations <= limit


def test_the_time_limit_gives_a_point(problem):
    solution = solve(problem, time_limit=1e-9)
    assert solution.status == "time_limit"
    assert len(solution.x) == problem.n


def test_the_log_has_a_row_for_each_iteration(problem):
    blocks = []
    solution = controlled(problem, on_log=blocks.append)
    rows = list(solution.log)
    assert rows == [row for block in blocks for row in block.rows()]
    assert [row.iteration for row in rows] == list(range(solution.iterations + 1))
    assert [row.seconds for row in rows] == sorted(row.seconds for row in rows)
    assert rows[-1].objective == pytest.approx(solution.objective)
    assert (rows[0].step_primal, rows[-1].phase) == (None, "polish")
    assert all(0 < row.step_primal <= 1 and row.mu > 0 for row in rows[1:-1])
    assert rows[-2].gap < 1e-4 * rows[0].gap


def test_a_trace_ends_at_the_solution_and_changes_nothing(problem):
    traced = solve(problem, trace=True)
    assert traced.log[-1].x == traced.x.tolist() == solve(problem).x.tolist()
    assert all(len(row.x) == problem.n for row in traced.log)


def test_a_trace_stops_at_its_limit(problem, monkeypatch):
    monkeypatch.setattr(log_writer, "MOST_TRACED_NUMBERS", 3 * problem.n)
    solution = solve(problem, trace=True)
    assert [row.x is not None for row in solution.log[:5]] == [True] * 3 + [False] * 2
    assert "trace stops" in solution.warnings[0]


def test_a_long_log_keeps_its_ends(problem, monkeypatch):
    monkeypatch.setattr(log_writer, "MOST_KEPT_ROWS", 4)
    solution = solve(problem, trace=True)
    numbers = [row.iteration for row in solution.log]
    assert (len(numbers), numbers[0], numbers[-1]) == (4, 0, solution.iterations)


def test_cancelling_raises(problem):
    with pytest.raises(SolveCancelled):
        controlled(problem, cancelled=lambda: True)


def test_a_factor_past_the_memory_limit_is_refused():
    A = sp.random_array((300, 600), density=0.05, rng=0)
    with pytest.raises(LimitError, match="MiB"):
        controlled(Problem(P=sp.eye(600), G=A, h=np.ones(300), h_lower=0.5), memory_limit=10_000)


def test_an_analysis_is_shared_between_problems_of_one_pattern(problem):
    cache = AnalysisCache()
    changed = problem.replace(q=problem.q + 0.1)
    controlled(problem, analyses=cache)
    assert controlled(changed, analyses=cache).x.tolist() == solve(changed).x.tolist()
    assert cache.hits == 1


@pytest.mark.parametrize("change", [1e-3, 0.1, 10.0])
def test_a_warm_start_is_as_right_as_a_cold_one(change):
    warm_iterations = cold_iterations = 0
    for seed in range(60):
        old = planted.optimal(seed, definite=True, degenerate=seed % 2 == 1).problem()
        new = old.replace(q=old.q + change * np.random.default_rng(seed).normal(size=old.n))
        warm, cold = controlled(new, warm_start=solve(old)), solve(new)
        assert warm.status == "optimal"
        assert warm.x == pytest.approx(cold.x, abs=1e-6)
        warm_iterations, cold_iterations = (
            warm_iterations + warm.iterations,
            cold_iterations + cold.iterations,
        )
    assert change > 1 or warm_iterations < 0.6 * cold_iterations


def test_a_warm_start_into_infeasibility_or_another_size(problem):
    old = solve(problem)
    impossible = problem.replace(G=np.ones((1, problem.n)), h=[-1], h_lower=None, lb=0, ub=9)
    assert controlled(impossible, warm_start=old).status == "infeasible"
    assert controlled(Problem(P=[[1]], q=[1], lb=0), warm_start=old).x == [0]
