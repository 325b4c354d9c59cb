import numpy as np
import pytest
import scipy.sparse as sp

from qpserve.errors import InputError, LimitError
from qpserve.solver.prepare import convexity
from qpserve.solver.prepare.convexity import check_convexity, load_convexity_kernels

from ..linalg.matrices import columns, grid, random_sparse


def verdict(P):
    found = check_convexity(columns(P))
    if found.direction is None:
        return "rounding" if found.rounding else "convex"
    assert found.direction @ (sp.csc_array(P) @ found.direction) < 0
    assert np.abs(found.direction).max() == 1
    return "non-convex"


def with_least_eigenvalue(rng, size, density, least):
    """A matrix of unit diagonal."""
    upper = sp.triu(random_sparse(rng, size, size, density), 1)
    coupling = (upper + upper.T).toarray()
    return np.eye(size) + coupling * (least - 1) / np.linalg.eigvalsh(coupling)[0]


@pytest.mark.parametrize(
    ("P", "expected"),
    [
        (np.zeros((0, 0)), "convex"),
        (np.zeros((3, 3)), "convex"),
        (np.diag([1e-30, 0, 1e30]), "convex"),
        (np.ones((3, 3)), "convex"),
        (np.diag([1e9, -1e-9]), "non-convex"),
        (np.diag([1, -1e-11]), "rounding"),
        ([[0, 1], [1, 0]], "non-convex"),
        ([[1e6, 1e-6], [1e-6, 0]], "non-convex"),
        ([[0, -1e-6], [-1e-6, 1e6]], "non-convex"),
        ([[1, 1.001], [1.001, 1]], "non-convex"),
        ([[1, 1e100], [1e100, 1]], "non-convex"),
        ([[1, 1.00001], [1.00001, 1]], "rounding"),
    ],
)
def test_small_cases(P, expected):
    assert verdict(np.array(P, float)) == expected


@pytest.mark.parametrize(("size", "density"), [(6, 1), (150, 1), (300, 0.01), (300, 0.05)])
@pytest.mark.parametrize(
    ("least", "expected"),
    [
        (0.1, "convex"),
        (0.0, "convex"),
        (-1e-7, "rounding"),
        (-0.9e-4, "rounding"),
        (-1.1e-4, "non-convex"),
        (-0.5, "non-convex"),
    ],
)
def test_the_least_eigenvalue_decides_in_any_units(size, density, least, expected):
    rng = np.random.default_rng(size)
    S = with_least_eigenvalue(rng, size, density, least)
    padded = sp.block_diag([sp.csc_array((2, 2)), sp.csc_array(S), sp.eye_array(2)])
    units = sp.diags_array(10 ** rng.uniform(-6, 6, size + 4))
    assert verdict(units @ padded @ units) == expected


def test_a_covariance_of_low_rank_is_convex_and_printed_short_is_rounding():
    returns = np.random.default_rng(0).normal(size=(10, 200))
    covariance = returns.T @ returns / 10
    assert verdict(covariance) == "convex"
    assert verdict(covariance.round(6)) == "rounding"


def test_stored_zeros_are_not_couplings():
    P = sp.csc_array(np.ones((5, 5)))
    P.data[(P.indices == 1) | (np.arange(25) // 5 == 1)] = 0.0
    assert verdict(P) == "convex"


def test_a_factor_past_the_memory_limit_is_refused():
    laplacian, _ = grid(30)
    assert check_convexity(columns(laplacian), memory_limit=1000).direction is None
    with pytest.raises(LimitError, match="convex needs"):
        check_convexity(columns(laplacian @ laplacian), memory_limit=1000)


def test_curvature_that_underflows_is_not_passed_as_convex():
    with pytest.raises(InputError, match="Rescale"):
        check_convexity(columns(np.array([[1, 1e-200], [1e-200, 0]])))


def test_loading_reaches_every_kernel_with_one_signature():
    load_convexity_kernels()
    entries = [each for each in vars(convexity).values() if hasattr(each, "signatures")]
    assert entries
    assert all(len(each.signatures) == 1 for each in entries)
