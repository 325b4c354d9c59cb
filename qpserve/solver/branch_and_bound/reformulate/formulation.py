"""The rewritings that every method of search starts from, in their order."""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.branch_and_bound.program import Program
from qpserve.solver.branch_and_bound.reformulate.bounds import VariableBounds, tightened
from qpserve.solver.branch_and_bound.reformulate.convexify import convexified
from qpserve.solver.branch_and_bound.reformulate.diagonal import Hurry
from qpserve.solver.branch_and_bound.reformulate.on_off import OnOff, with_tight_links
from qpserve.solver.branch_and_bound.reformulate.semicontinuous import (
    Semicontinuous,
    with_switches,
)
from qpserve.solver.verify.integers import Verifier


class Formulation(NamedTuple):
    """A convex program whose only discrete variables are integers. `box` holds all its points."""

    program: Program
    box: VariableBounds
    on_off: OnOff
    semicontinuous: Semicontinuous

    def point(self, x: Floats, integers: Floats) -> Floats:
        """The program's x with those whole numbers in it, and with what they switch."""
        x = x.copy()
        x[self.program.integer] = integers
        on_off = self.on_off
        x[on_off.variables[x[on_off.binaries] == on_off.off]] = 0.0
        return self.semicontinuous.settled(x)


def formulate(
    caller: Program, verifier: Verifier, is_convex: bool, hurry: Hurry
) -> Formulation | None:
    """None if the problem is plainly infeasible. Raises `NotConvex`."""
    if (found := tightened(caller)) is None:
        return None
    program, box = found
    lb, ub = verifier.lb, verifier.ub
    apart = verifier.may_be_zero & (lb <= ub) & ((lb > verifier.integer) | (-ub > verifier.integer))
    if not is_convex:
        program = convexified(program, box, hurry)
        box = _widened(box, program)
    program, semicontinuous = with_switches(
        program, box, np.flatnonzero(apart), VariableBounds(lb, ub)
    )
    box = _widened(box, program)
    program, on_off = with_tight_links(program, box)
    return Formulation(program, box, on_off, semicontinuous)


def _widened(box: VariableBounds, program: Program) -> VariableBounds:
    """With the bounds of the variables that have been added."""
    added = slice(len(box.lb), None)
    return VariableBounds(
        np.append(box.lb, program.lb[added]), np.append(box.ub, program.ub[added])
    )
