"""Claims that must not pass."""

import numpy as np
import pytest

from qpserve import Problem, solve
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.verify.certificates import farkas_from, proves_infeasible, proves_unbounded
from qpserve.solver.verify.cones import violation
from qpserve.solver.verify.optimality import assess
from tests.solver.conic import planted


def block(kind, size=3, **more):
    return {"type": kind, "F": np.eye(size)} | ({"alpha": 0.3} if kind == "power" else {}) | more


def model_of(**fields):
    problem = Problem(**fields)
    return to_model(problem)


def outside(kind, v, allowed=1.0, dual=False):
    cones = model_of(q=np.zeros(len(v)), cones=[block(kind, len(v))]).cones
    return violation(cones, np.array(v, float), allowed * np.ones(len(v)), dual)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("kind", planted.TYPES)
def test_membership_agrees_with_the_definition(kind, dual):
    for v in np.random.default_rng(0).normal(size=(100, 3)):
        assert (outside(kind, v, dual=dual) == 0) == planted.is_inside(kind, 0.3, v, 0.0, dual)


@pytest.mark.parametrize(
    ("kind", "v", "distance"),
    [
        ("second_order", [1, 3, 4], 2),
        ("second_order", [-1], 1),
        ("rotated", [0, 0, 1 + 2**0.5], 1),
        ("rotated", [-2, -2, 0], 2),
        ("exponential", [-1, 0, 0], 0),
        ("exponential", [-5, -1, 1], 1),
        ("exponential", [-800, 1, 0], 0),
        ("power", [0, 0, 2], 1),
        ("power", [0, 5, 0], 0),
        ("power", [1, np.nan, 0], np.inf),
    ],
)
def test_the_violation_is_the_least_move_of_every_entry(kind, v, distance):
    assert outside(kind, v) == pytest.approx(distance, rel=0.01, abs=1e-20)


def test_a_large_entry_excuses_no_error_in_a_small_one():
    v = np.array([1e9, -1e-3, 0.0])
    assert outside("rotated", v, 1e-8 * (1 + abs(v))) > 1e4


@pytest.mark.parametrize("kind", planted.TYPES)
def test_a_point_passes_only_inside_both_cones(kind):
    s, z = planted.normal_pair(kind, 3, 0.3, np.random.default_rng(0))

    def assessed(s, z):
        model = model_of(q=z, cones=[block(kind)])
        return assess(model, s, np.r_[-z, 0, 0, 0], Accuracy(1e-8, 1e-8))

    assert assessed(s, z).excess <= 1
    assert assessed(s - 1e-6 * z, z).primal_excess > 1
    assert assessed(s, z - 1e-9 * s).dual_excess > 1
    assert assessed(s + 1e-6 * z, z).gap_excess > 1


def test_a_far_point_of_a_logarithm_is_not_optimal():
    """Maximise t ≤ log x. At x = 1e9 the residuals are tiny, and the gap cancels."""
    cone = {"type": "exponential", "F": [[1, 0], [0, 0], [0, 1]], "g": [0, 1, 0]}
    fields, t = {"q": [-1, 0], "cones": [cone]}, np.log(1e9)
    z = -np.array([-1, t, 1e-9, 0, 0])
    found = assess(model_of(**fields), np.array([t, 1e9]), z, Accuracy(1e-8, 1e-8))
    assert max(found.primal, found.dual, found.gap) < 1e-8
    assert found.excess > 1
    assert solve(Problem(**fields)).status in ("inaccurate", "iteration_limit")


def test_a_certificate_must_lie_in_the_dual_cone():
    def proves(x):
        """|x| ≤ 1, for a fixed x."""
        cone = {"type": "second_order", "F": [[0], [1]], "g": [1, 0]}
        z = np.array([-1.0, 2.0 / x, -2.0 / x])
        return proves_infeasible(model_of(q=[0], lb=x, cones=[cone]), np.zeros(1), z)

    assert proves(3.0)
    assert not proves(0.5)


def test_cleaning_keeps_a_small_multiplier_that_the_dual_cone_needs():
    """u² ≤ 2t, for u ≥ 1 and t ≤ 1e-6. The first multiplier looks like noise beside the second."""
    cone = {"type": "rotated", "F": [[0, 0], [1, 0], [0, 1]], "g": [1, 0, 0]}
    model = model_of(q=[0, 0], lb=[0, 1], ub=[1e-6, 2], cones=[cone])
    proof = farkas_from(model, np.zeros(2), np.array([-1e-5, -1, 4e-3, 0, 0]), np.ones(3))
    assert proof == pytest.approx([-1e-5, -1, 4e-3, 1, -4e-3])


def square_below_t(**fields):
    """x² ≤ t, as CVXPY writes it."""
    cone = {"type": "second_order", "F": [[0, 1], [0, 1], [2, 0]], "g": [1, -1, 0]}
    return fields | {"cones": [cone]}


def test_a_large_square_is_neither_a_contradiction_nor_a_ray():
    far, cheap = square_below_t(q=[0, 1], lb=[1e6, -np.inf]), square_below_t(q=[-1, 1e-6])
    z = -np.array([1 + 1e-12, -1 + 1e-12, -2e-6, 4e-6, 0])
    assert not proves_infeasible(model_of(**far), np.zeros(2), z)
    assert not proves_unbounded(model_of(**cheap), np.array([2e-6, 1.0]))


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9, 1e12])
def test_a_large_solution_is_never_denied(size):
    for fields in (square_below_t(q=[0, 1], lb=[size, 0]), square_below_t(q=[-1, 0.5 / size])):
        solution = solve(Problem(**fields))
        assert solution.status in (("optimal",) if size == 1e3 else ("optimal", "inaccurate"))
        assert solution.status != "optimal" or solution.x[0] == pytest.approx(size, rel=1e-4)


def test_a_ray_must_stay_in_the_cone():
    model = model_of(q=[0, -1, 0], cones=[block("second_order")])
    assert proves_unbounded(model, np.array([5.0, 3.0, 4.0]))
    assert not proves_unbounded(model, np.array([5.0, 3.0, 4.000001]))
