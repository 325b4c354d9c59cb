"""Keeps the best point of a solve, among a method's own points and those of the polish.

Points are compared by their excess: the largest ratio of an error to its tolerance. `polish_point`
and `polish_from` run the polish from any point, such as the solution of a similar problem.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.polish.gap_closing import close_gap, round_to_close_gap
from qpserve.solver.polish.method import Polish
from qpserve.solver.polish.refinement import Regularisation
from qpserve.solver.polish.stages import WITH_PIVOTS, Effort, Stage
from qpserve.solver.prepare.presolve import presolve_or_solve
from qpserve.solver.prepare.scaled_system import ScaledSystem
from qpserve.solver.verify.optimality import Assessment, passes_unrounded

# The default of both tolerances. A caller who loosens one wants speed rather than the last digits.
_DEFAULT_TOLERANCE = 1e-8
# A polish from a given point uses the interior point's initial ρ and δ.
_WARM_STAGE = Stage(Regularisation(1e-10, 1e-10, 1e4))
# It takes λ/s to be this in the working set and the inverse outside, as at an interior point's end.
_DECIDED = 1e8
# An interior point leaves multipliers below this, in scaled units, on inactive constraints.
_NEGLIGIBLE = 1e-7


class Candidate(NamedTuple):
    excess: float
    x: Floats
    z: Floats
    found: Assessment
    polished: bool = False
    x_error: float | None = None
    low: tuple[Floats, Floats] | None = None


class Candidates:
    def __init__(self, run: Run, scaled: ScaledSystem, eps: Accuracy) -> None:
        self._run, self._scaled, self._eps = run, scaled, eps
        self.is_callers = scaled.model is run.model
        self.wants_digits = self.is_callers and max(eps[:2]) <= _DEFAULT_TOLERANCE
        self.best: Candidate | None = None

    def passes(self) -> bool:
        return self.best is not None and self.best.excess <= 1

    def offer(self, x: Floats, z: Floats) -> float:
        """Keeps a method's own point if it is the best so far. Returns its excess."""
        candidate = self._assessed(x, z)
        best = self.best
        if best is None or (candidate.excess < best.excess and not self._holds_polished()):
            self.best = candidate
        return candidate.excess

    def polish(self, polish: Polish, first: Stage, effort: Effort) -> bool:
        """Returns whether the best point is now optimal, and as exact as it need be."""
        polish.has_fallback, refused = self.passes(), 0
        for x, z, x_error, settled in polish.points(self._run, first, effort, self.is_callers):
            candidate = self._assessed(x, z)._replace(polished=True, x_error=x_error)
            if candidate.excess > 1 and settled and x_error is not None:
                low = polish.low_parts()
                if passes_unrounded(self._scaled.model, (x, candidate.z), low, self._eps):
                    candidate = candidate._replace(excess=1.0, low=low)
            done = candidate.excess <= 1 and settled
            if done or self._improves(candidate):
                self.best = candidate
            if done:
                return True
            polish.has_fallback, refused = self.passes(), refused + settled
            # If a settled point fails again after its low parts are refined, more precision will
            # not help.
            if refused == 2:
                break
        return False

    def claim(self, stop: Stop, phase: str | None = None) -> Claim:
        """Logs a polished point under `phase`, if that is given."""
        assert self.best is not None
        _, x, z, found, polished, x_error, low = self.best
        if polished and self.passes() and self.is_callers and phase is not None:
            objective, primal, dual, gap = found[:4]
            self._run.record(phase, x, objective, primal=primal, dual=dual, gap=gap)
        return Claim("converged" if self.passes() else stop, x, z, x_error=x_error, low=low)

    def _assessed(self, x: Floats, z: Floats) -> Candidate:
        z, found = close_gap(self._run, self._scaled.model, x, z, self._eps)
        x, found = round_to_close_gap(self._scaled.model, x, z, found, self._eps)
        return Candidate(found.excess, x, z, found)

    def _holds_polished(self) -> bool:
        return self.best is not None and self.best.polished and self.passes()

    def _improves(self, candidate: Candidate) -> bool:
        if self.best is None or not self.passes():
            return self.best is None or candidate.excess < self.best.excess
        known = inf if self.best.x_error is None else self.best.x_error
        return candidate.excess <= 1 and (candidate.x_error or inf) <= known


def polish_point(run: Run, x: Floats, z: Floats, phase: str = "polish") -> Claim | None:
    """The exact solution from a method's rough one, whose z may be zero. None if pivots do not
    reach it at a bounded cost."""
    found = presolve_or_solve(run.model, run.options.eps_abs)
    if isinstance(found, Claim):
        return found if found.stop == "converged" else None
    scaled = ScaledSystem(run, found)
    return polish_from(run, scaled, Polish(scaled), (x, z), WITH_PIVOTS, phase)


def polish_from(
    run: Run,
    scaled: ScaledSystem,
    polish: Polish,
    point: tuple[Floats, Floats],
    effort: Effort,
    phase: str,
) -> Claim | None:
    """The solution, if the effort is enough to reach it from the model's x and z."""
    (x, z), n = point, scaled.n
    lower, upper = scaled.system.lower, scaled.system.upper
    v, multipliers, status, nearness = polish.guess
    scaled.scale(x, z, polish.guess)
    status[:] = np.where(np.abs(multipliers) > _NEGLIGIBLE, np.sign(multipliers), 0.0)
    # Presolve may have made a bound of the row that had the multiplier.
    on_bound = (v[:n] >= upper[:n]).astype(float) - (v[:n] <= lower[:n])
    status[:n] = np.where(status[:n] == 0, on_bound, status[:n])
    status[np.isinf(np.where(status > 0, upper, lower))] = 0.0
    status[lower == upper] = 1.0
    nearness[:] = np.where(status == 0, 1 / _DECIDED, _DECIDED)
    np.clip(v, lower, upper, out=v)
    candidates = Candidates(run, scaled, run.eps)
    done = candidates.polish(polish, _WARM_STAGE, effort)
    return candidates.claim("converged", phase) if done else None
