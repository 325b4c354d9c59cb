"""The test of a point of a problem with integers, on the caller's own data.

Its integers are exactly whole. Their terms count as part of a row's side, and so do not widen its
tolerance: with y = 1, the row x + 10⁹y ≤ 10⁹ holds x as tightly as x ≤ 0 would.
"""

from math import fsum, inf

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.inputs.integrality import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER
from qpserve.linalg.precision import TINY
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_columns, sum_constraints
from qpserve.solver.core.tolerances import INTEGER_BOUND_TOLERANCE, INTEGER_TERM_ERROR
from qpserve.solver.verify.cones import violation


def is_integer(problem: Problem) -> Flags:
    codes = np.zeros(problem.n) if problem.integrality is None else problem.integrality
    flags: Flags = (codes == INTEGER) | (codes == SEMI_INTEGER)
    return flags


def may_be_zero(problem: Problem) -> Flags:
    """The semi-continuous and semi-integer variables."""
    codes = np.zeros(problem.n) if problem.integrality is None else problem.integrality
    flags: Flags = (codes == SEMI_CONTINUOUS) | (codes == SEMI_INTEGER)
    return flags


def own_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """lb and ub, whole for the integers."""
    integer, lb, ub = is_integer(problem), problem.lb, problem.ub
    lb = np.where(integer, np.ceil(lb - INTEGER_BOUND_TOLERANCE) + 0.0, lb)
    return lb, np.where(integer, np.floor(ub + INTEGER_BOUND_TOLERANCE), ub)


def hull_bounds(problem: Problem, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    """Widened to take in zero for a variable that may be that."""
    semi, empty = may_be_zero(problem), lb > ub
    lb = np.where(semi, np.where(empty, 0.0, np.minimum(lb, 0.0)), lb)
    return lb, np.where(semi, np.where(empty, 0.0, np.maximum(ub, 0.0)), ub)


def allowed_gap(options: Options, objective: float) -> float:
    """Never less than that of a continuous problem."""
    absolute = max(options.own("mip_abs_gap"), options.eps_abs)
    return float(max(absolute, max(options.own("mip_rel_gap"), options.eps_rel) * abs(objective)))


def objective_at(model: Model, x: Floats) -> float:
    sums = np.empty((len(x), 3))
    sum_columns(model.P, x, sums)
    with np.errstate(all="ignore"):
        terms = x * (0.5 * (sums[:, 0] + sums[:, 1]) + model.q)
        return fsum([model.r, *terms.tolist()]) if np.isfinite(np.abs(terms).sum()) else inf


class Verifier:
    """For the points of one problem. `conic` is its model."""

    def __init__(self, problem: Problem, conic: ConicModel, options: Options) -> None:
        self.conic, self._options = conic, options
        self.integer, self.may_be_zero = is_integer(problem), may_be_zero(problem)
        self.lb, self.ub = own_bounds(problem)

    def fixed(self, x: Floats) -> Flags:
        """The integers, and the variables that are switched off."""
        return self.integer | (x < self.lb) | (x > self.ub)

    def with_integers_fixed(self, x: Floats) -> ConicModel:
        model, fixed = self.conic.model, self.fixed(x)
        lower = np.append(model.lower[: model.C.rows], np.where(fixed, x, self.lb))
        upper = np.append(model.upper[: model.C.rows], np.where(fixed, x, self.ub))
        return self.conic._replace(model=model._replace(lower=lower, upper=upper))

    def is_feasible(self, x: Floats) -> bool:
        within = ((self.lb <= x) & (x <= self.ub)) | (self.may_be_zero & (x == 0))
        if not (within & np.isfinite(x) & (~self.integer | (x == np.rint(x)))).all():
            return False
        rows, cones = self.excesses(x)
        return bool((rows <= 1).all()) and cones <= 1

    def excesses(self, x: Floats) -> tuple[Floats, float]:
        """Each row's violation as a multiple of its tolerance, and the worst of the cones'."""
        (model, g, cones), options = self.conic, self._options
        m, own = model.C.rows, len(g)
        whole, part = np.empty((2, len(model.lower), 3))
        continuous = np.where(self.integer, 0.0, x)
        sum_constraints(model, x, whole)
        sum_constraints(model, continuous, part)
        with np.errstate(all="ignore"):
            size = np.minimum(part[:m, 2], np.abs(part[:, 0]).max())
            size[:own] = np.maximum(size[:own], np.abs(whole[:own, 0] + g))
            allowed = (
                options.eps_abs + options.eps_rel * size + INTEGER_TERM_ERROR * whole[:m, 2] + TINY
            )
            value, lost = whole[:m, 0], whole[:m, 1]
            beyond = np.maximum((value - model.upper[:m]) + lost, (model.lower[:m] - value) - lost)
            outside = violation(cones, (value[:own] + g) + lost[:own], allowed[:own]) if own else 0
            return (beyond / allowed)[own:], outside
