"""Tell MPS, LP, CBF and SDPA apart by how they start."""

import re
from collections.abc import Callable

from qpserve.errors import InputError, LimitError, quote
from qpserve.formats.cbf.reader import read_cbf
from qpserve.formats.encoding import composed
from qpserve.formats.limits import Limits
from qpserve.formats.lp.reader import read_lp
from qpserve.formats.mps.reader import read_mps
from qpserve.formats.sdpa.reader import read_sdpa
from qpserve.formats.text.model import fault
from qpserve.problem import Problem

_FIRST_LINE = re.compile(r'(?:\s++|[*#$\\"][^\n]*+)*+([^\n]{0,80})')
_READERS: tuple[tuple[str, Callable[[str, Limits], Problem]], ...] = (
    (r"(MIN|MAX)(IMI[SZ]E|IMUM)?\b|(SUBJECT\s*TO|SUCH\s+THAT|ST|S\.T|BOUNDS?)\b", read_lp),
    (r"(NAME|ROWS|OBJSENSE?|OBJNAME)\b", read_mps),
    (r"VER\b", read_cbf),
    (r"\d+\s*($|[=(*A-Z\"])", read_sdpa),
)
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_AS_SPACES = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))
_LP_SOLVE = re.compile(r";[ \t]*+(?:\n|\Z|/[/*])")
_CPLEX_END = re.compile(r"\n[ \t]*+end", re.I)
_FORMATS = "Give a problem as JSON, npz, MPS, QPS, CPLEX LP, CBF, SDPA or a .mat file."


def read_text(data: bytes, limits: Limits) -> Problem:
    text = _decoded(data)
    opening = _FIRST_LINE.match(text)
    first = opening[1] if opening else ""
    reader = next((read for start, read in _READERS if re.match(start, first, re.I | re.A)), None)
    try:
        if reader is not None and "\n" in text:
            return reader(text, limits)
        raise _unknown(text, first, opening.start(1) if opening else 0)
    except LimitError:
        raise
    except InputError:
        if (reader is read_lp or first.startswith(("/*", "//"))) and _is_lp_solve(text):
            raise InputError(
                "The file is in lp_solve's LP format, not CPLEX's. Convert it with "
                "`lp_solve -parse FILE -wfmps model.mps`."
            ) from None
        raise


def _decoded(data: bytes) -> str:
    """With no control character or white space but spaces, tabs and newlines."""
    if b"\x00" in data:
        raise InputError(f"The data is binary, in no format that is known here. {_FORMATS}")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if any(control in data for control in _CONTROLS):
        data = data.translate(_AS_SPACES)
    return composed(data.decode())


def _is_lp_solve(text: str) -> bool:
    """Its statements end in semicolons, and it has no End."""
    return bool(_LP_SOLVE.search(text)) and not _CPLEX_END.search(text)


def _unknown(text: str, first: str, start: int) -> InputError:
    if "\n" not in text and (first.startswith("VER") or re.search("End", text[-80:], re.I)):
        return InputError(
            "The file has lost its line breaks. With curl, use --data-binary, not -d."
        )
    if not first:
        return InputError(f"The input is empty, or holds only comments. {_FORMATS}")
    line = text.count("\n", 0, start) + 1
    if first.startswith("```"):
        return fault(line, "The problem is inside Markdown's code fence. Remove the lines of ```.")
    hint = " With curl, put @ before a file's name." if len(text) == len(first) else ""
    message = f"Line {line}: {quote(first)} starts no format that is known here. {_FORMATS}{hint}"
    return InputError(message, line=line)
