"""Tolerances finer than the rounding of a problem's own terms, judged in rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import Problem, read, solve
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.verify.optimality import assess
from tests.shared_data import shared
from tests.solver import planted
from tests.solver.test_quadratic import with_constraints

TOLERANCE = 1e-9


def exact(vector):
    return np.array([Fraction(each) for each in vector], dtype=object)


def times(matrix, vector):
    matrix, sums = sp.coo_array(matrix), exact(np.zeros(matrix.shape[0]))
    np.add.at(sums, matrix.row, exact(matrix.data) * vector[matrix.col])
    return sums


def exact_residuals(problem, solution):
    x, z = exact(solution.x), exact(planted.multipliers(solution))
    C = sp.vstack([problem.A, problem.G, sp.eye_array(problem.n)])
    lower = np.concatenate([problem.l, problem.h_lower, problem.lb])
    upper = np.concatenate([problem.u, problem.h, problem.ub])
    v, gradient = times(C, x), times(problem.P, x) + exact(problem.q)
    gap = x @ gradient + z @ exact(np.where(z > 0, upper, np.where(z < 0, lower, 0.0)))
    violations = [0]
    for sign, side in ((-1, lower), (1, upper)):
        violations.extend(sign * (v[np.isfinite(side)] - exact(side[np.isfinite(side)])))
    for each, weight in zip(problem.quadratic, exact(solution.z_quadratic), strict=True):
        Px, q, h = times(each.P, x), exact(each.q), Fraction(each.h)
        violations.append(x @ Px / 2 + q @ x - h)
        gradient, gap = gradient + weight * (Px + q), gap + weight * (h + x @ Px / 2)
    dual = max(abs(gradient + times(C.T, z)))
    return float(max(violations)), float(dual), float(abs(gap))


def checked_status(problem):
    solution = solve(problem, eps_abs=TOLERANCE, eps_rel=0)
    reported, true = solution.residuals, exact_residuals(problem, solution)
    assert (reported.primal, reported.dual, reported.gap) == pytest.approx(true, 1e-6, 1e-18)
    assert (solution.status == "optimal") == (max(true) <= TOLERANCE)
    return solution.status


def far_from_the_origin(seed):
    base = planted.optimal(seed, definite=True)
    base.q, base.lower, base.upper = 1e4 * base.q, 1e4 * base.lower, 1e4 * base.upper
    return base.problem()


def with_heavy_objective(seed):
    base, quadratic, _ = with_constraints(seed)
    return base.problem().replace(P=1e5 * base.P, q=1e5 * base.q, quadratic=quadratic)


# The seeds on which rounding alone can pass the tolerance, found by changing the last digit of q.
@pytest.mark.parametrize(
    ("make", "may_miss"),
    [
        (far_from_the_origin, {23, 27}),
        (with_heavy_objective, {0, 1, 2, 8, 15, 17, 18, 19, 20, 24, 26, 29}),
    ],
)
def test_reported_residuals_are_the_true_ones(make, may_miss):
    for seed in range(30):
        allowed = ("optimal", "inaccurate") if seed in may_miss else ("optimal",)
        assert checked_status(make(seed)) in allowed, seed


def test_a_gap_tolerance_below_the_objectives_rounding_is_met():
    rng = np.random.default_rng(3)
    A, b = rng.normal(size=(20, 60)), 1e5 * rng.normal(size=20)
    problem = Problem(P=np.eye(60), A=A, b=b)
    solution = solve(problem, eps_abs=1e-8, eps_rel=0)
    assert solution.status == "optimal"
    assert np.spacing(solution.objective) > 1e-8
    assert max(exact_residuals(problem, solution)) <= 1e-8


@pytest.mark.parametrize("name", ["QGROW7", "QISRAEL", "QSEBA", "QSCFXM1"])
def test_such_a_gap_is_closed_on_public_problems(name):
    assert checked_status(read(shared("problems", "maros_meszaros", f"{name}.mat"))) == "optimal"


@pytest.mark.parametrize("name", ["HUESTIS", "QPILOTNO"])
def test_a_sum_that_only_rounds_to_zero_does_not_pass(name):
    checked_status(read(shared("problems", "maros_meszaros", f"{name}.mat")))


def test_a_small_term_between_two_large_ones_counts():
    column = np.array([[1e17], [1.0], [-1e17]])
    row = to_model(Problem(q=[0, 0, 0], A=column.T, b=[0]))
    assert assess(row, np.ones(3), np.zeros(4), Accuracy(TOLERANCE, 0.0)).primal == 1
    gradient = to_model(Problem(q=[0], A=column, b=[0, 0, 0]))
    assert (
        assess(gradient, np.zeros(1), np.array([1.0, 1, 1, 0]), Accuracy(TOLERANCE, 0.0)).dual == 1
    )
