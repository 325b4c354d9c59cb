"""Quadratic constraints. Each takes memory in step with its own entries, not with x."""

from collections.abc import Mapping
from copy import copy
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.errors import InputError
from qpserve.inputs.entries import Entries, merged
from qpserve.inputs.labels import (
    Axis,
    Labels,
    has_labels,
    is_labelled,
    matrix_in_order,
    reordered,
    vector_in_order,
)
from qpserve.inputs.lending import Loan, changed_values
from qpserve.inputs.matrices import as_entries, compressed, to_scipy
from qpserve.inputs.symmetry import symmetric_entries
from qpserve.inputs.text import is_list, known_fields, read_text, within
from qpserve.inputs.vectors import finite_vector, upper_bound, wrong_size

_FIELDS = ("P", "q", "h", "name", "P_triangle")


class QuadraticConstraint:
    """½ xᵀPx + qᵀx ≤ h. `q` is None where there is no linear term, and may be given sparse."""

    _labels: Labels | None = None
    _loans: Mapping[str, Loan] = MappingProxyType({})

    def __init__(
        self,
        P: Any,
        q: Any = None,
        h: Any = 0.0,
        name: str | None = None,
        *,
        P_triangle: Literal["upper", "lower"] | None = None,
    ) -> None:
        self.warnings: list[str] = []
        if has_labels(P) or is_labelled(q):
            axis = Axis()
            P = matrix_in_order("P", P, axis, axis)
            q = None if q is None else vector_in_order("q", q, axis)
            self._labels, self.warnings = axis.labels, axis.warnings()
        entries = symmetric_entries("P", P, P_triangle, self.warnings)
        self._terms = entries, None if q is None else _read_slope(q, entries.shape[0])
        self.h = upper_bound("h", h, self.warnings)
        self.name = None if name is None else read_text("name", "name", name)

    @property
    def P(self) -> sp.csc_array:
        if "P" not in self._loans:
            self._loans = {"P": Loan(to_scipy(self._P)), **self._loans}
        return self._loans["P"].value

    @property
    def q(self) -> Floats | None:
        if (slope := self._terms[1]) is None:
            return None
        if "q" not in self._loans:
            vector = np.zeros(slope.shape[1])
            vector[slope.columns] = slope.values
            self._loans = {"q": Loan(vector), **self._loans}
        lent: Floats = self._loans["q"].value
        return lent

    def _current_terms(self) -> tuple[Entries, Entries | None]:
        """P and q, with any change to the arrays that the caller holds."""
        if self._loans and (changes := changed_values(self._loans)):
            entries, slope = self._terms
            if "P" in changes:
                entries = symmetric_entries("P", changes["P"], None, self.warnings)
                if entries.shape != self._terms[0].shape:
                    raise InputError("P was resized in place. Give a new constraint.", field="P")
            self._terms = (
                entries,
                _read_slope(changes["q"], entries.shape[0]) if "q" in changes else slope,
            )
            for field in changes:
                self._loans[field].settle()
        return self._terms

    @property
    def _entries(self) -> Entries:
        return self._current_terms()[0]

    @property
    def _slope(self) -> Entries | None:
        return self._current_terms()[1]

    @property
    def _P(self) -> Columns:
        return compressed(self._entries)

    def _reordered(self, order: Ints | None) -> Self:
        """A copy without labels, whose variable j is this one's order[j]."""
        moved = copy(self)
        moved._labels = None
        if order is not None:
            entries, slope = self._current_terms()
            entries = merged("P", reordered(entries, order, rows_too=True))
            moved._terms = entries, slope and merged("q", reordered(slope, order))
        return moved

    def __getstate__(self) -> dict[str, Any]:
        state = {
            name: value for name, value in vars(self).items() if name not in ("_terms", "_loans")
        }
        return state | {"_entries": self._entries, "_slope": self._slope}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_entries" not in state:  # As 1.0.0 pickled it.
            own = QuadraticConstraint(state["_P"], state["q"], state["h"], state["name"])
            state = own.__getstate__() | {"warnings": state["warnings"]}
        self._terms = state.pop("_entries"), state.pop("_slope")
        vars(self).update(state)


def read_quadratics(given: Any, warnings: list[str]) -> tuple[QuadraticConstraint, ...]:
    if not is_list(given) or isinstance(given, np.ndarray):
        raise InputError("quadratic must be a list of {P, q, h, name}.", field="quadratic")
    constraints = tuple(_constraint(f"quadratic[{at}]", each) for at, each in enumerate(given))
    warnings += [
        f"quadratic[{at}].{warning}"
        for at, each in enumerate(constraints)
        for warning in each.warnings
    ]
    return constraints


def _constraint(place: str, given: Any) -> QuadraticConstraint:
    if isinstance(given, QuadraticConstraint):
        return given
    if not isinstance(given, Mapping) or given.get("P") is None or "h" not in given:
        raise InputError(f"{place} needs P and h, and may have q and name.", field=place)
    try:
        return QuadraticConstraint(**known_fields(given, _FIELDS))
    except InputError as error:
        raise within(place, error) from None


def _read_slope(q: Any, n: int) -> Entries:
    """q as one row, merged."""
    if type(q) is not np.ndarray and (isinstance(q, Mapping | Entries) or sp.issparse(q)):
        shape, rows, columns, values = as_entries("q", q)
        if min(shape) > 1:
            raise InputError(f"q has shape {shape}. Give a vector.", field="q")
        row = Entries((1, shape[0] * shape[1]), np.zeros_like(rows), rows + columns, values)
        row = merged("q", row)
    else:
        vector = finite_vector("q", q)
        (columns,) = (vector != 0).nonzero()
        row = Entries((1, len(vector)), np.zeros(len(columns), np.int64), columns, vector[columns])
    if row.shape[1] not in (0, n):
        raise wrong_size("q", row.shape[1], f"P has {n} columns")
    return row if row.shape[1] else row._replace(shape=(1, n))
