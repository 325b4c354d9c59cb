"""The linear constraints and the bounds: which are active, how far a step may go, and projection.

Vectors of sides, rates and multipliers have an entry for each linear row and then each variable. To
project w is to find the d nearest to it with lower ≤ (Ad, d) ≤ upper, along with the multipliers z
that satisfy d - w + (Aᵀ, I)z = 0.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Flags, Floats
from qpserve.inputs.matrices import as_columns
from qpserve.inputs.vectors import INFINITE_BOUND
from qpserve.lazy import cached_property
from qpserve.linalg.mixed import Matrix, to_dense
from qpserve.solver.active_set.workspace import ENDING, OPTIMAL
from qpserve.solver.convex import SOLVES_TO_A_COLD_START, Series, dense_solver_for
from qpserve.solver.core.log_writer import REPORT_SECONDS
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.local.form import ScaledModel

# A row is active if it is within the first share of its terms from a side, and violated if it is
# beyond a side by the second. The first is above the accuracy of a projection, and the second is
# below the default tolerance.
_ACTIVE, _BROKEN = 1e-10, 3e-9

# Up to so many rows and variables, a warm projection takes well under a millisecond.
_SMALL = 150

# The tolerance of a projection, for data of size one. The convex methods end with an exact working
# set, so it seldom matters.
_PROJECTION_EPS = 1e-11


class Room(NamedTuple):
    """How far each row and variable may fall (≤ 0) and rise (≥ 0): exactly zero if it is active."""

    down: Floats
    up: Floats

    @property
    def active(self) -> Flags:
        active: Flags = (self.down == 0) | (self.up == 0)
        return active

    def face(self) -> "Room":
        active = self.active
        return Room(np.where(active, 0.0, self.down), np.where(active, 0.0, self.up))

    def tangent_cone(self) -> "Room":
        return Room(np.where(self.down == 0, 0.0, -np.inf), np.where(self.up == 0, 0.0, np.inf))


class Polyhedron:
    def __init__(self, form: ScaledModel) -> None:
        self.m, model = form.linear, form.model
        self.A = form.C[: self.m]
        self._A_sizes = abs(self.A)
        self.places = np.r_[: self.m, form.m : form.m + form.n]
        self.lower, self.upper = model.lower[self.places], model.upper[self.places]
        self.lb, self.ub = self.lower[self.m :], self.upper[self.m :]
        # Steps and tangent cones have separate projectors, so that each keeps its own working set.
        self._steps, self._cones = Projector(form.run, self.A), Projector(form.run, self.A)
        self.is_cheap = self._steps.is_cheap

    def rates(self, d: Floats) -> Floats:
        return np.concatenate((self.A @ d, d)) if self.m else d

    def _terms(self, x: Floats) -> Floats:
        size = np.abs(x)
        terms: Floats = self._A_sizes @ (size + SUM_ERROR / _ACTIVE * size.max())
        return terms

    def room(self, x: Floats) -> Room:
        v, m = self.rates(x), self.m
        down, up = self.lower - v, self.upper - v
        if m:
            near = _ACTIVE * self._terms(x)
            down[:m][down[:m] >= -near] = 0.0
            up[:m][up[:m] <= near] = 0.0
        return Room(down, up)

    def drift(self, x: Floats, room: Room) -> Floats:
        """The change that would put each active row exactly at its side."""
        sides = np.where(room.down == 0, self.lower, self.upper)[: self.m]
        return np.where(room.active[: self.m], sides - self.A @ x, 0.0)

    def contains(self, x: Floats) -> bool:
        """Whether x satisfies the rows. It must already be within its bounds."""
        if not self.m:
            return True
        v, allowed = self.A @ x, _BROKEN * self._terms(x)
        return bool(
            (np.maximum(self.lower[: self.m] - v, v - self.upper[: self.m]) <= allowed).all()
        )

    def longest_step(self, room: Room, d: Floats) -> float:
        """The longest step along d that the inactive constraints allow.

        The active ones are ignored: d is assumed to satisfy them, though it may miss by rounding.
        """
        rates = self.rates(d)
        ahead = np.where(rates > 0, room.up, room.down)
        stops = (ahead != 0) & (rates != 0)
        return float((ahead[stops] / rates[stops]).min(initial=np.inf))

    def moved(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly at a bound or at zero where it misses one by rounding."""
        size = np.abs(x) + np.abs(step)
        y, noise = x + step, SUM_ERROR * (np.where(step != 0, size.max(), 0.0) if self.m else size)
        y[np.abs(y) <= noise] = 0.0
        return np.where(y - self.lb <= noise, self.lb, np.where(self.ub - y <= noise, self.ub, y))

    def projected(self, room: Room, step: Floats) -> Floats | None:
        found = self._steps.project(step, *room)
        return None if found is None else found[0]

    def steepest(self, room: Room, gradient: Floats) -> tuple[Floats, Floats] | None:
        """The feasible direction d of steepest descent, and z with d + gradient + (Aᵀ, I)z = 0."""
        return self._cones.project(-gradient, *room.tangent_cone())

    def nearest(self, x: Floats) -> Floats | None:
        """Projects x onto the polyhedron, or returns None if that fails.

        A second and third pass remove the rounding error of a long first step.
        """
        for _ in range(3):
            if (x >= self.lb).all() and (x <= self.ub).all() and self.contains(x):
                return x
            v = self.rates(x)
            if (found := self._steps.project(0 * x, self.lower - v, self.upper - v)) is None:
                return None
            x = self.moved(x, found[0])
        return x if self.contains(x) else None


class Projector:
    """Projects by a formula if there is at most one row, and otherwise by solving a convex QP."""

    def __init__(self, run: Run, A: Matrix) -> None:
        self._run, self._A, self._m = run, A, A.shape[0]
        self._row = to_dense(A)[0] if self._m == 1 else None
        self._series: Series | None = None
        self._last: Point | None = None
        self.is_cheap = self._m <= 1 or sum(A.shape) <= _SMALL

    def project(self, w: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """None if no d was found, or time ran out."""
        if not self._m:
            d = np.minimum(np.maximum(w, lower), upper)
            return d, w - d
        if self._row is not None:
            return _onto_one_row(self._row, w, lower, upper)
        size = max(np.abs(w).max(), lower.max(), -upper.min()) or 1.0
        if (
            self._run.out_of_time()
            or (found := self._solve(w / size, lower / size, upper / size)) is None
        ):
            return None
        d, z, m = found[0] * size, found[1] * size, self._m
        # An interior point stops just short of the bounds that its multipliers push on.
        d = np.where(-z[m:] > d - lower[m:], lower[m:], d)
        return np.where(z[m:] > upper[m:] - d, upper[m:], d), z

    @cached_property
    def _matrices(self) -> tuple[Columns, Columns]:
        return as_columns("P", sp.eye_array(self._A.shape[1])), as_columns("A", self._A)

    def _child(self, w: Floats, lower: Floats, upper: Floats) -> Run:
        P, C = self._matrices
        model = Model(P, -w, 0.0, C, lower, upper)
        return self._run.child(model, eps_abs=_PROJECTION_EPS, eps_rel=_PROJECTION_EPS)

    def _solve(self, w: Floats, lower: Floats, upper: Floats) -> Point | None:
        """Minimises ½‖d − w‖², from the working set of the last projection."""
        # Beside data of size one, a side this far away is absent.
        lower = np.where(lower > -INFINITE_BOUND, lower, -np.inf)
        upper = np.where(upper < INFINITE_BOUND, upper, np.inf)
        if self._series is None:
            child = self._child(w, lower, upper)
            self._series = Series(child.control)
            self._series.use(dense_solver_for(child, SOLVES_TO_A_COLD_START))
        series, report = self._series, None
        if series.dense is not None and series.dense.take_vectors(
            np.concatenate((-w, lower, upper))
        ):
            report = series.dense.solve(REPORT_SECONDS)
            if report[ENDING] == OPTIMAL:
                series.fallbacks, self._last = 0, Point(*series.dense.point())
                return self._last
        child = self._child(w, lower, upper)._replace(control=series.control, warm_start=self._last)
        claim = series.solve(child, report).claim
        if claim.stop in ("infeasible", "time_limit") or not np.isfinite(claim.x).all():
            return None
        self._last = Point(claim.x, claim.z)
        return self._last


def _onto_one_row(a: Floats, w: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Projects w onto the bounds and one row a, by finding that row's multiplier μ.

    The projection is clip(w - μa). The row's value there falls as μ grows, and is linear between
    the values of μ at which an entry meets a bound, so bisection over those values finds μ.
    """
    low, high = lower[1:], upper[1:]

    def at(mu: float) -> Floats:
        return np.minimum(np.maximum(w - mu * a, low), high)

    mu, value = 0.0, a @ at(0.0)
    if not lower[0] <= value <= upper[0]:
        side, sign = (upper[0], 1.0) if value > upper[0] else (lower[0], -1.0)
        knots = sign * np.concatenate(((w - low) / a, (w - high) / a))
        knots = np.append(0.0, np.sort(knots[np.isfinite(knots) & (knots > 0)]))
        after = bisect_left(knots, True, 1, key=lambda k: sign * (a @ at(sign * k) - side) <= 0)
        end = knots[after] if after < len(knots) else 2 * knots[-1] + np.abs(w).max() + 1
        mu, inside = sign * knots[after - 1], at(sign * (knots[after - 1] + end) / 2)
        moving = a[(inside > low) & (inside < high)]
        if moving.any():
            mu += (a @ at(mu) - side) / (moving @ moving)
    d = at(mu)
    return d, np.append(mu, w - mu * a - d)
