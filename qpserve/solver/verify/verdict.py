"""The one verdict: the status that a method's claim earns on the caller's data.

Every claim goes through the same tests, whichever method made it. A model with integers, or one
that is not known to be convex, has further tests to pass, and is spared none. The dense engine's
compiled path calls the same kernel, `optimality.judge`, on the plain convex QPs that it solves.
"""

from math import inf, isfinite
from typing import Literal, NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import diagonal_of, to_entries
from qpserve.solution import Status
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.derivatives import ModelDerivatives, hessian_entries
from qpserve.solver.core.model import NO_CURVATURE, Model
from qpserve.solver.core.products import objective_at
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ARITHMETIC_EIGENVALUE
from qpserve.solver.verify.certificates import (
    crossed_sides,
    curves_down,
    is_straight,
    proves_infeasible,
    proves_unbounded,
)
from qpserve.solver.verify.integers import IntegerTests, continuous_relaxation
from qpserve.solver.verify.optimality import (
    Assessment,
    assess_in_large_units,
    assess_once,
    passes_unrounded,
)

# Far out along a ray, the constraints bear less than this share of the objective's slope.
_UNSTOPPED = 0.01
# A P that was formed as RᵀR has been rounded about this many times. Empirical.
_ROUNDINGS = 4.0

Ground = Literal[
    # The search has no certificate, and is itself the proof of infeasibility.
    "search",
    # A local minimum is global, for one of these two reasons.
    "convex_lagrangian",
    "closed_gap",
    # These are the kinds of `non_convex.SecondOrder`.
    "minimum",
    "zero_multipliers",
    "flat",
    "saddle",
    # The point passes, but only curvature that may be rounding holds it back from a ray.
    "rests_on_rounding",
]


class Verdict(NamedTuple):
    status: Status
    # The objective at the claim's x, or None if the status has no point.
    objective: float | None = None
    # The errors of the claim's x and z, with any integers fixed. None if there is no z to report.
    found: Assessment | None = None
    # No feasible point has a lower objective than this.
    bound: float = -inf
    # What the status rests on, where that is more than the residuals or a certificate.
    ground: Ground | None = None


def verdict(run: Run, claim: Claim) -> Verdict:
    model, x = run.model, claim.x
    if claim.stop == "non_convex" and _is_non_convex(model, claim):
        return Verdict("non_convex")
    if claim.stop == "infeasible":
        if len(claim.z) and is_infeasible(run, claim):
            return Verdict("infeasible")
        if model.has_integers and claim.bound == inf:
            return Verdict("infeasible", ground="search")

    integers = IntegerTests(model, run.eps) if model.has_integers else None
    if not len(x) or (integers and not integers.is_feasible(x)):
        return Verdict(_unproved(claim), bound=claim.bound)
    continuous = integers.with_integers_fixed(x) if integers else model
    z = claim.z if len(claim.z) else np.zeros(len(model.lower))
    found = assess_once(run.tally.findings, continuous, x, z, run.eps)

    if claim.direction is not None and found.primal_excess <= 1:
        is_whole = not integers or integers.is_whole(claim.direction)
        if is_whole and _is_unbounded(run, x, claim.direction):
            return Verdict("unbounded")

    if not found.passes and claim.stop == "converged" and run.eps.in_own_units and not integers:
        # The method has met the tolerances in the units of a rescaled model.
        lenient = assess_in_large_units(model, x, z, run.eps)
        found = lenient if lenient.passes else found
    is_stationary = found.passes or (
        claim.low is not None and passes_unrounded(continuous, (x, z), claim.low, run.eps)
    )
    if integers:
        reached = _by_bound(run, claim, integers, found if is_stationary and len(claim.z) else None)
    elif not is_stationary:
        reached = Verdict(_unproved(claim), found.objective, found)
    elif _is_convex(run):
        reached = Verdict("optimal", found.objective, found)
    else:
        reached = _by_curvature(run, claim, found)
    if reached.status == "optimal" and _rests_on_rounding(run, claim, reached):
        return reached._replace(status="inaccurate", ground="rests_on_rounding")
    return reached


def is_infeasible(run: Run, claim: Claim) -> bool:
    """Whether the claim's certificate holds. With integers it is that of the relaxation."""
    model = continuous_relaxation(run.model)
    if crossed_sides(model) is not None:
        return True
    if not proves_infeasible(model, claim.x, claim.z):
        return False
    if _is_convex(run) or not claim.z[model.quadratic_rows].any():
        return True
    # The certificate's x is a stationary point of its combination of the constraints. That is the
    # least point only if the combination is convex.
    from qpserve.solver.verify.non_convex import is_lagrangian_convex

    data = ModelDerivatives(model.without_objective())
    return is_lagrangian_convex(data, claim.z, run, may_stop=False)


def _unproved(claim: Claim) -> Status:
    stop = claim.stop
    if stop == "iteration_limit" or stop == "time_limit" or stop == "node_limit":
        return stop
    return "inaccurate"


def _is_convex(run: Run) -> bool:
    return run.convexity is not None and run.convexity.direction is None


def _is_non_convex(model: Model, claim: Claim) -> bool:
    at = claim.quadratic
    P = to_entries(model.P) if at is None else hessian_entries(model, at)
    return claim.direction is not None and curves_down(P, claim.direction)


def _is_unbounded(run: Run, x: Floats, direction: Floats) -> bool:
    """A model that is not convex may also fall ever faster, along a direction that curves down."""
    model = run.model
    if proves_unbounded(model, direction):
        return True
    if _is_convex(run) or model.has_integers or model.has_cones:
        return False
    from qpserve.solver.verify.non_convex import falls_for_ever

    return falls_for_ever(ModelDerivatives(model), x, direction)


def _by_bound(run: Run, claim: Claim, integers: IntegerTests, found: Assessment | None) -> Verdict:
    """A feasible point with integers is optimal if the search's bound is within the gap."""
    objective = objective_at(run.model, claim.x)
    if not isfinite(objective):
        return Verdict(_unproved(claim), bound=claim.bound)
    bound = min(claim.bound, objective)
    is_closed = objective - bound <= integers.allowed_gap(run.options, claim.x, objective)
    return Verdict("optimal" if is_closed else _unproved(claim), objective, found, bound)


def _by_curvature(run: Run, claim: Claim, found: Assessment) -> Verdict:
    """The verdict on a stationary point of a model that is not known to be convex."""
    unproved = Verdict(_unproved(claim), found.objective, found)
    is_hopeless = claim.stop != "converged" and (claim.stop != "stalled" or claim.reason)
    if is_hopeless or run.model.has_cones:
        return unproved
    from qpserve.solver.verify.non_convex import closes_gap, is_lagrangian_convex, second_order

    data, bound = ModelDerivatives(run.model), min(claim.bound, found.objective)
    if claim.stop == "converged":
        if is_lagrangian_convex(data, claim.z, run):
            return Verdict("optimal", found.objective, found, bound, "convex_lagrangian")
        if closes_gap(data, claim.x, claim.bound):
            return Verdict("optimal", found.objective, found, bound, "closed_gap")
    kind = second_order(data, claim.x, claim.z, run).kind
    if kind == "unfinished":
        return unproved._replace(status="time_limit")
    if kind == "saddle":
        return unproved._replace(ground=kind)
    if claim.stop != "converged":
        return unproved
    return Verdict("locally_optimal", found.objective, found, bound, kind)


def _rests_on_rounding(run: Run, claim: Claim, reached: Verdict) -> bool:
    """Whether x lies far along a ray, held only by curvature that may be the rounding of P.

    Where no constraint stops x, the first-order conditions give xᵀPx + qᵀx = 0. The check of
    convexity lets the least eigenvalues pass without notice, so here they are looked at again.
    """
    model, x = run.model, claim.x
    if run.convexity is None or reached.objective is None or not len(model.P.values):
        return False
    slope = float(model.q @ x)
    curvature = 2 * (reached.objective - model.r - slope)
    if not abs(curvature + slope) < _UNSTOPPED * abs(slope):
        return False
    rounding = run.convexity.rounding
    if abs(curvature) > (rounding or ARITHMETIC_EIGENVALUE) * (np.abs(diagonal_of(model.P)) @ x**2):
        return bool(rounding and curvature < 0)
    without_rows = model._replace(curvature=NO_CURVATURE)
    if rounding or curvature < 0 or is_straight(without_rows, x, _ROUNDINGS):
        return True
    from qpserve.solver.verify.non_convex import is_lagrangian_convex

    data = ModelDerivatives(model.without_cones())
    return not is_lagrangian_convex(data, np.zeros(len(model.lower)), run, may_stop=False)
