"""A variable that is zero or within its bounds, as lb·y ≤ x ≤ ub·y for a binary y.

Without a far bound there is no such row. Then y is any whole number, and near·y ≤ x ≤ 1000·near·y:
these ranges overlap, so together they are zero and all from `near` on.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.solver.branch_and_bound.program import Program
from qpserve.solver.branch_and_bound.reformulate.bounds import VariableBounds
from qpserve.solver.branch_and_bound.reformulate.on_off import on_only_if_nonzero, with_tight_links

# The 1000 above. Any span of two or more makes the ranges overlap.
_SPAN = 1000.0


class Semicontinuous(NamedTuple):
    """Variables whose own bounds, lb and ub, keep them away from zero; and the y of each."""

    variables: Ints
    switches: Ints
    lb: Floats
    ub: Floats

    def settled(self, x: Floats) -> Floats:
        """The program's x with each of them where its y says."""
        x, within = x.copy(), np.clip(x[self.variables], self.lb, self.ub)
        x[self.variables] = np.where(x[self.switches] > 0, within, 0.0)
        return x


def with_switches(
    program: Program, box: VariableBounds, variables: Ints, own: VariableBounds
) -> tuple[Program, Semicontinuous]:
    """`own` has the caller's bounds for all the variables. A binary of the caller's may serve."""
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
