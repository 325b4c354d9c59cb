"""The two measurements from which the polish bounds the error in x.

`measure_contraction` finds whether the working set determines x, and how fast refinement reaches
it. Small steps prove nothing by themselves: an error along a direction whose curvature is far below
ρ barely shows in them. So refinement is tried on a known, random error, as in the power method.

`distance_to_sides` finds how far x is from the sides that it should meet, in the caller's units.
Refinement judges residuals against the largest scaled entry. Where the units differ widely, one
that looks like rounding may move the caller's x by many units in the last place.
"""

from math import inf, sqrt

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.linalg.sparse import KKTMatrix, sparse_dot
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer
from qpserve.solver.kkt.solver import substitute
from qpserve.solver.polish.refinement import diagonal_of_P
from qpserve.solver.polish.workspace import Workspace, workspace_in

# A random error has a component of about 1/√n along any direction. The chance that the component is
# under this share of 1/√n is about this share too.
_MISSED = 1e-5
# If a step leaves more than this share of the error, the rest lies in the flattest directions.
RESTING = 0.7
# Between these numbers of steps, the test goes on while the curvature along the error falls.
_LEAST_STEPS, _MOST_STEPS = 3, 30
# The linear congruential generator of Park and Miller (1988).
_MULTIPLIER, _MODULUS = 16807, 2**31 - 1


@kernel
def _is_underdetermined(work: Workspace, K: KKTMatrix) -> bool:
    """Whether there are more free variables with no curvature than rows to hold them."""
    spare = 0
    for i in range(K.size):
        if i < K.n:
            spare += work.at.status[i] == 0.0 and diagonal_of_P(K, i) == 0.0
        else:
            spare -= work.at.status[i] != 0.0
    return spare > 0


@kernel
def _draw_error(work: Workspace) -> None:
    number = _MULTIPLIER
    for i in range(work.K.size):
        number = number * _MULTIPLIER % _MODULUS
        free = i < work.K.n and work.at.status[i] == 0.0
        work.at.trial_error[i] = 2.0 * number / _MODULUS - 1.0 if free else 0.0


@kernel
def _refine_error(work: Workspace, K: KKTMatrix) -> float:
    """One step of refinement with a zero right-hand side. Returns the largest error left in x."""
    at, size = work.at, 0.0
    for i in range(K.size):
        unknown = (at.status[i] == 0.0) == (i < K.n)
        first, last = K.indptr[i], K.indptr[i + 1]
        at.step[i] = (
            sparse_dot(K.values, K.indices, first, last, at.trial_error) if unknown else 0.0
        )
    substitute(work.kkt, at.step)
    for i in range(K.size):
        if (at.status[i] == 0.0) == (i < K.n):
            at.trial_error[i] -= at.step[i]
            size = max(abs(at.trial_error[i]), size) if i < K.n else size
    return size


@kernel
def _curvature(K: KKTMatrix, u: FloatPointer) -> float:
    """uᵀHu, less what the rounding of H's entries could account for."""
    curvature = terms = 0.0
    for j in range(K.n):
        curvature += u[j] * sparse_dot(K.values, K.indices, K.indptr[j], K.split[j], u)
        terms += u[j] * u[j] * diagonal_of_P(K, j)
    return curvature - 2.0 * EPSILON * terms


@entry
def measure_contraction(memory: Floats, least_curvature: float) -> tuple[float, bool]:
    """The share of an error in x that a step leaves, and whether x is seen not to be unique."""
    work = workspace_in(memory)
    K = work.linearised
    if _is_underdetermined(work, K):
        return 1.0, True
    _draw_error(work)
    size, rate, curvature = 1.0, 0.0, inf
    for step in range(_MOST_STEPS):
        before, size = size, _refine_error(work, K)
        rate = size / before
        if size * sqrt(K.n) <= _MISSED:
            break
        last, curvature = curvature, _curvature(K, work.at.trial_error) / (size * size)
        if rate > RESTING and curvature <= least_curvature:
            return 1.0, True
        if step >= _LEAST_STEPS and not curvature < RESTING * last:
            break
    return rate, False


@tiny_kernel
def _miss(work: Workspace, i: int) -> float:
    """By how much vᵢ is off its held side, or else beyond the nearer one."""
    at = work.at
    above, below = (at.v[i] - work.upper[i]) + at.v_low[i], (work.lower[i] - at.v[i]) - at.v_low[i]
    if at.status[i] == 0.0:
        return max(above, below)
    return abs(above if at.status[i] > 0.0 else below)


@kernel
def _slope(work: Workspace, K: KKTMatrix, i: int) -> float:
    """The most that vᵢ changes when no entry of the caller's x changes by over 1."""
    if i < K.n:
        return 1.0 / work.unit[i]
    slope = 0.0
    for p in range(K.indptr[i], K.indptr[i + 1]):
        if K.indices[p] < K.n:
            slope += abs(K.values[p]) / work.unit[K.indices[p]]
    return slope


@entry
def distance_to_sides(memory: Floats) -> float:
    """A row a that misses its side by r needs x to move by at least r/‖a‖₁."""
    work = workspace_in(memory)
    K = work.linearised
    distance = 0.0
    for i in range(K.size):
        miss = _miss(work, i)
        slope = _slope(work, K, i) if miss > 0.0 else 0.0
        if slope > 0.0:
            distance = max(distance, miss / slope)
    return distance
