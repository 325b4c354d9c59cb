"""The right-hand sides, the barrier parameter and the step lengths of one iteration.

The linearised conditions on an inequality's slack are

    σ dv + ds = -(primal residual),    λ ds + s dλ = -(complementarity residual).

Constants with no other source were tuned on Maros-Mészáros and Netlib.
"""

from math import sqrt
from typing import NamedTuple

from qpserve.native.jit import kernel, vector_kernel
from qpserve.solver.core.tolerances import LEAST_WEIGHT
from qpserve.solver.ipm.regularisation import PROXIMAL_SHARE
from qpserve.solver.ipm.workspace import PrimalDual, Slacks, Workspace

# The next μ is at least this share of the present one.
_LEAST_CENTRING = 1e-8
# sᵀλ is kept above this share of the residuals' part of the gap.
_LAG_BEHIND_INFEASIBILITY = 1e-3
# The share of the way to the boundary: the least, the most, and that of a cautious run.
_SHORTEST, _LONGEST, _CAUTIOUS = 0.95, 1.0 - 1e-6, 0.9
# The step leaves the product sλ of the blocking slack or multiplier at this share of the next μ. It
# is γ_f in Mehrotra (1992), section 6.
_KEPT_BY_BLOCKER = 0.03
# After an affine step shorter than this, the term ds·dλ is scaled down in proportion.
_TRUSTED = 0.2
# Gondzio's corrector aims at the step 1.08α + 0.2, with every sλ in [μ/10, 10μ].
_STRETCH, _ADDED, _BAND = 1.08, 0.2, 10.0


class LongestSteps(NamedTuple):
    """The steps at which a slack and a multiplier first reach zero, and which ones do."""

    primal: float
    dual: float
    primal_blocker: int
    dual_blocker: int


@kernel
def set_weights(slacks: Slacks, point: PrimalDual, delta: float) -> None:
    """w = λ/s, with a proximal term that bounds it."""
    proximal = PROXIMAL_SHARE * delta
    for k in range(slacks.inequalities):
        s, lam = point.s[k], point.lam[k]
        slacks.weight[k] = lam / (s + proximal * lam) + LEAST_WEIGHT
        slacks.inverse_s[k], slacks.inverse_lam[k] = 1.0 / s, 1.0 / lam
    for k in range(slacks.inequalities, slacks.total):
        slacks.weight[k], slacks.target[k] = 1.0 / proximal, slacks.primal[k]


@kernel
def set_affine_rhs(slacks: Slacks, point: PrimalDual) -> None:
    """The complementarity residual is sλ."""
    for k in range(slacks.inequalities):
        slacks.complementarity[k] = point.s[k] * point.lam[k]
        slacks.target[k] = slacks.primal[k] - point.s[k]


@kernel
def set_mehrotra_rhs(
    slacks: Slacks, point: PrimalDual, affine: PrimalDual, step: float, mu: float
) -> None:
    """The complementarity residual is sλ + ds·dλ - μ, with the affine direction's ds and dλ."""
    trust = min(1.0, step / _TRUSTED)
    for k in range(slacks.inequalities):
        residual = point.s[k] * point.lam[k] + trust * affine.s[k] * affine.lam[k] - mu
        slacks.complementarity[k] = residual
        slacks.target[k] = slacks.primal[k] - residual * slacks.inverse_lam[k]


@kernel
def add_gondzio_rhs(
    slacks: Slacks, point: PrimalDual, direction: PrimalDual, longest: LongestSteps, mu: float
) -> None:
    """Moves into the band about μ the products sλ that a longer step would leave outside it."""
    primal = min(1.0, _STRETCH * longest.primal + _ADDED)
    dual = min(1.0, _STRETCH * longest.dual + _ADDED)
    for k in range(slacks.inequalities):
        product = (point.s[k] + primal * direction.s[k]) * (point.lam[k] + dual * direction.lam[k])
        change = max(min(max(product, mu / _BAND), mu * _BAND) - product, -mu * _BAND)
        slacks.complementarity[k] -= change
        slacks.target[k] += change * slacks.inverse_lam[k]


@kernel
def recover_slack_direction(
    slacks: Slacks, point: PrimalDual, direction: PrimalDual
) -> LongestSteps:
    """ds from dλ, with the ratio test in the same pass."""
    primal = dual = 1e-30
    primal_blocker = dual_blocker = 0
    for k in range(slacks.inequalities):
        ds = -(slacks.complementarity[k] + point.s[k] * direction.lam[k]) * slacks.inverse_lam[k]
        direction.s[k] = ds
        if -ds * slacks.inverse_s[k] > primal:
            primal, primal_blocker = -ds * slacks.inverse_s[k], k
        if -direction.lam[k] * slacks.inverse_lam[k] > dual:
            dual, dual_blocker = -direction.lam[k] * slacks.inverse_lam[k], k
    return LongestSteps(1.0 / primal, 1.0 / dual, primal_blocker, dual_blocker)


@vector_kernel
def _gap_after(
    count: int, point: PrimalDual, direction: PrimalDual, longest: LongestSteps
) -> float:
    primal, dual, total = min(1.0, longest.primal), min(1.0, longest.dual), 0.0
    for k in range(count):
        total += (point.s[k] + primal * direction.s[k]) * (point.lam[k] + dual * direction.lam[k])
    return total


@kernel
def barrier_parameter(
    work: Workspace, point: PrimalDual, affine: PrimalDual, longest: LongestSteps
) -> float:
    """μ = (sᵀλ after the affine step / sᵀλ)^2.5 · sᵀλ/count. Mehrotra's exponent is 2 to 4."""
    state, count = work.state, work.slacks.inequalities
    gap = state.complementarity
    left = min(1.0, abs(_gap_after(count, point, affine, longest)) / gap)
    lag = min(0.5, _LAG_BEHIND_INFEASIBILITY * state.infeasibility / gap)
    return max(left * left * sqrt(left), _LEAST_CENTRING, lag) * gap / count


@kernel
def _share_of_longest(blocker: float, partner: float, mu: float) -> float:
    share = 1.0 - _KEPT_BY_BLOCKER * mu / max(blocker * partner, 1e-300)
    return min(max(share, _SHORTEST), _LONGEST)


@kernel
def choose_step_lengths(
    work: Workspace, point: PrimalDual, direction: PrimalDual, longest: LongestSteps
) -> None:
    """Chooses separate primal and dual step lengths.

    With a nonzero P, unequal lengths raise the dual residual for a while. But they halve the
    iterations on problems whose multipliers must grow by orders of magnitude.
    """
    state, count, (primal, dual, i, k) = work.state, work.slacks.inequalities, longest
    if count == 0:
        state.step_primal = state.step_dual = 1.0
    elif state.cautious:
        state.step_primal = state.step_dual = min(1.0, _CAUTIOUS * min(primal, dual))
    else:
        mu = _gap_after(count, point, direction, longest) / count
        lam = point.lam[i] + min(1.0, dual) * direction.lam[i]
        s = point.s[k] + min(1.0, primal) * direction.s[k]
        state.step_primal = min(1.0, primal * _share_of_longest(point.s[i], lam, mu))
        state.step_dual = min(1.0, dual * _share_of_longest(point.lam[k], s, mu))


@kernel
def move(
    n: int, slacks: Slacks, point: PrimalDual, direction: PrimalDual, primal: float, dual: float
) -> None:
    for j in range(n):
        point.x[j] += primal * direction.x[j]
    for k in range(slacks.inequalities):
        point.s[k] += primal * direction.s[k]
    for k in range(slacks.total):
        point.lam[k] += dual * direction.lam[k]
