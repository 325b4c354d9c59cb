"""What the barriers of the exponential and power cones have in common.

Each is a sum of terms −log ψ, where ψ is linear, or concave with ∇²ψ = −h·eeᵀ for
e = (1/z₀, −1/z₁, 0) and h a multiple of z₀^α·z₁^(1−α).
A vector of three numbers is held as a tuple, which the compiler keeps in registers.
"""

from typing import NamedTuple

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer

Triple = tuple[float, float, float]
Matrix = tuple[Triple, Triple, Triple]


@tiny_kernel
def load(vector: FloatPointer) -> Triple:
    return vector[0], vector[1], vector[2]


@tiny_kernel
def store(vector: FloatPointer, stride: int, v: Triple) -> None:
    vector[0], vector[stride], vector[2 * stride] = v


@tiny_kernel
def dot(u: Triple, v: Triple) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@tiny_kernel
def cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@tiny_kernel
def times(a: float, v: Triple) -> Triple:
    return a * v[0], a * v[1], a * v[2]


@tiny_kernel
def plus(u: Triple, a: float, v: Triple) -> Triple:
    """u + av."""
    return u[0] + a * v[0], u[1] + a * v[1], u[2] + a * v[2]


@tiny_kernel
def apply(M: Matrix, v: Triple) -> Triple:
    return dot(M[0], v), dot(M[1], v), dot(M[2], v)


@tiny_kernel
def apply_transposed(M: Matrix, v: Triple) -> Triple:
    return plus(plus(times(v[0], M[0]), v[1], M[1]), v[2], M[2])


class Frame(NamedTuple):
    """Coordinates in which ∇²F(z) is the identity: ∇²F = MᵀM.

    The Hessian's condition number grows as 1/μ², so it is never formed. Both cones have M and its
    inverse in closed form. `z` is Mz, of length √3.
    """

    M: Matrix
    inverse_transposed: Matrix
    z: Triple


@kernel
def third_derivative(
    slope: Triple, curvature: float, alpha: float, z: Triple, a: Triple, b: Triple
) -> Triple:
    """−½∇³(−log ψ)[a, b], given `slope` = ∇ψ/ψ and `curvature` = h/ψ."""
    first, second = 1.0 / z[0], 1.0 / z[1]
    a0, a1, b0, b1 = a[0] * first, a[1] * second, b[0] * first, b[1] * second
    slope_a, slope_b, e_a, e_b = dot(slope, a), dot(slope, b), a0 - a1, b0 - b1
    shared = slope_a * e_b + slope_b * e_a
    of_first = shared - alpha * e_a * e_b + a0 * e_b + b0 * e_a
    of_second = shared + (1.0 - alpha) * e_a * e_b + a1 * e_b + b1 * e_a
    along = times(slope_a * slope_b + 0.5 * curvature * e_a * e_b, slope)
    return plus(along, 0.5 * curvature, (of_first * first, -of_second * second, 0.0))
