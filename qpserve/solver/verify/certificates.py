"""The checks of certificates on the caller's own data, and the cleaning of rough ones.

A sum that should vanish must be small relative to its largest term. The proof is then exact for
data that differ from the caller's in the tenth digit, in any units. A test against a norm is not
enough: it would call x ≥ 1e9 infeasible.
"""

from collections.abc import Iterator
from math import inf, isfinite, log2, sqrt

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.inputs.entries import Entries
from qpserve.inputs.matrices import zeros
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.solver.core.derivatives import curvature_rows, hessians_of
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import (
    evaluate_constraints,
    sum_columns,
    sum_constraints,
    sum_gradients,
)
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE, SUM_ERROR
from qpserve.solver.verify.cones import lies_in_dual_cones, violation

# A Farkas certificate with the residual e in column j proves only that no feasible point has |xⱼ|
# below |value| / e. Unless e is within fifty units in the last place of its terms, that radius must
# be large. The size of xⱼ is taken to be that at which its terms match the largest constant, and
# the radius must be the first multiple of it up to 1, and the second multiple beyond.
_LEAST_RADIUS, _LEAST_FAR_RADIUS = 1e7, 1e3


# Iterates hold noise where the proof has zeros. Try dropping entries this far below the largest.
NOISE_LEVELS = (1e-4, 1e-7, 1e-10, 1e-13, 0.0)


def crossed_sides(model: Model) -> int | None:
    """The first constraint with lower > upper, or None. It is infeasible without a certificate."""
    crossed = model.lower > model.upper
    return int(crossed.argmax()) if np.count_nonzero(crossed) else None


def proves_infeasible(model: Model, x: Floats, z: Floats) -> bool:
    """Whether zᵀv(·), if it is convex, is least at x and there exceeds all that the sides allow.

    Without quadratic constraints that function is constant, and x is not used.
    """
    if model.has_cones and not lies_in_dual_cones(model, z):
        return False
    return is_certificate(_at_apex(model), x, z, np.empty((2 * len(x), 3)))


def farkas_from(model: Model, x: Floats, z: Floats, weights: Floats) -> Floats | None:
    """A proof made from rough multipliers of the rows. `weights` brings them to like units."""
    proof, sums = np.empty(len(model.lower)), np.empty((2 * len(x), 3))
    x, z, weights = (np.array(each, np.float64) for each in (x, z, weights))
    apex = _at_apex(model)
    if not clean_certificate(apex, x, z, weights, proof, sums):
        return None
    if not model.has_cones or lies_in_dual_cones(model, proof):
        return proof
    # A small multiplier that was dropped as noise may be what kept the others in their dual cone.
    if not lies_in_dual_cones(model, z):
        return None
    holds = clean_certificate(apex, x, z, equal_weights(z[: model.m]), proof, sums)
    return proof if holds and lies_in_dual_cones(model, proof) else None


def _at_apex(model: Model) -> Model:
    """The model with Fx + g = 0 in place of its cones.

    A multiplier in the dual cone is a certificate for both models or for neither.
    """
    if not model.has_cones:
        return model
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[: len(model.g)] = upper[: len(model.g)] = -model.g
    return model.without_cones()._replace(lower=lower, upper=upper)


def equal_weights(v: Floats) -> Floats:
    """Weights that bring every entry of v to 1, so that none is dropped as noise."""
    return 1 / np.where(v == 0, 1.0, np.abs(v))


def without_noise(sizes: Floats) -> Iterator[Flags]:
    """Yields ever larger masks of the entries to keep, by lowering the level of noise."""
    count = 0
    for level in NOISE_LEVELS:
        kept = sizes > level * sizes.max()
        if np.count_nonzero(kept) > count:
            count = int(np.count_nonzero(kept))
            yield kept


def proves_unbounded(model: Model, direction: Floats) -> bool:
    """Whether the objective falls at a steady rate along a direction that nothing stops."""
    if not np.isfinite(direction).all():
        return False
    flat = model.curvature._replace(starts=np.zeros_like(model.curvature.starts))
    rates, terms = evaluate_constraints(model._replace(curvature=flat), direction)
    stopped = np.isfinite(model.pushed_sides(rates)) & (
        np.abs(rates) > CERTIFICATE_TOLERANCE * terms
    )
    slopes = model.q * direction
    if stopped.any() or not slopes.sum() < -CERTIFICATE_TOLERANCE * np.abs(slopes).max():
        return False
    hessians = curvature_rows(model)
    allowed = 1e-2 * CERTIFICATE_TOLERANCE * (abs(hessians) @ np.abs(direction))
    is_flat = bool((np.abs(hessians @ direction) <= allowed).all())
    return is_flat and is_straight(model, direction) and _stays_in_cones(model, direction)


def _stays_in_cones(model: Model, d: Floats) -> bool:
    """Whether Fd lies in the cones, once each entry moves by the share that counts as zero."""
    if not model.has_cones:
        return True
    rates, terms = (each[: len(model.g)] for each in evaluate_constraints(model, d))
    return violation(model.cones, rates, terms) <= CERTIFICATE_TOLERANCE


def curves_down(P: Entries, direction: Floats) -> bool:
    """Whether dᵀPd is negative by more than its rounding error."""
    with np.errstate(all="ignore"):
        terms = direction[P.columns] * P.values * direction[P.rows]
        # NumPy sums pairwise, in blocks of 128, which bounds the rounding of the sum.
        allowance = (128 + log2(len(terms) or 1)) * EPSILON * np.abs(terms).sum()
        return bool(terms.sum() < -allowance)


def is_straight(model: Model, d: Floats, roundings: float = 1.0) -> bool:
    """Whether dᵀPd, and each dᵀPᵢd that binds, is no more than rounding the entries could add.

    A small Pd is not enough: a stiff P that is positive definite has one too. P's entries may
    have been through so many `roundings`.
    """
    (owners, rows, columns, values), m = hessians_of(model), model.C.rows
    Pd, v = np.empty((len(d), 3)), np.empty((len(model.lower), 3))
    sum_columns(model.P, d, Pd)
    sum_constraints(model._replace(C=zeros(m, len(d))), d, v)
    quadratic = model.quadratic_rows
    of_P = _rounding_of(model.P.values) * d[model.P.indices] * d.repeat(np.diff(model.P.indptr))
    of_rows = np.abs(_rounding_of(values) * d[rows] * d[columns])
    straight = 2 * v[quadratic, :2].sum(axis=1) <= np.bincount(owners, of_rows, m)[quadratic]
    free = np.isinf(model.upper[quadratic])
    return bool(
        d @ (Pd[:, 0] + Pd[:, 1]) <= roundings * np.abs(of_P).sum() and (straight | free).all()
    )


def _rounding_of(entries: Floats) -> Floats:
    """Half a unit in the last place. Whole numbers are exact, but the direction is not."""
    whole = (entries == np.rint(entries)) & (np.abs(entries) < 2 / EPSILON)
    return np.where(whole, CERTIFICATE_TOLERANCE**2, EPSILON / 2) * entries


def ray_from(model: Model, direction: Floats, weights: Floats) -> Floats | None:
    """A proof made from a rough direction. `weights` brings its entries to like units."""
    m = model.C.rows
    stopped = np.isfinite(np.where(direction > 0, model.upper[m:], model.lower[m:]))
    direction = np.where(stopped | ~np.isfinite(direction), 0.0, direction)
    sizes = np.abs(direction * weights)
    if not sizes.any():
        return None
    direction /= np.abs(direction).max()
    candidates = (np.where(kept, direction, 0.0) for kept in without_noise(sizes))
    return next((each for each in candidates if proves_unbounded(model, each)), None)


@tiny_kernel
def _pushed_side(model: Model, i: int, multiplier: float) -> float:
    if multiplier == 0.0:
        return 0.0
    return pointer(model.upper, 0)[i] if multiplier > 0.0 else pointer(model.lower, 0)[i]


@kernel
def _sum_curvatures(model: Model, z: FloatPointer, diagonal: FloatPointer) -> None:
    """The diagonal of Σ zᵢPᵢ."""
    starts, rows, columns, values = model.curvature
    first = model.C.rows + 1 - len(starts)
    fill_zero(diagonal, len(model.q))
    for k in range(model.C.rows - first):
        for p in range(starts[k], starts[k + 1]):
            if rows[p] == columns[p]:
                diagonal[rows[p]] += z[first + k] * values[p]


@kernel
def _holds(
    model: Model, z: FloatPointer, quadratic_part: float, sums: Floats, in_own_units: bool
) -> bool:
    """`sums` holds those of `sum_gradients`, and then room for n numbers.

    Without `in_own_units` no variable has a size below 1, which is what a method aims at.
    """
    m, n = model.C.rows, len(model.q)
    value = largest = quadratic_part
    for i in range(m + n):
        part = z[i] * _pushed_side(model, i, z[i])
        value, largest = value + part, max(largest, abs(part))
    if not -inf < value < -CERTIFICATE_TOLERANCE * largest:
        return False
    at, curvatures = pointer(sums, 0), pointer(sums, 3 * n)
    _sum_curvatures(model, z, curvatures)
    for j in range(n):
        error = abs((at[3 * j] + z[m + j]) + at[3 * j + 1])
        # Where the combination curves, a slope moves its least value only to second order.
        terms = max(at[3 * j + 2], sqrt(max(curvatures[j], 0.0) * -value))
        size = largest / terms if terms > 0.0 else 1.0
        radius = max(
            _LEAST_RADIUS * (min(size, 1.0) if in_own_units else 1.0), _LEAST_FAR_RADIUS * size
        )
        exact = error <= SUM_ERROR * terms or error * radius <= -value
        if not (exact and error <= CERTIFICATE_TOLERANCE * terms):
            return False
    return True


@entry
def is_certificate(model: Model, x: Floats, z: Floats, sums: Floats) -> bool:
    """`sums` has 2n rows of three numbers."""
    return _holds(model, pointer(z, 0), sum_gradients(model, x, z, sums), sums, True)


@kernel
def _set_bounds(model: Model, z: FloatPointer, sums: FloatPointer, rounding: float) -> None:
    """Sets the bounds' multipliers to cancel each entry of the rows' weighted sum.

    An entry is left as it is if it is below the share `rounding` of its terms, or if the bound that
    it needs is infinite.
    """
    m = model.C.rows
    for j in range(len(model.q)):
        left = sums[3 * j] + sums[3 * j + 1]
        takes = abs(left) > rounding * sums[3 * j + 2]
        z[m + j] = -left if takes and isfinite(_pushed_side(model, m + j, -left)) else 0.0


@tiny_kernel
def _usable(model: Model, rough: FloatPointer, i: int) -> float:
    return rough[i] if isfinite(rough[i] * _pushed_side(model, i, rough[i])) else 0.0


@entry
def clean_certificate(
    model: Model, x: Floats, rough: Floats, weights: Floats, z: Floats, sums: Floats
) -> bool:
    """Fills z from ever more of the rough multipliers of the rows, until it is a certificate."""
    m, given, weight, proof = model.C.rows, pointer(rough, 0), pointer(weights, 0), pointer(z, 0)
    largest = heaviest = 0.0
    for i in range(m):
        size = abs(_usable(model, given, i))
        largest, heaviest = max(largest, size), max(heaviest, size * abs(weight[i]))
    tried = 0
    for level in NOISE_LEVELS:
        count = 0
        for i in range(m):
            kept = abs(_usable(model, given, i) * weight[i]) > level * heaviest
            proof[i], count = given[i] / largest if kept else 0.0, count + kept
        if count > tried:
            tried, quadratic_part = count, sum_gradients(model, x, z, sums)
            for rounding in (CERTIFICATE_TOLERANCE, 0.0):
                _set_bounds(model, proof, pointer(sums, 0), rounding)
                if _holds(model, proof, quadratic_part, sums, False):
                    return True
    return False
