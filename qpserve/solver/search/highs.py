"""Mixed-integer linear problems, solved by HiGHS under our limits, log and cancellation.

Each point that HiGHS finds is verified before it becomes the incumbent.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import highspy
import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.search.highs_runner import HighsRunner, Report
from qpserve.solver.search.incumbent import GAP_SHARE
from qpserve.solver.search.program import Program
from qpserve.solver.search.progress import Ending, SearchProgress
from qpserve.solver.search.reformulate.formulation import Formulation
from qpserve.solver.verify.integers import absolute_gaps

# HiGHS's tolerance for integrality and feasibility: its default, and nearly the least it accepts.
_USUAL_TOLERANCE, _TIGHT_TOLERANCE = 1e-6, 1e-9
# An integer that is off a whole number by the tolerance must change its row by at most this, in
# units of the row's smallest coefficient. Otherwise HiGHS may discard a node that has feasible
# points.
_MOST_ROW_ERROR = 0.01
# HiGHS drops smaller coefficients, and refuses larger ones.
_SMALLEST, _LARGEST = 1e-9, 1e15
_MOST_NODES = 2**31 - 1

_Status = highspy.HighsModelStatus
_ENDINGS: dict[Any, Ending] = {
    _Status.kOptimal: "finished",
    _Status.kInfeasible: "finished",
    _Status.kUnbounded: "unbounded",
    _Status.kUnboundedOrInfeasible: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kSolutionLimit: "node_limit",
    _Status.kInterrupt: "node_limit",
}


def search_by_highs(progress: SearchProgress, formulation: Formulation) -> Ending:
    """Returns how the search ended, which is `failed` if HiGHS's answer cannot be confirmed."""
    program, incumbent = formulation.program, progress.incumbent

    def offer(x: Floats) -> None:
        incumbent.offer(formulation.model_x(x, np.rint(x[program.integer])))

    for tolerance in _tolerances_for(program):
        ending = run_highs(progress, program, tolerance, offer)
        objective, bound = incumbent.objective, progress.bound
        allowed, unit = incumbent.allowed_gap, _objective_unit(program)
        if bound > objective + max(allowed, tolerance * (unit + abs(objective))):
            # A verified point refutes its bound.
            progress.bound = -inf
        elif ending not in ("finished", "failed") or objective <= bound + allowed:
            return ending
    return "failed"


def _objective_unit(program: Program) -> float:
    """HiGHS's tolerances are absolute, so small costs are given to it in units of their median."""
    costs = np.abs(program.q[program.q != 0])
    return min(2.0 ** float(np.frexp(np.median(costs))[1]), 1.0) if len(costs) else 1.0


def _tolerances_for(program: Program) -> list[float]:
    """The tolerances at which HiGHS can be trusted on these coefficients, loosest first."""
    C = program.C
    sizes, starts = np.abs(C.data), C.indptr[:-1][np.diff(C.indptr) > 0]
    if not len(sizes):
        return [_USUAL_TOLERANCE, _TIGHT_TOLERANCE]
    if sizes.min() <= _SMALLEST or max(sizes.max(), np.abs(program.q).max()) >= _LARGEST:
        return []
    largest = np.maximum.reduceat(np.where(program.integer[C.indices], sizes, 0.0), starts)
    ratio = (largest / np.minimum.reduceat(sizes, starts)).max()
    return [
        each for each in (_USUAL_TOLERANCE, _TIGHT_TOLERANCE) if each * ratio <= _MOST_ROW_ERROR
    ]


def run_highs(
    progress: SearchProgress, program: Program, tolerance: float, offer: Callable[[Floats], None]
) -> Ending:
    if progress.run.out_of_time():
        return "time_limit"
    if not progress.nodes_left():
        return "node_limit"
    unit = _objective_unit(program)

    def take(report: Report) -> None:
        if report.x is not None:
            offer(report.x)
        progress.advance(unit * report.bound, report.nodes)

    last = _loaded(progress, program, tolerance, unit).run(
        progress.run, progress.nodes_left(), take
    )
    if last is None:
        return "time_limit" if progress.run.out_of_time() else "failed"
    status = _Status(last.status)
    ending, bound = _ENDINGS.get(status, "failed"), last.bound
    if status == _Status.kInfeasible:
        bound = inf
    elif ending in ("unbounded", "failed"):
        bound = -inf
    take(last._replace(bound=bound))
    return ending


def _loaded(
    progress: SearchProgress, program: Program, tolerance: float, unit: float
) -> HighsRunner:
    given_gap, default_gap = absolute_gaps(progress.run.options)
    run, C = progress.run, program.C
    highs = HighsRunner(sum(C.shape) + C.nnz)
    options = {
        "output_flag": False,
        "time_limit": max(run.seconds_left(), 0.0),
        "mip_max_nodes": min(progress.nodes_left(), _MOST_NODES),
        "mip_rel_gap": GAP_SHARE * max(run.options.own("mip_rel_gap"), run.options.eps_rel),
        "mip_abs_gap": GAP_SHARE * max(given_gap / unit, default_gap / 2),
        "mip_feasibility_tolerance": tolerance,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    layout, sense = highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize
    highs.passModel(
        *(program.n, len(program.lower), C.nnz, int(layout), int(sense)),
        *(program.r / unit, program.q / unit),
        *(program.lb, program.ub, program.lower, program.upper),
        *(C.indptr.astype(np.int32), C.indices.astype(np.int32), C.data),
        program.integer.astype(np.int32),
    )
    if (start := progress.incumbent.x) is not None:
        start = start / progress.variable_units
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    return highs
