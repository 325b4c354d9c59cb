"""The proof that a problem which is not convex is unbounded, on the caller's data.

Along x + td each function is a parabola in t, so its slope at x and its curvature decide.
"""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import zeros
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.products import evaluate_constraints, sum_columns
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE
from qpserve.solver.verify.derivatives import Derivatives


def falls_for_ever(data: Derivatives, x: Floats, d: Floats) -> bool:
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


def _is_stopped(data: Derivatives, x: Floats, d: Floats) -> bool:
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
