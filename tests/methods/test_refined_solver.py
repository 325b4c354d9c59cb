import numpy as np
import pytest

from qpserve import Problem
from qpserve.solver.classical.kkt import RefinedSolver
from tests.solver.runs import run_of


def factorised(K, n, regularisation):
    rows, columns = np.indices(K.shape).reshape(2, -1)
    solver = RefinedSolver(run_of(Problem(q=[1])), rows, columns, n, len(K))
    solver.factorise(K.ravel(), regularisation)
    return solver


@pytest.mark.parametrize("size", [0.0, 1e-200, 1.0, 1e200])
def test_refinement_takes_out_the_regularisation_in_any_units(size):
    rng = np.random.default_rng(0)
    root, A = rng.normal(size=(9, 6)), rng.normal(size=(3, 6))
    K, expected = np.block([[root.T @ root, A.T], [A, np.zeros((3, 3))]]), rng.normal(size=9) * size
    found = factorised(K, 6, 1e-4).solve(K @ expected)
    assert np.abs(found - expected).max() <= 1e-12 * size


def test_a_repeated_row_leaves_x_right():
    K = np.array([[2.0, 0, 1, 1], [0, 2, 1, 1], [1, 1, 0, 0], [1, 1, 0, 0]])
    found = factorised(K, 2, 1e-10).solve(np.array([2.0, 0, 3, 3]))
    assert found[:2] == pytest.approx([2, 1], abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_a_system_without_a_solution_gives_its_ray_of_descent(seed):
    rng = np.random.default_rng(seed)
    root, right = rng.normal(size=(4, 5)), rng.normal(size=5)
    ray = np.linalg.svd(root)[2][-1]
    found = factorised(root.T @ root, 5, 1e-10).solve(right)
    assert found / np.linalg.norm(found) == pytest.approx(ray * np.sign(ray @ right), abs=1e-5)
