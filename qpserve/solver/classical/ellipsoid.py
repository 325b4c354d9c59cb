"""The ellipsoid method with central cuts.

E = {c + Bu : ‖u‖ ≤ 1} holds the solution. The gradient of a violated constraint, or else of the
objective, rules out half of E, and the least ellipsoid around the other half is the next.

Cuts give no multipliers, so rough ones are estimated by least squares for the polish to start from.
"""

from collections.abc import Iterator
from functools import partial
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from qpserve.arrays import Floats
from qpserve.solver.classical.central_path import strictly_feasible_point
from qpserve.solver.classical.certificates import prove_unbounded
from qpserve.solver.classical.primal_dual import primal_dual_path
from qpserve.solver.classical.progress import Progress, limit_reached, starting_point
from qpserve.solver.classical.quadratic import dot
from qpserve.solver.classical.standard_form import ConvexForm, FormUnits, standard_form
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.model import Point
from qpserve.solver.core.run import Run
from qpserve.solver.polish.candidates import polish_point
from qpserve.solver.verify.optimality import assess

# The cuts end when they have bracketed the optimum to this share of the objective's terms.
_PRECISION = 1e-10
# The default first radius, as a multiple of the median size of the scaled constraints' sides.
_FIRST_RADIUS = 10
# A ball that holds no optimum grows by this factor. Six of them span the digits of float64.
_ENLARGEMENT = 1e3
_MOST_BALLS = 6
# Each cut shrinks the volume by e^(−1/2n) or more, so 100n² give 20 digits along every axis.
_CUTS_PER_SQUARE = 100
# A constraint with less slack than this share of its terms is taken to be active.
_ACTIVE = 1e-6
# In that test the terms include `_SHARE_OF_X`·‖x‖∞, and are taken to be at least `_LEAST_TERMS`.
_SHARE_OF_X, _LEAST_TERMS = 1e-2, 1e-6


class _Cut(NamedTuple):
    centre: Floats
    objective: float
    violation: float
    best: Floats | None  # the lowest feasible centre so far
    gap: float  # a bound on how far `best` lies above the least objective in the starting ball


def solve_by_ellipsoid(run: Run) -> Claim:
    (form, units), progress = standard_form(run), Progress(run)
    bounds = run.model.lb, run.model.ub
    fixed = bounds[0] == bounds[1]
    centre = np.where(fixed, bounds[0], starting_point(run))
    if run.options.radius:
        axes = run.options.radius / units.variables
    else:
        typical_side = max(np.median(np.abs(np.append(form.sides, 1.0))), 1.0)
        axes = np.full(len(centre), _FIRST_RADIUS * typical_side)
    centre, lowest = centre / units.variables, None
    phase_one = partial(strictly_feasible_point, progress, form, units)

    def short_of_optimal(stop: Stop, reason: str | None = None) -> Claim:
        x = progress.clip(units.variables * (cut.centre if lowest is None else lowest))
        return Claim(stop, x, np.zeros(len(run.model.lower)), reason=reason)

    for ball in range(1, _MOST_BALLS + 1):
        for cut in _cuts(form, centre, np.diag(axes)[:, ~fixed]):
            _log(run, units, cut, ball)
            lowest = lowest if cut.best is None else cut.best
            if stop := limit_reached(run):
                return short_of_optimal(stop)
        if cut.best is None:  # cuts cannot tell a small ball from an infeasible problem
            found = phase_one(centre, partial(primal_dual_path, run))
            if isinstance(found, Claim):
                return found
            centre = np.where(fixed, centre, found)
        else:
            best, z, _, _ = units.undo(Point(cut.best, least_squares_multipliers(form, cut.best)))
            moved = units.variables * (cut.best - centre)
            if claim := polish_point(run, progress.clip(best), z):
                return claim
            if proof := prove_unbounded(run, progress.clip(best), moved):
                return proof
            axes = axes * _ENLARGEMENT
        if stop := limit_reached(run):
            return short_of_optimal(stop)
    found = phase_one(centre, partial(primal_dual_path, run))
    return short_of_optimal("stalled", found.reason if isinstance(found, Claim) else None)


def _cuts(form: ConvexForm, c: Floats, B: Floats) -> Iterator[_Cut]:
    m, n = form.m, B.shape[1]
    best, upper, lower = None, inf, -inf
    for _ in range(_CUTS_PER_SQUARE * n * n + 1):
        f, gradient = form.constraints(c), form.gradient(c)
        objective, violation = dot(c, gradient + form.q) / 2, f[:m].max(initial=0.0)
        if violation > 0:
            g = form.transposed_product(c, np.arange(len(f)) == f[:m].argmax())
        else:
            g = gradient
            if objective < upper:
                best, upper = c, objective
        u = g @ B
        reach = float(norm(u))  # the most that the cut's linear function can fall within E
        if violation <= 0:
            lower = max(lower, objective - reach)
        yield _Cut(c, objective, violation, best, upper - lower)
        if not reach > violation or upper - lower <= _PRECISION * np.abs(c) @ np.abs(form.q):
            return
        u /= reach
        Bu = B @ u
        c = c - Bu / (n + 1)
        widening = n / sqrt(n * n - 1) if n > 1 else 1.0
        B = widening * B + (n / (n + 1) - widening) * np.outer(Bu, u)


def _log(run: Run, units: FormUnits, cut: _Cut, ball: int) -> None:
    x, z = units.variables * cut.centre, np.zeros(len(run.model.lower))
    primal = assess(run.model, x, z, run.eps).primal if cut.violation > 0 else 0.0
    objective = cut.objective * units.objective + run.model.r
    run.record("ellipsoid", x, objective, primal=primal, gap=cut.gap * units.objective, outer=ball)


def least_squares_multipliers(form: ConvexForm, x: Floats) -> Floats:
    """The w of least ‖∇f₀ + Jᵀw‖ on the active constraints, with λ then clipped at zero."""
    m, hessians, w = form.m, form.hessians, np.zeros(len(form.sides))
    terms = abs(form.C) @ np.abs(x) + np.abs(form.sides) + _SHARE_OF_X * np.abs(x).max()
    active = -form.constraints(x) <= _ACTIVE * np.maximum(terms, _LEAST_TERMS)
    active[m:] = True
    J, gradient = hessians.jacobian(form.C, x)[active].toarray(), form.gradient(x)
    if np.isfinite(J).all() and np.isfinite(gradient).all():
        w[active] = np.linalg.lstsq(J.T, -gradient)[0]
    w[:m] = np.maximum(w[:m], 0.0)
    return w
