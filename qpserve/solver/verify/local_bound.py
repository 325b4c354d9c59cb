"""A lower bound from multipliers, and whether it proves a point a global minimum."""

from math import inf

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.solver.verify.derivatives import Derivatives

# The gap that counts as closed, beside the objective. A semidefinite program gives little more.
_GAP = 1e-6


def least_value(S: Floats, sizes: Floats) -> float:
    """A value that (1, u)ᵀS(1, u) is never below. `sizes` has the terms that were summed in S.

    Lowering the diagonal by the rounding of each row makes up for that of S and of its factor.
    """
    S = S - np.diag(len(S) * EPSILON * sizes.sum(axis=1))
    if len(S) == 1:
        return float(S[0, 0])
    factor, failed_at = dpotrf(S[1:, 1:], lower=1)
    if failed_at or not np.isfinite(S).all():
        return -inf
    column = solve_triangular(factor, S[1:, 0], lower=True)
    return float(S[0, 0] - column @ column)


def closes_gap(data: Derivatives, x: Floats, bound: float) -> bool:
    """The constant r widens nothing. An objective near zero is held to the size of the data."""
    model = data.model
    varying = x @ (data.P @ x / 2 + model.q)
    reach = min(np.abs(x).max(), 1.0) or min((model.upper - model.lower)[data.m :].max(), 1.0)
    size = max(np.abs(model.P.values).max(initial=0.0) * reach**2, np.abs(model.q).max() * reach)
    scale = max(min(abs(varying), abs(varying + model.r)), min(size, 1.0) / 10)
    return bool(varying + model.r - bound <= _GAP * scale)
