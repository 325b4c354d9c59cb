"""One run of the interior point, from its start to a polished solution, a certificate or a stall.

The constants were tuned on Maros-Mészáros, Netlib, and planted problems with large offsets,
penalties and weights.
"""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.run import Run
from qpserve.solver.ipm.iterations import Goal, Iterations, guess_working_set
from qpserve.solver.ipm.loop import ON_TARGET, PAUSED, SEEMS_INFEASIBLE, STALLED
from qpserve.solver.ipm.workspace import BEST, CURRENT, DIRECTION
from qpserve.solver.polish.candidates import Candidates
from qpserve.solver.polish.method import Polish
from qpserve.solver.polish.refinement import Regularisation
from qpserve.solver.polish.stages import (
    ALL_STAGES,
    FIRST_STAGE,
    ONE_ROUND,
    WITH_PIVOTS,
    Effort,
    Stage,
)
from qpserve.solver.prepare.scaled_system import ScaledProblem

# The polish is first tried at this excess, where it often saves the last iteration. With no
# inequalities, the iteration goes on to the second.
_EARLY, _CLEAN = 1e2, 1e-2
# The polish pushes the weights λ/s apart by this factor, and each of its steps gains about as much.
_SHARPENING = 1e4
# While the polish fails, the iteration goes on past the tolerances: so often, for so many steps.
_MOST_EXTENSIONS, _EXTRA_ITERATIONS = 6, 2
# Iterates that pass the loop's test but not the verification, or diverge but prove nothing.
_MOST_DISAPPOINTMENTS = 12
_FROM_ZERO = np.empty(0)


class InteriorPoint:
    def __init__(self, run: Run, scaled: ScaledProblem, goal: Goal) -> None:
        self._run, self._scaled, self._goal = run, scaled, goal
        self._iterations, self.polish = Iterations(run, scaled, goal), Polish(scaled)
        self._candidates = Candidates(run, scaled, (goal.eps_abs, goal.eps_rel))

    def solve(
        self,
        guess: Floats = _FROM_ZERO,
        *,
        cautious: bool = False,
        second_opinion: Callable[[], Claim | None] | None = None,
    ) -> Claim:
        """A verified ray comes back as `unbounded`, though x may not be feasible.

        `second_opinion`, if given, is asked once in place of the iterates about infeasibility.
        """
        iterations = self._iterations
        if not iterations.has_room():
            self._candidates.offer(*self._scaled.unscale_point(np.zeros((2, self._scaled.size))))
            return self._claim("iteration_limit")
        iterations.start(guess, cautious)
        self._target = _EARLY if iterations.inequalities else _CLEAN
        disappointments, asked = 0, False
        while True:
            event, claim = iterations.advance(self._target), None
            if event == STALLED or disappointments == _MOST_DISAPPOINTMENTS:
                return self._stalled()
            if event == SEEMS_INFEASIBLE and second_opinion is not None:
                claim, asked = None if asked else second_opinion(), True
            elif event != PAUSED:
                claim = self._arrive() if event == ON_TARGET else self._prove(event)
                disappointments += event == ON_TARGET or not cautious
            if claim is not None:
                return claim
            if limit := iterations.limit_reached():
                return self._stop(limit)

    def polish_after_stall(self, pivots: bool) -> Claim:
        """For a problem with no certificate. Sooner, this could follow a ray to the end of P's
        rounding, and find a solution there."""
        self._polish(WITH_PIVOTS if pivots else ALL_STAGES)
        return self._claim("stalled")

    def _arrive(self) -> Claim | None:
        reached, wants_digits = self._iterations.excess, self._candidates.wants_digits
        if self._polish(ONE_ROUND if reached > 1 else ALL_STAGES if wants_digits else FIRST_STAGE):
            return self._claim("converged")
        if reached > 1:
            self._target = 1.0
            return None
        excess = self._candidates.offer(*self._iterations.point(CURRENT))
        if not self._candidates.passes():
            self._target = reached / min(excess, 10.0)
            return None
        if wants_digits:
            self._go_past_the_tolerances()
        return self._claim("converged")

    def _go_past_the_tolerances(self) -> None:
        """Small residuals do not show the working set where a few large terms dominate them."""
        for _ in range(_MOST_EXTENSIONS if self._iterations.inequalities else 0):
            if not all(self._takes_a_step() for _ in range(_EXTRA_ITERATIONS)):
                break
            if self._polish(ALL_STAGES, by_trend=True):
                return
            if self.polish.is_flat:
                break
        self._candidates.offer(*self._iterations.point(CURRENT))
        self._polish(WITH_PIVOTS, by_trend=True)

    def _takes_a_step(self) -> bool:
        return not self._iterations.limit_reached() and self._iterations.advance(0.0, 1) != STALLED

    def _polish(self, effort: Effort, *, by_trend: bool = False) -> bool:
        iterations = self._iterations
        # The polish counts as an iteration, unless it only refines a point that has passed.
        is_free = not iterations.inequalities or self._candidates.passes()
        if iterations.excess == inf or not (is_free or iterations.has_room()):
            return False
        if not self._candidates.is_callers:
            effort = Effort(effort.rounds)
        rho, delta, factorised = guess_working_set(iterations.packed, by_trend, self.polish.guess)
        first = Stage(Regularisation(rho, delta, _SHARPENING))
        self.polish.note_factor(first.regularisation if factorised else None)
        return self._candidates.polish(self.polish, first, effort)

    def _prove(self, event: int) -> Claim | None:
        """The last step makes the better certificate: it lacks the part due to the objective."""
        x, z = self._iterations.point(CURRENT)
        for which in (DIRECTION, CURRENT):
            point = self._iterations.scaled_point(which)
            if event == SEEMS_INFEASIBLE:
                if (proof := self._scaled.farkas(x, point)) is not None:
                    return Claim("infeasible", x, proof)
            elif (ray := self._scaled.ray(point)) is not None:
                return Claim("unbounded", x, z, ray)
        return None

    def _stalled(self) -> Claim:
        return self._claim("converged") if self._polish(FIRST_STAGE) else self._stop("stalled")

    def _stop(self, stop: Stop) -> Claim:
        self._candidates.offer(*self._iterations.point(BEST))
        if self._candidates.passes() and self._candidates.wants_digits:
            self._polish(WITH_PIVOTS)
        return self._claim(stop)

    def _claim(self, stop: Stop) -> Claim:
        """Refining a Newton step is part of that step, and has no row of its own."""
        iterations = self._iterations
        logs = self._goal.phase and iterations.inequalities and iterations.has_room()
        claim = self._candidates.claim(stop, "polish" if logs else None)
        best = self._candidates.best
        if best is None or best.polished or best.excess > 1 or self.polish.is_flat:
            return claim
        if not self._candidates.wants_digits:
            return claim
        return claim._replace(x_error=self._unpolished_error(best.x, best.found.gap))

    def _unpolished_error(self, x: Floats, gap: float) -> float:
        """The last step is about as long as all those to come, unless the gap hides more. Where
        every variable has curvature, ½λ‖x - x*‖² ≤ gap, with P's least diagonal entry for λ."""
        step, _ = self._scaled.unscale_direction(self._iterations.scaled_point(DIRECTION))
        moved = np.abs(step) + np.abs(self._iterations.point(CURRENT)[0] - x)
        error, curvature = float(np.nan_to_num(moved.max())), self._scaled.least_diagonal
        if curvature <= 0:
            return error
        return max(error, sqrt(2 * gap / curvature), self.polish.distance_from(x))
