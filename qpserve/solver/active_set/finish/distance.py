"""How far x is from the sides that it should meet, in the caller's units.

Refinement judges residuals against the largest scaled entry. Where the units differ widely, one
that passes for rounding may be many last digits of the caller's x.
"""

from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.packing import Packed
from qpserve.solver.active_set.finish.workspace import Context, context_of, workspace_of
from qpserve.solver.prepare.system import matrix_of


@tiny_kernel
def _miss(c: Context, i: int) -> float:
    """By how much vᵢ is off its held side, or else beyond the nearer one."""
    at = c.at
    above, below = (at.v[i] - c.upper[i]) + at.v_low[i], (c.lower[i] - at.v[i]) - at.v_low[i]
    if at.side[i] == 0.0:
        return max(above, below)
    return abs(above if at.side[i] > 0.0 else below)


@kernel
def _slope(c: Context, K: KKTMatrix, i: int) -> float:
    """The most that vᵢ changes when no entry of the caller's x changes by over 1."""
    if i < K.n:
        return 1.0 / c.unit[i]
    slope = 0.0
    for p in range(K.indptr[i], K.indptr[i + 1]):
        if K.indices[p] < K.n:
            slope += abs(K.values[p]) / c.unit[K.indices[p]]
    return slope


@entry
def distance_to_sides(packed: Packed) -> float:
    """A row a that misses its side by r needs x to move by at least r/‖a‖₁."""
    work = workspace_of(packed)
    c, K = context_of(work), matrix_of(work.system, work.quadratics.linearised_values)
    distance = 0.0
    for i in range(K.size):
        miss = _miss(c, i)
        slope = _slope(c, K, i) if miss > 0.0 else 0.0
        if slope > 0.0:
            distance = max(distance, miss / slope)
    return distance
