"""The non-negative orthant, with F(z) = −Σ log zᵢ. All its rows are taken as one cone."""

from math import inf

from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer
from qpserve.solver.conic.cones.layout import Pair


@kernel
def centre(size: int, e: FloatPointer) -> None:
    for i in range(size):
        e[i] = 1.0


@kernel
def scale(size: int, point: Pair, diagonal: FloatPointer) -> None:
    for i in range(size):
        diagonal[i] = point.s[i] / point.z[i]


@kernel
def correct(size: int, point: Pair, step: Pair, mu: float, weight: float, d: FloatPointer) -> None:
    for i in range(size):
        d[i] = point.s[i] + (weight * step.s[i] * step.z[i] - mu) / point.z[i]


@kernel
def step_length(size: int, point: Pair, step: Pair, limit: float) -> float:
    for i in range(size):
        if point.s[i] + limit * step.s[i] < 0.0:
            limit = -point.s[i] / step.s[i]
        if point.z[i] + limit * step.z[i] < 0.0:
            limit = -point.z[i] / step.z[i]
    return limit


@kernel
def centrality(size: int, point: Pair) -> float:
    least = inf
    for i in range(size):
        least = min(least, point.s[i] * point.z[i])
    return least
