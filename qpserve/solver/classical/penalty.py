"""The quadratic penalty method: minimise f(x) + ½ρ‖Ax − b‖², for a growing ρ.

With y = ρ(Ax − b) as an unknown, the minimum solves [P Aᵀ; A −I/ρ](x, y) = (−q, b). Unlike
P + ρAᵀA, that matrix stays sparse and well conditioned however large ρ is.
"""

from itertools import count

import numpy as np

from qpserve.solver.classical.central_path import project_onto_equalities
from qpserve.solver.classical.certificates import prove_unbounded
from qpserve.solver.classical.kkt import KKTSystem
from qpserve.solver.classical.progress import Progress, starting_point
from qpserve.solver.classical.standard_form import standard_form
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Point
from qpserve.solver.core.run import Run

# Once 1/ρ is this small in the scaled system, a larger ρ changes nothing.
_NEGLIGIBLE = 1e-20
# From then on, the method stops unless the best error of the last `_PATIENCE` steps is below
# `_PROGRESS` times the best before them. On an unbounded problem the errors do not fall.
_PROGRESS, _PATIENCE = 0.9, 4


def solve_by_penalty(run: Run) -> Claim:
    form, units = standard_form(run)
    progress, kkt = Progress(run), KKTSystem(run, form)
    rho, growth = run.options.own("penalty_start"), run.options.own("penalty_growth")
    start = starting_point(run) / units.variables
    x, y, columns = start, np.zeros(len(form.sides)), {"outer": 0.0}
    excesses: list[float] = []
    for outer in count(1):
        at, z, _, _ = units.undo(Point(x, y))
        if claim := progress.visit("penalty", at, z, **columns):
            return claim
        inverse_penalty = units.objective / (rho * units.scaling.rows[units.origins] ** 2)
        excesses.append(progress.found.excess)
        before, lately = excesses[:-_PATIENCE], excesses[-_PATIENCE:]
        if (
            before
            and min(lately) >= _PROGRESS * min(before)
            and (inverse_penalty < _NEGLIGIBLE).all()
        ):
            break
        kkt.factorise(x, y, np.zeros(len(x)), inverse_penalty)
        dual = form.lagrangian_gradient(x, y)
        dx, dy = kkt.solve(-dual, inverse_penalty * y - form.constraints(x))
        x, y, columns = x + dx, y + dy, {"outer": outer, "mu": 1 / rho}
        rho *= growth

    feasible = project_onto_equalities(progress, form, units, start)
    if isinstance(feasible, Claim):
        return feasible
    ray = units.variables * (x - start)
    return prove_unbounded(run, units.variables * feasible, ray) or progress.give_up()
