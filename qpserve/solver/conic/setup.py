"""A model presolved, in standard form and embedded, and the way back from an iterate."""

from collections.abc import Iterator

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.solver.conic.embedding import ConicGoal, Embedding
from qpserve.solver.conic.standard_form import StandardForm
from qpserve.solver.conic.workspace import CURRENT
from qpserve.solver.core.cones import SEMIDEFINITE
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.method_table import load
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.presolve import Reduction, farkas_through_presolve, tightened
from qpserve.solver.verify.certificates import ray_from, without_noise
from qpserve.solver.verify.cones_certificates import (
    at_apex,
    proves_conic_infeasible,
    proves_conic_unbounded,
)


def equal_weights(v: Floats) -> Floats:
    """Weights by which no entry of v is noise."""
    return 1 / np.where(v == 0, 1.0, np.abs(v))


class Setup:
    """For a model without quadratic constraints."""

    def __init__(self, run: Run, conic: ConicModel, found: Reduction, goal: ConicGoal) -> None:
        self._conic, self._found, self._standard = conic, found, StandardForm(conic, found)
        form, kind = self._standard.form, Embedding
        if SEMIDEFINITE in form.cones.kinds:
            kind = load("conic.semidefinite.embedding:SemidefiniteEmbedding")
        self.embedding = kind(run, form, goal, self._standard.constant, conic.model.r)

    def point(self, which: int) -> tuple[Floats, Floats]:
        x, z, tau = self.embedding.point(which)
        x = self._standard.point(x / tau)
        return x, self._standard.postsolved(x, z / tau)

    def farkas(self) -> Floats | None:
        """A verified certificate of infeasibility, made from the present z."""
        (model, g, _), m = self._conic, self._conic.model.C.rows
        sides = at_apex(tightened(model, self._found), g)
        found = self._found._replace(lower=sides.lower, upper=sides.upper)
        z, x, apex = self.embedding.point(CURRENT)[1], np.zeros(len(model.q)), at_apex(model, g)
        for kept in self._supports(np.abs(z * self.embedding.units.rows)):
            # What is left of a multiplier whose terms cancel is noise too.
            clean = np.where(kept, z, 0.0)
            weights = equal_weights(self._standard.multiplier_terms(clean)[:m])
            rough = self._standard.multipliers(clean, 0.0)
            proof = farkas_through_presolve(apex, found, x, rough, weights)
            if proof is not None and proves_conic_infeasible(self._conic, x, proof):
                return proof
        return None

    def _supports(self, sizes: Floats) -> Iterator[Flags]:
        """Ever larger choices of the rows that are not noise: one by one, and by whole cones."""
        starts = self._standard.form.cones.starts
        for kept in without_noise(sizes):
            yield kept
            if len(starts) > 1:
                whole = np.logical_or.reduceat(kept, starts[:-1]).repeat(np.diff(starts))
                if (whole != kept[starts[0] :]).any():
                    yield np.concatenate((kept[: starts[0]], whole))

    def ray(self) -> Floats | None:
        """A verified direction of endless descent, made from the present x."""
        x, model = self.embedding.point(CURRENT)[0], tightened(self._conic.model, self._found)
        for kept in without_noise(np.abs(x / self.embedding.units.columns)):
            rough = self._standard.direction(np.where(kept, x, 0.0))
            ray = ray_from(model, rough, equal_weights(rough))
            if ray is not None and proves_conic_unbounded(self._conic, ray):
                return ray
        return None
