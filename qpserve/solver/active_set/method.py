"""The active-set method, from the dense engine's first report to a claim."""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.options import Options
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.solver import DenseSolver, log_table
from qpserve.solver.active_set.workspace import (
    CONVERGED,
    ENDING,
    INFEASIBLE,
    ITERATION_LIMIT,
    OPTIMAL,
    RUNNING,
    UNBOUNDED,
    X_ERROR,
)
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.control import Control
from qpserve.solver.core.log_writer import REPORT_SECONDS
from qpserve.solver.core.run import ASKED_FOR, Run
from qpserve.solver.polish.candidates import polish_point
from qpserve.solver.polish.gap_closing import close_gap
from qpserve.solver.prepare.auxiliary import nearest_point_model
from qpserve.solver.verify.certificates import ray_from
from qpserve.solver.verify.optimality import is_feasible, tolerable_x_error
from qpserve.solver.verify.verdict import is_infeasible

METHOD = "active_set"
# Even with no host watching, the engine returns this often, so that Python can see a Ctrl-C.
_UNWATCHED_SECONDS = 1.0


def reason_for(options: Options) -> str:
    return ASKED_FOR if options.method == METHOD else "The problem is small or dense."


def seconds_to_pause(options: Options, control: Control) -> float:
    watched = control.cancelled is not None or control.on_log is not None
    return min(REPORT_SECONDS if watched else _UNWATCHED_SECONDS, options.time_limit or inf)


def continue_dense(run: Run, dense: DenseSolver, report: Floats) -> Claim | None:
    """Goes on from the first report. None if the engine ends with nothing that would pass."""
    report = _run_to_end(run, dense, report)
    ending, (x, z) = report[ENDING], dense.point()
    if ending == RUNNING or (ending == ITERATION_LIMIT and run.options.max_iter is not None):
        return Claim("time_limit" if ending == RUNNING else "iteration_limit", x, z)
    if ending == INFEASIBLE:
        return _infeasible(run, x, z)
    if ending == UNBOUNDED:
        return _unbounded(run, dense)
    return _converged(run, x, z, report.item(X_ERROR)) if ending in (OPTIMAL, CONVERGED) else None


def _run_to_end(run: Run, dense: DenseSolver, report: Floats) -> Floats:
    """Logs each report, and resumes the engine until it ends or the time does."""
    while True:
        _record(run, dense, report)
        if report[ENDING] != RUNNING:
            return report
        in_time = False
        try:
            in_time = not run.out_of_time()
        finally:
            if not in_time:
                engine.stop(dense.memory)
        if not in_time:
            return report
        report = dense.solve(min(seconds_to_pause(run.options, run.control), run.seconds_left()))


def _record(run: Run, dense: DenseSolver, report: Floats) -> None:
    table = log_table(report, run.model.n, run.model.m)
    if len(table):
        table[:, 0] += run.model.r
        run.record_block(METHOD, table, dense.point_and_ray()[0][None] if run.wants_trace else None)


def _converged(run: Run, x: Floats, z: Floats, x_error: float) -> Claim | None:
    """`x_error` is NaN if x is not unique, or if P is too near to singular to tell."""
    if x_error <= tolerable_x_error(float(np.abs(x).max())):
        z, found = close_gap(run, run.model, x, z, run.eps)
        if found.passes:
            return Claim("converged", x, z, x_error=x_error)
    if run.options.method != METHOD:
        return None
    if run.iterations == run.options.max_iter:
        return Claim("iteration_limit", x, z)
    polished = polish_point(run, x, z, METHOD)
    if polished is not None and polished.x_error is not None and x_error > polished.x_error:
        # The polish may overlook the same nearly parallel rows that raised the engine's estimate.
        return polished._replace(x_error=x_error)
    return polished


def _infeasible(run: Run, x: Floats, z: Floats) -> Claim | None:
    claim = Claim("infeasible", x, z)
    return claim if is_infeasible(run, claim) else None


def _unbounded(run: Run, dense: DenseSolver) -> Claim | None:
    """Checks the ray, and pairs it with the feasible point nearest to the origin.

    The engine's own x is not used, because it lies far along the ray.
    """
    model = run.model
    ray = ray_from(model, dense.point_and_ray()[1], np.ones(model.n))
    if ray is None:
        return None
    nearest = DenseSolver.of(nearest_point_model(model, np.ones(len(model.lower))), Options())
    while (ending := nearest.solve(inf)[ENDING]) == RUNNING:
        pass
    x, z = nearest.point()
    if ending == INFEASIBLE:
        return _infeasible(run, x, z)
    feasible = ending in (OPTIMAL, CONVERGED) and is_feasible(model, x, run.eps)
    return Claim("unbounded", x, np.zeros_like(z), ray) if feasible else None
