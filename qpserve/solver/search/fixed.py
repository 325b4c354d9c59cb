"""The continuous problem that is left once the integers are chosen."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import to_entries
from qpserve.solver.convex import solve_and_verify
from qpserve.solver.core.model import EMPTY, Point
from qpserve.solver.core.products import combine_rows, objective_at
from qpserve.solver.core.run import Run
from qpserve.solver.search.program import Program, QuadraticRow
from qpserve.solver.search.reformulate.bounds import with_rows_as_bounds
from qpserve.solver.verify.integers import IntegerTests


class Completion(NamedTuple):
    """The best continuous variables for one choice of the integers, in the model's terms.

    `value` is the least objective with those integers: inf if no point has them, and −inf if it is
    not known. There may be a feasible x even then. `low` is that of a `Claim`.
    """

    value: float
    x: Floats = EMPTY
    z: Floats = EMPTY
    low: tuple[Floats, Floats] | None = None


def complete(
    run: Run, given: Program, tests: IntegerTests, x: Floats, grace: float = 0.0
) -> Completion:
    """Solves for the continuous variables, with the discrete choices fixed as they are in x.

    `given` is the run's model as a program, and `grace` is passed to `Run.child`.
    """
    excess, outside = tests.excesses(x)
    if tests.fixed(x).all():
        if (excess > 1).any() or outside > 1:
            return Completion(inf)
        return _with_bound_multipliers(given, tests, Point(x, np.zeros(len(tests.model.lower))))
    fixed = _FixedIntegers(given, tests, x)
    if (excess[~fixed.varies] > 1).any():
        return Completion(inf)
    reached, claim = solve_and_verify(run.child(fixed.model, grace=grace))
    if reached.status in ("infeasible", "non_convex") or not len(claim.x):
        return Completion(inf if reached.status == "infeasible" else -inf)
    point = fixed.undo(Point(np.nan_to_num(claim.x), claim.z))
    if reached.status != "optimal":
        return Completion(-inf, point.x)
    found = _with_bound_multipliers(given, tests, point)
    return (
        found if claim.low is None else found._replace(low=fixed.undo(Point(*claim.low, 0.0))[:2])
    )


def _with_bound_multipliers(given: Program, tests: IntegerTests, point: Point) -> Completion:
    """Sets each fixed variable's multiplier so that it cancels that variable's gradient.

    With a big M that multiplier is huge, and rounding in its last digit alone can exceed the
    tolerance of the duality gap. Giving `low` as zeros lets the verdict work out the part of the
    multiplier that was lost to rounding.
    """
    model, (x, z, _, _), fixed = tests.model, point, tests.fixed(point.x)
    gradient = given.P @ x + given.q + combine_rows(model, x, z)[0]
    z[model.m :][fixed] = 0.0 - gradient[fixed]
    return Completion(objective_at(model, x), x, z, (np.zeros(len(x)), np.zeros(len(z))))


class _FixedIntegers:
    """The problem that remains when the fixed variables of x are substituted.

    `model` has only the free variables, and the rows that contain one of them. `varies` marks those
    rows among the linear and quadratic rows. The cones' rows are always kept.
    """

    def __init__(self, given: Program, tests: IntegerTests, x: Floats) -> None:
        self._x, self._free = x, ~tests.fixed(x)
        self._rest = rest = _substituted(replace(given, lb=tests.lb, ub=tests.ub), self._free, x)
        linear = np.diff(rest.C.indptr) > 0
        curved = [
            len(P.values) > 0 or bool(slope and len(slope.values))
            for P, slope, _ in rest.quadratics
        ]
        self.varies = np.append(linear, np.array(curved, np.bool_))
        self._kept = np.concatenate(
            (np.ones(len(tests.model.g), np.bool_), self.varies, self._free)
        )
        quadratics = tuple(each for each, used in zip(rest.quadratics, curved, strict=True) if used)
        self.model = replace(rest.only_rows(linear), quadratics=quadratics).relaxation()

    def undo(self, point: Point) -> Point:
        """The multipliers of the fixed variables are left at zero."""
        x, z = point.weight * self._x, np.zeros(len(self._kept))
        x[self._free], z[self._kept] = point.x, point.z
        if point.weight:
            # With its binary fixed, a big-M row is a bound on one variable, so clip x to it
            # exactly.
            rest, tight = self._rest, with_rows_as_bounds(self._rest)
            x[self._free] = np.clip(np.clip(point.x, tight.lb, tight.ub), rest.lb, rest.ub) + 0.0
        return Point(x, z, point.weight)


def _substituted(program: Program, free: Flags, x: Floats) -> Program:
    held, cones = np.where(free, 0.0, x), program.cones
    shift = program.C @ held
    return Program(
        program.P[free][:, free],
        (program.q + program.P @ held)[free],
        0.0,
        program.C[:, free],
        program.lower - shift,
        program.upper - shift,
        program.lb[free],
        program.ub[free],
        program.integer[free],
        tuple(_substituted_quadratic(each, free, held) for each in program.quadratics),
        cones and cones._replace(F=cones.F[:, free], g=cones.g + cones.F @ held),
    )


def _substituted_quadratic(quadratic: QuadraticRow, free: Flags, held: Floats) -> QuadraticRow:
    (P, slope, h), n = quadratic, len(held)
    place, kept = free.cumsum() - 1, free[P.rows] & free[P.columns]
    pull = np.bincount(P.rows, P.values * held[P.columns], n)
    q = np.zeros(n) if slope is None else np.bincount(slope.columns, slope.values, n)
    return QuadraticRow(
        P._replace(rows=place[P.rows[kept]], columns=place[P.columns[kept]], values=P.values[kept]),
        to_entries((q + pull).astype(np.float64)[None, free]),
        h - float(held @ (q + 0.5 * pull)),
    )
