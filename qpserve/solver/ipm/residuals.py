"""The residuals of a point, how far it is from the tolerances, and signs that it is diverging.

This test works on norms and only tells the loop when to stop. Verdicts come from `verify`.
"""

from math import inf
from typing import NamedTuple

from qpserve.linalg.precision import TINY
from qpserve.linalg.sparse import KKTMatrix, sparse_dot
from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer, fill_zero
from qpserve.solver.core.tolerances import (
    FACTOR_ERROR,
    LEAST_OBJECTIVE_SHARE,
    SCALED_LENIENCY,
    SUM_ERROR,
)
from qpserve.solver.ipm.quadratic_terms import add_quadratic_terms
from qpserve.solver.ipm.workspace import PrimalDual, Slacks, State, Vectors, Workspace

# A KKT solve is never asked for an error below five hundred units in the last place of its terms.
_ATTAINABLE = FACTOR_ERROR


class _DualSums(NamedTuple):
    norm: float
    size: float
    caller_norm: float  # these two lack the objective's unit
    caller_size: float
    quadratic: float  # xᵀPx
    linear: float  # qᵀx
    along_x: float  # xᵀ(dual residual)
    x_sum: float
    farkas_error: float  # Σ |Cᵀz + z_box|·(1 + |x|)
    curvature_sum: float  # ‖Px‖₁


class _PrimalSums(NamedTuple):
    norm: float
    violation: float
    caller_violation: float
    complementarity: float
    along_lam: float  # λᵀ(primal residual)
    support: float  # Σ σλ·bound
    lam_sum: float


@kernel
def _gather_multipliers(size: int, slacks: Slacks, lam: FloatPointer, z: FloatPointer) -> None:
    fill_zero(z, size)
    for k in range(slacks.total):
        z[slacks.at[k]] += slacks.sign[k] * lam[k]


@kernel
def _products(
    K: KKTMatrix, x: FloatPointer, z: FloatPointer, Px: FloatPointer, Cz: FloatPointer
) -> None:
    """Also extends x to v."""
    for j in range(K.n):
        Px[j] = sparse_dot(K.values, K.indices, K.indptr[j], K.split[j], x)
        Cz[j] = sparse_dot(K.values, K.indices, K.split[j], K.indptr[j + 1], z)
    for i in range(K.n, K.size):
        x[i] = sparse_dot(K.values, K.indices, K.indptr[i], K.indptr[i + 1], x)


@kernel
def _dual_residual(
    n: int, vectors: Vectors, x: FloatPointer, Px: FloatPointer, Cz: FloatPointer
) -> _DualSums:
    norm = size = caller_norm = caller_size = quadratic = linear = 0.0
    along_x = x_sum = farkas_error = curvature_sum = 0.0
    for j in range(n):
        q, z_box, inverse_unit = vectors.q[j], vectors.z[j], vectors.inverse_unit[j]
        residual = vectors.dual[j] = (Px[j] + q) + (Cz[j] + z_box)
        terms = max(max(abs(Px[j]), abs(q)), max(abs(Cz[j]), abs(z_box)))
        norm, caller_norm = max(norm, abs(residual)), max(caller_norm, abs(residual) * inverse_unit)
        size, caller_size = max(size, terms), max(caller_size, terms * inverse_unit)
        quadratic, linear = quadratic + x[j] * Px[j], linear + x[j] * q
        along_x, x_sum = along_x + x[j] * residual, x_sum + abs(x[j])
        farkas_error += abs(Cz[j] + z_box) * (1.0 + abs(x[j]))
        curvature_sum += abs(Px[j])
    norms = norm, size, caller_norm, caller_size
    return _DualSums(*norms, quadratic, linear, along_x, x_sum, farkas_error, curvature_sum)


@kernel
def _primal_residual(slacks: Slacks, unit: FloatPointer, point: PrimalDual) -> _PrimalSums:
    norm = violation = caller_violation = complementarity = along_lam = support = lam_sum = 0.0
    for k in range(slacks.total):
        s, lam, sign, at = point.s[k], point.lam[k], slacks.sign[k], slacks.at[k]
        beyond = sign * (point.x[at] - slacks.bound[k])
        residual = slacks.primal[k] = beyond + s if abs(beyond + s) > SUM_ERROR * s else 0.0
        beyond = beyond if k < slacks.inequalities else abs(beyond)
        norm, violation = max(norm, abs(residual)), max(violation, beyond)
        caller_violation = max(caller_violation, beyond * unit[at])
        complementarity, along_lam = complementarity + s * lam, along_lam + lam * residual
        support, lam_sum = support + sign * lam * slacks.bound[k], lam_sum + abs(lam)
    return _PrimalSums(
        norm, violation, caller_violation, complementarity, along_lam, support, lam_sum
    )


@kernel
def _sizes_of_values(count: int, v: FloatPointer, unit: FloatPointer) -> tuple[float, float]:
    size = caller_size = 0.0
    for i in range(count):
        size, caller_size = max(size, abs(v[i])), max(caller_size, abs(v[i]) * unit[i])
    return size, caller_size


@kernel
def _set_excess(
    state: State, primal: _PrimalSums, dual: _DualSums, sizes: tuple[float, float]
) -> None:
    unit, eps_abs, eps_rel = state.objective_unit, state.eps_abs, state.eps_rel
    scaled = SCALED_LENIENCY * max(eps_abs, eps_rel) + TINY
    varying = unit * (0.5 * dual.quadratic + dual.linear)
    state.objective = varying + state.constant
    state.primal, state.dual = primal.caller_violation, unit * dual.caller_norm
    state.gap = unit * abs(dual.along_x + primal.complementarity - primal.along_lam)
    state.primal_excess = max(
        state.primal / (eps_abs + eps_rel * sizes[1] + TINY),
        primal.violation / (scaled * max(1.0, sizes[0])),
    )
    state.dual_excess = max(
        state.dual / (eps_abs + eps_rel * unit * dual.caller_size + TINY),
        dual.norm / (scaled * max(1.0, dual.size)),
    )
    gap_scale = max(min(abs(varying), abs(state.objective)), LEAST_OBJECTIVE_SHARE * abs(varying))
    rounding = _ATTAINABLE * unit * (abs(dual.quadratic) + abs(dual.linear))
    infeasible_part = max(state.gap, unit * abs(primal.along_lam)) - rounding
    gap = max(infeasible_part, unit * primal.complementarity)
    gap_excess = gap / (eps_abs * min(1.0, unit) + eps_rel * gap_scale + TINY)
    finite = abs(varying) + state.gap < inf
    state.excess = max(state.primal_excess, state.dual_excess, gap_excess) if finite else inf


@kernel
def _set_allowed_errors(
    work: Workspace, primal: _PrimalSums, dual: _DualSums, size_of_v: float
) -> None:
    """Sets the errors that the next KKT solve may leave.

    Each may be as large as the present residual, or as one that adds at most sᵀλ to the gap.
    """
    state, kkt, gap = work.state, work.kkt, primal.complementarity
    state.complementarity, state.primal_norm, state.dual_norm = gap, primal.norm, dual.norm
    state.infeasibility = abs(primal.along_lam) + abs(dual.along_x)
    hidden_primal, hidden_dual = gap / (primal.lam_sum + TINY), gap / (dual.x_sum + TINY)
    kkt.primal_allowed = max(primal.norm, min(hidden_primal, 1.0), _ATTAINABLE * size_of_v, 1e-100)
    kkt.dual_allowed = max(dual.norm, min(hidden_dual, 1.0), _ATTAINABLE * dual.size, 1e-100)
    state.primal_size, state.dual_size = size_of_v, dual.size
    if work.slacks.inequalities == 0:
        kkt.primal_allowed = kkt.dual_allowed = max(kkt.primal_allowed, kkt.dual_allowed)


@kernel
def _set_divergence_ratios(state: State, support: float, along_lam: float, dual: _DualSums) -> None:
    """Weak duality keeps both ratios near 1 or below if there is a solution near the point."""
    state.farkas_ratio = -support / (dual.farkas_error + TINY)
    opposing = dual.curvature_sum + dual.quadratic + abs(support) + abs(along_lam)
    state.ray_ratio = -dual.linear / (1.0 + opposing)


@kernel
def evaluate(work: Workspace, point: PrimalDual) -> None:
    """Sets v, z, both residuals, and the state's measures of the point."""
    K, vectors, slacks, state = work.K, work.vectors, work.slacks, work.state
    _gather_multipliers(K.size, slacks, point.lam, vectors.z)
    _products(K, point.x, vectors.z, vectors.Px, vectors.Cz)
    quadratic_part = add_quadratic_terms(work.quadratics, point.x, vectors.z, vectors.Cz)
    dual = _dual_residual(K.n, vectors, point.x, vectors.Px, vectors.Cz)
    primal = _primal_residual(slacks, vectors.unit, point)
    sizes = _sizes_of_values(K.size, point.x, vectors.unit)
    _set_excess(state, primal, dual, sizes)
    _set_allowed_errors(work, primal, dual, sizes[0])
    _set_divergence_ratios(state, primal.support + quadratic_part, primal.along_lam, dual)
