"""From a presolved model to the standard form, and back.

Each row of the form is a signed row of v(x), or for the head of a second-order cone the sum or
difference of two. So A = S·∇v·X, where S picks the rows and X is the substitution.
"""

from math import sqrt

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.linalg.row_products import by_rows, multiply, times, transposed_times
from qpserve.solver.cones.layout import ROTATED, SECOND_ORDER, Cones
from qpserve.solver.cones.model import ConicModel
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.reformulate.substitution import substitute
from qpserve.solver.prepare.postsolve import postsolve
from qpserve.solver.prepare.presolve import Reduction

_ROOT_HALF = sqrt(0.5)


class StandardForm:
    """`constant` is what the removed variables add to the objective."""

    def __init__(self, conic: ConicModel, found: Reduction) -> None:
        model = self._model = conic.model
        self._found, self._made = found, substitute(model, found)
        X, offset, defined_by, _, left = self._made
        self._taken = (defined_by >= 0).nonzero()[0]
        self._gradients = _with_identity(found.by_rows)
        self._S, sides, cones = _choose_rows(conic, found, defined_by[self._taken])
        rows = multiply(self._S, self._gradients)
        slope = times(model.P, offset)
        self.constant = float(offset @ (model.q + 0.5 * slope))
        q, b = transposed_times(X, model.q + slope), sides - times(rows, offset)
        self.form = Form(_restricted(model.P, X, left.nonzero()[0]), q, multiply(rows, X), b, cones)

    def direction(self, x: Floats) -> Floats:
        return times(self._made.X, x)

    def point(self, x: Floats) -> Floats:
        m, moved = self._model.C.rows, self.direction(x) + self._made.offset
        return np.minimum(np.maximum(moved, self._found.lower[m:]), self._found.upper[m:])

    def multipliers(self, z: Floats, weight: float) -> Floats:
        """The presolved model's z. `weight` is the objective's: 1, or 0 for a certificate."""
        model, taken, z = self._model, self._taken, transposed_times(self._S, z)
        if len(taken):
            slopes = weight * model.q + transposed_times(self._gradients, z)
            z[self._made.defined_by[taken]] = -slopes[taken] / self._made.pivots[taken]
        return z

    def multiplier_terms(self, z: Floats) -> Floats:
        """For each of a certificate's `multipliers`, the sum of the sizes of its terms."""
        taken, terms = self._taken, transposed_times(_magnitudes(self._S), np.abs(z))
        slopes = transposed_times(_magnitudes(self._gradients), terms)
        terms[self._made.defined_by[taken]] = slopes[taken] / np.abs(self._made.pivots[taken])
        return terms

    def postsolved(self, x: Floats, z: Floats) -> Floats:
        """The model's z at a solution, given the model's x."""
        z = self.multipliers(z, 1.0)
        if self._found.steps[0]:
            postsolve(self._model, self._found, x, z, 1.0)
        return z


def _magnitudes(matrix: Columns) -> Columns:
    return matrix._replace(values=np.abs(matrix.values))


def _with_identity(rows: Columns) -> Columns:
    """∇v, by rows."""
    count, variables = rows.indptr[-1], np.arange(rows.rows, dtype=np.uint32)
    return Columns(
        rows.rows,
        np.concatenate((rows.indptr, variables + (count + 1))),
        np.concatenate((rows.indices[:count], variables)),
        np.concatenate((rows.values[:count], np.ones(rows.rows))),
    )


def _restricted(P: Columns, X: Columns, left: Ints) -> Columns:
    """No variable of P is substituted, so XᵀPX only drops rows and columns."""
    if not len(P.values):
        return Columns(X.rows, np.zeros(X.rows + 1, np.uint32), P.indices, np.empty(0))
    chosen = by_rows(P.rows, np.arange(len(left) + 1), left, np.ones(len(left)))
    return multiply(multiply(chosen, P), X)


def _choose_rows(conic: ConicModel, found: Reduction, used: Ints) -> tuple[Columns, Floats, Cones]:
    """S and S·sides: equalities but those `used`, upper sides, lower sides, and then the cones."""
    _, kinds, starts, alphas = conic.cones
    kept, lower, upper = found.kept.copy(), found.lower, found.upper
    kept[used] = False
    equal = lower == upper
    equalities = (kept & equal).nonzero()[0]
    kept &= ~equal
    above, below = (kept & (upper < np.inf)).nonzero()[0], (kept & (lower > -np.inf)).nonzero()[0]
    sizes, in_cones = starts[1:] - starts[:-1], np.arange(len(conic.g))
    if np.count_nonzero(is_linear := sizes == 1):
        in_cones = np.argsort(~is_linear.repeat(sizes), kind="stable")
        kinds, sizes, alphas = kinds[~is_linear], sizes[~is_linear], alphas[~is_linear]
    origin = np.concatenate((equalities, above, below, in_cones))
    signs = np.ones(len(origin))
    signs[len(equalities) + len(above) :] = -1.0
    sides = np.concatenate((upper[equalities], upper[above], -lower[below], conic.g[in_cones]))
    S = by_rows(len(kept), np.arange(len(origin) + 1), origin, signs)
    starts = np.concatenate(([0], sizes.cumsum()))
    starts += len(origin) - starts[-1]
    if np.count_nonzero(is_plain := kinds == SECOND_ORDER):
        rotation = _rotation(len(origin), starts[:-1][is_plain])
        S, sides = multiply(rotation, S), times(rotation, sides)
        kinds = np.where(is_plain, ROTATED, kinds)
    return S, sides, Cones(len(equalities), kinds, starts, alphas)


def _rotation(size: int, heads: Ints) -> Columns:
    """(t, u, …) becomes ((t + u)/√2, (t − u)/√2, …).

    Modelling tools write a rotated cone the other way round, and this undoes it exactly.
    """
    counts = np.ones(size, np.int64)
    counts[heads] = counts[heads + 1] = 2
    indptr = np.concatenate(([0], counts.cumsum()))
    indices, values = np.arange(size).repeat(counts), np.ones(indptr[-1])
    block = indptr[heads, np.newaxis] + np.arange(4)
    indices[block] = heads[:, np.newaxis] + (0, 1, 0, 1)
    values[block] = (_ROOT_HALF, _ROOT_HALF, _ROOT_HALF, -_ROOT_HALF)
    return by_rows(size, indptr, indices, values)
