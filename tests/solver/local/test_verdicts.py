"""What `local` says where there is no minimum, and that a false claim earns nothing."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import InputError, Options, Problem, Solver, solve
from qpserve.errors import SolveCancelled
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Result
from qpserve.solver.driver import solve_with
from qpserve.solver.report.solution import conclude
from tests.solver.runs import run_of

from .faces import box, polytope

SADDLE = np.diag([2.0, -2.0])
BALL = {"P": np.eye(2), "h": 1 / 2}
PAIR = sp.csr_array(np.eye(1, 300) - np.eye(1, 300, 1))
HORN = np.ones((5, 5)) - 2 * (np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0))


def verdict(problem, x=None, z=None, stop="converged", **claims):
    run = run_of(problem, method="local")
    x = np.zeros(problem.n) if x is None else np.array(x, float)
    z = np.zeros(len(run.model.lower)) if z is None else np.array(z, float)
    solution = conclude(problem, Result(run, Claim(stop, x, z, **claims)))
    return solution.status, solution.warnings


@pytest.mark.parametrize(
    "fields",
    [
        {"P": SADDLE},
        {"P": SADDLE, "G": [[1, -1], [-1, -1]], "h": [0, 0]},
        # The ray is straight, and falls only where the first variable is negative.
        {"P": [[0, 1], [1, 0]], "lb": [-1, 0], "ub": [1, np.inf]},
        {"P": np.diag([-1, 0]), "q": [0, -1], "lb": [-1, 0], "ub": [1, np.inf]},
        # The start is a local minimum.
        {"P": [[-2]], "q": [1], "lb": 0},
        {"P": SADDLE, "quadratic": [{"P": np.diag([1, 0]), "h": 1}]},
        {"P": -np.eye(2), "quadratic": [{"P": -np.eye(2), "h": -1}]},
        {"P": sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(500, 500))},
    ],
)
def test_a_ray_is_unbounded(fields):
    problem = Problem(**fields)
    solution = solve(problem, method="local")
    assert solution.status == "unbounded"
    values = []
    for t in (0, 1e3, 1e6):
        x = solution.x + t * solution.certificate.direction
        assert (np.clip(x, problem.lb, problem.ub) == x).all()
        assert (problem.G @ x <= problem.h + 1e-6).all()
        assert all(x @ each.P @ x / 2 <= each.h + 1e-6 for each in problem.quadratic)
        values.append(x @ (problem.P @ x / 2 + problem.q))
    assert values[2] < 100 * (values[1] - values[0]) < 0


def test_endless_descent_along_a_curve_is_not_called_a_minimum():
    parabola = {"P": np.diag([2, 0, 0]), "q": [0, -1, 0], "h": 0}
    box_on_last = {"lb": [-np.inf, -np.inf, -1], "ub": [np.inf, np.inf, 1]}
    problem = Problem(P=np.diag([0, 0, -1]), q=[-1, 0, 0], quadratic=[parabola], **box_on_last)
    assert solve(problem, method="local", max_iter=300).status in ("inaccurate", "iteration_limit")


@pytest.mark.parametrize(
    "fields",
    [
        {"lb": 1, "ub": [0, 2]},
        {"lb": 0, "G": [[1, 1]], "h": [-1]},
        {"G": [[1, 1], [-1, -1]], "h": [0, -1]},
        {"lb": 1, "quadratic": [BALL]},
        {"lb": 1, "quadratic": [{"P": -np.eye(2), "h": -1}, BALL]},
    ],
)
def test_convex_constraints_that_conflict_are_infeasible(fields):
    solution = solve(Problem(P=SADDLE, **fields), method="local")
    assert solution.status == "infeasible"
    assert solution.conflict.constraints


def test_non_convex_constraints_prove_no_infeasibility():
    problem = Problem(P=SADDLE, lb=-1, ub=1, quadratic=[{"P": -np.eye(2), "h": -2}])
    solution = solve(problem, method="local")
    assert solution.status == "inaccurate"
    assert "no feasible point was found" in solution.message
    # At its greatest, this constraint looks like a convex one at its least.
    outside = problem.replace(lb=-9, ub=9)
    assert verdict(outside, z=[1, 0, 0], stop="infeasible")[0] == "inaccurate"


@pytest.mark.parametrize(
    ("fields", "claim"),
    [
        ({"P": SADDLE, "lb": -1, "ub": 1}, {}),
        ({"P": SADDLE, "lb": -1, "ub": 1}, {"x": [0.5, 1], "z": [0, 2]}),
        ({"P": SADDLE, "lb": 0, "ub": 1}, {"z": [0, -1e-17]}),
        ({"P": HORN - 1e-6 * np.eye(5), "lb": 0}, {}),
        ({"P": SADDLE, "G": [[1, -1], [-1, -1]], "h": [0, 0]}, {}),
        ({"P": sp.diags_array(np.append(np.ones(499), -1e-9)), "lb": -1, "ub": 1}, {}),
        ({"P": sp.eye(300) - (1 + 1e-9) * PAIR.T @ PAIR / 2, "A": np.ones((1, 300)), "b": [0]}, {}),
        ({"P": np.diag([-1, -2]), "quadratic": [BALL]}, {"x": [1, 0], "z": [1, 0, 0]}),
        ({"P": SADDLE, "lb": -1, "ub": 1}, {"stop": "unbounded", "direction": np.array([0, 1.0])}),
        ({"P": SADDLE, "lb": -1}, {"stop": "unbounded", "direction": np.array([1.0, 0])}),
    ],
)
def test_a_false_claim_is_inaccurate(fields, claim):
    assert verdict(Problem(**fields), **claim)[0] == "inaccurate"


def test_a_minimum_on_a_ball_that_is_not_global_is_only_local():
    problem = Problem(P=np.diag([-2, 1]), q=[1, 0], quadratic=[BALL])
    assert verdict(problem, [1, 0], [1, 0, 0]) == ("locally_optimal", [])
    assert verdict(problem, [-1, 0], [3, 0, 0]) == ("optimal", [])


def test_zero_multipliers_are_decided_or_else_warned_of(monkeypatch):
    """Horn's matrix is copositive, but no sum of a semidefinite and a non-negative one."""
    assert verdict(Problem(P=HORN, lb=0)) == ("locally_optimal", [])
    monkeypatch.setattr("qpserve.solver.verify.copositivity._MOST_FACES", 2)
    status, (warning,) = verdict(Problem(P=HORN, lb=0))
    assert status == "locally_optimal"
    assert "zero multipliers" in warning


def test_zero_curvature_along_a_quadratic_constraint_is_warned_of():
    """On the parabola y = x², the objective is -x⁴."""
    parabola = {"P": np.diag([2, 0]), "q": [0, -1], "h": 0}
    problem = Problem(P=np.diag([-2, -2]), q=[0, 1], quadratic=[parabola])
    _, (warning,) = verdict(problem, z=[1, 0, 0])
    assert "undecided" in warning


def test_the_default_names_the_ways_on():
    solution = solve(Problem(P=SADDLE, lb=-1, ub=1))
    assert solution.status == "non_convex"
    assert 'method="local"' in solution.message
    assert "nearest correlation matrix" in solution.message


def test_convex_problems_are_optimal():
    problem = Problem.least_squares([[1, 0], [0, 1], [1, 1]], [1, 1, 2], ub=0.5)
    solution = solve(problem, method="local", bound=True)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.75))
    assert solution.bound == pytest.approx(0.75)


def test_least_squares_outside_a_ball():
    problem = Problem.least_squares(np.eye(2), [0.5, 0], quadratic=[{"P": -np.eye(2), "h": -2}])
    assert solve(problem, method="local", bound=True).x == pytest.approx([2, 0])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"integrality": 1}, "integer"),
        ({"cones": [{"type": "second_order", "F": SADDLE}]}, "cones"),
    ],
)
def test_cones_and_integers_are_refused(fields, cause):
    with pytest.raises(InputError, match=f"'local' does not fit this problem, which has {cause}"):
        solve(Problem(P=SADDLE, **fields), method="local")


@pytest.mark.parametrize("family", [box, polytope])
def test_limits_and_cancellation(family):
    problem = family(1, 12, whole=False)
    for most in (0, 3):
        solution = solve(problem, method="local", max_iter=most)
        assert (solution.status, solution.iterations) == ("iteration_limit", most)
    assert solve(problem, method="local", time_limit=1e-9).status == "time_limit"
    solution = solve(problem, method="local", starts=1000, max_iter=500)
    assert (solution.status, solution.iterations) == ("locally_optimal", 500)
    assert "iteration limit ended the search" in solution.warnings[0]
    with pytest.raises(SolveCancelled):
        solve_with(problem, Options(method="local"), Control(cancelled=lambda: True))


def test_a_solver_gives_what_solve_gives():
    solver = Solver(polytope(1, 8, whole=False), method="local", starts=3)
    solver.solve()
    solver.update(q=np.arange(8.0))
    again = solve(solver.problem, method="local", starts=3)
    assert (again.status, again.x.tolist()) == ("locally_optimal", solver.solve().x.tolist())


def test_a_convex_solve_imports_none_of_this():
    code = (
        "import sys, qpserve; "
        "qpserve.solve(qpserve.Problem(P=[[1]], lb=1), method='interior_point'); "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "qpserve.solver.driver" in loaded
    assert not [name for name in loaded if ".solver.local" in name or "non_convex" in name]
