"""The Newton system of the embedding, solved through the regularised KKT matrix K.

A step that takes η off each residual, for the cones' correction d, is written as θ times the
present point, with θ = dτ/τ, plus a remainder w. As the residuals are homogeneous,

    Kw = (−ηr_x, d − ηr_z) + θ(−r_x, 2s − r_z)
    (r_x, −r_z)ᵀw − θ(sᵀz + τκ) = (z, τ)ᵀd − η(sᵀz + τκ)

Neither q nor b appears. Every right side shrinks with μ, so the errors of a solve do too, and the
regularisation pulls towards the present point rather than towards zero.
"""

from qpserve.linalg.dense.vectors import dot, largest_magnitude
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import kernel, vector_kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.kkt import recover_step, solve_factorised, solve_lower
from qpserve.solver.conic.workspace import (
    BORDER,
    CORRECTION,
    CURRENT,
    DIAGONAL,
    ERROR,
    KEPT,
    MOST_REFINEMENTS,
    RESIDUAL,
    SHIFT,
    SOLUTION,
    TAU_RIGHT,
    TAU_SOLUTION,
    WEIGHT,
    HomogeneousPoint,
    point_at,
    sizes,
    unpack,
    vector,
)

# Refinement ends with a step that removes less than the least share of the squared error, or after
# so many that remove less than is worthwhile. Tuned on CBLIB.
_LEAST_GAIN = 1e-3
_WORTHWHILE = 0.5
_MOST_IDLE = 3


@vector_kernel
def add_multiple(size: int, u: FloatPointer, a: float, v: FloatPointer, out: FloatPointer) -> None:
    """out = u + av."""
    for i in range(size):
        out[i] = u[i] + a * v[i]


@kernel
def _right_side(packed: Packed, eta: float, a: float, d: FloatPointer, right: FloatPointer) -> None:
    """(−ηr_x, ad − ηr_z), in K's rows."""
    (n, m), residual = sizes(packed), vector(packed, RESIDUAL)
    for j in range(n):
        right[j] = -eta * residual[j]
    for i in range(m):
        right[n + i] = a * d[i] - eta * residual[n + i]
    for i in range(n + m, unpack(packed).pattern.K.rows):
        right[i] = 0.0
    solve_lower(packed, pointer(right, n))


@kernel
def _solve_kkt(packed: Packed, right: FloatPointer, w: FloatPointer) -> float:
    """Returns (r_x, −r_z)ᵀw."""
    work = unpack(packed)
    size = work.pattern.K.rows
    for i in range(size):
        w[i] = right[i]
    solve_factorised(packed, w)
    work.state[0].solves += 1
    return dot(vector(packed, BORDER), w, size)


@kernel
def eliminate_tau(packed: Packed) -> None:
    """Solves for θ's column, once a factorisation. θ's pivot is below −τκ in exact arithmetic."""
    work, (n, m), point = unpack(packed), sizes(packed), point_at(packed, CURRENT)
    state, border = work.state[0], vector(packed, BORDER)
    _right_side(packed, 1.0, 0.0, point.s, border)
    for j in range(n):
        border[j] = -border[j]
    _right_side(packed, 1.0, 2.0, point.s, vector(packed, TAU_RIGHT))
    along = _solve_kkt(packed, vector(packed, TAU_RIGHT), vector(packed, TAU_SOLUTION))
    state.tau_pivot = min(along - state.complementarity, -point.s[m] * point.z[m])


@kernel
def _solve_bordered(packed: Packed, right: FloatPointer, last: float, w: FloatPointer) -> None:
    """θ follows the entries of w."""
    work = unpack(packed)
    size = work.pattern.K.rows
    w[size] = (last - _solve_kkt(packed, right, w)) / work.state[0].tau_pivot
    add_multiple(size, w, w[size], vector(packed, TAU_SOLUTION), w)


@kernel
def _weighted_product(packed: Packed, w: FloatPointer, product: FloatPointer) -> None:
    """The left side, without regularisation, over the errors that are allowed."""
    work, weight, of_theta = unpack(packed), vector(packed, WEIGHT), vector(packed, TAU_RIGHT)
    K, values, diagonal = work.pattern.K, pointer(work.values, 0), vector(packed, DIAGONAL)
    indptr, indices, theta = pointer(K.indptr, 0), pointer(K.indices, 0), w[K.rows]
    for i in range(K.rows):
        total = sparse_dot(values, indices, indptr[i], indptr[i + 1], w)
        product[i] = weight[i] * (total - diagonal[i] * w[i] - theta * of_theta[i])


@kernel
def _explain(packed: Packed, first: int, last: int, w: FloatPointer) -> tuple[float, float]:
    """The norms of the part of ERROR that regularisation explains, and of the rest."""
    shift, diagonal = vector(packed, SHIFT), vector(packed, DIAGONAL)
    weight, error, bias, rounding = vector(packed, WEIGHT), vector(packed, ERROR), 0.0, 0.0
    for i in range(first, last):
        explained = weight[i] * (shift[i] + diagonal[i]) * w[i]
        bias, rounding = max(bias, abs(explained)), max(rounding, abs(error[i] - explained))
    return bias, rounding


@kernel
def _refine(packed: Packed, w: FloatPointer, error: FloatPointer, tolerance: float) -> None:
    """Generalised conjugate residuals, with the factor as preconditioner. `error` comes in as the
    right side. Plain refinement crawls where the regularisation hides a small eigenvalue."""
    work, weight = unpack(packed), vector(packed, WEIGHT)
    state, size, effect = work.state[0], work.pattern.K.rows, vector(packed, KEPT)
    _weighted_product(packed, w, effect)
    for i in range(size):
        error[i] = weight[i] * error[i] - effect[i]
    (n, m), idle = sizes(packed), 0
    state.rho_error, state.dual_rounding = _explain(packed, 0, n, w)
    state.delta_error, state.primal_rounding = _explain(packed, n, n + m, w)
    state.solve_error = largest_magnitude(error, size)
    for k in range(MOST_REFINEMENTS):
        if not state.solve_error > tolerance or idle == _MOST_IDLE:
            return
        effect, change = vector(packed, KEPT + 2 * k), vector(packed, KEPT + 2 * k + 1)
        for i in range(size):
            effect[i] = error[i] / weight[i]
        _solve_bordered(packed, effect, 0.0, change)
        _weighted_product(packed, change, effect)
        for earlier in range(KEPT, KEPT + 2 * k, 2):
            other = vector(packed, earlier)
            overlap = -dot(effect, other, size) / other[size]
            add_multiple(size, effect, overlap, other, effect)
            add_multiple(size + 1, change, overlap, vector(packed, earlier + 1), change)
        effect[size], overlap = dot(effect, effect, size), dot(effect, error, size)
        gain = overlap * overlap / (effect[size] * dot(error, error, size))
        if not gain > _LEAST_GAIN:
            return
        idle += gain < _WORTHWHILE
        add_multiple(size + 1, w, overlap / effect[size], change, w)
        add_multiple(size, error, -overlap / effect[size], effect, error)
        state.solve_error = largest_magnitude(error, size)


@kernel
def newton_step(packed: Packed, eta: float, tolerance: float, step: HomogeneousPoint) -> None:
    """For the d in CORRECTION. Refines to `tolerance` times the allowed errors, unless it is 0."""
    work, (n, m), point = unpack(packed), sizes(packed), point_at(packed, CURRENT)
    d, w, right = vector(packed, CORRECTION), vector(packed, SOLUTION), vector(packed, ERROR)
    _right_side(packed, eta, 1.0, d, right)
    _solve_bordered(packed, right, dot(point.z, d, m + 1) - eta * work.state[0].complementarity, w)
    if tolerance > 0.0:
        _refine(packed, w, right, tolerance)
    recover_step(packed, w, step.z, step.s)
    theta = w[work.pattern.K.rows]
    step.z[m] = step.s[m] = 0.0
    add_multiple(n, w, theta, point.x, step.x)
    for i in range(m + 1):
        step.z[i] += theta * point.z[i]
        step.s[i] = -d[i] - theta * point.s[i] - step.s[i]
    for i in range(work.form.cones.zero):
        step.s[i] = 0.0
