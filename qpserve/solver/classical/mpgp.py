"""Dostál's modified proportioning with gradient projections, preconditioned by the diagonal.

The projected gradient has two parts: φ on the free variables, and β, the chopped gradient, on
those at a bound from which −∇f points into the box.
"""

from collections.abc import Iterator
from math import inf, nan

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.descent import descend
from qpserve.solver.classical.projections import Box
from qpserve.solver.classical.quadratic import Halt, Iterate, Quadratic, dot, objective_of
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run

# Any step up to 2/‖H‖ descends. The margin allows for an estimate of ‖H‖ that is too low.
_EXPANSION = 1.8


def solve_by_mpgp(run: Run) -> Claim:
    f, box = objective_of(run.model), Box(run.model)
    return descend(run, f, box, Mpgp(f, box, run.options.own("proportioning", "mpgp")).steps)


class Mpgp:
    def __init__(self, f: Quadratic, box: Box, gamma: float) -> None:
        self.f, self._box, self._gamma_squared = f, box, gamma * gamma
        self._metric = 1 / f.diagonal
        self._fixed_step = _EXPANSION / max(f.norm(self._metric), 1.0)

    def steps(self, x: Floats) -> Iterator[Iterate]:
        f, box, metric = self.f, self._box, self._metric
        g, alpha = f.gradient(x), nan
        while True:
            # Conjugate gradients on the face that x lies in, for as long as x is proportional.
            free_metric = self._free_metric(x)
            p, previous = np.zeros(len(x)), inf
            while True:
                residual = box.residual(x, g)
                yield Iterate(x, g, residual, alpha)
                scaled_phi = free_metric * g
                phi_squared = dot(g, scaled_phi)
                scaled_beta = (metric - free_metric) * residual
                proportional = residual @ scaled_beta <= self._gamma_squared * phi_squared
                p = (phi_squared / previous) * p - scaled_phi if proportional else -scaled_beta
                Hp = f.times(p)
                curvature, previous = dot(p, Hp), phi_squared
                alpha = inf if f.is_flat(p, curvature) else -dot(g, p) / curvature
                trial = x + alpha * p
                if alpha == inf or (trial < box.lower).any() or (trial > box.upper).any():
                    x, g, alpha = self._expand(x, g, p, Hp, alpha)
                    break
                x, g = trial, g + alpha * Hp
                if not proportional:  # that was a proportioning step, to a larger face
                    break

    def _free_metric(self, x: Floats) -> Floats:
        return self._metric * ((x > self._box.lower) & (x < self._box.upper))

    def _expand(
        self, x: Floats, g: Floats, p: Floats, Hp: Floats, alpha: float
    ) -> tuple[Floats, Floats, float]:
        """Go to the first bound, or project the whole step if that is lower; then step along φ."""
        f, box = self.f, self._box
        room = box.room(x, p)
        first = room.min()
        if not first < inf:
            raise Halt(direction=p)
        whole = alpha if alpha < inf else room[room < inf].max()
        far = box.clip(x + whole * p)
        far_gradient = f.gradient(far)
        if (far - x) @ (g + far_gradient) < first * (2 * (g @ p) + first * (p @ Hp)):
            x, g, alpha = far, far_gradient, whole
        else:
            x, g, alpha = box.clip(x + first * p), g + first * Hp, first
            met = room == first
            x[met] = np.where(p[met] > 0, box.upper[met], box.lower[met])
        x = box.clip(x - self._fixed_step * self._free_metric(x) * g)
        return x, f.gradient(x), alpha
