"""Checks of the proofs of infeasibility and unboundedness, on the caller's own data.

A sum that should vanish must do so beside its own largest term. The proof is then exact for data
that differ from the caller's in the tenth digit, in any units. A test against a norm is not
enough: it would call x ≥ 1e9 infeasible.

The kernels that check a Farkas certificate, and clean a rough one.
"""

from collections.abc import Iterator
from math import inf, isfinite, sqrt

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import to_scipy, zeros
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.solver.core.hessians import hessians_of
from qpserve.solver.core.model import Model, pushed_sides, quadratic_count
from qpserve.solver.core.products import (
    evaluate_constraints,
    sum_columns,
    sum_constraints,
    sum_gradients,
)
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE, SUM_ERROR


def crossed_sides(model: Model) -> int | None:
    """A constraint whose own sides cross. Its one multiplier cannot show that, nor need it."""
    crossed = model.lower > model.upper
    return int(crossed.argmax()) if np.count_nonzero(crossed) else None


def proves_infeasible(model: Model, x: Floats, z: Floats) -> bool:
    """Whether zᵀv(·), which is convex, is least at x and there exceeds all that the sides allow.

    Without quadratic constraints it is constant, and x is not used.
    """
    return is_certificate(model, x, z, np.empty((2 * len(x), 3)))


def farkas_from(model: Model, x: Floats, z: Floats, weights: Floats) -> Floats | None:
    """A proof made from rough multipliers of the rows. `weights` brings them to like units."""
    proof, sums = np.empty(len(model.lower)), np.empty((2 * len(x), 3))
    x, z, weights = (np.array(each, np.float64) for each in (x, z, weights))
    return proof if clean_certificate(model, x, z, weights, proof, sums) else None


def without_noise(sizes: Floats) -> Iterator[Flags]:
    """Ever larger choices of the entries to keep."""
    count = 0
    for level in NOISE_LEVELS:
        kept = sizes > level * sizes.max()
        if np.count_nonzero(kept) > count:
            count = int(np.count_nonzero(kept))
            yield kept


def curvature_rows(model: Model) -> sp.csr_array:
    """The non-empty rows of P and of every Pᵢ that binds: a ray must lie in their null space."""
    (owners, rows, columns, values), n = hessians_of(model), len(model.q)
    binds = np.isfinite(model.upper[owners])
    distinct, places = np.unique((owners * n + rows)[binds], return_inverse=True)
    stacked = sp.csr_array((values[binds], (places, columns[binds])), shape=(len(distinct), n))
    P = to_scipy(model.P).T
    return sp.vstack([P[np.diff(P.indptr) > 0], stacked], format="csr")


def proves_unbounded(model: Model, direction: Floats) -> bool:
    """Whether the objective falls for ever along a direction that no constraint stops."""
    if not np.isfinite(direction).all():
        return False
    flat = model.curvature._replace(starts=np.zeros_like(model.curvature.starts))
    rates, terms = evaluate_constraints(model._replace(curvature=flat), direction)
    stopped = np.isfinite(pushed_sides(model, rates)) & (
        np.abs(rates) > CERTIFICATE_TOLERANCE * terms
    )
    slopes = model.q * direction
    if stopped.any() or not slopes.sum() < -CERTIFICATE_TOLERANCE * np.abs(slopes).max():
        return False
    hessians = curvature_rows(model)
    allowed = 1e-2 * CERTIFICATE_TOLERANCE * (abs(hessians) @ np.abs(direction))
    return bool((np.abs(hessians @ direction) <= allowed).all()) and _is_straight(model, direction)


def _is_straight(model: Model, d: Floats) -> bool:
    """Whether dᵀPd, and each dᵀPᵢd that binds, is no more than rounding the entries could add.

    A small Pd is not enough: a stiff P that is positive definite has one too.
    """
    (owners, rows, columns, values), m = hessians_of(model), model.C.rows
    Pd, v = np.empty((len(d), 3)), np.empty((len(model.lower), 3))
    sum_columns(model.P, d, Pd)
    sum_constraints(model._replace(C=zeros(m, len(d))), d, v)
    quadratic = slice(m - quadratic_count(model), m)
    of_P = _rounding_of(model.P.values) * d[model.P.indices] * d.repeat(np.diff(model.P.indptr))
    of_rows = np.abs(_rounding_of(values) * d[rows] * d[columns])
    straight = 2 * v[quadratic, :2].sum(axis=1) <= np.bincount(owners, of_rows, m)[quadratic]
    free = np.isinf(model.upper[quadratic])
    return bool(d @ (Pd[:, 0] + Pd[:, 1]) <= np.abs(of_P).sum() and (straight | free).all())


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


# A Farkas proof with an error e says that no feasible point has ‖x‖₁ below |value| / e. That must
# be far, unless the error is within fifty units in the last place of its terms.
_LEAST_RADIUS = 1e7
# Iterates hold noise where the proof has zeros. Try dropping entries this far below the largest.
NOISE_LEVELS = (1e-4, 1e-7, 1e-10, 1e-13, 0.0)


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
def _holds(model: Model, z: FloatPointer, quadratic_part: float, sums: Floats) -> bool:
    """`sums` holds those of `sum_gradients`, and then room for n numbers."""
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
        exact = error <= SUM_ERROR * terms or error * _LEAST_RADIUS <= -value
        if not (exact and error <= CERTIFICATE_TOLERANCE * terms):
            return False
    return True


@entry
def is_certificate(model: Model, x: Floats, z: Floats, sums: Floats) -> bool:
    """`sums` has 2n rows of three numbers."""
    return _holds(model, pointer(z, 0), sum_gradients(model, x, z, sums), sums)


@kernel
def _set_bounds(model: Model, z: FloatPointer, sums: FloatPointer, rounding: float) -> None:
    """The bounds take up what the rows leave, if that is over this share of its terms."""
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
                if _holds(model, proof, quadratic_part, sums):
                    return True
    return False
