"""Rays along which the objective falls without limit.

A ray comes either from projecting a very long step onto the recession cone, or from a local search
of that cone for a direction of negative curvature.
"""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.minimum import find_minimum
from qpserve.solver.local.polyhedron import Polyhedron, Room
from qpserve.solver.prepare.auxiliary import recession_model, recession_sides
from qpserve.solver.verify.certificates import without_noise
from qpserve.solver.verify.non_convex import falls_for_ever
from qpserve.solver.verify.optimality import is_feasible

Ray = tuple[Floats, Floats]

# Random starts of the search for a ray, where a projection is cheap and where it is a QP.
_STARTS, _COSTLY_STARTS = 4, 1
# A projection smaller than this share of the projected vector is zero within its tolerance.
_VANISHED = 1e-9


class Rays:
    def __init__(self, form: ScaledModel, polyhedron: Polyhedron) -> None:
        self._form, self._polyhedron = form, polyhedron
        self._cone = Room(*recession_sides(polyhedron.lower, polyhedron.upper, np.inf))
        # `origins` are points, in the caller's units, from which a ray may start. `suspect` is the
        # last direction tried, kept in case a feasible origin for it is found later.
        self.origins: list[Floats] = []
        self.suspect: Floats | None = None

    def near(self, x: Floats, d: Floats) -> Ray | None:
        """From a point and a rough direction in the form's units, a ray in the caller's."""
        straight = self._polyhedron.projected(self._cone, d / np.abs(d).max())
        if straight is None or not np.abs(straight).max() > _VANISHED:
            return None
        self.suspect = straight
        return self.proved(straight, [*self.origins, x * self._form.units])

    def proved(self, d: Floats, origins: list[Floats]) -> Ray | None:
        form = self._form
        for x in origins:
            if is_feasible(form.run.model, x, form.run.eps):
                for kept in without_noise(np.abs(d)):
                    ray = np.where(kept, d * form.units, 0.0)
                    if falls_for_ever(form.given, x, ray := ray / np.abs(ray).max()):
                        return x, ray
        return None

    def search(self, x: Floats, random: np.random.Generator) -> Ray | None:
        """Minimises dᵀPd over the recession cone, to find a ray from x, in the caller's units.

        A problem can have both a local minimum and such a ray, which descent would never find.
        """
        form = self._form
        if not self._cone.up[form.linear :].any() and not self._cone.down[form.linear :].any():
            return None
        # P may curve along these directions, but no Pᵢ does, so that every row is linear.
        directions = recession_model(form.model.without_objective(), np.ones(form.n))
        cone = ScaledModel(form.run, directions._replace(P=form.model.P))
        polyhedron = Polyhedron(cone)
        room = polyhedron.room(np.zeros(form.n))
        for _ in range(_STARTS if polyhedron.is_cheap else _COSTLY_STARTS):
            w = random.standard_normal(form.n)
            # If both w and -w project to zero, the cone is probably {0}.
            ends = (polyhedron.projected(room, each) for each in (w, -w))
            d = next((each for each in ends if each is not None and _is_nonzero(each)), None)
            if d is None:
                continue
            d = polyhedron.moved(0 * d, d)
            found = find_minimum(cone, polyhedron, d, lambda x, d: None, None)
            if not _is_nonzero(found.x):
                # At the apex, the second-order test has searched the whole cone.
                return None
            if ray := self.proved(found.x, [x]):
                return ray
        return None


def _is_nonzero(d: Floats) -> bool:
    return bool(np.abs(d).max() > _VANISHED)
