"""The test of the first-order conditions, on the caller's own data.

Each row and each component of the gradient is held to eps_abs + eps_rel·(its own largest term),
so that one large number in a problem excuses no error elsewhere. With cones, Fx + g must reach its
cones when each entry moves by its own tolerance, and the multipliers must lie in the dual cones.

A point that passes is then held to the sizes of `verify.sizes`, which do not depend on units or on
the origin. That takes longer, so it is left out for a point whose errors are small enough for any
sizes, as those of a polished point are.
"""

from math import fsum, inf, isfinite
from typing import Any, NamedTuple, cast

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
    LEAST_OWN_SHARE,
    NOISE_SIDE,
    OWN_SIZE_FACTOR,
    STRICTEST_SHARE,
    VISIBLE_X_ERROR,
    Accuracy,
)
from qpserve.solver.verify.cones import lies_in_dual_cones
from qpserve.solver.verify.cones import violation as cone_violation
from qpserve.solver.verify.sizes import (
    CURVATURE,
    EXTENT,
    SLOPE,
    UNIT,
    absolute_tolerance,
    allowed_in_rows,
    largest_unit,
    objective_size,
    objective_unit,
    sizes_at,
)

# With this tolerance only the bounds, the dual cones and finiteness are tested.
_LARGEST = 1e100
# The complementarity may be this many tolerances of the objective's own size. It is less than
# `OWN_SIZE_FACTOR`, because the error in x can be the square root of it.
_COMPLEMENTARITY_FACTOR = 10.0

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


def strictest(eps: Accuracy) -> tuple[float, float]:
    """The absolute and relative tolerances that ask as much as `eps` can for any sizes."""
    eps_abs = 0.0 if eps.in_own_units else eps.eps_abs
    return eps_abs, eps.eps_rel * (STRICTEST_SHARE if eps.by_own_size else 1.0)


def assess(model: Model, x: Floats, z: Floats, eps: Accuracy) -> Assessment:
    """x and z are contiguous, writable float64. An x outside its bounds never passes."""
    if model.has_cones:
        return _assess_sums(model, x, z, _sums_at(model, x, z), eps, EPSILON)
    work = np.empty((len(z) + 2 * len(x), 3))
    fields, strict_primal, strict_rest = _assess(model, x, z, eps[:2], strictest(eps), work)
    found = Assessment(*fields)
    is_settled = strict_primal <= 1 and (strict_rest <= 1 or found.excess > 1)
    if not eps.by_own_size or found.primal_excess > 1 or (is_settled and not model.quadratic_count):
        return found
    return _by_own_sizes(model, x, z, _as_sums(work, len(x)), eps, found)


def assess_once(
    findings: dict[bytes, Any], model: Model, x: Floats, z: Floats, eps: Accuracy
) -> Assessment:
    """`assess`, but not again for the very numbers that this solve last gave it.

    A method's last test is then also the verdict's. `findings` is that of the run's tally.
    """
    question = eps, x.tobytes(), z.tobytes()
    last_model, last_question, found = findings.get(b"assessment", (None, None, None))
    if last_model is not model or last_question != question:
        found = assess(model, x, z, eps)
        findings[b"assessment"] = model, question, found
    return cast(Assessment, found)


def assess_in_large_units(model: Model, x: Floats, z: Floats, eps: Accuracy) -> Assessment:
    """The same with `eps_abs` in units above 1 too, where float64 may not reach it otherwise."""
    sums = _sums_at(model, x, z)
    found = _assess_sums(model, x, z, sums, Accuracy(_LARGEST, eps.eps_rel), EPSILON)
    if not found.passes:
        return found
    return _by_own_sizes(model, x, z, sums, eps._replace(largest_unit=inf), found)


def infeasibility(model: Model, x: Floats, eps: Accuracy) -> float:
    """The primal excess by the own sizes too, which `assess` leaves out for a point that fails."""
    z = np.zeros(len(model.lower))
    found = assess(model, x, z, eps)
    if eps.by_own_size and found.primal < inf:
        found = _by_own_sizes(model, x, z, _sums_at(model, x, z), eps, found)
    return found.primal_excess


def is_feasible(model: Model, x: Floats, eps: Accuracy) -> bool:
    return assess(model, x, np.zeros(len(model.lower)), eps).primal_excess <= 1


def tolerable_x_error(size: float) -> float:
    """The largest error that earns no warning, for an x whose largest entry has this size."""
    return max(VISIBLE_X_ERROR * min(1.0, size), ACCUMULATED_ERROR * max(1.0, size))


def passes_unrounded(
    model: Model, point: tuple[Floats, Floats], low: tuple[Floats, Floats], eps: Accuracy
) -> bool:
    """Whether (x, z) is the rounding of a point, held to twice the digits, that is optimal.

    Where large terms cancel, as in Px under a heavy penalty, rounding x moves the gradient by more
    than its tolerance, so that no float64 point passes. A caller who allows no relative error has
    asked for small residuals at the very vectors returned, and is not given this.
    """
    (x, z), m = point, model.m
    if eps.eps_rel < DATA_ERROR:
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
    return _assess_sums(model, x, z, sums, eps, EPSILON**2).excess <= 1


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
    work = np.empty((len(z) + 2 * len(x), 3))
    _sum_all(model, x, z, work)
    return _as_sums(work, len(x))


def _as_sums(work: Floats, n: int) -> Sums:
    size = len(work) - 2 * n
    return Sums(work[:size], work[size : size + n], work[size + n :])


def _assess_sums(
    model: Model, x: Floats, z: Floats, sums: Sums, eps: Accuracy, precision: float
) -> Assessment:
    """`judge` tests everything but the cones, to which it sees no multipliers."""
    rows, without_cones = len(model.g), z.copy()
    without_cones[:rows] = 0.0
    tolerances = Tolerances(eps.eps_abs, eps.eps_rel, precision)
    objective, *errors = judge(
        model.q, model.lower, model.upper, x, without_cones, sums, tolerances
    )
    found = Assessment(objective + model.r, *errors)
    if rows:
        found = _with_cones(model, z, sums, tolerances, found)
    if not eps.by_own_size or found.primal_excess > 1:
        return found
    return _by_own_sizes(model, x, z, sums, eps, found)


def _with_cones(
    model: Model, z: Floats, sums: Sums, eps: Tolerances, rest: Assessment
) -> Assessment:
    rows = len(model.g)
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


def _by_own_sizes(
    model: Model, x: Floats, z: Floats, sums: Sums, eps: Accuracy, found: Assessment
) -> Assessment:
    """Raises each excess to what it is by the own sizes, or only the primal one if any fails."""
    is_open, primal = found.excess <= 1, found.primal_excess
    if not (found.primal > 0 or is_open):
        return found
    sizes, dual, gap = sizes_at(model, x, sums.v), found.dual_excess, found.gap_excess
    if found.primal > 0:
        rows, cones = row_excesses(model, sums.v, allowed_in_rows(sizes, sums.v, eps))
        primal = max(primal, rows.max(initial=cones))
    if is_open:
        gaps, largest = (found.gap, found.objective_size), largest_unit(eps)
        own = _own_excesses(model, x, z, sums, sizes.of_variables, eps[:2], largest, gaps)
        dual, gap = max(dual, own[0]), max(gap, own[1])
    return Assessment(*found[:4], primal, dual, gap, *found[7:])


def row_excesses(model: Model, v: Floats, allowed: Floats) -> tuple[Floats, float]:
    """Violations as multiples of `allowed`: of each row that is in no cone, and the worst cone's.

    `v` holds the sums of `core.products.sum_constraints`.
    """
    own, found = len(model.g), np.empty(len(allowed))
    _row_excesses(model.lower, model.upper, model.g, v, allowed, found)
    return found[own:], cone_violation(model.cones, found[:own], allowed[:own]) if own else 0.0


@entry
def _row_excesses(
    lower: Floats, upper: Floats, g: Floats, v: Floats, allowed: Floats, found: Floats
) -> None:
    """Fills `found` with Fx + g for the cones' rows, and with the excess of each other row."""
    for i in range(len(found)):
        value = read(v, i)
        if i < len(g):
            found[i] = beyond(value, -g[i])
        else:
            found[i] = max(beyond(value, upper[i]), -beyond(value, lower[i])) / allowed[i]


@entry
def _own_excesses(
    model: Model,
    x: Floats,
    z: Floats,
    sums: Sums,
    own: Floats,
    eps: tuple[float, float],
    largest: float,
    gaps: tuple[float, float],
) -> tuple[float, float]:
    """The dual excess and that of the gap. `gaps` has the gap and the size of the objective."""
    (eps_abs, eps_rel), m, unit = eps, model.C.rows, objective_unit(own)
    dual = complementarity = terms = 0.0
    for j in range(len(model.q)):
        rows = read(sums.rows, j)
        error = abs(_stationarity(read(sums.Px, j), model.q[j], rows, z[m + j]))
        size = max(abs(own[SLOPE, j]), rows.largest_term, abs(z[m + j]))
        size = max(size, own[CURVATURE, j] * own[EXTENT, j], LEAST_OWN_SHARE * abs(model.q[j]))
        own_unit = unit / own[UNIT, j] if own[UNIT, j] > 0.0 else 0.0
        allowed = absolute_tolerance(eps_abs, own_unit, largest) + eps_rel * OWN_SIZE_FACTOR * size
        dual = max(dual, error / (allowed + TINY))
    # The gap has a term xᵀ(dual residual), which grows with the distance from the origin. The rest
    # of it is the complementarity, which does not.
    for i in range(len(z)):
        if z[i] != 0.0:
            side = model.upper[i] if z[i] > 0.0 else model.lower[i]
            value = read(sums.v, i)
            complementarity += z[i] * beyond(value, -model.g[i] if i < len(model.g) else side)
            terms += abs(z[i]) * value.largest_term
    absolute = absolute_tolerance(eps_abs, unit, largest) + DATA_ERROR * terms + TINY
    allowed = absolute * (1.0 if largest else CONE_COMPLEMENTARITY_FACTOR)
    allowed += eps_rel * _COMPLEMENTARITY_FACTOR * objective_size(own, x)
    return dual, max(gaps[0] / (absolute + eps_rel * gaps[1]), abs(complementarity) / allowed)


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
            size = min(value.largest_term, ceiling) + EPSILON * ceiling
            allowed = eps.eps_abs + eps.eps_rel * size if i < m else 0.0
            side = abs(upper[i] if value.rounded > upper[i] else lower[i])
            if i < m and eps.eps_rel > 0.0 and side <= min(NOISE_SIDE, DATA_ERROR * ceiling):
                allowed += 2.0 * side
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
        # Refinement leaves about ε² of the largest multiplier in one that should be zero.
        size = min(ceiling, max(term, abs(q[j]), abs(z_box[j]))) + EPSILON * ceiling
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
    model: Model,
    x: Floats,
    z: Floats,
    eps: tuple[float, float],
    strict: tuple[float, float],
    work: Floats,
) -> tuple[_Fields, float, float]:
    """The fields of an `Assessment`, and then the primal and the other excess by `strict`."""
    size, n, q, lower, upper = len(z), len(x), model.q, model.lower, model.upper
    _sum_all(model, x, z, work)
    sums = Sums(work[:size], work[size : size + n], work[size + n :])
    found = judge(q, lower, upper, x, z, sums, Tolerances(eps[0], eps[1], EPSILON))
    exact = judge(q, lower, upper, x, z, sums, Tolerances(strict[0], strict[1], EPSILON))
    return (found[0] + model.r,) + found[1:], exact[4], max(exact[5], exact[6])  # noqa: RUF005
