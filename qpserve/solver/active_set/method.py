"""The active-set method, from the dense engine's report to a solution."""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.active_set.workspace import (
    CONVERGED,
    ENDING,
    INFEASIBLE,
    ITERATION_LIMIT,
    OPTIMAL,
    RUNNING,
    SECONDS,
    UNBOUNDED,
    X_ERROR,
)
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import REPORT_SECONDS, Run
from qpserve.solver.core.translate import join_duals
from qpserve.solver.dispatch import run_method
from qpserve.solver.ipm.iterations import DEFAULT_MAX_ITER
from qpserve.solver.ipm.method import solve_by_interior_point
from qpserve.solver.polish.candidates import polish_point
from qpserve.solver.polish.gap_closing import close_gap
from qpserve.solver.report.deferred import METHOD, log_table
from qpserve.solver.report.solution import conclude
from qpserve.solver.verify.accuracy import tolerable_x_error
from qpserve.solver.verify.certificates import ray_from
from qpserve.solver.verify.verdict import is_proved_infeasible

# Unwatched, the engine still returns this often, so that Python can see a Ctrl-C.
_UNWATCHED_SECONDS = 1.0
# A constraint that x0 meets to this share of its side is taken to be active there.
_ACTIVE_AT_START = 1e-9


def solve_by_sparse_active_set(run: Run) -> Claim:
    """For what the dense engine does not take, or fails on.

    From cold, pivots on a large sparse problem would number thousands. So the interior point
    guesses the working set, and its exact finish pivots from there.
    """
    return solve_by_interior_point(run)


def reason_for(options: Options) -> str:
    return "It was asked for." if options.method == METHOD else "The problem is small or dense."


def seconds_to_pause(options: Options, control: Control) -> float:
    watched = control.cancelled is not None or control.on_log is not None
    return min(REPORT_SECONDS if watched else _UNWATCHED_SECONDS, options.time_limit or inf)


def guess_working_set(
    dense: DenseSolver, problem: Problem, options: Options, old: Solution | None
) -> None:
    """From the solution of a similar problem if it fits, or else from x0 if there is one."""
    z = None if old is None or old.x is None else join_duals(problem, old)
    if z is None and options.x0 is not None:
        x, n = np.array(options.x0), problem.n
        v = np.concatenate([dense.matrices[n:] @ x, x])
        lower, upper = problem._vectors[n:].reshape(2, -1)
        near = _ACTIVE_AT_START * np.abs(v)
        z = np.where(v >= upper - near, 1.0, np.where(v <= lower + near, -1.0, 0.0))
    if z is not None:
        dense.start_from(z)


def conclude_or_fall_back(
    dense: DenseSolver, report: Floats, problem: Problem, options: Options, control: Control
) -> Solution:
    """Goes on from a first report that is not OPTIMAL. If no verdict comes, another method runs."""
    run = Run(problem, options, control)
    run._started -= report.item(SECONDS)
    run.method, run.method_reason = METHOD, reason_for(options)
    claim = _claim(run, dense, _run_to_end(run, dense, report))
    if claim is None:
        run.method = options.method
        if run.blocks and options.max_iter is None:
            # The pivots must not use up the interior point's own allowance.
            run.options = options.model_copy(update={"max_iter": run.iterations + DEFAULT_MAX_ITER})
        claim = run_method(run)
        if run.blocks and run.blocks[0].phase == METHOD and run.method != METHOD:
            run.method_reason += " The active-set method went first, and proved no answer."
    run.flush()
    return conclude(run, claim)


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
        seconds = min(seconds_to_pause(run.options, run.control), run.seconds_left())
        report = dense.report(engine.solve(dense.memory, seconds))


def _record(run: Run, dense: DenseSolver, report: Floats) -> None:
    table = log_table(report, dense.n, len(dense.matrices) - dense.n)
    if len(table):
        table[:, 0] += run.model.r
        traced = dense.point_and_ray()[0][None] if run.trace_room() else None
        run.record_block(METHOD, table, traced)


def _claim(run: Run, dense: DenseSolver, report: Floats) -> Claim | None:
    """None unless the engine reached a limit, or what it claims stands."""
    ending, (x, z) = report[ENDING], dense.point()
    if ending == RUNNING or (ending == ITERATION_LIMIT and run.options.max_iter is not None):
        return Claim("time_limit" if ending == RUNNING else "iteration_limit", x, z)
    if ending == INFEASIBLE:
        return _infeasible(run, x, z)
    if ending == UNBOUNDED:
        return _unbounded(run, dense)
    return _verified(run, x, z, report.item(X_ERROR)) if ending in (OPTIMAL, CONVERGED) else None


def _verified(run: Run, x: Floats, z: Floats, x_error: float) -> Claim | None:
    """`x_error` is NaN if x is not unique, or if P is too near to singular to tell."""
    options = run.options
    if x_error <= tolerable_x_error(float(np.abs(x).max())):
        z, found = close_gap(run.model, x, z, options.eps_abs, options.eps_rel)
        if found.excess <= 1:
            run.keep_assessment(x, z, found)
            return Claim("converged", x, z, x_error=x_error)
    if options.method != METHOD:
        return None
    if run.iterations == options.max_iter:
        return Claim("iteration_limit", x, z)
    finished = polish_point(run, x, z, METHOD)
    if finished is not None and finished.x_error is not None and x_error > finished.x_error:
        # The finish may pass over the same thin wedge that raised the engine's estimate.
        return finished._replace(x_error=x_error)
    return finished


def _infeasible(run: Run, x: Floats, z: Floats) -> Claim | None:
    claim = Claim("infeasible", x, z)
    return claim if is_proved_infeasible(run.model, claim) else None


def _unbounded(run: Run, dense: DenseSolver) -> Claim | None:
    """The engine's own x is far along the ray, so the feasible point nearest to zero is found."""
    n = dense.n
    ray = ray_from(run.model, dense.point_and_ray()[1], np.ones(n))
    if ray is None:
        return None
    nearest = DenseSolver(
        run.problem.replace(P=np.eye(n), q=np.zeros(n), sense="minimize"), Options()
    )
    while (report := nearest.report(engine.solve(nearest.memory, inf)))[ENDING] == RUNNING:
        pass
    x, z = nearest.point()
    if report[ENDING] == INFEASIBLE:
        return _infeasible(run, x, z)
    z = np.zeros_like(z)
    feasible = report[ENDING] in (OPTIMAL, CONVERGED) and run.assess(x, z).primal_excess <= 1
    return Claim("unbounded", x, z, ray) if feasible else None
