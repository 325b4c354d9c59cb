"""One iteration: Mehrotra's affine and combined steps, and a move that stays near the path."""

from math import sqrt

from qpserve.linalg.dense.vectors import dot
from qpserve.native.jit import kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.conic.cones import nonnegative, product
from qpserve.solver.conic.kkt import FIRST_DELTA, FIRST_RHO, balance_regularisation, factorise_kkt
from qpserve.solver.conic.newton import add_multiple, eliminate_tau, newton_step
from qpserve.solver.conic.workspace import (
    CORRECTION,
    CURRENT,
    OTHER_STEP,
    STEP,
    TRIAL,
    HomogeneousPoint,
    pair_of,
    point_at,
    scaling_of,
    sizes,
    unpack,
    vector,
)

# The tolerance at which `newton_step` does not refine.
_UNREFINED = 0.0
# The rest are tuned on CBLIB, on planted problems and on models that CVXPY sends.
# A solve is refined to this share of the allowed errors.
_REFINED = 0.03
# The share of the way to the boundary that a step takes.
_TO_BOUNDARY = 0.98
# Mehrotra's σ is (1 − α)³ for an affine step of length α, but at least this.
_LEAST_SIGMA = 1e-4
# The second-order term is taken again from the combined step, so many times at most, unless that
# is long enough or the last time lengthened it by less than this factor.
_MOST_CORRECTORS = 2
_LONG_ENOUGH = 0.96
_WORTHWHILE = 1.05
# A step shorter than this gives way to one of the first order, which mostly centres.
_TOO_SHORT = 0.1
_CAUTIOUS_SIGMA = 0.8
# A move is cut by this factor, so many times at most, while a cone's own μ is below this share of
# the whole's. After that it need only stay inside.
_BACKTRACK = 0.85
_MOST_CUTS = 5
_NEIGHBOURHOOD = 1e-3
_MOST_BACKTRACKS = 30


@kernel
def copy_point(packed: Packed, source: HomogeneousPoint, target: HomogeneousPoint) -> None:
    for i in range(unpack(packed).points.shape[1]):
        target.x[i] = source.x[i]


@kernel
def start(packed: Packed) -> None:
    """On the central path, for μ = 1. A far side starts with all its slack.

    A few cones among many linear rows have their barriers emphasised. Else the path would hug their
    curved boundaries, along which steps are short.
    """
    work, (n, m), (x, z, s) = unpack(packed), sizes(packed), point_at(packed, CURRENT)
    cones, state = work.form.cones, work.state[0]
    linear, curved = cones.starts[0] - cones.zero, product.degree(cones)
    state.barrier_weight = sqrt(max(linear / max(curved, 1), 1.0))
    state.degree = linear + state.barrier_weight * curved + 1.0
    state.rho, state.delta = FIRST_RHO, FIRST_DELTA
    fill_zero(x, n + 2 * m + 2)
    product.centre(cones, s)
    for i in range(cones.zero, cones.starts[0]):
        s[i] = max(1.0, work.form.b[i])
        z[i] = 1.0 / s[i]
    for i in range(cones.starts[0], m):
        s[i] = z[i] = s[i] * sqrt(state.barrier_weight)
    z[m] = s[m] = 1.0


@kernel
def _step_length(packed: Packed, step: HomogeneousPoint, limit: float) -> float:
    cones, (_, m), point = unpack(packed).form.cones, sizes(packed), point_at(packed, CURRENT)
    limit = nonnegative.step_length(1, pair_of(point, m), pair_of(step, m), limit)
    return product.step_length(cones, pair_of(point, 0), pair_of(step, 0), limit)


@kernel
def _affine_step(packed: Packed, step: HomogeneousPoint) -> float:
    """Aims at μ = 0. Returns how far it can go."""
    (_, m), s, d = sizes(packed), point_at(packed, CURRENT).s, vector(packed, CORRECTION)
    for i in range(m + 1):
        d[i] = s[i]
    newton_step(packed, 1.0, _UNREFINED, step)
    return _step_length(packed, step, 1.0)


@kernel
def _combined_step(
    packed: Packed, sigma: float, earlier: HomogeneousPoint, weight: float, step: HomogeneousPoint
) -> float:
    """Aims at σμ, with the second-order term of an earlier step. Returns how far it can go."""
    work, (_, m), point = unpack(packed), sizes(packed), point_at(packed, CURRENT)
    state, d, scaling = work.state[0], vector(packed, CORRECTION), scaling_of(packed)
    mu, here, moved = (
        sigma * state.complementarity / state.degree,
        pair_of(point, 0),
        pair_of(earlier, 0),
    )
    product.correct(work.form.cones, here, moved, scaling, mu, state.barrier_weight, weight, d)
    nonnegative.correct(1, pair_of(point, m), pair_of(earlier, m), mu, weight, pointer(d, m))
    newton_step(packed, 1.0 - sigma, _REFINED, step)
    return _TO_BOUNDARY * _step_length(packed, step, 1.0 / _TO_BOUNDARY)


@kernel
def _move(packed: Packed, step: HomogeneousPoint, length: float) -> float:
    """Backtracks until no cone is far from the central path. Returns the length taken."""
    work, (n, m), point = unpack(packed), sizes(packed), point_at(packed, CURRENT)
    state, trial = work.state[0], point_at(packed, TRIAL)
    for cuts in range(_MOST_BACKTRACKS):
        add_multiple(n + 2 * m + 2, point.x, length, step.x, trial.x)
        mu = dot(trial.s, trial.z, m + 1) / state.degree
        least = product.centrality(work.form.cones, pair_of(trial, 0), state.barrier_weight)
        centrality = min(least, trial.s[m] * trial.z[m]) / mu
        if mu > 0.0 and centrality > (_NEIGHBOURHOOD if cuts < _MOST_CUTS else 0.0):
            copy_point(packed, trial, point)
            state.centrality = centrality
            return length
        length *= _BACKTRACK
    return 0.0


@kernel
def take_step(packed: Packed) -> bool:
    """Returns False, and stays, if rounding spoiled the step and more digits are to be had."""
    work, step, other = unpack(packed), point_at(packed, STEP), point_at(packed, OTHER_STEP)
    state = work.state[0]
    product.scale(work.form.cones, pair_of(point_at(packed, CURRENT), 0), scaling_of(packed))
    factorise_kkt(packed)
    eliminate_tau(packed)
    sigma = 1.0 if state.centring else max((1.0 - _affine_step(packed, other)) ** 3, _LEAST_SIGMA)
    length = _combined_step(packed, sigma, other, 0.0 if state.centring else 1.0, step)
    for _ in range(_MOST_CORRECTORS):
        if length > _LONG_ENOUGH and not state.centring:
            break
        before, further = length, _combined_step(packed, sigma, step, 1.0, other)
        if further >= length:
            step, other, length = other, step, further
        if not length > _WORTHWHILE * before:
            break
    if not length >= _TOO_SHORT:
        further = _combined_step(packed, max(sigma, _CAUTIOUS_SIGMA), step, 0.0, other)
        if further > length:
            step, length = other, further
    if state.may_extend and not (state.centring or state.solve_error <= state.most_solve_error):
        return False
    state.step = _move(packed, step, length)
    balance_regularisation(state)
    return True
