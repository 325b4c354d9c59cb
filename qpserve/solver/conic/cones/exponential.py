"""The exponential cone s₁·exp(s₀/s₁) ≤ s₂.

Its dual is ψ = z₁ − z₀ − z₀·log(−z₂/z₀) ≥ 0 with z₀ ≤ 0 ≤ z₂, and F = −log ψ − log(−z₀) − log z₂.
"""

from math import log, log1p, sqrt

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.solver.conic.cones.barriers import Frame, Triple, third_derivative

# The solution of e = −∇F(e).
CENTRE = (-1.051383943750229, 0.5564096186043385, 1.2589678864644602)
_ROOT_HALF = sqrt(0.5)
# For m below this, the power series in `_root` is exact to float64.
_SERIES = 1e-4
# Each of Halley's steps triples the number of correct digits, and the first guess has one.
_HALLEY_STEPS = 2


@kernel
def margin(s: Triple) -> float:
    """Positive inside the cone, and concave where it is not −1."""
    return s[1] * log(s[2] / s[1]) - s[0] if s[1] > 0.0 and s[2] > 0.0 else -1.0


@tiny_kernel
def to_primal(z: Triple) -> Triple:
    """The linear map of the dual cone onto the cone."""
    return z[0] - z[1], -z[0], z[2]


@kernel
def frame(z: Triple) -> Frame:
    """∇²F[d, d] = (∇ψᵀd/ψ)² + ½(p + q)² + (½ − z₀/ψ)(p − q)², for p = d₀/z₀ and q = d₂/z₂."""
    u, v, w = z
    ratio = log(-w / u)
    psi = v - u - u * ratio
    stretch = sqrt(0.5 - u / psi)
    M = (
        (-ratio / psi, 1.0 / psi, -u / (w * psi)),
        (_ROOT_HALF / u, 0.0, _ROOT_HALF / w),
        (stretch / u, 0.0, -stretch / w),
    )
    half = 0.5 / stretch
    inverse_transposed = (
        (0.0, psi, 0.0),
        (_ROOT_HALF * u, _ROOT_HALF * u * (ratio + 1.0), _ROOT_HALF * w),
        (half * u, half * u * (ratio - 1.0), -half * w),
    )
    return Frame(M, inverse_transposed, (1.0, 2.0 * _ROOT_HALF, 0.0))


@kernel
def third_order(z: Triple, local: Frame, a: Triple, b: Triple) -> Triple:
    """−½∇³F(z)[a, b]. ψ curves in z₀ and z₂, so the last two entries change places."""
    slope = local.M[0]
    first, last, middle = third_derivative(
        (slope[0], slope[2], slope[1]),
        -z[0] * slope[1],
        1.0,
        (z[0], z[2], z[1]),
        (a[0], a[2], a[1]),
        (b[0], b[2], b[1]),
    )
    return first + a[0] * b[0] / z[0] ** 3, middle, last + a[2] * b[2] / z[2] ** 3


@kernel
def _root(m: float) -> float:
    """The t with t + log(1 + t) = m."""
    if m < _SERIES:
        return m * (0.5 + m * (1 / 16 - m / 192))
    t = m * (0.5 + m / 16) if m < 3.0 else m - log(m)
    for _ in range(_HALLEY_STEPS):
        error, inverse = t + log1p(t) - m, 1.0 / (1.0 + t)
        t -= error / (1.0 + inverse + 0.5 * error * inverse / (2.0 + t))
    return t


@kernel
def shadow(s: Triple) -> Triple:
    """The z̃ with −∇F(z̃) = s."""
    t = _root(margin(s) / s[1])
    size = 1.0 / (t * s[1])
    return -size, size * (2.0 * t - 1.0 + s[0] / s[1]), (1.0 + t) / (t * s[2])
