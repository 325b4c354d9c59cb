"""The methods for problems without constraints: gradient descent and conjugate gradients.

Gradient descent takes the step x ← x − αD∇f. The options choose the preconditioner D, the rule for
the step length α, and when to stop.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from qpserve.arrays import Floats
from qpserve.options import Direction, Options
from qpserve.solver.classical.descent import descend
from qpserve.solver.classical.kkt import inverse_of_P
from qpserve.solver.classical.projections import Box
from qpserve.solver.classical.quadratic import (
    Halt,
    Iterate,
    Quadratic,
    conjugate_gradients,
    objective_of,
)
from qpserve.solver.classical.step_rules import STEP_RULES, Line, safe_step, warn_if_divergent
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run

# The `limited` and `armijo` rules can only shorten a step, so they start at this multiple of
# 1/λmax, unless D approximates P⁻¹.
_FIRST_TRIAL = 100
# A divergent step ends the method once f falls by less than this share of α|∇fᵀd|.
_NO_DECREASE = 1e-9
# Modified Newton adds this share of the diagonal, which makes a singular Hessian definite.
_MODIFICATION = 1e-6


def solve_by_gradient(run: Run) -> Claim:
    options, f = run.options, objective_of(run.model)
    direction, rule, stop = (options.own(name) for name in ("direction", "step", "stop"))
    search = options.own("sufficient_decrease"), options.own("backtrack_factor")
    D = preconditioner_for(direction, run, f)
    only_shortens = rule in ("limited", "armijo") and direction in ("steepest", "diagonal")
    size = options.step_size or safe_step(f, D.norm) * (_FIRST_TRIAL if only_shortens else 1)
    divergent = warn_if_divergent(run, size, D.norm) if rule == "constant" else None

    def steps_from(x: Floats) -> Iterator[Iterate]:
        g = first_gradient = f.gradient(x)
        alpha, slope, decrease, move = nan, nan, inf, inf
        for k in count():
            yield Iterate(x, g, g, alpha)
            if stop != "optimal":
                measures: dict[str, tuple[Any, Any]] = {
                    "gradient_norm": (norm(g), norm(first_gradient)),
                    "f_change": (abs(decrease), abs(f.value(x, g) + run.model.r)),
                    "x_change": (move, norm(x)),
                }
                _stop_if_met(options, *measures[stop.removeprefix("relative_")])
            if divergent and decrease <= _NO_DECREASE * alpha * abs(slope):
                raise Halt(divergent)
            d = -D.apply(x, g)
            slope, curvature = float(g @ d), float(d @ f.times(d))
            if not -inf < slope < 0 or f.is_flat(d, curvature):
                raise Halt(direction=d)
            line = Line(slope, curvature, k, size, *search)
            alpha = STEP_RULES[rule](line)
            x, decrease, move = x + alpha * d, -line.value(alpha), alpha * float(norm(d))
            g = f.gradient(x)

    return descend(run, f, Box(run.model), steps_from, until_optimal=stop == "optimal")


def _stop_if_met(options: Options, measure: float, scale: float) -> None:
    relative = options.own("stop").startswith("relative_")
    tolerance = options.stop_tolerance
    if tolerance is None:
        tolerance = options.eps_rel if relative else options.eps_abs
    if measure <= tolerance * (scale if relative else 1.0):
        raise Halt(f"the stopping rule {options.stop} was met first")


class Preconditioner(NamedTuple):
    """`apply` is given x and ∇f at each iterate in turn. `norm` is the top eigenvalue of DP."""

    apply: Callable[[Floats, Floats], Floats]
    norm: float


def preconditioner_for(direction: Direction, run: Run, f: Quadratic) -> Preconditioner:
    if direction == "steepest":
        return Preconditioner(lambda x, g: g, f.norm())
    if direction == "diagonal":
        metric = 1 / f.diagonal
        return Preconditioner(lambda x, g: metric * g, f.norm(metric))
    if direction == "bfgs":
        return Preconditioner(_Bfgs(len(f.q), safe_step(f, f.norm())).apply, 1.0)
    shift = _MODIFICATION if direction == "modified_newton" else 0.0
    solve = inverse_of_P(run, shift)
    return Preconditioner(lambda x, g: solve(g), 1.0)


class _Bfgs:
    def __init__(self, size: int, scale: float) -> None:
        self._D = scale * np.eye(size)
        self._last: tuple[Floats, Floats] | None = None

    def apply(self, x: Floats, g: Floats) -> Floats:
        if self._last is not None:
            s, y = x - self._last[0], g - self._last[1]
            if (curvature := s @ y) > 0:
                # D ← (I − syᵀ/sᵀy) D (I − ysᵀ/sᵀy) + ssᵀ/sᵀy, multiplied out.
                Dy = self._D @ y / curvature
                half = np.outer(s, (1 + y @ Dy) / (2 * curvature) * s - Dy)
                self._D += half + half.T
        self._last = x, g
        return self._D @ g


def solve_by_cg(run: Run) -> Claim:
    f = objective_of(run.model)
    return descend(run, f, Box(run.model), partial(conjugate_gradients, f))
