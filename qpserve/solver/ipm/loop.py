"""The predictor-corrector iteration of Mehrotra (1992), with the correctors of Gondzio (1996).

When the iteration should hand back: at its target, stalled, or diverging.

The constants were tuned on Maros-Mészáros, Netlib and Chinneck's infeasible LPs.
"""

from math import inf, nan

from qpserve.arrays import Floats
from qpserve.native.clock import seconds_since
from qpserve.native.jit import entry, kernel
from qpserve.native.packing import Packed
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
    Context,
    Point,
    State,
    context_of,
    copy_point,
    point_of,
    workspace_of,
)
from qpserve.solver.kkt.solver import UNCHECKED

PAUSED, ON_TARGET, STALLED, SEEMS_INFEASIBLE, SEEMS_UNBOUNDED = range(5)

# A stall is so many iterations in which no error falls to this share of its least so far.
_PATIENCE, _PROGRESS = 15, 0.7
# Complementarity this far below the infeasibility is no longer what holds the run back.
_LEAST_SHARE = 1e-4
_DIVERGING = 1e3
# With quadratic constraints, infeasibility shows less as divergence than as no primal progress for
# so many iterations, while the multipliers grow past this size.
_QUADRATIC_PATIENCE, _GROWN = 3, 20.0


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


# Each raises ρδ a hundredfold.
_MOST_REFACTORISATIONS = 3
# A step this long needs no corrector, and a corrector must lengthen it by this factor. Tuned on
# Maros-Mészáros.
_LONG_ENOUGH, _WORTHWHILE = 0.9, 1.01


@kernel
def _combined_direction(
    context: Context, point: Point, direction: Point, first_attempt: bool
) -> tuple[LongestSteps, float]:
    """The affine direction gives μ and the second-order terms. Returns μ as well."""
    sides = context.sides
    set_affine_rhs(sides, point)
    affine = solve_for_direction(context, point, direction, UNCHECKED)
    mu = barrier_parameter(context.state, point, direction, affine)
    affine_step = min(1.0, affine.primal, affine.dual)
    set_mehrotra_rhs(sides, point, direction, affine_step, mu)
    # These change the dual residual in place, so they are added only once.
    add_second_order_terms(context, direction, affine_step if first_attempt else 0.0)
    return solve_for_direction(context, point, direction, ROUGH), mu


@kernel
def _total_step(longest: LongestSteps) -> float:
    return min(longest.primal, 1.0) + min(longest.dual, 1.0)


@kernel
def _apply_gondzio_correctors(
    context: Context, point: Point, direction: Point, trial: Point, longest: LongestSteps, mu: float
) -> LongestSteps:
    for _ in range(context.state.correctors):
        if min(longest.primal, longest.dual) > _LONG_ENOUGH:
            break
        add_gondzio_rhs(context.sides, point, direction, longest, mu)
        corrected = solve_for_direction(context, point, trial, ROUGH)
        if not _total_step(corrected) > _WORTHWHILE * _total_step(longest):
            break
        longest = corrected
        copy_point(context.K.n, context.sides.total, trial, direction)
    return longest


@kernel
def _iterate(context: Context, point: Point, direction: Point, trial: Point) -> None:
    sides, state = context.sides, context.state
    mu, longest = 0.0, LongestSteps(inf, inf, 0, 0)
    linearise_at(context, point)
    for attempt in range(_MOST_REFACTORISATIONS + 1):
        set_weights(sides, point, state.delta)
        factorise_kkt(context)
        if sides.inequalities:
            longest, mu = _combined_direction(context, point, direction, attempt == 0)
        else:
            longest = solve_for_direction(context, point, direction, EXACT)
        if attempt == _MOST_REFACTORISATIONS or not raise_if_unstable(state):
            break
    longest = _apply_gondzio_correctors(context, point, direction, trial, longest, mu)
    choose_step_lengths(state, point, direction, longest)
    if context.quadratics.constraints:
        state.step_primal = state.step_dual = min(state.step_primal, state.step_dual)
    move(context.K.n, sides, point, direction, state.step_primal, state.step_dual)
    adapt_regularisation(state)


@kernel
def _write_log_row(state: State, row: Floats, seconds: float) -> None:
    """In the order of `log.COLUMNS`."""
    row[0], row[1], row[2], row[3] = state.objective, state.primal, state.dual, state.gap
    row[4] = state.objective_unit * state.complementarity / state.inequalities
    row[5], row[6], row[7], row[8] = state.step_primal, state.step_dual, nan, seconds


@entry
def advance(
    packed: Packed, target: float, log: Floats, now: float, seconds: float
) -> tuple[int, int, int, float]:
    """Iterates until an event, or `seconds` have passed, or `log` is full.

    `target` is the excess to stop at. Returns the event, the rows written, the number of the
    iteration and its excess.
    """
    work = workspace_of(packed)
    context, state, began = context_of(work), work.state[0], seconds_since(0.0)
    point, direction = point_of(work, CURRENT), point_of(work, DIRECTION)
    trial, best = point_of(work, TRIAL), point_of(work, BEST)
    event, rows = PAUSED, 0
    if state.iteration < 0 or state.stale:
        evaluate(context, point)
        state.stale = False
    while rows < len(log) and event == PAUSED and (rows == 0 or seconds_since(began) < seconds):
        if state.iteration >= 0:
            _iterate(context, point, direction, trial)
        elif state.inequalities:
            choose_starting_point(context, point, direction)
        state.iteration += 1
        evaluate(context, point)
        _write_log_row(state, log[rows], now + seconds_since(began))
        if state.excess < state.best_excess or state.iteration == 0:
            state.best_excess = state.excess
            copy_point(context.K.n, state.sides, point, best)
        note_progress(state)
        event, rows = next_event(state, target, context.quadratics.constraints > 0), rows + 1
    return event, rows, state.iteration, state.excess
