"""Descent over a polyhedron, to a point that is stationary and minimises on its face.

Projected gradient steps choose a face, as in Moré and Toraldo's method for bounds. On the face,
the inertia of the Hessian chooses between Newton's step and one of negative curvature.
"""

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.mixed import submatrix
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.kkt.null_space import restrict
from qpserve.solver.local.polyhedron import Room
from qpserve.solver.local.walk import Walk

# A point is stationary once its steepest feasible slope is this share of the gradient's terms.
_STATIONARY = 1e-12
# The most consecutive gradient steps where a projection is cheap, and where it is a costly QP.
# Cheap steps end sooner once the face has stayed the same for `_SETTLED` of them. Tuned on the
# families of benchmarks/local.py.
_GRADIENT_STEPS, _COSTLY_GRADIENT_STEPS, _SETTLED = 50, 4, 3
# The most steps on a face that meet no new constraint. A quadratic function needs only one, and
# further steps refine it.
_FACE_STEPS = 3
# Descent ends after so many rounds in a row that gain no more than rounding.
_IDLE_ROUNDS = 3


def descend(walk: Walk) -> Floats | None:
    """Moves the walk to the minimum, and returns the multipliers of the polyhedron there."""
    polyhedron, function, idle = walk.polyhedron, walk.function, 0
    while True:
        walk.gain = 0.0
        _gradient_steps(walk)
        is_minimum = _minimise_on_face(walk)
        room = polyhedron.room(walk.x)
        if (found := polyhedron.steepest(room, walk.gradient)) is None:
            return None
        d, z = found
        terms = function.gradient_terms(walk.x)
        terms = terms + (terms.max() if polyhedron.m else SUM_ERROR * terms.max())
        is_stationary = (np.abs(d) <= _STATIONARY * terms).all()
        idle = idle + 1 if walk.gain <= walk.noise() else 0
        if (is_stationary and is_minimum) or idle == _IDLE_ROUNDS:
            return z
        if not is_stationary:
            walk.search(room, d, -float(d @ d), "gradient")


def _gradient_steps(walk: Walk) -> None:
    polyhedron, unchanged = walk.polyhedron, 0
    room = polyhedron.room(walk.x)
    for _ in range(_GRADIENT_STEPS if polyhedron.is_cheap else _COSTLY_GRADIENT_STEPS):
        if not walk.gradient_step(room, "gradient"):
            return
        before, room = room.active, polyhedron.room(walk.x)
        unchanged = unchanged + 1 if np.array_equal(before, room.active) else 0
        if unchanged == (_SETTLED if polyhedron.is_cheap else 1):
            return


def _minimise_on_face(walk: Walk) -> bool:
    """Minimises on the current face, moving to a smaller face whenever it meets a constraint.

    Returns whether the last face has no negative curvature left to follow.
    """
    polyhedron, steps = walk.polyhedron, 0
    room = polyhedron.room(walk.x)
    while steps < _FACE_STEPS:
        is_convex, has_moved = _face_step(walk, room)
        before, room = np.count_nonzero(room.active), polyhedron.room(walk.x)
        if np.count_nonzero(room.active) <= before:
            if not has_moved or (is_convex and walk.function.is_quadratic):
                return is_convex or not has_moved
            steps += 1
    return is_convex


def _face_step(walk: Walk, room: Room) -> tuple[bool, bool]:
    """Steps along Newton's direction, or one of negative curvature, on the current face.

    Returns whether the function is convex on the face, and whether x moved.
    """
    polyhedron, x = walk.polyhedron, walk.x
    rows, free = room.active[: polyhedron.m], ~room.active[polyhedron.m :]
    if not (count := np.count_nonzero(free)):
        return True, False
    H, J = walk.function.on_face(x, submatrix(polyhedron.A, rows, free), free)
    face = restrict(H, J, walk.run.analyse)
    if (shift := face.factorise_definite(walk.run.out_of_time)) is None:
        return False, False
    downhill, drift = np.zeros(H.shape[0]), np.zeros(J.shape[0])
    downhill[:count] = -walk.gradient[free]
    drift[: np.count_nonzero(rows)] = polyhedron.drift(x, room)[rows]

    def spread(on_face: Floats) -> Floats:
        d = np.zeros(len(x))
        d[free] = on_face[:count]
        return d

    if drift.any():
        walk.correct(spread(face.solve(0 * downhill, drift)[0]))
    newton, y = face.solve(downhill)
    # The part of the gradient that the rows balance would only add rounding to a slope.
    downhill = downhill - J.T @ y
    curving = (
        None
        if shift == face.least_shift
        else face.negative_direction(shift, downhill, walk.run.out_of_time)
    )
    has_moved = False
    if curving is None or not walk.function.is_quadratic:
        is_noise = np.abs(spread(downhill)) <= SUM_ERROR * walk.function.gradient_terms(x).max()
        if not (is_noise.all() and polyhedron.m):
            has_moved = walk.search(
                room.face(), spread(newton), -float(downhill @ newton), "newton"
            )
    if curving is not None:
        d, room = spread(curving), polyhedron.room(walk.x)
        if not has_moved or np.array_equal(~room.active[polyhedron.m :], free):
            d = -d if walk.gradient @ d > 0 else d
            has_moved |= walk.search(room.face(), d, float(walk.gradient @ d), "negative_curvature")
    return curving is None, has_moved
