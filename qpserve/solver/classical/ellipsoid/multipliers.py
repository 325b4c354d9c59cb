"""Cuts give no multipliers, and the exact finish needs rough ones to start from."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.common.standard_form import ConvexForm

# A constraint with less slack than this share of its terms is taken to be active.
_ACTIVE = 1e-6
# Its terms count as at least this share of ‖x‖∞, and as at least this large.
_SHARE_OF_X, _LEAST_TERMS = 1e-2, 1e-6


def least_squares_multipliers(form: ConvexForm, x: Floats) -> Floats:
    """The w of least ‖∇f₀ + Jᵀw‖ on the active constraints, with λ then clipped at zero."""
    m, hessians, w = form.m, form.hessians, np.zeros(len(form.sides))
    terms = abs(form.linear) @ np.abs(x) + np.abs(form.sides) + _SHARE_OF_X * np.abs(x).max()
    active = -form.constraints(x) <= _ACTIVE * np.maximum(terms, _LEAST_TERMS)
    active[m:] = True
    J, gradient = hessians.jacobian(form.linear, x)[active].toarray(), form.gradient(x)
    if np.isfinite(J).all() and np.isfinite(gradient).all():
        w[active] = np.linalg.lstsq(J.T, -gradient)[0]
    w[:m] = np.maximum(w[:m], 0.0)
    return w
