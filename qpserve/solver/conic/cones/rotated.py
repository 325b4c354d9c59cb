"""The rotated second-order cone 2v₀v₁ ≥ ‖v₂…‖², which is its own dual. Nesterov-Todd scaling.

With Jv = (v₁, v₀, −v₂…) and det v = vᵀJv, F(z) = −½ log det z and s̃ = Jz / det z. The scaling is
H = η²(2wwᵀ − J) = WᵀW, where det w = 1. These coordinates keep every digit of v₁ however large v₀
is, which (v₀ + v₁, v₀ − v₁) would not.

W is the product of three maps. The first balances v₀ and v₁ by the factor β = √(w₀/w₁). The second
replaces them by their sum and difference. The third is the usual scaling matrix of a second-order
cone, for the point (a, 0, w₂…) with a = √(2w₀w₁).
"""

from math import sqrt
from typing import NamedTuple

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.cones.layout import SMALL, Pair, Scaling

_ROOT_HALF = sqrt(0.5)


class _Root(NamedTuple):
    """W, or W⁻ᵀ if `sign` is −1 and η and β are inverted."""

    w: FloatPointer
    eta: float
    beta: float
    a: float
    sign: float


@tiny_kernel
def _tail_dot(size: int, u: FloatPointer, v: FloatPointer) -> float:
    total = 0.0
    for i in range(2, size):
        total += u[i] * v[i]
    return total


@tiny_kernel
def _form(size: int, u: FloatPointer, v: FloatPointer) -> float:
    """uᵀJv."""
    return u[0] * v[1] + u[1] * v[0] - _tail_dot(size, u, v)


@tiny_kernel
def _dot(size: int, u: FloatPointer, v: FloatPointer) -> float:
    return u[0] * v[0] + u[1] * v[1] + _tail_dot(size, u, v)


@kernel
def _apply(size: int, W: _Root, v: FloatPointer, out: FloatPointer) -> None:
    first, second = _ROOT_HALF * W.beta * v[0], _ROOT_HALF * v[1] / W.beta
    head, along = first + second, W.sign * _tail_dot(size, W.w, v)
    share = W.sign * (head + along / (1.0 + W.a))
    out[0], out[1] = W.eta * (W.a * head + along), W.eta * (first - second)
    for i in range(2, size):
        out[i] = W.eta * (v[i] + share * W.w[i])


@kernel
def _apply_transposed(size: int, W: _Root, v: FloatPointer) -> None:
    along = _tail_dot(size, W.w, v)
    head, share = W.a * v[0] + along, v[0] + along / (1.0 + W.a)
    factor = _ROOT_HALF * W.eta
    v[0], v[1] = factor * W.beta * (head + v[1]), factor / W.beta * (head - v[1])
    for i in range(2, size):
        v[i] = W.eta * (v[i] + share * W.w[i])


@tiny_kernel
def _root(size: int, memory: FloatPointer) -> _Root:
    """`memory` holds w, λ = Wz, a spare vector, and then η and det z."""
    beta = sqrt(memory[0] / memory[1])
    return _Root(memory, memory[3 * size], beta, beta * memory[1] / _ROOT_HALF, 1.0)


@kernel
def _write_factor(size: int, W: _Root, factor: FloatPointer) -> None:
    """B = Wᵀ."""
    first, second = _ROOT_HALF * W.eta * W.beta, _ROOT_HALF * W.eta / W.beta
    factor[0], factor[1] = first * W.a, first
    factor[SMALL], factor[SMALL + 1] = second * W.a, -second
    for i in range(2, size):
        factor[i], factor[SMALL + i] = first * W.w[i], second * W.w[i]
        row, share = pointer(factor, SMALL * i), W.w[i] / (1.0 + W.a)
        row[0], row[1] = W.eta * W.w[i], 0.0
        for j in range(2, size):
            row[j] = W.eta * (share * W.w[j] + (i == j))


@kernel
def _write_expansion(size: int, W: _Root, scaling: Scaling) -> None:
    """Writes a large cone's H as a diagonal plus two terms of rank one: see `Scaling`.

    After balancing by β and division by η², all the eigenvalues of H are 1 except two, which are c
    = (a + ‖w₂…‖)² and 1/c.
    """
    diagonal, factor = scaling.diagonal, scaling.factor
    radius = sqrt(_tail_dot(size, W.w, W.w))
    length = W.eta * sqrt(radius * (W.a + radius))
    diagonal[0], diagonal[1] = (W.eta * W.beta) ** 2, (W.eta / W.beta) ** 2
    factor[0] = factor[1] = _ROOT_HALF * length * W.beta
    factor[SMALL] = factor[SMALL + 1] = _ROOT_HALF * length / W.beta
    factor[2] = (W.a + radius) ** 2
    share = length / radius if radius > 0.0 else 0.0
    for i in range(2, size):
        diagonal[i] = W.eta * W.eta
        factor[SMALL * i], factor[SMALL * i + 1] = share * W.w[i], -share * W.w[i]


@kernel
def centre(size: int, e: FloatPointer) -> None:
    for i in range(size):
        e[i] = _ROOT_HALF if i < 2 else 0.0


@kernel
def scale(size: int, point: Pair, scaling: Scaling) -> None:
    s, z, w = point.s, point.z, scaling.memory
    det_z = _form(size, z, z)
    root_s, root_z = sqrt(_form(size, s, s)), sqrt(det_z)
    twice_gamma = sqrt(2.0 + 2.0 * max(_dot(size, s, z) / (root_s * root_z), 1.0))
    of_s, of_z = 1.0 / (twice_gamma * root_s), 1.0 / (twice_gamma * root_z)
    w[0], w[1] = of_s * s[0] + of_z * z[1], of_s * s[1] + of_z * z[0]
    for i in range(2, size):
        w[i] = of_s * s[i] - of_z * z[i]
    w[3 * size], w[3 * size + 1] = sqrt(root_s / root_z), det_z
    W = _root(size, w)
    _apply(size, W, z, pointer(w, size))
    if size <= SMALL:
        _write_factor(size, W, scaling.factor)
    else:
        _write_expansion(size, W, scaling)


@kernel
def _jordan_quotient(
    size: int, lam: FloatPointer, det: float, u: FloatPointer, v: FloatPointer
) -> None:
    """Replaces v by the y with λ∘y = u∘v, in the coordinates of a second-order cone."""
    head, u_head, v_head, along = _dot(size, u, v), u[0], v[0], 0.0
    for i in range(1, size):
        v[i] = u_head * v[i] + v_head * u[i]
        along += lam[i] * v[i]
    v[0] = (lam[0] * head - along) / det
    inverse = 1.0 / lam[0]
    for i in range(1, size):
        v[i] = (v[i] - v[0] * lam[i]) * inverse


@kernel
def correct(
    size: int,
    point: Pair,
    step: Pair,
    memory: FloatPointer,
    mu: float,
    weight: float,
    d: FloatPointer,
) -> None:
    """Mehrotra's term is Wᵀ(λ \\ (W⁻ᵀds ∘ W·dz))."""
    W, det_z, spare = _root(size, memory), memory[3 * size + 1], pointer(memory, 2 * size)
    _apply(size, _Root(W.w, 1.0 / W.eta, 1.0 / W.beta, W.a, -1.0), step.s, spare)
    _apply(size, W, step.z, d)
    _jordan_quotient(size, pointer(memory, size), W.eta * W.eta * det_z, spare, d)
    _apply_transposed(size, W, d)
    s, z, share = point.s, point.z, mu / det_z
    d[0], d[1] = s[0] - share * z[1] + weight * d[0], s[1] - share * z[0] + weight * d[1]
    for i in range(2, size):
        d[i] = s[i] + share * z[i] + weight * d[i]


@kernel
def _shrinking_rate(size: int, v: FloatPointer, dv: FloatPointer) -> float:
    """Minus the least eigenvalue of dv relative to v.

    The part of dv along v is taken out first, as the discriminant would cancel.
    """
    inverse = 1.0 / _form(size, v, v)
    mean = _form(size, v, dv) * inverse
    spread = -2.0 * (dv[0] - mean * v[0]) * (dv[1] - mean * v[1])
    for i in range(2, size):
        spread += (dv[i] - mean * v[i]) ** 2
    return sqrt(max(spread * inverse, 0.0)) - mean


@kernel
def step_length(size: int, point: Pair, step: Pair, limit: float) -> float:
    rate = max(_shrinking_rate(size, point.s, step.s), _shrinking_rate(size, point.z, step.z))
    return 1.0 / rate if rate * limit > 1.0 else limit


@kernel
def centrality(size: int, point: Pair) -> float:
    """1/(s̃ᵀz̃), or zero outside the cones."""
    det_s, det_z = _form(size, point.s, point.s), _form(size, point.z, point.z)
    if not (det_s > 0.0 and det_z > 0.0):
        return 0.0
    return det_s * det_z / _dot(size, point.s, point.z)
