"""Newton's method on the first-order conditions, with the active constraints as equalities."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.mixed import submatrix
from qpserve.linalg.null_space import restrict
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.polyhedron import Polyhedron
from qpserve.solver.verify.optimality import assess

# It converges quadratically, or not at all.
_STEPS = 6
# The tolerance in the form's units. It holds beside the caller's, which small data make empty.
_EPS = 1e-9
# A point this far within the tolerances is at the rounding of float64.
_EXACT = 1e-6


def finish(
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
    for step in range(_STEPS + 1):
        J = form.jacobian(x)
        gradient = form.P @ x + model.q + J.T @ z[:m]
        z = np.clip(np.append(z[:m], -gradient), least, most)
        error = _error(form, x, z)
        if best is None or error < best[2]:
            best = x, z, error
        elif step > 2 or best[2] <= 1:
            break
        if error <= _EXACT or not free.any() or step == _STEPS or form.run.out_of_time():
            break
        H, sizes = (submatrix(M, free, free) for M in (form.hessian(z), form.hessian_sizes(z)))
        face = restrict(H, submatrix(J, rows, free), form.run.analyse, sizes)
        if face.factorise_definite() is None:
            break
        d, dz = np.zeros(form.n), np.zeros(len(z))
        d[free], dz[:m][rows] = face.solve(-gradient[free], (sides - form.rows(x))[rows])
        x, z = polyhedron.moved(x, d), np.clip(z + dz, least, most)
    assert best is not None
    return best


def _error(form: ScaledModel, x: Floats, z: Floats) -> float:
    options = form.run.options
    given = assess(form.given.model, *form.unscaled(x, z), options.eps_abs, options.eps_rel)
    own = assess(form.model, x, z, _EPS, _EPS)
    return max(given.excess, own.excess)
