"""The sets that are easy to project on."""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.core.fit import equality_rows
from qpserve.solver.core.model import Model


class Box:
    """lower ≤ x ≤ upper."""

    def __init__(self, model: Model) -> None:
        self._rows = model.C.rows
        self.lower, self.upper = model.lower[self._rows :], model.upper[self._rows :]

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def project(self, x: Floats) -> Floats:
        return self.clip(x)

    def tangent(self, x: Floats, gradient: Floats) -> Floats:
        """The gradient without the part that equalities balance."""
        return gradient

    def residual(self, x: Floats, tangent: Floats) -> Floats:
        """The projected gradient: zero where a bound stops the descent."""
        moves = ((x > self.lower) | (tangent < 0)) & ((x < self.upper) | (tangent > 0))
        return tangent * moves

    def duals(self, x: Floats, gradient: Floats) -> Floats:
        tangent = self.tangent(x, gradient)
        return np.concatenate([np.zeros(self._rows), self.residual(x, tangent) - tangent])

    def room(self, x: Floats, direction: Floats) -> Floats:
        """How far each variable can go along a direction before it meets a bound."""
        gaps = np.where(direction > 0, self.upper, self.lower) - x
        return np.where(direction != 0, gaps / direction, inf)


class Simplex(Box):
    """The part of a box where aᵀx = b, with a > 0."""

    def __init__(self, model: Model, row: int) -> None:
        super().__init__(model)
        weights = to_scipy(model.C)[[row]].toarray()[0]
        self._row, self._unit = row, weights[np.abs(weights).argmax()]
        self.a, self.b = weights / self._unit, model.upper[row] / self._unit

    def project(self, x: Floats) -> Floats:
        """clip(x − τa) for the right τ, by the variable fixing of Bitran and Hax (1981)."""
        x, free, remainder = x.copy(), np.arange(len(x)), self.b
        while len(free):
            a = self.a[free]
            moved = x[free] - a * ((a @ x[free] - remainder) / (a @ a))
            moved -= a * ((a @ moved - remainder) / (a @ a))  # what the first shift lost
            x[free] = clipped = np.clip(moved, self.lower[free], self.upper[free])
            surplus = a @ (clipped - moved)
            if not abs(surplus) > 0:
                break
            fixed = clipped > moved if surplus > 0 else clipped < moved
            remainder -= a[fixed] @ clipped[fixed]
            x[free[~fixed]] = moved[~fixed]
            free = free[~fixed]
        return x

    def _multiplier(self, x: Floats, gradient: Floats) -> float:
        can_fall, can_rise = x > self.lower, x < self.upper
        if (a := self.a * (can_fall & can_rise)).any():
            return float(-(a @ gradient) / (a @ a))
        ratios = -gradient / self.a
        if can_rise.any():
            return float(ratios[can_rise].max())
        return float(ratios.min())

    def tangent(self, x: Floats, gradient: Floats) -> Floats:
        tangent: Floats = gradient + self._multiplier(x, gradient) * self.a
        return tangent

    def duals(self, x: Floats, gradient: Floats) -> Floats:
        z = super().duals(x, gradient)
        z[self._row] = self._multiplier(x, gradient) / self._unit
        return z


def simple_set(model: Model) -> Box:
    rows = equality_rows(model)
    return Simplex(model, int(rows[0])) if len(rows) else Box(model)
