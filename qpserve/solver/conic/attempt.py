"""One pass of the conic method on one model, to a solution, a certificate or a stall."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.solver.conic.embedding import Embedding
from qpserve.solver.conic.standard_form import StandardForm
from qpserve.solver.conic.workspace import BEST, CURRENT
from qpserve.solver.core.claim import SEEMS_INFEASIBLE, STALLED, Claim, Stop
from qpserve.solver.core.model import SEMIDEFINITE, Model, Point
from qpserve.solver.core.path_following import Goal, PathFollowing
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.presolve import Presolve
from qpserve.solver.prepare.reformulation import Reformulations
from qpserve.solver.verify.certificates import equal_weights, ray_from, without_noise
from qpserve.solver.verify.optimality import assess_once

# An iterate is first tried as a certificate when its error as one is this small, and again each
# time that the error has fallen by the second factor. The check allows 1e-10 of each sum's terms.
_CERTIFICATE_ERROR, _FALL = 1e-9, 0.1
# After a stall, an iterate with at most this error is worth refining. Empirical.
_ROUGH_CERTIFICATE_ERROR = 1e-6


class ConicAttempt(PathFollowing):
    """Iterates on `presolved`, and checks its points on `model`.

    `reformulations` holds the steps that lead from `model` to `presolved`.
    """

    def __init__(
        self,
        run: Run,
        model: Model,
        reformulations: Reformulations,
        presolved: Presolve,
        goal: Goal,
    ) -> None:
        super().__init__(run, goal, may_trace=True)
        self._model, self._reformulations, self._presolved = model, reformulations, presolved
        self._standard = standard = reformulations.push(StandardForm(presolved))
        arguments = run, standard.form, goal, standard.constant, model.r
        if standard.form.cones.has(SEMIDEFINITE):
            # It has kernels of its own, which no other problem should have to load.
            from qpserve.solver.conic.semidefinite.embedding import SemidefiniteEmbedding

            self._embedding: Embedding | SemidefiniteEmbedding = SemidefiniteEmbedding(*arguments)
        else:
            self._embedding = Embedding(*arguments)
        self._state = self._embedding.state
        self._state.target, self._state.certificate_target = 1.0, _CERTIFICATE_ERROR
        # The iterate that came nearest to a certificate of infeasibility, with its error as one.
        self._nearest: tuple[float, Point] | None = None
        self._kept: tuple[float, Point] | None = None

    def solve(self) -> Claim:
        """Runs the pass. A certificate of infeasibility refers to `presolved.original`."""
        if self._run.out_of_time():
            return Claim("time_limit", np.zeros(self._model.n), np.zeros(len(self._model.lower)))
        return self._follow()

    def _iterate(self, table: Floats, now: float, seconds: float) -> tuple[int, int]:
        event, rows = self._embedding.advance(table, now, seconds)
        if event in (SEEMS_INFEASIBLE, STALLED):
            error = self._embedding.infeasibility_error
            if self._nearest is None or error < self._nearest[0]:
                self._nearest = error, self._embedding.point(CURRENT)
        return event, rows

    def _current(self) -> Point:
        return self._point(CURRENT)

    def _point(self, which: int) -> Point:
        x, z, tau, _ = self._embedding.point(which)
        return self._reformulations.undo(Point(x / tau, z / tau))

    def _assess_best(self) -> tuple[float, Point]:
        """Checks the loop's best point on the model.

        Returns the least excess of all the points checked so far, with the point that has it.
        """
        point = self._point(BEST)
        found = assess_once(self._run.tally.findings, self._model, point.x, point.z, self._goal.eps)
        excess = found.primal_excess if self._goal.any_point else found.excess
        if self._kept is None or excess < self._kept[0]:
            self._kept = excess, point
        return self._kept

    def _check_point(self) -> Claim | None:
        excess, point = self._assess_best()
        if excess <= 1:
            return Claim("converged", point.x, point.z)
        self._state.target = self._state.best_excess / min(2 * excess, 10.0)
        return None

    def _best(self, stop: Stop) -> Claim:
        excess, point = self._assess_best()
        # A point that the loop did not accept may be feasible only because it is far out.
        passes = excess <= 1 and not self._goal.any_point
        if not passes and stop == "stalled" and (proof := self._refined_certificate()) is not None:
            return Claim("infeasible", np.zeros(self._model.n), proof)
        return Claim("converged" if passes else stop, point.x, point.z)

    def _refined_certificate(self) -> Floats | None:
        """For a stall that came close to a certificate of infeasibility."""
        if self._nearest is None or self._nearest[0] > _ROUGH_CERTIFICATE_ERROR:
            return None
        from qpserve.solver.conic.certificate import refined_certificates

        model, origin = self._presolved.model, np.zeros(self._model.n)
        rough = self._standard.undo(self._nearest[1]._replace(weight=0.0)).z
        refined = refined_certificates(model, rough / np.abs(rough).max(), self._run.out_of_time)
        # A search can branch on a node that stalls, which costs less than many steps here.
        for z in islice(refined, 1 if self._goal.phase is None else None):
            proof = self._presolved.certificate(origin, z, np.ones(model.m))
            if proof is not None:
                return proof
        return None

    def _check_proof(self, event: int) -> Claim | None:
        state, x = self._state, np.zeros(self._model.n)
        state.certificate_target = _FALL * min(state.farkas_error, state.ray_error)
        if event == SEEMS_INFEASIBLE:
            proof = self._certificate(x)
            return None if proof is None else Claim("infeasible", x, proof)
        ray = self._ray()
        return None if ray is None else Claim("unbounded", x, np.zeros(len(self._model.lower)), ray)

    def _certificate(self, origin: Floats) -> Floats | None:
        """A checked certificate of infeasibility, made from the present z."""
        (x, z, _, _), m = self._embedding.point(CURRENT), self._presolved.original.m
        for kept in self._supports(np.abs(z * self._embedding.units.rows)):
            clean = np.where(kept, z, 0.0)
            # A multiplier is also noise if it is small relative to the terms that it sums.
            weights = equal_weights(self._standard.multiplier_terms(clean)[:m])
            rough = self._standard.undo(Point(x, clean, 0.0)).z
            if (proof := self._presolved.certificate(origin, rough, weights)) is not None:
                return proof
        return None

    def _supports(self, sizes: Floats) -> Iterator[Flags]:
        """Yields ever larger sets of the rows whose multipliers are not noise.

        Each set comes first as it is, and then extended to whole cones if that adds any rows.
        """
        starts = self._standard.form.cones.starts
        for kept in without_noise(sizes):
            yield kept
            if len(starts) > 1:
                whole = np.logical_or.reduceat(kept, starts[:-1]).repeat(np.diff(starts))
                if (whole != kept[starts[0] :]).any():
                    yield np.concatenate((kept[: starts[0]], whole))

    def _ray(self) -> Floats | None:
        """A checked direction of endless descent, made from the present x."""
        (x, z, _, _), model = self._embedding.point(CURRENT), self._presolved.model
        for kept in without_noise(np.abs(x / self._embedding.units.variables)):
            rough = self._standard.undo(Point(np.where(kept, x, 0.0), z, 0.0)).x
            if (ray := ray_from(model, rough, equal_weights(rough))) is not None:
                return ray
        return None
