"""The largest diagonal that can be taken from a matrix and leave it semidefinite.

That is a small semidefinite problem: maximise wᵀd subject to S − diag(d) ⪰ 0. Any interior d will
do, so a few damped Newton steps along its central path are enough.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve, eigh
from scipy.linalg.lapack import dpotrf, dpotri

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.search.program import row_of_each_entry

# Returns True when time is short, so that the caller should stop with the result it has.
OutOfTime = Callable[[], bool]

# At this order the least eigenvalue takes about a second, and so does a Newton step.
LARGEST_ORDER = 2000
_MOST_STEPS = 60
# μ falls by this factor whenever the Newton decrement is below 1.
_SHRINK = 0.2
# Added to a unit diagonal, so that a singular block has a Cholesky factor.
_REGULARISATION = 1e-12
# With a unit diagonal, a least eigenvalue below this leaves nothing worth taking.
_SINGULAR = 1e-7
# The Newton steps stop within this share of the optimum. Stopping short keeps the remaining matrix
# well conditioned. Empirical.
_ROUGHLY = 0.05


def cholesky(matrix: Floats) -> Floats | None:
    """The lower factor, if the matrix is positive definite."""
    factor, failed = dpotrf(matrix, lower=1)
    return None if failed else factor


def least_eigenvalue(matrix: Floats) -> float:
    return float(eigh(matrix, eigvals_only=True, subset_by_index=(0, 0), check_finite=False)[0])


def is_coupled(P: sp.csr_array) -> Flags:
    """The variables that P multiplies by another."""
    rows = row_of_each_entry(P)
    return np.bincount(rows[rows != P.indices], minlength=P.shape[0]) > 0


def schur_complement(matrix: Floats, kept: Flags) -> Floats | None:
    """The Hessian in the `kept` variables after minimising over the others.

    Returns None if the block of the others is not semidefinite.
    """
    own, cross = matrix[np.ix_(kept, kept)], matrix[np.ix_(~kept, kept)]
    if not cross.any():
        return own
    others = matrix[np.ix_(~kept, ~kept)]
    factor = cholesky(others + np.diag(_REGULARISATION * others.diagonal()))
    if factor is None:
        return None
    complement: Floats = own - cross.T @ cho_solve((factor, True), cross, check_finite=False)
    return complement


def separable_part(
    P: sp.csr_array, variables: Ints, out_of_time: OutOfTime, weights: Floats | None = None
) -> Floats:
    """A d ≥ 0 on those variables, large where the weights are, with P − diag(d) still ⪰ 0."""
    diagonal, coupled = P.diagonal(), is_coupled(P)
    part, wanted = np.where(coupled, 0.0, diagonal), np.zeros(len(diagonal))
    wanted[variables] = 1.0 if weights is None else weights
    block, taken = np.flatnonzero(coupled), coupled & (wanted > 0)
    if taken.any() and len(block) <= LARGEST_ORDER and (diagonal[block] > 0).all():
        roots = np.sqrt(diagonal[block])
        S = schur_complement(P[block][:, block].toarray() / roots / roots[:, None], taken[block])
        if S is not None and (least := least_eigenvalue(S)) > _SINGULAR:
            start = np.full(len(S), 0.5 * least)
            worth = (wanted * diagonal)[taken]
            d = largest_diagonal(S, worth, start, _ROUGHLY, out_of_time, positive=True)
            part[taken] = diagonal[taken] * d
    return np.maximum(part[variables], 0.0)


def largest_diagonal(
    S: Floats, weights: Floats, d: Floats, accuracy: float, out_of_time: OutOfTime, positive: bool
) -> Floats:
    """Maximises weightsᵀd subject to S − diag(d) ⪰ 0, and to d > 0 if `positive`.

    The given `d` is the starting point, and must satisfy those constraints strictly.
    """
    factor = cholesky(S - np.diag(d))
    if factor is None:
        return d
    weights, mu = weights / weights.mean(), None
    for _ in range(_MOST_STEPS):
        if out_of_time():
            break
        inverse = np.tril(dpotri(factor, lower=1)[0])
        pull, hessian = inverse.diagonal(), inverse**2
        if mu is None:
            mu = 1.0 / pull.mean()
        if positive:
            pull, hessian = pull - 1.0 / d, hessian + np.diag(1.0 / d**2)
        gradient = weights / mu - pull
        if (newton := cholesky(hessian)) is None:
            break
        step = cho_solve((newton, True), gradient, check_finite=False)
        decrement = float(gradient @ step)
        moved = _line_search(S, d, factor, step, weights / mu, positive)
        if moved is None:
            break
        d, factor = moved
        if decrement < 1.0:
            if mu * len(d) <= accuracy * abs(weights @ d):
                break
            mu *= _SHRINK
    return d


def _line_search(
    S: Floats, d: Floats, factor: Floats, step: Floats, weights: Floats, positive: bool
) -> tuple[Floats, Floats] | None:
    """Halves the step until the barrier function rises. Returns d and its factor."""

    def merit(d: Floats, factor: Floats) -> float:
        barrier = 2 * np.log(factor.diagonal()).sum() + (np.log(d).sum() if positive else 0.0)
        return float(weights @ d + barrier)

    before = merit(d, factor)
    for halvings in range(_MOST_STEPS):
        trial = d + step * 0.5**halvings
        if positive and trial.min() <= 0:
            continue
        moved = cholesky(S - np.diag(trial))
        if moved is not None and merit(trial, moved) >= before:
            return trial, moved
    return None
