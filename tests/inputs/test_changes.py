"""Whatever a caller can change in a problem is what is solved, or else the change raises."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qpserve
from qpserve import InputError, Problem, Solver, solve

METHODS = ("auto", "interior_point", "active_set", "conic", "barrier")
DISC = {"type": "second_order", "F": np.eye(3, 2, -1), "g": [1.0, 0.0, 0.0]}


def bowl(n=2):
    """The solution is x = 1. A large one is stored sparse, and a small one dense."""
    G = sp.csc_array(np.ones((1, n)))
    return Problem(sp.eye_array(n, format="csc"), -np.ones(n), G, [4.0 * n])


def scale_in_place(problem):
    problem.P.data *= 2


def rebind_data(problem):
    problem.P.data = 2 * problem.P.data


def set_entries(problem):
    problem.P.setdiag(2.0)


def multiply_and_assign(problem):
    problem.P *= 2


def assign(problem):
    problem.P = 2 * np.eye(problem.n)


def scale_G(problem):
    problem.G.data *= 8


@pytest.mark.parametrize("n", [2, 200])
@pytest.mark.parametrize(
    "change", [scale_in_place, rebind_data, set_entries, multiply_and_assign, assign, scale_G]
)
def test_every_method_and_every_copy_follows_a_changed_matrix(change, n, tmp_path):
    problem = bowl(n)
    before = problem.replace(r=1)
    assert_allclose(solve(problem).x, 1)
    change(problem)
    for method in METHODS:
        assert_allclose(solve(problem, method=method).x, 0.5, atol=1e-4)
    qpserve.write(problem, tmp_path / "problem.lp")
    copies = problem.replace(r=1), problem.replace(sense="minimize"), copy.deepcopy(problem)
    for each in (
        *copies,
        pickle.loads(pickle.dumps(problem)),
        qpserve.read(tmp_path / "problem.lp"),
    ):
        assert_allclose(solve(each).x, 0.5)
    assert_allclose(solve(before).x, 1)


def test_arrays_that_a_caller_holds_stay_in_force():
    problem = bowl()
    P, q = problem.P, problem.q
    P.data *= 2
    assert_allclose(solve(problem).x, 0.5)
    q *= 3
    assert_allclose(solve(problem).x, 1.5)
    problem.lb = -9
    P.data *= 2
    assert_allclose(solve(problem).x, 0.75)


def test_a_solver_keeps_the_data_that_it_was_given():
    problem = bowl(200)
    solver = Solver(problem)
    problem.P.data *= 2
    assert_allclose(solver.solve().x, 1)


@pytest.mark.parametrize(
    ("field", "value", "x"),
    [
        ("q", [-2, -1], [2, 1]),
        ("G", [[8, 8]], [0.5, 0.5]),
        ("ub", 0.25, [0.25, 0.25]),
        ("integrality", [0, 0], [1, 1]),
        ("quadratic", [{"P": 4 * np.eye(2), "h": 1}], [0.5, 0.5]),
        ("cones", [DISC], [0.5**0.5] * 2),
    ],
)
def test_an_assigned_field_is_solved(field, value, x):
    problem = bowl()
    assert not problem.cones
    setattr(problem, field, value)
    assert_allclose(solve(problem).x, x, atol=1e-6)
    assert len(problem.cones) == (field == "cones")


def test_assigning_none_removes_a_field():
    problem = Problem(np.eye(2), [-1.4, -1.4], cones=[DISC], integrality=1)
    problem.cones = problem.integrality = None
    assert_allclose(solve(problem).x, 1.4)


def test_a_least_squares_term_is_followed():
    problem = Problem.least_squares(np.eye(2), [2, 4])
    problem.R.data *= 2
    problem.s[1] = 8
    assert_allclose(solve(problem).x, [1, 4])
    problem.s = [6, 6]
    assert_allclose(solve(problem).x, 3)


def test_a_quadratic_constraint_is_followed():
    problem = Problem(q=[-1], quadratic=[{"P": [[2]], "q": [0.0], "h": 4}])
    ball = problem.quadratic[0]
    ball.P.data *= 4
    assert_allclose(solve(problem).x, 1)
    ball.q[0], ball.h = 2, 2
    assert_allclose(solve(pickle.loads(pickle.dumps(problem))).x, 0.5)


@pytest.mark.parametrize(
    ("field", "value"),
    [("sense", "max"), ("P", np.eye(3)), ("variable_names", ["one"]), ("r", np.nan)],
)
def test_a_wrong_assignment_is_refused_and_changes_nothing(field, value):
    problem = bowl()
    with pytest.raises(InputError):
        setattr(problem, field, value)
    assert_allclose(solve(problem).x, 1)


def test_a_wrong_change_in_place_is_refused_until_it_is_mended():
    problem = Problem([[2, 1], [1, 2]], [-3, -3])
    problem.P.data[1] = np.nan
    for _ in range(2):
        with pytest.raises(InputError, match="P"):
            solve(problem)
    problem.P.data[1] = 1
    assert_allclose(solve(problem).x, 1)


def test_what_cannot_be_followed_raises():
    problem = Problem(q=[1, 0], cones=[DISC], quadratic=[{"P": np.eye(2), "h": 9}])
    cone = problem.cones[0]
    for holder, name in ((problem, "n"), (cone, "g"), (cone, "F"), (problem.quadratic[0], "P")):
        with pytest.raises(AttributeError):
            setattr(holder, name, 1)
    for array in (cone.g, cone.F.data):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
    with pytest.raises(ValueError, match="read-only"):
        cone.F.data = 2 * cone.F.data
    assert (2 * cone.F).sum() == 4
    assert_allclose(solve(problem).x, [-1, 0], atol=1e-6)
