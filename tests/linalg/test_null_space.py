"""Definiteness on a null space, and solves there, against an explicit basis."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from qpserve.linalg import analyse
from qpserve.solver.kkt.null_space import DenseRestricted, SparseRestricted


def planted(seed, least):
    """Whole numbers, for zero pivots, with a dependent row. H is then shifted to have `least`."""
    random, n = np.random.default_rng(seed), 30
    H, J = (random.integers(-2, 3, (m, n)) * (random.random((m, n)) < 0.12) for m in (n, 14))
    H, J = H + H.T, np.vstack([J, J[0] + J[1]]).astype(float)
    Z = null_space(J)
    return H + (least - np.linalg.eigvalsh(Z.T @ H @ Z)[0]) * np.eye(n), J


def dense(H, J):
    return DenseRestricted(H, J)


def sparse(H, J):
    return SparseRestricted(sp.csr_array(H), J, None, analyse)


@pytest.mark.parametrize("restricted", [dense, sparse])
@pytest.mark.parametrize("least", [-1, -1e-5, -1e-8, 0, 1e-3])
def test_definiteness(restricted, least):
    for seed in range(10):
        H, J = planted(seed, least)
        is_semidefinite, d, _, is_sharp = restricted(H, J).definiteness()
        if not is_sharp:
            assert restricted is sparse
            assert abs(least) < 1e-7
        elif least < 0:
            assert not is_semidefinite
            assert d @ H @ d < 0
            assert_allclose(J @ d, 0, atol=1e-10)
        else:
            assert (is_semidefinite, d) == (True, None)


@pytest.mark.parametrize("restricted", [dense, sparse])
def test_a_solve(restricted):
    H, J = planted(0, least=1)
    top, bottom, matrix = np.arange(30.0), J @ np.ones(30), restricted(H, J)
    assert matrix.factorise(0.0)
    d, y = matrix.solve(top, bottom)
    assert_allclose(H @ d + J.T @ y, top, atol=1e-9)
    assert_allclose(J @ d, bottom, atol=1e-9)
