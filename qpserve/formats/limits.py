"""How much input is accepted. Each limit is checked before the memory that it guards is spent."""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass, fields

from pydantic import ByteSize, TypeAdapter, ValidationError

from qpserve.errors import InputError, LimitError, quote

# Far from overflow, even where a check multiplies a limit.
_NO_LIMIT = sys.maxsize // 16


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    max_body_bytes: int = 256 * 2**20
    """The size of a body or file as it arrives."""
    max_unpacked_bytes: int = 512 * 2**20
    """Its size once any compression is undone."""
    max_dimension: int = 2_000_000
    """The number of variables, and of rows in each matrix."""
    max_nonzeros: int = 30_000_000
    """The entries of all the matrices together."""
    max_blocks: int = 200_000
    """The quadratic constraints and the blocks of cones together."""
    max_json_depth: int = 32
    """How deeply lists and objects nest."""
    max_solve_bytes: int = _NO_LIMIT
    """The memory of a solve, as far as the declared sizes of the cones show it."""

    @classmethod
    def from_environment(cls) -> "Limits":
        """The defaults, but for those set by a variable such as QPSERVE_MAX_NONZEROS."""
        chosen = {}
        for each in fields(cls):
            text = os.environ.get(_variable(each.name), "").strip()
            if text:
                chosen[each.name] = _amount(each.name, text)
        return cls(**chosen)

    def check(self, limit: str, amount: float, what: str, field: str | None = None) -> None:
        """Refuse `amount` if it is past the limit so named. `what` is like "A has {} rows"."""
        allowed = getattr(self, limit)
        if amount > allowed:
            raise self.refusal(limit, what.replace("{}", f"{amount:,.0f}"), field)

    def check_blocks(self, count: int, field: str | None = None) -> None:
        finding = "There are at least {} quadratic constraints and blocks of cones"
        self.check("max_blocks", count, finding, field)

    def refusal(self, limit: str, finding: str, field: str | None = None) -> LimitError:
        return LimitError(
            f"{finding}, and the limit is {getattr(self, limit):,}. "
            f"Give a smaller problem, or raise {_variable(limit)}.",
            field=field,
        )


def _variable(limit: str) -> str:
    return f"QPSERVE_{limit.upper()}"


# For bytes that qpserve wrote itself, which must open whatever the limits have since become.
UNLIMITED = Limits(**{each.name: _NO_LIMIT for each in fields(Limits)})


def _amount(limit: str, text: str) -> int:
    """As the server reads it: a whole number, or for bytes also a size such as 512MiB."""
    if text.isdecimal():
        return int(text)
    if limit.endswith("_bytes"):
        with suppress(ValidationError):
            return int(TypeAdapter(ByteSize).validate_python(text))
    raise InputError(f"{_variable(limit)} is {quote(text)}. Give a whole number.")
