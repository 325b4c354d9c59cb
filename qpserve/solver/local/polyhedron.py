"""The linear constraints and the bounds: which are active, how far a step may go, and projection.

Vectors of sides, rates and multipliers have an entry for each linear row and then each variable.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.projection import Projector

# A row is active within this share of its terms, and broken beyond the next. The first is above
# the accuracy of a projection, and the second below the default tolerance.
_ACTIVE, _BROKEN = 1e-10, 3e-9
# What is left of a sum below this share of its terms is rounding: fifty units in the last place.
ROUNDING = 1e-14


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
        # Each keeps its own working set from one projection to the next.
        self._steps, self._cones = Projector(form.run, self.A), Projector(form.run, self.A)
        self.is_cheap = self._steps.is_cheap

    def rates(self, d: Floats) -> Floats:
        return np.concatenate((self.A @ d, d)) if self.m else d

    def _terms(self, x: Floats) -> Floats:
        size = np.abs(x)
        terms: Floats = self._A_sizes @ (size + ROUNDING / _ACTIVE * size.max())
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
        """What each active row lacks to be exactly at its side."""
        sides = np.where(room.down == 0, self.lower, self.upper)[: self.m]
        return np.where(room.active[: self.m], sides - self.A @ x, 0.0)

    def contains(self, x: Floats) -> bool:
        """For an x within its bounds."""
        if not self.m:
            return True
        v, allowed = self.A @ x, _BROKEN * self._terms(x)
        return bool(
            (np.maximum(self.lower[: self.m] - v, v - self.upper[: self.m]) <= allowed).all()
        )

    def longest_step(self, room: Room, d: Floats) -> float:
        """d is trusted to keep the active constraints, which it may miss by rounding."""
        rates = self.rates(d)
        ahead = np.where(rates > 0, room.up, room.down)
        stops = (ahead != 0) & (rates != 0)
        return float((ahead[stops] / rates[stops]).min(initial=np.inf))

    def moved(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly at a bound or at zero where it misses one by rounding."""
        size = np.abs(x) + np.abs(step)
        y, noise = x + step, ROUNDING * (np.where(step != 0, size.max(), 0.0) if self.m else size)
        y[np.abs(y) <= noise] = 0.0
        return np.where(y - self.lb <= noise, self.lb, np.where(self.ub - y <= noise, self.ub, y))

    def projected(self, room: Room, step: Floats) -> Floats | None:
        found = self._steps.project(step, *room)
        return None if found is None else found[0]

    def steepest(self, room: Room, gradient: Floats) -> tuple[Floats, Floats] | None:
        """The feasible direction of steepest descent, and multipliers that make up the rest."""
        return self._cones.project(-gradient, *room.tangent_cone())

    def nearest(self, x: Floats) -> Floats | None:
        """A second and third pass take out the rounding of a long first step."""
        for _ in range(3):
            if (x >= self.lb).all() and (x <= self.ub).all() and self.contains(x):
                return x
            v = self.rates(x)
            if (found := self._steps.project(0 * x, self.lower - v, self.upper - v)) is None:
                return None
            x = self.moved(x, found[0])
        return x if self.contains(x) else None
