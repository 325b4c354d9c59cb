"""The dense active-set method: its answers, its limits, and when `auto` takes it."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import InputError, Problem, Solution, solve
from qpserve.errors import SolveCancelled
from qpserve.options import Options
from qpserve.solver.core.control import Control
from qpserve.solver.driver import solve_with
from tests.solver import planted
from tests.solver.active_set.problems import polytope, stiff


def by_pivots(problem, **options):
    """The solution, which no other method may have helped to."""
    solution = solve(problem, method="active_set", **options)
    assert {row.phase for row in solution.log} <= {"active_set"}
    return solution


@pytest.mark.parametrize("kind", ["offset", "penalty", "weights"])
def test_x_is_exact_and_its_error_is_honest(kind):
    for seed in range(60):
        problem, x = stiff(kind, seed)
        solution = by_pivots(problem)
        assert solution.status == "optimal"
        assert np.abs(solution.x - x).max() <= 10 * solution.x_error, seed
        assert solution.x_error <= 1e-12 * np.abs(x).max(), seed


def test_x_is_right_where_rows_meet_in_thin_wedges():
    """At angles down to 1e-8, the last digit of one coefficient moves x by 1e-8 or more."""
    for seed in range(60):
        problem, x = stiff("wedge", seed)
        solution = solve(problem, method="active_set")
        assert solution.status == "optimal"
        assert np.abs(solution.x - x).max() <= 10 * solution.x_error + 1e-11, seed


def test_degenerate_and_singular_problems_need_no_other_method():
    for seed in range(100):
        problem = planted.optimal(seed, degenerate=True)
        solution = solve(problem.problem(), method="active_set")
        planted.check_optimal(problem, solution)
        if solution.x_error is not None:
            assert solution.x == pytest.approx(problem.x, abs=1e-9)
            assert {row.phase for row in solution.log} == {"active_set"}


def test_both_certificates_come_from_pivots():
    for seed in range(40):
        for make in (planted.infeasible, planted.infeasible_with_ray):
            planted.check_infeasible(make(seed), by_pivots(make(seed).problem()))
        problem = planted.unbounded(seed)
        planted.check_unbounded(problem, by_pivots(problem.problem()))


def test_beales_lp_does_not_cycle():
    G = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    solution = by_pivots(Problem(q=[-0.75, 150, -0.02, 6], G=G, h=[0, 0, 1], lb=0))
    assert solution.x == pytest.approx([0.04, 0, 1, 0], abs=1e-15)
    assert solution.x_error < 1e-13


def test_a_far_vertex_is_reached_across_a_flat_face():
    solution = by_pivots(Problem(P=np.diag([1.0, 0]), q=[-1, -1e-3], ub=[np.inf, 1e12]))
    assert solution.x.tolist() == [1, 1e12]


@pytest.mark.parametrize(
    "problem",
    [
        Problem(q=[1, 1], G=[[-1, -1]], h=[-1], lb=0),
        Problem(P=np.ones((2, 2)), q=[-1, -1], lb=0),
        Problem(P=np.diag([1.0, 0]), q=[-1, 0], lb=[-5, 1], ub=2),
    ],
)
def test_a_solution_that_is_not_unique_has_no_x_error_and_auto_falls_back(problem):
    asked, chosen = by_pivots(problem), solve(problem)
    assert (asked.status, asked.x_error) == ("optimal", None)
    assert (chosen.status, chosen.method) == ("optimal", "interior_point")
    assert "active-set method went first" in chosen.method_reason


@pytest.mark.parametrize("method", ["auto", "active_set"])
@pytest.mark.parametrize("P", [1.9 * np.eye(3) - 0.9, [[0, 1], [1, 0]], [[1, 0], [0, -1e-3]]])
def test_convexity_is_checked_even_where_bounds_hide_the_fault(method, P):
    solution = solve(Problem(P, lb=0, ub=0), method=method)
    direction = solution.certificate.direction
    assert solution.status == "non_convex"
    assert direction @ np.array(P) @ direction < 0


def test_crossed_sides_and_an_empty_row():
    assert by_pivots(Problem(np.eye(2), lb=[0, 2], ub=1)).status == "infeasible"
    assert by_pivots(Problem(np.eye(2), G=[[0, 0]], h=[-1])).status == "infeasible"
    assert by_pivots(Problem(np.eye(2), G=[[0, 0]], h=[-1e-17])).status == "optimal"


def test_quadratic_constraints_are_refused():
    with pytest.raises(InputError, match="quadratic constraints"):
        solve(Problem(q=[1], quadratic=[{"P": [[1]], "h": 1}]), method="active_set")


def test_every_field_is_the_interior_points():
    base = polytope(8)
    problem = base.replace(P=-base.P, sense="maximize", r=3, A=np.ones((1, 8)), b=[0.5])
    problem = problem.replace(variable_names=list("abcdefgh"), ub=[1e30] * 8)
    ours, theirs = solve(problem), solve(problem, method="interior_point")
    assert (ours.method, ours.iterations) == ("active_set", len(ours.log) - 1)
    assert ours.log[-1].objective == pytest.approx(ours.objective)
    assert 0 < ours.timings.setup < ours.timings.total
    assert max(dataclasses.astuple(ours.residuals)) < 1e-13
    own = {"iterations", "method", "method_reason", "timings", "log", "residuals", "convergence"}
    for name in {each.name for each in dataclasses.fields(Solution)} - own - {"details"}:
        expected = getattr(theirs, name)
        numeric = isinstance(expected, float | np.ndarray)
        assert getattr(ours, name) == (pytest.approx(expected, abs=1e-9) if numeric else expected)


@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda each: pickle.loads(pickle.dumps(each))],
)
def test_a_solution_with_unread_fields_is_a_whole_dataclass(duplicate):
    solution = solve(polytope(5))
    twin = duplicate(solution)
    assert type(twin) is Solution
    assert repr(twin) == repr(solution)
    assert list(twin.log) == list(solution.log)
    assert dataclasses.asdict(solve(polytope(5)))["objective"] == solution.objective
    solution.warnings.append("kept")
    assert solution.warnings == ["kept"]
    assert not hasattr(solution, "nothing")


def test_the_dual_objective_rises_and_a_trace_changes_nothing():
    plain, traced = by_pivots(polytope(20)), by_pivots(polytope(20), trace=True)
    objectives = [row.objective for row in plain.log if row.primal_residual is not None]
    assert len(objectives) > 10
    assert (np.diff(objectives) > -1e-12).all()
    assert traced.log[-1].x == traced.x.tolist() == plain.x.tolist()
    assert [len(row.x) for row in traced.log] == [20] * len(plain.log)


def test_limits_end_with_a_point_within_its_bounds():
    for limit in (0, 3):
        solution = by_pivots(polytope(20), max_iter=limit)
        assert (solution.status, solution.iterations) == ("iteration_limit", limit)
        assert np.abs(solution.x).max() <= 1
    assert by_pivots(polytope(20), time_limit=1e-9).status == "time_limit"


def test_a_host_hears_the_log_and_can_cancel():
    blocks, options = [], Options(method="active_set", trace=True)
    solution = solve_with(polytope(20), Options(), Control(on_log=blocks.append))
    assert [row for block in blocks for row in block.rows()] == list(solution.log)
    blocks.clear()
    control = Control(on_log=blocks.append, cancelled=lambda: len(blocks) == 2)
    with pytest.raises(SolveCancelled):
        solve_with(polytope(20), options, control)
    assert len(blocks) == 2


def test_a_start_gives_the_working_set():
    cold = by_pivots(polytope(20))
    assert cold.iterations > 10
    assert by_pivots(polytope(20), x0=cold.x).iterations <= 2
    assert solve_with(polytope(20), Options(), Control(warm_start=cold)).iterations <= 2


def test_a_cold_start_fixes_many_bounds_at_once():
    rng = np.random.default_rng(0)
    P, q = np.cov(rng.normal(size=(150, 300))), -0.1 * rng.random(150)
    solution = by_pivots(Problem(P, q, A=np.ones((1, 150)), b=[1], lb=0, ub=0.03))
    assert solution.status == "optimal"
    assert solution.iterations < np.count_nonzero(solution.z_box) / 4


@pytest.mark.parametrize("options", [{"max_iter": 99}, {"trace": True}, {"x0": [0] * 5}])
def test_auto_keeps_the_meaning_of_an_option(options):
    assert solve(polytope(5), time_limit=60, eps_abs=1e-9).method == "active_set"
    assert solve(polytope(5), **options).method == "interior_point"


def test_auto_leaves_an_lp_to_the_interior_point_unless_it_is_tiny():
    for n, method in ((5, "active_set"), (30, "interior_point")):
        solution = solve(polytope(n).replace(P=None))
        assert (solution.status, solution.log[0].phase) == ("optimal", method)


def test_auto_leaves_a_large_sparse_problem_to_the_interior_point():
    n = 5000
    problem = Problem(sp.eye(n), np.arange(n) % 3 - 1, A=np.ones((1, n)), b=[1], lb=0)
    chosen, asked = solve(problem), solve(problem, method="active_set")
    assert (chosen.method, asked.method) == ("interior_point", "active_set")
    assert asked.x == pytest.approx(chosen.x, abs=1e-12)


def test_many_pivots_leave_the_interior_point_its_iterations(monkeypatch):
    monkeypatch.setattr("qpserve.solver.active_set.solver._SPARSE_START", np.inf)
    n = 300
    # Each row takes a pivot, and the last variable may lie anywhere between its bounds.
    P, G = np.diag([1.0] * n + [0]), np.eye(n, n + 1)
    solution = solve(Problem(P, G=G, h=-np.ones(n), lb=-5, ub=5))
    assert (solution.status, solution.method) == ("optimal", "interior_point")
    assert solution.iterations > n
