"""The likely cause of an `inaccurate` verdict, and what to change."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.model import Model, quadratic_count
from qpserve.solver.core.run import Run
from qpserve.solver.verify.optimality import Assessment

# An error within this share of the largest terms is their rounding.
_ATTAINABLE_RESIDUAL = 100 * EPSILON
# Beyond this ratio to the data, a value leaves under eight digits for the rest.
_HUGE = 1e8
# Coefficients this far apart leave under eight digits of the smaller in a sum.
_WIDE = 1e8

FLAT_WITHIN_ROUNDING = (
    "P is singular but for rounding, and the objective falls along its flat directions, so the "
    "problem is most likely unbounded. Bound the variables, or add a small diagonal to P"
)


def likely_cause(run: Run, x: Floats, z: Floats, found: Assessment) -> str:
    """A clause for the message."""
    model, m = run.model, run.model.C.rows
    size = max(found.objective_size, _largest(x), _largest(z))
    if (
        max(found.primal, found.dual, found.gap) <= _ATTAINABLE_RESIDUAL * size
        and run.options.eps_rel < 1e-12
    ):
        return "the tolerances are finer than the rounding of float64. Raise eps_abs or eps_rel"
    if (spread := _spread(model)) > _WIDE:
        return (
            f"the coefficients of one constraint differ by a factor of {spread:.0e}, as powers of "
            "a year do. Centre and rescale the variables"
        )
    if _largest(x) > _HUGE * max(1.0, _largest(model.lower), _largest(model.upper)):
        return (
            "the solution seems huge beside the data, as when an unstable system runs for many "
            "steps, or the objective falls for ever along a curve. Bound or rescale the variables, "
            "or shorten the horizon"
        )
    if quadratic_count(model) and _largest(z[m - quadratic_count(model) : m]) > _largest(model.q):
        return (
            "the quadratic constraints seem to leave almost no room, so that their multipliers "
            "grow without end. Loosen them a little"
        )
    if found.primal_excess > 1 or _largest(z) > _HUGE * max(1.0, _largest(model.q)):
        return (
            "the feasible set seems very thin or very far out, as with nearly parallel constraints "
            "or an unstable system over many steps. Loosen or merge such constraints, or shorten "
            "the horizon"
        )
    return (
        "the problem seems too ill-conditioned for float64. Centre and rescale the variables, and "
        "bring weights and penalties closer together"
    )


def _largest(vector: Floats) -> float:
    return float(np.abs(vector[np.isfinite(vector)]).max(initial=0.0))


def _spread(model: Model) -> float:
    """The largest ratio between two entries of one row."""
    C = model.C
    rows, sizes = C.indices[C.values != 0], np.abs(C.values[C.values != 0])
    most, least = np.zeros(C.rows), np.full(C.rows, np.inf)
    np.maximum.at(most, rows, sizes)
    np.minimum.at(least, rows, sizes)
    with np.errstate(over="ignore"):
        return float((most / least).max(initial=0.0))
