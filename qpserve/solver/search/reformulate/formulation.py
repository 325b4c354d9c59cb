"""The reformulations that precede every search, applied in order by `formulate`.

It tightens the bounds, makes the problem convex, rewrites the semi-continuous variables, and
tightens the big-M rows.

A semi-continuous variable is zero or within its bounds, which is written lb·y ≤ x ≤ ub·y for a
binary y. Call the bound nearer to zero `near`. If the other bound is infinite, that row cannot be
written. Then y is any whole number from 0 up, and near·y ≤ x ≤ 1000·near·y. The ranges for y = 1,
2, … overlap, so x can be zero or any value from `near` on.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.solver.core.model import Point
from qpserve.solver.prepare.reformulation import Reformulations, Units
from qpserve.solver.search.program import Program
from qpserve.solver.search.reformulate.bounds import VariableBounds, tightened
from qpserve.solver.search.reformulate.convexify import CheckConvexity, convexified
from qpserve.solver.search.reformulate.diagonal import OutOfTime
from qpserve.solver.search.reformulate.on_off import OnOff, on_only_if_nonzero, with_tight_links
from qpserve.solver.verify.integers import IntegerTests

# The 1000 above. Any span of two or more makes the ranges overlap.
_SPAN = 1000.0


class Semicontinuous(NamedTuple):
    """Variables whose own bounds, lb and ub, keep them away from zero; and the y of each."""

    variables: Ints
    switches: Ints
    lb: Floats
    ub: Floats

    def undo(self, point: Point) -> Point:
        """Puts each variable where its y, which must be whole, says that it is."""
        x, within = point.x, np.clip(point.x[self.variables], self.lb, self.ub)
        x[self.variables] = np.where(x[self.switches] > 0, within, 0.0)
        return point


def with_switches(
    program: Program, box: VariableBounds, variables: Ints, own: VariableBounds
) -> tuple[Program, Semicontinuous]:
    """Ties each semi-continuous variable to an integer y, reusing a caller's binary if one fits.

    `own` has the caller's bounds for all the variables.
    """
    lb, ub = own.lb[variables], own.ub[variables]
    if not len(variables):
        return program, Semicontinuous(variables, variables, lb, ub)
    program, on_off = with_tight_links(program, box)
    switches = on_only_if_nonzero(program, on_off)[variables]
    new = switches < 0
    switches[new] = program.n + np.arange(np.count_nonzero(new))
    near, far = np.where(lb > 0, lb, ub), np.where(lb > 0, box.ub[variables], box.lb[variables])
    endless, sign = np.isinf(far), np.sign(near)
    most = np.where(endless, np.inf, 1.0)[new]
    program = program.with_variables(np.zeros(len(most)), most, True)
    far = np.abs(np.where(endless, _SPAN * near, far))
    program = program.with_rows([(variables, sign), (switches, -np.abs(near))], 0.0, np.inf)
    program = program.with_rows(
        [(variables[new], sign[new]), (switches[new], -far[new])], -np.inf, 0.0
    )
    return program, Semicontinuous(variables, switches, lb, ub)


class Formulation(NamedTuple):
    """A convex program whose only discrete variables are integers. `box` holds all its points."""

    program: Program
    box: VariableBounds
    on_off: OnOff
    reformulations: Reformulations

    def model_x(self, x: Floats, integers: Floats) -> Floats:
        """Puts `integers` into the program's x, and makes the variables that they switch agree.

        The result begins with the model's variables, followed by any that were added.
        """
        x = x.copy()
        x[self.program.integer] = integers
        return self.reformulations.undo(Point(x)).x


def formulate(
    caller: Program,
    tests: IntegerTests,
    units: Units,
    is_convex: bool,
    check: CheckConvexity,
    out_of_time: OutOfTime,
) -> Formulation | None:
    """`caller` is the model in these units. None if plainly infeasible. Raises `NotConvex`."""
    if (found := tightened(caller)) is None:
        return None
    program, box = found
    lb, ub = tests.lb, tests.ub
    apart = tests.may_be_zero & (lb <= ub) & ((lb > tests.integer) | (-ub > tests.integer))
    if not is_convex:
        program = convexified(program, box, check, out_of_time)
        box = _widened(box, program)
    program, semicontinuous = with_switches(
        program, box, np.flatnonzero(apart), VariableBounds(lb, ub)
    )
    box = _widened(box, program)
    program, on_off = with_tight_links(program, box)
    widened = units._replace(variables=np.append(units.variables, np.ones(program.n - caller.n)))
    return Formulation(program, box, on_off, Reformulations(widened, semicontinuous, on_off))


def _widened(box: VariableBounds, program: Program) -> VariableBounds:
    """With the bounds of the variables that have been added."""
    added = slice(len(box.lb), None)
    return VariableBounds(
        np.append(box.lb, program.lb[added]), np.append(box.ub, program.ub[added])
    )
