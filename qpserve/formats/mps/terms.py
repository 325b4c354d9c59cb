"""Refuse the MPS coefficients that different solvers would read in different ways."""

from collections.abc import Mapping

import numpy as np

from qpserve.arrays import Flags, Ints
from qpserve.errors import InputError, quote
from qpserve.formats.text.model import Model, fault
from qpserve.formats.text.terms import paired, sorted_runs

# Mirror entries printed from one number agree far better than this.
_SYMMETRY_TOLERANCE = 1e-9
_AGAIN = "is given again. Give it once"
_KEYWORDS = _QUADOBJ, _QSECTION, _QMATRIX, _QCMATRIX = "QUADOBJ", "QSECTION", "QMATRIX", "QCMATRIX"


def refuse_repeats(model: Model) -> None:
    """Some solvers add a repeated entry, some keep the first and some the last."""
    rows, columns = model.linear.indices()
    repeats = _repeats(paired(columns, rows))
    if repeats.any():
        at = int(repeats.argmax())
        pair = f"{quote(list(model.columns)[columns[at]])} and {quote(model.row_names[rows[at]])}"
        raise fault(model.linear.line_of(at), f"The entry for {pair} {_AGAIN}.")


def as_products(model: Model, keywords: Mapping[int, str]) -> None:
    """Turn the entries of each row's quadratic section into the coefficients of xᵢxⱼ.

    QUADOBJ and QSECTION give one triangle of Q in ½xᵀQx, QMATRIX all of it, and QCMATRIX all of
    Q in xᵀQx. SCIP splits each term of that in two, even a square, so there repeats add.
    """
    (rows, first, second), values = model.products.indices(), model.products.coefficients()
    codes = np.zeros(len(model.row_names), np.int8)
    codes[list(keywords)] = [_KEYWORDS.index(each) for each in keywords.values()]
    is_half, is_whole = (codes[rows] == _KEYWORDS.index(each) for each in (_QMATRIX, _QCMATRIX))
    is_triangle, is_square = ~is_half & ~is_whole, first == second

    def refuse(faulty: Flags, finding: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            raise _entry_fault(model, at, finding.format(keywords[rows[at]]))

    # An entry and its mirror are in one group.
    order, starts = sorted_runs(rows, paired(np.minimum(first, second), np.maximum(first, second)))
    groups = np.empty(len(order), np.int64)
    groups[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
    if len(starts) < len(order):
        refuse(_repeats(2 * groups + (first < second)) & ~is_whole, _AGAIN)
        advice = "Leave one out, or use QMATRIX"
        refuse(
            _repeats(groups) & is_triangle,
            f"is given in both orders, but {{}} takes one triangle. {advice}",
        )
    above, below = (
        np.bincount(groups, values * side)[groups] for side in (first < second, first > second)
    )
    with np.errstate(invalid="ignore"):
        is_unequal = abs(0.5 * above - 0.5 * below) > _SYMMETRY_TOLERANCE * abs(values)
    finding = "lacks an equal one in the other order, and {} takes both. Add it"
    refuse(is_unequal & is_half, f"{finding}, or use QUADOBJ for one triangle")
    is_alone = np.bincount(groups)[groups] == 1
    refuse(
        is_unequal & is_whole & is_alone,
        f"{finding}: as a copy, or as 0 if this is all of the term",
    )
    values[is_half | (is_triangle & is_square)] *= 0.5


def _entry_fault(model: Model, at: int, finding: str) -> InputError:
    names, (_, first, second) = list(model.columns), model.products.indices()[:, at]
    pair = f"{quote(names[first])} and {quote(names[second])}"
    return fault(model.products.line_of(at), f"The entry for {pair} {finding}.")


def _repeats(keys: Ints) -> Flags:
    order = keys.argsort(kind="stable")
    repeats = np.zeros(len(keys), bool)
    repeats[order[1:][np.diff(keys[order]) == 0]] = True
    return repeats
