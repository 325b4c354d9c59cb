"""An LP file as a stream of tokens, with its keywords told from names that look like them."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Literal, NamedTuple

from qpserve.errors import InputError, quote
from qpserve.formats.text.model import fault

# What a name may do beyond CPLEX's rules: hold + and -, or also start with a digit.
NameRule = Literal["strict", "signs", "signs and digits"]

INFINITY = ("inf", "infinity")
LETTER = r"[^\s\\+\-*^<>=:\[\]≤≥−–²·×]"
# Gurobi writes subscripts in brackets, as in flow[a,b].
SUBSCRIPT = r"\[[^\s\[\]^*\\]*+\]"
_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
# Whatever opens a line and ends in a colon is a label, as in x+y>=2: or 1st_shift:.
_LABEL = r"[^\s\\]+(?=:\s)|[^\s:\\]++(?=[^\S\n]*+:)"
_SECTIONS = {
    "minimize": ("minimize", "minimise", "minimum", "min"),
    "maximize": ("maximize", "maximise", "maximum", "max"),
    "constraints": ("subject to", "such that", "st", "s.t.", "st.", "s.t", "subjectto"),
    "lazy constraints": ("lazy constraints", "user cuts"),
    "bounds": ("bounds", "bound"),
    "end": ("end",),
    "integers": ("general", "generals", "gen", "integer", "integers", "int"),
    "binaries": ("binary", "binaries", "bin"),
    "semi-continuous": ("semi-continuous", "semi", "semis"),
    "special ordered sets (SOS)": ("sos", "sos1", "sos2"),
    "general constraints": ("general constraints", "general constraint", "gencons", "g.c."),
    "a piecewise-linear objective": ("pwlobj", "pwl"),
    "several objectives": ("multi-objectives",),
}
_KEYWORDS = {word: section for section, words in _SECTIONS.items() for word in words}
_FIRST_WORDS = frozenset(word.split()[0] for word in _KEYWORDS)
# The words that are names only in some places.
RESERVED = _FIRST_WORDS | {*INFINITY, "nan", "free"}


def name_pattern(rule: NameRule) -> str:
    """A name that starts with a letter."""
    signs = "" if rule == "strict" else r"|\+|-(?!>)"
    return rf"(?![/.,;()0-9]){LETTER}(?:{LETTER}++|{SUBSCRIPT}{signs})*+"


@cache
def _token_pattern(rule: NameRule) -> re.Pattern[str]:
    name = name_pattern(rule)
    if rule == "signs and digits":
        name = rf"(?:(?=[0-9]){_NUMBER}(?:[+-][0-9]++)*+[+-]?+)?+{name}"
    return re.compile(
        rf"""[^\S\n]*+(?:
        (?P<sign>[+−–]|-(?!>))
        |(?P<name>(?i:semi-continuous|multi-objectives)(?!{LETTER})|{name})
        |(?P<number>{_NUMBER})
        |(?P<newlines>\n\s*+)(?P<label>{_LABEL})?
        |(?P<relation><=|=<|>=|=>|==|[<>=≤≥])
        |(?P<comment>\\[^\n]*+)
        |(?P<closing_colon>:(?=[^\S\n]*+(?:[\n\\]|\Z)))
        |(?P<mark>->|\S)
        |\Z)""",
        re.X,
    )


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    end: int


class Tokens:
    def __init__(self, text: str, rule: NameRule) -> None:
        self.text, self.rule = text, rule
        self.resume_after(Token("start", "", 0, 0), 1)

    def resume_after(self, last: Token, line: int) -> None:
        self._rest = self._scan(last.end, line)
        self.last, self.next, self.after = last, next(self._rest), next(self._rest)

    def _scan(self, start: int, line: int) -> Iterator[Token]:
        last, new = line, tuple.__new__
        for match in _token_pattern(self.rule).finditer(self.text, start):
            kind = match.lastgroup
            if kind == "newlines" or kind == "label":
                line += match["newlines"].count("\n")
            if kind and kind != "newlines" and kind != "comment":
                last = line
                yield new(Token, (kind, match[kind], line, match.end()))
        while True:
            yield Token("eof", "", last, len(self.text))

    def take(self) -> Token:
        self.last, self.next, self.after = self.next, self.after, next(self._rest)
        return self.last

    def token_after(self, token: Token) -> Token:
        """For the rare choice that needs more than the next two."""
        return next(self._scan(token.end, token.line))

    def skip(self, text: str) -> bool:
        found = self.next.text == text
        if found:
            self.take()
        return found

    def start_of_next(self) -> int:
        return self.next.end - len(self.next.text)

    def at_new_line(self) -> bool:
        return self.next.line > self.last.line

    def is_at_margin(self) -> bool:
        return self.text[self.start_of_next() - 1] == "\n"

    def keyword(self) -> str | None:
        """The section that the next word names, if it were a keyword."""
        word = self.next.text.lower()
        if word not in _FIRST_WORDS:
            return None
        if self.after.line == self.next.line or word not in _KEYWORDS:
            return _KEYWORDS.get(f"{word} {self.after.text.lower()}") or _KEYWORDS.get(word)
        return _KEYWORDS[word]

    def heading(self) -> str | None:
        """The section that starts here, where a variable or a label of that name could too."""
        section, after = self.keyword(), self.after
        if section is None or after.kind == "relation":
            return None
        if after.line > self.next.line or after.kind == "eof":
            return section
        if after.kind == "closing_colon":
            # `Bounds:` on its own line is a heading, but `gen:` or `max:` is a constraint's name.
            return section if len(self.next.text) > 4 else None
        is_name = after.kind in ("sign", "mark") or after.text.lower() == "free"
        return None if is_name else section

    def take_keyword(self) -> None:
        if self.keyword() != _KEYWORDS.get(self.take().text.lower()):
            self.take()
        self.skip(":")

    def unexpected(self, advice: str) -> InputError:
        if self.next.kind == "eof":
            message = "The file ends without End, so it may be cut short. Send the whole file."
            return fault(self.next.line, message)
        if self.next.text == "->":
            advice = "Indicator constraints are not supported."
        elif self.next.text == ",":
            advice = "Write numbers with a decimal point, and no commas."
        elif self.next.text == ";":
            advice = "This is read as CPLEX's LP format, which unlike lp_solve's has no semicolons."
        after = f" after {quote(self.last.text)}" if self.last.text else ""
        return fault(self.next.line, f"{quote(self.next.text)} is unexpected{after}. {advice}")
