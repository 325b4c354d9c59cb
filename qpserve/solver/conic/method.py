"""The conic method from model to outcome: set up, update, solve, and what follows a stall."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.cones.model import ConicModel
from qpserve.solver.cones.translate import with_cones
from qpserve.solver.conic.auxiliary import recession_model, unconstrained_model, without_objective
from qpserve.solver.conic.embedding import ConicGoal
from qpserve.solver.conic.iterations import MAIN_PHASE, ConicIterations, limit_reached, rows_left
from qpserve.solver.conic.reformulate.quadratics import Lifting, square_roots
from qpserve.solver.conic.setup import Setup, equal_weights
from qpserve.solver.core.model import quadratic_count
from qpserve.solver.core.outcome import Outcome
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.presolve import Reduction
from qpserve.solver.prepare.reduction import presolve_or_prove
from qpserve.solver.verify.certificates import crossed_sides, farkas_from, ray_from, without_noise
from qpserve.solver.verify.cones.certificates import (
    at_apex,
    proves_conic_infeasible,
    proves_conic_unbounded,
)

# A certificate needs more digits than a solution, whatever the caller's tolerances.
_CERTIFICATE_EPS = 1e-13
# Each gains about as many digits as a rounded Pᵢ has.
_MOST_TANGENTS = 3


def solve_by_conic(run: Run) -> Outcome:
    goal = ConicGoal(MAIN_PHASE, run.options.eps_abs, run.options.eps_rel, centred=True)
    with np.errstate(all="ignore"):
        return ConicSolver(run, with_cones(run.model, run.problem._cones)).solve(goal)


class ConicSolver:
    """Outcomes are in the terms of `conic`, whose z begins with −z_cone.

    Each solve presolves afresh, so variables that an update fixes leave the KKT system. The factors
    of quadratic constraints are kept, and so are analyses if the run's `Control` has a cache.
    """

    def __init__(self, run: Run, conic: ConicModel) -> None:
        self._run, self.conic = run, conic
        self._roots = square_roots(conic.model.curvature) if quadratic_count(conic.model) else []

    def update(self, g: Floats | None = None, **vectors: Floats) -> None:
        """New `g`, or `q`, `lower` and `upper` as the conic model has them."""
        model = self.conic.model._replace(**vectors)  # type: ignore[arg-type]
        self.conic = ConicModel(model, self.conic.g if g is None else g, self.conic.cones)

    def solve(self, goal: ConicGoal) -> Outcome:
        outcome = self._iterate(self.conic, goal)
        for _ in range(_MOST_TANGENTS if self._roots else 0):
            if outcome.stop != "stalled" or not np.isfinite(outcome.x).all():
                break
            if Lifting(self.conic, self._roots, outcome.x).is_exact:
                break
            outcome = self._iterate(self.conic, goal, outcome.x)
        if outcome.stop == "stalled":
            return self._diagnose(outcome, goal)
        if outcome.stop == "unbounded":
            return self._with_feasible_point(outcome, goal)
        return outcome

    def feasibility(self, goal: ConicGoal) -> Outcome:
        """`infeasible` with its proof, `converged` with a feasible x, or else why neither."""
        conic, phase = without_objective(self.conic), goal.phase and "feasibility"
        outcome = self._iterate(conic, ConicGoal(phase, goal.eps_abs, goal.eps_rel, any_point=True))
        is_proof = outcome.stop == "infeasible"
        return outcome if is_proof else outcome._replace(z=np.zeros(len(outcome.z)))

    def _iterate(self, conic: ConicModel, goal: ConicGoal, around: Floats | None = None) -> Outcome:
        run, model = self._run, conic.model
        x, z = np.zeros(len(model.q)), np.zeros(len(model.lower))
        if crossed_sides(model) is not None:
            return Outcome("infeasible", x, z)
        if rows_left(run, goal) <= 0:
            return Outcome("iteration_limit", x if around is None else around, z)
        lifting = Lifting(conic, self._roots, around) if quadratic_count(model) else None
        lifted = conic if lifting is None else lifting.conic
        if lifting is not None and not goal.any_point:
            # Only on the central path is a cone's multiplier a multiple of Lx.
            goal = goal._replace(centred=True)
        found = presolve_or_prove(lifted.model, goal.eps_abs)
        if isinstance(found, Reduction):
            outcome = ConicIterations(
                run, conic, lifting, Setup(run, lifted, found, goal), goal
            ).run()
        else:
            outcome = Outcome("infeasible", x, found)
        if lifting is not None and outcome.stop == "infeasible":
            return self._quadratic_proof(lifting, outcome.z)
        if outcome.direction is not None and not proves_conic_unbounded(conic, outcome.direction):
            return Outcome("stalled", x, z)
        return outcome

    def _quadratic_proof(self, lifting: Lifting, lifted: Floats) -> Outcome:
        """The certificate of the quadratic constraints themselves, from that of their cones."""
        conic, z = lifting.original, lifting.multipliers(lifted)
        goal = ConicGoal(None, _CERTIFICATE_EPS, _CERTIFICATE_EPS)
        x = self._iterate(unconstrained_model(*lifting.stationarity(lifted)), goal).x
        weights = equal_weights(z[: conic.model.C.rows])
        proof = farkas_from(at_apex(conic.model, conic.g), x, z, weights)
        if proof is not None and proves_conic_infeasible(conic, x, proof):
            return Outcome("infeasible", x, proof)
        return Outcome("stalled", x, np.zeros(len(z)))

    def _diagnose(self, stalled: Outcome, goal: ConicGoal) -> Outcome:
        """Looks for a certificate, even if the stalled point is feasible: it may be far out."""
        point = self.feasibility(goal)
        if point.stop == "infeasible":
            return point
        if point.stop == "converged" and (ray := self._ray(goal)) is not None:
            return point._replace(stop="unbounded", direction=ray)
        return stalled._replace(stop=limit_reached(self._run, goal) or "stalled")

    def _ray(self, goal: ConicGoal) -> Floats | None:
        if not self.conic.model.q.any():
            return None
        exact = ConicGoal(
            goal.phase and "recession", _CERTIFICATE_EPS, _CERTIFICATE_EPS, any_point=True
        )
        direction = self._iterate(recession_model(self.conic), exact).x
        for kept in without_noise(np.abs(direction)):
            rough = np.where(kept, direction, 0.0)
            ray = ray_from(self.conic.model, rough, equal_weights(rough))
            if ray is not None and proves_conic_unbounded(self.conic, ray):
                return ray
        return None

    def _with_feasible_point(self, ray: Outcome, goal: ConicGoal) -> Outcome:
        """A ray proves nothing without a point to start from: the problem may be infeasible too."""
        point = self.feasibility(goal)
        if point.stop == "converged":
            return point._replace(stop="unbounded", direction=ray.direction)
        reason = "the objective has a direction of endless descent, but no feasible point was found"
        return point._replace(reason=reason)
