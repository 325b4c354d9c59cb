"""Faults are exceptions; outcomes such as infeasibility are values."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

# Characters, so that a message stays within a line or two.
_LONGEST_QUOTE = 60


class QPServeError(Exception):
    """The base of every error that qpserve raises."""


class InputError(QPServeError, ValueError):
    """A problem, file or option that cannot be used. The message says what to change."""

    def __init__(self, message: str, *, field: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.field = field
        self.line = line


class LimitError(InputError):
    """Input past a stated limit, or a factorisation too large for the memory allowed."""


class SolveCancelled(QPServeError):
    """The caller asked the solver to stop. A search over integers leaves its best `solution`."""

    solution: Any = None


def quote(value: object) -> str:
    """A user's value as it may stand in a message: on one line, and short."""
    text = repr(value[: _LONGEST_QUOTE + 1] if isinstance(value, str | bytes | list) else value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The sentence that follows the report of an unknown name."""
    by_lower_case = {each.lower(): each for each in known}
    nearest = get_close_matches(name[:_LONGEST_QUOTE].lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Use one of: {', '.join(by_lower_case.values())}."
