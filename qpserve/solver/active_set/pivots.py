"""The pivots. Each raises the dual objective, or drops a multiplier of the wrong sign."""

from math import inf, isfinite

from qpserve.linalg.dense.products import subtract_rows
from qpserve.linalg.dense.vectors import (
    copy_multiple,
    largest_magnitude,
    list_nonzeros,
    subtract_multiple,
)
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import NONE, FloatPointer, fill_zero, pointer
from qpserve.solver.active_set.start import complete_direction, held_side
from qpserve.solver.active_set.working_set import (
    add,
    drop,
    is_equality,
    project,
    working,
    working_count,
)
from qpserve.solver.active_set.workspace import AT_LOWER, AT_UPPER, INACTIVE, Workspace
from qpserve.solver.core.tolerances import (
    ACCUMULATED_ERROR,
    DATA_ERROR,
    NOISE_SIDE,
    PROVABLE_CONTRADICTION,
)

# A violation below this share of a row's largest term is ignored, because a compensated sum can
# lose that much. It must be no larger: where two rows meet at a small angle, the violation of one
# is only the error in x times that angle.
_NEGLIGIBLE = 64 * EPSILON**2
# The share of a dependent row's largest coefficient that is noise. A small ρ multiplies it by 1/√ρ.
_DZ_NOISE, _PROXIMAL_DZ_NOISE = 1e-11, 1e-8
# Only rounding can make the method cycle. After this many pivots for each constraint, the
# tolerance grows tenfold with each further one, as in Gill, Murray, Saunders and Wright (1989).
_PATIENCE = 4


@kernel
def most_wrong_sign(w: Workspace) -> int:
    """The constraint in the working set whose multiplier has the most wrong sign, or NONE.

    A constraint whose side has become infinite is chosen first.
    """
    chosen, worst = NONE, 0.0
    for at in range(working_count(w)):
        i = working(w, at)
        if not isfinite(held_side(w, i)):
            return i
        wrong = -w.status[i] * w.z[i]
        if wrong > worst * w.inverse_norms[i] and not is_equality(w, i):
            chosen, worst = i, wrong / w.inverse_norms[i]
    return chosen


@kernel
def evaluate(w: Workspace, vector: FloatPointer) -> None:
    """values = v(vector)."""
    count = list_nonzeros(vector, w.n, w.places, w.weights)
    copy_multiple(w.weights, -1.0, w.weights, count)
    fill_zero(w.values, w.m)
    subtract_rows(w.C_transposed, w.transposed_stride, w.places, count, w.weights, w.m, w.values)
    copy_multiple(pointer(w.values, w.m), 1.0, vector, w.n)


@kernel
def most_violated(w: Workspace) -> int:
    """The constraint furthest from x + step, or NONE. Sets `violation`."""
    size, values, below, above, norms = w.m + w.n, w.values, w.below, w.above, w.inverse_norms
    evaluate(w, w.step)
    chosen, worst = NONE, ACCUMULATED_ERROR * w.longest_step
    if w.round_pivots > _PATIENCE * size:
        worst *= 10.0 ** (w.round_pivots / size - _PATIENCE)
    for i in range(size):
        violation = max(values[i] - above[i], below[i] - values[i])
        if (
            violation * norms[i] > worst
            and w.status[i] == INACTIVE
            and violation > _NEGLIGIBLE * _largest_term(w, i)
        ):
            chosen, worst = i, violation * norms[i]
    if chosen != NONE:
        value = values[chosen]
        w.violation = value - (above[chosen] if value > above[chosen] else below[chosen])
    return chosen


@tiny_kernel
def _largest_term(w: Workspace, constraint: int) -> float:
    return w.v_sums[3 * constraint + 2]


@kernel
def _find_direction(w: Workspace, constraint: int) -> float:
    """dx and dz for a unit rise of its multiplier. Returns how fast its value then falls."""
    rate = project(w, constraint)
    copy_multiple(w.row_values, 1.0, w.d, w.row_count)
    if constraint < w.m:
        complete_direction(w, pointer(w.C, constraint * w.n))
    else:
        # The row of a free variable's bound is zero at every fixed variable.
        fill_zero(w.force, w.n)
        complete_direction(w, w.force)
    return rate


@kernel
def _move(w: Workspace, constraint: int, change: float, rate: float) -> None:
    """Changes the constraint's multiplier, and all else along the direction."""
    subtract_multiple(w.step, -change, w.dx, w.n)
    for at in range(working_count(w)):
        i = working(w, at)
        w.z[i] += change * w.dz[i]
        w.dual_step = max(w.dual_step, abs(change * w.dz[i]) / w.inverse_norms[i])
    w.objective += rate * change * (w.z[constraint] + 0.5 * change)
    w.z[constraint] += change
    w.longest_step = max(w.longest_step, largest_magnitude(w.step, w.n))


@kernel
def release(w: Workspace, constraint: int) -> None:
    """Drops a working constraint, and moves to the minimiser without it."""
    drop(w, constraint)
    _move(w, constraint, -w.z[constraint], _find_direction(w, constraint))


@kernel
def add_violated(w: Workspace, constraint: int) -> bool:
    """Adds a violated constraint, dropping each one whose multiplier reaches zero on the way.

    Returns False if the constraint cannot be met. z is then the certificate of infeasibility.
    """
    status, left = AT_UPPER if w.violation > 0.0 else AT_LOWER, abs(w.violation)
    while True:
        rate = _find_direction(w, constraint)
        if rate == 0.0:
            left = _implied_violation(w, constraint, status)
            if left == 0.0:
                _tolerate(w, constraint, status)
                return True
        blocking, length = _ratio_test(w, status)
        if rate > 0.0 and left <= length * rate:
            _move(w, constraint, status * left / rate, rate)
            add(w, constraint, status, rate)
            return True
        if blocking == NONE:
            return _tolerate_or_refute(w, constraint, status, left)
        _move(w, constraint, status * length, rate)
        left -= length * rate
        w.z[blocking] = 0.0
        drop(w, blocking)


@kernel
def _ratio_test(w: Workspace, status: int) -> tuple[int, float]:
    """The working inequality whose multiplier first reaches zero, and the step length to that."""
    blocking, length = NONE, inf
    for at in range(working_count(w)):
        i = working(w, at)
        fall, room = -status * w.status[i] * w.dz[i], max(w.status[i] * w.z[i], 0.0)
        if fall > 0.0 and room < length * fall and not is_equality(w, i):
            blocking, length = i, room / fall
    return blocking, length


@kernel
def _implied_violation(w: Workspace, constraint: int, status: int) -> float:
    """The violation of a row that is a combination, with weights dz, of the working rows.

    It is computed from their sides, so it is free of the errors in `step`, and is zero if it is
    only noise. Entries of dz that are noise are set to zero.
    """
    largest = 1.0 / w.inverse_norms[constraint]
    for at in range(working_count(w)):
        i = working(w, at)
        largest = max(largest, abs(w.dz[i]) / w.inverse_norms[i])
    total = w.above[constraint] if status == AT_UPPER else w.below[constraint]
    terms, noise = abs(total), largest * (_DZ_NOISE if w.definite else _PROXIMAL_DZ_NOISE)
    for at in range(working_count(w)):
        i = working(w, at)
        if abs(w.dz[i]) <= noise * w.inverse_norms[i]:
            w.dz[i] = 0.0
        term = w.dz[i] * held_side(w, i)
        total, terms = total + term, terms + abs(term)
    return -status * total if -status * total > ACCUMULATED_ERROR * terms else 0.0


@tiny_kernel
def _is_empty(w: Workspace, constraint: int) -> bool:
    return constraint < w.m and largest_magnitude(pointer(w.C, constraint * w.n), w.n) == 0.0


@kernel
def _tolerate(w: Workspace, constraint: int, status: int) -> None:
    """Relaxes a violated side by twice its violation, for the rest of the round."""
    if not _is_empty(w, constraint):
        w.tolerated = max(w.tolerated, abs(w.violation) * w.inverse_norms[constraint])
    if status == AT_UPPER:
        w.above[constraint] += 2.0 * w.violation
    else:
        w.below[constraint] += 2.0 * w.violation


@kernel
def _tolerate_or_refute(w: Workspace, constraint: int, status: int, violation: float) -> bool:
    """Handles a constraint that the working set contradicts.

    If the contradiction, on the caller's own sides, is too small to prove, it is tolerated.
    Otherwise this puts the certificate in z and returns False.
    """
    value = w.upper[constraint] if status == AT_UPPER else w.lower[constraint]
    size, terms = abs(value), _largest_term(w, constraint)
    for at in range(working_count(w)):
        i = working(w, at)
        part = w.dz[i] * (w.upper[i] if w.status[i] == AT_UPPER else w.lower[i])
        value, size = value + part, max(size, abs(part))
        terms = max(terms, abs(w.dz[i]) * _largest_term(w, i))
    if -status * value <= max(PROVABLE_CONTRADICTION * size, 0.5 * w.eps_abs, NOISE_SIDE):
        if not _is_empty(w, constraint):
            w.inconsistent |= w.thin or violation > DATA_ERROR * max(size, terms)
        _tolerate(w, constraint, status)
        return True
    fill_zero(w.z, w.m + w.n)
    for at in range(working_count(w)):
        i = working(w, at)
        w.z[i] = status * w.dz[i]
    w.z[constraint] = status
    return False
