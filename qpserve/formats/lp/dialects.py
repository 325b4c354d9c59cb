"""Headings that only some solvers have, which must not be taken for the names of variables.

Their words are not reserved, so they are headings only on a line of their own, and only where
the file has no variable of that name.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from qpserve.errors import quote
from qpserve.formats.lp.tokens import Tokens
from qpserve.formats.text.model import fault

SCENARIOS = "scenarios (Gurobi's Scenario)"
# All but the first are Xpress's.
_SECTIONS = {
    SCENARIOS: ("scenario",),
    "lazy constraints": ("delayed rows", "model cuts"),
    "integers": ("gens", "ints"),
    "binaries": ("bins",),
    "semi-continuous": ("s.c.", "semi continuous", "semicontinuous"),
    "Xpress's list of semi-integers": (
        *("s.i.", "semi integer", "semi integers", "semi-integer", "semi-integers"),
    ),
    "partial integers": ("p.i.", "partial integer", "partial integers"),
}
_HEADINGS = {text: section for section, texts in _SECTIONS.items() for text in texts}
FIRST_WORDS = frozenset(text.split()[0] for text in _HEADINGS)
# Words with no operator among them, up to the end of the line or a comment.
_WORDS = re.compile(r"[^\s\\<>=:*^]++(?:[ \t]++(?![-+])[^\s\\<>=:*^]++)*+(?=[ \t]*+(?:[\n\\]|\Z))")
_GOES_ON = re.compile(r"\s*+[-+<>=≤≥]")
_ABOVE_AN_INDENTED_LINE = re.compile(r"\n([^\s\\]++)[ \t]*+(?=\n[ \t]++[^\s\\])")


class Heading(NamedTuple):
    section: str
    end: int


def dialect_heading(tokens: Tokens, variables: Collection[str]) -> Heading | None:
    """The one that starts at the next token, if any does."""
    if tokens.next.text.lower() not in FIRST_WORDS or not tokens.at_new_line():
        return None
    if not (line := _WORDS.match(tokens.text, tokens.start_of_next())):
        return None
    first, *others = line[0].split()
    # A scenario's own name follows the word.
    section = SCENARIOS if first.lower() == "scenario" else None
    if not (section := section or _HEADINGS.get(" ".join([first, *others]).lower())):
        return None
    if first in variables:
        are_variables = all(word in variables or word.lower() == "free" for word in others)
        is_name = are_variables or not tokens.is_at_margin()
    else:
        is_name = not others and bool(_GOES_ON.match(tokens.text, line.end()))
    return None if is_name else Heading(section, line.end())


def refuse_unknown_heading(text: str, start: int, end: int, unused: Collection[str]) -> None:
    """In a list, a word that is used nowhere else and is laid out as a heading is one."""
    for found in _ABOVE_AN_INDENTED_LINE.finditer(text, start, end):
        if found[1] in unused:
            raise fault(
                text.count("\n", 0, found.end()) + 1,
                f"{quote(found[1])} is not a section of the LP format. Use General, Binary, "
                "Semi-continuous or Bounds, or indent it if it is a variable.",
            )
