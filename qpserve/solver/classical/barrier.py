"""The barrier method of Boyd and Vandenberghe, section 11.3.

Centre: minimise ψ = t·f₀(x) − Σ log(−fᵢ(x)) on Ax = b by Newton's method. Then t ← μt, until the
gap m/t is small enough.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count
from math import log, log2, nan

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.classical.central_path import PathIterate, first_mu, follow_path
from qpserve.solver.classical.kkt import KKTSystem
from qpserve.solver.classical.primal_dual import primal_dual_path
from qpserve.solver.classical.quadratic import Halt, dot
from qpserve.solver.classical.standard_form import ConvexForm, standard_form
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run

# A centring ends with the step at which half the squared Newton decrement is below this.
_CENTRED = 1e-6
# A shorter step changes only the last digits of x.
_SHORTEST_STEP = 1e-14
# The method gives up once the line search has failed in this many centrings in a row.
_MOST_FAILURES = 3
# The method gives up beyond this t, where the gap m/t is far too small for float64 to show.
_LARGEST_T = 1e30
# The proximal term is added once a step would end further from the start than this multiple of 1 +
# ‖start‖∞.
_PROXIMAL_RADIUS = 100
# If weight·‖x − start‖² exceeds `_PROXIMAL_SLACK`·(m + 1), the weight is multiplied by the decay.
_PROXIMAL_SLACK, _PROXIMAL_DECAY = 10, 1e-4
# Keeps the weight from underflowing to zero, which stands for no term.
_LEAST_WEIGHT = 1e-300


def solve_by_barrier(run: Run) -> Claim:
    form, units = standard_form(run)
    start = run.options.barrier_start
    main = _Barrier(run, start and float(np.multiply(start, units.objective)))
    claim = follow_path(run, form, units, partial(primal_dual_path, run), main.path)
    return claim._replace(details=main.details(form.weights.sum()))


class _ProximalTerm:
    """½·weight·‖x − start‖², added to ψ once a step would go far from the start.

    Without it ψ has no minimum if the feasible set has a ray along which f₀ is constant.
    """

    def __init__(self, start: Floats) -> None:
        self.start, self.weight = start, 0.0
        self._radius = _PROXIMAL_RADIUS * (1 + float(np.abs(start).max()))

    def begin_if_far(self, x: Floats) -> bool:
        if self.weight or np.abs(x - self.start).max() <= self._radius:
            return False
        self.weight = max(self._radius**-2, _LEAST_WEIGHT)
        return True

    def weaken_if_binding(self, x: Floats, m: float) -> bool:
        """Reduces the weight if the term is holding back f₀, and returns whether it did.

        At a centre, the logarithms alone give weight·‖x − start‖² ≤ m. Any excess is due to f₀.
        """
        binds = self.weight * np.square(x - self.start).sum() > _PROXIMAL_SLACK * (m + 1)
        if binds:
            self.weight = max(_PROXIMAL_DECAY * self.weight, _LEAST_WEIGHT)
        return bool(binds)


class _Barrier:
    def __init__(self, run: Run, first_t: float | None) -> None:
        self._run, self._first_t = run, first_t
        self._alpha = run.options.own("sufficient_decrease", "barrier")
        self._beta = run.options.own("backtrack_factor", "barrier")
        self._growth = run.options.own("barrier_growth", "barrier")
        self._outer_steps = self._newton_steps = 0
        self._first_decrease = 0.0

    def path(self, form: ConvexForm, x: Floats) -> Iterator[PathIterate]:
        m, kkt, proximal = form.m, KKTSystem(self._run, form), _ProximalTerm(x)
        total = form.weights.sum()
        t, failures = self._first_t or 1 / first_mu(form, x), 0
        c = form.constraints(x)
        w = np.append(form.weights / (-t * c[:m]), np.zeros(len(c) - m))
        yield PathIterate(x, w, total / t, 1 / t, nan, 0)
        for self._outer_steps in count(1):
            while True:
                dx, w, slope = _newton_step(form, kkt, proximal, x, w, t)
                if proximal.begin_if_far(x + dx):
                    continue
                s = self._line_search(form, proximal, x, dx, t, slope)
                x = x + s * dx
                self._newton_steps += 1
                gap = -dot(form.constraints(x)[:m], w[:m])
                yield PathIterate(x, w, gap or total / t, 1 / t, s, self._outer_steps)
                if not s or -slope / 2 <= _CENTRED:
                    break
            failures = 0 if s else failures + 1
            if failures >= _MOST_FAILURES or t > _LARGEST_T:
                raise Halt(direction=dx)
            if not proximal.weaken_if_binding(x, total):
                t *= self._growth

    def _line_search(
        self,
        form: ConvexForm,
        proximal: _ProximalTerm,
        x: Floats,
        dx: Floats,
        t: float,
        slope: float,
    ) -> float:
        """Armijo's backtracking, or 0 if it fails. ψ's change is summed without cancellation."""
        m, s = form.m, 1.0
        f = form.constraints(x)[:m]
        # fᵢ(x + s·dx)/fᵢ(x) = 1 + s·first_order + s²·second_order
        first_order, second_order = (
            form.jacobian_product(x, dx)[:m] / f,
            form.curved_parts(dx)[:m] / f,
        )
        curvature = t * dx @ (form.P @ dx) + proximal.weight * dx @ dx
        while s > _SHORTEST_STEP:
            if (form.constraints(x + s * dx)[:m] < 0).all():
                logarithms = form.weights @ (
                    s * first_order - np.log1p(s * first_order + s * s * second_order)
                )
                change = s * slope + s * s * curvature / 2 + logarithms
                if change <= self._alpha * s * slope or abs(change) + abs(slope) <= _CENTRED:
                    self._first_decrease -= change if self._outer_steps == 1 else 0.0
                    return s
            s *= self._beta
        return 0.0

    def details(self, m: float) -> dict[str, float]:
        """The counts of steps in Phase II, and the theoretical bound on the Newton steps.

        By self-concordance, a centring takes at most (ψ − min ψ)/γ + log₂log₂(1/ε) Newton steps.
        For every centring after the first, ψ − min ψ is at most m(μ − 1 − log μ).
        """
        alpha, mu, outer = self._alpha, self._growth, self._outer_steps
        gamma = alpha * self._beta * (1 - 2 * alpha) ** 2 / (20 - 8 * alpha)
        decrease = self._first_decrease + max(outer - 1, 0) * m * (mu - 1 - log(mu))
        bound = np.ceil(np.float64(decrease) / gamma + outer * log2(log2(1 / _CENTRED)))
        return {
            "outer_steps": outer,
            "newton_steps": self._newton_steps,
            "newton_step_bound": float(np.nan_to_num(bound)),
        }


def _newton_step(
    form: ConvexForm, kkt: KKTSystem, proximal: _ProximalTerm, x: Floats, w: Floats, t: float
) -> tuple[Floats, Floats, float]:
    """The Newton step, the multipliers at its end, and ψ's slope along it.

    The multipliers come from the KKT system, because the formula λ = −1/(t·f) has few correct
    digits near the boundary.
    """
    m, c, shift = form.m, form.constraints(x), np.full(len(x), proximal.weight / t)
    w = np.append(form.weights / (-t * c[:m]), w[m:])
    gradient = form.lagrangian_gradient(x, w) + shift * (x - proximal.start)
    kkt.factorise(x, w, shift, np.append(-c[:m] / w[:m], np.zeros(len(c) - m)))
    dx, dw = kkt.solve(-gradient, np.append(np.zeros(m), -c[m:]))
    slope = t * (gradient @ dx + dw[m:] @ form.jacobian_product(x, dx)[m:])
    w = w + dw
    w[:m] = np.maximum(w[:m], 0.0)
    return dx, w, float(slope)
