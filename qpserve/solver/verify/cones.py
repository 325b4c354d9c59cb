"""How far a vector lies outside its cones. This shares no arithmetic with any method.

Each entry has its own allowance, so that a large entry of a cone excuses no error in a small one.
In a semidefinite cone the allowances are those of the diagonal entries.
"""

from math import e, inf, isfinite, log, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.core.model import (
    EXPONENTIAL,
    POWER,
    ROTATED,
    SECOND_ORDER,
    SEMIDEFINITE,
    Cone,
    Cones,
    Model,
)
from qpserve.solver.core.tolerances import DUAL_CONE_TOLERANCE

# `violation` is found between these limits by bisection of its logarithm, to within 0.2%.
_LEAST, _MOST, _BISECTIONS = 1e-30, 1e100, 18

_Triple = tuple[float, float, float]


def violation(cones: Cones, v: Floats, allowed: Floats, dual: bool = False) -> float:
    """The least multiple of `allowed` by which v's entries must move for v to lie in the cones."""
    worst = _violation(cones, v, allowed, dual)
    if cones.has(SEMIDEFINITE):
        worst = max(worst, _semidefinite_violation(cones, v, allowed))
    return worst


def lies_in_dual_cones(model: Model, z: Floats) -> bool:
    z_cone = -z[: len(model.g)]
    return violation(model.cones, z_cone, np.abs(z_cone), dual=True) <= DUAL_CONE_TOLERANCE


@kernel
def _summary(cone: Cone, v: FloatPointer, allowed: FloatPointer) -> tuple[_Triple, _Triple]:
    """A cone of any size as three entries. The tail of a second-order cone counts as its norm."""
    if cone.kind in (EXPONENTIAL, POWER):
        return (v[0], v[1], v[2]), (allowed[0], allowed[1], allowed[2])
    second = 1 if cone.kind == ROTATED else 0
    largest = room = squares = 0.0
    for i in range(second + 1, cone.size):
        largest, room = max(largest, abs(v[i])), max(room, allowed[i])
    for i in range(second + 1, cone.size):
        squares += (v[i] / largest) ** 2 if v[i] != 0.0 else 0.0
    return (v[0], v[second], largest * sqrt(squares)), (allowed[0], allowed[second], room)


@kernel
def _dual_as_primal(cone: Cone, v: _Triple, room: _Triple) -> tuple[_Triple, _Triple]:
    """Each dual cone is a linear image of its cone."""
    if cone.kind == EXPONENTIAL:
        return (v[0] - v[1], -v[0], v[2]), (room[0] + room[1], room[0], room[2])
    if cone.kind == POWER:
        a, b = cone.alpha, 1.0 - cone.alpha
        return (v[0] / a, v[1] / b, v[2]), (room[0] / a, room[1] / b, room[2])
    return v, room


@kernel
def _reaches_exponential(v: _Triple, room: _Triple) -> bool:
    """Whether moving v by at most `room` can make b·log(c/b) ≥ a. That term peaks at b = c/e."""
    a, c = v[0] - room[0], v[2] + room[2]
    b = min(max(c / e, v[1] - room[1]), v[1] + room[1])
    return b >= 0.0 and c >= 0.0 and (b * log(c / b) if b > 0.0 else 0.0) >= a


@kernel
def _reaches(cone: Cone, v: _Triple, allowed: _Triple, multiple: float) -> bool:
    room = multiple * allowed[0], multiple * allowed[1], multiple * allowed[2]
    if cone.kind == EXPONENTIAL:
        return _reaches_exponential(v, room)
    a, b, c = v[0] + room[0], v[1] + room[1], abs(v[2]) - room[2]
    if a < 0.0 or b < 0.0:
        return False
    if cone.kind == POWER:
        return bool(a**cone.alpha * b ** (1.0 - cone.alpha) >= c)
    return (a if cone.kind == SECOND_ORDER else sqrt(2.0 * a) * sqrt(b)) >= c


@kernel
def _least_multiple(cone: Cone, v: _Triple, allowed: _Triple) -> float:
    if not _reaches(cone, v, allowed, _MOST):
        return inf
    short, enough = _LEAST, _MOST
    for _ in range(_BISECTIONS):
        middle = sqrt(short * enough)
        if _reaches(cone, v, allowed, middle):
            enough = middle
        else:
            short = middle
    return enough


@entry
def _violation(cones: Cones, v: Floats, allowed: Floats, dual: bool) -> float:
    worst = 0.0
    for i in range(len(v)):
        if not isfinite(v[i] + allowed[i]):
            return inf
    for k in range(len(cones.kinds)):
        first = cones.starts[k]
        cone = Cone(cones.kinds[k], cones.starts[k + 1] - first, cones.alphas[k])
        if cone.kind == SEMIDEFINITE:
            continue
        entries, room = _summary(cone, pointer(v, first), pointer(allowed, first))
        if dual:
            entries, room = _dual_as_primal(cone, entries, room)
        if not _reaches(cone, entries, room, worst):
            worst = max(worst, _least_multiple(cone, entries, room))
    return worst


def _semidefinite_violation(cones: Cones, v: Floats, allowed: Floats) -> float:
    """The least multiple of `allowed` by which the diagonals must grow to be semidefinite."""
    chosen = cones.kinds == SEMIDEFINITE
    firsts, sizes = cones.starts[:-1][chosen], np.diff(cones.starts)[chosen]
    worst = 0.0
    for size in np.unique(sizes):
        places, weights = _square(int(sqrt(2 * size)))
        at = firsts[sizes == size, np.newaxis, np.newaxis]
        worst = max(
            worst,
            _least_diagonal_multiple(
                v[at + places] * weights, allowed[at[:, 0] + places.diagonal()]
            ),
        )
    return worst


def _square(order: int) -> tuple[Floats, Floats]:
    """For each entry of a symmetric matrix, its place in the packed triangle and the factor that
    undoes the scaling by √2.
    """
    i, j = np.ogrid[:order, :order]
    low, high = np.minimum(i, j), np.maximum(i, j)
    return high * (high + 1) // 2 + low, np.where(i == j, 1.0, sqrt(0.5))


def _least_diagonal_multiple(matrices: Floats, room: Floats) -> float:
    """The least multiple of `room` that, added to the diagonals, makes the matrices semidefinite.

    The matrices have the same order. A row whose room is zero must itself be zero.
    """
    if not (np.isfinite(matrices).all() and np.isfinite(room).all()) or matrices[room == 0].any():
        return inf
    order, units = room.shape[1], np.sqrt(np.where(room > 0, room, 1.0))
    scaled = matrices / units[:, :, np.newaxis] / units[:, np.newaxis, :]
    # Cholesky's own rounding, so that a singular matrix can pass.
    diagonal = np.arange(order)
    scaled[:, diagonal, diagonal] *= 1.0 + order * EPSILON
    scaled[:, diagonal, diagonal] += room == 0
    if not np.isfinite(scaled).all():
        return inf
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return _least_shift(scaled)
    return 0.0


def _least_shift(matrices: Floats) -> float:
    """Minus the least eigenvalue, plus its rounding."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    return max(float((EPSILON * eigenvalues[:, -1] - eigenvalues[:, 0]).max()), 0.0)
