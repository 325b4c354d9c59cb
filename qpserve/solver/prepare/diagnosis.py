"""Decides infeasibility and unboundedness by auxiliary models, when an interior point could not.

After a stall, the model may be infeasible or unbounded. After a ray is found, it may still be
infeasible. Every method takes the same steps, and its subclass solves the auxiliary models.
"""

from abc import ABC, abstractmethod

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.model import Model
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.verify.certificates import ray_from

_NO_POINT = "the objective has a direction of endless descent, but no feasible point was found"


class Diagnosis(ABC):
    """`goal` is that of the pass which stalled."""

    def __init__(self, run: Run, model: Model, goal: Goal) -> None:
        self._run, self._model, self._goal = run, model, goal

    def after_stall(
        self, stalled: Claim, may_be_infeasible: bool = True, may_be_unbounded: bool = True
    ) -> Claim:
        """Returns a certificate of infeasibility, a ray, or else the stalled point itself.

        A ray must still be passed to `with_feasible_point`.
        """
        run, model = self._run, self._model
        if may_be_infeasible and (found := self._phase_one()).stop == "infeasible":
            return found
        if may_be_unbounded and model.q.any() and not self._goal.limit_reached(run):
            ray = ray_from(model, *self._recession_direction())
            if ray is not None:
                return stalled._replace(stop="unbounded", direction=ray)
        return stalled._replace(stop=self._goal.limit_reached(run) or "stalled")

    def with_feasible_point(self, ray: Claim) -> Claim:
        """A ray proves nothing without a point to start from: the model may be infeasible too."""
        found, zero = self._feasible_point(), np.zeros(len(self._model.lower))
        if found.stop == "infeasible":
            return found
        if found.stop == "converged":
            return Claim("unbounded", found.x, zero, ray.direction)
        stop = self._goal.limit_reached(self._run) or "stalled"
        return Claim(stop, found.x, zero, reason=_NO_POINT)

    @abstractmethod
    def _phase_one(self) -> Claim:
        """`infeasible` with a checked certificate, if one can be found."""

    @abstractmethod
    def _feasible_point(self) -> Claim:
        """`converged` with a feasible x, or `infeasible` with a certificate, or else neither."""

    @abstractmethod
    def _recession_direction(self) -> tuple[Floats, Floats]:
        """A rough solution of `recession_model`, and weights that equilibrate its entries."""
