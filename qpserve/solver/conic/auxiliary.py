"""Problems posed to settle what the original one would not."""

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import as_columns, to_scipy, zeros
from qpserve.solver.core.cones import EXPONENTIAL, SECOND_ORDER, SEMIDEFINITE
from qpserve.solver.core.conic_model import ConicModel, with_cones
from qpserve.solver.core.model import NO_CURVATURE, Model
from qpserve.solver.verify.certificates import curvature_rows
from qpserve.solver.verify.cones_certificates import as_rotated


def without_objective(conic: ConicModel) -> ConicModel:
    """Its certificate of infeasibility has no trace of P or q to shed."""
    n = len(conic.model.q)
    return conic._replace(model=conic.model._replace(P=zeros(n, n), q=np.zeros(n), r=0.0))


def recession_model(conic: ConicModel) -> ConicModel:
    """Its feasible points are the directions with qᵀd ≤ −1 and Pd = 0 that no side stops."""
    conic = as_rotated(conic)[0]
    model, m, n = conic.model, conic.model.C.rows, len(conic.model.q)
    curved = curvature_rows(model)
    lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (model.lower, model.upper))
    flattened = _flattened_rows(conic)
    lower[flattened] = upper[flattened] = 0.0
    flat, slope = np.zeros(curved.shape[0]), model.q / np.abs(model.q).max()
    C = as_columns("C", sp.vstack([to_scipy(model.C), curved, sp.csr_array(slope[np.newaxis])]))
    lower = np.concatenate((lower[:m], flat, [-np.inf], lower[m:]))
    upper = np.concatenate((upper[:m], flat, [-1.0], upper[m:]))
    directions = Model(zeros(n, n), np.zeros(n), 0.0, C, lower, upper, NO_CURVATURE)
    return ConicModel(directions, np.zeros(len(conic.g)), conic.cones)


def _flattened_rows(conic: ConicModel) -> Ints:
    """Rows of F that a ray must leave as they are, because an entry of their cone is constant.

    Along u² ≤ 2st with t constant, an error of ε in t would let u drift by √ε.
    """
    (_, kinds, starts, _), C = conic.cones, conic.model.C
    is_constant = np.bincount(C.indices, C.values != 0, C.rows) == 0
    long = ((np.diff(starts) > 2) & (kinds != SEMIDEFINITE)).nonzero()[0]
    kinds, heads, ends = kinds[long], starts[long], starts[long + 1]
    no_a, no_b, no_c = (is_constant[heads + k] for k in range(3))
    no_head = no_a | (no_b & (kinds != SECOND_ORDER))
    chosen, change = no_head & (kinds != EXPONENTIAL), np.zeros(len(conic.g) + 1)
    change[heads[chosen] + 2], change[ends[chosen]] = 1, -1
    return np.concatenate((change.cumsum().nonzero()[0], heads[no_c & (kinds == EXPONENTIAL)] + 1))


def unconstrained_model(P: Columns, q: Floats) -> ConicModel:
    free = np.full(len(q), np.inf)
    return with_cones(Model(P, q, 0.0, zeros(0, len(q)), -free, free, NO_CURVATURE), None)
