"""Linear problems go to HiGHS, and its claims are checked."""

import pytest

from qpserve import Problem, solve
from qpserve.solver.search import highs

KNAPSACK = Problem(q=[-5, -4, -3], G=[[4, 3, 2]], h=[6], lb=0, ub=1, integrality=1)


def test_the_method_says_so():
    solution = solve(KNAPSACK)
    assert (solution.method, solution.objective, solution.bound) == ("highs", -8, -8)


@pytest.mark.parametrize(
    ("bound", "point"),
    [(-12.0, [1.0, 1.0, 1.0]), (-8.0, [0.0, 1.0, 1.0]), (-5.0, [1.0, 0.0, 1.0])],
    ids=["infeasible point", "gap left open", "bound past its own point"],
)
def test_a_claim_that_is_not_borne_out_goes_to_our_search(monkeypatch, bound, point):
    def claiming(progress, program, tolerance, offer):
        offer(program.lb + point)
        progress.advance(bound, 1)
        return "finished"

    monkeypatch.setattr(highs, "run_highs", claiming)
    solution = solve(KNAPSACK)
    assert (solution.status, solution.objective) == ("optimal", -8)
    assert solution.method == "branch_and_bound"
    assert "HiGHS" in solution.method_reason


def test_a_coefficient_that_highs_would_drop_is_kept():
    solution = solve(Problem(q=[-1, 0], G=[[1e-10, 1]], h=[1.5], lb=[0, 1], integrality=[0, 1]))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-5e9))
