"""Runs a path-following method: Phase I for a strictly feasible point, then Phase II."""

import numpy as np

from qpserve.solver.classical.central_path.iterate import PathMethod, visit
from qpserve.solver.classical.central_path.phase_one import strictly_feasible_point
from qpserve.solver.classical.common.certificates import prove_unbounded
from qpserve.solver.classical.common.progress import Progress, starting_point
from qpserve.solver.classical.common.quadratic import Halt
from qpserve.solver.classical.common.standard_form import ConvexForm, FormUnits
from qpserve.solver.core.outcome import Outcome
from qpserve.solver.core.run import Run

# Each time x grows by this factor, it is tested for being on a ray.
_GROWTH = 1e3
# Steps without a better point, before giving up.
_PATIENCE = 300


def follow_path(
    run: Run, form: ConvexForm, units: FormUnits, phase_one: PathMethod, phase_two: PathMethod
) -> Outcome:
    progress = Progress(run)
    start = strictly_feasible_point(
        progress, form, units, starting_point(run) / units.variables, phase_one
    )
    if isinstance(start, Outcome):
        return start
    feasible = progress.clip(units.variables * start)
    x, far = start, _GROWTH * (1 + np.abs(start).max())
    progress.forget_best()
    try:
        for point in phase_two(form, start):
            x = point.x
            if outcome := visit(progress, units, point):
                return outcome
            if progress.idle > _PATIENCE:
                raise Halt
            if np.abs(x).max() > far:
                far = _GROWTH * np.abs(x).max()
                if proof := prove_unbounded(run, feasible, units.variables * (x - start)):
                    return proof
    except Halt as halt:
        for direction in (halt.direction, x - start, -form.q):
            if direction is not None and (
                proof := prove_unbounded(run, feasible, units.variables * direction)
            ):
                return proof
    return progress.give_up()
