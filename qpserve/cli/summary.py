"""A solution for a person to read: the verdict, then whatever explains it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import typer
from rich.text import Text

from qpserve.arrays import Floats
from qpserve.binding import BindingConstraint, _most_telling
from qpserve.cli.exits import BY_STATUS
from qpserve.cli.files import write_solution
from qpserve.cli.progress import relative_gap
from qpserve.cli.tables import Cell, plain_console, shown, table
from qpserve.inputs.names import name_of
from qpserve.problem import Problem
from qpserve.solution import Constraint, Solution

_SIGNS = {"lower": ">=", "upper": "<=", "equal": "="}
_COLOURS = {"optimal": "green", "locally_optimal": "yellow"}


class _Section(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    total: int


def conclude(
    solution: Solution, output: Path | None, show: Callable[[], None], code: int | None = None
) -> NoReturn:
    """Save the solution and show it, even if it cannot be saved. Exit by `code` or its status."""
    try:
        if output:
            write_solution(solution, output)
    finally:
        show()
    raise typer.Exit(BY_STATUS[solution.status] if code is None else code)


def print_summary(problem: Problem, solution: Solution, most: int) -> None:
    console = plain_console()
    console.print(Text(shown(solution.message), _COLOURS.get(solution.status, "red")))
    for warning in solution.warnings:
        console.print(Text.assemble(("Warning", "yellow"), ": ", shown(warning)))
    console.print()
    console.print(table(None, _facts(solution)))
    _print_sections(_sections(problem, solution, most), most)


def print_point(
    problem: Problem, x: Floats, objective: float, bound: float | None, most: int
) -> None:
    plain_console().print(table(None, _objective_facts(objective, bound)))
    _print_sections([_values_section(problem, x, most)], most)


def _print_sections(sections: Iterable[_Section], most: int) -> None:
    console = plain_console()
    for section in sections if most else ():
        if section.total:
            console.print()
            console.print(table(section.headings, section.rows))
        if section.total > most:
            console.print(f"and {section.total - most:,} more (see --rows)", style="dim")


def _objective_facts(objective: float | None, bound: float | None) -> Iterator[tuple[str, str]]:
    if objective is not None:
        yield "objective", shown(objective)
    if bound is not None:
        gap = relative_gap(objective, bound)
        yield "bound", shown(bound) + ("" if gap is None else f" (gap {gap:.2%})")


def _facts(solution: Solution) -> Iterator[tuple[str, str]]:
    yield "status", solution.status
    yield from _objective_facts(solution.objective, solution.bound)
    if solution.x_error is not None:
        yield "error in x", f"{solution.x_error:.1e}"
    if errors := solution.residuals:
        sizes = f"primal {errors.primal:.1e}, dual {errors.dual:.1e}, gap {errors.gap:.1e}"
        yield "residuals", sizes
    yield "method", solution.method
    if solution.nodes is not None:
        yield "nodes", f"{solution.nodes:,}"
    yield "iterations", f"{solution.iterations:,}"
    seconds = solution.timings.total
    yield "time", f"{seconds:,.2f} s" if seconds >= 1 else f"{1000 * seconds:.1f} ms"


def _sections(problem: Problem, solution: Solution, most: int) -> Iterator[_Section]:
    if conflict := solution.conflict:
        heading = "Conflict" if conflict.irreducible else "Conflict (may not be minimal)"
        listed = [_described(each) for each in conflict.constraints[:most]]
        yield _Section((heading, "Kind", "Side", "Bound"), listed, len(conflict.constraints))
    elif runaway := solution.runaway:
        moves = [(each.name, each.rate) for each in runaway[:most]]
        yield _Section(("Runaway variable", "Rate"), moves, len(runaway))
    elif solution.x is not None:
        yield _values_section(problem, solution.x, most)
    if solution.status in ("optimal", "locally_optimal") and solution.z_box is not None:
        yield _binding_section(problem, solution, most)


def _values_section(problem: Problem, x: Floats, most: int) -> _Section:
    values = [(name_of(problem, "bound", at), each) for at, each in enumerate(x[:most])]
    return _Section(("Variable", "Value"), values, problem.n)


def _binding_section(problem: Problem, solution: Solution, most: int) -> _Section:
    binding = _most_telling(problem, solution)
    listed = [each.named() for each in binding[:most]]
    headings = ("Binding constraint", "Kind", "Side", "Bound")
    if problem.integrality is None:
        priced = [(*_described(each), each.shadow_price) for each in listed]
        return _Section((*headings, "Shadow price"), priced, len(binding))
    # The duals hold the integers fixed, so they do not say what a change of a bound is worth.
    return _Section(headings, [_described(each) for each in listed], len(binding))


def _described(constraint: Constraint) -> tuple[Cell, ...]:
    if constraint.kind == "cone" and not isinstance(constraint, BindingConstraint):
        # In a conflict, a cone has no one side.
        return constraint.name, constraint.kind, None, None
    return constraint.name, constraint.kind, _SIGNS[constraint.side], constraint.bound
