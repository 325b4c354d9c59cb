"""Bounds that the rows imply before any branch. Every rounding errs on the loose side."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR
from qpserve.solver.search.program import (
    Program,
    count_in_rows,
    row_of_each_entry,
    without_zeros,
)

# A side is loosened by this much, plus an allowance for rounding in the terms of its row.
_SLACK = 1e-9
# The most rounds of bound propagation. Each round carries a bound through one more row of a chain.
# Empirical.
_MOST_ROUNDS = 8
# An implied bound beyond this only spoils the scaling.
_LARGEST = 1e12
# A fixed term up to this size may be moved into its row's sides, because the rounding that this
# causes is far below `_SLACK`.
_LARGEST_MOVED = 1e3
# Whole numbers up to here are exact in float64.
_EXACT = 2.0**53


class VariableBounds(NamedTuple):
    lb: Floats
    ub: Floats


def loosened(side: Floats) -> Floats:
    """An upper side, raised slightly to allow for rounding."""
    return side + _SLACK + ACCUMULATED_ERROR * np.abs(side)


def tightened(program: Program) -> tuple[Program, VariableBounds] | None:
    """The program with its integers' bounds tightened, and the box that holds every feasible point.

    None if there is none.
    """
    program = _with_whole_sides(_without_fixed_terms(with_rows_as_bounds(program)))
    box = _implied_box(program)
    if (box.lb > box.ub).any() or (program.lower > program.upper).any():
        return None
    empty = np.diff(program.C.indptr) == 0
    if (loosened(np.minimum(program.upper, -program.lower)[empty]) < 0).any():
        return None
    lb = np.where(program.integer, box.lb, program.lb)
    ub = np.where(program.integer, box.ub, program.ub)
    return replace(program.only_rows(~empty), lb=lb, ub=ub), box


def with_rows_as_bounds(program: Program) -> Program:
    """Turns rows of one variable into bounds. Modelling tools often state bounds as such rows."""
    C = program.C
    alone = (np.diff(C.indptr) == 1) & (program.lower <= program.upper)
    entries = C.indptr[:-1][alone]
    ends = program.lower[alone] / C.data[entries], program.upper[alone] / C.data[entries]
    lb, ub = program.lb.copy(), program.ub.copy()
    np.maximum.at(lb, C.indices[entries], np.minimum(*ends))
    np.minimum.at(ub, C.indices[entries], np.maximum(*ends))
    touching = (lb > ub) & (lb <= loosened(ub)) & (program.lb <= program.ub)
    lb[touching] = ub[touching] = np.clip(lb, program.lb, program.ub)[touching]
    box = _rounded(program, lb, ub)
    return replace(program.only_rows(~alone), lb=box.lb, ub=box.ub)


def _without_fixed_terms(program: Program) -> Program:
    """Moves the terms of fixed integers into the sides of their rows.

    A fixed integer, such as an asset that must be held, would otherwise hide a row's structure.
    """
    C = program.C
    fixed = (program.integer & (program.lb == program.ub))[C.indices]
    terms = np.where(fixed, C.data * program.lb[C.indices], 0.0)
    moved = fixed & (np.abs(terms) <= _LARGEST_MOVED)
    if not moved.any():
        return program
    shift = np.bincount(row_of_each_entry(C), terms * moved, C.shape[0])
    C = C.copy()
    C.data[moved] = 0.0
    lower, upper = program.lower - shift, program.upper - shift
    return with_rows_as_bounds(replace(program, C=without_zeros(C), lower=lower, upper=upper))


def _rounded(program: Program, lb: Floats, ub: Floats) -> VariableBounds:
    return VariableBounds(
        np.where(program.integer, -np.floor(loosened(-lb)), lb) + 0.0,
        np.where(program.integer, np.floor(loosened(ub)), ub),
    )


def _with_whole_sides(program: Program) -> Program:
    """Rounds inward the sides of rows that have only integers, with whole weights.

    The value of such a row is a multiple of the weights' greatest common divisor.
    """
    C = program.C
    sizes = np.diff(C.indptr)
    whole = program.integer[C.indices] & (C.data == np.rint(C.data)) & (np.abs(C.data) < _EXACT)
    rows = (sizes > 0) & (np.bincount(row_of_each_entry(C), whole, len(sizes)) == sizes)
    if not rows.any():
        return program
    weights = np.where(whole, np.abs(C.data), 1).astype(np.int64)
    divisors = np.gcd.reduceat(weights, C.indptr[:-1][sizes > 0])[rows[sizes > 0]]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[rows] = -divisors * np.floor(loosened(-lower[rows] / divisors))
    upper[rows] = divisors * np.floor(loosened(upper[rows] / divisors))
    return replace(program, lower=lower, upper=upper)


def least_terms(C: sp.csr_array, sign: float, box: VariableBounds) -> Floats:
    """The least value of each entry's term in sign·Cx."""
    weights = sign * C.data
    least: Floats = weights * np.where(weights > 0, box.lb[C.indices], box.ub[C.indices])
    return least


def least_sums(C: sp.csr_array, terms: Floats) -> Floats:
    """Each row's sum of terms that are finite or −inf, less what rounding may have added."""
    rows = row_of_each_entry(C)
    return np.bincount(rows, terms - ACCUMULATED_ERROR * np.abs(terms), C.shape[0]).astype(
        np.float64
    )


def _implied_box(program: Program) -> VariableBounds:
    C, box = program.C, VariableBounds(program.lb, program.ub)
    rows = row_of_each_entry(C)
    for _ in range(_MOST_ROUNDS):
        lb, ub = box.lb.copy(), box.ub.copy()
        for sign, sides in ((1.0, program.upper), (-1.0, -program.lower)):
            terms = least_terms(C, sign, box)
            endless = np.isinf(terms)
            terms[endless] = 0.0
            others = least_sums(C, terms)[rows] - terms
            limits = (loosened(sides)[rows] - others) / (sign * C.data)
            known = np.bincount(rows, endless, len(sides))[rows] == endless
            known &= np.abs(limits) < _LARGEST
            above, below = known & (sign * C.data > 0), known & (sign * C.data < 0)
            np.minimum.at(ub, C.indices[above], limits[above])
            np.maximum.at(lb, C.indices[below], limits[below])
        before, box = box, _rounded(program, lb, ub)
        watched = program.integer | np.isinf(before.lb) | np.isinf(before.ub)
        if (box.lb > box.ub).any() or not watched[
            (box.lb > before.lb) | (box.ub < before.ub)
        ].any():
            break
    return box


def integer_rows(program: Program, box: VariableBounds) -> tuple[sp.csr_array, Floats, Floats]:
    """Rows in the integers alone that hold whatever values the other variables take in the box.

    Returns their matrix, with a column for each integer, and their lower and upper sides. Rows that
    can never be violated are left out.
    """
    C, sides = program.C, []
    is_integer = program.integer[C.indices]
    for sign, side in ((1.0, program.upper), (-1.0, -program.lower)):
        rest = least_sums(C, np.where(is_integer, 0.0, least_terms(C, sign, box)))
        most = -least_sums(C, np.where(is_integer, least_terms(C, -sign, box), 0.0))
        room = loosened(side) - rest
        sides.append(np.where(most > room, room, np.inf))
    kept = (np.minimum(*sides) < np.inf) & (count_in_rows(C, program.integer) > 0)
    return C[kept][:, program.integer], -sides[1][kept], sides[0][kept]
