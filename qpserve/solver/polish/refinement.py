"""Solves the KKT conditions of one working set, to twice the digits of float64.

    Px + q + ∇v(x)ᵀz = 0,    vᵢ(x) = its side, for each i in the working set.

This is iterative refinement with compensated residuals (Wilkinson, 1963). With quadratic
constraints in the set, it is Newton's method with a kept Jacobian. Each step solves a system on
the pattern of K, so that one analysis serves every working set:

    (H + W + ρ) dx + Jᵀdz = -(gradient of the Lagrangian)
    J dx - (1/W + δ) dz   = side - v

H is the Hessian of the Lagrangian and J the Jacobian. W is huge for an index in the working set
and tiny for the others. What is left of it, with ρ and δ, acts as a proximal term: refinement
removes its effect, and where there are many solutions it picks one near the start.

The KKT solver factorises and solves, but the polish has its own refinement loop, for two reasons.
It recomputes non-linear residuals at a point that is stored as a high and a low part. It also
needs the unscaled steps, to bound the error in x and to detect a wrong status.
"""

from math import inf
from typing import NamedTuple

from qpserve.arrays import Floats
from qpserve.linalg.compensated import Sum, beyond, plus
from qpserve.linalg.precision import EPSILON, TINY
from qpserve.linalg.sparse import KKTMatrix, diagonal_entry
from qpserve.native.fma import product_error
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IntPointer
from qpserve.solver.core.tolerances import LEAST_WEIGHT, POLISHED_RESIDUAL
from qpserve.solver.kkt.quadratic_rows import linearise
from qpserve.solver.kkt.solver import factorise, substitute
from qpserve.solver.polish.pivots import count_wrong, hold_working_set
from qpserve.solver.polish.workspace import Workspace, workspace_in

# W is at most this over δ, as in the interior point's own system.
_STIFFEST = 1e4

# How refinement ended:
#   CONVERGED    it reached the precision asked for.
#   AT_ROUNDING  it stopped short, with residuals that are only the rounding of the data.
#   SLOW_PRIMAL  it stopped with a larger residual in the gradient.
#   SLOW_DUAL    it stopped with a larger residual in the rows.
#   ABANDONED    some status is clearly wrong.
#   MOVED        the point moved so far that quadratic constraints need a new Jacobian.
CONVERGED, AT_ROUNDING, SLOW_PRIMAL, SLOW_DUAL, ABANDONED, MOVED = range(6)

# Refinement goes on while each step is at most this share of the last.
_CONTRACTION = 0.6
# A status that is wrong by this many times the last step will stay so.
_CLEARLY = 10.0
# Scaling brings x and z near 1. Where they are really zero, this stands for their size.
_LEAST_SIZE = 1e-8
# A kept Jacobian gains fewer than three digits a step once the point has moved by this share.
_FAR = 1e-3


class Regularisation(NamedTuple):
    """W is the interior point's λ/s, moved away from 1 by the factor `sharpening`."""

    rho: float
    delta: float
    sharpening: float


@kernel
def diagonal_of_P(K: KKTMatrix, j: int) -> float:
    return diagonal_entry(K.values, K.indices, K.indptr[j], K.split[j], j)


@kernel
def _set_shifts(work: Workspace, rho: float, delta: float, sharpening: float) -> None:
    K, at, kkt = work.K, work.at, work.kkt
    for i in range(K.size):
        if work.lower[i] == work.upper[i]:
            weight = _STIFFEST / delta
        elif at.status[i] != 0.0:
            weight = min(sharpening * max(at.nearness[i], 1.0), _STIFFEST / delta)
        else:
            weight = min(at.nearness[i], 1.0) / sharpening + LEAST_WEIGHT
        at.weight[i] = weight
        kkt.shift[i] = weight + rho if i < K.n else -1.0 / weight - delta
    relative = K.n * (sharpening * EPSILON > 1.0)
    # Past the first stage, ρ is relative to a variable's own curvature, if it has any. Curvature
    # below the rounding of P's entries is not worth following.
    for j in range(relative):
        diagonal = diagonal_of_P(K, j)
        if diagonal > 0.0:
            kkt.shift[j] = at.weight[j] + max(rho * min(diagonal, 1.0), 0.25 * EPSILON * diagonal)
    for i in range(K.size):
        kkt.least_pivot[i] = 0.5 * kkt.shift[i]


@entry
def factorise_working_set(memory: Floats, rho: float, delta: float, sharpening: float) -> None:
    work = workspace_in(memory)
    _set_shifts(work, rho, delta, sharpening)
    linearise(work.quadratics, work.K.values, work.at.v, work.at.z, work.kkt.K.values)
    factorise(work.kkt)


@tiny_kernel
def _add_products(
    total: Sum,
    values: FloatPointer,
    indices: IntPointer,
    span: tuple[int, int],
    vector: tuple[FloatPointer, FloatPointer],
) -> Sum:
    """Adds to `total` the dot product of sparse entries and a vector given as (high, low)."""
    (p, last), (high, low) = span, vector
    while p < last:
        a, i = values[p], indices[p]
        total, p = plus(total, a * high[i], product_error(a, high[i]) + a * low[i]), p + 1
    return total


@kernel
def _add_scaled_slope(work: Workspace, column: int, total: Sum, high: float, low: float) -> Sum:
    """Adds (high + low) times the product of x and a column of some Pᵢ."""
    quadratics = work.quadratics
    span, x = (quadratics.start[column], quadratics.start[column + 1]), (work.at.v, work.at.v_low)
    slope = _add_products(Sum(0.0, 0.0, 0.0), quadratics.value, quadratics.row, span, x)
    lost = product_error(high, slope.rounded) + (high * slope.lost + low * slope.rounded)
    return plus(total, high * slope.rounded, lost)


@kernel
def evaluate_rows(work: Workspace) -> float:
    """Sets the rows' v and right-hand side. Returns the largest residual."""
    K, at, error = work.K, work.at, 0.0
    for i in range(K.n, K.size):
        span = K.indptr[i], K.indptr[i + 1]
        total = _add_products(Sum(0.0, 0.0, 0.0), K.values, K.indices, span, (at.v, at.v_low))
        at.v[i], at.v_low[i], _ = total
    for column in range(work.quadratics.columns):
        i, j = work.quadratics.owner[column], work.quadratics.variable[column]
        total = Sum(at.v[i], at.v_low[i], 0.0)
        total = _add_scaled_slope(work, column, total, 0.5 * at.v[j], 0.5 * at.v_low[j])
        at.v[i], at.v_low[i], _ = total
    for i in range(K.n, K.size):
        side = work.upper[i] if at.status[i] > 0.0 else work.lower[i]
        at.step[i] = (side - at.v[i]) - at.v_low[i] if at.status[i] != 0.0 else 0.0
        error = max(error, abs(at.step[i]))
    return error


@kernel
def evaluate_gradient(work: Workspace) -> tuple[float, float]:
    """Sets the variables' right-hand side. Returns the largest residual, and the largest term."""
    K, at, error, terms = work.K, work.at, 0.0, 0.0
    for j in range(K.n):
        total = plus(Sum(work.q[j], work.q_low[j], abs(work.q[j])), at.z[j], at.z_low[j])
        of_P, of_C = (K.indptr[j], K.split[j]), (K.split[j], K.indptr[j + 1])
        total = _add_products(total, K.values, K.indices, of_P, (at.v, at.v_low))
        total = _add_products(total, K.values, K.indices, of_C, (at.z, at.z_low))
        at.step[j], at.step_low[j] = total.rounded, total.lost
        terms = max(terms, total.largest_term)
    for column in range(work.quadratics.columns):
        i, j = work.quadratics.owner[column], work.quadratics.variable[column]
        total = Sum(at.step[j], at.step_low[j], terms)
        at.step[j], at.step_low[j], terms = _add_scaled_slope(
            work, column, total, at.z[i], at.z_low[i]
        )
    for j in range(K.n):
        at.step[j] = -beyond(Sum(at.step[j], at.step_low[j], 0.0), 0.0)
        error = max(error, abs(at.step[j]))
    return error, terms


class Refined(NamedTuple):
    end: int
    wrong: int  # how many statuses are wrong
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
def _take_step(work: Workspace) -> _Step:
    """Returns the largest changes, and the largest values. NaN makes `caller_dx` infinite."""
    at, dx, dz, x, z, caller_dx, caller_x = work.at, 0.0, 0.0, _LEAST_SIZE, _LEAST_SIZE, 0.0, 0.0
    total = 0.0
    for i in range(work.K.size):
        total += abs(at.step[i])
        if at.status[i] != 0.0:
            change = at.weight[i] * at.step[i] if i < work.K.n else at.step[i]
            _add(at.z, at.z_low, i, change)
            dz, z = max(abs(change), dz), max(z, abs(at.z[i]))
        elif i < work.K.n:
            _add(at.v, at.v_low, i, at.step[i])
            dx, caller_dx = max(abs(at.step[i]), dx), max(caller_dx, abs(at.step[i]) * work.unit[i])
    for j in range(work.K.n):
        x, caller_x = max(x, abs(at.v[j])), max(caller_x, abs(at.v[j]) * work.unit[j])
    return _Step(dx, dz, x, z, caller_dx if total < inf else inf, caller_x)


@kernel
def _remaining(step: float, before: float) -> float:
    """The sum of the steps to come, if they go on falling at this rate; else this step."""
    return step * step / (before - step) if step < 0.5 * before < inf else step


@entry
def refine(
    memory: Floats, most_steps: int, precision: float
) -> tuple[int, int, float, float, float, float, float, float, float]:
    """Until the relative errors of x and z are under `precision`. Returns a `Refined`."""
    work = workspace_in(memory)
    hold_working_set(work)
    last = before = _Step(inf, inf, 1.0, 1.0, inf, 0.0)
    terms = moved = row_error = left = primal_slack = dual_slack = 0.0
    end = CONVERGED
    for steps in range(most_steps + 1):
        row_error, z_size = evaluate_rows(work), max(last.z, terms)
        x_left, z_left = _remaining(last.dx, before.dx), _remaining(last.dz, before.dz)
        x_done, z_done = x_left <= precision * last.x, z_left <= precision * z_size
        primal_slack, dual_slack = 8.0 * precision * last.x, 4.0 * precision * z_size
        if x_done and z_done and row_error <= EPSILON * last.x:
            break
        if steps > 1 and count_wrong(work, _CLEARLY * last.dx, _CLEARLY * last.dz + dual_slack):
            end, primal_slack, dual_slack = ABANDONED, last.dx, last.dz + dual_slack
            break
        if work.quadratics.constraints and moved > _FAR:
            end = MOVED
            break
        gradient_error, terms = evaluate_gradient(work)
        x_gains = not x_done and last.dx < _CONTRACTION * before.dx
        z_gains = not z_done and last.dz < _CONTRACTION * before.dz
        if steps == most_steps or (steps > 1 and not (x_gains or z_gains)):
            end = AT_ROUNDING if row_error <= POLISHED_RESIDUAL * last.x else SLOW_DUAL
            left = gradient_error / max(terms, _LEAST_SIZE)
            end = end if left <= POLISHED_RESIDUAL else SLOW_PRIMAL
            break
        substitute(work.kkt, work.at.step)
        before, last = last, _take_step(work)
        moved += last.dx / last.x + last.dz / last.z
    row_error /= last.x
    wrong, rate = count_wrong(work, primal_slack, dual_slack), last.dx / (before.dx + TINY)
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
