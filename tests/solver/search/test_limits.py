"""Limits, cancellation, memory, starts and the log."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks.generators.integers import closest_vector, facilities, portfolio
from benchmarks.harness.enumeration import Dense
from qpserve import Problem, Solver, solve
from qpserve.errors import SolveCancelled
from qpserve.options import Options
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Run
from qpserve.solver.driver import solve_with
from qpserve.solver.search import tree
from qpserve.solver.search.branch_and_bound.state import BYTES_PER_CHANGE


def knapsacks(rng, items=25):
    weights = rng.integers(50, 100, (4, items))
    values, room = weights.sum(axis=0) + rng.integers(0, 30, items), weights.sum(axis=1) // 2
    return Problem(q=-values, G=weights, h=room, lb=0, ub=1, integrality=1)


PROBLEMS = {
    "dense": lambda rng: closest_vector(rng, 26, 32),
    "switches": lambda rng: portfolio(rng, 40, 5),
    "conic": lambda rng: facilities(rng, 12, 20),
    "highs": lambda rng: knapsacks(rng, 16),
}


@cache
def solved(kind):
    problem = PROBLEMS[kind](np.random.default_rng(1))
    solution = solve(problem)
    assert solution.status == "optimal"
    return problem, solution


def is_honest(solution, kind):
    problem, best = solved(kind)
    if solution.x is not None:
        assert Dense(problem).violation(solution.x) < 1e-7
        assert Dense(problem).objective(solution.x) == pytest.approx(solution.objective)
        assert not (solution.x[problem.integrality == 1] % 1).any()
    return solution.bound is None or solution.bound <= best.objective + 1e-9


def test_what_is_switched_off_is_exactly_zero():
    for seed in range(10):
        weights, held = np.split(solve(portfolio(np.random.default_rng(seed), 15, 4)).x, 2)
        assert_array_equal(weights >= 0.02, held)
        assert not weights[held == 0].any()


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("nodes", [0, 1, 40])
def test_a_node_limit_leaves_a_true_bound(kind, nodes):
    solution = solve(solved(kind)[0], node_limit=nodes)
    assert solution.status == ("node_limit" if nodes < solved(kind)[1].nodes else "optimal")
    assert solution.nodes <= nodes or kind == "highs"
    assert (solution.bound is None) == (nodes == 0)
    assert is_honest(solution, kind)


def test_max_iter_counts_nodes():
    solution = solve(solved("dense")[0], max_iter=50)
    assert (solution.status, solution.nodes) == ("iteration_limit", 50)
    assert "not proved optimal" in solution.message


@pytest.mark.parametrize("kind", PROBLEMS)
def test_with_no_time_there_is_no_point(kind):
    solution = solve(solved(kind)[0], time_limit=1e-9)
    assert (solution.status, solution.x, solution.objective) == ("time_limit", None, None)
    assert "No feasible point" in solution.message


@pytest.mark.parametrize("kind", ["dense", "switches", "conic"])
def test_a_time_limit_keeps_the_best_point_and_its_duals(monkeypatch, kind):
    problem, rows, seconds = solved(kind)[0], [], Run.seconds

    def clock(run):
        is_late = run.log is not None and any(row.incumbent is not None for row in rows)
        return seconds(run) + 1e4 * is_late

    monkeypatch.setattr(Run, "seconds", clock)
    control = Control(on_log=lambda block: rows.extend(block.rows()))
    solution = solve_with(problem, Options(time_limit=1e3), control)
    assert solution.status == "time_limit"
    assert solution.residuals.dual < 1e-6
    assert is_honest(solution, kind)


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_cancellation_keeps_the_best_point(kind):
    problem, rows = solved(kind)[0], []
    control = Control(
        on_log=lambda block: rows.extend(block.rows()),
        cancelled=lambda: any(row.incumbent is not None for row in rows),
    )
    with pytest.raises(SolveCancelled) as cancelled:
        solve_with(problem, Options(), control)
    solution = cancelled.value.solution
    assert (solution.status, solution.objective) == (
        "time_limit",
        pytest.approx(rows[-1].incumbent),
    )
    assert "cancelled" in solution.message
    assert is_honest(solution, kind)


def test_a_cancellation_before_any_point_has_no_solution():
    with pytest.raises(SolveCancelled) as cancelled:
        solve_with(solved("dense")[0], Options(), Control(cancelled=lambda: True))
    assert cancelled.value.solution is None


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_log_shows_incumbent_and_bound_closing_in(kind):
    solution = solved(kind)[1]
    incumbents = [row.incumbent for row in solution.log if row.incumbent is not None]
    bounds = [row.bound for row in solution.log if row.bound is not None]
    assert incumbents == sorted(incumbents, reverse=True)
    assert bounds == sorted(bounds)
    assert [incumbents[-1], bounds[-1]] == pytest.approx([solution.objective, solution.bound])
    assert (solution.log[-1].phase, solution.log[-1].outer) == ("search", solution.nodes)
    assert 0 < solution.timings.setup < solution.log[-1].seconds <= solution.timings.total


def test_a_trace_has_the_incumbents():
    solution = solve(solved("dense")[0], trace=True)
    assert solution.log[-1].x == solution.x.tolist()


@pytest.mark.parametrize("kind", PROBLEMS)
def test_x0_is_the_first_incumbent(kind):
    problem, best = solved(kind)
    solution = solve(problem, x0=best.x, node_limit=0)
    assert (solution.status, solution.objective) == ("node_limit", pytest.approx(best.objective))
    assert solve(problem, x0=np.full(problem.n, -77.7)).objective <= best.objective + 0.2


def test_a_solver_starts_from_its_last_integers():
    problem, best = solved("switches")
    solver = Solver(problem)
    solver.solve()
    solver.update(b=[0.99])
    again = solver.solve()
    assert again.log[0].incumbent == pytest.approx(again.objective)
    assert_array_equal(again.x[40:], best.x[40:])


def test_a_search_is_the_same_each_time(monkeypatch):
    problem, first = solved("dense")
    monkeypatch.setattr(tree, "REPORT_SECONDS", 1e-5)
    assert solve(problem).nodes == first.nodes


@pytest.mark.parametrize("gap", [0.0, 0.3])
def test_the_gap_is_the_one_asked_for(gap):
    problem, best = solved("dense")
    solution = solve(problem, mip_rel_gap=gap, mip_abs_gap=0)
    assert solution.status == "optimal"
    assert solution.objective - solution.bound <= max(gap, 1e-8) * solution.objective
    assert (solution.nodes < best.nodes) == (gap > 0)


@pytest.mark.parametrize(("records", "status"), [(300, "optimal"), (10, "node_limit")])
def test_short_of_memory_it_goes_depth_first_or_says_so(monkeypatch, records, status):
    problem, best = solved("dense")
    monkeypatch.setattr(tree, "_MOST_BYTES", records * BYTES_PER_CHANGE)
    solution = solve(problem)
    assert solution.status == status
    assert is_honest(solution, "dense")
    if status == "optimal":
        assert solution.objective == pytest.approx(best.objective, rel=1e-4)
    else:
        assert "memory" in solution.message
