"""Projected gradient methods on a box or a simplex, which step to project(x − α∇f).

`projected_gradient` keeps α constant. `spg` is the spectral projected gradient method of Birgin,
Martínez and Raydan (2000).
"""

from collections.abc import Iterator
from math import nan

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.descent import descend
from qpserve.solver.classical.projections import simple_set
from qpserve.solver.classical.quadratic import Halt, Iterate, dot, objective_of
from qpserve.solver.classical.step_rules import safe_step, warn_if_divergent
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run

# Along a direction without curvature the spectral step is undefined, so the previous one is
# multiplied by this factor.
_GROWTH = 10


def solve_by_projected_gradient(run: Run) -> Claim:
    f, region = objective_of(run.model), simple_set(run.model)
    norm = f.norm()
    alpha = run.options.step_size or safe_step(f, norm)
    warn_if_divergent(run, alpha, norm)

    def steps_from(x: Floats) -> Iterator[Iterate]:
        length = nan
        while True:
            g = f.gradient(x)
            tangent = region.tangent(x, g)
            yield Iterate(x, g, region.residual(x, tangent), length)
            x, length = region.project(x - alpha * tangent), alpha

    return descend(run, f, region, steps_from)


def solve_by_spg(run: Run) -> Claim:
    f, region = objective_of(run.model), simple_set(run.model)
    memory = run.options.own("search_memory", "spg")
    sufficient_decrease = run.options.own("sufficient_decrease", "spg")

    def steps_from(x: Floats) -> Iterator[Iterate]:
        g, spectral, length = f.gradient(x), safe_step(f, f.diagonal.max()), nan
        # Recent objectives less the present one: differences keep their digits near the optimum.
        recent = np.zeros(1)
        while True:
            tangent = region.tangent(x, g)
            yield Iterate(x, g, region.residual(x, tangent), length)
            target = region.project(x - spectral * tangent)
            d = target - x
            Hd = f.times(d)
            slope, curvature = dot(tangent, d), dot(d, Hd)
            if not slope < 0:
                raise Halt
            if slope + curvature / 2 <= recent.max() + sufficient_decrease * slope:
                fraction, x, g = 1.0, target, g + Hd
            else:  # the search interpolates, which on a quadratic is exact at once
                fraction = -slope / curvature
                x, g = region.clip(x + fraction * d), g + fraction * Hd
            change = fraction * (slope + fraction * curvature / 2)
            recent = np.append(recent - change, 0.0)[-memory:]
            length = fraction * spectral
            # Barzilai and Borwein's step, sᵀs / sᵀy.
            spectral = _GROWTH * spectral if f.is_flat(d, curvature) else dot(d, d) / curvature

    return descend(run, f, region, steps_from)
