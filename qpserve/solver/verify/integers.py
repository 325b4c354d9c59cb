"""The further tests for a model with integers, on the caller's own data.

The integers must be exactly whole. Their terms count as part of a row's side, and so do not widen
its tolerance: with y = 1, the row x + 10⁹y ≤ 10⁹ holds x as tightly as x ≤ 0 would.
"""

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.linalg.precision import TINY
from qpserve.options import Options
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_constraints
from qpserve.solver.core.run import accuracy_of
from qpserve.solver.core.tolerances import INTEGER_BOUND_TOLERANCE, INTEGER_TERM_ERROR, Accuracy
from qpserve.solver.verify.optimality import is_feasible, row_excesses
from qpserve.solver.verify.sizes import allowed_in_rows, objective_unit, sizes_at, variable_sizes_at


def hull_bounds(model: Model, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    """These bounds, widened to take in zero for each variable that may be zero."""
    semi, empty = model.may_be_zero, lb > ub
    lb = np.where(semi, np.where(empty, 0.0, np.minimum(lb, 0.0)), lb)
    return lb, np.where(semi, np.where(empty, 0.0, np.maximum(ub, 0.0)), ub)


def continuous_relaxation(model: Model) -> Model:
    """The model without its integrality. If this is infeasible, then so is the model."""
    if not model.has_integers:
        return model
    return model.with_bounds(*hull_bounds(model, model.lb, model.ub)).without_integrality()


class IntegerTests:
    """The tests of a point of one model. `lb` and `ub` are its bounds, whole for the integers."""

    def __init__(self, model: Model, eps: Accuracy) -> None:
        self.model, self._eps = model, eps
        self.integer, self.may_be_zero = model.integer, model.may_be_zero
        lb, ub = model.lb, model.ub
        self.lb = np.where(self.integer, np.ceil(lb - INTEGER_BOUND_TOLERANCE) + 0.0, lb)
        self.ub = np.where(self.integer, np.floor(ub + INTEGER_BOUND_TOLERANCE), ub)

    def fixed(self, x: Floats) -> Flags:
        """The integers, and the semi-continuous variables that are switched off at x."""
        return self.integer | (x < self.lb) | (x > self.ub)

    def with_integers_fixed(self, x: Floats) -> Model:
        fixed = self.fixed(x)
        lb, ub = np.where(fixed, x, self.lb), np.where(fixed, x, self.ub)
        return self.model.with_bounds(lb, ub).without_integrality()

    def is_feasible(self, x: Floats) -> bool:
        """Whether x passes the test of feasibility that any model has, and the further ones."""
        within = ((self.lb <= x) & (x <= self.ub)) | (self.may_be_zero & (x == 0))
        if not (within & np.isfinite(x) & (~self.integer | (x == np.rint(x)))).all():
            return False
        rows, cones = self.excesses(x)
        if not ((rows <= 1).all() and cones <= 1):
            return False
        return is_feasible(self.with_integers_fixed(x), x, self._eps)

    def is_whole(self, direction: Floats) -> bool:
        """Whether a step along a direction keeps the integers whole."""
        return bool((direction == np.rint(direction))[self.integer].all())

    def excesses(self, x: Floats) -> tuple[Floats, float]:
        """Violations as multiples of their tolerances: of each row, and the worst of the cones.

        The cones' own rows are left out of the first.
        """
        model, eps = self.model, self._eps
        m, g, own = model.m, model.g, len(model.g)
        whole, part = np.empty((2, len(model.lower), 3))
        sum_constraints(model, x, whole)
        sum_constraints(model, np.where(self.integer, 0.0, x), part)
        with np.errstate(all="ignore"):
            rounding = INTEGER_TERM_ERROR * whole[:m, 2] + TINY
            rows, cones = row_excesses(model, whole, rounding)
            if cones <= 1 and (rows <= 1).all():
                return rows, cones
            size = np.minimum(part[:m, 2], np.abs(part[:, 0]).max())
            size[:own] = np.maximum(size[:own], np.abs(whole[:own, 0] + g))
            allowed = eps.eps_abs + eps.eps_rel * size
            rows, cones = row_excesses(model, whole, allowed + rounding)
            if not eps.by_own_size or not (0 < cones <= 1 or ((rows > 0) & (rows <= 1)).any()):
                return rows, cones
            allowed = np.minimum(allowed, allowed_in_rows(sizes_at(model, x, whole), whole, eps))
            return row_excesses(model, whole, allowed + rounding)

    def allowed_gap(self, options: Options, x: Floats, objective: float) -> float:
        """How far the bound may be below the objective at x. It is never less than `eps` allows.

        An absolute gap that the caller did not give is in the objective's own unit.
        """
        relative = max(options.own("mip_rel_gap"), options.eps_rel) * abs(objective)
        given, by_default = absolute_gaps(options)
        if by_default > max(given, relative):
            by_default *= min(objective_unit(variable_sizes_at(self.model, x)), 1) or 1
        return float(max(given, by_default, relative))


def absolute_gaps(options: Options) -> tuple[float, float]:
    """The largest absolute gap that the caller gave, and the largest that stands by default."""
    gap: float = options.own("mip_abs_gap")
    given, by_default = (0.0, gap) if options.mip_abs_gap is None else (gap, 0.0)
    if accuracy_of(options).in_own_units:
        return given, max(by_default, options.eps_abs)
    return max(given, options.eps_abs), by_default
