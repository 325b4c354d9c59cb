"""Pivots to the right working set, and raises the precision until x is settled."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.precision import set_precision
from qpserve.solver.polish import stages
from qpserve.solver.polish.error import RESTING, distance_to_sides, measure_contraction
from qpserve.solver.polish.pivots import exchange, settle_ties
from qpserve.solver.polish.refinement import (
    AT_ROUNDING,
    CONVERGED,
    MOVED,
    SLOW_DUAL,
    Refined,
    Regularisation,
    factorise_working_set,
    refine,
)
from qpserve.solver.polish.stages import Effort, Stage, cost_of_round
from qpserve.solver.polish.workspace import LOW, NEARNESS, POINT, START, STATUS, new_workspace
from qpserve.solver.prepare.scaled_system import ScaledSystem
from qpserve.solver.verify.optimality import tolerable_x_error

# Newton's method doubles its digits with each Jacobian.
_MOST_JACOBIANS = 8
# x is settled when its error is below this share of the error that causes a warning.
_SETTLED = 1e-3
# At this rate of contraction or above, the sum of the remaining steps cannot be estimated.
_STUCK = 0.999
# Rows that differ in their last digits meet at about the first angle. Under the second, they are
# taken to be dependent but for rounding.
_NARROWEST, _DEPENDENT = 1e-15, 2e-14
# Files give ten or twelve digits, so dependent rows, and costs that should tie, differ by this.
_PRINTED_ROWS, _PRINTED_COSTS = 1e-10, 1e-12


class Polished(NamedTuple):
    """No status is wrong at this point. It is `settled` if no later stage would improve x."""

    x: Floats
    z: Floats
    x_error: float | None
    settled: bool


class Polish:
    """To use it, fill `guess` and iterate over `points`.

    The rows of `guess` are v, z, the statuses, and λ/s (each multiplier over its slack).
    """

    def __init__(self, scaled: ScaledSystem) -> None:
        self._scaled = scaled
        self._work, self._vectors = new_workspace(
            scaled.system, scaled.quadratics, scaled.factor, scaled.q_low, scaled.units
        )
        self._memory = self._work.memory
        self._is_extended = self._has_been_extended = False
        self._factorised: tuple[Regularisation, bytes] | None = None
        self._contraction: tuple[float, bool] | None = None
        self.guess = self._vectors[START : NEARNESS + 1]
        self.factorisations = 0
        self.is_flat = self.has_fallback = False

    def note_factor(self, regularisation: Regularisation | None) -> None:
        """Records that another method has overwritten the shared factor.

        Pass its regularisation if it factorised the guessed working set, so that the factor can be
        reused, and None otherwise.
        """
        statuses, self._contraction = self._vectors[STATUS].tobytes(), None
        self._factorised = None if regularisation is None else (regularisation, statuses)

    def low_parts(self) -> tuple[Floats, Floats]:
        """The rounding errors of the x and z that `points` last yielded."""
        return self._scaled.model_step(self._vectors[LOW:START])[:2]

    def distance_from(self, x: Floats) -> float:
        """The distance from x to the solution on the last working set tried, or 0 if none was."""
        if not self.factorisations:
            return 0.0
        last, _, _, _ = self._scaled.model_point(self._vectors[POINT:LOW])
        return float(np.nan_to_num(np.abs(last - x).max()))

    def points(self, run: Run, first: Stage, effort: Effort, estimate: bool) -> Iterator[Polished]:
        """Yields ever more precise points, for as long as the caller asks and the effort allows."""
        self._run, self._spent, self.is_flat, vectors = run, 0.0, False, self._vectors
        guessed = vectors[START : STATUS + 1].copy() if effort.pivots else None
        self._restart()
        if (refined := self._pivot(first, effort, free_rounds=True)) is not None:
            yield self._conclude(first, refined, estimate)
            if refined.end == CONVERGED:
                # The caller's test may need the low parts to be right too.
                finer = first._replace(precision=stages.FINE)
                if (again := self._solve(finer)) and again.end == CONVERGED and not again.wrong:
                    yield self._conclude(finer, again, estimate)
            vectors[START:STATUS] = vectors[POINT:LOW]
            guessed = vectors[START : STATUS + 1].copy()
        if guessed is None or not effort.later_stages:
            return
        rows_first = refined is not None and refined.end == SLOW_DUAL
        for stage in stages.later_stages(run, self._scaled.analysis, rows_first):
            vectors[START : STATUS + 1] = guessed
            self._restart()
            if (refined := self._pivot(stage, effort)) is not None:
                yield self._conclude(stage, refined, estimate)

    def _restart(self) -> None:
        self._vectors[POINT:LOW], self._vectors[LOW:START] = self._vectors[START:STATUS], 0.0

    def _pivot(self, stage: Stage, effort: Effort, free_rounds: bool = False) -> Refined | None:
        """Exchanges all wrong statuses at once, and then one at a time if the effort allows.

        Returns None unless it reaches a working set with no wrong status.
        """
        fewest, best = inf, self._vectors[STATUS]
        for left in range(effort.rounds - 1, -1, -1):
            if not (free_rounds or self._spend(stage, effort, 1)):
                return None
            if (refined := self._solve(stage)) is None or not refined.wrong:
                return refined
            if refined.wrong < fewest:
                fewest, best = refined.wrong, self._vectors[STATUS].copy()
            if not left or refined.wrong > 2 * fewest + 2:
                break
            exchange(self._memory, refined.primal_slack, refined.dual_slack, True)
        if not effort.pivots:
            return None
        self._restart()
        self._vectors[STATUS] = best
        # A homotopy seldom changes a status more than twice. More is rounding, and may cycle.
        for done in range(3 * self._scaled.size):
            if not self._spend(stage, effort, fewest - done):
                break
            if (refined := self._solve(stage)) is None or not refined.wrong:
                return refined
            exchange(self._memory, refined.primal_slack, refined.dual_slack, False)
        return None

    def _spend(self, stage: Stage, effort: Effort, needed: float) -> bool:
        """Charges one round to the budget. Returns False if it cannot cover `needed` rounds."""
        analysis = self._scaled.analysis
        if effort.pivots and not self.has_fallback:
            rounds, flops = stages.LIKELY_UNIQUE
        elif self.is_flat:
            rounds, flops = stages.NOT_UNIQUE
        else:
            has_curvature = self._scaled.least_diagonal > 0
            rounds, flops = stages.LIKELY_UNIQUE if has_curvature else stages.MAYBE_UNIQUE
        cost = cost_of_round(analysis, stage.extended)
        if self._spent + max(needed, 1) * cost > max(rounds * cost_of_round(analysis), flops):
            return False
        self._spent += cost
        return True

    def _solve(self, stage: Stage) -> Refined | None:
        """Refines on the present working set. Returns None if time is up or refinement fails."""
        if stage.extended != self._is_extended:
            set_precision(self._work.kkt, self._scaled.analysis, stage.extended)
            self._is_extended, self._has_been_extended = stage.extended, True
        for _ in range(_MOST_JACOBIANS):
            if self._run.out_of_time():
                return None
            system = stage.regularisation, self._vectors[STATUS].tobytes()
            if system != self._factorised or self._scaled.quadratics.constraints:
                factorise_working_set(self._memory, *stage.regularisation)
                self._factorised, self._contraction = system, None
                self.factorisations += 1
            refined = Refined(*refine(self._memory, stages.MOST_STEPS, stage.precision))
            if refined.end != MOVED:
                return refined if refined.step + refined.size < inf else None
        return refined if refined.wrong else None

    def _conclude(self, stage: Stage, refined: Refined, estimate: bool) -> Polished:
        ties = settle_ties(self._memory, refined.dual_slack, False)
        if ties and estimate:
            refined = self._release_ties(stage, refined)
        x, z, _, _ = self._scaled.model_point(self._vectors[POINT:LOW])
        solved = refined.end <= AT_ROUNDING
        if not estimate:
            return Polished(x, z, None, solved)
        rate, is_flat = self._contraction = self._contraction or self._measure_contraction(stage)
        self.is_flat |= is_flat
        if is_flat:
            consistent = (
                refined.row_error <= _PRINTED_ROWS and refined.gradient_error <= _PRINTED_COSTS
            )
            return Polished(x, z, None, consistent)
        if not rate < _STUCK:
            return Polished(x, z, None, False)
        rate = max(rate, min(refined.rate, 0.5 if solved else _STUCK))
        x_error = refined.step * rate / (1 - rate) + EPSILON / 2 * refined.size
        x_error = max(x_error, distance_to_sides(self._memory))
        if refined.end == SLOW_DUAL or self._has_been_extended:
            x_error = max(x_error, _error_in_a_wedge(stage, refined))
        close = x_error <= _SETTLED * tolerable_x_error(refined.size)
        return Polished(x, z, x_error, solved and close and rate < RESTING)

    def _measure_contraction(self, stage: Stage) -> tuple[float, bool]:
        return measure_contraction(self._memory, stage.least_curvature)

    def _release_ties(self, stage: Stage, held: Refined) -> Refined:
        """Solves again without the constraints whose multipliers are zero.

        Holding them may hide that x is not unique, or that it should move. If a status is then
        wrong, the old point is restored.
        """
        kept = self._vectors[: STATUS + 1].copy()
        settle_ties(self._memory, held.dual_slack, True)
        refined = self._solve(stage)
        if refined is not None and not refined.wrong:
            settle_ties(self._memory, refined.dual_slack, False)
            return refined
        self._contraction = self._measure_contraction(stage)
        self._vectors[: STATUS + 1], self._factorised = kept, None
        return held


def _error_in_a_wedge(stage: Stage, refined: Refined) -> float:
    """Rows that meet at an angle θ and miss by r leave x off by r/θ. Each step moves it by rθ/δ."""
    if stage.extended and refined.end == AT_ROUNDING:
        miss = refined.row_error * refined.size
        if refined.step * stage.regularisation.delta < _DEPENDENT * miss:
            return 0.0
    return refined.size * min(1.0, refined.row_error / _NARROWEST)
