"""An MPS file as sections, and each section as records of fields."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from qpserve.errors import InputError, quote
from qpserve.formats.text.model import fault
from qpserve.formats.text.numbers import is_number

Record = tuple[int, list[str]]

UNSUPPORTED = {
    "SOS": "special ordered sets (SOS)",
    "SETS": "special ordered sets (SOS)",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
    "PWLNAM": "piecewise-linear constraints",
    "PWLCON": "piecewise-linear constraints",
    "SCENARIOS": "scenarios",
}
# More rows, which only the search of some solvers treats apart.
LAZY_ROWS = ("LAZYCONS", "DELAYEDROWS", "USERCUTS", "MODELCUTS")
_OPENING = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME")
_OF_A_ROW = ("QSECTION", "QCMATRIX")
_BARE = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
KEYWORDS = (*_OPENING, *_OF_A_ROW, *_BARE, *LAZY_ROWS, "CSECTION", *UNSUPPORTED)
_INITIALS = "".join(sorted({keyword[0] for keyword in KEYWORDS}))
# Many writers call a set after its section, so that each of its records starts like a heading.
_RECORD_OF_A_SET = r"(?:RHS|RANGES|BOUNDS)[ \t]++[^\s*$#]++[ \t]++[-+.\d]"
_KEYWORD_LINE = re.compile(
    rf"\n([ \t]*+)(?=[{_INITIALS}][A-Z][A-Z])(?!{_RECORD_OF_A_SET})"
    rf"({'|'.join(KEYWORDS)})(?![^ \t\n])([^\n]*+)",
    re.I | re.A,
)
_WORD = re.compile(r"\S+")
COMMENT_SIGNS = ("*", "$", "#")
_COMMENT_APART = re.compile(r"(?<=\s\s)\*")
_MARKER = re.compile(r"\s++\S++\s++'MARKER'\s++'\w++'\s*+$", re.I)
_HEADING_COMMENT = re.compile(r"(^|\s)[*$#](\s|$)")
# One more than any record has, so that a huge line is never split up.
_MOST_FIELDS = 7


class NotFixedError(InputError):
    """A line that cannot be read by column."""


class Section(NamedTuple):
    keyword: str
    argument: str
    line: int
    start: int
    """Where its text starts, at the end of the heading's line."""
    end: int


def sections(text: str) -> Iterator[Section]:
    """`text` must start with a newline, so that it counts lines from 1."""
    heading, line, counted = None, 0, 0
    past_opening = False
    for match in _KEYWORD_LINE.finditer(text):
        keyword, argument = match[2].upper(), _HEADING_COMMENT.split(match[3], 1)[0].strip()
        if keyword in LAZY_ROWS and argument.isdecimal():
            # Gurobi says how lazy they are.
            argument = ""
        if keyword == "SCENARIOS" and argument.isdecimal() and not match[1]:
            # Gurobi says how many there are.
            argument = ""
        if argument and not _takes(keyword, argument, bool(match[1]), past_opening):
            continue
        if heading is not None:
            yield heading._replace(end=match.start())
        line += text.count("\n", counted, match.start() + 1)
        counted = match.start() + 1
        heading = Section(keyword, argument, line, match.end(), len(text))
        past_opening = keyword not in (*_OPENING, "ENDATA")
    if heading is not None:
        yield heading


def _takes(keyword: str, argument: str, indented: bool, past_opening: bool) -> bool:
    """Whether this is a heading with an argument, not a record whose first name is a keyword."""
    if keyword in _OPENING and not past_opening:
        return True
    words = argument.rsplit(maxsplit=_MOST_FIELDS)
    if keyword in _OF_A_ROW and len(words) == 1:
        return True
    if keyword in _OF_A_ROW and len(argument) <= 8 and not indented:
        return True
    if keyword == "CSECTION" and len(words) == 3 and is_number(words[1]):
        return not is_number(words[2])
    return (
        not is_number(words[-1]) and (not indented or keyword in _OPENING) and "$" not in argument
    )


def records(
    first: int, block: str, fixed: bool, is_name: Callable[[str], bool]
) -> Iterator[Record]:
    lines = block.split("\n")
    if any(sign in block for sign in COMMENT_SIGNS):
        lines = [_without_comment(line, fixed, is_name) for line in lines]
    for at, line in enumerate(lines, first):
        if fields := _fixed_fields(at, line) if fixed else line.split(None, _MOST_FIELDS):
            yield at, fields


def _without_comment(line: str, fixed: bool, is_name: Callable[[str], bool]) -> str:
    """A name may start with a comment's sign, so all but a leading * must be looked at twice."""
    if line.startswith("*"):
        return ""
    if line.lstrip().startswith(COMMENT_SIGNS) and not _opens_with_a_name(line, fixed, is_name):
        return ""
    if fixed:
        apart = _COMMENT_APART.search(line, 12)
        places = sorted((14, 39, line.find("$", 61), apart.start() if apart else 0))
        starts = [(at, line[at : at + 8].strip()) for at in places if at > 0]
    else:
        # The second field may declare a name, so there only a sign on its own starts a comment.
        later = enumerate(islice(_WORD.finditer(line), 1, _MOST_FIELDS))
        starts = [(word.start(), word[0]) for at, word in later if at or len(word[0]) == 1]
    comments = (at for at, word in starts if word.startswith(COMMENT_SIGNS) and not is_name(word))
    return line[: next(comments, None)]


def _opens_with_a_name(line: str, fixed: bool, is_name: Callable[[str], bool]) -> bool:
    """Whether a line that starts with a comment's sign has the fields of a record."""
    if _MARKER.match(line):
        return True
    words = [line[4:12], line[14:22], line[23:38]] if fixed else line.split(None, _MOST_FIELDS)
    is_record = len(words) > 2 and is_name(words[1].strip()) and is_number(words[2])
    if words[0].strip("*#$ "):
        return is_record or (len(words) == 1 and is_name(words[0]))
    # Signs alone are a name only in an indented line that holds a record and nothing else.
    is_whole = len(words) == 3 or (len(words) == 5 and is_name(words[3]) and is_number(words[4]))
    return is_record and is_whole and line[0].isspace() and not words[0].isspace()


def _fixed_fields(at: int, line: str) -> list[str]:
    # Punched cards were numbered from column 73.
    line = line[:100].expandtabs()[:72]
    if (line[:1] + line[3:4] + line[12:14] + line[22:23] + line[38:39] + line[47:48]).strip():
        message = f"Line {at}: {quote(line.strip())} does not keep to the columns of fixed MPS."
        raise NotFixedError(message, line=at)
    parts = (line[1:3], line[4:12], line[14:22], line[23:38], line[39:47], line[48:])
    return [field for part in parts if (field := part.strip())]


def malformed(line: int, fields: list[str], expected: str) -> InputError:
    found = quote(" ".join(field[:60] for field in fields))
    if len(fields) == 1:
        return fault(line, f"{found} is not a section of MPS. Give {expected}.")
    return fault(line, f"{found} cannot be read. Give {expected}.")
