"""The product of all a problem's cones. Vectors have an entry for every row.

The barrier of a non-negative row has weight 1, and that of every other cone has `barrier_weight`.
"""

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.cones import nonnegative, nonsymmetric, rotated
from qpserve.solver.conic.cones.layout import SMALL, Pair, Scaling
from qpserve.solver.core.model import ROTATED, Cone, Cones


@tiny_kernel
def _cone(cones: Cones, k: int) -> tuple[Cone, int]:
    """Cone k, and its first row."""
    starts = pointer(cones.starts, k)
    size = starts[1] - starts[0]
    return Cone(pointer(cones.kinds, k)[0], size, pointer(cones.alphas, k)[0]), starts[0]


@tiny_kernel
def _from(pair: Pair, row: int) -> Pair:
    return Pair(pointer(pair.s, row), pointer(pair.z, row))


@tiny_kernel
def _linear_rows(cones: Cones) -> int:
    return pointer(cones.starts, 0)[0] - cones.zero


@kernel
def degree(cones: Cones) -> int:
    """The total degree of the cones' barriers, without the non-negative rows."""
    total = 0
    for k in range(len(cones.kinds)):
        total += 1 if cones.kinds[k] == ROTATED else nonsymmetric.DEGREE
    return total


@kernel
def centre(cones: Cones, e: FloatPointer) -> None:
    """Writes every cone's centre. Like the other functions here, it skips the equality rows."""
    nonnegative.centre(_linear_rows(cones), pointer(e, cones.zero))
    for k in range(len(cones.kinds)):
        cone, row = _cone(cones, k)
        if cone.kind == ROTATED:
            rotated.centre(cone.size, pointer(e, row))
        else:
            nonsymmetric.centre(cone, pointer(e, row))


@kernel
def scale(cones: Cones, point: Pair, scaling: Scaling) -> None:
    row = cones.zero
    nonnegative.scale(_linear_rows(cones), _from(point, row), pointer(scaling.diagonal, row))
    for k in range(len(cones.kinds)):
        cone, row = _cone(cones, k)
        factor = pointer(scaling.factor, SMALL * row)
        if cone.kind == ROTATED:
            diagonal, memory = pointer(scaling.diagonal, row), pointer(scaling.memory, SMALL * row)
            rotated.scale(cone.size, _from(point, row), Scaling(diagonal, factor, memory))
        else:
            nonsymmetric.scale(cone, _from(point, row), factor)


@kernel
def correct(
    cones: Cones,
    point: Pair,
    step: Pair,
    scaling: Scaling,
    mu: float,
    barrier_weight: float,
    weight: float,
    d: FloatPointer,
) -> None:
    """d = s − μs̃ + `weight`·(the second-order term of `step`). `scaling` is that of `point`."""
    row = cones.zero
    here, moved = _from(point, row), _from(step, row)
    nonnegative.correct(_linear_rows(cones), here, moved, mu, weight, pointer(d, row))
    mu *= barrier_weight
    for k in range(len(cones.kinds)):
        cone, row = _cone(cones, k)
        here, moved = _from(point, row), _from(step, row)
        if cone.kind == ROTATED:
            memory = pointer(scaling.memory, SMALL * row)
            rotated.correct(cone.size, here, moved, memory, mu, weight, pointer(d, row))
        else:
            nonsymmetric.correct(cone, here, moved, mu, weight, pointer(d, row))


@kernel
def step_length(cones: Cones, point: Pair, step: Pair, limit: float) -> float:
    """The longest step, up to `limit`, that leaves no cone."""
    row = cones.zero
    limit = nonnegative.step_length(_linear_rows(cones), _from(point, row), _from(step, row), limit)
    for k in range(len(cones.kinds)):
        cone, row = _cone(cones, k)
        if cone.kind == ROTATED:
            limit = rotated.step_length(cone.size, _from(point, row), _from(step, row), limit)
        else:
            limit = nonsymmetric.step_length(cone, _from(point, row), _from(step, row), limit)
    return limit


@kernel
def centrality(cones: Cones, point: Pair, barrier_weight: float) -> float:
    least = barrier_weight * nonnegative.centrality(_linear_rows(cones), _from(point, cones.zero))
    for k in range(len(cones.kinds)):
        cone, row = _cone(cones, k)
        if cone.kind == ROTATED:
            least = min(least, rotated.centrality(cone.size, _from(point, row)))
        else:
            least = min(least, nonsymmetric.centrality(cone, _from(point, row)))
    return least / barrier_weight
