"""The residuals of the present point, and how near it is to a solution or to a certificate.

This only tells the loop when to stop. Verdicts come from `verify`.
"""

from math import inf
from typing import NamedTuple

from qpserve.linalg.dense.vectors import dot
from qpserve.linalg.precision import TINY
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import kernel
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.conic.workspace import CURRENT, State, Workspace, point_at, sizes
from qpserve.solver.core.tolerances import (
    LEAST_OBJECTIVE_SHARE,
    OPERATION_ERROR,
    SCALED_LENIENCY,
    SUM_ERROR,
)

# A linear solve is never asked for an error below this fraction of the largest term.
_ATTAINABLE = SUM_ERROR


class _Errors(NamedTuple):
    """The measures of one residual, r_x or r_z."""

    norm: float
    callers_norm: float
    excess: float
    size: float  # the largest term
    certificate: float  # the norm of Aᵀz, or of Ax + s
    weight: float  # the 1-norm of the vector that it multiplies in the gap


@kernel
def _excess(state: State, error: float, term: float, unit: float, tau: float) -> float:
    scaled = SCALED_LENIENCY * max(state.eps_abs, state.eps_rel)
    return (
        error
        * unit
        / (tau * min(state.eps_abs, scaled * unit) + state.eps_rel * term * unit + TINY)
    )


@kernel
def _primal_residual(work: Workspace) -> _Errors:
    """Computes r_z. Also leaves Aᵀz in r_x, and each entry's largest term in `work.terms`."""
    (n, m), (x, z, s) = sizes(work), point_at(work, CURRENT)
    A, b, tau = work.form.A, pointer(work.form.b, 0), z[m]
    residual, terms, units = work.residual, work.terms, work.units
    indptr, indices, values = pointer(A.indptr, 0), pointer(A.indices, 0), pointer(A.values, 0)
    fill_zero(residual, n)
    fill_zero(terms, n)
    norm = callers_norm = excess = size = certificate = weight = 0.0
    for i in range(m):
        total, term, multiplier = s[i], 0.0, z[i]
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            total, term = total + values[p] * x[j], max(term, abs(values[p] * x[j]))
            residual[j] += values[p] * multiplier
            terms[j] = max(terms[j], abs(values[p] * multiplier))
        error = total - b[i] * tau
        error = residual[n + i] = 0.0 if abs(error) < OPERATION_ERROR * abs(s[i]) else error
        error, unit = abs(error), units[n + i]
        norm, callers_norm = max(norm, error), max(callers_norm, error * unit)
        excess = max(excess, _excess(work.state, error, max(term, abs(b[i]) * tau), unit, tau))
        size, certificate = max(size, term), max(certificate, abs(total))
        weight += abs(multiplier)
    return _Errors(norm, callers_norm, excess, size, certificate, weight)


@kernel
def _dual_residual(work: Workspace) -> tuple[_Errors, float, float]:
    """Completes r_x after `_primal_residual`. Returns its measures, xᵀPx and ‖Px‖∞."""
    (n, m), (x, z, _) = sizes(work), point_at(work, CURRENT)
    P, q, tau, state = work.form.P, pointer(work.form.q, 0), z[m], work.state
    residual, terms, units = work.residual, work.terms, work.units
    indptr, indices, values = pointer(P.indptr, 0), pointer(P.indices, 0), pointer(P.values, 0)
    norm = callers_norm = excess = size = certificate = weight = quadratic = curvature = 0.0
    for j in range(n):
        Px = sparse_dot(values, indices, indptr[j], indptr[j + 1], x)
        certificate, curvature = max(certificate, abs(residual[j])), max(curvature, abs(Px))
        residual[j] += Px + q[j] * tau
        error, term = abs(residual[j]), max(terms[j], abs(Px), abs(q[j]) * tau)
        unit = state.objective_unit / units[j]
        norm, callers_norm = max(norm, error), max(callers_norm, error * unit)
        excess, size = max(excess, _excess(state, error, term, unit, tau)), max(size, term)
        weight, quadratic = weight + abs(x[j]), quadratic + x[j] * Px
    return _Errors(norm, callers_norm, excess, size, certificate, weight), quadratic, curvature


@kernel
def _allowed_error(errors: _Errors, complementarity: float) -> float:
    """The error that a linear solve may leave in this residual.

    It may be as large as the present residual, or as an error whose effect on the gap is no more
    than the complementarity.
    """
    hidden = min(complementarity / (errors.weight + TINY), 1.0)
    return max(errors.norm, hidden, _ATTAINABLE * errors.size, 1e-100)


@kernel
def _judge_gap(state: State, varying: float, signed_gap: float, complementarity: float) -> None:
    unit = state.objective_unit
    varying = unit * varying + state.shift
    state.objective, state.gap = varying + state.constant, unit * abs(signed_gap)
    state.dual_objective = state.objective - unit * signed_gap
    state.mu = unit * complementarity / max(state.degree - 1, 1)
    worth = max(min(abs(varying), abs(state.objective)), LEAST_OBJECTIVE_SHARE * abs(varying))
    allowed = state.eps_abs * min(1.0, SCALED_LENIENCY * unit) + state.eps_rel * worth + TINY
    state.gap_excess = max(state.gap, unit * complementarity) / allowed


@kernel
def measure(work: Workspace) -> None:
    (n, m), (x, z, s) = sizes(work), point_at(work, CURRENT)
    state, residual, tau = work.state, work.residual, z[m]
    primal = _primal_residual(work)
    dual, quadratic, curvature = _dual_residual(work)
    linear, support = dot(pointer(work.form.q, 0), x, n), dot(pointer(work.form.b, 0), z, m)
    complementarity = dot(s, z, m)
    signed_gap = complementarity + dot(x, residual, n) - dot(z, pointer(residual, n), m)
    varying = (0.5 * quadratic / tau + linear) / tau
    _judge_gap(state, varying, signed_gap / tau / tau, complementarity / tau / tau)
    state.size, state.complementarity = tau + s[m], complementarity + tau * s[m]
    state.primal_norm, state.dual_norm = primal.norm, dual.norm
    state.primal, state.dual = primal.callers_norm / tau, dual.callers_norm / tau
    state.primal_allowed = _allowed_error(primal, state.complementarity)
    state.dual_allowed = _allowed_error(dual, state.complementarity)
    state.farkas_error = dual.certificate / -support if support < 0.0 else inf
    state.ray_error = max(primal.certificate, curvature) / -linear if linear < 0.0 else inf
    state.dual_excess, finite = dual.excess, abs(state.objective) + state.gap < inf
    # While κ > τ a point may be feasible only because it is far out, where tolerances are wide.
    optimality = s[m] / tau if state.any_point else max(dual.excess, state.gap_excess)
    state.excess = max(primal.excess, optimality) if finite else inf
