"""From a problem to a solution: translate it, run a method, and report the verdict on its claim."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from qpserve.arrays import Floats
from qpserve.errors import InputError, SolveCancelled
from qpserve.inputs.changes import with_start_in_order
from qpserve.options import Options, parse_options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.method import reason_for, seconds_to_pause
from qpserve.solver.active_set.solver import DenseSolver, suits_dense_engine
from qpserve.solver.active_set.workspace import SECONDS
from qpserve.solver.convex import resume_dense, solve_convex, solve_sparse
from qpserve.solver.core.control import Control
from qpserve.solver.core.log_writer import LogWriter
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.methods import check_fit
from qpserve.solver.core.run import CancelledWithResult, Result, Run, Tally
from qpserve.solver.core.translate import Places, is_plain, plain_data, to_model
from qpserve.solver.report.deferred import Labels, deferred_solution
from qpserve.solver.report.solution import conclude
from qpserve.solver.verify.verdict import verdict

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
    if not is_plain(problem) or options.method == "local":
        return solve_any(problem, start_run(problem, options, control, control.warm_start))
    dense = dense_solver_of(problem, options, control, 1, control.warm_start)
    if dense is None:
        run = start_run(problem, options, control, control.warm_start)
        return conclude(problem, solve_sparse(run))
    if control.cancelled is not None:
        raise_if_cancelled(control)
    # One compiled call solves and verifies. Making a `Run` would take longer than that call does.
    length = engine.solve(dense.memory, seconds_to_pause(options, control))
    report = dense.report(length)
    if length > 0 and control.on_log is None and not options.trace:
        return deferred_solution(report, Labels(problem, dense.sizes, reason_for(options)))
    run = start_run(problem, options, control, control.warm_start, report)
    return conclude(problem, resume_dense(run, dense, report))


def raise_if_cancelled(control: Control) -> None:
    if control.cancelled is not None and control.cancelled():
        raise SolveCancelled("The solve was cancelled.")


def dense_solver_of(
    problem: Problem, options: Options, control: Control, solves: int, old: Solution | None
) -> DenseSolver | None:
    """The dense engine set up for a plain problem, if it suits that many solves of it."""
    sizes, matrices, vectors = plain_data(problem)
    if not suits_dense_engine(sizes, matrices, options, control, solves):
        return None
    dense = DenseSolver(sizes, matrices, vectors, options, problem.sense == "maximize")
    if old is not None or options.x0 is not None:
        places = Places(problem)
        x0 = None if options.x0 is None else places.model_x(options.x0)
        dense.guess_working_set(places.model_point(old), x0)
    return dense


def start_run(
    problem: Problem,
    options: Options,
    control: Control,
    old: Solution | None,
    report: Floats | None = None,
) -> Run:
    """`old` is the warm start. The dense engine's `report` has the time that it has taken."""
    started = perf_counter() - (0.0 if report is None else report.item(SECONDS))
    log = LogWriter(problem.n if options.trace else 0, problem.sense == "maximize", control.on_log)
    model, x0, warm_start = to_model(problem), None, None
    if old is not None or options.x0 is not None:
        places = Places(problem, model)
        x0 = None if options.x0 is None else places.model_x(options.x0)
        warm_start = places.model_point(old)
    if control.on_incumbent is not None:
        control = replace(control, on_incumbent=partial(_tell, problem, control.on_incumbent))
    return Run.start(model, options, control, log, x0, warm_start, started)


def _tell(
    problem: Problem,
    host: Callable[[Floats, float, float], None],
    x: Floats,
    objective: float,
    bound: float,
) -> None:
    """Passes an incumbent of the model on to the host, in the caller's terms."""
    sign = -1.0 if problem.sense == "maximize" else 1.0
    host(x[: problem.n].copy(), sign * objective + 0.0, sign * bound + 0.0)


def solve_any(problem: Problem, run: Run) -> Solution:
    """Solves a problem of any kind. A cancellation carries the best point, if there is one."""
    try:
        return conclude(problem, _in_orthonormal_basis(run) or _solve_model(run))
    except CancelledWithResult as cancelled:
        error = SolveCancelled(*cancelled.args)
        error.solution = conclude(problem, cancelled.result)
        raise error from None


def _solve_model(run: Run) -> Result:
    """The search and the local method are imported only for a model that needs them."""
    if run.model.has_integers:
        from qpserve.solver.search.method import solve_with_integers

        return solve_with_integers(run)
    if run.method == "local":
        from qpserve.solver.local.method import solve_by_local

        return solve_by_local(run)
    return solve_convex(run)


def _in_orthonormal_basis(run: Run) -> Result | None:
    """Solves ill-conditioned least squares in a better basis, if that ends in `optimal`.

    Otherwise the attempt leaves no trace in the log, and the residuals stay variables.
    """
    if not run.model.residuals:
        return None
    from qpserve.solver.prepare.least_squares import in_orthonormal_basis

    basis = in_orthonormal_basis(run.model, run.memory_limit, run.out_of_time)
    if basis is None or METHODS[run.method].misfit(basis.model):
        return None
    log = LogWriter(basis.model.n if run.options.trace else 0, False, None)
    options = run.options.model_copy(update={"x0": None})
    # An incumbent in this basis would mean nothing to the host.
    control = replace(run.control, on_incumbent=None)
    own = Run(
        basis.model, options, control, run.method, run.started, run.memory_limit, Tally(), log
    )
    own, solved, reason = _solve_model(own)
    if verdict(own, solved).status != "optimal":
        return None
    run, claim = (
        run._replace(method=own.method, convexity=own.convexity),
        basis.claim_from(solved, run.eps),
    )
    if claim is None or verdict(run, claim).status != "optimal":
        return None
    log.flush()
    for _, phase, table, points in log.blocks:
        run.record_block(phase, table, None if points is None else points @ basis.S.T)
    run.tally.warnings += own.tally.warnings
    return Result(run, claim._replace(details=solved.details), reason)
