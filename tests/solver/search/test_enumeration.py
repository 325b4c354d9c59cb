"""Small seeded problems get the answer of enumeration, by every path through the search."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.generators import integers
from benchmarks.generators.small_integers import KINDS, rescaled, small_problem
from benchmarks.harness.enumeration import enumerated, fault
from qpserve import Problem, solve
from qpserve.solver.core.claim import Claim
from qpserve.solver.search import conic_nodes, tree
from qpserve.solver.search.branch_and_bound.steps import advance


@cache
def case(seed):
    problem = small_problem(seed)
    return problem, enumerated(problem)


def faults(seeds, solver=solve):
    found = {seed: fault(case(seed)[0], solver(case(seed)[0]), case(seed)[1]) for seed in seeds}
    return {seed: wrong for seed, wrong in found.items() if wrong}


def by_our_search(problem):
    return solve(problem, method="branch_and_bound")


@pytest.mark.parametrize("kind", range(len(KINDS)), ids=[each.__name__ for each in KINDS])
def test_every_kind(kind):
    assert faults(range(kind, 200, len(KINDS))) == {}


def test_the_problems_have_every_code_and_verdict():
    problems, optima = zip(*map(case, range(200)), strict=True)
    assert {code for each in problems for code in each.integrality} == {0, 1, 2, 3}
    assert min(optima.count(np.inf), optima.count(-np.inf)) >= 5


def test_the_judge_sees_a_wrong_answer():
    problem = Problem([[2]], [-2.6], lb=-3, ub=3, integrality=1)
    right, best = solve(problem), enumerated(problem)
    assert fault(problem, right, best) is None
    for change in ({"x": np.array([1.3])}, {"x": np.array([2.0]), "objective": -1.2}, {"bound": 0}):
        assert fault(problem, replace(right, **change), best)


def test_linear_problems_by_our_own_search():
    assert faults(range(1, 200, len(KINDS)), by_our_search) == {}


def test_in_other_units():
    def in_other_units(problem):
        changed, units, factor = rescaled(problem, problem.n)
        found = solve(changed)
        if found.status != "optimal":
            return replace(found, x=None if found.x is None else found.x * units)
        objective, bound = found.objective / factor, found.bound / factor
        return replace(found, x=found.x * units, objective=objective, bound=bound)

    assert faults(range(80), in_other_units) == {}


def test_with_every_node_solved_by_the_conic_method(monkeypatch):
    monkeypatch.setattr(tree, "dense_relaxation", lambda *_: None)
    assert faults(range(80), by_our_search) == {}


@pytest.mark.parametrize("share", [0.4, 1.0])
def test_a_node_that_fails_is_never_pruned(monkeypatch, share):
    """The dense method leaves every node to the conic one, which gives up on a share of them."""
    rng, solve_node = np.random.default_rng(0), conic_nodes.ConicNodes.solve

    def failing(nodes, lb, ub, cutoff):
        outcome = solve_node(nodes, lb, ub, cutoff)
        garbage = Claim("stalled", 9 * rng.normal(size=len(lb)), 0 * outcome.z + np.nan)
        return garbage if rng.random() < share else outcome

    monkeypatch.setattr(tree, "advance_dense", lambda memory, *_: advance(memory))
    monkeypatch.setattr(conic_nodes.ConicNodes, "solve", failing)
    problems = [seed for seed in range(40) if case(seed)[1] > -np.inf]
    bounded = [seed for seed in problems if np.isfinite(case(seed)[0].ub).all() or seed % 5 == 3]
    assert len(bounded) > 15
    assert faults(bounded, by_our_search) == {}


def test_rough_multipliers_give_true_bounds(monkeypatch):
    rng, solve_node = np.random.default_rng(0), conic_nodes.ConicNodes.solve

    def rough(nodes, lb, ub, cutoff):
        outcome = solve_node(nodes, lb, ub, np.inf)
        x, z = outcome.x + rng.normal(0, 0.2, len(lb)), outcome.z * rng.uniform(0.5, 2)
        return outcome._replace(x=x, z=z)

    monkeypatch.setattr(tree, "dense_relaxation", lambda *_: None)
    monkeypatch.setattr(conic_nodes.ConicNodes, "solve", rough)
    assert faults(range(4, 100, len(KINDS)), by_our_search) == {}


def exactly(problem, count):
    return problem.replace(h_lower=np.append(problem.h_lower[:-1], count))


LARGER = {
    "closest_vector": lambda rng: integers.closest_vector(rng, 6, 6).replace(lb=-1, ub=2),
    "best_subset": lambda rng: integers.best_subset(rng, 9, 3),
    "portfolio": lambda rng: integers.portfolio(rng, 9, 3),
    "exact_count": lambda rng: exactly(integers.portfolio(rng, 9, 7), 7),
    "thrusters": lambda rng: integers.thrusters(rng, 2, 2),
    "hybrid": lambda rng: integers.hybrid(rng, 2, 6),
    "commitment": lambda rng: integers.commitment(rng, 3, 3),
    "facilities": lambda rng: integers.facilities(rng, 5, 4),
    "max_cut": lambda rng: integers.max_cut(rng, 11, 50),
}


@pytest.mark.parametrize("family", LARGER)
def test_what_long_searches_add(monkeypatch, family):
    """The separable bound, the local search, the dive and the perspective, all from the start."""
    monkeypatch.setattr(tree, "_SECOND_PAUSE", 2)
    monkeypatch.setattr("qpserve.solver.search.heuristics._FEWEST", 1)
    for seed in range(2):
        problem = LARGER[family](np.random.default_rng(seed))
        best = enumerated(problem)
        for trial_nodes in (1, 10**6):
            monkeypatch.setattr(tree, "_TRIAL_NODES", dict.fromkeys((False, True), trial_nodes))
            assert fault(problem, solve(problem), best) is None
