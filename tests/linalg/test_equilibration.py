import numpy as np
import pytest
import scipy.sparse as sp

from qpserve.linalg.equilibration import ruiz_scales


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("has_P", [False, True])
def test_each_row_and_column_gets_a_largest_entry_near_one(seed, has_P):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.integers(-40, 40, 7)
    M = rng.normal(size=(5, 7)) * units * 10.0 ** rng.integers(-40, 40, (5, 1))
    P = np.diag(units**2 * has_P)
    rows, columns = ruiz_scales(sp.csr_array(M), sp.csr_array(P) if has_P else None)
    scale = np.append(columns, rows)
    K = np.block([[P, M.T], [M, np.zeros((5, 5))]]) * scale * scale[:, None]
    # A factor of two is left by the passes, and another by rounding two scales.
    assert np.abs(np.log2(np.abs(K).max(axis=1))).max() <= 2
    assert (np.frexp(scale)[0] == 0.5).all()


def test_empty_rows_and_columns_keep_their_scale():
    rows, columns = ruiz_scales(sp.csr_array([[16.0, 0], [0, 0]]))
    assert (rows.tolist(), columns.tolist()) == ([0.25, 1], [0.25, 1])
    rows, columns = ruiz_scales(sp.csr_array((0, 2)))
    assert (rows.tolist(), columns.tolist()) == ([], [1, 1])
