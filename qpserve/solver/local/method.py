"""The method `local`: a global minimum where theory gives one, and else the best of the starts.

The first start is `x0` or the centre of the bounds, and the others are random points within the
bounds. Each is projected onto the linear constraints before descent begins.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.errors import InputError
from qpserve.solver.classical.convexity import unchecked_in_time
from qpserve.solver.core.claim import CONVEX, Claim, Stop
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.run import ASKED_FOR, Result, Run
from qpserve.solver.core.stopping import TimeLimitReached
from qpserve.solver.ipm.diagnosis import phase_one
from qpserve.solver.ipm.method import solve_by_interior_point
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.minimum import find_minimum, polish
from qpserve.solver.local.polyhedron import Polyhedron
from qpserve.solver.local.rays import Ray, Rays
from qpserve.solver.local.trust_region import solve_trust_region
from qpserve.solver.prepare.convexity import check_convexity, constraint_hessians
from qpserve.solver.prepare.presolve import crossed_sides_claim
from qpserve.solver.verify.non_convex import closes_gap, is_lagrangian_convex
from qpserve.solver.verify.optimality import assess, is_feasible

# Up to this many extra starts are tried while none has reached a minimum. Empirical.
_SPARE_STARTS = 8
_NO_POINT = "no feasible point was found, and constraints that are not convex give no proof of that"

# Bounds further apart than this, in scaled units, say nothing about the size of their variable, so
# starts are not spread between them. Empirical.
_WIDE = 1e4


def solve_by_local(run: Run) -> Result:
    model = run.model
    if (crossed := crossed_sides_claim(model)) is not None:
        return Result(run, crossed)
    try:
        convex = _convex_constraints(run)
        is_convex = convex is model and _is_convex(run, model.P)
    except TimeLimitReached:
        return Result(run, unchecked_in_time(run))
    if is_convex:
        run = run._replace(convexity=CONVEX)
        reason = f"{ASKED_FOR} The problem is convex, so the interior point solved it."
        return Result(run, solve_by_interior_point(run), reason)
    with np.errstate(all="ignore"):
        return Result(run, _Starts(run, convex).solve())


class _Starts:
    def __init__(self, run: Run, convex: Model) -> None:
        self._run, self._convex, self._form = run, convex, ScaledModel(run, run.model)
        self._polyhedron = Polyhedron(self._form)
        self._rays = Rays(self._form, self._polyhedron)
        self._random = np.random.default_rng(run.options.own("seed"))
        self._zero = np.zeros(len(run.model.lower))
        self._best: Claim | None = None
        self._starts = self._minima = 0
        self._is_over = self._is_global = False

    def solve(self) -> Claim:
        run = self._run
        if (claim := self._over_an_ellipsoid()) is not None:
            return claim
        wanted = run.options.own("starts")
        for count, x in enumerate(self._points(wanted + _SPARE_STARTS)):
            if self._is_over or (count >= wanted and self._minima):
                break
            self._start_from(x)
            if not count and not self._has_feasible_point() and (proof := self._phase_one()):
                return proof
        best = self._best
        if best is None:
            stop: Stop = "time_limit" if run.out_of_time() else "stalled"
            return Claim(stop, centre(self._polyhedron) * self._form.units, self._zero)
        if best.stop != "unbounded" and not self._is_global and (ray := self._ray(best)):
            return Claim("unbounded", ray[0], self._zero, ray[1])
        if best.stop == "stalled" and best.reason is None and not self._has_feasible_point():
            return best._replace(reason=_NO_POINT if self._convex is not run.model else None)
        return self._with_bound(best) if best.stop == "converged" else best

    def _points(self, count: int) -> Iterator[Floats]:
        x0 = self._run.x0
        yield centre(self._polyhedron) if x0 is None else x0 / self._form.units
        for _ in range(count - 1):
            yield random_point(self._polyhedron, self._random)

    def _start_from(self, point: Floats) -> None:
        run, form = self._run, self._form
        if (x := self._polyhedron.nearest(point)) is None:
            self._is_over = run.out_of_time()
            return
        self._starts += 1
        self._rays.origins = [*self._rays.origins[:1], x * form.units]
        found = find_minimum(form, self._polyhedron, x, self._rays.near, self._starts)
        is_limit = found.stop == "iteration_limit" and run.options.max_iter is not None
        self._is_over = is_limit or found.stop in ("time_limit", "unbounded")
        if self._is_over and self._minima and found.stop != "unbounded":
            limit = "time" if found.stop == "time_limit" else "iteration"
            run.warn(f"The {limit} limit ended the search in start {self._starts:,}.")
        if self._best is None or self._rank(found) < self._rank(self._best):
            self._best = found
        if self._is_over and self._best.stop == "stalled":
            self._best = self._best._replace(stop=found.stop, reason=None)
        if found.stop == "converged":
            self._minima += 1
            if self._best is found and is_lagrangian_convex(form.given, found.z, run):
                self._is_over = self._is_global = True

    def _rank(self, claim: Claim) -> tuple[bool, bool, float, float]:
        """A sort key: a ray comes first, then a minimum, then less violation, then less
        objective.
        """
        found = assess(self._run.model, claim.x, claim.z, self._run.eps)
        stop, violation = claim.stop, max(found.primal_excess, 1.0)
        return stop != "unbounded", stop != "converged", violation, found.objective

    def _has_feasible_point(self) -> bool:
        best = self._best
        return best is not None and is_feasible(self._run.model, best.x, self._run.eps)

    def _over_an_ellipsoid(self) -> Claim | None:
        """The global minimum, if there is one quadratic constraint and it is an ellipsoid.

        The other inequalities are ignored, and the result is used only if it happens to satisfy
        them.
        """
        run, form, polyhedron = self._run, self._form, self._polyhedron
        if run.options.max_iter == 0 or (found := solve_trust_region(form)) is None:
            return None
        x = np.clip(found[0], polyhedron.lb, polyhedron.ub)
        if not polyhedron.contains(x):
            return None
        x, z, error = polish(form, polyhedron, x, found[1])
        x, z = form.undo(Point(x, z))[:2]
        if error > 1 or not is_lagrangian_convex(form.given, z, run):
            return None
        objective, primal, dual, gap = assess(run.model, x, z, run.eps)[:4]
        run.record("trust_region", x, objective, primal=primal, dual=dual, gap=gap)
        return Claim("converged", x, z)

    def _phase_one(self) -> Claim | None:
        """Returns a proof that the convex constraints conflict, or else starts from the point
        found.
        """
        if self._is_over:
            return None
        found = phase_one(self._run, self._convex, 1 / self._form.scales, None)
        if found.stop == "infeasible":
            return found
        self._start_from(found.x / self._form.units)
        self._rays.origins = [found.x]
        return None

    def _ray(self, best: Claim) -> Ray | None:
        rays = self._rays
        if rays.suspect is not None and (ray := rays.proved(rays.suspect, [best.x, *rays.origins])):
            return ray
        if best.stop in ("time_limit", "iteration_limit"):
            return None
        for x in (*rays.origins, best.x):
            if is_feasible(self._run.model, x, self._run.eps):
                return rays.search(x, self._random)
        return None

    def _closes_gap(self, bound: float) -> bool:
        return self._best is not None and closes_gap(self._form.given, self._best.x, bound)

    def _with_bound(self, best: Claim) -> Claim:
        bound = -inf
        if self._run.options.bound and not self._is_global:
            from qpserve.solver.local.relaxation import relax

            bound, points = relax(self._form, best.x / self._form.units, self._random)
            for x in points:
                if not self._is_over and not self._closes_gap(bound):
                    self._start_from(x)
        assert self._best is not None
        return self._best._replace(bound=bound, details={"starts": self._starts})


def _convex_constraints(run: Run) -> Model:
    """The model without those of its constraints that are not convex."""
    model, upper = run.model, run.model.upper.copy()
    dropped = [at for at, _, P in constraint_hessians(model) if not _is_convex(run, P)]
    upper[model.quadratic_rows][dropped] = inf
    return model._replace(upper=upper) if dropped else model


def _is_convex(run: Run, P: Columns) -> bool:
    """Whether P is convex, without the allowance for rounding that the convex methods make."""
    try:
        found = check_convexity(P, run.memory_limit, run.out_of_time)
    except InputError:
        return False
    return found.is_exactly_convex


def centre(polyhedron: Polyhedron) -> Floats:
    """The middle of each range, or else its point nearest zero."""
    lb, ub = polyhedron.lb, polyhedron.ub
    return np.where(ub - lb < _WIDE, (lb + ub) / 2, np.clip(0.0, lb, ub))


def random_point(polyhedron: Polyhedron, random: np.random.Generator) -> Floats:
    """Uniform in each range, or else normal about the centre and reflected in a bound."""
    lb, ub, middle = polyhedron.lb, polyhedron.ub, centre(polyhedron)
    spread = random.standard_normal(len(lb)) * np.maximum(np.abs(middle), 1.0)
    spread = np.where((middle + spread < lb) | (middle + spread > ub), -spread, spread)
    uniform = lb + random.random(len(lb)) * (ub - lb)
    return np.where(ub - lb < _WIDE, uniform, np.clip(middle + spread, lb, ub))
