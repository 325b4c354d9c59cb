"""The power cone s₀^α·s₁^(1−α) ≥ |s₂|.

Its dual is φ = (z₀/α)^α·(z₁/(1−α))^(1−α) ≥ |z₂|, with Chares' barrier
F = −log(φ + z₂) − log(φ − z₂) − (1−α) log z₀ − α log z₁.
"""

from math import log1p, sqrt

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.solver.conic.cones.barriers import (
    Frame,
    Matrix,
    Triple,
    apply_transposed,
    dot,
    plus,
    third_derivative,
    times,
)

# Each Newton step doubles the number of correct digits, so after a relative change this small the
# remaining error is about float64's rounding.
_SETTLED = 1e-7
_MOST_NEWTON_STEPS = 12
# s₂ is treated as zero if the margin is this many times |s₂|, far beyond float64's precision.
_ON_AXIS = 1e30


@tiny_kernel
def centre(alpha: float) -> Triple:
    return sqrt(1.0 + alpha), sqrt(2.0 - alpha), 0.0


@kernel
def _mean(alpha: float, s: Triple) -> float:
    return float(s[1] * (s[0] / s[1]) ** alpha)


@kernel
def margin(alpha: float, s: Triple) -> float:
    """Positive inside the cone, and concave where it is not −1."""
    return _mean(alpha, s) - abs(s[2]) if s[0] > 0.0 and s[1] > 0.0 else -1.0


@tiny_kernel
def to_primal(alpha: float, z: Triple) -> Triple:
    """The linear map of the dual cone onto the cone."""
    return z[0] / alpha, z[1] / (1.0 - alpha), z[2]


@tiny_kernel
def _slope(alpha: float, z: Triple, phi: float, sign: float) -> Triple:
    """∇ψ/ψ for ψ = φ ± z₂."""
    gradient = alpha * phi / z[0], (1.0 - alpha) * phi / z[1], sign
    return times(1.0 / (phi + sign * z[2]), gradient)


@kernel
def _plus_rank_one(M: Matrix, c: float, v: Triple) -> Matrix:
    """(I + cvvᵀ)M."""
    row = apply_transposed(M, v)
    return plus(M[0], c * v[0], row), plus(M[1], c * v[1], row), plus(M[2], c * v[2], row)


@kernel
def frame(alpha: float, z: Triple) -> Frame:
    """In the two slopes and a multiple of d₀/z₀ − d₁/z₁, ∇²F is I + vvᵀ with v of modest size."""
    phi, beta = _mean(alpha, to_primal(alpha, z)), 1.0 - alpha
    above, below = 0.5 * (phi + z[2]) / phi, 0.5 * (phi - z[2]) / phi
    stretch = sqrt(alpha * beta * (1.0 + 0.5 / (above * below)))
    rows = (
        _slope(alpha, z, phi, 1.0),
        _slope(alpha, z, phi, -1.0),
        (stretch / z[0], -stretch / z[1], 0.0),
    )
    inverse_transposed = (
        times(above, (z[0], z[1], phi)),
        times(below, (z[0], z[1], -phi)),
        (beta * z[0] / stretch, -alpha * z[1] / stretch, 0.0),
    )
    v = above, below, (beta - alpha) / stretch
    root = sqrt(1.0 + dot(v, v))
    c = 1.0 / (1.0 + root)
    return Frame(
        _plus_rank_one(rows, c, v),
        _plus_rank_one(inverse_transposed, -c / root, v),
        plus((1.0, 1.0, 0.0), c, v),
    )


@kernel
def third_order(alpha: float, z: Triple, a: Triple, b: Triple) -> Triple:
    """−½∇³F(z)[a, b]."""
    phi, beta = _mean(alpha, to_primal(alpha, z)), 1.0 - alpha
    total = beta * a[0] * b[0] / z[0] ** 3, alpha * a[1] * b[1] / z[1] ** 3, 0.0
    for sign in (1.0, -1.0):
        slope, curvature = _slope(alpha, z, phi, sign), alpha * beta * phi / (phi + sign * z[2])
        total = plus(total, 1.0, third_derivative(slope, curvature, alpha, z, a, b))
    return total


@kernel
def _root(alpha: float, room: float) -> float:
    """The ω with 2α·log(1 + Aω) + 2(1−α)·log(1 + Bω) − log(1 + 2ω) = 2·log(1 + room)."""
    beta = 1.0 - alpha
    A, B = (1.0 + alpha) / alpha, (1.0 + beta) / beta
    omega, goal = 0.25 * room * (2.0 + room), log1p(room)
    for _ in range(_MOST_NEWTON_STEPS):
        value = alpha * log1p(A * omega) + beta * log1p(B * omega) - 0.5 * log1p(2.0 * omega)
        slope = alpha * A / (1.0 + A * omega) + beta * B / (1.0 + B * omega)
        change = (goal - value) / (slope - 1.0 / (1.0 + 2.0 * omega))
        omega += change
        if abs(change) < _SETTLED * omega:
            break
    return omega


@kernel
def shadow(alpha: float, s: Triple) -> Triple:
    """The z̃ with −∇F(z̃) = s. It has s₂z̃₂ = −1/ω."""
    room, t, last = margin(alpha, s), 0.0, 0.0
    if room < _ON_AXIS * abs(s[2]):
        t = 1.0 / _root(alpha, room / abs(s[2]))
        last = -t / s[2]
    return (1.0 + alpha + alpha * t) / s[0], (2.0 - alpha + (1.0 - alpha) * t) / s[1], last
