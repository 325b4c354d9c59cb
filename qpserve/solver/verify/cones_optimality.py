"""The test of optimality for a model with cones, on the caller's own data.

Rows, stationarity and gap are judged as in `optimality`. Besides, Fx + g must reach its cones when
each entry moves by its own tolerance, and z_cone must lie in the dual cones but for rounding.
"""

from math import inf, isfinite

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.compensated import Sum, plus, plus_product, read
from qpserve.linalg.precision import EPSILON, TINY
from qpserve.native.jit import entry
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import sum_columns, sum_constraints, sum_gradients
from qpserve.solver.core.tolerances import DUAL_CONE_TOLERANCE
from qpserve.solver.verify.cones import violation
from qpserve.solver.verify.optimality import Assessment, Sums, Tolerances, judge

# z_coneᵀ(Fx + g) may be this many times the gap's tolerance. Were it free to cancel against the
# residuals, a far point of max log x would pass.
_COMPLEMENTARITY = 100.0


def assess_conic(
    conic: ConicModel, x: Floats, z: Floats, eps_abs: float, eps_rel: float
) -> Assessment:
    """x and z are contiguous, writable float64. z begins with −z_cone."""
    model, g, cones = conic
    work, size, rows = np.empty((len(z) + 2 * len(x), 3)), len(z), len(g)
    sums = Sums(work[:size], work[size : size + len(x)], work[size + len(x) :])
    values, allowed, eps = np.empty(rows), np.empty(rows), Tolerances(eps_abs, eps_rel, EPSILON)
    complementarity = _sum_all(model, g, x, z, sums, eps, values, allowed)
    without_cones = z.copy()
    without_cones[:rows] = 0.0
    rest = Assessment(*judge(model.q, model.lower, model.upper, x, without_cones, sums, eps))
    signed_gap = rest.signed_gap + complementarity
    gap = abs(signed_gap) if isfinite(signed_gap) else inf
    gap_error = max(gap, abs(complementarity) / _COMPLEMENTARITY)
    gap_allowed = eps_abs + eps_rel * rest.objective_size + TINY
    outside = violation(cones, values, allowed)
    return Assessment(
        objective=rest.objective + model.r,
        primal=max(rest.primal, violation(cones, values, np.ones(rows)) if outside else 0.0),
        dual=rest.dual,
        gap=gap,
        primal_excess=max(rest.primal_excess, outside),
        dual_excess=rest.dual_excess if lies_in_dual_cones(conic, z) else inf,
        gap_excess=gap_error / gap_allowed if gap < inf else inf,
        signed_gap=signed_gap,
        objective_size=rest.objective_size,
    )


def lies_in_dual_cones(conic: ConicModel, z: Floats) -> bool:
    z_cone = -z[: len(conic.g)]
    return violation(conic.cones, z_cone, np.abs(z_cone), dual=True) <= DUAL_CONE_TOLERANCE


@entry
def _sum_all(
    model: Model,
    g: Floats,
    x: Floats,
    z: Floats,
    sums: Sums,
    eps: Tolerances,
    values: Floats,
    allowed: Floats,
) -> float:
    """Fills `sums`, and Fx + g with each entry's tolerance. Returns z_coneᵀ(Fx + g)."""
    sum_constraints(model, x, sums.v)
    sum_columns(model.P, x, sums.Px)
    sum_gradients(model, x, z, sums.rows)
    ceiling, total = 0.0, Sum(0.0, 0.0, 0.0)
    for i in range(len(z)):
        ceiling = max(ceiling, abs(read(sums.v, i).rounded))
    for i in range(len(g)):
        value = plus(read(sums.v, i), g[i], 0.0)
        values[i] = value.rounded + value.lost
        size = min(value.largest_term, max(ceiling, abs(g[i])))
        allowed[i] = eps.eps_abs + eps.eps_rel * size + TINY
        total = plus_product(plus_product(total, -z[i], value.rounded), -z[i], value.lost)
    return total.rounded + total.lost
