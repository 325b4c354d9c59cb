"""From one starting point to one local minimum.

Each round descends on the augmented Lagrangian, polishes the point, and tests the second-order
conditions. If a test fails, it updates the multipliers or leaves the saddle, and descends again.
The polish is Newton's method on the first-order conditions, with the active constraints as
equalities.
"""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.mixed import submatrix
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Point
from qpserve.solver.core.stopping import TimeLimitReached
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.kkt.null_space import restrict
from qpserve.solver.local.descent import descend
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.polyhedron import Polyhedron
from qpserve.solver.local.walk import Walk, WalkEnded
from qpserve.solver.verify.non_convex import second_order
from qpserve.solver.verify.optimality import assess

FindRay = Callable[[Floats, Floats], tuple[Floats, Floats] | None]

# In `_follow_path`, the weight `pull` of the proximal term falls from the norm of P to `_LAST_PULL`
# times that, over `_STAGES` stages of `_STAGE_STEPS` steps. The `_COSTLY` counts apply where a
# projection is a costly QP. Tuned on the families of benchmarks/local.py.
_LAST_PULL, _STAGES, _COSTLY_STAGES, _STAGE_STEPS, _COSTLY_STAGE_STEPS = 3e-3, 30, 10, 5, 2
# Power iterations for that norm, which need not be exact.
_POWER_STEPS = 8
# The most updates of the multipliers, each of which may raise the penalty tenfold.
_ROUNDS = 100
# Beyond this penalty the objective is lost in rounding.
_LARGEST_PENALTY = 1e14
RAN_OFF = "the objective kept improving as x grew, but along no straight ray that could be proved"

# The most Newton steps in the polish. Few are needed, because it converges quadratically or not at
# all.
_POLISH_STEPS = 6
# The polish must meet this tolerance in scaled units as well as the caller's tolerance, which
# almost any point meets if the data are very small.
_EPS = 1e-9
# The polish stops once the error is this share of the tolerances, which is about the rounding of
# float64.
_EXACT = 1e-6


def find_minimum(
    form: ScaledModel, polyhedron: Polyhedron, x: Floats, find_ray: FindRay, start: int | None
) -> Claim:
    """Descends from x, a point of the polyhedron in scaled units. The claim is unscaled."""
    walk = Walk(form, polyhedron, x, find_ray, start)
    try:
        if form.run.tally.iterates:
            walk.check_limits()
        walk.record("start")
        return _rounds(walk)
    except TimeLimitReached:
        halt = WalkEnded("time_limit")
    except WalkEnded as ended:
        halt = ended
    x, z = form.undo(Point(walk.x, np.zeros(form.m + form.n)))[:2]
    if halt.ray is not None:
        return Claim("unbounded", halt.ray[0], z, halt.ray[1])
    return Claim(halt.stop, x, z, reason=RAN_OFF if halt.stop == "stalled" else None)


def _rounds(walk: Walk) -> Claim:
    form, polyhedron, function, run = walk.form, walk.polyhedron, walk.function, walk.run
    x, z = walk.x, np.zeros(form.m + form.n)
    # Each variable may also need a round to leave a saddle.
    for count in range(_ROUNDS + form.n * function.is_quadratic):
        multipliers = _descend_raising_penalty(walk, is_first=count == 0)
        walk.check_time()
        x, z = walk.x, np.append(function.multipliers(walk.x), np.zeros(form.n))
        if multipliers is not None:
            z[polyhedron.places] = multipliers
        x, z, error = polish(form, polyhedron, x, z)
        direction = None
        if error <= 1:
            point = form.undo(Point(x, z))[:2]
            found = second_order(form.given, *point, run)
            if found.kind == "unfinished":
                return Claim("time_limit", *point)
            if found.kind != "saddle":
                return Claim("converged", *point)
            direction = found.direction
        if not function.is_quadratic:
            function.update(walk.x)
            walk.place(walk.x)
        has_left = direction is not None and _leave_saddle(walk, x, direction / form.units)
        if function.penalty > _LARGEST_PENALTY or (function.is_quadratic and not has_left):
            break
    walk.check_time()
    return Claim("stalled", *form.undo(Point(x, z))[:2])


def _descend_raising_penalty(walk: Walk, is_first: bool) -> Floats | None:
    """Descends, and starts again with a higher penalty if x diverges.

    A penalty that is too weak lets x grow without limit while it violates a quadratic constraint.
    """
    x = walk.x
    while True:
        try:
            if is_first:
                _follow_path(walk)
            return descend(walk)
        except WalkEnded as halt:
            function = walk.function
            is_outside = not function.is_quadratic and function.multipliers(walk.x).any()
            if halt.stop != "stalled" or not is_outside or function.penalty > _LARGEST_PENALTY**0.5:
                raise
            function.raise_penalty()
            walk.restart(x)


def _follow_path(walk: Walk) -> None:
    """Tracks the minimum of f + ½pull·‖x - start‖² as `pull` decreases.

    Long first steps would settle on the nearest vertex. On this path, as on the central path of a
    barrier method, the directions of most negative curvature are followed first, and the minimum at
    the end is usually lower.
    """
    polyhedron, start = walk.polyhedron, walk.x
    stages, steps = (
        (_STAGES, _STAGE_STEPS) if polyhedron.is_cheap else (_COSTLY_STAGES, _COSTLY_STAGE_STEPS)
    )
    for pull in _norm_of_P(walk.form) * np.geomspace(1.0, _LAST_PULL, stages):
        for _ in range(steps):
            if not pull or not walk.gradient_step(polyhedron.room(walk.x), "path", pull, start):
                break


def _norm_of_P(form: ScaledModel) -> float:
    v, norm = np.random.default_rng(0).standard_normal(form.n), 1.0
    for _ in range(_POWER_STEPS):
        v = form.P @ (v / norm)
        if not (norm := float(np.linalg.norm(v))):
            break
    return norm


def _leave_saddle(walk: Walk, x: Floats, d: Floats) -> bool:
    if walk.polyhedron.contains(x):
        walk.place(x)
    room = walk.polyhedron.room(walk.x)
    return walk.search(room, d, float(walk.gradient @ d), "negative_curvature")


def polish(
    form: ScaledModel, polyhedron: Polyhedron, x: Floats, z: Floats
) -> tuple[Floats, Floats, float]:
    """The best point met, its multipliers, and its error as a multiple of the tolerances."""
    m, model, room = form.m, form.model, polyhedron.room(x)
    at_lower, at_upper = np.zeros(len(z), bool), z > 0
    at_lower[polyhedron.places], at_upper[polyhedron.places] = room.down == 0, room.up == 0
    least, most = np.where(at_lower, -np.inf, 0.0), np.where(at_upper, np.inf, 0.0)
    rows, free = (at_lower | at_upper)[:m], ~(at_lower | at_upper)[m:]
    sides = np.where(at_lower, model.lower, model.upper)[:m]
    z, best = np.clip(z, least, most), None
    for step in range(_POLISH_STEPS + 1):
        J = form.jacobian(x)
        gradient = form.P @ x + model.q + J.T @ z[:m]
        z = np.clip(np.append(z[:m], -gradient), least, most)
        error = _error(form, x, z)
        if best is None or error < best[2]:
            best = x, z, error
        elif step > 2 or best[2] <= 1:
            break
        if error <= _EXACT or not free.any() or step == _POLISH_STEPS or form.run.out_of_time():
            break
        H, sizes = (submatrix(M, free, free) for M in (form.hessian(z), form.hessian_sizes(z)))
        face = restrict(H, submatrix(J, rows, free), form.run.analyse, sizes)
        try:
            if face.factorise_definite(form.run.out_of_time) is None:
                break
        except TimeLimitReached:
            break
        d, dz = np.zeros(form.n), np.zeros(len(z))
        d[free], dz[:m][rows] = face.solve(-gradient[free], (sides - form.rows(x))[rows])
        x, z = polyhedron.moved(x, d), np.clip(z + dz, least, most)
    assert best is not None
    return best


def _error(form: ScaledModel, x: Floats, z: Floats) -> float:
    given = assess(form.given.model, *form.undo(Point(x, z))[:2], form.run.eps)
    own = assess(form.model, x, z, Accuracy(_EPS, _EPS))
    return max(given.excess, own.excess)
