"""The dense engine's optimal answer as a `Solution`, whose fields are made when first read.

The engine has run the verdict's own test in compiled code, so nothing is decided here. Making every
field would take longer than a small problem takes to solve.
"""

from collections.abc import Callable, Sequence
from typing import Any

from qpserve.arrays import Floats
from qpserve.log import Block, Log
from qpserve.problem import Problem
from qpserve.solution import Residuals, Solution, Timings
from qpserve.solver.active_set.method import METHOD
from qpserve.solver.active_set.solver import log_table
from qpserve.solver.active_set.workspace import (
    DUAL,
    GAP,
    OBJECTIVE,
    PRIMAL,
    REPORT_HEAD,
    SECONDS,
    SETUP_SECONDS,
    X_ERROR,
)
from qpserve.solver.report import messages


class Labels:
    """The parts of a problem that its solution reports, kept so that the matrices can be freed."""

    __slots__ = ("names", "r", "reason", "sense", "sizes", "warnings")

    def __init__(self, problem: Problem, sizes: tuple[int, int, int], reason: str) -> None:
        self.sizes, self.r, self.sense = sizes, problem.r, problem.sense
        self.names = problem.variable_names, problem.equality_names, problem.inequality_names
        self.warnings, self.reason = tuple(problem.warnings), reason


def deferred_solution(report: Floats, labels: Labels) -> Solution:
    """Takes over a report whose claim is OPTIMAL."""
    solution = object.__new__(Solution)
    solution._make, solution._source, solution.status = _make, (report, labels), "optimal"
    # A copy, so that a caller who keeps x alone does not keep the log.
    solution.x = report[REPORT_HEAD : REPORT_HEAD + labels.sizes[0]].copy()
    return solution


def _make(name: str, source: tuple[Floats, Labels]) -> Any:
    maker = _MAKERS.get(name)
    return None if maker is None else maker(*source)


def _objective(report: Floats, labels: Labels) -> float:
    value = report.item(OBJECTIVE)
    return (-value if labels.sense == "maximize" else value) + labels.r + 0.0


def _duals(report: Floats, labels: Labels, part: int) -> Floats:
    """The multipliers of A (part 0), G (1) or the bounds (2). They follow x in the report."""
    n, equalities, inequalities = labels.sizes
    counts = (n, equalities, inequalities, n)
    start = REPORT_HEAD + sum(counts[: part + 1])
    return report[start : start + counts[part + 1]].copy()


def _residuals(report: Floats, _: Labels) -> Residuals:
    return Residuals(primal=report.item(PRIMAL), dual=report.item(DUAL), gap=report.item(GAP))


def _timings(report: Floats, _: Labels) -> Timings:
    setup, total = report.item(SETUP_SECONDS), report.item(SECONDS)
    return Timings(setup=setup, solve=total - setup, total=total)


def _table(report: Floats, labels: Labels) -> Floats:
    n, equalities, inequalities = labels.sizes
    return log_table(report, n, equalities + inequalities)


def _log(report: Floats, labels: Labels) -> Sequence[Any]:
    table = _table(report, labels).copy()
    table[:, 0] = (-table[:, 0] if labels.sense == "maximize" else table[:, 0]) + labels.r
    return Log([Block(0, METHOD, table, None)])


# Any other field is None.
_MAKERS: dict[str, Callable[[Floats, Labels], Any]] = {
    "message": lambda *_: messages.OPTIMAL,
    "objective": _objective,
    "x_error": lambda report, _: report.item(X_ERROR),
    "y": lambda report, labels: _duals(report, labels, 0),
    "z": lambda report, labels: _duals(report, labels, 1),
    "z_box": lambda report, labels: _duals(report, labels, 2),
    "z_quadratic": lambda report, _: report[:0].copy(),
    "residuals": _residuals,
    "iterations": lambda report, labels: len(_table(report, labels)) - 1,
    "method": lambda *_: METHOD,
    "method_reason": lambda _, labels: labels.reason,
    "timings": _timings,
    "warnings": lambda _, labels: list(labels.warnings),
    "details": lambda *_: {},
    "variable_names": lambda _, labels: labels.names[0],
    "equality_names": lambda _, labels: labels.names[1],
    "inequality_names": lambda _, labels: labels.names[2],
    "log": _log,
}
