"""The auxiliary solves of the interior point: Phase I, a feasible point, and a ray."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.ipm.attempt import InteriorPoint
from qpserve.solver.prepare.auxiliary import (
    elastic_model,
    nearest_point_model,
    pushed_sides_only,
    recession_model,
)
from qpserve.solver.prepare.diagnosis import Diagnosis
from qpserve.solver.prepare.presolve import presolve_or_solve
from qpserve.solver.prepare.scaled_system import ScaledSystem
from qpserve.solver.verify.certificates import farkas_from
from qpserve.solver.verify.optimality import is_feasible

# A certificate needs more digits than a solution, whatever the caller's tolerances.
_CERTIFICATE_EPS = 1e-11
# Multipliers this far below the largest are left out of a second Phase I. Tuned on Chinneck's LPs.
_FAINT = 1e-4


def solve_auxiliary(run: Run, model: Model, phase: str | None) -> Claim:
    goal = Goal(phase, Accuracy(_CERTIFICATE_EPS, _CERTIFICATE_EPS))
    found = presolve_or_solve(model, goal.eps.eps_abs)
    if isinstance(found, Claim):
        return found
    return InteriorPoint(run, ScaledSystem(run, found), goal).solve()


def phase_one(run: Run, model: Model, units: Floats, phase: str | None) -> Claim:
    """`infeasible` with its certificate, or else the point of least violation."""
    claim = _least_violation(run, model, units, phase)
    if claim.stop == "stalled" and claim.z.any():
        # Barely active constraints add noise to the multipliers, so solve again without them.
        sizes = np.abs(claim.z * units)
        core = pushed_sides_only(model, np.where(sizes > _FAINT * sizes.max(), claim.z, 0.0))
        if (again := _least_violation(run, core, units, phase)).stop == "infeasible":
            return again
    return claim


def _least_violation(run: Run, model: Model, units: Floats, phase: str | None) -> Claim:
    """The claim's z is zero if its x is feasible."""
    found = solve_auxiliary(run, elastic_model(model, units), phase)
    x, z = found.x[: model.n].copy(), found.z[: len(model.lower)]
    feasible = is_feasible(model, x, run.eps)
    # If linear rows miss each other by less than the tolerance, the model still has multipliers
    # and can be solved. If a quadratic one does, it has none, so a certificate is better.
    doubtful = not feasible or z[model.quadratic_rows].any()
    if doubtful and (proof := farkas_from(model, x, z, units[: model.m])) is not None:
        return Claim("infeasible", x, proof)
    stop = found.stop if found.stop in ("time_limit", "iteration_limit") else "stalled"
    return Claim(stop, x, np.zeros_like(z) if feasible else z)


class InteriorPointDiagnosis(Diagnosis):
    def __init__(self, run: Run, scaled: ScaledSystem, goal: Goal) -> None:
        super().__init__(run, scaled.model, goal)
        self._scaled = scaled

    def certificate(self) -> Claim | None:
        claim = self._phase_one()
        return claim if claim.stop == "infeasible" else None

    def _phase_one(self) -> Claim:
        return phase_one(self._run, self._model, self._scaled.model_units(), "phase_one")

    def _feasible_point(self) -> Claim:
        """The point nearest the origin, because Phase I may drift far along the ray."""
        run, model = self._run, self._model
        nearest = nearest_point_model(model, self._scaled.model_units())
        found = solve_auxiliary(run, nearest, "feasibility")
        if found.stop == "stalled" and not is_feasible(model, found.x, run.eps):
            found = self._phase_one()
        if found.stop == "infeasible":
            return found
        return Claim("converged" if is_feasible(model, found.x, run.eps) else "stalled", found.x)

    def _recession_direction(self) -> tuple[Floats, Floats]:
        box = self._scaled.model_units()[self._model.m :]
        return solve_auxiliary(self._run, recession_model(self._model, box), "recession").x, 1 / box
