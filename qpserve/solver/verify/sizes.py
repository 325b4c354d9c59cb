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

from functools import cached_property
from typing import Any

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.matrices import column_of_each_entry, diagonal_of, to_scipy
from qpserve.linalg.precision import TINY
from qpserve.linalg.row_products import times
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Cones, Model
from qpserve.solver.core.tolerances import (
    ALLOWED_CANCELLATION,
    DATA_ERROR,
    LEAST_OWN_SHARE,
    NOISE_SIDE,
    Accuracy,
)

# Units spread through the rows for so many rounds. A variable that no constant of the problem has
# reached by then has no known unit, and takes 1.
_ROUNDS = 4
# A variable takes the unit that its rows suggest only if that is this many times its own. Otherwise
# the spread of a row's coefficients would raise the units in every round.
_RISE = 10.0


class OwnSizes:
    """The sizes at x. `v` holds the sums of `core.products.sum_constraints` there."""

    def __init__(self, model: Model, x: Floats, v: Floats) -> None:
        self._model, self._x, m = model, x, model.m
        values = v[:, 0] + v[:, 1]
        self._i, self._j, self._entries = i, j, entries = _jacobian(model, x)
        self._slacks = np.maximum(_finite(model.upper - values), _finite(values - model.lower))
        self.gradient = times(model.P, x) + model.q
        self._curvatures = np.abs(diagonal_of(model.P))

        self._is_curved = np.ones(m, np.bool_)
        self._is_curved[model.linear_rows] = False
        own, room = self._slacks[:m].copy(), self._slacks[m:].copy()
        if model.has_cones:
            own[: len(model.g)] = _cone_sizes(model.cones, values[: len(model.g)] + model.g)
        is_straight = np.ones(len(i), np.bool_)
        if model.quadratic_count:
            is_straight = self._add_quadratic_sizes(own, room)
        np.maximum.at(room, j[is_straight], (own[i] / entries)[is_straight])
        room = np.maximum(room, _ratio(np.abs(self.gradient), self._curvatures))
        self._room = room = np.where(self._is_confined(), room, np.abs(x))

        # A variable's extent is its size, or less if it is far from the origin beside its room.
        self._extents = _within_reach(room, np.abs(x), np.abs(x))
        if model.has_integers:
            self._extents[model.integer] = 1.0
        self._is_straight = is_straight
        sides = np.maximum(_finite(np.abs(model.lower)), _finite(np.abs(model.upper)))
        self._has_constant: Flags = sides > min(NOISE_SIDE, DATA_ERROR * np.abs(x).max())
        self._noise = np.where(self._has_constant, 0.0, 2 * sides)[:m]
        self._has_constant[: len(model.g)] = model.g != 0
        by_extents = self._largest_terms(self._extents)
        terms = v[:m, 2].copy()
        terms[: len(model.g)] = np.maximum(terms[: len(model.g)], np.abs(model.g))
        curved = _within_reach(own, self._largest_terms(np.abs(x)), terms)
        # A variable without curvature in a quadratic row counts as it does in a linear one.
        flat = _largest(i[is_straight], (entries * self._extents[j])[is_straight], m)
        flat[: len(model.g)] = 0.0
        self.rows: Floats = np.where(self._is_curved, np.maximum(curved, flat), by_extents)

    @property
    def is_far(self) -> Flags:
        """The variables whose distance from the origin is far larger than their room."""
        is_far: Flags = self._extents < np.abs(self._x)
        return is_far

    def allowed_in_rows(self, eps: Accuracy) -> Floats:
        units = _capped(self._units[1], eps)
        return eps.eps_abs * units + eps.eps_rel * self.rows + self._noise + TINY

    def allowed_in_gradient(self, eps: Accuracy, pulls: Floats) -> Floats:
        """`pulls` has the largest term that the constraints add to each entry of the gradient."""
        own = np.maximum(np.abs(self.gradient), pulls) * ALLOWED_CANCELLATION
        own = np.maximum(own, self._curvatures * self._extents)
        own = np.maximum(own, LEAST_OWN_SHARE * np.abs(self._model.q))
        units = _capped(_ratio(self._objective_unit, self._units[0]), eps)
        return eps.eps_abs * units + eps.eps_rel * own + TINY

    @property
    def objective(self) -> float:
        """The change in the objective as each variable moves by its size, or if far by its room."""
        return self._change(self._extents)

    def objective_unit(self, eps: Accuracy) -> float:
        """The unit of an absolute tolerance on the objective."""
        return float(_capped(np.array(self._objective_unit), eps))

    @cached_property
    def _objective_unit(self) -> float:
        return self._change(self._units[0])

    def _change(self, extents: Floats) -> float:
        is_cut = self.is_far & (extents == self._extents) & ~self._model.integer
        steps = np.where(is_cut, extents / ALLOWED_CANCELLATION, extents)
        return float(self._changes(steps).sum())

    def _changes(self, steps: Floats) -> Floats:
        changes: Floats = steps * (np.abs(self.gradient) + self._curvatures * steps)
        return changes

    def _largest_terms(self, x: Floats) -> Floats:
        return _largest(self._i, self._entries * x[self._j], self._model.m)

    def _is_confined(self) -> Flags:
        """The variables that are in some inequality or cone, and are not fixed."""
        model, m = self._model, self._model.m
        limits = (model.lower < model.upper) & (np.isfinite(model.lower) | np.isfinite(model.upper))
        limits[: len(model.g)] = True
        confined = limits[m:] | (np.bincount(self._j, limits[self._i], model.n) > 0)
        confined[model.lb == model.ub] = False
        return confined.astype(np.bool_)

    def _add_quadratic_sizes(self, own: Floats, room: Floats) -> Flags:
        """Returns which entries of the Jacobian are of a variable without curvature in that row.

        With the gradient g, the square of the radius is gᵀPᵢ⁻¹g. That is at least (gᵀd)² / dᵀPᵢd
        for any direction d, and here d is each axis in turn, and then x.
        """
        model, x, i, j = self._model, self._x, self._i, self._j
        hessians = hessians_of(model)
        on = hessians.rows == hessians.columns
        keys, diagonal = hessians.columns[on] * model.m + hessians.owners[on], hessians.values[on]
        curvatures, wanted = np.zeros(len(i)), j * model.m + i
        places = np.minimum(wanted.searchsorted(keys), max(len(i) - 1, 0))
        if len(i):
            found = wanted[places] == keys
            curvatures[places[found]] = np.abs(diagonal[found])
        slopes = to_scipy(model.C) @ x + (bends := hessians.bilinear_forms(x, x, model.m))
        along_axes = _largest(i, _ratio(self._entries**2, curvatures), model.m)
        own += np.maximum(along_axes, _ratio(slopes**2, np.abs(bends)))
        reach = np.sqrt(_ratio(own[hessians.owners[on]], np.abs(diagonal)))
        np.maximum.at(room, hessians.columns[on], reach)
        return curvatures == 0

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """The units of the variables and of the rows. Zero stands for one that is not known.

        Each row suggests for each of its variables the value at which that term would be the row's
        largest, and a variable takes the geometric mean of these. The objective counts as one more
        row, for the variables that are linear in it.
        """
        model, m, n = self._model, self._model.m, self._model.n
        costly = np.flatnonzero((model.q != 0) & (self._curvatures == 0))
        i, j = np.append(self._i, np.full(len(costly), m)), np.append(self._j, costly)
        logarithms = np.log(np.append(self._entries, np.abs(model.q[costly])))
        suggests = np.append(self._is_straight, np.ones(len(costly))) * ~model.integer[j]
        counts, has_constant = np.bincount(j, suggests, n), self._has_constant
        reached_rows, reached = np.append(has_constant[:m], False), has_constant[m:] | model.integer
        reached |= (model.q != 0) & (self._curvatures > 0)

        # `raised` is zero for a variable that has kept its extent.
        least = np.minimum(LEAST_OWN_SHARE * self._room, 1.0)
        raised = np.where(least > _RISE * self._extents, least, 0.0)
        for _ in range(_ROUNDS):
            units = np.maximum(self._extents, raised)
            rows = np.append(self._row_units(raised), self._changes(units).max())
            sums = np.bincount(j, suggests * (np.log(rows + TINY)[i] - logarithms), n)
            suggested = np.where(counts > 0, np.exp(sums / np.maximum(counts, 1)), 0.0)
            rises = suggested > _RISE * units
            raised[rises] = suggested[rises]
            if reached.all() and not rises.any():
                break
            reached_rows[i[reached[j]]] = True
            reached_rows[m] |= reached[self._curvatures > 0].any()
            if model.has_cones:
                in_cones, starts = reached_rows[: len(model.g)], model.cones.starts
                in_cones[:] = np.logical_or.reduceat(in_cones, starts[:-1]).repeat(np.diff(starts))
            reached[j[reached_rows[i]]] = True
        raised[~reached] = 1.0
        return np.maximum(self._extents, raised), self._row_units(raised)

    def _row_units(self, raised: Floats) -> Floats:
        model = self._model
        units = self._largest_terms(raised)
        if model.quadratic_count:
            owners, i, j, values = hessians_of(model)
            np.maximum.at(units, owners, np.abs(values) * raised[i] * raised[j])
        # A row with a constant has a size that is not noise, unless the constant is noise itself.
        units[self._has_constant[: model.m]] *= LEAST_OWN_SHARE
        units = np.maximum(units, self.rows)
        if model.has_cones:
            in_cones = units[: len(model.g)]
            in_cones[:] = np.maximum(in_cones, _implied_units(model.cones, in_cones))
        return units


def _jacobian(model: Model, x: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and sizes of the entries that are not zero, in the order of the columns."""
    i: Any
    j: Any
    if model.quadratic_count:
        J = hessians_of(model).jacobian(to_scipy(model.C), x).tocsc()
        J.sum_duplicates()
        i, j, values = J.indices, np.arange(model.n).repeat(np.diff(J.indptr)), J.data
    else:
        i, j, values = model.C.indices, column_of_each_entry(model.C), model.C.values
    kept = values != 0
    return i[kept].astype(np.int64), j[kept].astype(np.int64), np.abs(values[kept])


def _cone_sizes(cones: Cones, values: Floats) -> Floats:
    """The own size of each entry. One that the cone bounds by others is as large as that bound."""
    return np.maximum(np.abs(values), _bounds_in_cones(cones, np.abs(values)))


def _bounds_in_cones(cones: Cones, sizes: Floats) -> Floats:
    """What the first two entries of each cone allow of the others, or of a logarithm's argument."""
    kinds, firsts, lengths = cones.kinds, cones.starts[:-1], np.diff(cones.starts)
    a, b = sizes[firsts], sizes[firsts + (lengths > 1)]
    alphas = np.where(kinds == POWER, cones.alphas, np.where(kinds == ROTATED, 0.5, 1.0))
    has_tail = (kinds != EXPONENTIAL) & (kinds != SEMIDEFINITE)
    bounds = np.where(has_tail, a**alphas * b ** (1 - alphas), 0.0).repeat(lengths)
    has_two = (kinds == ROTATED) | (kinds == POWER)
    bounds[firsts[has_two]] = bounds[firsts[has_two] + 1] = 0.0
    # In b·exp(a/b) ≤ c, it is a/b that matters.
    bounds[firsts[kinds == EXPONENTIAL]] = b[kinds == EXPONENTIAL]
    return bounds


def _implied_units(cones: Cones, units: Floats) -> Floats:
    """For an entry that is only noise, the unit that the rest of its cone implies."""
    kinds, firsts, lengths = cones.kinds, cones.starts[:-1], np.diff(cones.starts)
    implied = _bounds_in_cones(cones, units)
    has_two = (kinds == ROTATED) | (kinds == POWER)
    in_tail = units.copy()
    in_tail[firsts[has_two]] = in_tail[firsts[has_two] + 1] = 0.0
    tails = np.maximum.reduceat(in_tail, firsts)
    a, b = units[firsts], units[firsts + (lengths > 1)]
    # The smaller of a rotated cone's first two entries is at least the square of the tail over
    # the larger. A power cone is treated alike.
    larger = np.maximum(np.maximum(a, b), tails)
    least = _ratio(tails**2, larger)[has_two]
    implied[firsts[has_two]] = implied[firsts[has_two] + 1] = least
    is_plain = ~has_two & (kinds != EXPONENTIAL) & (kinds != SEMIDEFINITE)
    implied[firsts[is_plain]] = tails[is_plain]
    # In the other cones the entries may differ in size by any factor, so only a share carries over.
    is_other = ~has_two & ~is_plain
    np.maximum(implied, (LEAST_OWN_SHARE * tails * is_other).repeat(lengths), out=implied)
    return implied


def _within_reach(own: Floats, moving_terms: Floats, terms: Floats) -> Floats:
    """The size that counts: the terms, unless they are far larger than the own size.

    It is never so small a share of the terms that move with x that rounding x would matter.
    """
    sizes: Floats = np.maximum(ALLOWED_CANCELLATION * own, LEAST_OWN_SHARE * moving_terms)
    return np.where(sizes < terms, sizes, terms)


def _largest(groups: Ints, values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    """Zero where the divisor is."""
    ratios = np.zeros(len(bottom))
    np.divide(top, bottom, out=ratios, where=bottom > 0)
    return ratios


def _finite(values: Floats) -> Floats:
    """Zero in place of what is negative or infinite."""
    return np.where((values > 0) & (values < np.inf), values, 0.0)


def _capped(units: Floats, eps: Accuracy) -> Floats:
    """The units of `eps_abs`. One that is not known is 1."""
    if not eps.in_own_units:
        return np.ones_like(units)
    return np.where((units > 0) & (units < eps.largest_unit), units, 1.0)
