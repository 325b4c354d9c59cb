"""Which variables are integer or semi-continuous, in SciPy's codes."""

from typing import Any

import numpy as np

from qpserve.arrays import Ints
from qpserve.errors import InputError, quote
from qpserve.inputs.vectors import finite_vector

CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER = _CODES = range(4)
_ADVICE = "Use 0 for continuous, 1 for integer, 2 for semi-continuous or 3 for semi-integer."


def read_integrality(given: Any, n: int, because: str) -> Ints | None:
    """One code for each variable, or None if all are continuous."""
    each_given = given if isinstance(given, list | tuple) else [given]
    if {bool}.issuperset(map(type, each_given)):
        given = np.array(given, np.bool_)
    try:
        codes = finite_vector("integrality", given)
    except InputError as error:
        for at, each in enumerate(each_given):
            if isinstance(each, str):
                raise _wrong_code(at, len(each_given), f"the string {quote(each)}") from None
        raise InputError(f"{error} {_ADVICE}", field="integrality") from None
    if len(codes) not in (0, 1, n):
        raise InputError(
            f"integrality has {len(codes)} entries, but {because}. Give one code for each "
            "variable, or one for all, and not a list of indices.",
            field="integrality",
        )
    if (wrong := ~np.isin(codes, _CODES)).any():
        at = int(wrong.argmax())
        raise _wrong_code(at, len(codes), f"{codes[at]:g}")
    return np.full(n, codes, np.int64) if codes.any() else None


def _wrong_code(at: int, count: int, found: str) -> InputError:
    place = f"integrality[{at}]" if count > 1 else "integrality"
    return InputError(f"{place} is {found}. {_ADVICE}", field="integrality")
