"""One run of the interior point, from its start to a polished solution, a certificate or a stall.

The constants were tuned on Maros-Mészáros, Netlib, and planted problems with large offsets,
penalties and weights.
"""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import ON_TARGET, SEEMS_INFEASIBLE, STALLED, Claim, Stop
from qpserve.solver.core.model import EMPTY, Point
from qpserve.solver.core.path_following import Goal, PathFollowing
from qpserve.solver.core.run import Run
from qpserve.solver.ipm.iterations import Iterations, guess_working_set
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
from qpserve.solver.prepare.scaled_system import ScaledSystem

# An excess is an error as a multiple of its tolerance. The polish is first tried at the first
# excess, where it often saves the last iteration, or at the second if there are no inequalities.
_EARLY, _CLEAN = 1e2, 1e-2
# The polish pushes the weights λ/s apart by this factor, and each of its steps gains about as much.
_SHARPENING = 1e4
# While the polish fails, the iteration is extended past the tolerances: at most the first number of
# times, by the second number of iterations each time.
_MOST_EXTENSIONS, _EXTRA_ITERATIONS = 6, 2


class InteriorPoint(PathFollowing):
    def __init__(self, run: Run, scaled: ScaledSystem, goal: Goal) -> None:
        super().__init__(run, goal, may_trace=scaled.model is run.model)
        self._scaled = scaled
        self._iterations, self.polish = Iterations(scaled, goal), Polish(scaled)
        self._candidates = Candidates(run, scaled, goal.eps)

    def solve(
        self,
        guess: Floats = EMPTY,
        *,
        cautious: bool = False,
        second_opinion: Callable[[], Claim | None] | None = None,
    ) -> Claim:
        """A verified ray comes back as `unbounded`, though x may not be feasible.

        If `second_opinion` is given, it is called the first time that the model seems infeasible,
        and the iterates are not tried as certificates of infeasibility.
        """
        self._cautious, self._second_opinion, self._has_asked = cautious, second_opinion, False
        if limit := self._goal.limit_reached(self._run):
            self._candidates.offer(*self._scaled.model_point(np.zeros((2, self._scaled.size)))[:2])
            return self._claim(limit)
        self._iterations.start(guess, cautious)
        self._target = _EARLY if self._iterations.inequalities else _CLEAN
        return self._follow()

    def _iterate(self, table: Floats, now: float, seconds: float) -> tuple[int, int]:
        return self._iterations.advance(self._target, table, now, seconds)

    def _current(self) -> Point:
        return self._iterations.point(CURRENT)

    def _counts_against(self, event: int) -> bool:
        """Whether an event that led to no claim counts towards giving up.

        Divergence does not count in a cautious run, which may diverge for many iterations. Nor do
        signs of infeasibility, if `second_opinion` decides that.
        """
        is_settled = event == SEEMS_INFEASIBLE and self._second_opinion is not None
        return event == ON_TARGET or not (self._cautious or is_settled)

    def polish_after_stall(self, pivots: bool) -> Claim:
        """Polishes at higher precision. Call it only after the search for a certificate failed.

        On an unbounded problem, the polish could follow a ray until the rounding errors in P stop
        it, and report a solution there.
        """
        self._polish(WITH_PIVOTS if pivots else ALL_STAGES)
        return self._claim("stalled")

    def _check_point(self) -> Claim | None:
        reached, wants_digits = self._iterations.excess, self._candidates.wants_digits
        if self._polish(ONE_ROUND if reached > 1 else ALL_STAGES if wants_digits else FIRST_STAGE):
            return self._claim("converged")
        if reached > 1:
            self._target = 1.0
            return None
        excess = self._candidates.offer(*self._current()[:2])
        if not self._candidates.passes():
            self._target = reached / min(excess, 10.0)
            return None
        if wants_digits:
            self._go_past_the_tolerances()
        return self._claim("converged")

    def _go_past_the_tolerances(self) -> None:
        """Iterates further to get a better guess of the working set, and polishes again.

        Where a few large terms dominate the residuals, small residuals do not identify that set.
        """
        for _ in range(_MOST_EXTENSIONS if self._iterations.inequalities else 0):
            if not all(self._takes_a_step() for _ in range(_EXTRA_ITERATIONS)):
                break
            if self._polish(ALL_STAGES, by_trend=True):
                return
            if self.polish.is_flat:
                break
        self._candidates.offer(*self._current()[:2])
        self._polish(WITH_PIVOTS, by_trend=True)

    def _takes_a_step(self) -> bool:
        self._target = 0.0
        return not self._goal.limit_reached(self._run) and self._advance(1) != STALLED

    def _polish(self, effort: Effort, *, by_trend: bool = False) -> bool:
        iterations = self._iterations
        # The polish counts as an iteration, unless it only refines a point that has passed.
        is_free = not iterations.inequalities or self._candidates.passes()
        if iterations.excess == inf or not (is_free or self._goal.has_room(self._run)):
            return False
        if not self._candidates.is_callers:
            effort = Effort(effort.rounds)
        rho, delta, factorised = guess_working_set(iterations.memory, by_trend, self.polish.guess)
        first = Stage(Regularisation(rho, delta, _SHARPENING))
        self.polish.note_factor(first.regularisation if factorised else None)
        return self._candidates.polish(self.polish, first, effort)

    def _check_proof(self, event: int) -> Claim | None:
        """Tries the last step, and then the point, as a certificate.

        The step is the better one, because it lacks the part that is due to the objective.
        """
        if event == SEEMS_INFEASIBLE and self._second_opinion is not None:
            has_asked, self._has_asked = self._has_asked, True
            return None if has_asked else self._second_opinion()
        x, z, _, _ = self._current()
        for which in (DIRECTION, CURRENT):
            point = self._iterations.scaled_point(which)
            if event == SEEMS_INFEASIBLE:
                if (proof := self._scaled.certificate(x, point)) is not None:
                    return Claim("infeasible", x, proof)
            elif (ray := self._scaled.ray(point)) is not None:
                return Claim("unbounded", x, z, ray)
        return None

    def _best(self, stop: Stop) -> Claim:
        if stop == "stalled" and self._polish(FIRST_STAGE):
            return self._claim("converged")
        self._candidates.offer(*self._iterations.point(BEST)[:2])
        if self._candidates.passes() and self._candidates.wants_digits:
            self._polish(WITH_PIVOTS)
        return self._claim(stop)

    def _claim(self, stop: Stop) -> Claim:
        """Refining a Newton step is part of that step, and has no row of its own."""
        iterations = self._iterations
        logs = self._goal.phase and iterations.inequalities and self._goal.has_room(self._run)
        claim = self._candidates.claim(stop, "polish" if logs else None)
        best = self._candidates.best
        if best is None or best.polished or best.excess > 1 or self.polish.is_flat:
            return claim
        if not self._candidates.wants_digits:
            return claim
        return claim._replace(x_error=self._unpolished_error(best.x, best.found.gap))

    def _unpolished_error(self, x: Floats, gap: float) -> float:
        """Estimates the error in an x that the polish could not improve.

        The last step is about as long as all the remaining ones together. Where every variable has
        curvature, the estimate also covers ½λ‖x - x*‖² ≤ gap, with P's least diagonal entry for λ.
        """
        step = self._scaled.model_step(self._iterations.scaled_point(DIRECTION)).x
        moved = np.abs(step) + np.abs(self._current().x - x)
        error, curvature = float(np.nan_to_num(moved.max())), self._scaled.least_diagonal
        if curvature <= 0:
            return error
        return max(error, sqrt(2 * gap / curvature), self.polish.distance_from(x))
