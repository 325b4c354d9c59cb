"""Lists the slacks, and chooses a starting point that far bounds do not disturb.

The point follows Mehrotra (1992). The constants were tuned on Maros-Mészáros, Netlib and the
control problems.
"""

from math import inf, nan

from qpserve.arrays import Floats
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, fill_zero
from qpserve.solver.core.tolerances import LEAST_WEIGHT
from qpserve.solver.ipm.newton import factorise_kkt, solve_for_direction
from qpserve.solver.ipm.quadratic_terms import (
    fill_quadratic_slacks,
    linearise_at,
    start_quadratic_slacks,
)
from qpserve.solver.ipm.regularisation import INITIAL_REGULARISATION
from qpserve.solver.ipm.residuals import evaluate
from qpserve.solver.ipm.workspace import (
    CURRENT,
    DIRECTION,
    PrimalDual,
    Slacks,
    Workspace,
    lay_out_slacks,
    point_of,
    workspace_in,
)
from qpserve.solver.kkt.matrix import System
from qpserve.solver.kkt.solver import UNCHECKED

# The weight of the bounds in the least-squares start, beside P's diagonal of 1, and its ρ.
_BOUND_WEIGHT, _START_RHO = 1e3, 1e-6
# A slack of this many times ‖v‖ takes no part in choosing the shifts.
_FAR = 1e3
# The first shifts are this multiple of the most negative entry; Mehrotra's is 1.5.
_OVERSHOOT = 1.2
# The least second shift, and the factor on both shifts in a cautious run.
_LEAST_SHIFT, _CAUTIOUS_SHIFT = 1e-3, 1e2


@kernel
def _count_slacks(system: System) -> tuple[int, int]:
    inequalities = equalities = 0
    for i in range(system.K.rows):
        if system.lower[i] == system.upper[i]:
            equalities += 1
        else:
            inequalities += (system.lower[i] > -inf) + (system.upper[i] < inf)
    return inequalities, inequalities + equalities


@kernel
def _put_slack(slacks: Slacks, k: int, at: int, sign: float, bound: float) -> int:
    slacks.at[k], slacks.sign[k], slacks.bound[k] = at, sign, bound
    return k + 1


@kernel
def _list_slacks(system: System, slacks: Slacks) -> None:
    """Lists the lower sides, then the upper ones, then the equalities.

    The two slacks of one vᵢ are thus apart, so in a sum one addition need not wait for the last.
    """
    k, equality = 0, slacks.inequalities
    for i in range(system.K.rows):
        if system.lower[i] == system.upper[i]:
            equality = _put_slack(slacks, equality, i, 1.0, system.upper[i])
        elif system.lower[i] > -inf:
            k = _put_slack(slacks, k, i, -1.0, system.lower[i])
    for i in range(system.K.rows):
        if system.lower[i] < system.upper[i] < inf:
            k = _put_slack(slacks, k, i, 1.0, system.upper[i])


@entry
def reset(memory: Floats, guess: Floats, settings: tuple[float, float, float, int, bool]) -> int:
    """Readies the workspace to start from `guess`, the model's x, or from zero if that is empty.

    Returns the number of inequality slacks.
    """
    work = workspace_in(memory)
    system, state = work.system, work.state
    state.eps_abs, state.eps_rel, state.objective_unit, state.correctors, state.cautious = settings
    inequalities, total = _count_slacks(system)
    lay_out_slacks(work, inequalities, total)
    state.constant, state.iteration, state.idle, state.stale = system.constant, -1, 0, False
    work.kkt.rho = work.kkt.delta = INITIAL_REGULARISATION
    state.least_product, state.step_primal, state.step_dual = 0.0, nan, nan
    state.best_excess = state.best_primal = state.best_dual = state.best_complementarity = inf
    point = point_of(work, CURRENT)
    _list_slacks(system, work.slacks)
    fill_zero(point_of(work, DIRECTION).x, work.K.n)
    fill_zero(point.s, total)
    fill_zero(point.lam, total)
    fill_quadratic_slacks(work.slacks, work.quadratics.constraints, point.lam, _BOUND_WEIGHT)
    first_variable, unit = len(system.index_of) - len(guess), work.vectors.unit
    for i in range(system.K.rows):
        work.vectors.inverse_unit[i] = 1.0 / unit[i]
        given = len(guess) > 0 and i < len(system.q)
        point.x[i] = guess[system.origin[i] - first_variable] / unit[i] if given else 0.0
    return inequalities


@kernel
def _set_least_squares_rhs(
    slacks: Slacks, v: FloatPointer, nearest: FloatPointer, delta: float
) -> None:
    """Least squares towards the nearest values that the bounds allow."""
    for k in range(slacks.total):
        nearest[slacks.at[k]] = v[slacks.at[k]]
    for k in range(slacks.total):
        if slacks.primal[k] > 0.0 or k >= slacks.inequalities:
            nearest[slacks.at[k]] = slacks.bound[k]
    for k in range(slacks.total):
        slacks.weight[k] = _BOUND_WEIGHT if k < slacks.inequalities else 1.0 / delta
        slacks.target[k] = slacks.sign[k] * (v[slacks.at[k]] - nearest[slacks.at[k]])


@kernel
def _mean_curvature(K: KKTMatrix) -> float:
    total = 0.0
    for j in range(K.n):
        for p in range(K.indptr[j], K.split[j]):
            total += K.values[p] if K.indices[p] == j else 0.0
    return total / K.n


@kernel
def _first_shifts(
    count: int, point: PrimalDual, far: float, curvature: float
) -> tuple[float, float]:
    """The shifts that make every near slack and multiplier positive.

    Multipliers start large enough to push x back over the worst violation, against P. In a long
    control problem, where few bounds matter, the estimates alone are far too small.
    """
    least_s = least_lam = 0.0
    for k in range(count):
        if point.s[k] < far:
            least_s, least_lam = min(least_s, point.s[k]), min(least_lam, point.lam[k])
    return -_OVERSHOOT * least_s, -_OVERSHOOT * min(least_lam, 2.0 * curvature * least_s)


@kernel
def _second_shifts(
    count: int, point: PrimalDual, far: float, shifts: tuple[float, float]
) -> tuple[float, float, float]:
    """Mehrotra's second shifts, which keep the products alike, and the μ that results."""
    product = s_sum = lam_sum = 1e-300
    near = 0
    for k in range(count):
        if point.s[k] < far:
            s, lam = point.s[k] + shifts[0], point.lam[k] + shifts[1]
            product, s_sum, lam_sum, near = product + s * lam, s_sum + s, lam_sum + lam, near + 1
    on_s = max(0.5 * product / lam_sum if product > 1e-200 else 0.0, _LEAST_SHIFT)
    on_lam = max(0.5 * product / s_sum if product > 1e-200 else 0.0, _LEAST_SHIFT)
    mu = (product + on_s * lam_sum + on_lam * s_sum) / max(near, 1) + on_s * on_lam
    return shifts[0] + on_s, shifts[1] + on_lam, mu if near else 1.0


@kernel
def _shift_into_interior(work: Workspace, point: PrimalDual, estimate: FloatPointer) -> float:
    """Sets the linear slacks of an evaluated point with s = 0, given an `estimate` of λ.

    Returns their μ.
    """
    slacks, far = work.slacks, _FAR
    linear = slacks.inequalities - work.quadratics.constraints
    for i in range(work.K.size):
        far = max(far, _FAR * abs(point.x[i]))
    for k in range(slacks.total):
        bounded_twice = k < slacks.inequalities and abs(slacks.share[k]) < 1.0
        point.lam[k] = max(2.0 * estimate[k], 0.0) if bounded_twice else estimate[k]
        point.s[k] = -slacks.primal[k] if k < slacks.inequalities else 0.0
    shifts = _first_shifts(linear, point, far, _mean_curvature(work.K))
    on_s, on_lam, mu = _second_shifts(linear, point, far, shifts)
    boost = _CAUTIOUS_SHIFT if work.state.cautious else 1.0
    for k in range(linear):
        near = point.s[k] < far
        point.s[k] += boost * on_s
        point.lam[k] = point.lam[k] + boost * on_lam if near else boost**2 * mu / point.s[k]
    return boost**2 * mu


@kernel
def choose_starting_point(work: Workspace, point: PrimalDual, direction: PrimalDual) -> None:
    """x by least squares on the constraints, then λ by least squares on the gradient."""
    K, vectors, slacks, kkt = work.K, work.vectors, work.slacks, work.kkt
    quadratics = work.quadratics.constraints
    _set_least_squares_rhs(slacks, point.x, vectors.nearest, kkt.delta)
    # A quadratic constraint draws x to its centre, through its multiplier rather than its row.
    fill_quadratic_slacks(slacks, quadratics, slacks.weight, LEAST_WEIGHT)
    for j in range(K.n):
        vectors.dual[j] = vectors.Cz[j]
    rho, kkt.rho = kkt.rho, _START_RHO
    linearise_at(work, point)
    factorise_kkt(work)
    kkt.rho = rho
    solve_for_direction(work, point, direction, UNCHECKED)
    for j in range(K.n):
        point.x[j] += direction.x[j]
    fill_quadratic_slacks(slacks, quadratics, point.lam, 0.0)
    evaluate(work, point)
    fill_zero(slacks.target, slacks.total)
    solve_for_direction(work, point, direction, UNCHECKED)
    mu = _shift_into_interior(work, point, direction.lam)
    linearise_at(work, point)
    start_quadratic_slacks(work, point, mu)
