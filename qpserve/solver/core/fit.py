"""What in a problem a method may be unable to take. Each test returns a clause, or None."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.problem import Problem

Obstacle = Callable[[Problem], str | None]

# Each digit takes about 2n²·ln(10) iterations: over 10,000 at this size.
ELLIPSOID_VARIABLES = 50
# Up to this size the eigenvalues of P cost a few milliseconds.
_SMALL = 200


class BoundRows(NamedTuple):
    """Inequalities on one variable each, with the bounds that they put on it."""

    rows: Ints
    columns: Ints
    weights: Floats
    lower: Floats
    upper: Floats


def bound_rows(matrix: Columns, lower: Floats, upper: Floats) -> BoundRows:
    nonzero = matrix.values != 0
    alone = (np.bincount(matrix.indices[nonzero], minlength=matrix.rows) == 1) & (lower != upper)
    entries = np.flatnonzero(alone[matrix.indices] & nonzero)
    rows, weights = matrix.indices[entries].astype(np.int64), matrix.values[entries]
    columns = np.searchsorted(matrix.indptr, entries, side="right") - 1
    with np.errstate(over="ignore"):
        ends = lower[rows] / weights, upper[rows] / weights
    return BoundRows(rows, columns, weights, np.minimum(*ends), np.maximum(*ends))


def _rows_of(problem: Problem) -> tuple[tuple[Columns, Floats, Floats], ...]:
    return (problem._G, problem.h_lower, problem.h), (problem._A, problem.l, problem.u)


def _any_finite(*sides: Floats) -> bool:
    return any(np.count_nonzero(np.isfinite(side)) for side in sides)


def bounds(problem: Problem) -> str | None:
    return "bounds on its variables" if _any_finite(problem.lb, problem.ub) else None


def quadratics(problem: Problem) -> str | None:
    return "quadratic constraints" if problem.quadratic else None


def cones(problem: Problem) -> str | None:
    return None if problem._cones is None else "cones"


def integers(problem: Problem) -> str | None:
    return None if problem.integrality is None else "integer or semi-continuous variables"


def no_integers(problem: Problem) -> str | None:
    return None if integers(problem) else "only continuous variables"


def quadratic_objective(problem: Problem) -> str | None:
    is_curved = problem._least_squares is not None or problem._P.values.any()
    return "a quadratic objective" if is_curved else None


def inequalities(problem: Problem) -> str | None:
    """A row whose sides are equal is an equality, in G as in A, and one with no side is nothing."""
    for _, lower, upper in _rows_of(problem):
        if lower is not upper and len(lower):
            apart = lower != upper
            if _any_finite(lower[apart], upper[apart]):
                return "inequalities"
    return quadratics(problem)


def inequalities_but_bounds(problem: Problem) -> str | None:
    for matrix, lower, upper in _rows_of(problem):
        if lower is not upper and len(lower):
            apart = lower != upper
            apart[bound_rows(matrix, lower, upper).rows] = False
            if _any_finite(lower[apart], upper[apart]):
                return "inequalities that are not bounds"
    return quadratics(problem)


def _bounded_below(problem: Problem) -> bool:
    bounded = np.isfinite(problem.lb)
    for rows in _rows_of(problem):
        found = bound_rows(*rows)
        bounded[found.columns[np.isfinite(found.lower)]] = True
    return bool(bounded.all())


def _equality_count(problem: Problem) -> int:
    in_A, in_G = problem.l == problem.u, problem.h_lower == problem.h
    return int(np.count_nonzero(in_A) + np.count_nonzero(in_G))


def equalities(problem: Problem) -> str | None:
    return "equalities" if _equality_count(problem) else None


def equalities_but_a_simplex(problem: Problem) -> str | None:
    """A simplex is one equality that weighs every variable with one sign, each bounded below."""
    count = _equality_count(problem)
    if count == 1 and _bounded_below(problem):
        in_A, in_G = problem.l == problem.u, problem.h_lower == problem.h
        matrix, rows = (problem._A, in_A) if in_A.any() else (problem._G, in_G)
        weights = matrix.values[rows[matrix.indices]]
        if len(weights) == problem.n and ((weights > 0).all() or (weights < 0).all()):
            return None
    return "equalities that do not make a simplex" if count else None


def too_many_for_an_ellipsoid(problem: Problem) -> str | None:
    return f"{problem.n:,} variables" if problem.n > ELLIPSOID_VARIABLES else None


def not_definite(problem: Problem) -> str | None:
    """Exact for a small P. A large one is refused only for a diagonal entry or a 2×2 minor."""
    P = problem.P if problem.sense == "minimize" else -problem.P
    clause = f"a P that is not {'positive' if problem.sense == 'minimize' else 'negative'} definite"
    diagonal = P.diagonal()
    if not (diagonal > 0).all():
        return clause
    entries, roots = P.tocoo(), np.sqrt(diagonal)
    off = entries.row != entries.col
    if (np.abs(entries.data[off]) >= roots[entries.row[off]] * roots[entries.col[off]]).any():
        return clause
    if problem.n <= _SMALL:
        least = np.linalg.eigvalsh(P.toarray() / roots / roots[:, None])[0]
        return clause if least <= 1e-14 * problem.n else None
    return None
