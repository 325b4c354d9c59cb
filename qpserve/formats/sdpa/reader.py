"""Sparse SDPA: minimise cᵀx, with Σ xₖFₖ − F₀ positive semidefinite and block diagonal."""

import re
from collections.abc import Iterator
from math import inf

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.errors import quote
from qpserve.formats.limits import Limits
from qpserve.formats.sdpa.lists import read_integers
from qpserve.formats.sizes import check_cone_rows
from qpserve.formats.text.cones import semidefinite_cones, stacked
from qpserve.formats.text.model import fault, unsupported
from qpserve.formats.text.numbers import number, numbers_in
from qpserve.formats.text.tables import Table, read_table
from qpserve.formats.text.triangles import Triangles, scaled, triangle_place
from qpserve.formats.text.words import FILLED_LINE
from qpserve.problem import Problem

# The format has no sense or constant, so qpserve writes them in comments.
NEGATED = "* The objective is to be maximised, and is written negated."
CONSTANT = "* The objective's constant is"

_COMMENT = re.compile(r'["*#=][^\n]*+')
_AS_SPACES = str.maketrans("{}(),", "     ")
_FIELDS = ("matrix", "block", "row", "column", "value")


def read_sdpa(text: str, limits: Limits) -> Problem:
    header = _Header(_COMMENT.sub("", text).translate(_AS_SPACES))
    n = header.count("number of variables")
    limits.check("max_dimension", n, "The file has {} variables")
    count = header.count("number of blocks")
    limits.check_blocks(count)
    orders = header.whole_numbers(count, "sizes of the blocks")
    q = header.numbers(n, "costs")
    integers = read_integers(text, header.line, n, limits)
    is_diagonal = orders < 0
    triangles, heights = Triangles(orders[~is_diagonal], limits), np.where(is_diagonal, -orders, 0)
    limits.check("max_dimension", heights.sum(), "The file has {} rows")
    most = limits.max_nonzeros
    table = read_table(header.text, header.end, len(header.text), header.line, _FIELDS, most)
    check_cone_rows(0, triangles.rows, len(table.lines), limits)
    if not table.lines.size:
        raise fault(header.line, "The file has no entries, so it may be cut short.")
    if (is_indicator := table.columns[0] < 0).any():
        finding = "A negative matrix number is SCIP-SDP's indicator constraint"
        raise unsupported(int(table.lines[is_indicator.argmax()]), finding)
    rows, values = _entries(table, orders, triangles, heights)
    matrices = table.indices(0, "matrix", n + 1)
    stack = sp.csr_array((values, (rows, matrices)), (triangles.rows + heights.sum(), n + 1))
    if stack.nnz < len(values):
        table.refuse_repeats(rows, matrices)
    F, constant, cut = stack[:, 1:], stack[:, [0]].toarray().ravel(), triangles.rows
    is_negated = NEGATED in text
    problem = Problem(
        q=0.0 - q if is_negated else q,
        r=_constant(text),
        G=F[cut:],
        h_lower=constant[cut:],
        h=inf,
        cones=stacked([semidefinite_cones(triangles, F[:cut], 0.0 - constant[:cut])]),
        integrality=integers.integrality,
        sense="maximize" if is_negated else "minimize",
    )
    problem.warnings += integers.warnings
    return problem


class _Header:
    """Its numbers may run over several lines, and words after the last on a line are a remark."""

    def __init__(self, text: str) -> None:
        self.text, self.line, self.end = text, 1, 0
        self._lines: Iterator[re.Match[str]] = FILLED_LINE.finditer(text)

    def numbers(self, count: int, what: str) -> Floats:
        parts: list[Floats] = []
        while count > 0:
            if (match := next(self._lines, None)) is None:
                raise fault(self.line, f"The file ends before the {what}, so it may be cut short.")
            self.line += self.text.count("\n", self.end, match.end())
            self.end = match.end()
            words = match[0].split(None, count + 1)[: count + 1]
            values = numbers_in(words)
            if len(words) > count and not np.isnan(values[count]):
                raise fault(self.line, f"{quote(match[0])} has too many numbers for the {what}.")
            for at in np.flatnonzero(~np.isfinite(values[:count])).tolist():
                values[at] = number(self.line, words[at], finite=True)
            parts.append(values[:count])
            count -= len(parts[-1])
        return np.concatenate(parts)

    def whole_numbers(self, count: int, what: str) -> Ints:
        numbers = self.numbers(count, what)
        if not (numbers.all() and (numbers == numbers.clip(-(2**31), 2**31).round()).all()):
            raise fault(self.line, f"Give the {what} in whole numbers other than 0.")
        return numbers.astype(np.int64)

    def count(self, what: str) -> int:
        if (count := int(self.whole_numbers(1, what)[0])) < 0:
            raise fault(self.line, f"The {what} is {count}. Give 1 or more.")
        return count


def _entries(
    table: Table, orders: Ints, triangles: Triangles, heights: Ints
) -> tuple[Ints, Floats]:
    """Their rows and values, with the diagonal blocks' rows after the triangles'."""
    blocks = table.indices(1, "block", len(orders), first=1)
    i, j = (table.indices(at, _FIELDS[at], abs(orders)[blocks], first=1) for at in (2, 3))
    is_diagonal = orders < 0
    table.refuse(
        is_diagonal[blocks] & (i != j),
        lambda _: "This entry is off the diagonal, but its block's size is negative. Correct one.",
    )
    starts = triangles.rows + heights.cumsum() - heights
    starts[~is_diagonal] = triangles.starts
    rows = starts[blocks] + np.where(is_diagonal[blocks], i, triangle_place(i, j))
    return rows, scaled(table.columns[4], i == j)


def _constant(text: str) -> float:
    before, found, after = text.partition(CONSTANT)
    word = after.partition("\n")[0].strip()
    return number(before.count("\n") + 1, word, finite=True) if found else 0.0
