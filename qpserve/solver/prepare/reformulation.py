"""The interface of a reformulation, the stack that undoes several, and scaling as the simplest.

A reformulation is made from a model. It holds the new one as `model`, and `undo` takes a point of
that back to the old one. The same `undo` serves a solution, a ray and a certificate, which differ
only in the point's weight. A method's own layout of a model, such as the conic standard form, is
the last reformulation on its stack.
"""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import Model, Point


class Reformulation(Protocol):
    def undo(self, point: Point) -> Point:
        """The point in the terms of the model that this was made from. It may reuse the arrays."""


_Step = TypeVar("_Step", bound=Reformulation)


class Reformulations:
    """The reformulations of one solve, each of which was made from the result of the one before."""

    def __init__(self, *steps: Reformulation) -> None:
        self._steps = list(steps)

    def push(self, step: _Step) -> _Step:
        self._steps.append(step)
        return step

    def undo(self, point: Point) -> Point:
        """Takes a point of the last model back to the first."""
        for step in reversed(self._steps):
            point = step.undo(point)
        return point


class Units(NamedTuple):
    """A scaling, as the sizes that it takes to be 1. A tilde marks the scaled quantities:

        x = variables·x̃        v = rows·ṽ        objective = `objective`·(the scaled one)

    It follows that z = objective·z̃ / rows. Each method has its own rule for choosing the units.
    """

    variables: Floats
    rows: Floats
    objective: float

    def undo(self, point: Point) -> Point:
        x, z, weight, s = point
        z = z * (self.objective / self.rows) if len(z) else z
        return Point(x * self.variables, z, weight, s * self.rows if len(s) else s)


def scaled(model: Model, units: Units) -> Model:
    """The model in these units, whose `rows` have an entry for all of v.

    The units must map each cone onto itself, and be 1 for the integers.
    """
    variables, factors = units.variables, 1 / units.rows
    owners, i, j, values = hessians_of(model)
    return model._replace(
        P=_scaled_matrix(variables / units.objective, model.P, variables),
        q=model.q * variables / units.objective,
        r=model.r / units.objective,
        C=_scaled_matrix(factors, model.C, variables),
        lower=model.lower * factors,
        upper=model.upper * factors,
        g=model.g * factors[: len(model.g)],
        curvature=model.curvature._replace(
            values=values * factors[owners] * variables[i] * variables[j]
        ),
    )


def _scaled_matrix(rows: Floats, M: Columns, columns: Floats) -> Columns:
    return M._replace(values=M.values * rows[M.indices] * columns.repeat(np.diff(M.indptr)))
