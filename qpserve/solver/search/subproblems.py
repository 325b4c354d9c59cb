"""Solves made on the search's behalf, within its limits and out of its log."""

from typing import Any

from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Run
from qpserve.solver.driver import solve_with

# A time limit must be positive. This one has passed by the time that it is read.
_NO_TIME = 1e-9
# The last solve, which gives the duals, may run this long past a time limit or a cancellation.
_GRACE_SECONDS = 1.0


def solve_within(run: Run, problem: Problem, is_last: bool = False, **more: Any) -> Solution:
    given, control = run.options, run.control
    seconds = None if given.time_limit is None else max(run.seconds_left(), _NO_TIME)
    cancelled = control.cancelled
    if is_last and cancelled is not None and cancelled():
        seconds, cancelled = _GRACE_SECONDS, None
    elif is_last and seconds is not None:
        seconds = max(seconds, _GRACE_SECONDS)
    options = Options(eps_abs=given.eps_abs, eps_rel=given.eps_rel, time_limit=seconds, **more)
    limits = Control(cancelled=cancelled, memory_limit=control.memory_limit)
    return solve_with(problem, options, limits)
