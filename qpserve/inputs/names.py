"""What results and messages call a problem's variables and constraints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qpserve.solution import ConstraintKind

if TYPE_CHECKING:
    from qpserve.problem import Problem

# So that a message fits a few lines, it names this many items and counts the rest.
MOST_NAMED = 6
_LONGEST_NAME = 60
_STAND_INS = {
    "equality": "A",
    "inequality": "G",
    "quadratic": "quadratic",
    "cone": "cones",
    "bound": "x",
}


def name_of(problem: "Problem", kind: ConstraintKind, index: int) -> str:
    """The caller's name, or else the place in the problem. A bound has its variable's name."""
    if kind == "quadratic":
        given = problem.quadratic[index].name
    else:
        names: Sequence[str | None] | None = {
            "equality": problem.equality_names,
            "inequality": problem.inequality_names,
            "cone": problem._cones and problem._cones.names,
            "bound": problem.variable_names,
        }[kind]
        given = names[index] if names else None
    return given or f"{_STAND_INS[kind]}[{index}]"


def printable(name: str) -> str:
    short = name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…"
    return short if short.isprintable() else repr(short)


def listed(items: list[str], total: int) -> str:
    if total > len(items):
        items = [*items, f"{total - len(items):,} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
