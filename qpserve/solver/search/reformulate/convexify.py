"""A convex problem from one that is convex whenever its binaries are fixed.

A binary y has y² − y = 0, so its diagonal entry of P may be anything. The entries that give the
highest bound solve a semidefinite problem (Billionnet and Elloumi, 2007). Where none make P convex,
a product of a binary and a bounded variable becomes a variable of its own (McCormick, 1976).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Flags, Floats, Ints
from qpserve.inputs.matrices import as_columns
from qpserve.solver.core.claim import Convexity
from qpserve.solver.search.program import (
    Program,
    QuadraticRow,
    count_in_rows,
    entries_of,
    matrix_of,
    resized,
    without_zeros,
)
from qpserve.solver.search.reformulate.bounds import VariableBounds
from qpserve.solver.search.reformulate.diagonal import (
    LARGEST_ORDER,
    OutOfTime,
    largest_diagonal,
    least_eigenvalue,
    schur_complement,
)

# `check_convexity`, held to the run's limits on memory and time.
CheckConvexity = Callable[[Columns], Convexity]

# The diagonal shift is optimised until its bound is within this share of the best. Empirical.
_ACCURACY = 2e-3
# The starting shift lies below the least eigenvalue by this share of the largest entry.
_MARGIN = 0.1
# A Schur complement that exceeds P by the first factor gives a weak bound, so the products are
# linearised instead. One that exceeds it by the second comes from a direction with no curvature at
# all. Empirical.
_GROWTH, _MOST_GROWTH = 1e3, 1e8
# The weight of a squared equality of unit length, as a multiple of P's norm. Tuned on graph
# bisection.
_PENALTY = 10.0


class NotConvex(Exception):
    """The objective, or the quadratic constraint numbered `quadratic`, cannot be made convex."""

    def __init__(self, direction: Floats) -> None:
        super().__init__()
        self.direction = direction
        self.quadratic: int | None = None


class Function(NamedTuple):
    """½ xᵀPx + qᵀx + r."""

    P: sp.csr_array
    q: Floats
    r: float


def shifted(function: Function, variables: Ints, taken: Floats, lb: Floats) -> Function:
    """Subtracts ½ Σ taken·(x − lb)(x − lb − 1), which is zero where each x is lb or lb + 1."""
    (P, q, r), low = function, lb[variables]
    q = q.copy()
    q[variables] += taken * (low + 0.5)
    P = without_zeros(P - sp.csr_array((taken, (variables, variables)), shape=P.shape))
    return Function(P, q, r - 0.5 * float(taken @ (low * (low + 1))))


def convexified(
    program: Program, box: VariableBounds, check: CheckConvexity, out_of_time: OutOfTime
) -> Program:
    """The program with a convex objective and convex constraints. Raises `NotConvex` if
    it can't.
    """
    if _needs_shift(program, program.P, check):
        program, (P, q, r) = _made_convex(
            program, box, _with_squared_equalities(program), check, out_of_time
        )
        program = replace(program, P=P, q=q, r=r)
    quadratics = list(program.quadratics)
    for at, (entries, slope, h) in enumerate(quadratics):
        if h == np.inf or ((entries.rows == entries.columns) & (entries.values >= 0)).all():
            continue
        P = matrix_of(entries, program.n, program.n)
        try:
            if _needs_shift(program, P, check):
                q = matrix_of(slope, 1, program.n).toarray()[0]
                program, (P, q, r) = _made_convex(
                    program, box, Function(P, q, 0.0), check, out_of_time
                )
                quadratics[at] = QuadraticRow(
                    entries_of(P), entries_of(sp.csr_array(q[None])), h - r
                )
        except NotConvex as fault:
            fault.quadratic = at
            raise
    return replace(program, quadratics=tuple(quadratics))


def _needs_shift(program: Program, P: sp.csr_array, check: CheckConvexity) -> bool:
    whole = check(as_columns("P", P))
    if whole.direction is None and not whole.rounding:
        return False
    others = sp.diags_array((~program.two_valued).astype(np.float64))
    rest = check(as_columns("P", others @ P @ others))
    if rest.direction is not None:
        raise NotConvex(rest.direction)
    return whole.direction is not None or not rest.rounding


def _with_squared_equalities(program: Program) -> Function:
    """Adding ρ(aᵀy − b)² lets the shift ignore the directions that an equality forbids."""
    P, C = program.P, program.C
    rows = (program.lower == program.upper) & (count_in_rows(C, ~program.two_valued) == 0)
    if not rows.any() or program.n > LARGEST_ORDER:
        return Function(P, program.q, program.r)
    A, b = C[rows], program.lower[rows]
    weights = _PENALTY * abs(P).sum(axis=1).max() / A.power(2).sum(axis=1)
    squares = A.T @ sp.diags_array(weights) @ A
    P = without_zeros((P + 0.5 * (squares + squares.T)).tocsr())
    return Function(P, program.q - A.T @ (weights * b), program.r + 0.5 * float(weights @ b**2))


def _made_convex(
    program: Program,
    box: VariableBounds,
    function: Function,
    check: CheckConvexity,
    out_of_time: OutOfTime,
) -> tuple[Program, Function]:
    found = _shift(program, function, _GROWTH, out_of_time)
    if found is None:
        program, function = _without_products(program, box, function)
        found = _shift(program, function, _MOST_GROWTH, out_of_time)
    if found is not None:
        return program, shifted(function, *found, program.lb)
    if (direction := check(as_columns("P", function.P)).direction) is not None:
        raise NotConvex(direction)
    return program, function


def _shift(
    program: Program, function: Function, growth: float, out_of_time: OutOfTime
) -> tuple[Ints, Floats] | None:
    """The binaries, and the amounts to subtract from their diagonal entries to make P convex.

    Returns None if their products with other variables rule out a usable shift.
    """
    P, two_valued = function.P, program.two_valued
    used = np.diff(P.indptr) > 0
    binaries, block = np.flatnonzero(used & two_valued), np.flatnonzero(used)
    has_products = bool(count_in_rows(P, ~two_valued)[binaries].any())
    block = block if has_products else binaries
    if len(block) > LARGEST_ORDER or not len(block):
        # Gershgorin's bound.
        diagonal = P.diagonal()
        taken = diagonal + np.abs(diagonal) - abs(P).sum(axis=1)
        return None if has_products else (binaries, taken[binaries])
    dense = P[block][:, block].toarray()
    S = schur_complement(dense, two_valued[block])
    if S is None or np.abs(S).max() > growth * np.abs(dense).max():
        return None
    centre = np.where(two_valued, program.lb + 0.5, np.clip(0.0, program.lb, program.ub))
    return binaries, _best_shift(S, 2.0 * (P @ centre + function.q)[binaries], out_of_time)


def _best_shift(S: Floats, slope: Floats, out_of_time: OutOfTime) -> Floats:
    """The shift that gives the highest bound on sᵀSs + 2·slopeᵀs, where each entry of s is ±1.

    That function is a quadratic form in (1, s), so this is a problem for `largest_diagonal`.
    """
    form = np.block([[np.zeros((1, 1)), slope[None]], [slope[:, None], S - np.diag(S.diagonal())]])
    unit = float(np.abs(form).max()) or 1.0
    start = np.full(len(form), least_eigenvalue(form / unit) - _MARGIN)
    best = largest_diagonal(
        form / unit, np.ones(len(form)), start, _ACCURACY, out_of_time, positive=False
    )
    taken: Floats = S.diagonal() + unit * best[1:]
    return taken


def _without_products(
    program: Program, box: VariableBounds, function: Function
) -> tuple[Program, Function]:
    """Each x·y, for a bounded x and y in {low, low + 1}, becomes low·x + w, w = x·(y − low)."""
    (P, q, r), (_, rows, columns, values) = function, entries_of(function.P)
    two_valued: Flags = program.two_valued
    is_product = (~two_valued)[rows] & two_valued[columns]
    is_product[is_product] = np.isfinite(box.ub - box.lb)[rows[is_product]]
    x, y, weights = rows[is_product], columns[is_product], values[is_product]
    least, most, low = box.lb[x], box.ub[x], program.lb[y]
    w = program.n + np.arange(len(x))
    program = program.with_variables(np.minimum(least, 0.0), np.maximum(most, 0.0), False)
    for sign, near, far in ((1.0, least, most), (-1.0, most, least)):
        # With t = y − low: least·t ≤ w ≤ most·t, and least·(1 − t) ≤ x − w ≤ most·(1 − t).
        program = program.with_rows([(w, sign), (y, -sign * far)], -np.inf, -sign * far * low)
        terms: list[tuple[Ints, Floats | float]] = [(w, sign), (x, -sign), (y, -sign * near)]
        program = program.with_rows(terms, -np.inf, -sign * near * (1 + low))
    products = sp.csr_array((weights, (x, y)), shape=P.shape)
    P = resized(without_zeros(P - products - products.T), program.n, program.n)
    q = np.append(q + np.bincount(x, weights * low, len(q)), weights)
    return program, Function(P, q, r)
