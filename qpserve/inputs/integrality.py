"""Which variables are integer or semi-continuous, in SciPy's codes."""

from typing import Any

import numpy as np

from qpserve.arrays import Ints
from qpserve.errors import InputError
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
        raise InputError(f"{error} {_ADVICE}", field="integrality") from None
    if len(codes) not in (0, 1, n):
        raise InputError(
            f"integrality has {len(codes)} entries, but {because}. Give one code for each "
            "variable, or one for all, and not a list of indices.",
            field="integrality",
        )
    if (wrong := ~np.isin(codes, _CODES)).any():
        at = int(wrong.argmax())
        place = f"integrality[{at}]" if len(codes) > 1 else "integrality"
        raise InputError(f"{place} is {codes[at]:g}. {_ADVICE}", field="integrality")
    return np.full(n, codes, np.int64) if codes.any() else None
