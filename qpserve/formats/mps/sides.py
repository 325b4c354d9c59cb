"""The limits on rows and variables: MPS's RHS, RANGES and BOUNDS sections."""

from math import inf, isinf

import numpy as np

from qpserve.arrays import Ints
from qpserve.errors import InputError, quote
from qpserve.formats.mps.names import Names
from qpserve.formats.mps.records import malformed
from qpserve.formats.mps.runs import distinct, entries
from qpserve.formats.text.model import NARROWED, OBJECTIVE, Model, fault, filled
from qpserve.formats.text.numbers import is_number, number
from qpserve.formats.text.words import Words
from qpserve.inputs.text import some_of

_LOWER, _UPPER = ("LO", "LI", "FX"), ("UP", "UI", "FX", "SC", "SI")
# The lower and upper bound that each of these sets, with no value of its own.
_IMPLIED = {"FR": (-inf, inf), "MI": (-inf, None), "PL": (None, inf), "BV": (0.0, 1.0)}
_KINDS = frozenset((*_LOWER, *_UPPER, *_IMPLIED))
_INTEGER, _SEMICONTINUOUS = ("BV", "LI", "UI", "SI"), ("SC", "SI")


class Sides:
    def __init__(self, model: Model, names: Names) -> None:
        self.model, self.names = model, names
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds_given: dict[str, dict[int, float]] = {kind: {} for kind in (*_LOWER, *_UPPER)}
        self.set_names: dict[str, str] = {}
        self.freed: list[int] = []
        self.narrowed: list[int] = []
        self.overwritten: set[int] = set()

    def take_row_values(self, keyword: str, words: Words, line: int) -> bool:
        given, found = self.sides[keyword], entries(words, line)
        rows = found and self.names.rows_at(words, found.seconds)
        if found is None or rows is None or not self._is_one_set(keyword, words, found.firsts):
            return False
        new = dict(zip(rows.tolist(), found.values.tolist(), strict=True))
        if is_new := len(new) == len(rows) and given.keys().isdisjoint(new):
            given.update(new)
        return is_new

    def take_bounds(self, words: Words, line: int) -> bool:
        firsts, counts = words.records()
        (kinds, which), has_value = distinct(words, firsts), counts == 4
        lower, upper = np.full((2, len(firsts)), np.nan)
        values = lower.copy()
        values[has_value] = words.numbers(firsts[has_value] + 3)
        members = {kind: (np.array(kinds, object) == kind)[which] for kind in set(kinds) & _KINDS}
        if len(members) < len(set(kinds)):
            return False
        for kind, own in members.items():
            if kind in _IMPLIED and (counts[own] == 3).all():
                lower[own], upper[own] = np.array(_IMPLIED[kind], np.float64)
            elif kind in self.bounds_given and not np.isnan(values[own]).any():
                lower[own] = values[own] if kind in _LOWER else np.nan
                upper[own] = values[own] if kind in _UPPER else np.nan
            else:
                return False
        columns = self.names.columns_at(words, firsts + 2)
        if columns is None or not self._is_one_set("BOUNDS", words, firsts + 1):
            return False
        if not self.model.add_bounds(columns, lower, upper):
            return False
        for kind, own in members.items():
            listed = columns[own].tolist()
            self._note_type(kind, listed)
            if kind in self.bounds_given:
                self.bounds_given[kind].update(zip(listed, values[own].tolist(), strict=True))
        return True

    def _is_one_set(self, keyword: str, words: Words, places: Ints) -> bool:
        names, _ = distinct(words, places)
        return names.count(self.set_names.setdefault(keyword, names[0])) == len(names)

    def _note_type(self, kind: str, columns: list[int]) -> None:
        if kind in _INTEGER:
            self.model.integers.update(columns)
        if kind in _SEMICONTINUOUS:
            self.model.semicontinuous.update(columns)

    def read_row_values(self, keyword: str, line: int, fields: list[str]) -> None:
        given = self.sides[keyword]
        if not 2 <= len(fields) <= 5:
            raise malformed(line, fields, "a name, then a row and value once or twice")
        if len(fields) % 2:
            self._keep_to_one_set(line, keyword, fields.pop(0))
        for at in range(0, len(fields), 2):
            row = self.names.row(line, fields[at])
            value = number(line, fields[at + 1], finite=row == OBJECTIVE)
            if given.setdefault(row, value) != value:
                raise _second_value(line, keyword, fields[at])

    def read_bound(self, line: int, fields: list[str]) -> None:
        model, kind = self.model, fields[0].upper()
        if kind in _SEMICONTINUOUS and len(fields) < 4 and not is_number(fields[-1]):
            fields = [*fields, "inf"]
        if kind in _IMPLIED:
            # Some writers add a value, which means nothing here.
            known = [name in model.columns for name in fields[1:]]
            padded = len(fields) == 4 or known == [True, False]
            names = fields[1:-1] if padded and is_number(fields[-1]) else fields[1:]
        else:
            names = fields[1:-1] if kind in self.bounds_given else []
        if not 1 <= len(names) <= 2:
            kinds = ", ".join((*self.bounds_given, *_IMPLIED))
            raise malformed(line, fields, f"a bound's type ({kinds}), a name, a column and a value")
        if len(names) == 2:
            self._keep_to_one_set(line, "BOUNDS", names[0])
        column = self.names.column(line, names[-1])
        if kind in _IMPLIED:
            low, high = _IMPLIED[kind]
        else:
            value = number(line, fields[-1])
            if self.bounds_given[kind].setdefault(column, value) != value:
                raise _second_value(line, f"{kind} bound", names[-1])
            low, high = (value if kind in side else None for side in (_LOWER, _UPPER))
        if kind == "BV":
            self._make_binary(column)
        else:
            self._set_bounds(kind, column, low, high)
        self._note_type(kind, [column])

    def _make_binary(self, column: int) -> None:
        """An earlier bound inside [0, 1] stands, as it does for Gurobi, SCIP and HiGHS."""
        model = self.model
        if model.is_wider_than_binary(column):
            self.narrowed.append(column)
        model.lb[column] = max(model.lb.get(column, 0.0), 0.0)
        model.ub[column] = min(model.ub.get(column, 1.0), 1.0)

    def _set_bounds(self, kind: str, column: int, low: float | None, high: float | None) -> None:
        for bounds, value in ((self.model.lb, low), (self.model.ub, high)):
            if value is None:
                continue
            earlier, bounds[column] = bounds.get(column, value), value
            if earlier == value or isinf(earlier):
                continue
            if kind == "FR" and bounds is self.model.ub:
                self.freed.append(column)
            else:
                self.overwritten.add(column)

    def apply(self) -> None:
        """Once all is read, as the sections may come in any order."""
        model, names = self.model, list(self.model.columns)
        model.constant = 0.0 - self.sides["RHS"].get(OBJECTIVE, 0.0)
        _place_sides(model, self.sides["RHS"], self.sides["RANGES"])
        model.warn_of(self.freed, "has an upper bound, which a later FR removed")
        model.warn_of(self.narrowed, NARROWED)
        model.warn_of(
            sorted(self.overwritten.difference(self.freed)),
            "has a bound that a later line replaced. Gurobi and HiGHS would keep the first",
        )
        # So do Gurobi, CPLEX, SCIP and HiGHS.
        unbounded = sorted(model.integers - model.lb.keys() - model.ub.keys())
        model.ub |= dict.fromkeys(unbounded, 1.0)
        model.warn_of(unbounded, "is an integer with no bounds, and so binary. PL would open it")
        opened = [at for at, value in model.ub.items() if value < 0 and at not in model.lb]
        if opened:
            model.lb |= dict.fromkeys(opened, -inf)
            model.warnings.append(
                f"The lower bound of {some_of([names[at] for at in opened])} was taken as -inf, "
                "not 0, as the file gives a negative upper bound and no lower one."
            )

    def _keep_to_one_set(self, line: int, keyword: str, name: str) -> None:
        """Some solvers merge several sets, and some read only the first."""
        first = self.set_names.setdefault(keyword, name)
        if first != name and first.upper() != name.upper():
            raise fault(
                line,
                f"{keyword} has a second set, {quote(name)}, after {quote(first)}. "
                "Remove one, or give both the same name if both apply.",
            )


def _place_sides(model: Model, sides: dict[int, float], ranges: dict[int, float]) -> None:
    """Until now a row's finite sides are 0, which tells its type."""
    lower, upper = np.asarray(model.lower), np.asarray(model.upper)
    side, span = filled(len(lower), 0.0, sides), filled(len(lower), np.nan, ranges)
    has_lower, has_upper, has_span = lower == 0, upper == 0, ~np.isnan(span)
    lower[has_lower], upper[has_upper] = side[has_lower], side[has_upper]
    down = has_span & has_upper & ((span < 0) | ~has_lower)
    up = has_span & has_lower & ~down
    with np.errstate(over="ignore", invalid="ignore"):
        lower[down], upper[up] = (side - abs(span))[down], (side + abs(span))[up]


def _second_value(line: int, what: str, name: str) -> InputError:
    return fault(line, f"{quote(name)} has a second, different {what}. Give one.")
