"""Each reformulation is held to the nodes that it saves, which no machine changes much."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from benchmarks.generators import integers
from qpserve import Problem, solve
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.search.heuristics import LocalSearch
from qpserve.solver.search.program import Program
from qpserve.solver.search.reformulate.diagonal import separable_part
from qpserve.solver.verify.integers import IntegerTests


@pytest.mark.parametrize(
    ("family", "size", "nodes"),
    [
        (integers.best_subset, (60, 8), 500),
        (integers.portfolio, (100, 10), 2000),
        (integers.facilities, (10, 40), 20),
        (integers.commitment, (5, 8), 300),
        (integers.closest_vector, (20, 40), 1500),
        (integers.thrusters, (3, 20), 3000),
        (integers.max_cut, (30, 50), 1000),
    ],
)
def test_nodes(family, size, nodes):
    problem = family(np.random.default_rng([0, *size]), *size)
    assert solve(problem, node_limit=nodes).status == "optimal"


def test_a_least_holding_may_be_stated_either_way():
    by_rows = integers.portfolio(np.random.default_rng(0), 30, 4)
    kept = np.r_[:30, 60]
    rows = {"G": by_rows.G.tocsr()[kept], "h": by_rows.h[kept], "h_lower": None}
    by_code = by_rows.replace(**rows, lb=np.repeat([0.02, 0], 30), integrality=[2] * 30 + [1] * 30)
    first, second = solve(by_rows), solve(by_code)
    assert_allclose(second.x, first.x, atol=1e-9)
    assert second.nodes <= 2 * first.nodes


def test_an_asset_that_must_be_held_hides_no_structure():
    problem = integers.portfolio(np.random.default_rng(0), 30, 4)
    free = solve(problem)
    lb, ub = problem.lb.copy(), problem.ub.copy()
    lb[30 + free.x[:30].argmax()], ub[30 + free.x[:30].argmin()] = 1, 0
    held = solve(problem.replace(lb=lb, ub=ub))
    assert_allclose(held.x, free.x, atol=1e-9)
    assert held.details["relaxations"] <= free.details["relaxations"]
    assert "conic_relaxations" not in held.details


def test_the_separable_part_of_a_factor_model_is_its_own_variance():
    rng = np.random.default_rng(0)
    loadings, own = rng.normal(size=(40, 2)), rng.uniform(1, 5, 40)
    P = loadings @ loadings.T + np.diag(own)
    part = separable_part(sp.csr_array(P), np.arange(40), out_of_time=lambda: False)
    assert np.linalg.eigvalsh(P - np.diag(part))[0] > 0
    assert part.sum() > 0.9 * own.sum()
    hurried = separable_part(sp.csr_array(P), np.arange(40), out_of_time=lambda: True)
    assert np.linalg.eigvalsh(P - np.diag(hurried))[0] > 0


def test_the_local_search_swaps_and_repairs():
    problem = Problem(np.eye(4), [3, 2, 1, 0], A=[[1, 1, 1, 1]], b=[2], lb=0, ub=1, integrality=1)
    search = LocalSearch(Program.of(IntegerTests(to_model(problem), Accuracy(1e-8, 1e-8))))
    for start in ([1, 1, 0, 0], [0.9, 0.6, 0.7, 0.2]):
        assert search.improved(np.array(start, float)).tolist() == [0, 0, 1, 1]
