"""One block of cones, as a caller states it."""

from collections.abc import Sequence
from copy import copy
from math import isqrt
from typing import Any, Literal, Self, get_args

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Ints
from qpserve.errors import InputError, suggestion
from qpserve.inputs.entries import LARGEST_INDEX
from qpserve.inputs.labels import (
    Axis,
    Labels,
    has_labels,
    is_labelled,
    matrix_in_order,
    reordered,
    vector_in_order,
)
from qpserve.inputs.lending import read_only
from qpserve.inputs.matrices import as_columns, as_entries, to_scipy
from qpserve.inputs.text import read_text
from qpserve.inputs.vectors import finite_scalar, finite_vector, shown, wrong_size

ConeType = Literal["second_order", "rotated", "exponential", "power", "semidefinite"]
CONE_TYPES: tuple[ConeType, ...] = get_args(ConeType)
CONE_FIELDS = ("type", "F", "g", "count", "alpha", "name")
# What other tools call them.
_OTHER_NAMES = {
    "soc": "second_order",
    "quad": "second_order",
    "lorentz": "second_order",
    "rsoc": "rotated",
    "rquad": "rotated",
    "exp": "exponential",
    "psd": "semidefinite",
    "sdp": "semidefinite",
}


class Cone:
    """Fx + g, cut into `count` equal pieces, each of which lies in the cone of this `type`.

    second_order  (t, u)     ‖u‖ ≤ t
    rotated       (s, t, u)  ‖u‖² ≤ 2st, and s, t ≥ 0
    exponential   (a, b, c)  b·exp(a/b) ≤ c and b > 0, or in the closure of that
    power         (a, b, c)  a^alpha · b^(1−alpha) ≥ |c|, and a, b ≥ 0
    semidefinite  a symmetric matrix's upper triangle by columns, off-diagonals times √2
    """

    _labels: Labels | None = None
    _warnings: Sequence[str] = ()
    _is_read_only = False

    def __init__(
        self,
        type: ConeType,
        F: Any,
        g: Any = None,
        count: int | None = 1,
        alpha: float | None = None,
        name: str | None = None,
    ) -> None:
        self.type = _type(type)
        if has_labels(F) or is_labelled(g):
            pieces, variables = Axis(), Axis()
            F = matrix_in_order("F", F, pieces, variables)
            g = None if g is None else vector_in_order("g", g, pieces)
            self._labels, self._warnings = (
                variables.labels,
                pieces.warnings() + variables.warnings(),
            )
        self._F = as_entries("F", F)
        rows = self._F.shape[0]
        self.count = _count(count)
        _check_pieces(self.type, rows, self.count)
        self.g = np.zeros(rows) if g is None else finite_vector("g", g)
        if len(self.g) != rows:
            raise wrong_size("g", len(self.g), f"F has {rows} rows")
        self.alpha = _alpha(self.type, alpha)
        self.name = None if name is None else read_text("name", "name", name)

    @property
    def F(self) -> sp.csc_array:
        return read_only(to_scipy(as_columns("F", self._F)))

    def _read_only(self) -> Self:
        """For a block that is read from a problem. It is a copy, so a change would be lost."""
        self.g.flags.writeable, self._is_read_only = False, True
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_read_only and name in CONE_FIELDS:
            raise AttributeError("A problem's cones are read-only. Assign it a new list of cones.")
        super().__setattr__(name, value)

    def _reordered(self, order: Ints | None) -> Self:
        """A copy without labels, whose variable j is this one's order[j]."""
        moved = copy(self)
        moved._labels, moved._F = None, self._F if order is None else reordered(self._F, order)
        return moved

    def __repr__(self) -> str:
        named = "" if self.name is None else f" {self.name!r}"
        return f"<Cone{named}: {self.type}, {self.count} × {len(self.g) // self.count} rows>"


def triangle_order(size: int) -> int:
    """The order of the largest matrix whose upper triangle has at most this many entries."""
    return (isqrt(8 * size + 1) - 1) // 2


def _type(given: Any) -> ConeType:
    if isinstance(given, str) and given in CONE_TYPES:
        return CONE_TYPES[CONE_TYPES.index(given)]
    word = given.lower() if isinstance(given, str) else ""
    advice = suggestion(_OTHER_NAMES.get(word, word), CONE_TYPES)
    raise InputError(f"type is {shown(given)}. {advice}", field="type")


def _count(given: Any) -> int:
    if given is None:
        return 1
    if type(given) is int and 0 < given <= LARGEST_INDEX:
        return given
    if (count := finite_scalar("count", given)) < 1 or count % 1:
        raise InputError(f"count is {count:g}. Give a whole number, 1 or more.", field="count")
    return int(count)


def _check_pieces(type: ConeType, rows: int, count: int) -> None:
    size, left_over = divmod(rows, count)
    if not rows:
        raise InputError("F has no rows. Give one for each entry of a piece.", field="F")
    if left_over:
        raise InputError(
            f"F has {rows} rows, which cannot be cut into count = {count:.15g} equal pieces. "
            "Give count times the rows of one piece.",
            field="count",
        )
    if type in ("exponential", "power") and size != 3:
        fix = "Give 3 rows for each" if rows % 3 or count > 1 else f"Set count to {rows // 3}"
        fault = f"each {type} cone has 3: (a, b, c). {fix}."
    elif type == "rotated" and size < 2:
        fault = "a rotated cone has at least 2. Give rows for s and t, then for u."
    elif type == "semidefinite" and (k := triangle_order(size)) * (k + 1) != 2 * size:
        fault = (
            "a semidefinite cone of order k has k(k + 1)/2. Give the upper triangle alone, "
            "by columns, with the off-diagonals times √2."
        )
    else:
        return
    raise InputError(f"F has {size} rows for each piece, but {fault}", field="F")


def _alpha(type: ConeType, given: Any) -> float | None:
    if type != "power":
        if given is None:
            return None
        raise InputError("Only a power cone has an alpha. Leave it out.", field="alpha")
    alpha = None if given is None else finite_scalar("alpha", given)
    if alpha is None or not 0 < alpha < 1:
        message = f"alpha is {shown(alpha)}. Give a power cone's exponent, above 0 and below 1."
        raise InputError(message, field="alpha")
    return alpha
