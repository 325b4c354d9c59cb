"""Iterative refinement of the whole problem, working set included.

Each round solves for the step from the last x, whose residuals are compensated sums. So the errors
of a round shrink with its step, and the last step bounds the error of x. Where P is singular the
round also adds ½ Σ ρⱼ·stepⱼ²: the proximal iteration of Arnström, Bemporad and Axehill (2022).
The rounds must then also follow flat directions, find rays, and tell whether x is unique.
"""

from math import inf, isfinite, nan

from qpserve.linalg.compensated import Sum, beyond, plus
from qpserve.linalg.dense.products import multiply_rows
from qpserve.linalg.dense.vectors import copy_multiple, dot, largest_magnitude, subtract_multiple
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.solver.active_set.pivots import evaluate
from qpserve.solver.active_set.start import held_side
from qpserve.solver.active_set.working_set import (
    drop,
    inverse_curvature,
    is_equality,
    sensitivity,
    working,
    working_count,
)
from qpserve.solver.active_set.workspace import (
    AT_UPPER,
    CONVERGED,
    DUAL,
    GAP,
    INACTIVE,
    OBJECTIVE,
    OPTIMAL,
    PRIMAL,
    RUNNING,
    STALLED,
    UNBOUNDED,
    X_ERROR,
    Workspace,
)
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR, DATA_ERROR
from qpserve.solver.verify.dense import judge_point, sum_x, sum_z

# The trace of J₂ᵀ·diag(ρ)·J₂ bounds the share of the error that a round leaves. A flat direction
# adds one to it.
_MOST_SHARE = 0.5

# x is settled once the step is below this share of it. The error left is usually a unit in x's last
# place, and this share at worst.
_SETTLED = 256 * EPSILON
# Matrices of fewer entries are summed in under a microsecond.
_CHEAP_ENTRIES = 600
# Working rows whose `sensitivity` exceeds this are nearly parallel. Empirical.
_NEARLY_PARALLEL = 1e6
# Give up after this many rounds that do not halve the step, or this many in all.
_MOST_SLOW_ROUNDS, _MOST_ROUNDS = 3, 100


@tiny_kernel
def sum_at(sums: FloatPointer, at: int) -> Sum:
    return Sum(sums[3 * at], sums[3 * at + 1], sums[3 * at + 2])


@tiny_kernel
def gradient_term(w: Workspace, j: int) -> float:
    return max(abs(w.q[j]), w.Px_sums[3 * j + 2], w.row_sums[3 * j + 2])


@kernel
def is_flat(w: Workspace) -> bool:
    """Whether ρ may be all the curvature of some direction within the working set."""
    f, rho, share = w.free_count, w.free_dx, 0.0
    for at in range(f):
        rho[at] = w.rho[w.variables[at]]
    for i in range(w.row_count, f):
        column = pointer(w.J, i * w.J_stride)
        for at in range(f):
            share += rho[at] * column[at] ** 2
    return share > _MOST_SHARE


@kernel
def is_unique(w: Workspace) -> bool:
    """Whether P curves in every direction that the constraints with a multiplier leave open.

    Inequalities with a negligible multiplier are dropped from the working set. Their multipliers
    stay in z until the next round, because z has already been verified with them.
    """
    if is_flat(w):
        return False
    gradient = 0.0
    for j in range(w.n):
        gradient = max(gradient, gradient_term(w, j))
    for i in range(w.m + w.n):
        weak = (
            w.status[i] != INACTIVE
            and abs(w.z[i]) <= ACCUMULATED_ERROR * gradient * w.inverse_norms[i]
        )
        if weak and not is_equality(w, i):
            drop(w, i)
            w.summed = False
    return w.summed or not is_flat(w)


@kernel
def slope_along_step(w: Workspace) -> float:
    """Σ ρⱼ·stepⱼ², by which the objective still falls along the step. Zero if that is rounding."""
    slope = terms = 0.0
    for j in range(w.n):
        slope += w.rho[j] * w.step[j] ** 2
        terms += abs(w.step[j]) * gradient_term(w, j)
    return slope if slope > DATA_ERROR * terms else 0.0


@kernel
def cross_flat_face(w: Workspace, slope: float) -> bool:
    """Where only ρ limits the step, follows it to the least objective or the first constraint.

    False if there is neither: dx is then a ray.
    """
    n, step, weight = w.n, w.step, 0.0
    multiply_rows(w.P, n, w.sequence, n, step, n, w.force)
    for j in range(n):
        weight += (w.P[j * n + j] + w.rho[j]) * step[j] ** 2
    curvature = dot(step, w.force, n)
    length = min(
        slope / curvature if curvature > 0.1 * ACCUMULATED_ERROR * weight else inf, _room(w)
    )
    if length == inf:
        copy_multiple(w.dx, 1.0, step, n)
        return False
    subtract_multiple(w.x, -length, step, n)
    w.summed, w.quiet_rounds, w.last_step = False, 0, inf
    return True


@kernel
def _room(w: Workspace) -> float:
    """How many more times the step can be taken before a constraint stops it."""
    evaluate(w, w.step)
    room = inf
    for i in range(w.m + w.n):
        rate = w.values[i]
        if (
            w.status[i] == INACTIVE
            and abs(rate) * w.inverse_norms[i] > 10 * ACCUMULATED_ERROR * w.last_step
        ):
            side = w.upper[i] if rate > 0.0 else w.lower[i]
            room = min(room, max(-beyond(sum_at(w.v_sums, i), side) / rate, 0.0))
    return room


@kernel
def shift_to_point(w: Workspace) -> bool:
    """Poses the round's problem. False if the two sides of a constraint cross."""
    m, crossed = w.m, False
    if not w.summed:
        for i in range(m + w.n):
            if w.status[i] == INACTIVE:
                w.z[i] = 0.0
        sum_x(w)
        sum_z(w)
        w.summed = True
    for i in range(m + w.n):
        value = sum_at(w.v_sums, i)
        w.below[i], w.above[i] = -beyond(value, w.lower[i]), -beyond(value, w.upper[i])
        crossed |= w.lower[i] > w.upper[i]
    for j in range(w.n):
        rows = sum_at(w.row_sums, j)
        total = plus(plus(sum_at(w.Px_sums, j), rows.rounded, rows.lost), w.q[j], 0.0)
        w.residual[j] = beyond(plus(total, w.z[m + j], 0.0), 0.0)
    w.round_pivots, w.tolerated, w.dual_step, w.inconsistent = 0, 0.0, 0.0, False
    return not crossed


@kernel
def measure_start(w: Workspace) -> None:
    """Sets `objective` and `longest_step` at the minimiser on the working set.

    There H·step = −g − Cᵀz, for the gradient g at x, so no product with P is needed.
    """
    objective = 0.0
    for j in range(w.n):
        Px = w.Px_sums[3 * j]
        objective += w.x[j] * (0.5 * Px + w.q[j]) + 0.5 * w.step[j] * (Px + w.q[j])
    for at in range(working_count(w)):
        side = held_side(w, working(w, at))
        if isfinite(side):
            objective -= 0.5 * w.z[working(w, at)] * side
    w.objective, w.longest_step = objective, largest_magnitude(w.step, w.n)


@kernel
def take_step(w: Workspace) -> None:
    """Moves x, keeping it within its bounds."""
    m = w.m
    for j in range(w.n):
        status, lower, upper, value = (
            w.status[m + j],
            w.lower[m + j],
            w.upper[m + j],
            w.x[j] + w.step[j],
        )
        if status != INACTIVE and isfinite(held_side(w, m + j)):
            value = upper if status == AT_UPPER else lower
        elif abs(value) <= ACCUMULATED_ERROR * abs(w.step[j]):
            value = 0.0
        w.x[j] = min(max(value, lower), upper)
    w.summed = False


@kernel
def clip_multipliers(w: Workspace) -> None:
    """Zeroes those that rounding gave the wrong sign. An equality's status follows its sign."""
    for i in range(w.m + w.n):
        if w.z[i] != 0.0 and w.status[i] * w.z[i] <= 0.0:
            if w.status[i] != INACTIVE and is_equality(w, i):
                w.status[i] = -w.status[i]
            else:
                w.z[i] = 0.0


@kernel
def _is_worth_taking(w: Workspace) -> bool:
    """Whether the step gains digits that are worth summing the residuals again."""
    if w.n * (w.m + w.n) < _CHEAP_ENTRIES or not w.rounds or w.round_pivots:
        return True
    worth = largest_magnitude(w.step, w.n) > 2.0 * EPSILON * largest_magnitude(w.x, w.n)
    for j in range(w.n):
        worth |= abs(w.step[j]) > ACCUMULATED_ERROR * abs(w.x[j])
    return worth


@kernel
def end_round(w: Workspace) -> int:
    """Takes the round's step. Returns how the solve ends, or RUNNING."""
    if not isfinite(dot(w.step, w.step, w.n)):
        return STALLED
    clip_multipliers(w)
    if _is_worth_taking(w):
        take_step(w)
    if w.definite and not w.refines:
        w.report[OBJECTIVE] = w.objective
        return CONVERGED
    if not w.summed:
        sum_x(w)
    sum_z(w)
    w.summed = True
    step, before = largest_magnitude(w.step, w.n), w.last_step
    w.rounds, w.last_step, w.travel = w.rounds + 1, step, max(w.travel, w.longest_step)
    w.quiet_rounds = 0 if w.round_pivots else w.quiet_rounds + 1
    if w.rounds > _MOST_ROUNDS:
        return STALLED
    scale = _scale_of_x(w)
    if step <= _SETTLED * scale and w.definite:
        step = w.last_step = max(step, _dual_noise(w))
    settled = step <= _SETTLED * scale
    if not (settled or w.definite):
        slope = slope_along_step(w)
        if slope > 0.0 and (w.round_pivots or is_flat(w)):
            if w.quiet_rounds < 2 or cross_flat_face(w, slope):
                return RUNNING
            return CONVERGED if _judge(w) <= 1.0 else UNBOUNDED
    w.slow_rounds += step > 0.5 * before
    if w.slow_rounds < _MOST_SLOW_ROUNDS and not (settled and _small_entries_settled(w, scale)):
        return RUNNING
    passes = _judge(w) <= 1.0
    if not passes and w.rounds == 1:
        return RUNNING
    if w.inconsistent:
        return STALLED
    tolerated_error = _error_from_tolerated(w)
    if not (w.definite or is_unique(w)):
        return CONVERGED
    # Steps that do not shrink are noise, of which the last is only a sample.
    w.report[X_ERROR] = (
        (step if settled else 10.0 * max(step, before)) + tolerated_error + EPSILON * scale
    )
    return (
        OPTIMAL
        if passes and settled and tolerated_error <= ACCUMULATED_ERROR * scale
        else CONVERGED
    )


@kernel
def _error_from_tolerated(w: Workspace) -> float:
    """How far x may move for the violations that the round tolerated.

    If working rows meet at a small angle θ, a further row can lie within θ² of their span and be
    taken as dependent. The sensitivity is therefore squared in that case.
    """
    if w.tolerated == 0.0:
        return 0.0
    gain = sensitivity(w)
    return w.tolerated * (gain * gain if gain > _NEARLY_PARALLEL else gain)


@kernel
def _dual_noise(w: Workspace) -> float:
    """How far x may be off for the rounding in the round's largest change of a multiplier."""
    if w.dual_step == 0.0 or w.free_count == w.row_count:
        return 0.0
    softest = 0.0
    for i in range(w.free_count):
        softest = max(softest, inverse_curvature(w, w.variables[i]))
    return EPSILON * w.dual_step * softest


@kernel
def _small_entries_settled(w: Workspace, scale: float) -> bool:
    """Whether the step is small for each entry of x, and not only relative to the largest."""
    settled, floor = True, _SETTLED * min(scale, 1.0)
    for j in range(w.n):
        settled &= abs(w.step[j]) <= max(ACCUMULATED_ERROR * abs(w.x[j]), floor)
    return settled


@kernel
def _scale_of_x(w: Workspace) -> float:
    """‖x‖∞, or if x is nearly zero, the least size that compensated sums can tell from zero."""
    reach = w.travel
    for i in range(w.free_count):
        j = w.variables[i]
        reach = max(reach, gradient_term(w, j) * w.inverse_diagonal[j])
    return max(largest_magnitude(w.x, w.n), min(EPSILON * reach, 1.0))


@kernel
def _judge(w: Workspace) -> float:
    """Reports what `verify` finds. Returns the worst error as a multiple of its tolerance."""
    objective, primal, dual, gap, primal_excess, dual_excess, gap_excess, _, _ = judge_point(w)
    report = w.report
    report[OBJECTIVE], report[PRIMAL], report[DUAL], report[GAP] = objective, primal, dual, gap
    return max(primal_excess, dual_excess, gap_excess) if isfinite(objective) else inf


@kernel
def begin_rounds(w: Workspace, from_origin: bool) -> None:
    if from_origin:
        fill_zero(w.x, w.n)
        fill_zero(w.z, w.m + w.n)
        w.summed = False
    fill_zero(w.step, w.n)
    w.rounds = w.quiet_rounds = w.slow_rounds = 0
    w.last_step, w.travel = inf, 0.0
    for at in range(OBJECTIVE, X_ERROR + 1):
        w.report[at] = nan
