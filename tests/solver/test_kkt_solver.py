"""The one KKT solver: through its Python class, and as the compiled methods call it."""

from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qpserve.linalg import allocate, analyse
from qpserve.linalg.ldl.extended import extended_bytes
from qpserve.native.jit import entry
from qpserve.native.pointers import pointer
from qpserve.native.structs import struct_reader
from qpserve.solver.kkt import solver
from qpserve.solver.kkt.refined import RefinedSolver
from qpserve.solver.kkt.solver import UNCHECKED, KKTSolver, Refinement
from tests.linalg.matrices import columns

solver_in = struct_reader(KKTSolver)


def solver_for(K, n):
    matrix = columns(K)
    return RefinedSolver(matrix, n, analyse(matrix))


def factorised(K, n, regularisation):
    refined = solver_for(K, n)
    refined.factorise(regularisation)
    return refined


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


def test_an_unchecked_solve_is_that_of_the_regularised_system():
    K, right = np.array([[2.0, 1], [1, 0]]), np.array([1.0, 3])
    found = factorised(K, 1, 0.25).solve(right, UNCHECKED)
    assert_allclose((K + np.diag([0.25, -0.25])) @ found, right, rtol=1e-14)


def test_a_right_hand_side_of_another_length_is_refused():
    with pytest.raises(ValueError, match="2 entries"):
        factorised(np.eye(2), 2, 1e-10).solve(np.ones(3))


def test_an_indefinite_matrix_gives_its_inertia_and_keeps_its_shift():
    K, right = np.array([[-1.0, 0, 1], [0, 3, 1], [1, 1, 0]]), np.array([1.0, 2, 3])
    refined = solver_for(K, 2)
    assert refined.factorise_indefinite(-1.5, 1e-8) == (1, 2, 0)
    assert refined.factorise_indefinite(0.5, 1e-8) == (2, 1, 0)
    assert_allclose((K + np.diag([0.5, 0.5, 0])) @ refined.solve(right), right, rtol=1e-13)


def test_double_double_solves_what_float64_cannot():
    n = 14
    whole = int(np.lcm.reduce(np.arange(1, 2 * n)))
    hilbert = np.array([[whole // (i + j + 1) for j in range(n)] for i in range(n)], float)
    refined, right = factorised(hilbert, n, 1e-300), hilbert.sum(axis=1)
    assert not np.abs(refined.solve(right, UNCHECKED) - 1).max() < 1e-3
    assert refined.extend(inf, inf)
    refined.factorise(1e-300)
    assert_allclose(refined.solve(right), 1, atol=1e-10)
    with pytest.raises(ValueError, match="inertia"):
        refined.factorise_indefinite(0.0, 0.0)


def test_double_double_is_refused_past_the_memory_or_the_time():
    K = np.eye(5) + 1
    analysis = analyse(columns(K))
    needed, refined = analysis.bytes + extended_bytes(analysis), factorised(K, 5, 1e-10)
    assert not refined.extend(needed - 1, inf)
    assert not refined.extend(needed, 0.0)
    assert_allclose(refined.solve(K.sum(axis=1)), 1)
    assert refined.extend(needed, 1.0)


@entry
def solve_with_border(memory, K, n, factor, room, row, column, spare, vector):
    """With c = -1."""
    kkt = solver_in(memory)
    solver.lay_out_solver(kkt, K, n, factor, pointer(room, 0))
    solver.regularise(kkt)
    kkt.dual_allowed = kkt.primal_allowed = 1.0
    solver.factorise(kkt)
    kkt.has_border, kkt.border_row, kkt.border_column = True, row, column
    kkt.border_solution, kkt.border_pivot = spare, -1.0
    solver.substitute(kkt, kkt.border_solution)
    for i in range(K.rows):
        kkt.border_pivot += row[i] * spare[i]
    for i in range(K.rows + 1):
        kkt.right[i] = vector[i]
    solver.solve(kkt, 1e-13)
    for i in range(K.rows + 1):
        vector[i] = kkt.solution[i]


@pytest.mark.parametrize(("depth", "converges"), [(1, False), (8, True)])
def test_kept_corrections_overcome_a_large_regularisation_on_a_bordered_system(depth, converges):
    rng = np.random.default_rng(0)
    A, (row, column), right = rng.normal(size=(2, 4)), rng.normal(size=(2, 6)), rng.normal(size=7)
    K = np.block([[np.diag([1e-3, 1e-2, 0.1, 1.0]), A.T], [A, np.zeros((2, 2))]])
    kkt, matrix, found = KKTSolver(), columns(K), right.copy()
    kkt.rho = kkt.delta = 0.5
    kkt.refinement = Refinement(8, depth, 0.0, 1, 0.0, -inf, inf, 0.0)
    factor, room = allocate(analyse(matrix)), np.zeros(solver.room_for_solver(6, depth))
    solve_with_border(kkt.memory, matrix, 4, factor, room, row, column, column.copy(), found)
    error = np.block([[K, -column[:, None]], [row, -1.0]]) @ found - right
    assert (np.abs(error).max() < 1e-11) == converges
    assert kkt.solve_error == pytest.approx(np.abs(error).max(), abs=1e-11)
    assert kkt.rho_error > 0.01
    assert max(kkt.dual_rounding, kkt.primal_rounding) < 1e-13
