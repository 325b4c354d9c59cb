"""From a problem to a solution: run a method, then verify what it claims."""

from typing import Any

from qpserve.errors import InputError, SolveCancelled
from qpserve.inputs.changes import with_start_in_order
from qpserve.options import Options, parse_options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.method import (
    conclude_or_fall_back,
    guess_working_set,
    reason_for,
    seconds_to_pause,
)
from qpserve.solver.active_set.prediction import suits_dense_engine
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.core.control import Control
from qpserve.solver.core.methods import check_fit
from qpserve.solver.core.run import Run
from qpserve.solver.dispatch import run_method
from qpserve.solver.least_squares import solve_least_squares
from qpserve.solver.report.deferred import Labels, deferred_solution
from qpserve.solver.report.solution import conclude

UNWATCHED = Control()


def solve(problem: Problem, **options: Any) -> Solution:
    """Solve in this process. The keywords are the fields of `Options`."""
    return solve_with(problem, read_options("solve", problem, options), UNWATCHED)


def read_options(caller: str, problem: Problem, options: dict[str, Any]) -> Options:
    if not isinstance(problem, Problem):
        raise InputError(f"{caller} takes a qpserve.Problem, not a {type(problem).__name__}.")
    return parse_options(with_start_in_order(problem, options) if "x0" in options else options)


def solve_with(problem: Problem, options: Options, control: Control) -> Solution:
    check_fit(problem, options)
    if problem._least_squares is not None:
        return solve_least_squares(problem, problem._least_squares, options, control, solve_with)
    if not suits_dense_engine(problem, options, control, 1):
        run = Run(problem, options, control)
        claim = run_method(run)
        run.flush()
        return conclude(run, claim)
    dense = DenseSolver(problem, options)
    if control.warm_start is not None or options.x0 is not None:
        guess_working_set(dense, problem, options, control.warm_start)
    if control.cancelled is not None:
        raise_if_cancelled(control)
    # One compiled call solves and verifies. A `Run` would cost more than it does.
    length = engine.solve(dense.memory, seconds_to_pause(options, control))
    if length < 0 or control.on_log is not None or options.trace:
        return conclude_or_fall_back(dense, dense.report(length), problem, options, control)
    return deferred_solution(dense.report(length), Labels(problem, reason_for(options)))


def raise_if_cancelled(control: Control) -> None:
    if control.cancelled is not None and control.cancelled():
        raise SolveCancelled("The solve was cancelled.")
