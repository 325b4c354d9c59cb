"""A lower bound from Shor's semidefinite relaxation, with products of the linear inequalities.

With y = (1, x), every quadratic function can be written as a form in y, and the objective is yᵀMy.
Let yᵀGₖy be functions that are nonnegative at every feasible point: the slacks of the constraints,
and the products of two linear slacks. For any λ ≥ 0, the least value of yᵀ(M - Σ λₖGₖ)y is a lower
bound. A semidefinite program only chooses λ, so the bound does not depend on its accuracy.
"""

from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular

from qpserve.arrays import Floats
from qpserve.inputs.matrices import as_columns, zeros
from qpserve.inputs.triangles import to_matrix
from qpserve.linalg.mixed import Matrix, to_dense
from qpserve.solver.convex import solve_and_verify
from qpserve.solver.core.model import SEMIDEFINITE, Cones, Model, with_cone_rows
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.verify.non_convex import least_value

# The relaxation takes a few seconds at these sizes: variables, multipliers, and entries of the Gₖ.
MOST_VARIABLES, _MOST_MULTIPLIERS, _MOST_ENTRIES = 200, 1500, 5_000_000
# The matrix is required to be this far inside the semidefinite cone, so that it is semidefinite
# despite the solver's error. If it is not, the next margin is tried.
_MARGINS = (1e-9, 1e-7, 1e-5)
# Points drawn from the relaxation's distribution, after its mean.
_SAMPLES = 8
# An equality this near the span of the others is left out, which can only lower the bound.
_DEPENDENT = 1e-9


def relax(form: ScaledModel, x: Floats, random: np.random.Generator) -> tuple[float, list[Floats]]:
    """The bound, or -∞ with a warning, and points worth starting from. x is a feasible point."""
    run = form.run
    if form.n > MOST_VARIABLES or (found := _functions(form, V := _basis(form, x))) is None:
        run.warn(
            f"There is no bound: the relaxation takes at most {MOST_VARIABLES} variables and "
            f"about {_MOST_MULTIPLIERS:,} constraints, or fewer if they are dense."
        )
        return -inf, []
    M, G = found
    for margin in _MARGINS:
        if run.out_of_time():
            break
        if (solved := _solve_dual(form, M, G, margin)) is None:
            break
        weights, moments = np.maximum(solved[0], 0.0), solved[1]
        S = M - (G.T @ weights).reshape(M.shape)
        value = least_value(S, np.abs(M) + (abs(G).T @ weights).reshape(M.shape))
        if value > -inf:
            points = _points(moments, random) @ V[1:].T
            return form.cost * value + form.given.model.r, list(points)
    why = "time ran out" if run.out_of_time() else "the relaxation gave none. Bound every variable"
    run.warn(f"There is no bound: {why}.")
    return -inf, []


def _basis(form: ScaledModel, x: Floats) -> Floats:
    """A matrix V such that (1, x) = V(1, u) gives the points that satisfy the equalities.

    u holds the variables that the equalities leave free, each measured from its own origin.
    """
    model, n = form.model, form.n
    equal = model.lower == model.upper
    A, b = np.vstack([to_dense(form.C), np.eye(n)])[equal], model.upper[equal]
    lb, ub = model.lower[form.m :], model.upper[form.m :]
    # A variable that is far from zero is measured from x, or else a product's terms would cancel.
    origin = np.where(np.abs(x) > np.minimum(ub - lb, 100.0), x, 0.0)
    V = np.eye(n + 1)
    V[1:, 0] = origin
    if not A.any():
        return V
    Q, R, order = qr(A, mode="economic", pivoting=True)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT * abs(R[0, 0]))
    basic, others = order[:rank], order[rank:]
    right = np.column_stack([Q[:, :rank].T @ (b - A @ origin), -R[:rank, rank:]])
    V = V[:, np.append(0, others + 1)]
    V[basic + 1] += solve_triangular(R[:rank, :rank], right)
    return V


def _functions(form: ScaledModel, V: Floats) -> tuple[Floats, Matrix] | None:
    """M, and the Gₖ flattened as rows, in terms of (1, u). None if they are too many."""
    model, order = form.model, V.shape[1]
    C = to_dense(form.C)

    def in_basis(P: Matrix, q: Floats, constant: float) -> Floats:
        whole = np.block([[2 * constant, q], [q[:, None], to_dense(P)]]) / 2
        reduced: Floats = V.T @ whole @ V
        return reduced

    curved = [at for at in range(form.linear, form.m) if model.upper[at] < inf]
    slacks, ranges = _slacks(form, V)
    pairs = _pairs(slacks, ranges, len(curved))
    if pairs is None or len(curved) * order**2 > _MOST_ENTRIES:
        return None
    first, second = sp.csr_array(slacks[pairs[0]]), sp.csr_array(slacks[pairs[1]])
    G = [(_outer_products(first, second) + _outer_products(second, first)) / 2]
    for at in curved:
        slack = -in_basis(form.hessian_of_row(at), C[at], -model.upper[at])
        G.append(sp.csr_array(slack.reshape(1, -1) / (np.abs(slack).max() or 1.0)))
    return in_basis(form.P, model.q, 0.0), sp.vstack(G, format="csr")


def _slacks(form: ScaledModel, V: Floats) -> tuple[Floats, Matrix]:
    """The constant 1 and the linear slacks, as rows, and the index pairs of two-sided
    constraints.
    """
    places = np.r_[: form.linear, form.m : form.m + form.n]
    lower, upper = form.model.lower[places], form.model.upper[places]
    linear = np.vstack([to_dense(form.C[: form.linear]), np.eye(form.n)])
    values, one = linear @ V[1:], V[0]
    # If the equalities fix a row's value, its slack is only rounding error, so it is left out.
    terms = np.abs(linear) @ np.abs(V[1:, 1:]).max(axis=1, initial=1.0)
    varies = (np.abs(values[:, 1:]).max(axis=1, initial=0.0) > _DEPENDENT * terms) & (lower < upper)
    below, above = np.isfinite(lower) & varies, np.isfinite(upper) & varies
    slacks = np.vstack(
        [
            one,
            values[below] - np.outer(lower[below], one),
            np.outer(upper[above], one) - values[above],
        ]
    )
    ranges = np.array([below.cumsum(), below.sum() + above.cumsum()])[:, below & above]
    return slacks / np.abs(slacks).max(axis=1, keepdims=True), ranges


def _pairs(slacks: Floats, ranges: Matrix, others: int) -> Matrix | None:
    """The pairs of slacks to multiply, or None if there are too many.

    All pairs are used if that is affordable. Otherwise each slack is paired with the constant 1,
    and the slacks of a constraint's lower and upper sides are paired with each other.
    """
    count, entries = len(slacks), np.count_nonzero(slacks, axis=1)
    choices = [np.hstack([[np.zeros(count - 1, int), np.arange(1, count)], ranges])]
    if count * (count - 1) // 2 <= _MOST_MULTIPLIERS:
        choices.insert(0, np.array(np.triu_indices(count, 1)))
    for pairs in choices:
        few = pairs.shape[1] + others <= _MOST_MULTIPLIERS
        if few and entries[pairs[0]] @ entries[pairs[1]] <= _MOST_ENTRIES:
            return pairs
    return None


def _outer_products(a: Matrix, b: Matrix) -> Matrix:
    """Row k is aₖbₖᵀ, flattened."""
    order = a.shape[1]
    ones, identity = np.ones((1, order)), sp.eye_array(order)
    return (a @ sp.kron(identity, ones, format="csr")).multiply(
        b @ sp.kron(ones, identity, format="csr")
    )


def _solve_dual(
    form: ScaledModel, M: Floats, G: Matrix, margin: float
) -> tuple[Floats, Floats] | None:
    """Maximise γ over (γ, λ), with M - γe₀e₀ᵀ - Σ λₖGₖ ⪰ margin·I. Returns λ and the dual."""
    run, order, count = form.run, len(M), G.shape[0]
    columns, rows = np.tril_indices(order)
    places, weights = rows * order + columns, np.where(rows == columns, 1.0, np.sqrt(2))
    corner = sp.csr_array(([1.0], ([0], [0])), shape=(1, order**2))
    F = -(sp.vstack([corner, G], format="csc")[:, places] @ sp.diags_array(weights)).T
    g = (M - margin * np.eye(order)).ravel()[places] * weights
    # The variables are γ, which is free, and then λ ≥ 0.
    size, q, lb = count + 1, np.append(-1.0, np.zeros(count)), np.append(-inf, np.zeros(count))
    model = Model(zeros(size, size), q, 0.0, zeros(0, size), lb, np.full(size, inf))
    cones = Cones(0, np.array([SEMIDEFINITE]), np.array([0, len(g)]), np.zeros(1))
    child = run.child(
        with_cone_rows(model, as_columns("F", F), g, cones), eps_abs=margin, eps_rel=margin
    )
    reached, claim = solve_and_verify(child)
    if reached.found is None:
        return None
    return np.nan_to_num(claim.x[1:]), to_matrix(-np.nan_to_num(claim.z[: len(g)]))


def _points(Y: Floats, random: np.random.Generator) -> Floats:
    """The mean and some normal samples of the distribution whose moments of (1, u) are Y.

    If Y has rank one, the mean is the global minimum.
    """
    mean = Y[0] / (Y[0, 0] or 1.0)
    values, vectors = np.linalg.eigh(Y - np.outer(mean, mean))
    spread = random.standard_normal((_SAMPLES, len(Y))) * np.sqrt(np.maximum(values, 0.0))
    return np.vstack([mean, mean + spread @ vectors.T])
