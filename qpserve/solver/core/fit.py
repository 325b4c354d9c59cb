"""What in a model a method may be unable to take. Each test returns a clause, or None."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.core.model import Model
from qpserve.solver.core.tolerances import SUM_ERROR

Obstacle = Callable[[Model], str | None]

# The ellipsoid method takes about 2n²·ln(10) iterations for each digit: over 10,000 at this size.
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


def bound_rows(model: Model) -> BoundRows:
    (m, indptr, indices, values), lower, upper = model.C, model.lower, model.upper
    nonzero = values != 0
    alone = (np.bincount(indices[nonzero], minlength=m) == 1) & (lower[:m] != upper[:m])
    alone[model.quadratic_rows] = False
    entries = np.flatnonzero(alone[indices] & nonzero)
    rows, weights = indices[entries].astype(np.int64), values[entries]
    columns = np.searchsorted(indptr, entries, side="right") - 1
    with np.errstate(over="ignore"):
        ends = lower[rows] / weights, upper[rows] / weights
    return BoundRows(rows, columns, weights, np.minimum(*ends), np.maximum(*ends))


def equality_rows(model: Model) -> Ints:
    return np.flatnonzero(model.lower[: model.m] == model.upper[: model.m])


def _inequality_rows(model: Model) -> Ints:
    """The linear rows that have a side, and whose sides differ."""
    linear = model.quadratic_rows.start
    lower, upper = model.lower[:linear], model.upper[:linear]
    return np.flatnonzero((lower != upper) & (np.isfinite(lower) | np.isfinite(upper)))


def bounds(model: Model) -> str | None:
    has_bounds = np.isfinite(model.lb).any() or np.isfinite(model.ub).any()
    return "bounds on its variables" if has_bounds else None


def quadratics(model: Model) -> str | None:
    return "quadratic constraints" if model.quadratic_count else None


def cones(model: Model) -> str | None:
    return "cones" if model.has_cones else None


def integers(model: Model) -> str | None:
    return "integer or semi-continuous variables" if model.has_integers else None


def no_integers(model: Model) -> str | None:
    return None if model.has_integers else "only continuous variables"


def quadratic_objective(model: Model) -> str | None:
    return "a quadratic objective" if model.residuals or model.P.values.any() else None


def inequalities(model: Model) -> str | None:
    return "inequalities" if len(_inequality_rows(model)) else quadratics(model)


def inequalities_but_bounds(model: Model) -> str | None:
    if len(np.setdiff1d(_inequality_rows(model), bound_rows(model).rows, assume_unique=True)):
        return "inequalities that are not bounds"
    return quadratics(model)


def equalities(model: Model) -> str | None:
    return "equalities" if len(equality_rows(model)) else None


def equalities_but_a_simplex(model: Model) -> str | None:
    """A simplex is one equality that weighs every variable with one sign, each bounded below."""
    rows = equality_rows(model)
    if len(rows) == 1 and _is_bounded_below(model):
        weights = model.C.values[model.C.indices == rows[0]]
        if len(weights) == model.n and ((weights > 0).all() or (weights < 0).all()):
            return None
    return "equalities that do not make a simplex" if len(rows) else None


def _is_bounded_below(model: Model) -> bool:
    bounded, found = np.isfinite(model.lb), bound_rows(model)
    bounded[found.columns[np.isfinite(found.lower)]] = True
    return bool(bounded.all())


def too_many_for_an_ellipsoid(model: Model) -> str | None:
    return f"{model.n:,} variables" if model.n > ELLIPSOID_VARIABLES else None


def not_definite(model: Model) -> str | None:
    """Exact for a small P. A large one is refused only for a diagonal entry or a 2×2 minor."""
    P = to_scipy(model.P)
    clause = "a P that is not positive definite (or, if maximised, not negative definite)"
    diagonal = P.diagonal()
    if not (diagonal > 0).all():
        return clause
    entries, roots = P.tocoo(), np.sqrt(diagonal)
    off = entries.row != entries.col
    if (np.abs(entries.data[off]) >= roots[entries.row[off]] * roots[entries.col[off]]).any():
        return clause
    if model.n <= _SMALL:
        least = np.linalg.eigvalsh(P.toarray() / roots / roots[:, None])[0]
        return clause if least <= SUM_ERROR * model.n else None
    return None
