"""Iterative refinement on one working set, with compensated residuals (Wilkinson, 1963).

With quadratic constraints in the set, it is Newton's method with a kept Jacobian.
"""

from math import inf
from typing import NamedTuple

from qpserve.linalg.compensated import Sum, plus
from qpserve.linalg.precision import EPSILON, TINY
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import FloatPointer
from qpserve.solver.active_set.finish.kkt import solve_for_step
from qpserve.solver.active_set.finish.pivots import count_wrong, hold_working_set
from qpserve.solver.active_set.finish.residuals import evaluate_gradient, evaluate_rows
from qpserve.solver.active_set.finish.workspace import Context, context_of, workspace_of

# How refinement ended: converged; short of that, with residuals that are only the rounding of the
# data; with larger ones in the gradient, or in the rows; early, as some side is clearly wrong; or
# so far from where quadratic constraints were linearised that it needs a new Jacobian.
CONVERGED, AT_ROUNDING, SLOW_PRIMAL, SLOW_DUAL, ABANDONED, MOVED = range(6)

# Refinement goes on while each step is at most this share of the last.
_CONTRACTION = 0.6
# A side that is wrong by this many times the last step will stay so.
_CLEARLY = 10.0
# Residuals within this share of their largest term may be the rounding of the data.
_ROUNDING = 8 * EPSILON
# Scaling brings x and z near 1. Where they are really zero, this stands for their size.
_LEAST_SIZE = 1e-8
# A kept Jacobian gains fewer than three digits a step once the point has moved by this share.
_FAR = 1e-3


class Refined(NamedTuple):
    end: int
    wrong: int  # how many sides are
    primal_slack: float  # how far a side may be crossed, and not count as wrong
    dual_slack: float
    step: float  # the last one's largest change to x, in the caller's units
    rate: float  # its ratio to the step before, in scaled units
    size: float  # ‖x‖∞, in the caller's units
    row_error: float  # the largest residual of a held row, over ‖x‖∞
    gradient_error: float  # the largest one left in the gradient, over its largest term


class _Step(NamedTuple):
    dx: float
    dz: float
    x: float
    z: float
    caller_dx: float
    caller_x: float


@tiny_kernel
def _add(high: FloatPointer, low: FloatPointer, i: int, change: float) -> None:
    total = plus(Sum(high[i], low[i], 0.0), change, 0.0)
    high[i], low[i], _ = plus(Sum(total.rounded, 0.0, 0.0), total.lost, 0.0)


@kernel
def _take_step(c: Context) -> _Step:
    """Returns the largest changes, and the largest values. NaN makes `caller_dx` infinite."""
    at, dx, dz, x, z, caller_dx, caller_x = c.at, 0.0, 0.0, _LEAST_SIZE, _LEAST_SIZE, 0.0, 0.0
    total = 0.0
    for i in range(c.K.size):
        total += abs(at.step[i])
        if at.side[i] != 0.0:
            change = at.weight[i] * at.step[i] if i < c.K.n else at.step[i]
            _add(at.z, at.z_low, i, change)
            dz, z = max(abs(change), dz), max(z, abs(at.z[i]))
        elif i < c.K.n:
            _add(at.v, at.v_low, i, at.step[i])
            dx, caller_dx = max(abs(at.step[i]), dx), max(caller_dx, abs(at.step[i]) * c.unit[i])
    for j in range(c.K.n):
        x, caller_x = max(x, abs(at.v[j])), max(caller_x, abs(at.v[j]) * c.unit[j])
    return _Step(dx, dz, x, z, caller_dx if total < inf else inf, caller_x)


@kernel
def _remaining(step: float, before: float) -> float:
    """The sum of the steps to come, if they go on falling at this rate; else this step."""
    return step * step / (before - step) if step < 0.5 * before < inf else step


@entry
def refine(
    packed: Packed, most_steps: int, precision: float
) -> tuple[int, int, float, float, float, float, float, float, float]:
    """Until the relative errors of x and z are under `precision`. Returns a `Refined`."""
    c = context_of(workspace_of(packed))
    hold_working_set(c)
    last = before = _Step(inf, inf, 1.0, 1.0, inf, 0.0)
    terms = moved = row_error = left = primal_slack = dual_slack = 0.0
    end = CONVERGED
    for steps in range(most_steps + 1):
        row_error, z_size = evaluate_rows(c), max(last.z, terms)
        x_left, z_left = _remaining(last.dx, before.dx), _remaining(last.dz, before.dz)
        x_done, z_done = x_left <= precision * last.x, z_left <= precision * z_size
        primal_slack, dual_slack = 8.0 * precision * last.x, 4.0 * precision * z_size
        if x_done and z_done and row_error <= EPSILON * last.x:
            break
        if steps > 1 and count_wrong(c, _CLEARLY * last.dx, _CLEARLY * last.dz + dual_slack):
            end, primal_slack, dual_slack = ABANDONED, last.dx, last.dz + dual_slack
            break
        if c.quadratics.constraints and moved > _FAR:
            end = MOVED
            break
        gradient_error, terms = evaluate_gradient(c)
        x_gains = not x_done and last.dx < _CONTRACTION * before.dx
        z_gains = not z_done and last.dz < _CONTRACTION * before.dz
        if steps == most_steps or (steps > 1 and not (x_gains or z_gains)):
            end = AT_ROUNDING if row_error <= _ROUNDING * last.x else SLOW_DUAL
            left = gradient_error / max(terms, _LEAST_SIZE)
            end = end if left <= _ROUNDING else SLOW_PRIMAL
            break
        solve_for_step(packed)
        before, last = last, _take_step(c)
        moved += last.dx / last.x + last.dz / last.z
    row_error /= last.x
    wrong, rate = count_wrong(c, primal_slack, dual_slack), last.dx / (before.dx + TINY)
    return (
        end,
        wrong,
        primal_slack,
        dual_slack,
        last.caller_dx,
        rate,
        last.caller_x,
        row_error,
        left,
    )
