"""One iteration: Mehrotra's affine and combined steps, and a move that stays near the path."""

from math import sqrt

from qpserve.linalg.dense.vectors import add_multiple, dot
from qpserve.native.jit import kernel
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.conic.cones import nonnegative, product
from qpserve.solver.conic.kkt import FIRST_DELTA, FIRST_RHO, balance_regularisation, factorise_kkt
from qpserve.solver.conic.newton import eliminate_tau, newton_step
from qpserve.solver.conic.workspace import (
    CURRENT,
    OTHER_STEP,
    STEP,
    TRIAL,
    HomogeneousPoint,
    Workspace,
    pair_of,
    point_at,
    scaling_of,
    sizes,
)
from qpserve.solver.kkt.solver import UNCHECKED

# The constants are tuned on CBLIB, on planted problems and on models that CVXPY sends. A solve is
# refined until its errors are this fraction of those allowed.
_REFINED = 0.03
# The share of the way to the boundary that a step takes.
_TO_BOUNDARY = 0.98
# Mehrotra's σ is (1 − α)³ for an affine step of length α, but at least this.
_LEAST_SIGMA = 1e-4
# The second-order term is recomputed from the combined step at most `_MOST_CORRECTORS` times. That
# stops once the step is longer than `_LONG_ENOUGH`, or has grown by less than `_WORTHWHILE` times.
_MOST_CORRECTORS = 2
_LONG_ENOUGH = 0.96
_WORTHWHILE = 1.05
# If the step is shorter than this, another is tried, without the second-order term and with σ at
# least `_CAUTIOUS_SIGMA`, so that it mostly centres. The longer of the two is taken.
_TOO_SHORT = 0.1
_CAUTIOUS_SIGMA = 0.8
# The step length is multiplied by `_BACKTRACK` while any cone's own μ is below `_NEIGHBOURHOOD`
# times the overall μ. After `_MOST_CUTS` such cuts, the point need only stay inside the cones.
_BACKTRACK = 0.85
_MOST_CUTS = 5
_NEIGHBOURHOOD = 1e-3
_MOST_BACKTRACKS = 30


@kernel
def copy_point(work: Workspace, source: HomogeneousPoint, target: HomogeneousPoint) -> None:
    n, m = sizes(work)
    for i in range(n + 2 * m + 2):
        target.x[i] = source.x[i]


@kernel
def start(work: Workspace) -> None:
    """Sets the starting point, which is on the central path at μ = 1.

    A linear inequality starts with s = max(1, b), so a distant side leaves no residual at x = 0.
    Where a few cones stand among many linear rows, their barriers get a larger weight. Otherwise
    the path would run close to their curved boundaries, along which steps are short.
    """
    (n, m), (x, z, s) = sizes(work), point_at(work, CURRENT)
    cones, state = work.form.cones, work.state
    linear, curved = cones.starts[0] - cones.zero, product.degree(cones)
    state.barrier_weight = sqrt(max(linear / max(curved, 1), 1.0))
    state.degree = linear + state.barrier_weight * curved + 1.0
    work.kkt.rho, work.kkt.delta = FIRST_RHO, FIRST_DELTA
    fill_zero(x, n + 2 * m + 2)
    product.centre(cones, s)
    for i in range(cones.zero, cones.starts[0]):
        s[i] = max(1.0, work.form.b[i])
        z[i] = 1.0 / s[i]
    for i in range(cones.starts[0], m):
        s[i] = z[i] = s[i] * sqrt(state.barrier_weight)
    z[m] = s[m] = 1.0


@kernel
def _step_length(work: Workspace, step: HomogeneousPoint, limit: float) -> float:
    cones, (_, m), point = work.form.cones, sizes(work), point_at(work, CURRENT)
    limit = nonnegative.step_length(1, pair_of(point, m), pair_of(step, m), limit)
    return product.step_length(cones, pair_of(point, 0), pair_of(step, 0), limit)


@kernel
def _affine_step(work: Workspace, step: HomogeneousPoint) -> float:
    """Aims at μ = 0. Returns how far it can go."""
    (_, m), s, d = sizes(work), point_at(work, CURRENT).s, work.correction
    for i in range(m + 1):
        d[i] = s[i]
    newton_step(work, 1.0, UNCHECKED, step)
    return _step_length(work, step, 1.0)


@kernel
def _combined_step(
    work: Workspace, sigma: float, earlier: HomogeneousPoint, weight: float, step: HomogeneousPoint
) -> float:
    """Aims at σμ, with the second-order term of an earlier step. Returns how far it can go."""
    (_, m), point = sizes(work), point_at(work, CURRENT)
    state, d, scaling = work.state, work.correction, scaling_of(work)
    mu, here, moved = (
        sigma * state.complementarity / state.degree,
        pair_of(point, 0),
        pair_of(earlier, 0),
    )
    product.correct(work.form.cones, here, moved, scaling, mu, state.barrier_weight, weight, d)
    nonnegative.correct(1, pair_of(point, m), pair_of(earlier, m), mu, weight, pointer(d, m))
    newton_step(work, 1.0 - sigma, _REFINED, step)
    return _TO_BOUNDARY * _step_length(work, step, 1.0 / _TO_BOUNDARY)


@kernel
def _move(work: Workspace, step: HomogeneousPoint, length: float) -> float:
    """Backtracks until no cone is far from the central path. Returns the length taken."""
    (n, m), point = sizes(work), point_at(work, CURRENT)
    state, trial = work.state, point_at(work, TRIAL)
    for cuts in range(_MOST_BACKTRACKS):
        add_multiple(n + 2 * m + 2, point.x, length, step.x, trial.x)
        mu = dot(trial.s, trial.z, m + 1) / state.degree
        least = product.centrality(work.form.cones, pair_of(trial, 0), state.barrier_weight)
        centrality = min(least, trial.s[m] * trial.z[m]) / mu
        if mu > 0.0 and centrality > (_NEIGHBOURHOOD if cuts < _MOST_CUTS else 0.0):
            copy_point(work, trial, point)
            state.centrality = centrality
            return length
        length *= _BACKTRACK
    return 0.0


@kernel
def take_step(work: Workspace) -> bool:
    """Takes one step, and returns True.

    It returns False without moving if the solve was too inaccurate and double-double may be tried.
    """
    step, other = point_at(work, STEP), point_at(work, OTHER_STEP)
    state = work.state
    product.scale(work.form.cones, pair_of(point_at(work, CURRENT), 0), scaling_of(work))
    factorise_kkt(work)
    eliminate_tau(work)
    sigma = 1.0 if state.centring else max((1.0 - _affine_step(work, other)) ** 3, _LEAST_SIGMA)
    length = _combined_step(work, sigma, other, 0.0 if state.centring else 1.0, step)
    for _ in range(_MOST_CORRECTORS):
        if length > _LONG_ENOUGH and not state.centring:
            break
        before, further = length, _combined_step(work, sigma, step, 1.0, other)
        if further >= length:
            step, other, length = other, step, further
        if not length > _WORTHWHILE * before:
            break
    if not length >= _TOO_SHORT:
        further = _combined_step(work, max(sigma, _CAUTIOUS_SIGMA), step, 0.0, other)
        if further > length:
            step, length = other, further
    if state.may_extend and not (state.centring or work.kkt.solve_error <= state.most_solve_error):
        return False
    state.step = _move(work, step, length)
    balance_regularisation(work.kkt)
    return True
