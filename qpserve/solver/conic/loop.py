"""The main loop, and when it stops."""

from math import inf, nan

from qpserve.arrays import Floats
from qpserve.native.clock import seconds_since
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.residuals import measure
from qpserve.solver.conic.step import copy_point, start, take_step
from qpserve.solver.conic.workspace import BEST, CURRENT, State, point_at, workspace_in
from qpserve.solver.core.claim import (
    CUT_OFF,
    ON_TARGET,
    PAUSED,
    SEEMS_INFEASIBLE,
    SEEMS_UNBOUNDED,
    STALLED,
)

# Beside the events of `core.claim`, `advance` may ask for a factor in double-double.
NEEDS_DIGITS = CUT_OFF + 1

# The run has stalled after `_PATIENCE` iterations in which no error fell below `_PROGRESS` times
# its best value. Tuned on CBLIB.
_PATIENCE = 20
_PROGRESS = 0.8
# Centring ends at this centrality, or after `_MOST_CENTRING_STEPS` steps. The distance from the
# central path is about √(1 − centrality). Tuned on planted solutions.
_CENTRED = 0.999
_MOST_CENTRING_STEPS = 3


@kernel
def _note_progress(state: State) -> None:
    """Counts the iterations without progress.

    Errors are measured relative to τ + κ, because shrinking the whole point is not progress.
    """
    primal, dual = state.primal_norm / state.size, state.dual_norm / state.size
    complementarity, state.idle = state.complementarity / state.size**2, state.idle + 1
    if primal < _PROGRESS * state.best_primal:
        state.best_primal, state.idle = primal, 0
    if dual < _PROGRESS * state.best_dual:
        state.best_dual, state.idle = dual, 0
    if complementarity < _PROGRESS * state.best_complementarity:
        state.best_complementarity = complementarity
        state.idle = 0 if state.gap_excess > state.target else state.idle


@kernel
def _event(state: State) -> int:
    if state.best_excess <= state.target:
        return ON_TARGET
    if state.farkas_error <= state.certificate_target:
        return SEEMS_INFEASIBLE
    if state.ray_error <= state.certificate_target:
        return SEEMS_UNBOUNDED
    if state.dual_objective > state.cutoff and state.dual_excess <= 1.0:
        return CUT_OFF
    if state.idle >= _PATIENCE or state.excess == inf or state.step == 0.0:
        return STALLED
    return PAUSED


@kernel
def _write_log_row(state: State, row: FloatPointer, seconds: float) -> None:
    """Writes one row of the log, in the order of its columns."""
    row[0], row[1], row[2], row[3] = state.objective, state.primal, state.dual, state.gap
    row[4], row[5], row[6], row[7], row[8] = state.mu, state.step, state.step, nan, seconds


@kernel
def _goes_on_centring(state: State) -> bool:
    """Whether the next step should be a centring step, which keeps μ as it is.

    Away from the central path, a cone's s and z are misaligned by about √μ, and x is wrong by as
    much. On the path those errors are about μ.
    """
    if state.centring:
        state.centring -= 1
    elif state.centred and state.excess <= state.target:
        state.centring = _MOST_CENTRING_STEPS
    if state.excess > state.target or not state.centrality < _CENTRED or not state.step > 0:
        state.centring = 0
    return state.centring > 0


@entry
def review(memory: Floats, row: Floats, seconds: float) -> int:
    """Measures and logs the point that an iteration has reached. Returns the event."""
    work = workspace_in(memory)
    state = work.state
    if state.iteration < 0:
        state.step, state.centring = nan, 0
        state.best_primal = state.best_dual = state.best_complementarity = inf
    state.iteration += 1
    measure(work)
    if state.excess < max(state.best_excess, state.target) or state.iteration == 0:
        state.best_excess = state.excess
        copy_point(work, point_at(work, CURRENT), point_at(work, BEST))
    _note_progress(state)
    _write_log_row(state, pointer(row, 0), seconds)
    return PAUSED if _goes_on_centring(state) else _event(state)


@entry
def advance(memory: Floats, log: Floats, now: float, seconds: float) -> tuple[int, int]:
    """Iterates until something happens, `seconds` have passed or `log` is full.

    Returns the event and the number of rows written.
    """
    work = workspace_in(memory)
    began, event, rows = seconds_since(0.0), PAUSED, 0
    while rows < len(log) and event == PAUSED and (rows == 0 or seconds_since(began) < seconds):
        if work.state.iteration < 0:
            start(work)
        elif not take_step(work):
            return NEEDS_DIGITS, rows
        event, rows = review(memory, log[rows], now + seconds_since(began)), rows + 1
    return event, rows
