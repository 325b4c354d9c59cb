"""A CBF file as sections: a keyword, a line of counts, and the lines that it counts."""

import re
from typing import NamedTuple

from qpserve.errors import InputError, quote, suggestion
from qpserve.formats.text.model import fault, unsupported
from qpserve.formats.text.tables import Table, read_table

KEYWORDS = (
    *("VER", "OBJSENSE", "POWCONES", "POW*CONES", "PSDVAR", "VAR", "INT", "PSDCON", "CON"),
    *("OBJFCOORD", "OBJACOORD", "OBJBCOORD", "FCOORD", "ACOORD", "BCOORD", "HCOORD", "DCOORD"),
)
_UNSUPPORTED = {
    "CHANGE": "a sequence of problems",
    # These two are SCIP-SDP's.
    "PSDVARRANK1": "matrix variables of rank one",
    "PSDCONRANK1": "constraints of rank one",
}
_COMMENT = re.compile(r"#[^\n]*+")
# A word alone on its line, or with no more than a section's single value.
_HEADING = re.compile(
    r"\n[ \t]*+(?=[A-Z])"
    r"(?:(VER|OBJSENSE|OBJBCOORD)(?=\s)|(?!MIN|MAX)([A-Z*]{3}[\w*]*+)[ \t]*+(?=\n))",
    re.I | re.A,
)
_FIRST_LINE = re.compile(r"\s*+([^\n]*+)")
_MOST_DIGITS = 18


class Section(NamedTuple):
    keyword: str
    header: str
    line: int
    """That of the header."""
    start: int
    end: int


class Sections:
    def __init__(self, text: str) -> None:
        self.text = text = f"\n{_COMMENT.sub('', text)}\n"
        self._found: dict[str, Section] = {}
        line = counted = 0
        heading = _HEADING.search(text)
        while heading:
            keyword, following = (
                (heading[1] or heading[2]).upper(),
                _HEADING.search(text, heading.end()),
            )
            end = following.start() if following else len(text)
            line += text.count("\n", counted, heading.end())
            counted = heading.end()
            self._check_keyword(line, keyword)
            header = _FIRST_LINE.match(text, counted, end)
            if not header or not header[1]:
                raise fault(line, f"{keyword} has nothing under it, so the file may be cut short.")
            at = line + text.count("\n", counted, header.end())
            self._found[keyword] = Section(keyword, header[1].strip(), at, header.end(), end)
            heading = following

    def _check_keyword(self, line: int, keyword: str) -> None:
        if keyword in _UNSUPPORTED:
            raise unsupported(line, f"The file has {_UNSUPPORTED[keyword]} ({keyword})")
        if keyword not in KEYWORDS:
            message = f"{quote(keyword)} is not a section of CBF. {suggestion(keyword, KEYWORDS)}"
            raise fault(line, message)
        if keyword in self._found:
            raise fault(line, f"{keyword} appears again. Give one problem in each file.")

    def get(self, keyword: str) -> Section | None:
        return self._found.get(keyword)

    def body(self, section: Section) -> str:
        return self.text[section.start : section.end]

    def value(self, keyword: str) -> Section | None:
        """A section that is its header and no more."""
        section = self.get(keyword)
        if section and self.body(section).strip():
            raise fault(section.line, f"{keyword} takes one line, but has more. Remove the rest.")
        return section

    def counts(self, keyword: str, size: int) -> list[int]:
        """The numbers of a header, which are 0 if the section is absent."""
        if (section := self.get(keyword)) is None:
            return [0] * size
        words = section.header.split(None, size)
        if len(words) != size or not all(map(is_count, words)):
            expected = "one count" if size == 1 else "two counts"
            raise fault(section.line, f"{keyword} takes {expected}, not {quote(section.header)}.")
        return list(map(int, words))

    def table(self, keyword: str, *fields: str, count: int | None = None) -> Table:
        section = self.get(keyword) or Section(keyword, "", 0, 0, 0)
        count = self.counts(keyword, 1)[0] if count is None else count
        table = read_table(self.text, section.start, section.end, section.line, fields, count)
        if len(table.lines) != count:
            raise miscounted(section, count, len(table.lines))
        return table


def is_count(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) <= _MOST_DIGITS


def miscounted(section: Section, count: int, found: int) -> InputError:
    has = f"{found:,}, so the file may be cut short" if found < count else "more. Correct the count"
    message = f"{section.keyword} declares {count:,} lines, but has {has}."
    return fault(section.line, message)
