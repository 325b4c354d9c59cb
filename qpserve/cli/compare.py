"""`qpserve compare`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer

from qpserve.cli.charts import Curve, check_image, save_image, text_chart
from qpserve.cli.exits import BY_STATUS
from qpserve.cli.files import options_in, read_input
from qpserve.cli.flags import AsJson, ProblemFile, with_option_flags
from qpserve.cli.progress import load_solver
from qpserve.cli.tables import Cell, plain_console, shown, table
from qpserve.errors import InputError, LimitError
from qpserve.options import COMMON_OPTIONS, OWN_OPTIONS, Options, parse_options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.core.methods import check_fit, fitting_methods

# For each method, so that a slow one cannot hold up the table.
_DEFAULT_SECONDS = 10.0
_HEADINGS = ("method", "status", "objective", "iterations", "ms", "error", "order", "factor")


@with_option_flags("method", "trace")
def compare(
    file: ProblemFile,
    *,
    methods: Annotated[
        str | None,
        typer.Option(metavar="NAME,NAME,…", help="Run only these.", show_default="all that fit"),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Save the plot as .png, .svg or .pdf. Needs `qpserve[plot]`."),
    ] = None,
    as_json: AsJson = False,
    options: dict[str, Any],
) -> None:
    """Solve a problem with each method that fits, and show how each converges.

    Each method has 10 seconds unless `--time-limit` is given. An option that belongs to some
    methods goes to those alone. The exit code is that of `solve` for the best result.
    """
    if plot:
        check_image(plot)
    document = read_input(file)
    in_file = options_in(document)
    if not isinstance(in_file, Mapping):
        raise InputError("The file's options must be an object.", field="options")
    inherited = {name: value for name, value in in_file.items() if name in COMMON_OPTIONS}
    plans = _plans(document.problem, methods, inherited | options)
    results = dict(_solve_all(document.problem, plans))
    solutions = [each for each in results.values() if isinstance(each, Solution)]
    curves = [_curve(each) for each in solutions]
    if as_json:
        typer.echo(orjson.dumps([_record(*each) for each in results.items()]))
    else:
        _print(results, curves)
    if plot:
        save_image(curves, plot)
    raise typer.Exit(min((BY_STATUS[each.status] for each in solutions), default=2))


def _plans(problem: Problem, methods: str | None, given: dict[str, Any]) -> list[Options]:
    """Every method's options, checked before any method runs."""
    names = (methods or "").replace(",", " ").split() or list(fitting_methods(problem))
    if given.get("time_limit") is None:
        given["time_limit"] = _DEFAULT_SECONDS
    used = {*COMMON_OPTIONS, *(option for name in names for option in OWN_OPTIONS.get(name, ()))}
    plans = []
    for name in dict.fromkeys(names):
        # An option that no method here uses is passed on, so as to be refused by name.
        own = (*COMMON_OPTIONS, *OWN_OPTIONS.get(name, ()))
        chosen = {key: value for key, value in given.items() if key in own or key not in used}
        plans.append(parse_options({**chosen, "method": name}))
        check_fit(problem, plans[-1])
    return plans


def _solve_all(problem: Problem, plans: list[Options]) -> Iterator[tuple[str, Solution | str]]:
    from qpserve.solver.core.control import Control
    from qpserve.solver.driver import solve_with

    for options in plans:
        load_solver(problem, options)
        try:
            yield options.method, solve_with(problem, options, Control())
        except LimitError as error:
            yield options.method, str(error)


def _curve(solution: Solution) -> Curve:
    """The error is the largest of the residuals and the gap."""
    errors = [
        max(row.primal_residual or 0.0, row.dual_residual or 0.0, row.gap or 0.0)
        for row in solution.log
    ]
    return Curve(solution.method, errors)


def _record(method: str, result: Solution | str) -> dict[str, Any]:
    if isinstance(result, str):
        return {"method": method, "status": None, "message": result}
    return {
        "method": method,
        "status": result.status,
        "message": result.message,
        "objective": result.objective,
        "iterations": result.iterations,
        "seconds": result.timings.total,
        "residuals": result.residuals and asdict(result.residuals),
        "convergence": result.convergence and asdict(result.convergence),
        "errors": _curve(result).errors,
    }


def _row(method: str, result: Solution | str) -> list[Cell]:
    if isinstance(result, str):
        return [method, "not run", *[None] * (len(_HEADINGS) - 2)]
    residuals, rate = result.residuals, result.convergence
    return [
        method,
        result.status,
        result.objective,
        result.iterations,
        round(1000 * result.timings.total, 1),
        f"{max(asdict(residuals).values()):.1e}" if residuals else None,
        round(rate.order, 2) if rate else None,
        float(f"{rate.factor:.4g}") if rate else None,
    ]


def _print(results: dict[str, Solution | str], curves: list[Curve]) -> None:
    console = plain_console()
    console.print(table(_HEADINGS, [_row(*each) for each in results.items()]))
    notes: dict[str, list[str]] = {}
    for method, result in results.items():
        if isinstance(result, str):
            notes.setdefault(result, []).append(method)
            continue
        for note in [result.message] * (result.status != "optimal") + result.warnings:
            notes.setdefault(note, []).append(method)
    if notes:
        console.print()
    for note, methods in notes.items():
        console.print(f"{', '.join(methods)}: {shown(note)}")
    for line in text_chart(curves):
        console.print(line)
