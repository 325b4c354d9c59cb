"""The primal-dual scaling and corrector of Dahl and Andersen (2022), for cones of three rows.

The exponential and power cones each supply a margin, a `Frame`, a third derivative and the shadow
z̃ of s. H then meets both secant equations, Hz = s and Hz̃ = s̃, and is otherwise μ∇²F(z).
"""

from math import sqrt

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.cones import exponential, power
from qpserve.solver.conic.cones.barriers import (
    Frame,
    Triple,
    apply,
    apply_transposed,
    cross,
    dot,
    load,
    plus,
    store,
    times,
)
from qpserve.solver.conic.cones.layout import SMALL, Pair
from qpserve.solver.core.model import EXPONENTIAL, Cone

# The degree ν of the barriers of the exponential and power cones (Chares, 2009).
DEGREE = 3
# μμ̃ − 1 measures the distance from the central path, where μ̃ = s̃ᵀz̃/ν. Below this value the
# second secant equation is mostly rounding, and is dropped. Empirical.
_CENTRAL = 1e-6
# Bisection finds the step length to this relative precision. Empirical.
_STEP_PRECISION = 0.004
_MOST_BISECTIONS = 50


@kernel
def _is_inside(cone: Cone, v: Triple) -> bool:
    return (exponential.margin(v) if cone.kind == EXPONENTIAL else power.margin(cone.alpha, v)) > 0


@tiny_kernel
def _to_primal(cone: Cone, z: Triple) -> Triple:
    return exponential.to_primal(z) if cone.kind == EXPONENTIAL else power.to_primal(cone.alpha, z)


@tiny_kernel
def _frame(cone: Cone, z: Triple) -> Frame:
    return exponential.frame(z) if cone.kind == EXPONENTIAL else power.frame(cone.alpha, z)


@tiny_kernel
def _shadow(cone: Cone, s: Triple) -> Triple:
    return exponential.shadow(s) if cone.kind == EXPONENTIAL else power.shadow(cone.alpha, s)


@kernel
def centre(cone: Cone, e: FloatPointer) -> None:
    store(e, 1, exponential.CENTRE if cone.kind == EXPONENTIAL else power.centre(cone.alpha))


@kernel
def scale(cone: Cone, point: Pair, factor: FloatPointer) -> None:
    """H = ssᵀ/sᵀz + δs·δsᵀ/δsᵀδz + μnnᵀ, for δs = s − μs̃, δz = z − μz̃ and n normal to z and z̃.

    It is worked out in the frame, where s̃ and z are the same vector.
    """
    given, local = load(point.s), _frame(cone, load(point.z))
    s, z = apply(local.inverse_transposed, given), local.z
    mu = dot(s, z) / DEGREE
    delta_s = plus(s, -mu, z)
    delta_z = plus(z, -mu, apply(local.M, _shadow(cone, given)))
    delta_z = plus(delta_z, -dot(delta_z, s) / (DEGREE * mu), z)
    if not dot(delta_s, delta_z) > _CENTRAL * mu:
        delta_z = cross(z, (0.0, 0.0, 1.0))
        delta_s = times(mu, delta_z)
    normal = cross(z, delta_z)
    second = times(1.0 / sqrt(dot(delta_s, delta_z)), delta_s)
    third = times(sqrt(mu / dot(normal, normal)), normal)
    store(factor, SMALL, times(1.0 / sqrt(DEGREE * mu), given))
    store(pointer(factor, 1), SMALL, apply_transposed(local.M, second))
    store(pointer(factor, 2), SMALL, apply_transposed(local.M, third))


@kernel
def correct(cone: Cone, point: Pair, step: Pair, mu: float, weight: float, d: FloatPointer) -> None:
    """The second-order term is −½∇³F(z)[dz, ∇²F(z)⁻¹ds]."""
    z, dz = load(point.z), load(step.z)
    local = _frame(cone, z)
    like_dz = apply_transposed(
        local.inverse_transposed, apply(local.inverse_transposed, load(step.s))
    )
    if cone.kind == EXPONENTIAL:
        term = exponential.third_order(z, local, dz, like_dz)
    else:
        term = power.third_order(cone.alpha, z, dz, like_dz)
    centred = plus(load(point.s), -mu, apply_transposed(local.M, local.z))
    store(d, 1, plus(centred, weight, term))


@kernel
def _longest_step(cone: Cone, v: Triple, dv: Triple, limit: float) -> float:
    if _is_inside(cone, plus(v, limit, dv)):
        return limit
    inside, outside = 0.0, limit
    for _ in range(_MOST_BISECTIONS):
        middle = 0.5 * (inside + outside)
        if _is_inside(cone, plus(v, middle, dv)):
            inside = middle
        else:
            outside = middle
        if outside - inside < _STEP_PRECISION * inside:
            break
    return inside


@kernel
def step_length(cone: Cone, point: Pair, step: Pair, limit: float) -> float:
    limit = _longest_step(cone, load(point.s), load(step.s), limit)
    z, dz = _to_primal(cone, load(point.z)), _to_primal(cone, load(step.z))
    return _longest_step(cone, z, dz, limit)


@kernel
def centrality(cone: Cone, point: Pair) -> float:
    """ν/(s̃ᵀz̃), or zero outside the cones."""
    s, z = load(point.s), load(point.z)
    if not (_is_inside(cone, s) and _is_inside(cone, _to_primal(cone, z))):
        return 0.0
    local = _frame(cone, z)
    return DEGREE / dot(local.z, apply(local.M, _shadow(cone, s)))
