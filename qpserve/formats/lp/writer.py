"""A problem in CPLEX's LP format, with every digit of its numbers."""

import re
from collections.abc import Iterable, Iterator
from math import isinf

import numpy as np

from qpserve.formats.lp.reader import CONSTANT
from qpserve.formats.lp.tokens import RESERVED
from qpserve.formats.text.cones import ROTATED, SECOND_ORDER
from qpserve.formats.text.rows import Listing, Row, distinct
from qpserve.inputs.entries import Entries
from qpserve.inputs.integrality import INTEGER, SEMI_CONTINUOUS
from qpserve.problem import Problem

# The side of a free row. Readers of LP files take it for infinity.
_NO_LIMIT = 1e30
# Keeps lines short, for readers that limit their length.
_TERMS_PER_LINE = 4
_UNWRITABLE = re.compile(r"[^\w.!#$%&?@{}|~]|²")
_SUBSCRIPTED = re.compile(r"[^\W\d]\w*+\([\w,]*+\)")
# After a coefficient, some readers take these for more of the number.
_LIKE_A_NUMBER = re.compile(r"[\d.]|[eE](\d|$)|inf|nan", re.I)


def lp_lines(problem: Problem) -> Iterator[str]:
    listing = Listing(problem, "The LP format", (SECOND_ORDER, ROTATED))
    *columns, one = distinct([*listing.columns, "Constant"], _writable)
    sides = [(at, *side) for at, row in enumerate(listing.rows[1:], 1) for side in _sides(row)]
    *labels, objective = distinct(
        [*(listing.rows[at].name for at, _, _ in sides), "obj"], _writable
    )
    if problem.r:
        yield f"{CONSTANT} {one}"
    yield "Maximize" if problem.sense == "maximize" else "Minimize"
    # Every variable is in the objective, as its first mention gives it its place.
    costs = _terms(listing.linear[[0]].toarray().ravel().tolist(), columns)
    products = _products(listing.rows[0].P, columns, 2.0, "] / 2")
    constant = _terms([problem.r], [one]) if problem.r else []
    yield from _statement(objective, [*costs, *products, *constant])
    yield "Subject To"
    starts, indices = listing.linear.indptr.tolist(), listing.linear.indices.tolist()
    values = listing.linear.data.tolist()
    for label, (at, relation, side) in zip(labels, sides, strict=True):
        own = slice(starts[at], starts[at + 1])
        terms = _terms(values[own], (columns[j] for j in indices[own]))
        terms += _products(listing.rows[at].P, columns, 1.0, "]")
        yield from _statement(label, [*(terms or [f"0 {columns[0]}"]), f"{relation} {side!r}"])
    yield "Bounds"
    if problem.r:
        yield f" {one} = 1"
    for name, low, high in zip(columns, listing.lb.tolist(), listing.ub.tolist(), strict=True):
        if isinf(low) and isinf(high):
            yield f" {name} free"
        elif low or not isinf(high):
            yield f" {low!r} <= {name}" + ("" if isinf(high) else f" <= {high!r}")
    for heading, code in (("Generals", INTEGER), ("Semi-continuous", SEMI_CONTINUOUS)):
        if (listed := np.flatnonzero(listing.integrality & code)).size:
            yield from (heading, *(f" {columns[at]}" for at in listed))
    yield "End"


def _sides(row: Row) -> list[tuple[str, float]]:
    """A row with two sides is written twice, as Gurobi and CPLEX read no ranges."""
    if row.lower == row.upper:
        return [("=", row.upper)]
    finite = [each for each in ((">=", row.lower), ("<=", row.upper)) if not isinf(each[1])]
    return finite or [("<=", _NO_LIMIT)]


def _statement(label: str, parts: list[str]) -> Iterator[str]:
    for at in range(0, len(parts), _TERMS_PER_LINE):
        yield ("   " if at else f" {label}: ") + " ".join(parts[at : at + _TERMS_PER_LINE])


def _terms(values: Iterable[float], names: Iterable[str]) -> list[str]:
    pairs = zip(values, names, strict=False)
    return [f"{'-' if value < 0 else '+'} {abs(value)!r} {name}" for value, name in pairs]


def _products(P: Entries | None, columns: list[str], factor: float, end: str) -> list[str]:
    """The factor times ½xᵀPx, in brackets."""
    if P is None or not (kept := (P.rows >= P.columns) & (P.values != 0)).any():
        return []
    i, j = P.rows[kept], P.columns[kept]
    values = P.values[kept] * np.where(i == j, factor / 2, factor)
    pairs = zip(j.tolist(), i.tolist(), strict=True)
    names = (f"{columns[a]} ^2" if a == b else f"{columns[a]} * {columns[b]}" for a, b in pairs)
    return ["+ [", *_terms(values.tolist(), names), end]


def _writable(name: str) -> str:
    if not _SUBSCRIPTED.fullmatch(name):
        name = _UNWRITABLE.sub("_", name)
    return f"_{name}" if _LIKE_A_NUMBER.match(name) or name.lower() in RESERVED else name
