"""Points that are right to their last digit, and errors in x that deserve a warning."""

from math import fsum

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.hessians import hessians_of
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_columns, sum_constraints, sum_gradients
from qpserve.solver.core.tolerances import DATA_ERROR
from qpserve.solver.verify.optimality import Assessment, Sums, Tolerances, judge

# A warning is due if x may be wrong in its sixth decimal, or in its sixth digit if it is small,
# unless that is under a few thousand units in its last place.
_VISIBLE, _LAST_DIGITS = 1e-6, 1e-12
# The constraints bear less than this share of the objective far out along a ray.
_UNSTOPPED = 0.01


def tolerable_x_error(size: float) -> float:
    """For an x whose largest entry has this size."""
    return max(_VISIBLE * min(1.0, size), _LAST_DIGITS * max(1.0, size))


def passes_unrounded(
    model: Model, point: tuple[Floats, Floats], low: tuple[Floats, Floats], eps: tuple[float, float]
) -> bool:
    """Whether (x, z) is the rounding of a point, held to twice the digits, that is optimal.

    Where large terms cancel, as in Px under a heavy penalty, rounding x moves the gradient by more
    than its tolerance, so that no float64 point passes. A caller who allows no relative error has
    asked for small residuals at the very vectors returned, and is not given this.
    """
    (x, z), m = point, model.C.rows
    if eps[1] < DATA_ERROR:
        return False
    x_low, z_low = (
        np.where(np.abs(b) <= EPSILON * np.abs(a), b, 0.0) for a, b in zip(point, low, strict=True)
    )
    x_low[(x == model.lower[m:]) | (x == model.upper[m:])] = 0.0
    sums = Sums(np.empty((len(z), 3)), np.empty((len(x), 3)), np.empty((len(x), 3)))
    sum_constraints(model, x, sums.v)
    sum_columns(model.P, x, sums.Px)
    sum_gradients(model, x, z, sums.rows)
    hessians = hessians_of(model)
    jacobian = hessians.jacobian(to_scipy(model.C), x).tocsr()
    sums.v[:, 1] += np.concatenate([jacobian @ x_low, x_low])
    sums.Px[:, 1] += to_scipy(model.P) @ x_low
    sums.rows[:, 1] += hessians.weighted_product(x_low, z) + jacobian.T @ z_low[:m] + z_low[m:]
    _absorb_in_bounds(model, z, jacobian, sums)
    found = judge(model.q, model.lower, model.upper, x, z, sums, Tolerances(*eps, EPSILON**2))
    return Assessment(*found).excess <= 1


def rests_on_rounding(model: Model, x: Floats, share: float) -> bool:
    """Whether x is far along a ray, held only by curvature under `share` of P's diagonal.

    Where no constraint stops it, xᵀPx + qᵀx = 0.
    """
    P = to_scipy(model.P)
    curvature, slope = x @ (P @ x), model.q @ x
    unstopped = abs(curvature + slope) < _UNSTOPPED * abs(slope)
    return bool(unstopped and abs(curvature) <= share * (P.diagonal() @ x**2))


def _absorb_in_bounds(model: Model, z: Floats, jacobian: sp.csr_array, sums: Sums) -> None:
    """The multiplier of a bound, or of a row on one variable, acts on one component alone. Its low
    part is whatever cancels that component, so long as that is rounding and keeps its sign."""
    m = model.C.rows
    alone = np.diff(jacobian.indptr) == 1
    push = np.abs(z[m:]) + abs(jacobian.T) @ np.where(alone, np.abs(z[:m]), 0.0)
    push[model.lower[m:] == model.upper[m:]] = np.inf
    parts = [sums.Px[:, 0], sums.rows[:, 0], model.q, z[m:], sums.Px[:, 1], sums.rows[:, 1]]
    terms = np.max([sums.Px[:, 2], sums.rows[:, 2], np.abs(model.q)], axis=0)
    for j in np.flatnonzero(push):
        residual = fsum(part[j] for part in parts)
        if abs(residual) <= min(push[j], DATA_ERROR * terms[j]):
            sums.rows[j, 1] -= residual
