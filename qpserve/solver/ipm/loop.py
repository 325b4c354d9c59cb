"""The predictor-corrector iteration of Mehrotra (1992), with the correctors of Gondzio (1996).

The loop returns to Python with an event when it reaches its target, stalls or seems to diverge.
The constants were tuned on Maros-Mészáros, Netlib and Chinneck's infeasible LPs.
"""

from math import inf, nan

from qpserve.arrays import Floats
from qpserve.native.clock import seconds_since
from qpserve.native.jit import entry, kernel
from qpserve.solver.core.claim import (
    ON_TARGET,
    PAUSED,
    SEEMS_INFEASIBLE,
    SEEMS_UNBOUNDED,
    STALLED,
)
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.ipm.newton import EXACT, ROUGH, factorise_kkt, solve_for_direction
from qpserve.solver.ipm.quadratic_terms import add_second_order_terms, linearise_at
from qpserve.solver.ipm.regularisation import adapt_regularisation, raise_if_unstable
from qpserve.solver.ipm.residuals import evaluate
from qpserve.solver.ipm.start import choose_starting_point
from qpserve.solver.ipm.step import (
    LongestSteps,
    add_gondzio_rhs,
    barrier_parameter,
    choose_step_lengths,
    move,
    set_affine_rhs,
    set_mehrotra_rhs,
    set_weights,
)
from qpserve.solver.ipm.workspace import (
    BEST,
    CURRENT,
    DIRECTION,
    TRIAL,
    PrimalDual,
    State,
    Workspace,
    copy_point,
    point_of,
    workspace_in,
)
from qpserve.solver.kkt.solver import UNCHECKED

# The run has stalled after this many iterations in which no error falls to this share of its least
# value so far.
_PATIENCE, _PROGRESS = 15, 0.7
# A fall in complementarity is not progress once it is below this share of the infeasibility.
_LEAST_SHARE = 1e-4
# A `farkas_ratio` or a `ray_ratio` above this suggests a certificate.
_DIVERGING = 1e3
# With quadratic constraints, infeasibility shows less as divergence than as no primal progress for
# so many iterations, while the multipliers grow past this size.
_QUADRATIC_PATIENCE, _GROWN = 3, 20.0

# A failed solve is tried again so many times, each with ρδ a hundred times as large.
_MOST_REFACTORISATIONS = 3
# A step this long needs no corrector, and a corrector must lengthen it by this factor. Tuned on
# Maros-Mészáros.
_LONG_ENOUGH, _WORTHWHILE = 0.9, 1.01


@kernel
def note_progress(state: State) -> None:
    state.idle, state.primal_idle = state.idle + 1, state.primal_idle + 1
    primal = max(state.primal_norm, SUM_ERROR * state.primal_size)
    if primal < _PROGRESS * state.best_primal:
        state.best_primal, state.idle, state.primal_idle = primal, 0, 0
    dual = max(state.dual_norm, SUM_ERROR * state.dual_size)
    if dual < _PROGRESS * state.best_dual:
        state.best_dual, state.idle = dual, 0
    gap = state.complementarity
    if gap < _PROGRESS * state.best_complementarity and gap > _LEAST_SHARE * state.infeasibility:
        state.best_complementarity, state.idle = gap, 0


@kernel
def next_event(state: State, target: float, has_quadratics: bool) -> int:
    if state.excess <= target:
        return ON_TARGET
    if state.idle >= _PATIENCE or state.excess == inf:
        return STALLED
    if state.iteration == 0:
        return PAUSED
    no_progress = state.primal_idle > 0 and state.primal_idle % _QUADRATIC_PATIENCE == 0
    growing = state.complementarity > state.best_complementarity and state.dual_size > _GROWN
    stuck = has_quadratics and no_progress and growing
    if (stuck or state.farkas_ratio > _DIVERGING) and state.primal_excess > 1.0:
        return SEEMS_INFEASIBLE
    if state.ray_ratio > _DIVERGING and state.dual_excess > 1.0:
        return SEEMS_UNBOUNDED
    return PAUSED


@kernel
def _combined_direction(
    work: Workspace, point: PrimalDual, direction: PrimalDual, first_attempt: bool
) -> tuple[LongestSteps, float]:
    """The affine direction gives μ and the second-order terms. Returns μ as well."""
    slacks = work.slacks
    set_affine_rhs(slacks, point)
    affine = solve_for_direction(work, point, direction, UNCHECKED)
    mu = barrier_parameter(work, point, direction, affine)
    affine_step = min(1.0, affine.primal, affine.dual)
    set_mehrotra_rhs(slacks, point, direction, affine_step, mu)
    # These change the dual residual in place, so they are added only once.
    add_second_order_terms(work, direction, affine_step if first_attempt else 0.0)
    return solve_for_direction(work, point, direction, ROUGH), mu


@kernel
def _total_step(longest: LongestSteps) -> float:
    return min(longest.primal, 1.0) + min(longest.dual, 1.0)


@kernel
def _apply_gondzio_correctors(
    work: Workspace,
    point: PrimalDual,
    direction: PrimalDual,
    trial: PrimalDual,
    longest: LongestSteps,
    mu: float,
) -> LongestSteps:
    for _ in range(work.state.correctors):
        if min(longest.primal, longest.dual) > _LONG_ENOUGH:
            break
        add_gondzio_rhs(work.slacks, point, direction, longest, mu)
        corrected = solve_for_direction(work, point, trial, ROUGH)
        if not _total_step(corrected) > _WORTHWHILE * _total_step(longest):
            break
        longest = corrected
        copy_point(work.K.n, work.slacks.total, trial, direction)
    return longest


@kernel
def _iterate(work: Workspace, point: PrimalDual, direction: PrimalDual, trial: PrimalDual) -> None:
    slacks, state = work.slacks, work.state
    mu, longest = 0.0, LongestSteps(inf, inf, 0, 0)
    linearise_at(work, point)
    for attempt in range(_MOST_REFACTORISATIONS + 1):
        set_weights(slacks, point, work.kkt.delta)
        factorise_kkt(work)
        if slacks.inequalities:
            longest, mu = _combined_direction(work, point, direction, attempt == 0)
        else:
            longest = solve_for_direction(work, point, direction, EXACT)
        if attempt == _MOST_REFACTORISATIONS or not raise_if_unstable(state, work.kkt):
            break
    longest = _apply_gondzio_correctors(work, point, direction, trial, longest, mu)
    choose_step_lengths(work, point, direction, longest)
    if work.quadratics.constraints:
        state.step_primal = state.step_dual = min(state.step_primal, state.step_dual)
    move(work.K.n, slacks, point, direction, state.step_primal, state.step_dual)
    adapt_regularisation(state, work.kkt)


@kernel
def _write_log_row(work: Workspace, row: Floats, seconds: float) -> None:
    """In the order of `log.COLUMNS`."""
    state = work.state
    row[0], row[1], row[2], row[3] = state.objective, state.primal, state.dual, state.gap
    row[4] = state.objective_unit * state.complementarity / work.slacks.inequalities
    row[5], row[6], row[7], row[8] = state.step_primal, state.step_dual, nan, seconds


@entry
def advance(
    memory: Floats, target: float, log: Floats, now: float, seconds: float
) -> tuple[int, int, int, float]:
    """Iterates until an event, or `seconds` have passed, or `log` is full.

    `target` is the excess to stop at. Returns the event, the rows written, the number of the
    iteration and its excess.
    """
    work = workspace_in(memory)
    state, began = work.state, seconds_since(0.0)
    point, direction = point_of(work, CURRENT), point_of(work, DIRECTION)
    trial, best = point_of(work, TRIAL), point_of(work, BEST)
    event, rows = PAUSED, 0
    if state.iteration < 0 or state.stale:
        evaluate(work, point)
        state.stale = False
    while rows < len(log) and event == PAUSED and (rows == 0 or seconds_since(began) < seconds):
        if state.iteration >= 0:
            _iterate(work, point, direction, trial)
        elif work.slacks.inequalities:
            choose_starting_point(work, point, direction)
        state.iteration += 1
        evaluate(work, point)
        _write_log_row(work, log[rows], now + seconds_since(began))
        if state.excess < state.best_excess or state.iteration == 0:
            state.best_excess = state.excess
            copy_point(work.K.n, work.slacks.total, point, best)
        note_progress(state)
        event, rows = next_event(state, target, work.quadratics.constraints > 0), rows + 1
    return event, rows, state.iteration, state.excess
