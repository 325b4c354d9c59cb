"""Every route to a status passes the same tests, and a false claim fails them on each route."""

from math import inf

import numpy as np
import pytest

from qpserve import Problem, norm_bound, solve
from qpserve.solver.core.claim import CONVEX, Claim
from qpserve.solver.verify.verdict import verdict
from tests.solver import planted
from tests.solver.active_set.problems import KINDS, polytope, stiff
from tests.solver.runs import run_of


def status_of(problem, stop, convexity=CONVEX, **claimed):
    arrays = {k: np.array(v, float) if isinstance(v, list) else v for k, v in claimed.items()}
    return verdict(run_of(problem)._replace(convexity=convexity), Claim(stop, **arrays)).status


def dense_problems():
    for seed in range(25):
        yield polytope(3 + seed, seed)
        yield planted.optimal(seed, definite=True).problem()
        yield from (stiff(kind, seed)[0] for kind in KINDS)


@pytest.mark.parametrize(
    "tolerances", [{}, {"eps_abs": 1e-12, "eps_rel": 0}, {"eps_abs": 0, "eps_rel": 1e-15}], ids=str
)
def test_the_compiled_path_gives_the_answers_of_the_verdict(tolerances):
    """A solve with a trace takes the same pivots, and then goes through the verdict in Python."""
    compiled = 0
    for problem in dense_problems():
        fast = solve(problem, method="active_set", **tolerances)
        slow = solve(problem, method="active_set", trace=True, **tolerances)
        assert (fast.status, fast.method) == (slow.status, slow.method)
        assert np.array_equal(fast.x, slow.x)
        assert (fast.message, fast.warnings) == (slow.message, slow.warnings)
        if getattr(fast, "_source", None) is None:
            continue
        compiled += 1
        claim = Claim("converged", fast.x, planted.multipliers(fast))
        reached = verdict(run_of(problem, **tolerances)._replace(convexity=CONVEX), claim)
        assert reached.status == "optimal"
        assert fast.objective == pytest.approx(reached.objective, rel=1e-14)
        own, found = fast.residuals, reached.found
        expected = pytest.approx((found.primal, found.dual), rel=1e-6, abs=1e-20)
        assert (own.primal, own.dual) == expected
    assert compiled >= 25


# This P is the rounding of a singular one, and q has a part along the null space of that. The small
# eigenvalue that rounding left is all that stops x, so no route may call the far point optimal.
ROUNDED_P = [[1, 1 - 1e-7, 0, 0], [1 - 1e-7, 1, 0, 0], [0, 0, 1, 1 + 1e-7], [0, 0, 1 + 1e-7, 1]]
HELD_BY_ROUNDING = {"P": ROUNDED_P, "q": [1, -1, 0, 0], "lb": [-inf, -inf, 0, 0]}
ROUTES = {
    "interior point": ({}, {"method": "interior_point"}),
    "conic": ({}, {"method": "conic"}),
    "cones": ({"cones": [norm_bound([[0, 0, 1, 0], [0, 0, 0, 1]], 1.0)]}, {}),
    "integers": ({"integrality": [0, 0, 0, 1], "ub": [inf, inf, 1, 1]}, {}),
    "textbook": ({}, {"method": "primal_dual"}),
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_route_trusts_a_point_that_only_rounding_holds(route):
    fields, options = ROUTES[route]
    solution = solve(Problem(**HELD_BY_ROUNDING | fields), **options)
    assert solution.status in ("inaccurate", "unbounded")


# Minimise ½‖x‖² − 2·x₀ with x₀ ≤ 1. The solution is (1, 0), and the row's multiplier is 1.
CORNER = {"P": np.eye(2), "q": [-2, 0], "G": [[1, 0]], "h": [1]}


@pytest.mark.parametrize(
    ("fields", "convexity", "in_cones"),
    [
        ({}, CONVEX, []),
        ({}, None, []),
        ({"cones": [norm_bound(np.eye(2), 5.0)]}, CONVEX, [0, 0, 0]),
        ({"integrality": [0, 1]}, CONVEX, []),
    ],
    ids=["convex", "local", "cones", "integers"],
)
def test_each_kind_of_model_has_the_test_of_feasibility(fields, convexity, in_cones):
    problem = Problem(**CORNER | fields)
    right = {"x": [1, 0], "z": [*in_cones, 1, 0, 0], "bound": -1.5}
    outside = {"x": [2, 0], "z": [*in_cones, 0, 0, 0], "bound": -2.0}
    assert status_of(problem, "converged", convexity, **right) == "optimal"
    assert status_of(problem, "converged", convexity, **outside) == "inaccurate"


def test_a_search_needs_whole_values_and_a_closed_gap():
    problem = Problem(**CORNER, integrality=[0, 1])
    assert status_of(problem, "converged", x=[1, 1e-12], bound=-1.5) == "inaccurate"
    assert status_of(problem, "converged", x=[1, 1], bound=-1.5) == "inaccurate"
    assert status_of(problem, "node_limit", x=[1, 1], bound=-1.5) == "node_limit"


def test_multipliers_that_fail_are_not_reported_beside_an_integer_point():
    run = run_of(Problem(**CORNER, integrality=[0, 1]))._replace(convexity=CONVEX)
    claim = Claim("converged", np.array([1.0, 0.0]), np.array([7.0, 0.0, 0.0]), bound=-1.5)
    assert verdict(run, claim).found is None
    assert verdict(run, claim._replace(z=np.array([1.0, 0.0, 0.0]))).found.passes


def test_a_ray_with_integers_must_keep_them_whole():
    problem = Problem(q=[-1, -1], lb=0, integrality=[0, 1])
    assert status_of(problem, "unbounded", x=[0, 0], direction=[0.5, 1]) == "unbounded"
    assert status_of(problem, "unbounded", x=[0, 0], direction=[1, 0.5]) == "inaccurate"
    assert status_of(problem, "unbounded", x=[-1, 0], direction=[0.5, 1]) == "inaccurate"


def test_a_claim_of_non_convexity_needs_a_direction_that_curves_down():
    problem = Problem(np.diag([1.0, -1.0]))
    assert status_of(problem, "non_convex", None, direction=[0, 1]) == "non_convex"
    assert status_of(problem, "non_convex", None, direction=[1, 0]) == "inaccurate"


def test_a_saddle_is_no_local_minimum():
    problem = Problem(np.diag([1.0, -1.0]), lb=-1, ub=1)
    assert status_of(problem, "converged", None, x=[0, 0], z=[0, 0]) == "inaccurate"
    assert status_of(problem, "converged", None, x=[0, 1], z=[0, 1]) == "locally_optimal"


def test_a_claim_of_infeasibility_needs_a_certificate():
    rows = {"q": [1], "G": [[1], [-1]]}
    claimed = {"x": [0], "z": [1, 1, 0]}
    assert status_of(Problem(**rows, h=[0, -1]), "infeasible", **claimed) == "infeasible"
    assert status_of(Problem(**rows, h=[1, 0]), "infeasible", **claimed) == "inaccurate"
