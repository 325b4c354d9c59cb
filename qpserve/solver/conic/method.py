"""The conic method from a model to a claim: reformulate, solve, and diagnose."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.lazy import cached_property
from qpserve.solver.conic.attempt import ConicAttempt
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.prepare.auxiliary import objective_as_row, recession_model, unconstrained_model
from qpserve.solver.prepare.diagnosis import Diagnosis
from qpserve.solver.prepare.presolve import crossed_sides_claim, presolve
from qpserve.solver.prepare.quadratic_cones import QuadraticCones, square_roots
from qpserve.solver.prepare.reformulation import Reformulations
from qpserve.solver.verify.certificates import equal_weights, farkas_from, proves_unbounded

# A certificate needs more digits than a solution, whatever the caller's tolerances.
_CERTIFICATE_EPS = 1e-13
# If rounding has made a Pᵢ indefinite, its square root misses a part of it. After a stall, that
# part is replaced by its tangent at the last x and the model is solved again, at most this many
# times. Each repeat gains about as many digits as the entries of Pᵢ have.
_MOST_TANGENTS = 3


def solve_by_conic(run: Run) -> Claim:
    with np.errstate(all="ignore"):
        return ConicSolver(run, run.model).solve(run.model, Goal("conic", run.eps, centred=True))


class ConicSolver:
    """Solves models that have the quadratic constraints of `model`, whose square roots it keeps."""

    def __init__(self, run: Run, model: Model) -> None:
        self._run = run
        self._roots = square_roots(model.curvature) if model.quadratic_count else []

    def solve(self, model: Model, goal: Goal) -> Claim:
        claim = self.iterate(model, goal)
        for _ in range(_MOST_TANGENTS if self._roots else 0):
            if claim.stop != "stalled" or not np.isfinite(claim.x).all():
                break
            if QuadraticCones(model, self._roots, claim.x).is_exact:
                break
            claim = self.iterate(model, goal, claim.x)
        diagnosis = _ConicDiagnosis(self._run, model, goal, self)
        if claim.stop == "stalled":
            # Even a stalled point that is feasible rules nothing out, as it may be very far out.
            claim = diagnosis.after_stall(claim)
        return diagnosis.with_feasible_point(claim) if claim.stop == "unbounded" else claim

    def feasibility(self, model: Model, goal: Goal) -> Claim:
        """Solves the constraints alone.

        The claim is `infeasible` with a certificate, `converged` with a feasible x, or else says
        why the solve stopped. Dropping the objective keeps P and q from adding error to the
        certificate.
        """
        any_point = Goal(goal.phase and "feasibility", goal.eps, any_point=True)
        return self.iterate(model.without_objective(), any_point)

    def iterate(self, model: Model, goal: Goal, around: Floats | None = None) -> Claim:
        """One pass, with no diagnosis. `around` is the point for `QuadraticCones`."""
        run, x, z = self._run, np.zeros(model.n), np.zeros(len(model.lower))
        if (crossed := crossed_sides_claim(model)) is not None:
            return crossed
        if limit := goal.limit_reached(run):
            return Claim(limit, x if around is None else around, z)
        reformulations, as_cones = Reformulations(), None
        if model.quadratic_count:
            as_cones = reformulations.push(QuadraticCones(model, self._roots, around))
            # Only on the central path is a cone's multiplier a multiple of Lx.
            goal = goal._replace(centred=goal.centred or not goal.any_point)
        found = presolve(model if as_cones is None else as_cones.model, goal.eps.eps_abs)
        if isinstance(found, Claim):
            claim = found
        else:
            claim = ConicAttempt(
                run, model, reformulations, reformulations.push(found), goal
            ).solve()
        if as_cones is not None and claim.stop == "infeasible":
            return self._quadratic_proof(as_cones, claim)
        if claim.direction is not None and not proves_unbounded(model, claim.direction):
            return Claim("stalled", x, z)
        return claim

    def _quadratic_proof(self, as_cones: QuadraticCones, of_cones: Claim) -> Claim:
        """The certificate of the quadratic constraints themselves, from that of their cones."""
        model, z = as_cones.original, as_cones.undo(Point(of_cones.x, of_cones.z, 0.0)).z
        goal = Goal(None, Accuracy(_CERTIFICATE_EPS, _CERTIFICATE_EPS))
        x = self.iterate(unconstrained_model(*as_cones.stationarity(of_cones.z)), goal).x
        proof = farkas_from(model, x, z, equal_weights(z[: model.m]))
        return (
            Claim("stalled", x, np.zeros(len(z)))
            if proof is None
            else Claim("infeasible", x, proof)
        )


class _ConicDiagnosis(Diagnosis):
    """The homogeneous embedding gives a point or a certificate from one solve."""

    def __init__(self, run: Run, model: Model, goal: Goal, solver: ConicSolver) -> None:
        super().__init__(run, model, goal)
        self._solver = solver

    @cached_property
    def _feasibility(self) -> Claim:
        return self._solver.feasibility(self._model, self._goal)

    def _phase_one(self) -> Claim:
        return self._feasibility

    def _feasible_point(self) -> Claim:
        return self._feasibility

    def _recession_direction(self) -> tuple[Floats, Floats]:
        """Looks for a ray, by solving a feasibility problem.

        Any direction of descent will do, and one in the interior of the recession cone is easier to
        verify than the steepest.
        """
        n, phase = self._model.n, self._goal.phase and "recession"
        directions = objective_as_row(recession_model(self._model, np.full(n, np.inf)))
        goal = Goal(phase, Accuracy(_CERTIFICATE_EPS, _CERTIFICATE_EPS), any_point=True)
        return self._solver.iterate(directions, goal).x, np.ones(n)
