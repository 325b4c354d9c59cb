"""About how long a file will be, for the formats that repeat a name for each row or entry.

Each figure errs high. JSON, npz and CBF repeat no name, and stay in step with the data.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.inputs.entries import Entries
from qpserve.problem import Problem
from qpserve.solution import Solution

# The longest that Python writes a float64, with the signs and spaces around it.
_NUMBER_BYTES = 32
# The longest name that a writer makes up, such as `cone_row1999999_is`, and the most that it adds
# to one to make it distinct.
_MADE_UP_BYTES, _SUFFIX_BYTES = 20, 10
# The lines that name a variable or a row apart from its entries: its cost or sides, its bounds,
# its type, and its place in a cone.
_MENTIONS = 5
# The headings of a file's sections, or a table's first and last rows.
_HEADING_BYTES = 1000


def problem_text_bytes(problem: Problem, format: Literal["lp", "qps"]) -> int:
    columns = _lengths(problem.variable_names, problem.n)
    made_up = _MADE_UP_BYTES + _NUMBER_BYTES

    def mentions(lengths: Floats) -> float:
        return _MENTIONS * float((lengths + _NUMBER_BYTES).sum())

    def linear(matrix: Columns, rows: Floats, is_two_sided: bool = False) -> float:
        entries = float(np.diff(matrix.indptr) @ (columns + _NUMBER_BYTES))
        if format == "qps":
            entries += float(rows[matrix.indices].sum())
        return (1 + is_two_sided) * entries + mentions(rows)

    def products(P: Entries) -> float:
        return float((columns[P.rows] + columns[P.columns] + _NUMBER_BYTES).sum())

    # Only one triangle of P is written, which names each variable once for each of its entries,
    # and once more on the diagonal.
    total = _HEADING_BYTES + mentions(columns)
    total += float((np.diff(problem._P.indptr) + 1.0) @ (columns + _NUMBER_BYTES / 2))
    for matrix, names, lower, upper in (
        (problem._A, problem.equality_names, problem.l, problem.u),
        (problem._G, problem.inequality_names, problem.h_lower, problem.h),
    ):
        # LP writes a row with two sides twice, and so does QPS if the sides cross.
        has_two = np.isfinite(lower) & np.isfinite(upper) & (lower != upper)
        is_twice = has_two if format == "lp" else lower > upper
        total += linear(matrix, _lengths(names, matrix.rows), bool(is_twice.any()))
    curved = _lengths([each.name for each in problem.quadratic], len(problem.quadratic))
    total += mentions(curved)
    for each, length in zip(problem.quadratic, curved.tolist(), strict=True):
        total += products(each._entries)
        if each._slope is not None:
            total += float((columns[each._slope.columns] + length + _NUMBER_BYTES).sum())
    # Each row of R or of a cone becomes a variable and an equality.
    cones, squares = problem._cones, problem._least_squares
    for lifted in (cones and cones.F, squares and squares.R):
        if lifted:
            total += linear(lifted, _lengths(None, lifted.rows)) + _MENTIONS * made_up * lifted.rows
    if cones is not None:
        # QPS names a piece as a row, and again above its matrix.
        times = 2 if format == "qps" else 1
        total += times * float(cones.counts @ (_lengths(cones.names, len(cones.counts)) + made_up))
    return int(total)


def solution_csv_bytes(solution: Solution) -> int:
    """Each row of a block of cones has the block's name."""
    row = _MADE_UP_BYTES + 3 * _NUMBER_BYTES
    total = float(_HEADING_BYTES)
    for names, fields in (
        (solution.variable_names, ("x", "z_box", "direction")),
        (solution.equality_names, ("y",)),
        (solution.inequality_names, ("z",)),
        (solution.quadratic_names, ("z_quadratic",)),
    ):
        holders = (solution, solution.certificate)
        vectors = [getattr(each, field, None) for each in holders for field in fields]
        count = max((len(each) for each in vectors if each is not None), default=0)
        total += row * count + float(_quoted_lengths(names, count).sum())
    rows = np.array(solution.cone_rows or (), np.float64)
    return int(total + rows @ (_quoted_lengths(solution.cone_names, len(rows)) + row))


def _lengths(names: Sequence[str | None] | None, count: int) -> Floats:
    if not names:
        return np.full(count, float(_MADE_UP_BYTES))
    lengths = [len((each or "").encode(errors="replace")) + _SUFFIX_BYTES for each in names]
    return np.maximum(lengths, float(_MADE_UP_BYTES))


def _quoted_lengths(names: Sequence[str | None] | None, count: int) -> Floats:
    """CSV doubles each quotation mark."""
    return _lengths(names and [(each or "").replace('"', '""') for each in names], count)
