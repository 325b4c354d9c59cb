"""The further tests for a model that is not convex, on the caller's own data.

First-order conditions alone prove nothing of such a model. Let H be the Hessian of the Lagrangian.
The critical cone has the directions that keep each constraint with a multiplier at its side, and
violate no other active one. With linear constraints, a point is a local minimum exactly when
dᵀHd ≥ 0 on that cone. With quadratic ones, dᵀHd > 0 is enough. A local minimum is global if the
Lagrangian is convex, or if a lower bound meets it.

Along a ray x + td each function is a parabola in t, so its slope at x and its curvature decide
whether the model is unbounded.
"""

from collections.abc import Callable
from hashlib import blake2b
from math import inf
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import zeros
from qpserve.linalg.mixed import Matrix, largest_in_rows
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.derivatives import ModelDerivatives
from qpserve.solver.core.products import evaluate_constraints, sum_columns
from qpserve.solver.core.run import Run
from qpserve.solver.core.stopping import TimeLimitReached, never
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE, FACTOR_ERROR, GLOBAL_GAP
from qpserve.solver.verify.copositivity import ConeSearch, CriticalCone, Finding

# A multiplier or a slack below this share of its own terms counts as zero.
_NEGLIGIBLE = 1e-9
# A stricter share for multipliers. It is used if, with the first, the search finds a direction of
# negative curvature along which the objective does not in fact fall.
_FAINT = 1e-12
# A multiplier must stand this far above the residual of the first-order conditions.
_ABOVE_RESIDUAL = 100.0
# Curvature above this share of its terms is strictly positive. It exceeds a factor's least shift.
_STRICT = 1e-6

_Finding = TypeVar("_Finding")


class SecondOrder(NamedTuple):
    """The result of the second-order test.

    With `zero_multipliers` and `flat`, H is semidefinite where every active constraint stays
    active, and the kind says why a minimum could not be proved. With `saddle`, `direction` has
    negative curvature, or is None if rounding prevented finding one. With `unfinished`, the time
    ran out before anything was known.
    """

    kind: Literal["minimum", "zero_multipliers", "flat", "saddle", "unfinished"]
    direction: Floats | None = None


def is_lagrangian_convex(
    data: ModelDerivatives, z: Floats, run: Run, *, may_stop: bool = True
) -> bool:
    """Whether the Lagrangian is shown to be convex on the null space of the equalities.

    If so, a point that meets the first-order conditions minimises the Lagrangian. The objective is
    at least the Lagrangian at every feasible point, so that point is a global minimum. If it
    `may_stop`, the answer is False once the time has run out.
    """

    def test() -> bool:
        H, sizes, equal = (
            data.hessian(z),
            data.hessian_sizes(z),
            data.model.lower == data.model.upper,
        )
        # A variable that is in no equality and curves down settles it without a factorisation.
        is_alone = ~equal[data.m :] & (abs(data.C).T @ equal[: data.m].astype(float) == 0)
        if (H.diagonal() < -_STRICT * largest_in_rows(sizes, np.ones(data.n)))[is_alone].any():
            return False
        cone = CriticalCone(data.C, equal, np.zeros(len(equal)))
        search = ConeSearch(H, sizes, cone, run.analyse, run.out_of_time if may_stop else never)
        return search.on_span(equal, wants_direction=False).is_semidefinite

    try:
        return _once(run, data, b"lagrangian" + z[data.linear : data.m].tobytes(), test)
    except TimeLimitReached:
        return False


def second_order(data: ModelDerivatives, x: Floats, z: Floats, run: Run) -> SecondOrder:
    question = b"second order" + x.tobytes() + z.tobytes()
    try:
        return _once(run, data, question, lambda: _second_order(data, x, z, run))
    except TimeLimitReached:
        return SecondOrder("unfinished")


def _once(
    run: Run, data: ModelDerivatives, question: bytes, test: Callable[[], _Finding]
) -> _Finding:
    """Runs a test, unless this solve has already run it on the same model and the same numbers.

    The local method steers by the verdict's own tests. So the verdict need not factorise again, and
    a minimum that was proved in time is still one after the time limit.
    """
    if data.model is not run.model:
        return test()
    findings, key = run.tally.findings, blake2b(question).digest()
    model, known = findings.get(key, (None, None))
    found: _Finding = known if model is run.model else test()
    # A direction is as large as x, and the method leaves a saddle, so it is not kept.
    if not isinstance(found, SecondOrder) or found.direction is None:
        findings[key] = run.model, found
    return found


def _second_order(data: ModelDerivatives, x: Floats, z: Floats, run: Run) -> SecondOrder:
    cone, H, sizes = critical_cone(data, x, z), data.hessian(z), data.hessian_sizes(z)

    def search(H: Matrix, cone: CriticalCone) -> Finding:
        return ConeSearch(H, sizes, cone, run.analyse, run.out_of_time).search()

    found = search(H, cone)
    if found.direction is not None and not _gains(data, x, z, found.direction):
        cone = critical_cone(data, x, z, heeds_faint=True)
        found = search(H, cone)
    if found.direction is not None or not found.is_face_semidefinite:
        return SecondOrder("saddle", found.direction)
    if not found.is_copositive:
        return SecondOrder("zero_multipliers")
    is_linear = np.ones(len(z), bool)
    is_linear[data.linear : data.m] = False
    if not (cone.held | (cone.signs != 0))[~is_linear].any():
        return SecondOrder("minimum")
    if search(_lowered(H, sizes), cone).is_copositive:
        return SecondOrder("minimum")
    # A minimum of the Lagrangian under the linear constraints alone is one of the problem too.
    wider = CriticalCone(cone.J, cone.held & is_linear, cone.signs * is_linear)
    return SecondOrder("minimum" if search(H, wider).is_copositive else "flat")


def _gains(data: ModelDerivatives, x: Floats, z: Floats, d: Floats) -> bool:
    """Whether curvature overtakes the slope of small multipliers before a constraint stops d."""
    J, v = data.jacobian(x), np.append(data.rows(x), x)
    rates = np.append(np.where(np.abs(J @ d) > _NEGLIGIBLE * (abs(J) @ np.abs(d)), J @ d, 0.0), d)
    break_even = 2 * (z @ rates) / (d @ (data.hessian(z) @ d))
    ahead = np.abs(np.where(rates > 0, data.model.upper, data.model.lower) - v)
    return bool((2 * break_even * np.abs(rates) <= ahead + _NEGLIGIBLE * np.abs(v)).all())


def critical_cone(
    data: ModelDerivatives, x: Floats, z: Floats, heeds_faint: bool = False
) -> CriticalCone:
    model, m, J = data.model, data.m, data.jacobian(x)
    # A variable that should be zero has the rounding of the values that it might have had.
    share, typical = (_FAINT, min(np.abs(x).max(), 1.0)) if heeds_faint else (_NEGLIGIBLE, 1.0)
    reach = np.maximum(np.abs(x), np.minimum(model.upper[m:] - model.lower[m:], typical))
    near = np.append(abs(J) @ (_NEGLIGIBLE * np.abs(x) + FACTOR_ERROR * reach), np.zeros(data.n))
    v = np.append(data.rows(x), x)
    at_lower, at_upper = v - model.lower <= near, model.upper - v <= near
    held = (at_lower & at_upper) | _has_multiplier(data, J, (x, z), reach, share)
    return CriticalCone(J, held, at_lower.astype(float) - at_upper)


def _has_multiplier(
    data: ModelDerivatives, J: Matrix, point: tuple[Floats, Floats], reach: Floats, share: float
) -> Flags:
    """Whether each multiplier adds more than the possible error to some entry of the gradient."""
    (x, z), m, q = point, data.m, data.model.q
    residual = np.abs(data.P @ x + q + J.T @ z[:m] + z[m:]).max()
    P_sizes, forces = abs(data.P), np.abs(q) + abs(J).T @ np.abs(z[:m])
    doubt = share * (P_sizes @ np.abs(x) + forces) + _ABOVE_RESIDUAL * residual
    doubt += FACTOR_ERROR * (P_sizes @ reach + forces).max() + np.finfo(float).tiny ** 0.5
    return np.abs(z) * np.append(largest_in_rows(abs(J), 1 / doubt), 1 / doubt) > 1


def _lowered(H: Matrix, sizes: Matrix) -> Matrix:
    """H with its diagonal lowered slightly, so that it is semidefinite only where H is definite."""
    largest = largest_in_rows(sizes, np.ones(H.shape[0]))
    return H - sp.diags_array(_STRICT * np.where(largest > 0, largest, largest.max() or 1.0))


def least_value(S: Floats, sizes: Floats) -> float:
    """A lower bound on (1, u)ᵀS(1, u) over all u. `sizes` has the size of the terms in S.

    Lowering the diagonal by the rounding of each row makes up for that of S and of its factor.
    """
    S = S - np.diag(len(S) * EPSILON * sizes.sum(axis=1))
    if len(S) == 1:
        return float(S[0, 0])
    factor, failed_at = dpotrf(S[1:, 1:], lower=1)
    if failed_at or not np.isfinite(S).all():
        return -inf
    column = solve_triangular(factor, S[1:, 0], lower=True)
    return float(S[0, 0] - column @ column)


def closes_gap(data: ModelDerivatives, x: Floats, bound: float) -> bool:
    """Whether the objective at x is within a relative GLOBAL_GAP of the lower bound.

    The constant r never widens the tolerance. For an objective near zero, the tolerance is relative
    to the size of the data.
    """
    model = data.model
    varying = x @ (data.P @ x / 2 + model.q)
    reach = min(np.abs(x).max(), 1.0) or min((model.upper - model.lower)[data.m :].max(), 1.0)
    size = max(np.abs(model.P.values).max(initial=0.0) * reach**2, np.abs(model.q).max() * reach)
    scale = max(min(abs(varying), abs(varying + model.r)), min(size, 1.0) / 10)
    return bool(varying + model.r - bound <= GLOBAL_GAP * scale)


def falls_for_ever(data: ModelDerivatives, x: Floats, d: Floats) -> bool:
    """Whether no constraint stops the ray from a feasible x, and the objective has no floor."""
    if not (np.isfinite(d).all() and d.any()) or _is_stopped(data, x, d):
        return False
    sums, size = np.empty((data.n, 3)), np.abs(d)
    sum_columns(data.model.P, d, sums)
    Pd, Pd_terms = sums[:, 0] + sums[:, 1], abs(data.P) @ size
    curvature, terms = d @ Pd, size @ Pd_terms
    if curvature < -CERTIFICATE_TOLERANCE * terms:
        return True
    q = data.model.q
    falls = x @ Pd + q @ d < -CERTIFICATE_TOLERANCE * (np.abs(x) @ Pd_terms + np.abs(q) @ size)
    return bool(falls and curvature <= EPSILON / 2 * terms)


def _is_stopped(data: ModelDerivatives, x: Floats, d: Floats) -> bool:
    model, J = data.model, data.jacobian(x)
    rates, allowed = (
        np.append(J @ d, d),
        CERTIFICATE_TOLERANCE * np.append(abs(J) @ np.abs(d), 0 * d),
    )
    rises, falls = rates > allowed, rates < -allowed
    curved = model._replace(C=zeros(data.m, data.n))
    curvatures, terms = evaluate_constraints(curved, d)
    rises[: data.m] |= (curvatures > EPSILON * terms)[: data.m]
    return bool(
        (rises & np.isfinite(model.upper)).any() or (falls & np.isfinite(model.lower)).any()
    )
