"""The lists that SCIP-SDP keeps in an SDPA file's comments: integers, and blocks of rank one.

SCIP-SDP opens a list at any line after the header that starts with `*INTEGER` or `*RANK1`, in
capitals, and takes one index from each later line. A heading in another spelling or place may be
an ordinary comment, so it counts only if an index plainly follows it.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Ints
from qpserve.errors import quote
from qpserve.formats.limits import Limits
from qpserve.formats.text.model import unsupported
from qpserve.formats.text.numbers import numbers_in
from qpserve.formats.text.tables import Table

INTEGERS = "*INTEGER"

_FLAGS = re.I | re.A
_WORD = r"\*[ \t]*+(?:INTEGER|RANK[ _-]?1)"
# A heading, and then all the comments and blank lines before the next heading or entry.
_LIST = re.compile(
    rf'\n[ \t]*+({_WORD})([^\n]*+)((?:\n[ \t]*+(?:(?!{_WORD})["*#][^\n]*+|(?=\n)))*+)', _FLAGS
)
_INDEX_ALONE = r"\n[ \t]*+(\*[ \t]*+\d++)[ \t]*+(?=\n)"
_PLAINLY_A_LIST = re.compile(rf"S?\*?+\s*+\*[ \t]*+\d|[^\n]*+\s*?{_INDEX_ALONE}", _FLAGS)
_STRAY_INDEX = re.compile(_INDEX_ALONE, _FLAGS)
_LINE_WITH_A_DIGIT = re.compile(r"\n[ \t]*+(\*[^\n\d]*+\d[^\n]*+)", _FLAGS)
_INDICES_ALONE = re.compile(r"(?:\*[ \t]*+\d++[ \t]*+)++", _FLAGS)
_INDEX_AND_REMARK = re.compile(r"\*[ \t]*+([-+]?+\d++(?:\.\d++)?+)(.*)", _FLAGS)
_MORE_INDICES = re.compile(r"[ \t,;-]++\d[\d \t,;-]*+", _FLAGS)


class Integers(NamedTuple):
    integrality: Ints
    warnings: list[str]


class _Line(NamedTuple):
    number: int
    indices: list[str]
    doubtful: str
    """Its text, if it has numbers that were passed over and could have been meant as indices."""


def read_integers(text: str, header_lines: int, n: int, limits: Limits) -> Integers:
    """Blocks of rank one are refused."""
    indices: list[str] = []
    numbers: list[int] = []
    warnings: list[str] = []
    for count, line in enumerate(_lines(f"\n{text}\n", header_lines), 1):
        indices += line.indices
        limits.check("max_dimension", max(count, len(indices)), "The file lists {} integers")
        numbers += [line.number] * len(line.indices)
        if line.doubtful and not warnings:
            warnings.append(
                f"Line {line.number}: some of {quote(line.doubtful)} was read as a comment. "
                f"To list integer variables, give each a line such as *1 under {INTEGERS}."
            )
    integrality = np.zeros(n, np.int64)
    table = Table(numbers_in(indices)[None], np.array(numbers))
    integrality[table.indices(0, "variable", n, first=1)] = 1
    return Integers(integrality, warnings)


def _lines(text: str, header_lines: int) -> Iterator[_Line]:
    """Those of the lists, and then the first index that stands under no heading."""
    number = counted = end = 0
    stray = None
    for found in _LIST.finditer(text):
        number += text.count("\n", counted, found.start(1))
        counted = found.start(1)
        is_exact = found[1].startswith((INTEGERS, "*RANK")) and number > header_lines
        if not (is_exact or _PLAINLY_A_LIST.match(text, found.end(1))):
            continue
        if found[1].endswith("1"):
            raise unsupported(number, "The file has constraints of rank one")
        stray = stray or _STRAY_INDEX.search(text, end, found.start() + 1)
        yield from _list_lines(found, number)
        end = found.end()
    if stray := stray or _STRAY_INDEX.search(text, end):
        yield _Line(text.count("\n", 0, stray.start(1)), [], stray[1])


def _list_lines(found: re.Match[str], number: int) -> Iterator[_Line]:
    remark, body, counted = found[2].lstrip("Ss").removeprefix("* ").strip(), found[3], 0
    if _INDICES_ALONE.fullmatch(remark):
        yield _line(number, remark)
    else:
        has_indices = _MORE_INDICES.fullmatch(" " + remark.lstrip(":= "))
        yield _Line(number, [], found[1] + found[2] if has_indices else "")
    for each in _LINE_WITH_A_DIGIT.finditer(body):
        number += body.count("\n", counted, each.start(1))
        counted = each.start(1)
        yield _line(number, each[1])


def _line(number: int, text: str) -> _Line:
    if _INDICES_ALONE.fullmatch(text):
        return _Line(number, text.replace("*", " ").split(), "")
    if not (found := _INDEX_AND_REMARK.match(text)):
        return _Line(number, [], text)
    return _Line(number, [found[1]], text if _MORE_INDICES.fullmatch(found[2]) else "")
