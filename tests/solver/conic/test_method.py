"""Problems with known answers, odd shapes, limits, and solving again."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve import LimitError, Options, Problem, Solver, solve
from qpserve.errors import SolveCancelled
from qpserve.solver.conic.method import ConicSolver
from qpserve.solver.core.control import Control
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.driver import solve_with
from qpserve.solver.prepare.quadratic_cones import square_root
from tests.shared_data import shared
from tests.solver import planted as planted_qp
from tests.solver.conic import planted
from tests.solver.runs import run_of


def ball(centre, radius=1.0, **more):
    n = len(centre)
    g = np.r_[radius, -np.array(centre, float)]
    return {"type": "second_order", "F": sp.eye_array(n + 1, n, k=-1), "g": g} | more


def disc(**fields):
    """The least 3x + 4y on the unit disc is −5."""
    return Problem(**{"q": [3, 4], "cones": [ball([0, 0])]} | fields)


def members(solution):
    return [each.name for each in solution.conflict.constraints]


def test_the_disc_has_its_exact_answer():
    solution = solve(disc(cones=[ball([0, 0], name="disc")]))
    assert solution.x == pytest.approx([-0.6, -0.8], abs=1e-8)
    assert solution.z_cone == pytest.approx([5, 3, 4], abs=1e-7)
    assert (solution.cone_names, solution.cone_rows) == (["disc"], [3])
    assert solve(disc(sense="maximize")).objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("fields", "x"),
    [
        ({"lb": [0.6, 0], "ub": [0.6, 0]}, [0.6, 0]),
        ({"lb": [0.6, -5], "ub": [0.6, 5]}, [0.6, -0.8]),
        ({"lb": -1e15, "ub": 1e12}, [-0.6, -0.8]),
        ({"A": [[1, -1], [2, -2]], "b": [0, 0]}, [-(0.5**0.5)] * 2),
        ({"G": [[1, 1]], "h_lower": [-1], "h": [1]}, [0, -1]),
        ({"cones": [ball([1, 2], 0.0)]}, [1, 2]),
        ({"cones": [ball([0, 0], 1e8)]}, [-0.6e8, -0.8e8]),
        ({"cones": [{"type": "second_order", "F": np.eye(2), "count": 2, "g": [1, 2]}]}, [-1, -2]),
        ({"cones": [{"type": "second_order", "F": [[0, 1], [1, 0]], "g": [1, 0]}]}, [0, -1]),
        ({"cones": [{"type": "rotated", "F": np.eye(2), "g": [1, 2]}]}, [-1, -2]),
        ({"cones": [ball([0, 0]), ball([0, 0]) | {"F": np.zeros((3, 2))}]}, [-0.6, -0.8]),
        ({"quadratic": [{"P": np.eye(2), "h": np.inf}]}, [-0.6, -0.8]),
        ({"quadratic": [{"P": np.eye(2), "h": 0.125}]}, [-0.3, -0.4]),
        ({"quadratic": [{"P": np.zeros((2, 2)), "q": [0, -1], "h": 0}]}, [-1, 0]),
    ],
)
def test_odd_shapes(fields, x):
    solution = solve(disc(**fields))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx(x, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("alpha", [1e-3, 0.5, 1 - 1e-3])
def test_a_weighted_geometric_mean_is_greatest_at_its_weights(alpha):
    cone = {"type": "power", "F": np.eye(3), "alpha": alpha}
    solution = solve(Problem(q=[0, 0, -1], A=[[1, 1, 0]], b=[1], cones=[cone]))
    assert solution.x[:2] == pytest.approx([alpha, 1 - alpha], abs=1e-7)


@pytest.mark.parametrize("exponent", [-15, 0, 15])
def test_an_exponential_is_reached_at_any_size(exponent):
    cone = {"type": "exponential", "F": [[0], [0], [1]], "g": [exponent, 1, 0]}
    solution = solve(Problem(q=[1], cones=[cone]))
    assert solution.objective == pytest.approx(np.exp(exponent), rel=1e-6, abs=1e-8)


def test_a_conflict_names_just_the_cones_that_clash():
    cones = [ball([0, 0], name="left"), ball([0, 0], 9.0), ball([3, 0])]
    solution = solve(disc(cones=cones, lb=-7, G=[[1, 1]], h=[50]))
    assert (members(solution), solution.conflict.irreducible) == (["left", "cones[2]"], True)
    assert "cone left and cone cones[2] cannot hold together" in solution.message
    assert not solution.certificate.z_cone[3:6].any()


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"lb": [2, -9]}, ["cones[0]", "x[0]"]),
        ({"lb": [2, 0], "ub": [2, 0]}, ["cones[0]", "x[0]"]),
        ({"A": [[1, 1]], "b": [2]}, ["cones[0]", "A[0]"]),
        ({"A": [[1, 1], [1, 1]], "b": [0, 0.1]}, ["A[0]", "A[1]"]),
        ({"G": [[1, 1]], "h": [-1], "lb": 0}, ["G[0]", "x[0]", "x[1]"]),
        ({"lb": [1, 0], "ub": [0, 0]}, ["x[0]", "x[0]"]),
        ({"cones": [ball([0, 0], -1.0)]}, ["cones[0]"]),
        ({"quadratic": [{"P": np.eye(2), "q": [-3, 0], "h": -4}]}, ["cones[0]", "quadratic[0]"]),
    ],
)
def test_a_conflict_mixes_cones_with_the_rest(fields, names):
    solution = solve(disc(**fields))
    assert (solution.status, members(solution)) == ("infeasible", names)
    assert solution.conflict.irreducible


def test_a_variable_in_no_constraint_runs_away():
    cone = ball([0, 0]) | {"F": np.eye(3, k=-1)}
    solution = solve(Problem(q=[3, 4, 1], cones=[cone]))
    assert solution.status == "unbounded"
    assert solution.certificate.direction == pytest.approx([0, 0, -1])
    assert solve(Problem(q=[3, 4, 1], cones=[cone], lb=[2, 0, -np.inf])).status == "infeasible"


@pytest.mark.parametrize(
    ("kind", "F", "g"),
    [
        ("rotated", [[-3, 3], [0, 0], [3, 1]], [5, 3, 2]),
        ("second_order", [[-3, 3], [-3, 3], [3, 1]], [6, 4, 2]),
        ("exponential", [[1, -1], [3, 1], [0, 0]], [-1, 1, 6]),
    ],
)
def test_a_ray_runs_along_the_edge_of_a_cone_with_a_constant_entry(kind, F, g):
    solution = solve(Problem(q=[0, -3], cones=[{"type": kind, "F": F, "g": g}]))
    assert solution.status == "unbounded"
    assert solution.certificate.direction == pytest.approx([-1 / 3, 1], abs=1e-9)


def test_a_ray_is_no_verdict_where_only_far_points_seem_feasible():
    """The second cone asks for 2x + 5 ≥ |2x + 6|."""
    F = [[3, 0, 2, 0], [-3, 1, 0, -3], [0, 0, 0, 2], [2, 0, 0, 0], [0, 3, 0, -1], [1, 0, -3, 0]]
    cones = [{"type": "second_order", "F": F, "g": [3, 1, 0, 5, 1, 0], "count": 2}]
    solution = solve(Problem(q=[0, 2, 0, 1], A=[[1, 0, -1, 0]], b=[-2], cones=cones))
    assert solution.status == "infeasible"
    assert not solution.certificate.z_cone[:3].any()


def test_a_saddle_is_still_not_convex():
    assert solve(disc(P=np.diag([1, -1]))).status == "non_convex"


@pytest.mark.parametrize(("order", "rank"), [(1, 1), (6, 6), (6, 2), (300, 300), (300, 299)])
def test_the_square_root_of_a_quadratic(order, rank):
    rng = np.random.default_rng(order)
    L = sp.diags_array(
        rng.uniform(1, 2, (2, order)).tolist(), offsets=[0, 1], shape=(order, order + 1)
    )
    L = L.tocsr()[:rank] @ sp.diags_array(10 ** rng.uniform(-3, 3, order + 1))
    P = (L.T @ L).tocoo()
    rows, columns, values = square_root(P.row.astype(int), P.col.astype(int), P.data)
    root = sp.csr_array((values, (rows, columns)), shape=P.shape)
    assert abs(root.T @ root - P).max() <= 1e-12 * P.max()


def test_a_covariance_printed_to_six_digits_may_limit_risk():
    rng = np.random.default_rng(0)
    returns, q = rng.normal(size=(4, 12)), rng.normal(size=12)
    risk = {"P": np.round(returns.T @ returns, 5), "h": 0.01}
    solution = solve(Problem(q=q, quadratic=[risk], cones=[ball(np.zeros(12))]))
    assert (solution.status, len(solution.warnings)) == ("optimal", 1)
    assert solution.x @ risk["P"] @ solution.x / 2 == pytest.approx(0.01, abs=1e-7)


def test_problems_without_cones_get_the_same_verdicts():
    for make in (planted_qp.optimal, planted_qp.infeasible_with_ray, planted_qp.unbounded):
        for seed in range(30):
            problem = make(seed).problem()
            ours, usual = solve(problem, method="conic"), solve(problem)
            assert (ours.status, ours.z_cone) == (usual.status, None)
            if usual.status == "optimal":
                assert ours.objective == pytest.approx(usual.objective, rel=1e-6, abs=1e-6)


def test_many_small_cones():
    """The distance from each of 20,000 points to a line through the origin."""
    count = 20_000
    points = np.random.default_rng(0).normal(size=(count, 2))
    F = sp.kron(sp.eye_array(count), [[1, 0], [0, 0.6], [0, 0.8]])
    cone = {"type": "second_order", "F": F, "g": np.c_[np.zeros(count), -points].ravel()}
    solution = solve(Problem(q=np.tile([1, 0], count), cones=[cone | {"count": count}]))
    assert solution.x[::2] == pytest.approx(abs(points @ [0.8, -0.6]), abs=1e-6)


def test_the_log_and_the_trace_follow_the_iterates():
    solution = solve(disc(), trace=True)
    assert [row.iteration for row in solution.log] == list(range(solution.iterations + 1))
    assert {row.phase for row in solution.log} == {"conic"}
    assert solution.log[-1].x == pytest.approx(solution.x)
    assert solution.log[-1].objective == pytest.approx(-5)
    assert solution.x.tolist() == solve(disc()).x.tolist()


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 0}, "iteration_limit"),
        ({"max_iter": 2}, "iteration_limit"),
        ({"time_limit": 1e-9}, "time_limit"),
        ({"eps_abs": 0, "eps_rel": 1e-30}, "inaccurate"),
    ],
)
def test_a_limit_leaves_the_best_point(options, status):
    solution = solve(Problem(**planted.optimum(planted.TYPES, seed=0)[0]), **options)
    assert solution.status == status
    assert solution.iterations <= options.get("max_iter", 500)
    assert np.isfinite([*solution.x, *solution.z_cone, solution.residuals.gap]).all()


def test_the_host_may_cancel_or_allow_too_little_memory():
    with pytest.raises(SolveCancelled):
        solve_with(disc(), Options(trace=True), Control(cancelled=lambda: True))
    with pytest.raises(LimitError, match="memory"):
        solve_with(disc(), Options(), Control(memory_limit=10))


def test_a_solver_takes_a_new_g():
    solver = Solver(disc())
    for radius in (1.0, 2.0, 0.5):
        solver.update(g=[radius, -1, 0])
        assert solver.solve().objective == pytest.approx(3 - 5 * radius)
    solver.update(lb=[2, -9])
    assert solver.solve().status == "infeasible"


def test_a_search_updates_bounds():
    run = run_of(disc())
    solver = ConicSolver(run, run.model)
    lower = run.model.lower.copy()
    lower[-1] = 0.0
    model = run.model._replace(lower=lower)
    assert solver.solve(model, Goal(None, Accuracy(1e-8, 1e-8))).x == pytest.approx(
        [-1, 0], abs=1e-6
    )
    assert (run.tally.iterates, run.log.blocks) == (0, [])


def test_a_dual_feasible_point_past_the_cutoff_ends_the_solve():
    """The optimum is zero, so the gap is the last to meet its tolerance."""
    cone = {"type": "second_order", "F": [[1], [0], [0]], "g": [0, 1, 2]}
    run = run_of(Problem(q=[1], r=-(5**0.5), cones=[cone]))
    solver = ConicSolver(run, run.model)
    stops = [
        solver.solve(run.model, Goal(None, Accuracy(1e-12, 1e-4), cutoff)).stop
        for cutoff in (-1.0, 1.0)
    ]
    assert stops == ["cut_off", "converged"]


def test_public_problems():
    folder = shared("problems", "cones")
    with (folder / "optima.csv").open() as lines:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(lines)}
    for name, optimum in optima.items():
        if (path := folder / f"{name}.cbf.gz").stat().st_size < 250_000:
            solution = solve(qpserve.read(path))
            assert (name, solution.status) == (name, "optimal")
            assert solution.objective == pytest.approx(optimum, rel=1e-5)
