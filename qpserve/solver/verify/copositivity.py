"""Whether dᵀHd ≥ 0 on a polyhedral cone: a test of copositivity, which is NP-hard in general.

If the cone has a direction of negative curvature, take a smallest face that has one. The least
eigenvector of H on that face's span lies in the face. So a search of the faces decides, and it need
not go below a face on whose span H is semidefinite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.linalg.mixed import Matrix, rescaled, submatrix
from qpserve.solver.core.stopping import Interrupted, TimeLimitReached, stop_if
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE
from qpserve.solver.kkt.null_space import FLAT, Analyse, Definiteness, DenseRestricted, restrict

# The search visits at most this many faces, which is twice as many as 12 inequalities have.
_MOST_FACES = 2**13
# It also visits at most _EFFORT / order² faces, which takes a second or two, but is always allowed
# _FEWEST_FACES.
_EFFORT, _FEWEST_FACES = 1e7, 8
# Up to this order, a dense factor settles in seconds what a sparse one left open.
_DENSE_ORDER = 2000


class CriticalCone(NamedTuple):
    """Of the m + n rates (Jd, d), those `held` are zero, and sign·rate ≥ 0 for the rest."""

    J: Matrix
    held: Flags
    signs: Floats


class Finding(NamedTuple):
    direction: Floats | None = None  # in the cone, with negative curvature
    is_copositive: bool = False
    is_face_semidefinite: bool = False  # on the span of the face where every inequality is held


class ConeSearch:
    """`sizes` has the size of the terms in each entry of H.

    Once `interrupted`, it raises `TimeLimitReached` unless it has something to report.
    """

    def __init__(
        self,
        H: Matrix,
        sizes: Matrix,
        cone: CriticalCone,
        analyse: Analyse,
        interrupted: Interrupted,
    ) -> None:
        self._interrupted = interrupted
        self._H, self._sizes, self._analyse = H, sizes, analyse
        self._J, self._held, self._m = cone.J, cone.held, cone.J.shape[0]
        self._signs = np.where(cone.held, 0.0, cone.signs)
        self._J_sizes = abs(cone.J)

    def on_span(
        self, held: Flags, H: Matrix | None = None, wants_direction: bool = True
    ) -> Definiteness:
        rows, free = held[: self._m], ~held[self._m :]
        if not free.any():
            return Definiteness(True)
        H, J = submatrix(self._H if H is None else H, free, free), submatrix(self._J, rows, free)
        sizes = submatrix(self._sizes, free, free)
        stop_if(self._interrupted)
        restricted, is_small = restrict(H, J, self._analyse, sizes), H.shape[0] <= _DENSE_ORDER
        # A direction is worth finding in any case if it can spare the dense factor.
        found = restricted.definiteness(self._interrupted, wants_direction or is_small)
        if not found.is_sharp and is_small:
            stop_if(self._interrupted)
            found = DenseRestricted(H, J, sizes).definiteness(self._interrupted)
        if found.direction is None:
            return found
        direction = np.zeros(len(free))
        direction[free] = found.direction
        return found._replace(direction=direction)

    def search(self) -> Finding:
        widest = self.on_span(self._held)
        if widest.is_semidefinite:
            return Finding(None, True, True)
        if not self._signs.any():
            return Finding(widest.direction)
        narrowest = self.on_span(self._held | (self._signs != 0))
        if not narrowest.is_semidefinite:
            return Finding(narrowest.direction)
        try:
            return self._between(widest)
        except TimeLimitReached:
            return Finding(None, False, True)

    def _between(self, widest: Definiteness) -> Finding:
        """The search where H is semidefinite on the narrowest face, but not on the widest."""
        if self.on_span(self._held, self._without_helpful_entries()).is_semidefinite:
            return Finding(None, True, True)
        order = np.count_nonzero(~self._held[self._m :])
        budget = min(_MOST_FACES, max(_FEWEST_FACES, _EFFORT / order**2))
        is_complete = True
        for count, (found, inside) in enumerate(self._faces(widest)):
            if inside is not None:
                return Finding(inside, False, True)
            is_complete &= found.is_semidefinite or found.is_least
            if count > budget:
                return Finding(None, False, True)
        return Finding(None, is_complete, True)

    def _without_helpful_entries(self) -> Matrix:
        """H without the off-diagonal entries for which the cone's signs make Hᵢⱼdᵢdⱼ ≥ 0."""
        signs = self._signs[self._m :]
        signed = rescaled(signs, self._H, signs)
        helpful = (signed + abs(signed)) / 2
        helpful = helpful - sp.diags_array(helpful.diagonal())
        return self._H - rescaled(signs, helpful, signs)

    def _faces(self, widest: Definiteness) -> Iterator[tuple[Definiteness, Floats | None]]:
        """Yields H's definiteness on each face, and any negative direction in the cone."""
        # First dive: at each step, hold every inequality that the direction violates.
        held, found = self._held, widest
        while found.direction is not None:
            inside, violations = self._oriented(found.direction)
            yield found._replace(is_least=True), inside
            if not (violations[~held] > 0).any():
                break
            held = held | (violations > 0)
            found = self.on_span(held)
        yield from self._below(self._held, self._signs != 0, widest)

    def _below(
        self, held: Flags, undecided: Flags, found: Definiteness
    ) -> Iterator[tuple[Definiteness, Floats | None]]:
        """Visits each face below this one once, depth first.

        A child holds one more inequality than its parent, and the most violated is tried first.
        """
        stack: list[tuple[Flags, Flags, list[int]]] = []
        while True:
            inside = None
            if found.direction is not None:
                inside, violations = self._oriented(found.direction)
                places = undecided.nonzero()[0]
                stack.append((held, undecided, places[np.argsort(violations[places])].tolist()))
            yield found, inside
            while stack and not stack[-1][2]:
                stack.pop()
            if not stack:
                return
            held, undecided, waiting = stack[-1]
            at = waiting.pop()
            undecided[at] = False
            held, undecided = held.copy(), undecided.copy()
            held[at] = True
            found = self.on_span(held)

    def _oriented(self, d: Floats) -> tuple[Floats | None, Floats]:
        """Tries d and -d, with the entries of the wrong sign set to zero.

        Returns the one that is in the cone and still has negative curvature, or None. Also returns
        by how much the nearer of d and -d violates each inequality.
        """
        for each in (d, -d):
            cut = np.where(self._signs[self._m :] * each < 0, 0.0, each)
            rates, allowed = self._J @ cut, CERTIFICATE_TOLERANCE * (self._J_sizes @ np.abs(cut))
            errors = np.where(self._held[: self._m], np.abs(rates), -self._signs[: self._m] * rates)
            is_whole = np.array_equal(cut, each)
            if is_whole:
                errors[self._held[: self._m]] = 0.0
            if (errors <= allowed).all() and (is_whole or self._curves_down(cut)):
                return cut, np.zeros(len(self._signs))
        violations = -self._signs * np.append(self._J @ d, d)
        return None, violations if violations.sum() <= 0 else -violations

    def _curves_down(self, d: Floats) -> bool:
        return bool(d @ (self._H @ d) < -FLAT * (np.abs(d) @ (self._sizes @ np.abs(d))))
