"""Turns rows of one variable into bounds, which is how OSQP's form has to write them."""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.certificates import prove_infeasible
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.fit import BoundRows, bound_rows
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.run import Run


def with_singleton_rows_as_bounds(run: Run, solve: Callable[[Run], Claim]) -> Claim:
    found = bound_rows(run.model)
    if not len(found.rows):
        return solve(run)
    as_bounds = _SingletonRows(run.model, found)
    rough = as_bounds.contradiction
    if rough is not None and (proof := prove_infeasible(run, np.zeros(run.model.n), rough)):
        return proof
    claim = solve(run._replace(model=as_bounds.model))
    return claim._replace(z=as_bounds.undo(Point(claim.x, claim.z.copy())).z)


class _SingletonRows:
    """`model` is the original model with its singleton rows turned into bounds.

    If the new bounds cross, `contradiction` holds multipliers for the rows whose bounds cross most.
    Crossed bounds are made equal in `model`, because they may cross by less than the tolerance.
    """

    def __init__(self, original: Model, found: BoundRows) -> None:
        rows, columns, weights, *sides = found
        lower, upper, places = original.lower.copy(), original.upper.copy(), original.m + columns
        self._rows, self._weights, self._places = rows, weights, places
        lower[rows], upper[rows] = -np.inf, np.inf
        np.maximum.at(lower, places, sides[0])
        np.minimum.at(upper, places, sides[1])
        # For each bound of each variable, one row that sets it. The key is the sign of the bound's
        # multiplier: −1 for lower bounds and 1 for upper bounds.
        self._tightest = {}
        for sign, side, tightest in zip((-1, 1), sides, (lower, upper), strict=True):
            tight = np.flatnonzero(side == tightest[places])
            self._tightest[sign] = tight[np.unique(columns[tight], return_index=True)[1]]
        self.contradiction: Floats | None = None
        if (crossed := lower > upper).any():
            worst, self.contradiction = (lower - upper).argmax(), np.zeros(original.m)
            for sign, tight in self._tightest.items():
                at = tight[places[tight] == worst]
                self.contradiction[rows[at]] += sign / weights[at]
            lower[crossed] = upper[crossed] = np.clip(lower, original.lower, original.upper)[
                crossed
            ]
        self.model = original._replace(lower=lower, upper=upper)

    def undo(self, point: Point) -> Point:
        """The multiplier of a bound goes to the row that set it."""
        z, places = point.z, self._places
        for sign, tight in self._tightest.items():
            at = tight[sign * z[places[tight]] > 0]
            z[self._rows[at]], z[places[at]] = z[places[at]] / self._weights[at], 0.0
        return point
