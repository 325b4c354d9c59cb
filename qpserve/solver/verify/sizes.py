"""The sizes against which errors are judged, so that no verdict depends on units or on the origin.

The terms of a constraint grow when the origin is moved, but the constraint does not. So each has an
*own size*, which is read from the point:

- An entry of a cone is as large as its value. So a disc is as large as its radius.
- A quadratic constraint is as large as the square of its radius, in the units of its side.
- A linear row has no size by itself. It is as large as its terms would be if each variable were as
  large as its *room*, which is the farthest that the variable is from any constraint that it is in.

Where a variable is zero at the solution, its value is only noise, and gives no size. It then takes
the *unit* that its rows suggest. An absolute tolerance that the caller did not give is meant in
those units. Scaling a row, a variable or the objective scales all these sizes in the same way.
"""

from math import exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.inputs.integrality import INTEGER, SEMI_INTEGER
from qpserve.inputs.matrices import as_columns, column_of_each_entry, to_scipy
from qpserve.linalg.precision import TINY
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import EMPTY, EXPONENTIAL, POWER, ROTATED, SECOND_ORDER, Model
from qpserve.solver.core.products import sum_constraints
from qpserve.solver.core.tolerances import (
    DATA_ERROR,
    FACTOR_ERROR,
    LEAST_OWN_SHARE,
    NOISE_SIDE,
    OPERATION_ERROR,
    OWN_SIZE_FACTOR,
    Accuracy,
)

# Units spread through the rows for so many rounds. A variable that no constant of the problem has
# reached by then has no known unit, and takes 1.
_ROUNDS = 4
# A variable takes the unit that its rows suggest only if that is this many times its own. Otherwise
# the spread of a row's coefficients would raise the units in every round.
_RISE = 10.0
# Room passes through a chain of this many equalities.
_SHARING_ROUNDS = 2
# A running product is moved into a sum of logarithms once it is this far from 1.
_FAR_FROM_ONE = 1e50

# The lines of `OwnSizes.of_variables`. An extent is a variable's size, or its room if that is less.
# REACHED is 1 once a constant of the problem has had a part in the variable's unit.
ROOM, EXTENT, UNIT, SLOPE, CURVATURE, REACHED = range(6)
# The lines of `OwnSizes.of_rows`. SIZE is what counts of the own size and of the terms, NOISE is a
# violation that is only rounding, and MOVING is the largest term that depends on x.
OWN, SIZE, ROW_UNIT, NOISE, CONSTANT, MOVING, LARGEST_ENTRY, ROW_REACHED = range(8)


class OwnSizes(NamedTuple):
    """The sizes at one point, with what they are worked out from."""

    jacobian: Columns
    # For each entry of the Jacobian, its variable's curvature in that row. Empty if there is none.
    bends: Floats
    of_variables: Floats
    of_rows: Floats


def sizes_at(model: Model, x: Floats, v: Floats) -> OwnSizes:
    """`v` holds the sums of `core.products.sum_constraints` at x."""
    sizes = OwnSizes(model.C, EMPTY, np.zeros((6, len(x))), np.zeros((8, model.C.rows)))
    if model.quadratic_count:
        sizes = _with_quadratic_rows(model, x, v, sizes)
    _measure(model, x, v, sizes)
    return sizes


def variable_sizes_at(model: Model, x: Floats) -> Floats:
    """`OwnSizes.of_variables`, for a caller that does not have the sums."""
    v = np.empty((len(model.lower), 3))
    sum_constraints(model, x, v)
    return sizes_at(model, x, v).of_variables


def allowed_in_rows(sizes: OwnSizes, v: Floats, eps: Accuracy) -> Floats:
    allowed = np.empty(sizes.jacobian.rows)
    _allow_in_rows(sizes.of_rows, v, (eps.eps_abs, eps.eps_rel), largest_unit(eps), allowed)
    return allowed


def largest_unit(eps: Accuracy) -> float:
    """As `absolute_tolerance` takes it, with 0 if the tolerance is in the caller's units."""
    return eps.largest_unit if eps.in_own_units else 0.0


@tiny_kernel
def absolute_tolerance(eps_abs: float, unit: float, largest: float) -> float:
    """A unit of zero is one that is not known."""
    if unit == 0.0 or largest == 0.0:
        return eps_abs
    return eps_abs * min(OWN_SIZE_FACTOR * unit, max(1.0, min(unit, largest)))


@entry
def objective_unit(of_variables: Floats) -> float:
    """The change in the objective as each variable moves by its unit."""
    total = 0.0
    for j in range(of_variables.shape[1]):
        total += _change(of_variables, j, of_variables[UNIT, j])
    return total


@kernel
def objective_size(of_variables: Floats, x: Floats) -> float:
    """The same for the extents. A room may be too large, so its square is not trusted."""
    total = 0.0
    for j in range(len(x)):
        extent = of_variables[EXTENT, j]
        is_cut = extent < abs(x[j])
        total += (
            extent * abs(of_variables[SLOPE, j]) if is_cut else _change(of_variables, j, extent)
        )
    return total


@tiny_kernel
def _change(of_variables: Floats, j: int, step: float) -> float:
    change: float = step * (abs(of_variables[SLOPE, j]) + of_variables[CURVATURE, j] * step)
    return change


def _with_quadratic_rows(model: Model, x: Floats, v: Floats, sizes: OwnSizes) -> OwnSizes:
    """Adds the own size of each quadratic row, and the room that it gives its variables.

    With the gradient g, the square of the radius is gᵀPᵢ⁻¹g. That is at least (gᵀd)² / dᵀPᵢd for
    any direction d, and here d is each axis in turn, and then x.
    """
    hessians, m, C, own = hessians_of(model), model.m, to_scipy(model.C), sizes.of_rows[OWN]
    with np.errstate(all="ignore"):
        J = hessians.jacobian(C, x).tocsc()
        J.data = np.nan_to_num(J.data)
        J = as_columns("C", J)
        on = (hessians.rows == hessians.columns) & (hessians.values != 0)
        owners, variables, diagonal = (
            hessians.owners[on],
            hessians.rows[on],
            abs(hessians.values[on]),
        )
        keys = np.append(column_of_each_entry(J).astype(np.int64) * m + J.indices, model.n * m)
        places, bends = keys.searchsorted(variables * m + owners), np.zeros(len(J.values))
        found = keys[places] == variables * m + owners
        bends[places[found]] = diagonal[found]
        np.maximum.at(own, owners[found], J.values[places[found]] ** 2 / diagonal[found])
        along_x = hessians.bilinear_forms(x, x, m)
        np.maximum(own, np.where(along_x != 0, (C @ x + along_x) ** 2 / abs(along_x), 0), out=own)
        slacks = np.nan_to_num(model.upper[:m] - v[:m, 0], posinf=0.0).clip(0.0)
        np.maximum.at(
            sizes.of_variables[ROOM], variables, np.sqrt((own + slacks)[owners] / diagonal)
        )
    return sizes._replace(jacobian=J, bends=bends)


@entry
def _allow_in_rows(
    of_rows: Floats, v: Floats, eps: tuple[float, float], largest: float, allowed: Floats
) -> None:
    for i in range(len(allowed)):
        size = min(OWN_SIZE_FACTOR * of_rows[SIZE, i], max(v[i, 2], of_rows[SIZE, i]))
        absolute = absolute_tolerance(eps[0], of_rows[ROW_UNIT, i], largest)
        allowed[i] = absolute + eps[1] * size + of_rows[NOISE, i] + TINY


@entry
def _measure(model: Model, x: Floats, v: Floats, sizes: OwnSizes) -> None:
    _measure_rows(model, x, v, sizes.of_rows)
    _measure_variables(model, x, v, sizes)
    _share_room(model, x, sizes)
    _size_rows(model, x, v, sizes)
    _spread_units(model, sizes)
    # The least share gave a cone at its apex a unit. It must not excuse missing a cone that is
    # small beside its terms, which may be missed only by the rounding of x.
    rows = sizes.of_rows
    for i in range(len(model.g)):
        rows[SIZE, i] = min(rows[SIZE, i], rows[OWN, i])
        rows[NOISE, i] = OPERATION_ERROR * rows[MOVING, i]


@tiny_kernel
def _slack(model: Model, i: int, value: float) -> float:
    """The distance to the farther finite side of an inequality, or −1 for any other entry of v."""
    lower, upper = model.lower[i], model.upper[i]
    if lower == upper or (lower == -inf and upper == inf):
        return -1.0
    below, above = value - lower if lower > -inf else 0.0, upper - value if upper < inf else 0.0
    slack: float = max(below, above, 0.0)
    return slack


@tiny_kernel
def _largest_side(model: Model, i: int) -> float:
    lower, upper = abs(model.lower[i]), abs(model.upper[i])
    side: float = max(lower if lower < inf else 0.0, upper if upper < inf else 0.0)
    return side


@kernel
def _measure_rows(model: Model, x: Floats, v: Floats, of_rows: Floats) -> None:
    """Sets CONSTANT, NOISE and OWN. The last is −1 for a row that confines no variable."""
    largest = 0.0
    for j in range(len(x)):
        largest = max(largest, abs(x[j]))
    for i in range(model.C.rows):
        if i < len(model.g):
            of_rows[OWN, i] = abs((v[i, 0] + model.g[i]) + v[i, 1])
            of_rows[CONSTANT, i] = abs(model.g[i])
            continue
        of_rows[OWN, i] += _slack(model, i, v[i, 0])
        side = _largest_side(model, i)
        if side <= min(NOISE_SIDE, DATA_ERROR * largest):
            of_rows[NOISE, i] = 2.0 * side
        else:
            of_rows[CONSTANT, i] = side
    _bound_in_cones(model, pointer(of_rows, OWN * model.C.rows), False)


@kernel
def _bound_in_cones(model: Model, sizes: FloatPointer, both_ways: bool) -> None:
    """An entry that a cone bounds by its first ones is as large as that bound.

    With `both_ways`, a first entry that is only noise also takes the size that the rest implies.
    """
    _, kinds, starts, alphas = model.cones
    for k in range(len(kinds)):
        first, last, kind = starts[k], starts[k + 1], kinds[k]
        heads, tail = 2 if kind in (ROTATED, POWER) else 1, 0.0
        for i in range(first + heads, last):
            tail = max(tail, sizes[i])
        a, b = sizes[first], sizes[first + heads - 1]
        if heads == 1 and kind != SECOND_ORDER:
            if kind == EXPONENTIAL:
                # In b·exp(a/b) ≤ c, it is a/b that matters.
                sizes[first] = max(a, sizes[first + 1])
            # These entries may differ in size by any factor, so only a share carries over.
            for i in range(first, last if both_ways else first):
                sizes[i] = max(sizes[i], LEAST_OWN_SHARE * max(a, tail))
            continue
        bound = a ** alphas[k] * b ** (1.0 - alphas[k]) if kind == POWER else sqrt(a) * sqrt(b)
        for i in range(first + heads, last):
            sizes[i] = max(sizes[i], bound)
        if both_ways and tail > 0.0:
            # The smaller of two first entries is at least the square of the rest over the larger.
            least = tail * (tail / max(a, b, tail)) if heads == 2 else tail
            sizes[first], sizes[first + heads - 1] = max(a, least), max(b, least)


@tiny_kernel
def _is_straight(sizes: OwnSizes, p: int) -> bool:
    """Whether entry p of the Jacobian is of a variable that is linear in its row."""
    return bool(
        sizes.jacobian.values[p] != 0.0 and (len(sizes.bends) == 0 or sizes.bends[p] == 0.0)
    )


@kernel
def _measure_variables(model: Model, x: Floats, v: Floats, sizes: OwnSizes) -> None:
    """Sets ROOM, SLOPE and CURVATURE. The room is −1 if nothing confines the variable.

    UNIT is left as the distance to the farthest constraint, even for a variable that is zero.
    """
    J, P, m, own, rows = sizes.jacobian, model.P, model.C.rows, sizes.of_variables, sizes.of_rows
    for j in range(len(x)):
        for p in range(J.indptr[j], J.indptr[j + 1]):
            i, size = J.indices[p], abs(J.values[p])
            rows[MOVING, i] = max(rows[MOVING, i], size * abs(x[j]))
            rows[LARGEST_ENTRY, i] = max(rows[LARGEST_ENTRY, i], size)
    for j in range(len(x)):
        slope = model.q[j]
        for p in range(P.indptr[j], P.indptr[j + 1]):
            slope += P.values[p] * x[P.indices[p]]
            if P.indices[p] == j:
                own[CURVATURE, j] = abs(P.values[p])
        room = max(own[ROOM, j] if own[ROOM, j] > 0.0 else -1.0, _slack(model, m + j, x[j]))
        farthest = room
        for p in range(J.indptr[j], J.indptr[j + 1]):
            size, moving = rows[OWN, J.indices[p]], rows[MOVING, J.indices[p]]
            if size >= 0.0 and _is_straight(sizes, p):
                # The row's size is shared among its variables in proportion to their values. Given
                # whole to each, it would make a huge room out of a tiny coefficient.
                room = max(room, size * (abs(x[j]) / moving) if moving > 0.0 else 0.0)
                farthest = max(farthest, size / abs(J.values[p]))
        is_fixed = model.lower[m + j] == model.upper[m + j]
        own[ROOM, j], own[SLOPE, j] = abs(x[j]) if is_fixed else room, slope
        own[UNIT, j] = farthest


@kernel
def _share_room(model: Model, x: Floats, sizes: OwnSizes) -> None:
    """Passes room on through the equalities.

    Models often give each entry of a cone a variable of its own, which an equality defines.
    """
    J, own, rows = sizes.jacobian, sizes.of_variables, sizes.of_rows
    has_equalities = False
    for i in range(J.rows):
        has_equalities |= rows[OWN, i] < 0.0
    for _ in range(_SHARING_ROUNDS * has_equalities):
        for j in range(len(x)):
            room = min(own[ROOM, j], abs(x[j]))
            for p in range(J.indptr[j], J.indptr[j + 1]):
                i = J.indices[p]
                rows[ROW_UNIT, i] = max(rows[ROW_UNIT, i], abs(J.values[p]) * room)
        for j in range(len(x)):
            for p in range(J.indptr[j], J.indptr[j + 1] if own[ROOM, j] < abs(x[j]) else 0):
                i = J.indices[p]
                if rows[OWN, i] < 0.0 < rows[ROW_UNIT, i]:
                    share = rows[ROW_UNIT, i] / rows[MOVING, i]
                    own[ROOM, j] = max(own[ROOM, j], share * abs(x[j]))


@kernel
def _size_rows(model: Model, x: Floats, v: Floats, sizes: OwnSizes) -> None:
    """Sets EXTENT and SIZE."""
    J, own, rows, m = sizes.jacobian, sizes.of_variables, sizes.of_rows, model.C.rows
    has_confined, largest = False, 0.0
    for j in range(len(x)):
        has_confined |= own[ROOM, j] >= 0.0 and model.lower[m + j] < model.upper[m + j]
    for j in range(len(x)):
        room = own[ROOM, j]
        if room < 0.0 and not (has_confined and own[CURVATURE, j] > 0.0):
            room = abs(x[j])
        if own[CURVATURE, j] > 0.0:
            # This is the distance to where the objective alone would have the variable.
            room = max(room, abs(own[SLOPE, j]) / own[CURVATURE, j])
        own[ROOM, j], extent = room, min(abs(x[j]), max(room, LEAST_OWN_SHARE * abs(x[j])))
        own[EXTENT, j] = extent = 1.0 if _is_whole(model, j) else extent
        largest = max(largest, extent)
        for p in range(J.indptr[j], J.indptr[j + 1]):
            i, size = J.indices[p], abs(J.values[p])
            if i >= len(model.g) and _is_straight(sizes, p):
                rows[SIZE, i] = max(rows[SIZE, i], size * extent)
    for i in range(m):
        if i < len(model.g) or i > m - len(model.curvature.starts):
            # It is never so small a share of the terms that rounding x would matter.
            size = max(rows[OWN, i], LEAST_OWN_SHARE * rows[MOVING, i])
            terms = max(v[i, 2], rows[CONSTANT, i] if i < len(model.g) else 0.0)
            rows[SIZE, i] = max(rows[SIZE, i], min(size, terms))
        elif rows[CONSTANT, i] == 0.0 and model.lower[i] == model.upper[i]:
            # An equality among variables that are all zero is left with the rounding of a solve.
            rounding = min(FACTOR_ERROR * largest * rows[LARGEST_ENTRY, i], NOISE_SIDE)
            rows[NOISE, i] = max(rows[NOISE, i], rounding)


@tiny_kernel
def _is_whole(model: Model, j: int) -> bool:
    codes = model.integrality
    return bool(len(codes) > 0 and (codes[j] == INTEGER or codes[j] == SEMI_INTEGER))


@kernel
def _spread_units(model: Model, sizes: OwnSizes) -> None:
    """Sets UNIT and ROW_UNIT.

    Each row suggests for each of its variables the value at which that term would be the row's
    largest, and a variable takes the geometric mean of these. The objective counts as one more row,
    for the variables that are linear in it.
    """
    own, m, n = sizes.of_variables, model.C.rows, len(model.q)
    for j in range(n):
        least = min(LEAST_OWN_SHARE * max(own[ROOM, j], own[UNIT, j]), 1.0)
        own[UNIT, j] = least if least > _RISE * own[EXTENT, j] else own[EXTENT, j]
        has_scale = _largest_side(model, m + j) > 0.0 or own[CURVATURE, j] * model.q[j] != 0.0
        own[REACHED, j] = has_scale or _is_whole(model, j)
    for done in range(_ROUNDS + 1):
        objective, is_reached = _set_row_units(model, sizes)
        if done == _ROUNDS or not _raise_units(model, sizes, objective, is_reached):
            break
    unknown = False
    for j in range(n):
        if not own[REACHED, j]:
            own[UNIT, j], unknown = max(own[UNIT, j], 1.0), True
    if unknown:
        _set_row_units(model, sizes)


@kernel
def _set_row_units(model: Model, sizes: OwnSizes) -> tuple[float, bool]:
    """Also returns the unit of the objective as a row, and whether a constant has reached it."""
    J, own, rows, m = sizes.jacobian, sizes.of_variables, sizes.of_rows, model.C.rows
    objective, is_reached = 0.0, False
    for i in range(m):
        rows[ROW_UNIT, i], rows[ROW_REACHED, i] = 0.0, rows[CONSTANT, i] > 0.0
    for j in range(len(model.q)):
        unit, change = own[UNIT, j], _change(own, j, own[UNIT, j])
        objective, is_reached = max(objective, change), is_reached or change * own[REACHED, j] > 0.0
        raised, reached = unit if unit > own[EXTENT, j] else 0.0, own[REACHED, j]
        for p in range(J.indptr[j], J.indptr[j + 1]):
            i, slope = J.indices[p], abs(J.values[p])
            bend = sizes.bends[p] if len(sizes.bends) else 0.0
            rows[ROW_UNIT, i] = max(rows[ROW_UNIT, i], raised * (slope + bend * raised))
            rows[ROW_REACHED, i] = max(rows[ROW_REACHED, i], reached)
    for i in range(m):
        # A row with a constant has a size that is not noise, so it needs little from its variables.
        share = LEAST_OWN_SHARE if rows[CONSTANT, i] > 0.0 else 1.0
        rows[ROW_UNIT, i] = max(share * rows[ROW_UNIT, i], rows[SIZE, i])
    _bound_in_cones(model, pointer(rows, ROW_UNIT * m), True)
    starts = model.cones.starts
    for k in range(len(starts) - 1):
        reached = 0.0
        for i in range(starts[k], starts[k + 1]):
            reached = max(reached, rows[ROW_REACHED, i])
        for i in range(starts[k], starts[k + 1]):
            rows[ROW_REACHED, i] = reached
    return objective, is_reached


@kernel
def _raise_units(model: Model, sizes: OwnSizes, objective: float, is_reached: bool) -> bool:
    """One round. Returns whether anything changed."""
    J, own, rows, has_changed = sizes.jacobian, sizes.of_variables, sizes.of_rows, False
    for j in range(len(model.q)):
        # The product is of each suggestion over the least one that would raise the unit.
        least, product, logarithm, count = _RISE * own[UNIT, j] + 1e-100, 1.0, 0.0, 0
        reached = own[REACHED, j]
        if model.q[j] != 0.0 and own[CURVATURE, j] == 0.0:
            product, count = objective / (abs(model.q[j]) * least), 1
        if is_reached and (model.q[j] != 0.0 or own[CURVATURE, j] > 0.0):
            reached = 1.0
        for p in range(J.indptr[j], J.indptr[j + 1]):
            reached = max(reached, rows[ROW_REACHED, J.indices[p]])
            if _is_straight(sizes, p) and rows[ROW_UNIT, J.indices[p]] > 0.0:
                if not 1.0 / _FAR_FROM_ONE < product < _FAR_FROM_ONE:
                    product, logarithm = 1.0, logarithm + log(product + TINY)
                product *= rows[ROW_UNIT, J.indices[p]] / (abs(J.values[p]) * least)
                count += 1
        has_changed |= reached > own[REACHED, j]
        own[REACHED, j] = reached
        if (product > 1.0 or logarithm > 0.0) and not _is_whole(model, j):
            logarithm += log(product + TINY)
            if 0.0 < logarithm < inf:
                own[UNIT, j], has_changed = least * exp(logarithm / count), True
    return has_changed
