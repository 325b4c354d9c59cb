"""The conic method from model to claim: set up, update, solve, and what follows a stall."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.conic.auxiliary import recession_model, unconstrained_model, without_objective
from qpserve.solver.conic.embedding import ConicGoal
from qpserve.solver.conic.iterations import MAIN_PHASE, ConicIterations, limit_reached, rows_left
from qpserve.solver.conic.setup import Setup, equal_weights
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.conic_model import ConicModel, with_cones
from qpserve.solver.core.model import quadratic_count
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.presolve import Reduction, presolve_or_prove
from qpserve.solver.prepare.quadratic_cones import Lifting, square_roots
from qpserve.solver.verify.certificates import crossed_sides, farkas_from, ray_from, without_noise
from qpserve.solver.verify.cones_certificates import (
    at_apex,
    proves_conic_infeasible,
    proves_conic_unbounded,
)

# A certificate needs more digits than a solution, whatever the caller's tolerances.
_CERTIFICATE_EPS = 1e-13
# Each gains about as many digits as a rounded Pᵢ has.
_MOST_TANGENTS = 3


def solve_by_conic(run: Run) -> Claim:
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

    def solve(self, goal: ConicGoal) -> Claim:
        claim = self._iterate(self.conic, goal)
        for _ in range(_MOST_TANGENTS if self._roots else 0):
            if claim.stop != "stalled" or not np.isfinite(claim.x).all():
                break
            if Lifting(self.conic, self._roots, claim.x).is_exact:
                break
            claim = self._iterate(self.conic, goal, claim.x)
        if claim.stop == "stalled":
            return self._diagnose(claim, goal)
        if claim.stop == "unbounded":
            return self._with_feasible_point(claim, goal)
        return claim

    def feasibility(self, goal: ConicGoal) -> Claim:
        """`infeasible` with its proof, `converged` with a feasible x, or else why neither."""
        conic, phase = without_objective(self.conic), goal.phase and "feasibility"
        claim = self._iterate(conic, ConicGoal(phase, goal.eps_abs, goal.eps_rel, any_point=True))
        is_proof = claim.stop == "infeasible"
        return claim if is_proof else claim._replace(z=np.zeros(len(claim.z)))

    def _iterate(self, conic: ConicModel, goal: ConicGoal, around: Floats | None = None) -> Claim:
        run, model = self._run, conic.model
        x, z = np.zeros(len(model.q)), np.zeros(len(model.lower))
        if crossed_sides(model) is not None:
            return Claim("infeasible", x, z)
        if rows_left(run, goal) <= 0:
            return Claim("iteration_limit", x if around is None else around, z)
        lifting = Lifting(conic, self._roots, around) if quadratic_count(model) else None
        lifted = conic if lifting is None else lifting.conic
        if lifting is not None and not goal.any_point:
            # Only on the central path is a cone's multiplier a multiple of Lx.
            goal = goal._replace(centred=True)
        found = presolve_or_prove(lifted.model, goal.eps_abs)
        if isinstance(found, Reduction):
            claim = ConicIterations(
                run, conic, lifting, Setup(run, lifted, found, goal), goal
            ).run()
        else:
            claim = Claim("infeasible", x, found)
        if lifting is not None and claim.stop == "infeasible":
            return self._quadratic_proof(lifting, claim.z)
        if claim.direction is not None and not proves_conic_unbounded(conic, claim.direction):
            return Claim("stalled", x, z)
        return claim

    def _quadratic_proof(self, lifting: Lifting, lifted: Floats) -> Claim:
        """The certificate of the quadratic constraints themselves, from that of their cones."""
        conic, z = lifting.original, lifting.multipliers(lifted)
        goal = ConicGoal(None, _CERTIFICATE_EPS, _CERTIFICATE_EPS)
        x = self._iterate(unconstrained_model(*lifting.stationarity(lifted)), goal).x
        weights = equal_weights(z[: conic.model.C.rows])
        proof = farkas_from(at_apex(conic.model, conic.g), x, z, weights)
        if proof is not None and proves_conic_infeasible(conic, x, proof):
            return Claim("infeasible", x, proof)
        return Claim("stalled", x, np.zeros(len(z)))

    def _diagnose(self, stalled: Claim, goal: ConicGoal) -> Claim:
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

    def _with_feasible_point(self, ray: Claim, goal: ConicGoal) -> Claim:
        """A ray proves nothing without a point to start from: the problem may be infeasible too."""
        point = self.feasibility(goal)
        if point.stop == "converged":
            return point._replace(stop="unbounded", direction=ray.direction)
        reason = "the objective has a direction of endless descent, but no feasible point was found"
        return point._replace(reason=reason)
