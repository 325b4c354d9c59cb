"""Presolve, and the outcome where it leaves nothing to iterate on."""

import numpy as np

from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.model import Model
from qpserve.solver.core.outcome import Outcome
from qpserve.solver.core.products import evaluate_constraints
from qpserve.solver.prepare.presolve import Reduction
from qpserve.solver.prepare.reduction import (
    complete_duals,
    farkas_through_presolve,
    presolve_or_prove,
)
from qpserve.solver.verify.certificates import crossed_sides


def reduce(model: Model, eps_abs: float) -> Reduction | Outcome:
    """An outcome if presolve settles the matter."""
    if crossed_sides(model) is not None:
        return Outcome("infeasible", np.zeros(len(model.q)), np.zeros(len(model.lower)))
    found = presolve_or_prove(model, eps_abs)
    if not isinstance(found, Reduction):
        return Outcome("infeasible", np.zeros(len(model.q)), found)
    if np.count_nonzero(found.kept[model.C.rows :]):
        return found
    return _at_only_point(model, found, eps_abs)


def _at_only_point(model: Model, found: Reduction, eps_abs: float) -> Outcome:
    """Every variable is fixed, perhaps where a row that presolve did not judge is broken."""
    m, size = model.C.rows, len(model.lower)
    x, z = found.lower[m:].copy(), np.zeros(size)
    v, _ = evaluate_constraints(model, x)
    for at in np.flatnonzero(
        found.kept & ((v > model.upper + eps_abs) | (v < model.lower - eps_abs))
    ):
        broken = np.zeros(size)
        broken[at] = 1.0 if v[at] > model.upper[at] else -1.0
        if (proof := farkas_through_presolve(model, found, x, broken, np.ones(m))) is not None:
            return Outcome("infeasible", x, proof)
    complete_duals(model, found, x, z, 1.0)
    return Outcome("converged", x, z, x_error=EPSILON * float(np.abs(x).max()))
