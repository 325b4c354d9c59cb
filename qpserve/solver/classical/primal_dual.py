"""The primal-dual interior-point method of Boyd and Vandenberghe, section 11.7.

For each μ, one Newton step on the residuals
    dual ∇f₀ + Dfᵀλ + Aᵀν,    centrality −λ∘f − μ,    primal Ax − b.
"""

from collections.abc import Iterator
from functools import partial
from math import hypot, nan

import numpy as np
from numpy.linalg import norm

from qpserve.arrays import Floats
from qpserve.options import Options
from qpserve.solver.classical.central_path import PathIterate, first_mu, follow_path
from qpserve.solver.classical.kkt import KKTSystem
from qpserve.solver.classical.quadratic import Halt, dot
from qpserve.solver.classical.standard_form import ConvexForm, standard_form
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run

# The line search has failed once its step is this short.
_SHORTEST_STEP = 1e-10
# The line search starts at this fraction of the longest step that keeps λ ≥ 0 (section 11.7.3).
_FRACTION_TO_BOUNDARY = 0.99


def solve_by_primal_dual(run: Run) -> Claim:
    path = partial(primal_dual_path, run)
    return follow_path(run, *standard_form(run), path, path)


def primal_dual_path(run: Run, form: ConvexForm, x: Floats) -> Iterator[PathIterate]:
    m, kkt = form.m, KKTSystem(run, form)
    gamma = run.options.own("centering", "primal_dual")
    c, mu, s = form.constraints(x), first_mu(form, x), nan
    w = np.append(mu * form.weights / -c[:m], np.zeros(len(c) - m))
    while True:
        eta = -dot(c[:m], w[:m])
        yield PathIterate(x, w, eta, mu, s, nan)
        mu = gamma * eta / max(form.weights.sum(), 1)
        dual, rest = _residuals(form, x, w, c, mu)
        # The centrality equations are divided by λ, which makes the system symmetric.
        kkt.factorise(x, w, np.zeros(len(x)), np.append(-c[:m] / w[:m], np.zeros(len(c) - m)))
        dx, dw = kkt.solve(-dual, np.append(rest[:m] / w[:m], -rest[m:]))
        s = _line_search(run.options, form, (x, w), (dx, dw), mu, hypot(norm(dual), norm(rest)))
        x, w = x + s * dx, w + s * dw
        c = form.constraints(x)


def _residuals(
    form: ConvexForm, x: Floats, w: Floats, c: Floats, mu: float
) -> tuple[Floats, Floats]:
    centrality = -(w * c)[: form.m] - mu * form.weights
    return form.lagrangian_gradient(x, w), np.append(centrality, c[form.m :])


def _line_search(
    options: Options,
    form: ConvexForm,
    point: tuple[Floats, Floats],
    step: tuple[Floats, Floats],
    mu: float,
    residual: float,
) -> float:
    """Backtracks until λ > 0, f(x) < 0, and the residual has shrunk by 1 − αs."""
    alpha = options.own("sufficient_decrease", "primal_dual")
    beta = options.own("backtrack_factor", "primal_dual")
    (x, w), (dx, dw), m = point, step, form.m
    s = _FRACTION_TO_BOUNDARY / np.max(-dw[:m] / w[:m], initial=1.0) if m else 1.0
    while s > _SHORTEST_STEP:
        c = form.constraints(x + s * dx)
        if (c[:m] < 0).all():
            dual, rest = _residuals(form, x + s * dx, w + s * dw, c, mu)
            if hypot(norm(dual), norm(rest)) < (1 - alpha * s) * residual:
                return float(s)
        s *= beta
    raise Halt(direction=dx)
