"""Brings the system to units in which its entries, its solution and its multipliers are near 1.

Every factor is a power of two, so scaling and unscaling lose nothing.

    x = unit · x̃ for a variable, v = unit · ṽ for a row, and z = objective_unit · z̃ / unit.

A geometric pass goes before those of Ruiz (2001). The constants were tuned on Maros-Mészáros and
Netlib.
"""

from math import inf, sqrt

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.equilibration import WIDEST_SPREAD, extremes, geometric_mean, ruiz_pass
from qpserve.linalg.sparse import diagonal_entry
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IntPointer, pointer
from qpserve.solver.kkt.matrix import System

_RUIZ_PASSES = 2
# In the caller's units, a side below the first is rounding error, and one above the second stands
# for "no bound". Neither is used to estimate the size of x.
LEAST_SIDE, HUGE_SIDE = 1e-11, 1e7
# The layout of an IEEE 754 float64.
_MANTISSA_BITS, _BIAS = 52, 1023


@tiny_kernel
def _exponent(size: float) -> int:
    """log₂ of a positive number, rounded."""
    return int((np.float64(size * sqrt(2.0)).view(np.int64) >> _MANTISSA_BITS) - _BIAS)


@tiny_kernel
def _power_of_two(exponent: float) -> float:
    bounded = np.int64(min(max(exponent, -400.0), 400.0) + _BIAS + 0.5)
    return float(np.int64(bounded << _MANTISSA_BITS).view(np.float64))


@kernel
def _geometric_pass(system: System, first: int, last: int, factor: FloatPointer) -> None:
    """Geometric scaling of C's part of some indices, which undoes the caller's choice of units."""
    K, n = system.K, len(system.q)
    for k in range(first, last):
        start = pointer(system.split, 0)[k] if k < n else pointer(K.indptr, 0)[k]
        least, most = extremes(K, start, K.indptr[k + 1], factor)
        if most > 0.0:
            factor[k] = 1.0 / geometric_mean(least, most, WIDEST_SPREAD)


@kernel
def read_diagonal(P: Columns, n: int, ends: IntPointer, diagonal: FloatPointer) -> None:
    """Fills `diagonal` with |Pⱼⱼ|. Column j's entries of P end at position ends[j]."""
    values, indices = pointer(P.values, 0), pointer(P.indices, 0)
    for j in range(n):
        diagonal[j] = abs(diagonal_entry(values, indices, P.indptr[j], ends[j], j))


@kernel
def _is_linear(n: int, diagonal: FloatPointer) -> bool:
    total = 0.0
    for j in range(n):
        total += diagonal[j]
    return total == 0.0


@kernel
def _curvature_weight(n: int, diagonal: FloatPointer, factor: FloatPointer) -> float:
    """The weight on P that makes its diagonal 1 in geometric mean."""
    total, count = 0, 0
    for j in range(n):
        if diagonal[j] > 0.0:
            total, count = total + _exponent(diagonal[j] * factor[j] * factor[j]), count + 1
    return _power_of_two(-total / max(count, 1))


@kernel
def _ruiz_passes(
    system: System, diagonal: FloatPointer, factor: FloatPointer, work: FloatPointer
) -> None:
    """P is represented by its diagonal, which bounds the rest of a convex matrix."""
    K, n = system.K, len(system.q)
    weight, new, weighted = _curvature_weight(n, diagonal, factor), work, pointer(work, K.rows)
    for j in range(n):
        weighted[j] = weight * diagonal[j]
    for _ in range(_RUIZ_PASSES):
        ruiz_pass(K, n, pointer(system.split, 0), weighted, factor, new)
        for k in range(K.rows):
            factor[k] = new[k]


@kernel
def _size_of_x(system: System, unit: FloatPointer, huge: float) -> float:
    """Estimates the size of x from the sides, or returns 0 if they say nothing.

    It is the larger of two means: the root mean square of the sides that exclude zero, and the
    geometric mean of the others that are not huge. An estimate that is too large costs an iteration
    or two, while one that is too small can stall the method.
    """
    squares, forcing = 0.0, 0
    for k in range(system.K.rows):
        nearest = abs(min(max(0.0, system.lower[k]), system.upper[k]))
        if nearest > LEAST_SIDE:
            squares, forcing = squares + (nearest / unit[k]) ** 2, forcing + 1
    forced = sqrt(squares / max(forcing, 1))
    total, count, ceiling = 0, 0, huge * max(1.0, forced)
    for k in range(system.K.rows):
        for room in (-system.lower[k], system.upper[k]):
            if LEAST_SIDE < room < ceiling * unit[k] and system.lower[k] < system.upper[k]:
                total, count = total + _exponent(room / unit[k]), count + 1
    size = max(forced, _power_of_two(total / count) if count else 0.0)
    return _power_of_two(float(_exponent(size))) if size > 0.0 else 0.0


@kernel
def size_of_objective(q: Floats, diagonal: FloatPointer, unit: FloatPointer) -> float:
    """A typical slope or the mean curvature, in these units of x. It is 1 if there is neither."""
    squares, slopes, curvature = 0.0, 0, 0.0
    for j in range(len(q)):
        squares, slopes = squares + (q[j] * unit[j]) ** 2, slopes + (q[j] != 0.0)
        curvature += diagonal[j] * unit[j] * unit[j]
    size = max(sqrt(squares / max(slopes, 1)), curvature / max(len(q), 1))
    return size if size > 0.0 else 1.0


@kernel
def _apply(
    system: System, unit: FloatPointer, objective_unit: float, inverse: FloatPointer
) -> None:
    K, n = system.K, len(system.q)
    for k in range(K.rows):
        inverse[k] = 1.0 / unit[k]
        system.lower[k] *= inverse[k]
        system.upper[k] *= inverse[k]
    for j in range(n):
        weight = unit[j] / objective_unit
        system.q[j] *= weight
        for p in range(K.indptr[j], system.split[j]):
            K.values[p] *= weight * unit[K.indices[p]]
        for p in range(system.split[j], K.indptr[j + 1]):
            K.values[p] *= unit[j] * inverse[K.indices[p]]
    for k in range(n, K.rows):
        for p in range(K.indptr[k], K.indptr[k + 1]):
            K.values[p] *= inverse[k] * unit[K.indices[p]]


def equilibrate(system: System, units: Floats, work: Floats, far_sides: bool = False) -> float:
    """Scales the system in place, fills `units`, and returns the objective's unit.

    `work` has room for three numbers for each index of K. With `far_sides`, even huge sides are
    taken to show the size of x.
    """
    return _equilibrate(system, units, work, inf if far_sides else HUGE_SIDE)


@entry
def _equilibrate(system: System, units: Floats, work: Floats, huge: float) -> float:
    n, size = len(system.q), system.K.rows
    unit, diagonal = pointer(units, 0), pointer(work, 0)
    scratch = pointer(work, size)
    for k in range(size):
        unit[k] = 1.0
    read_diagonal(system.K, n, pointer(system.split, 0), diagonal)
    _geometric_pass(system, n, size, unit)
    _geometric_pass(system, 0, n, unit)
    _ruiz_passes(system, diagonal, unit, scratch)
    for k in range(size):
        unit[k] = _power_of_two(float(_exponent(unit[k])) * (1.0 if k < n else -1.0))
    size_of_x = _size_of_x(system, unit, huge)
    if size_of_x == 0.0 and _is_linear(n, diagonal):
        # Only a side can stop a linear objective, however far it is.
        size_of_x = _size_of_x(system, unit, inf)
    for k in range(size if size_of_x > 0.0 else 0):
        unit[k] *= size_of_x
    objective_unit = _power_of_two(float(_exponent(size_of_objective(system.q, diagonal, unit))))
    _apply(system, unit, objective_unit, scratch)
    return objective_unit
