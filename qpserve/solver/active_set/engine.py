"""The dense active-set method: set up, update and solve, from Python or from compiled code.

`memory` is an array of `workspace.count_words` floats. It holds addresses, so neither it nor the
matrices may move or be freed. A kernel reaches its fields by `workspace_in(memory)`. All the state
of a solve is there too, so that it can pause after any iteration and go on later.
"""

from math import inf, nan

from qpserve.arrays import Floats, Ints
from qpserve.linalg.dense.vectors import copy_multiple
from qpserve.native.clock import seconds_since
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE, IntPointer, pointer
from qpserve.solver.active_set.pivots import add_violated, most_violated, most_wrong_sign, release
from qpserve.solver.active_set.rounds import (
    begin_rounds,
    clip_multipliers,
    end_round,
    measure_start,
    shift_to_point,
    take_step,
)
from qpserve.solver.active_set.start import (
    change_working_set,
    crash,
    factorise,
    factorise_first,
    minimise_on_working_set,
)
from qpserve.solver.active_set.workspace import (
    CONVERGED,
    CUT_OFF,
    DUAL,
    ENDING,
    GAP,
    INACTIVE,
    INFEASIBLE,
    ITERATION_LIMIT,
    LOG_WIDTH,
    NOT_CONVEX,
    OPTIMAL,
    PRIMAL,
    REPORT_HEAD,
    RUNNING,
    SECONDS,
    SETUP_SECONDS,
    STALLED,
    STRUCT_WORDS,
    Workspace,
    lay_out,
    workspace_in,
)

# The default limit on iterations is _ITERATIONS_EACH·(m + n) + _ITERATIONS_MORE. A solve takes
# about one iteration for each constraint.
_ITERATIONS_EACH, _ITERATIONS_MORE = 20, 500
# `inputs.vectors.INFINITE_BOUND`: from this size, `Problem` reads a side as absent.
_HUGE = 1e20

# What the next iteration does.
IDLE, STARTING, RELEASING, ADDING = 0, 1, 2, 3
# Rounding errors build up in J, so it is computed afresh after _UPDATES_EACH·n + _UPDATES_MORE
# updates. Empirical.
_UPDATES_EACH, _UPDATES_MORE = 10, 500


@entry
def set_up(
    memory: Floats, matrices: Floats, vectors: Floats, eps_abs: float, eps_rel: float
) -> None:
    """`matrices` has the rows of P, then of C. `vectors` is q, lower and upper, and is copied."""
    w, n = workspace_in(memory), matrices.shape[1]
    lay_out(w, pointer(memory, 0), n, len(matrices) - n)
    w.P, w.C = pointer(matrices, 0), pointer(matrices, n * n)
    copy_multiple(w.q, 1.0, pointer(vectors, 0), len(vectors))
    w.eps_abs, w.eps_rel, w.cutoff, w.refines = eps_abs, eps_rel, inf, True
    w.max_iter = _ITERATIONS_EACH * len(matrices) + _ITERATIONS_MORE
    w.stage, w.factorised, w.cold = IDLE, False, True
    for i in range(len(matrices)):
        w.status[i] = INACTIVE
    w.report[ENDING] = STALLED


@entry
def limit(memory: Floats, max_iter: int, log_room: int) -> None:
    """Sets the most iterations of a solve, and lowers the rows logged before a pause, if given."""
    w = workspace_in(memory)
    w.max_iter = w.max_iter if max_iter == NONE else max_iter
    w.log_room = w.log_room if log_room == NONE else min(log_room, w.log_room)


@entry
def update(memory: Floats) -> bool:
    """Takes the proposed q, lower and upper, which follow the struct in `memory`.

    Returns False, and takes nothing, if a number is NaN, or is so large that `Problem` must refuse
    it or read it as an absent side.
    A solve that paused is given up.
    """
    w, proposed = workspace_in(memory), pointer(memory, STRUCT_WORDS)
    n, size, plain = w.n, w.m + w.n, True
    for j in range(n):
        plain &= abs(proposed[j]) < inf
    for i in range(n, n + size):
        lower, upper = proposed[i], proposed[i + size]
        plain &= ((abs(lower) < _HUGE) | (lower == -inf)) & ((abs(upper) < _HUGE) | (upper == inf))
    if plain:
        copy_multiple(w.q, 1.0, proposed, n + 2 * size)
        w.stage = IDLE
    return plain


@entry
def discard_update(memory: Floats) -> None:
    """Sets the proposed q, lower and upper to those in force."""
    w = workspace_in(memory)
    copy_multiple(pointer(memory, STRUCT_WORDS), 1.0, w.q, 3 * w.n + 2 * w.m)


@entry
def solve(memory: Floats, seconds: float) -> int:
    """Solves from the kept working set, or goes on with a solve that paused.

    It pauses after `seconds`, or when the log is full, with the ending RUNNING. Returns the length
    of the report, which has the ending, and negates that unless the ending is OPTIMAL.
    """
    w, called = workspace_in(memory), seconds_since(0.0)
    w.logged, ending = 0, RUNNING
    if w.stage == IDLE:
        w.started = called
        ending = begin(w)
    while ending == RUNNING:
        ending = iterate(w)
        if w.log_room:
            now = seconds_since(w.started)
            log_row(w, ending, now)
            if w.logged == w.log_room or now > called - w.started + seconds:
                break
        elif seconds < inf and seconds_since(called) > seconds:
            break
    if ending != RUNNING:
        w.stage = IDLE
    w.report[ENDING], w.report[SECONDS] = ending, seconds_since(w.started)
    length = REPORT_HEAD + 2 * w.n + w.m + w.logged * LOG_WIDTH
    return length if ending == OPTIMAL else -length


@entry
def stop(memory: Floats) -> None:
    """Ends a solve that paused. The report has the point that it had reached."""
    halt(workspace_in(memory))


@entry
def read_vectors(memory: Floats, point: Floats, ray: Floats) -> None:
    """The point of the log's last row, and the direction that goes with UNBOUNDED."""
    w = workspace_in(memory)
    for j in range(w.n):
        point[j], ray[j] = w.x[j] + (w.step[j] if w.stage > STARTING else 0.0), w.dx[j]


@kernel
def save_working_set(w: Workspace, statuses: IntPointer) -> None:
    """Writes AT_LOWER, INACTIVE or AT_UPPER for each of the m + n constraints."""
    for i in range(w.m + w.n):
        statuses[i] = w.status[i]


@kernel
def restore_working_set(w: Workspace, statuses: IntPointer) -> None:
    """The next solve starts from these statuses. Any guess will do, and a near one costs little."""
    w.factorised = w.factorised or factorise_first(w)
    w.stage, w.cold, w.report[ENDING] = IDLE, False, STALLED
    w.factorised = w.factorised and change_working_set(w, statuses)


@entry
def start_from(memory: Floats, statuses: Ints) -> None:
    """`restore_working_set`, for Python."""
    restore_working_set(workspace_in(memory), pointer(statuses, 0))


@kernel
def begin(w: Workspace) -> int:
    """Starts from the last x if that was a solution. Returns RUNNING, or why it cannot."""
    last = w.report[ENDING]
    usable = last == OPTIMAL or (last == CONVERGED and w.refines)
    begin_rounds(w, w.cold or not usable)
    if not w.factorised:
        w.factorised = w.cold = factorise_first(w)
        if not w.factorised:
            return NOT_CONVEX
    elif w.updates > _UPDATES_EACH * w.n + _UPDATES_MORE:
        w.factorised, w.summed = factorise(w), False
    w.stage, w.iterations = STARTING, -1
    w.report[SETUP_SECONDS] = seconds_since(w.started)
    return RUNNING if w.factorised else STALLED


@kernel
def iterate(w: Workspace) -> int:
    """Starts a round or pivots, then chooses the next pivot. Without one, the round ends."""
    w.iterations += 1
    ending = _start_round(w) if w.stage == STARTING else _pivot(w)
    if ending != RUNNING:
        return ending
    w.violation = nan
    if w.stage == RELEASING:
        w.chosen = most_wrong_sign(w)
        if w.chosen == NONE:
            w.stage = ADDING
    if w.stage == ADDING:
        if w.definite and w.objective > w.cutoff:
            return CUT_OFF
        w.chosen = most_violated(w)
    if w.chosen == NONE:
        w.stage, w.violation, ending = STARTING, 0.0, end_round(w)
        w.factorised &= ending != STALLED
    if ending == RUNNING and w.iterations >= w.max_iter:
        halt(w)
        return ITERATION_LIMIT
    return ending


@kernel
def _start_round(w: Workspace) -> int:
    w.violation = w.objective = nan
    if not shift_to_point(w):
        return INFEASIBLE
    if w.cold:
        w.cold, w.factorised = False, crash(w)
    else:
        minimise_on_working_set(w)
    measure_start(w)
    w.stage = RELEASING
    return RUNNING if w.factorised else STALLED


@kernel
def _pivot(w: Workspace) -> int:
    w.round_pivots += 1
    if w.stage == RELEASING:
        release(w, w.chosen)
    elif not add_violated(w, w.chosen):
        return INFEASIBLE
    return RUNNING


@kernel
def log_row(w: Workspace, ending: int, seconds: float) -> None:
    """In the order of `log.COLUMNS`. `outer` counts the rounds."""
    row, judged = pointer(w.log, w.logged * LOG_WIDTH), ending in (OPTIMAL, CONVERGED)
    for at in range(LOG_WIDTH):
        row[at] = nan
    row[0], row[1], row[7], row[8] = (
        w.objective,
        abs(w.violation),
        w.rounds - (w.stage == STARTING),
        seconds,
    )
    if judged:
        row[1], row[2], row[3] = w.report[PRIMAL], w.report[DUAL], w.report[GAP]
    w.logged += 1


@kernel
def halt(w: Workspace) -> None:
    """Ends the solve at the point that it has reached."""
    if w.stage > STARTING:
        clip_multipliers(w)
        take_step(w)
    w.stage = IDLE
