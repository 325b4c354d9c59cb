"""Presolve, which removes rows that cannot bind and variables that cannot move, and postsolve.

Every reduction follows from one row and the range that the bounds give it. Those that bear on the
multipliers are pushed on a stack of steps. Postsolve unwinds that stack to recover the multipliers
of what was removed. The same steps serve a solution and a certificate of infeasibility, which has
no objective.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Flags, Floats, Ints
from qpserve.inputs.matrices import zeros
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import allocating_entry, allocating_kernel, entry, kernel, tiny_kernel
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.products import combine_rows, evaluate_constraints
from qpserve.solver.core.tolerances import PROVABLE_CONTRADICTION, SUM_ERROR
from qpserve.solver.verify.certificates import crossed_sides, farkas_from

# Steps on the stack, as (kind, row, variable).
FIXED, GAVE_LOWER, GAVE_UPPER, FORCED_DOWN, FORCED_UP, TOO_HIGH, TOO_LOW = range(7)

# The limit on passes bounds the time spent on long chains of implications. The method solves
# whatever is left unreduced. Tuned on Netlib.
_MOST_PASSES = 12


# A row that misses its side by less than this is left to the test of optimality. It is a tenth of
# the default tolerance.
_LEAST_CONTRADICTION = 1e-9


class Reduction(NamedTuple):
    """What presolve found. `kept`, `lower` and `upper` have an entry for each entry of v.

    `by_rows` is Cᵀ, without its zeros. `forced_by` has, for each variable, the forcing row that
    fixed it, or -1. If the last of `steps` is TOO_HIGH or TOO_LOW, that step's row is infeasible.
    """

    by_rows: Columns
    kept: Flags
    lower: Floats
    upper: Floats
    forced_by: Ints
    steps: Ints


class _Range(NamedTuple):
    """The least and greatest value that the bounds allow a row, and the largest term of each.

    `fixed` is the part of the value that comes from fixed variables. `free` counts the others.
    """

    least: float
    most: float
    least_size: float
    most_size: float
    fixed: float
    free: int


class Presolve:
    """`model` is `original` with tighter bounds. `reduction.kept` marks what is left to solve."""

    def __init__(self, original: Model, reduction: Reduction) -> None:
        self.original, self.reduction = original, reduction
        self.lb, self.ub = reduction.lower[original.m :], reduction.upper[original.m :]

    @property
    def model(self) -> Model:
        return self.original._replace(lower=self.reduction.lower, upper=self.reduction.upper)

    def undo(self, point: Point) -> Point:
        """Sets the variables that were fixed, and recovers the multipliers of what was removed."""
        model, found, (x, z, weight, _) = self.original, self.reduction, point
        if weight:
            np.minimum(np.maximum(x, self.lb, out=x), self.ub, out=x)
        if found.steps[0]:
            if model.quadratic_count:
                sums, _, _ = combine_rows(model._replace(C=zeros(model.m, model.n)), x, z)
                z[model.m :] = np.where(found.kept[model.m :], z[model.m :], -sums)
            _postsolve(model, found, x, z, weight)
        return point

    def certificate(self, x: Floats, rough: Floats, weights: Floats) -> Floats | None:
        """A checked certificate of the original, from rough multipliers of what is left.

        It is cleaned before postsolve, while the tightened bounds can still absorb its residual.
        """
        m, proof = self.original.m, farkas_from(self.model, x, rough, weights)
        if proof is None:
            return None
        proof[m:][self.lb == self.ub] = 0.0
        return farkas_from(self.original, x, self.undo(Point(x, proof, 0.0)).z, np.ones(m))

    def claim_if_all_fixed(self, eps_abs: float) -> Claim | None:
        """With no variable left there is one point, which may break a row that is still there."""
        model, kept = self.original, self.reduction.kept
        if np.count_nonzero(kept[model.m :]):
            return None
        x = self.lb.copy()
        v, _ = evaluate_constraints(model, x)
        for at in np.flatnonzero(
            kept & ((v > model.upper + eps_abs) | (v < model.lower - eps_abs))
        ):
            broken = np.zeros(len(v))
            broken[at] = 1.0 if v[at] > model.upper[at] else -1.0
            if (proof := self.certificate(x, broken, np.ones(model.m))) is not None:
                return Claim("infeasible", x, proof)
        z = self.undo(Point(x, np.zeros(len(v)))).z
        return Claim("converged", x, z, x_error=EPSILON * float(np.abs(x).max()))


def presolve(model: Model, eps_abs: float) -> Presolve | Claim:
    """The presolved model, or the claim `infeasible` with its certificate."""
    if (claim := crossed_sides_claim(model)) is not None:
        return claim
    presolved = Presolve(model, reductions(model, min(eps_abs, _LEAST_CONTRADICTION)))
    steps = presolved.reduction.steps
    if not steps[0] or steps[steps[0] - 2] < TOO_HIGH:
        return presolved
    x, z = np.zeros(model.n), np.zeros(len(model.lower))
    z[steps[steps[0] - 1]] = 1.0 if steps[steps[0] - 2] == TOO_HIGH else -1.0
    if (proof := presolved.certificate(x, z, np.ones(model.m))) is not None:
        return Claim("infeasible", x, proof)
    return Presolve(model, reductions(model, inf))


def presolve_or_solve(model: Model, eps_abs: float) -> Presolve | Claim:
    """Like `presolve`, but also returns a claim if no variable is left to iterate on."""
    found = presolve(model, eps_abs)
    return found if isinstance(found, Claim) else found.claim_if_all_fixed(eps_abs) or found


def crossed_sides_claim(model: Model) -> Claim | None:
    """A constraint whose own sides cross needs no multipliers, so its certificate is all zeros."""
    if crossed_sides(model) is None:
        return None
    return Claim("infeasible", np.zeros(model.n), np.zeros(len(model.lower)))


@allocating_kernel
def _transposed(C: Columns) -> Columns:
    indptr = np.empty(C.rows + 2, np.uint32)
    for i in range(C.rows + 2):
        indptr[i] = 0
    for p in range(len(C.values)):
        indptr[C.indices[p] + 2] += C.values[p] != 0.0
    for i in range(C.rows):
        indptr[i + 2] += indptr[i + 1]
    indices, values = np.empty(len(C.values), np.uint32), np.empty(len(C.values))
    for j in range(len(C.indptr) - 1):
        for p in range(C.indptr[j], C.indptr[j + 1]):
            if C.values[p] != 0.0:
                at = indptr[C.indices[p] + 1]
                indices[at], values[at] = j, C.values[p]
                indptr[C.indices[p] + 1] = at + 1
    return Columns(len(C.indptr) - 1, indptr[:-1], indices, values)


@tiny_kernel
def _range_of(rows: Columns, i: int, lb: Floats, ub: Floats) -> _Range:
    least, most, least_size, most_size, fixed, free = 0.0, 0.0, 0.0, 0.0, 0.0, 0
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        j = rows.indices[p]
        one, other = rows.values[p] * lb[j], rows.values[p] * ub[j]
        low, high = min(one, other), max(one, other)
        least, least_size = least + low, max(least_size, abs(low))
        most, most_size = most + high, max(most_size, abs(high))
        if lb[j] == ub[j]:
            fixed += low
        else:
            free += 1
    return _Range(least, most, least_size, most_size, fixed, free)


@kernel
def _free_entry(rows: Columns, i: int, lb: Floats, ub: Floats) -> int:
    p: int = rows.indptr[i]
    while lb[rows.indices[p]] == ub[rows.indices[p]]:
        p += 1
    return p


@kernel
def _push(steps: Ints, kind: int, i: int, j: int) -> None:
    """Entry 0 of `steps` counts the numbers after it."""
    at = steps[0]
    steps[at + 1], steps[at + 2], steps[at + 3] = kind, i, j
    steps[0] = at + 3


@kernel
def _force(found: Reduction, i: int, kind: int, lb: Floats, ub: Floats) -> None:
    """Row i holds only at one end of its range, which fixes all its variables."""
    rows, steps = found.by_rows, found.steps
    _push(steps, kind, i, i)
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        j = rows.indices[p]
        if lb[j] < ub[j]:
            lb[j] = ub[j] = lb[j] if (rows.values[p] > 0) == (kind == FORCED_DOWN) else ub[j]
            found.forced_by[j] = i
            _push(steps, FIXED, i, j)


@kernel
def _tighten(
    i: int, j: int, ends: tuple[float, float], lb: Floats, ub: Floats, steps: Ints
) -> None:
    """Row i says that variable j lies between `ends`, given in either order."""
    low, high = min(ends), max(ends)
    if low > lb[j]:
        lb[j] = min(low, ub[j])
        _push(steps, GAVE_LOWER, i, j)
    if high < ub[j]:
        ub[j] = max(high, lb[j])
        _push(steps, GAVE_UPPER, i, j)
    if lb[j] == ub[j]:
        _push(steps, FIXED, i, j)


@tiny_kernel
def _reduce_row(found: Reduction, i: int, tolerance: float) -> int:
    """Returns 1 if bounds changed, -1 if the row cannot be met, and else 0."""
    rows, m = found.by_rows, len(found.by_rows.indptr) - 1
    lb, ub, lower, upper = found.lower[m:], found.upper[m:], found.lower[i], found.upper[i]
    span = _range_of(rows, i, lb, ub)
    too_high = span.least - upper > tolerance + PROVABLE_CONTRADICTION * span.least_size
    if too_high or lower - span.most > tolerance + PROVABLE_CONTRADICTION * span.most_size:
        _push(found.steps, TOO_HIGH if too_high else TOO_LOW, i, i)
        return -1
    found.kept[i] = False
    if span.free == 0 or (lower <= span.least and span.most <= upper):
        return 0
    down = span.least > -inf and span.least - upper >= -SUM_ERROR * span.least_size
    if down or (span.most < inf and lower - span.most >= -SUM_ERROR * span.most_size):
        _force(found, i, FORCED_DOWN if down else FORCED_UP, lb, ub)
        return 1
    if span.free == 1:
        p = _free_entry(rows, i, lb, ub)
        a = rows.values[p]
        ends = ((lower - span.fixed) / a, (upper - span.fixed) / a)
        _tighten(i, rows.indices[p], ends, lb, ub, found.steps)
        return 1
    found.kept[i] = True
    return 0


@kernel
def _reduce(model: Model, found: Reduction, tolerance: float) -> None:
    m, kept = model.C.rows, found.kept
    linear = m + 1 - len(model.curvature.starts)
    found.steps[0] = 0
    for i in range(len(kept)):
        found.lower[i], found.upper[i] = model.lower[i], model.upper[i]
        kept[i] = i < linear or model.upper[i] < inf
    for j in range(len(model.q)):
        found.forced_by[j] = -1
        if model.lower[m + j] == model.upper[m + j]:
            _push(found.steps, FIXED, m + j, j)
    for _ in range(_MOST_PASSES):
        changes = 0
        for i in range(linear):
            change = _reduce_row(found, i, tolerance) if kept[i] else 0
            if change < 0:
                return
            changes += change
        if changes == 0:
            break
    for i in range(m, len(kept)):
        kept[i] = found.lower[i] < found.upper[i]


@allocating_entry
def reductions(model: Model, tolerance: float) -> Reduction:
    """No constraint's own sides may cross. Rows may miss a side by `tolerance`."""
    m, n = model.C.rows, len(model.q)
    kept, forced_by = np.empty(m + n, np.bool_), np.empty(n, np.int64)
    lower, upper, steps = np.empty(m + n), np.empty(m + n), np.empty(3 * (2 * m + n + 2), np.int64)
    found = Reduction(_transposed(model.C), kept, lower, upper, forced_by, steps)
    _reduce(model, found, tolerance)
    return found


@tiny_kernel
def _column_times(matrix: Columns, j: int, vector: Floats) -> float:
    total = 0.0
    for p in range(matrix.indptr[j], matrix.indptr[j + 1]):
        total += matrix.values[p] * vector[matrix.indices[p]]
    return total


@kernel
def _hand_to_row(rows: Columns, i: int, j: int, z: Floats, z_box: Floats) -> None:
    """Moves the multiplier of variable j's bound to row i, from which presolve derived it."""
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        if rows.indices[p] == j:
            z[i] += z_box[j] / rows.values[p]
            z_box[j] = 0.0


@kernel
def _release(found: Reduction, i: int, sign: float, z: Floats, z_box: Floats) -> None:
    """Gives forcing row i the least multiplier for which the bound multipliers of the variables
    that it fixed all have the right sign.
    """
    rows, needed = found.by_rows, 0.0
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        if found.forced_by[rows.indices[p]] == i:
            needed = max(needed, sign * z_box[rows.indices[p]] / rows.values[p])
    z[i] = sign * needed
    for p in range(rows.indptr[i], rows.indptr[i + 1]):
        j = rows.indices[p]
        if found.forced_by[j] == i:
            z_box[j] = sign * rows.values[p] * (sign * z_box[j] / rows.values[p] - needed)


@entry
def _postsolve(model: Model, found: Reduction, x: Floats, z: Floats, weight: float) -> None:
    """Completes z, given all of x. `weight` is the objective's: 1, or 0 for a certificate.

    A removed variable's entry of z comes in as minus its entry of Σ zᵢPᵢx over quadratic rows.
    """
    steps, z_box = found.steps, z[model.C.rows :]
    for at in range(steps[0] - 2, 0, -3):
        kind, i, j = steps[at], steps[at + 1], steps[at + 2]
        if kind == FIXED:
            slope = weight * (model.q[j] + _column_times(model.P, j, x))
            z_box[j] -= slope + _column_times(model.C, j, z)
        elif (kind == GAVE_LOWER and z_box[j] < 0.0) or (kind == GAVE_UPPER and z_box[j] > 0.0):
            _hand_to_row(found.by_rows, i, j, z, z_box)
        elif FORCED_DOWN <= kind <= FORCED_UP:
            _release(found, i, 1.0 if kind == FORCED_DOWN else -1.0, z, z_box)
