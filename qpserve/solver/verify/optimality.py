"""The test of optimality that every method's answer must pass, on the caller's own data.

Each row and each component of the gradient is held to eps_abs + eps_rel·(its own largest term),
so that one large number in a problem excuses no error elsewhere.
"""

from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.compensated import Sum, beyond, plus, read
from qpserve.linalg.precision import EPSILON, TINY
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_columns, sum_constraints, sum_gradients

# A change in the last digit of x must move the gradient by no more than this: a hundred times the
# default tolerance.
_LEGIBLE = 1e-6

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
    """Absolute residuals, and each as a multiple of its tolerance: at most 1 passes."""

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


def assess(model: Model, x: Floats, z: Floats, eps_abs: float, eps_rel: float) -> Assessment:
    """x and z are contiguous, writable float64. An x outside its bounds never passes."""
    work = np.empty((len(z) + 2 * len(x), 3))
    return Assessment(*_assess(model, x, z, eps_abs, eps_rel, work))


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
        doubt = eps.precision * term / max(allowed, _LEGIBLE * max(1.0, ceiling))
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
    sums = Sums(work[:size], work[size : size + n], work[size + n :])
    sum_constraints(model, x, sums.v)
    sum_columns(model.P, x, sums.Px)
    sum_gradients(model, x, z, sums.rows)
    eps = Tolerances(eps_abs, eps_rel, EPSILON)
    objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, signed_gap, terms = judge(
        model.q, model.lower, model.upper, x, z, sums, eps
    )
    objective += model.r
    return objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, signed_gap, terms
