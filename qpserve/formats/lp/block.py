"""A block of an LP file's words, each with a letter for its kind.

v variable   n number   p number with its sign   s sign   i infinity   r relation   f free
L label      * and ^    2 the number 2           ? anything that needs a closer look
"""

import re
from functools import cache
from itertools import repeat

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.formats.lp.dialects import FIRST_WORDS
from qpserve.formats.lp.tokens import INFINITY, RESERVED, NameRule, Tokens, name_pattern
from qpserve.formats.text.lookup import Lookup
from qpserve.formats.text.words import BLOCK, Words
from qpserve.lazy import cached_property

VARIABLE, RELATION, FREE, LABEL, TIMES = b"vrfL*"
_NUMBER, _SIGNED, _SIGN, _INFINITE, _TWO, _ODD = b"npsi2?"
_BY_FIRST_LETTER = np.full(256, VARIABLE, np.uint8)
_BY_FIRST_LETTER[list(b"0123456789.")] = _NUMBER
_BY_FIRST_LETTER[list(b"+-")] = _SIGNED
_BY_FIRST_LETTER[list(b"<>=")] = RELATION
_BY_FIRST_LETTER[list(b"*^")] = list(b"*^")
_INFINITIES = {sign + word: float(sign + word) for sign in ("", "+", "-") for word in INFINITY}
_RESERVED_LABELS = frozenset(f"{word}:" for word in RESERVED)
_NAMES_OR_KEYWORDS = RESERVED | FIRST_WORDS
_COMMENT = re.compile(r"\\[^\n]*+")


@cache
def _odd_names(rule: NameRule) -> re.Pattern[str]:
    """Finds each line that is not one name, with its parentheses paired."""
    paired = r"(?=[^()\n]*+(?:\([^()\n]*+\)[^()\n]*+)*+\n)"
    return re.compile(rf"\n(?!{paired}{name_pattern(rule)}(?<![,;])\n)([^\n]++)")


class Block:
    def __init__(self, tokens: Tokens, plain: Lookup) -> None:
        """It starts at the next token. `plain` has the columns of names known to be no more."""
        self.start = tokens.start_of_next()
        text = tokens.text[self.start : self.start + BLOCK]
        if "\\" in text:
            text = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
        self.words = words = Words(text, "*^")
        self.lines: Ints = tokens.next.line + words.lines
        self.firsts = words.firsts
        self.kinds = kinds = _BY_FIRST_LETTER[self.firsts]
        lengths, lasts = words.lengths, words.codes[words.ends - 1]
        kinds[(kinds == _SIGNED) & (lengths == 1)] = _SIGN
        kinds[(kinds == RELATION) & (lengths != 1) & ((lengths != 2) | (lasts != ord("=")))] = _ODD
        self.opens_line = np.diff(words.lines, prepend=-(tokens.next.kind == "label")) > 0
        self._find_labels(np.flatnonzero(lasts == ord(":")))
        self.values: Floats = np.ones(len(words))
        self._read_numbers(np.flatnonzero((kinds == _NUMBER) | (kinds == _SIGNED)))
        kinds[(kinds == _NUMBER) & (lengths == 1) & (self.firsts == ord("2"))] = _TWO
        self.columns: Ints = np.full(len(words), -1)
        self._look_up(np.flatnonzero(kinds == VARIABLE), plain, tokens.rule)
        # The last word may have been cut in two.
        kinds[-1] = _ODD
        self.letters = kinds.tobytes()
        self.end = self.start + max(int(words.starts[-1]), 1)

    def _find_labels(self, places: Ints) -> None:
        labels = self.words.at(places)
        is_heading = np.fromiter(map(_RESERVED_LABELS.__contains__, map(str.lower, labels)), bool)
        is_label = self.opens_line[places] & ~is_heading & (self.firsts[places] != ord(":"))
        self.kinds[places] = np.where(is_label, LABEL, _ODD)

    def _read_numbers(self, places: Ints) -> None:
        # Infinities are set aside, as one would send all the others the slow way.
        is_word = (self.words.codes[self.words.starts[places] + 1] | 0x20) == ord("i")
        self._read_words(places[is_word])
        places = places[~is_word]
        self.values[places] = values = self.words.numbers(places)
        self.kinds[places[~np.isfinite(values)]] = _ODD

    def _read_words(self, places: Ints) -> None:
        lowered = list(map(str.lower, self.words.at(places)))
        values = np.fromiter(map(_INFINITIES.get, lowered, repeat(0.0)), np.float64)
        is_free = np.fromiter(map("free".__eq__, lowered), bool)
        self.values[places] = values
        self.kinds[places] = np.where(values, _INFINITE, np.where(is_free, FREE, _ODD))

    def _look_up(self, places: Ints, plain: Lookup, rule: NameRule) -> None:
        self.columns[places] = columns = plain.find(self.words, places)
        places = places[columns < 0]
        names = self.words.at(places)
        lines = "\n".join(["", *set(names), ""])
        odd = set(_odd_names(rule).findall(lines))
        if not _NAMES_OR_KEYWORDS.isdisjoint(lines.lower().split()):
            odd |= {name for name in set(names) if name.lower() in _NAMES_OR_KEYWORDS}
        if odd:
            self._read_words(places[np.fromiter(map(odd.__contains__, names), bool)])

    @cached_property
    def letters_by_line(self) -> tuple[bytes, Ints]:
        """The letters with a semicolon between lines, and where each word's letter then stands."""
        breaks = np.diff(self.words.lines, prepend=0) > 0
        letters = np.insert(self.kinds, np.flatnonzero(breaks), ord(";"))
        return letters.tobytes(), np.arange(len(breaks)) + breaks.cumsum()

    def places(self, run: range, kind: int) -> Ints:
        return run.start + np.flatnonzero(self.kinds[run.start : run.stop] == kind)

    def value_at(self, places: Ints) -> Floats:
        """Of the numbers at these places, with any sign that stands apart before them."""
        return np.where(self._is_minus(places - 1), -self.values[places], self.values[places])

    def value_after(self, places: Ints) -> Floats:
        return self.value_at(places + 1 + (self.kinds[places + 1] == _SIGN))

    def coefficients(self, places: Ints) -> Floats:
        """Of the variables at these places, each of which follows a number, a sign or a label."""
        return np.where(self._is_minus(places - 1), -1.0, self.value_at(places - 1))

    def _is_minus(self, places: Ints) -> Flags:
        is_minus: Flags = (self.kinds[places] == _SIGN) & (self.firsts[places] == ord("-"))
        return is_minus
