"""Duals and certificates come back whole from what presolve removes."""

from functools import partial

import numpy as np
import pytest

import qpserve
from qpserve import Problem
from qpserve.solver.core.translate import to_model
from qpserve.solver.prepare.presolve import reductions
from tests.solver import planted

solve = partial(qpserve.solve, method="interior_point")


def with_removable_parts(seed):
    """A planted optimum with rows of one entry, empty rows, forcing rows and fixed variables."""
    rng = np.random.default_rng([seed, 3])
    base = planted.optimal(seed, degenerate=True)
    n, m = len(base.q), len(base.C)
    lb, ub = base.lower[m:].copy(), base.upper[m:].copy()
    singles = np.eye(n)[rng.integers(n, size=n)] * rng.normal(size=(n, 1))
    at_bound = (base.x == lb) * 1.0 - (base.x == ub) * (lb < ub)
    forcing = at_bound * rng.uniform(1, 2, n) * (rng.random(n) < 0.5)
    rows = np.vstack([singles, np.zeros(n), forcing])
    z = rng.uniform(0, 1, n + 2) * (rng.random(n + 2) < 0.5)
    base.q = base.q - z @ rows
    base.C = np.vstack([base.C, rows])
    base.lower = np.concatenate([base.lower[:m], np.full(n + 2, -np.inf), lb])
    base.upper = np.concatenate([base.upper[:m], rows @ base.x, ub])
    return base


def test_the_solution_is_recovered():
    removed = 0
    for seed in range(150):
        problem = with_removable_parts(seed)
        removed += (~reductions(to_model(problem.problem()), 1e-9).kept).sum()
        planted.check_optimal(problem, solve(problem.problem()))
    assert removed > 150 * 20


def test_the_certificate_is_recovered():
    for seed in range(150):
        base = with_removable_parts(seed)
        problem = planted.contradicted(np.random.default_rng(seed), base)
        planted.check_infeasible(problem, solve(problem.problem()))


def test_a_chain_of_implications_needs_no_iteration():
    A = [[2, 0, 0], [1, 1, 0], [0, 1, -4]]
    solution = solve(Problem(P=np.eye(3), A=A, b=[2, 3, -10]))
    assert (solution.iterations, solution.log[0].phase) == (0, "presolve")
    assert solution.x == pytest.approx([1, 2, 3])
    assert solution.y == pytest.approx([0.875, -2.75, 0.75])
    assert not solution.z_box.any()


def test_a_forcing_row_takes_the_least_multiplier_that_holds_its_variables():
    solution = solve(Problem(q=[-1, -3], G=[[1, 1]], h=[0], lb=0))
    assert [*solution.z, *solution.z_box] == pytest.approx([3, -2, 0])


def test_crossed_bounds_are_named():
    solution = solve(Problem(q=[1, 1], lb=[0, 2], ub=[1, 1], variable_names=["a", "b"]))
    assert solution.status == "infeasible"
    assert [(each.name, each.side) for each in solution.conflict.constraints] == [
        ("b", "lower"),
        ("b", "upper"),
    ]
    assert "b ≥ 2 and b ≤ 1" in solution.message


def test_an_empty_row_that_cannot_hold():
    solution = solve(Problem(q=[1], A=[[0]], b=[1], equality_names=["balance"]))
    assert solution.certificate.y == pytest.approx([-1])
    assert solution.message.endswith("constraint balance = 1 can never hold.")
