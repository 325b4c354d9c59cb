"""The distance from the semidefinite cone, on matrices whose distance is known."""

import numpy as np
import pytest

from qpserve.solver.core.model import SECOND_ORDER, SEMIDEFINITE, Cones
from qpserve.solver.verify.cones import _semidefinite_violation as violation

ROOT_TWO = np.sqrt(2)


def of_one(v, allowed):
    cones = Cones(0, np.array([SEMIDEFINITE]), np.array([0, len(v)]), np.zeros(1))
    return violation(cones, np.array(v, float), np.array(allowed, float))


@pytest.mark.parametrize(
    ("v", "allowed", "multiple"),
    [
        ([1, ROOT_TWO, 2], [1, 1, 1], 0),
        ([1, ROOT_TWO, 1], [1e-8, 0, 1e-8], 0),
        ([1, 3 * ROOT_TWO, 1], [0.5, 9, 0.5], 4),
        ([1e12, 0, -1e-4], [1e4, 1, 1e-8], 1e4),  # a large row excuses nothing
        ([1, 0, 0], [1, 0, 0], 0),
        ([1, 1e-30, 0], [1, 1, 0], np.inf),
        ([1, np.nan, 1], [1, 1, 1], np.inf),
    ],
)
def test_the_least_multiple(v, allowed, multiple):
    assert of_one(v, allowed) == pytest.approx(multiple, rel=1e-3, abs=1e-7)


def test_the_worst_piece_counts_and_other_cones_do_not():
    kinds = np.array([SEMIDEFINITE, SECOND_ORDER, SEMIDEFINITE, SEMIDEFINITE])
    v = np.r_[1.0, 0, 1, -9, 0, 0, 1, 0, -2, 1, 0, 1, 0, 0, -1]
    cones = Cones(0, kinds, np.array([0, 3, 6, 9, 15]), np.zeros(4))
    assert violation(cones, v, np.ones(15)) == pytest.approx(2)
