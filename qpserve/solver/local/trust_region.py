"""The global minimum over one ellipsoid and any equalities, by Moré and Sorensen's method.

About its centre the ellipsoid is pᵀBp ≤ Δ². A point is a global minimum exactly when
(P + λB)p = -g for a λ ≥ 0 that makes P + λB semidefinite, and is zero unless p is on the boundary.
Newton's method finds λ from 1/‖p(λ)‖ = 1/Δ, which is nearly linear. In the hard case p(λ) stays
inside as P + λB turns singular, and a null vector takes it to the boundary.
"""

from math import copysign, inf, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.mixed import Matrix, in_faster_form, submatrix
from qpserve.solver.kkt.null_space import Restricted, restrict
from qpserve.solver.local.form import ScaledModel

# The search ends once the objective is within this share of its least value. The polish refines it.
_ACCURACY = 1e-14
# Even pure bisection would reach the precision of float64 in fewer steps than this.
_MOST_FACTORISATIONS = 200
# Where Newton's step leaves the bracket, λ goes this share of the way up it.
_INTO_BRACKET = 0.01
_INVERSE_ITERATIONS = 4


def solve_trust_region(form: ScaledModel) -> tuple[Floats, Floats] | None:
    """Returns x and z, ignoring every inequality but the ellipsoid.

    Returns None unless there is exactly one quadratic constraint and it is an ellipsoid.
    """
    model, m = form.model, form.m
    curved = form.linear + np.isfinite(model.upper[form.linear : m]).nonzero()[0]
    equal = model.lower == model.upper
    rows, free = equal[:m], ~equal[m:]
    if len(curved) != 1 or not free.any():
        return None
    at, J = int(curved[0]), submatrix(form.C, rows, free)
    B = in_faster_form(submatrix(form.hessian_of_row(at), free, free))
    ellipsoid = restrict(B, J, form.run.analyse)
    for shift in (-ellipsoid.least_shift, 0.0):
        if form.run.out_of_time() or not ellipsoid.factorise(shift):
            return None
    x, only = np.where(free, 0.0, model.upper[m:]), np.arange(m) == at
    slope = form.jacobian(x).T @ only.astype(float)
    x[free] = ellipsoid.solve(-slope[free], (model.upper[:m] - form.rows(x))[rows])[0]
    squared_radius = 2 * (model.upper[at] - form.rows(x)[at])
    if not squared_radius > 0:
        return None
    P, g = submatrix(form.P, free, free), (form.P @ x + model.q)[free]
    if (found := _search(form, (P, B, J), g, squared_radius)) is None:
        return None
    x[free] += found[0]
    z = np.zeros(len(equal))
    z[at] = found[1]
    gradient = form.P @ x + model.q + form.jacobian(x).T @ z[:m]
    z[:m][rows] = ellipsoid.solve(-gradient[free])[1]
    return x, z


def _search(
    form: ScaledModel, matrices: tuple[Matrix, Matrix, Matrix], g: Floats, squared_radius: float
) -> tuple[Floats, float] | None:
    (P, B, J), run = matrices, form.run
    low, high, lam, best = 0.0, inf, 0.0, None
    v = np.random.default_rng(0).standard_normal(len(g))
    # A first estimate of λ, from P's curvature and the slope across the ellipsoid, relative to B.
    size = abs(B).max()
    guess = abs(P).max() / size + np.linalg.norm(g) / sqrt(size * squared_radius) or 1.0
    for _ in range(_MOST_FACTORISATIONS):
        if run.out_of_time():
            return None
        H, newton = restrict(P + lam * B, J, run.analyse, abs(P) + lam * abs(B)), -inf
        if H.factorise(0.0):
            p = H.solve(-g)[0]
            squared = p @ (Bp := B @ p)
            if (squared <= squared_radius and not lam) or _agree(squared, squared_radius):
                return p, lam
            if squared > 0:
                newton = lam + squared / (Bp @ H.solve(Bp)[0]) * (
                    sqrt(squared / squared_radius) - 1
                )
            v = _least_eigenvector(H, B, v)
            least = v @ (P @ v)
            low, high = (lam, high) if squared > squared_radius else (low, lam)
            low = max(low, -least)
            if (t := _to_boundary(Bp @ v, squared_radius - squared)) is not None:
                best = p + t * v, lam
                # The residual is t(P + λB)v.
                if abs(t) * (least + lam) <= _ACCURACY * lam * sqrt(squared_radius):
                    return best
            elif best is None:
                best = p * sqrt(squared_radius / squared), lam
            share = _INTO_BRACKET
        else:
            low, share = lam, 1 / 2
        if high < inf and (high - low <= _ACCURACY * high or high <= _ACCURACY**2 * guess):
            break
        inside = low + share * (high - low) if high < inf else max(4 * low, guess)
        lam = newton if low < newton < high else inside
    return best


def _agree(a: float, b: float) -> bool:
    return abs(a - b) <= 100 * _ACCURACY * b


def _least_eigenvector(H: Restricted, B: Matrix, v: Floats) -> Floats:
    """Moves v towards the least eigenvector of the pencil (P, B), scaled so that vᵀBv = 1."""
    for _ in range(_INVERSE_ITERATIONS):
        v = H.solve(B @ v)[0]
        v = v / np.sqrt(v @ (B @ v))
    return v


def _to_boundary(along: float, room: float) -> float | None:
    """The smaller root of t² + 2·along·t = room."""
    if not (discriminant := along**2 + room) > 0:
        return None
    return room / (along + copysign(sqrt(discriminant), along))
