"""An iterate of a path-following method, and the first barrier parameter."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.common.progress import Progress
from qpserve.solver.classical.common.standard_form import ConvexForm, FormUnits
from qpserve.solver.core.outcome import Outcome

# Keeps μ and 1/μ within float64.
_LEAST_MU, _LARGEST_MU = 1e-300, 1e300


class PathIterate(NamedTuple):
    """A strictly feasible x with multipliers w, the surrogate gap −fᵀλ, and the target μ = 1/t."""

    x: Floats
    w: Floats
    gap: float
    mu: float
    length: float
    outer: float


# Goes on from a strictly feasible x until it can get no further, and then raises `Halt`.
PathMethod = Callable[[ConvexForm, Floats], Iterator[PathIterate]]


def visit(progress: Progress, units: FormUnits, point: PathIterate) -> Outcome | None:
    return progress.visit(
        progress.run.method,
        units.variables * point.x,
        units.duals(point.w),
        gap=point.gap / units.cost,
        mu=point.mu / units.cost,
        step_primal=point.length,
        outer=point.outer,
    )


def first_mu(form: ConvexForm, x: Floats) -> float:
    """‖∇f₀‖∞ times the median slack, which is a guess at the gap for each inequality."""
    if not form.m:
        return 1.0
    slack = max(float(np.median(-form.constraints(x)[: form.m])), 1.0)
    return float(np.clip(np.abs(form.gradient(x)).max() * slack or 1.0, _LEAST_MU, _LARGEST_MU))
