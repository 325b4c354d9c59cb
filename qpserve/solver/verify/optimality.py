"""The test of the first-order conditions, on the caller's own data.

Each row and each component of the gradient is held to eps_abs + eps_rel·(its own largest term),
so that one large number in a problem excuses no error elsewhere. With cones, Fx + g must reach its
cones when each entry moves by its own tolerance, and the multipliers must lie in the dual cones.
"""

from math import fsum, inf, isfinite
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.compensated import Sum, beyond, plus, plus_product, read
from qpserve.linalg.precision import EPSILON, TINY
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_columns, sum_constraints, sum_gradients
from qpserve.solver.core.tolerances import (
    ACCUMULATED_ERROR,
    CONE_COMPLEMENTARITY_FACTOR,
    DATA_ERROR,
    LARGEST_GRADIENT_ULP,
    VISIBLE_X_ERROR,
)
from qpserve.solver.verify.cones import lies_in_dual_cones
from qpserve.solver.verify.cones import violation as cone_violation

_Fields = tuple[float, float, float, float, float, float, float, float, float]


class Sums(NamedTuple):
    """Arrays of `Sum`, as `core.products` fills them."""

    v: Floats
    Px: Floats
    rows: Floats  # the rows' gradients weighted by z


class Tolerances(NamedTuple):
    eps_abs: float
    eps_rel: float
    precision: float  # the relative spacing of the numbers in which x and z are held


class Assessment(NamedTuple):
    """The largest absolute errors of a point, and the *excess* of each kind of error.

    An excess is an error as a multiple of its tolerance, so at most 1 passes.
    """

    objective: float
    primal: float
    dual: float
    gap: float
    primal_excess: float
    dual_excess: float
    gap_excess: float
    signed_gap: float  # the primal objective less the dual one
    objective_size: float  # the larger of |xᵀPx| and |qᵀx|

    @property
    def excess(self) -> float:
        return max(self.primal_excess, self.dual_excess, self.gap_excess)

    @property
    def passes(self) -> bool:
        return self.excess <= 1 and isfinite(self.objective)


def assess(model: Model, x: Floats, z: Floats, eps_abs: float, eps_rel: float) -> Assessment:
    """x and z are contiguous, writable float64. An x outside its bounds never passes."""
    if not model.has_cones:
        work = np.empty((len(z) + 2 * len(x), 3))
        return Assessment(*_assess(model, x, z, eps_abs, eps_rel, work))
    return _assess_sums(model, x, z, _sums_at(model, x, z), Tolerances(eps_abs, eps_rel, EPSILON))


def is_feasible(model: Model, x: Floats, eps_abs: float, eps_rel: float) -> bool:
    return assess(model, x, np.zeros(len(model.lower)), eps_abs, eps_rel).primal_excess <= 1


def tolerable_x_error(size: float) -> float:
    """The largest error that earns no warning, for an x whose largest entry has this size."""
    return max(VISIBLE_X_ERROR * min(1.0, size), ACCUMULATED_ERROR * max(1.0, size))


def passes_unrounded(
    model: Model, point: tuple[Floats, Floats], low: tuple[Floats, Floats], eps: tuple[float, float]
) -> bool:
    """Whether (x, z) is the rounding of a point, held to twice the digits, that is optimal.

    Where large terms cancel, as in Px under a heavy penalty, rounding x moves the gradient by more
    than its tolerance, so that no float64 point passes. A caller who allows no relative error has
    asked for small residuals at the very vectors returned, and is not given this.
    """
    (x, z), m = point, model.m
    if eps[1] < DATA_ERROR:
        return False
    x_low, z_low = (
        np.where(np.abs(b) <= EPSILON * np.abs(a), b, 0.0) for a, b in zip(point, low, strict=True)
    )
    x_low[(x == model.lb) | (x == model.ub)] = 0.0
    sums, hessians = _sums_at(model, x, z), hessians_of(model)
    jacobian = hessians.jacobian(to_scipy(model.C), x).tocsr()
    sums.v[:, 1] += np.concatenate([jacobian @ x_low, x_low])
    sums.Px[:, 1] += to_scipy(model.P) @ x_low
    sums.rows[:, 1] += hessians.weighted_product(x_low, z) + jacobian.T @ z_low[:m] + z_low[m:]
    _absorb_in_bounds(model, z, jacobian, sums)
    return _assess_sums(model, x, z, sums, Tolerances(*eps, EPSILON**2)).excess <= 1


def _absorb_in_bounds(model: Model, z: Floats, jacobian: sp.csr_array, sums: Sums) -> None:
    """Gives a low part to the multiplier of each bound, and of each row on one variable.

    Such a multiplier acts on one component of the gradient alone. So its low part can be whatever
    cancels that component, so long as that is only rounding and keeps the multiplier's sign.
    """
    m = model.m
    alone = np.diff(jacobian.indptr) == 1
    push = np.abs(z[m:]) + abs(jacobian.T) @ np.where(alone, np.abs(z[:m]), 0.0)
    push[model.lb == model.ub] = np.inf
    parts = [sums.Px[:, 0], sums.rows[:, 0], model.q, z[m:], sums.Px[:, 1], sums.rows[:, 1]]
    terms = np.max([sums.Px[:, 2], sums.rows[:, 2], np.abs(model.q)], axis=0)
    for j in np.flatnonzero(push):
        residual = fsum(part[j] for part in parts)
        if abs(residual) <= min(push[j], DATA_ERROR * terms[j]):
            sums.rows[j, 1] -= residual


def _sums_at(model: Model, x: Floats, z: Floats) -> Sums:
    work, size, n = np.empty((len(z) + 2 * len(x), 3)), len(z), len(x)
    _sum_all(model, x, z, work)
    return Sums(work[:size], work[size : size + n], work[size + n :])


def _assess_sums(model: Model, x: Floats, z: Floats, sums: Sums, eps: Tolerances) -> Assessment:
    """`judge` tests everything but the cones, to which it sees no multipliers."""
    rows, without_cones = len(model.g), z.copy()
    without_cones[:rows] = 0.0
    objective, *errors = judge(model.q, model.lower, model.upper, x, without_cones, sums, eps)
    rest = Assessment(objective + model.r, *errors)
    if not rows:
        return rest
    values, allowed = np.empty(rows), np.empty(rows)
    signed_gap = rest.signed_gap + (product := _sum_cones(model.g, z, sums.v, eps, values, allowed))
    gap = abs(signed_gap) if isfinite(signed_gap) else inf
    gap_error = max(gap, abs(product) / CONE_COMPLEMENTARITY_FACTOR)
    gap_allowed = eps.eps_abs + eps.eps_rel * rest.objective_size + TINY
    outside = cone_violation(model.cones, values, allowed)
    distance = cone_violation(model.cones, values, np.ones(rows)) if outside else 0.0
    return rest._replace(
        primal=max(rest.primal, distance),
        gap=gap,
        primal_excess=max(rest.primal_excess, outside),
        dual_excess=rest.dual_excess if lies_in_dual_cones(model, z) else inf,
        gap_excess=gap_error / gap_allowed if gap < inf else inf,
        signed_gap=signed_gap,
    )


@entry
def _sum_cones(
    g: Floats, z: Floats, v: Floats, eps: Tolerances, values: Floats, allowed: Floats
) -> float:
    """Fills in Fx + g, and the tolerance of each of its entries. Returns z_coneᵀ(Fx + g)."""
    ceiling, total = 0.0, Sum(0.0, 0.0, 0.0)
    for i in range(len(z)):
        ceiling = max(ceiling, abs(read(v, i).rounded))
    for i in range(len(g)):
        value = plus(read(v, i), g[i], 0.0)
        values[i] = value.rounded + value.lost
        size = min(value.largest_term, max(ceiling, abs(g[i])))
        allowed[i] = eps.eps_abs + eps.eps_rel * size + TINY
        total = plus_product(plus_product(total, -z[i], value.rounded), -z[i], value.lost)
    return total.rounded + total.lost


@entry
def _sum_all(model: Model, x: Floats, z: Floats, work: Floats) -> None:
    """Fills the three arrays of `Sums`, which lie end to end in `work`."""
    sum_constraints(model, x, work[: len(z)])
    sum_columns(model.P, x, work[len(z) : len(z) + len(x)])
    sum_gradients(model, x, z, work[len(z) + len(x) :])


@kernel
def _primal_error(
    lower: Floats, upper: Floats, m: int, v: Floats, eps: Tolerances
) -> tuple[float, float]:
    error, excess, ceiling = 0.0, 0.0, 0.0
    for i in range(len(v)):
        ceiling = max(ceiling, abs(read(v, i).rounded))
    for i in range(len(v)):
        value = read(v, i)
        if not isfinite(value.rounded + value.lost):
            return inf, inf
        violation = max(beyond(value, upper[i]), -beyond(value, lower[i]))
        if violation > 0.0:
            size = min(value.largest_term, ceiling)
            allowed = eps.eps_abs + eps.eps_rel * size if i < m else 0.0
            error, excess = max(error, violation), max(excess, violation / (allowed + TINY))
    return error, excess


@tiny_kernel
def _stationarity(Px: Sum, q: float, rows: Sum, z_box: float) -> float:
    total = plus(plus(plus(Px, rows.rounded, rows.lost), q, 0.0), z_box, 0.0)
    return total.rounded + total.lost


@kernel
def _dual_error(
    q: Floats, z_box: Floats, Px: Floats, rows: Floats, eps: Tolerances
) -> tuple[float, float]:
    error, excess, ceiling = 0.0, 0.0, 0.0
    for j in range(len(q)):
        sums = max(abs(read(Px, j).rounded), abs(read(rows, j).rounded))
        ceiling = max(ceiling, sums, abs(q[j]), abs(z_box[j]))
    for j in range(len(q)):
        residual = abs(_stationarity(read(Px, j), q[j], read(rows, j), z_box[j]))
        if not isfinite(residual):
            return inf, inf
        term = max(read(Px, j).largest_term, read(rows, j).largest_term)
        size = min(ceiling, max(term, abs(q[j]), abs(z_box[j])))
        allowed = eps.eps_abs + eps.eps_rel * size + TINY
        # Far out along a ray, a gradient can vanish by the luck of the last digits.
        doubt = eps.precision * term / max(allowed, LARGEST_GRADIENT_ULP * max(1.0, ceiling))
        error = max(error, residual)
        excess = max(excess, residual / allowed, doubt if doubt > 1.0 else 0.0)
    return error, excess


@kernel
def _slack_term(lower: Floats, upper: Floats, v: Floats, z: Floats) -> float:
    """Σ z·(side - v): infinite if z pushes on an absent side."""
    total = 0.0
    for i in range(len(z)):
        if z[i] != 0.0:
            total -= z[i] * beyond(read(v, i), upper[i] if z[i] > 0.0 else lower[i])
    return total


@kernel
def _gap_terms(
    q: Floats, x: Floats, z_box: Floats, Px: Floats, rows: Floats
) -> tuple[float, float, float]:
    """xᵀPx, qᵀx, and xᵀ(dual residual)."""
    quadratic = linear = along_x = 0.0
    for j in range(len(x)):
        quadratic, linear = quadratic + x[j] * beyond(read(Px, j), 0.0), linear + x[j] * q[j]
        along_x += x[j] * _stationarity(read(Px, j), q[j], read(rows, j), z_box[j])
    return quadratic, linear, along_x


@entry
def judge(
    q: Floats, lower: Floats, upper: Floats, x: Floats, z: Floats, sums: Sums, eps: Tolerances
) -> _Fields:
    """The fields of an `Assessment`, whose objective lacks its constant."""
    (v, Px, rows), m = sums, len(z) - len(x)
    z_box = z[m:]
    primal, primal_excess = _primal_error(lower, upper, m, v, eps)
    dual, dual_excess = _dual_error(q, z_box, Px, rows, eps)
    quadratic, linear, along_x = _gap_terms(q, x, z_box, Px, rows)
    # Summed from the residuals, so that nothing large cancels.
    signed_gap = along_x + _slack_term(lower, upper, v, z)
    gap, size = abs(signed_gap), max(abs(quadratic), abs(linear))
    gap_excess = gap / (eps.eps_abs + eps.eps_rel * size + TINY)
    if not isfinite(gap):
        gap, gap_excess = inf, inf
    objective = 0.5 * quadratic + linear
    return objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, signed_gap, size


@entry
def _assess(
    model: Model, x: Floats, z: Floats, eps_abs: float, eps_rel: float, work: Floats
) -> _Fields:
    size, n = len(z), len(x)
    _sum_all(model, x, z, work)
    sums = Sums(work[:size], work[size : size + n], work[size + n :])
    eps = Tolerances(eps_abs, eps_rel, EPSILON)
    objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, signed_gap, terms = judge(
        model.q, model.lower, model.upper, x, z, sums, eps
    )
    objective += model.r
    return objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, signed_gap, terms
