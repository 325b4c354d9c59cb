"""What curvature says of a point that meets the first-order conditions, on the caller's data.

H is the Hessian of the Lagrangian. The critical cone has the directions that keep each constraint
with a multiplier at its side, and violate no other active one. With linear constraints, a point is
a local minimum exactly when dᵀHd ≥ 0 on that cone. With quadratic ones, dᵀHd > 0 is enough.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.linalg.mixed import Matrix, largest_in_rows
from qpserve.solver.core.tolerances import FACTOR_ERROR
from qpserve.solver.kkt.null_space import Analyse
from qpserve.solver.verify.copositivity import ConeSearch, CriticalCone
from qpserve.solver.verify.derivatives import Derivatives

# A multiplier or a slack below this share of its own terms counts as zero,
_NEGLIGIBLE = 1e-9
# The share for multipliers, once the first has let through a direction that gains nothing.
_FAINT = 1e-12
# A multiplier must stand this far above the residual of the first-order conditions.
_ABOVE_RESIDUAL = 100.0
# Curvature is positive beyond doubt from this share of its terms: above any shift of the factor.
_STRICT = 1e-6


class SecondOrder(NamedTuple):
    """`zero_multipliers` and `flat` pass on the face of the active constraints, and say why more
    could not be decided. `saddle` has a direction that leads down, unless rounding hid it."""

    kind: Literal["minimum", "zero_multipliers", "flat", "saddle"]
    direction: Floats | None = None


def is_lagrangian_convex(data: Derivatives, z: Floats, analyse: Analyse) -> bool:
    """On the null space of the equalities. A point that meets the first-order conditions then
    minimises the Lagrangian, which no feasible objective is below: it is a global minimum."""
    equal = data.model.lower == data.model.upper
    cone = CriticalCone(data.C, equal, np.zeros(len(equal)))
    search = ConeSearch(data.hessian(z), data.hessian_sizes(z), cone, analyse)
    return search.on_span(equal).is_semidefinite


def second_order(
    data: Derivatives, x: Floats, z: Floats, analyse: Analyse, interrupted: Callable[[], bool]
) -> SecondOrder:
    cone, H, sizes = critical_cone(data, x, z), data.hessian(z), data.hessian_sizes(z)
    found = ConeSearch(H, sizes, cone, analyse).search(interrupted)
    if found.direction is not None and not _gains(data, x, z, found.direction):
        cone = critical_cone(data, x, z, heeds_faint=True)
        found = ConeSearch(H, sizes, cone, analyse).search(interrupted)
    if found.direction is not None or not found.is_face_semidefinite:
        return SecondOrder("saddle", found.direction)
    if not found.is_copositive:
        return SecondOrder("zero_multipliers")
    is_linear = np.ones(len(z), bool)
    is_linear[data.linear : data.m] = False
    if not (cone.held | (cone.signs != 0))[~is_linear].any():
        return SecondOrder("minimum")
    if ConeSearch(_lowered(H, sizes), sizes, cone, analyse).search(interrupted).is_copositive:
        return SecondOrder("minimum")
    # A minimum of the Lagrangian under the linear constraints alone is one of the problem too.
    wider = CriticalCone(cone.J, cone.held & is_linear, cone.signs * is_linear)
    is_minimum = ConeSearch(H, sizes, wider, analyse).search(interrupted).is_copositive
    return SecondOrder("minimum" if is_minimum else "flat")


def _gains(data: Derivatives, x: Floats, z: Floats, d: Floats) -> bool:
    """Whether curvature overtakes the slope of small multipliers before a constraint stops d."""
    J, v = data.jacobian(x), np.append(data.rows(x), x)
    rates = np.append(np.where(np.abs(J @ d) > _NEGLIGIBLE * (abs(J) @ np.abs(d)), J @ d, 0.0), d)
    break_even = 2 * (z @ rates) / (d @ (data.hessian(z) @ d))
    ahead = np.abs(np.where(rates > 0, data.model.upper, data.model.lower) - v)
    return bool((2 * break_even * np.abs(rates) <= ahead + _NEGLIGIBLE * np.abs(v)).all())


def critical_cone(
    data: Derivatives, x: Floats, z: Floats, heeds_faint: bool = False
) -> CriticalCone:
    model, m, J = data.model, data.m, data.jacobian(x)
    # A variable that should be zero has the rounding of the values that it might have had.
    share, typical = (_FAINT, min(np.abs(x).max(), 1.0)) if heeds_faint else (_NEGLIGIBLE, 1.0)
    reach = np.maximum(np.abs(x), np.minimum(model.upper[m:] - model.lower[m:], typical))
    near = np.append(abs(J) @ (_NEGLIGIBLE * np.abs(x) + FACTOR_ERROR * reach), np.zeros(data.n))
    v = np.append(data.rows(x), x)
    at_lower, at_upper = v - model.lower <= near, model.upper - v <= near
    held = (at_lower & at_upper) | _has_multiplier(data, J, (x, z), reach, share)
    return CriticalCone(J, held, at_lower.astype(float) - at_upper)


def _has_multiplier(
    data: Derivatives, J: Matrix, point: tuple[Floats, Floats], reach: Floats, share: float
) -> Flags:
    """Whether each constraint's force on some variable is beyond doubt."""
    (x, z), m, q = point, data.m, data.model.q
    residual = np.abs(data.P @ x + q + J.T @ z[:m] + z[m:]).max()
    P_sizes, forces = abs(data.P), np.abs(q) + abs(J).T @ np.abs(z[:m])
    doubt = share * (P_sizes @ np.abs(x) + forces) + _ABOVE_RESIDUAL * residual
    doubt += FACTOR_ERROR * (P_sizes @ reach + forces).max() + np.finfo(float).tiny ** 0.5
    return np.abs(z) * np.append(largest_in_rows(abs(J), 1 / doubt), 1 / doubt) > 1


def _lowered(H: Matrix, sizes: Matrix) -> Matrix:
    """Semidefinite only where H is definite."""
    largest = largest_in_rows(sizes, np.ones(H.shape[0]))
    return H - sp.diags_array(_STRICT * np.where(largest > 0, largest, largest.max() or 1.0))
