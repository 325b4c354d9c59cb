"""How far to go along a descent direction."""

from collections.abc import Callable
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from qpserve.options import StepRule
from qpserve.solver.classical.quadratic import Quadratic
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR

# The searches shrink their interval to this share of its far end: about √ε, below which
# values near a minimum no longer differ.
_WIDTH = 1e-8
_GOLDEN = (sqrt(5) - 1) / 2


class Line(NamedTuple):
    """φ(α) = f(x + αd) − f(x), with the settings of the search along it."""

    slope: float
    curvature: float
    iteration: int
    size: float
    sufficient_decrease: float
    backtrack_factor: float

    def value(self, alpha: float) -> float:
        return alpha * (self.slope + alpha * self.curvature / 2)

    def derivative(self, alpha: float) -> float:
        return self.slope + alpha * self.curvature


def _exact(line: Line) -> float:
    return -line.slope / line.curvature


def _armijo(line: Line) -> float:
    alpha = line.size
    while line.value(alpha) > line.sufficient_decrease * alpha * line.slope:
        alpha *= line.backtrack_factor
    return alpha


def _past_the_minimum(line: Line) -> float:
    alpha = line.size
    while line.derivative(alpha) < 0:
        alpha *= 2
    return alpha


def _bisection(line: Line) -> float:
    low, high = 0.0, _past_the_minimum(line)
    while high - low > _WIDTH * high > 0:
        middle = (low + high) / 2
        low, high = (middle, high) if line.derivative(middle) < 0 else (low, middle)
    return (low + high) / 2


def _golden_section(line: Line) -> float:
    low, high = 0.0, _past_the_minimum(line)
    while high - low > _WIDTH * high > 0:
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        low, high = (left, high) if line.value(left) > line.value(right) else (low, right)
    return (low + high) / 2


STEP_RULES: dict[StepRule, Callable[[Line], float]] = {
    "exact": _exact,
    "constant": lambda line: line.size,
    "diminishing": lambda line: line.size / sqrt(line.iteration + 1),
    "limited": lambda line: min(_exact(line), line.size),
    "armijo": _armijo,
    "bisection": _bisection,
    "golden_section": _golden_section,
}


def safe_step(f: Quadratic, norm: float) -> float:
    """1/λmax. Without curvature any step descends, and this one moves x by about one."""
    return 1 / norm if 0 < norm < inf else 1 / (float(np.abs(f.q).max()) or 1.0)


def warn_if_divergent(run: Run, step: float, norm: float) -> str | None:
    """Warns if a constant step is at least 2/λmax, and returns the warning as a clause, or None."""
    if not step * norm >= 2 * (1 - ACCUMULATED_ERROR):
        return None
    clause = (
        f"the constant step {step:.6g} is divergent, as it is not below 2/λmax = {2 / norm:.6g}"
    )
    run.warn(f"T{clause[1:]}.")
    return clause
