"""Auxiliary models, which answer a question about a model, such as whether it is feasible.

Where a function takes `units`, they give the typical size of each entry of the model's v.
"""

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import as_columns, stack, to_scipy, zeros
from qpserve.solver.core.derivatives import curvature_rows
from qpserve.solver.core.model import EXPONENTIAL, SECOND_ORDER, SEMIDEFINITE, Model


def linear_program(q: Floats, C: sp.sparray, lower: Floats, upper: Floats) -> Model:
    return Model(zeros(len(q), len(q)), q, 0.0, as_columns("C", C), lower, upper)


def elastic_model(model: Model, units: Floats) -> Model:
    """Phase I: the least total violation of the rows. Its duals are a Farkas certificate if that
    is positive, and otherwise its first n variables are a feasible point."""
    (m, indptr, indices, values), n = model.C, len(model.q)
    over, under = (np.isfinite(sides[:m]).nonzero()[0] for sides in (model.upper, model.lower))
    count = len(over) + len(under)
    C = Columns(
        m,
        np.concatenate([indptr, np.arange(1, count + 1, dtype=np.uint32) + indptr[-1]]),
        np.concatenate([indices, over.astype(np.uint32), under.astype(np.uint32)]),
        np.concatenate([values, -units[over], units[under]]),
    )
    cost = np.concatenate([np.zeros(n), np.ones(count)])
    lower = np.concatenate([model.lower, np.zeros(count)])
    upper = np.concatenate([model.upper, np.full(count, np.inf)])
    return Model(zeros(n + count, n + count), cost, 0.0, C, lower, upper, model.curvature)


def nearest_point_model(model: Model, units: Floats) -> Model:
    """The feasible point nearest the origin."""
    P = as_columns("P", sp.diags_array(units[model.C.rows :] ** -2.0))
    return model._replace(P=P, q=np.zeros(P.rows), r=0.0)


def convexified(model: Model, share: float) -> Model:
    """Adds `share` times P's diagonal to P, and sets negative diagonal entries to zero."""
    P = to_scipy(model.P)
    added = np.where(P.diagonal() > 0, share, -1.0) * P.diagonal()
    return model._replace(P=as_columns("P", P + sp.diags_array(added)))


def pushed_sides_only(model: Model, z: Floats) -> Model:
    """Drops the objective, and keeps only upper sides where z > 0 and lower sides where z < 0.

    An equality with a nonzero multiplier keeps both its sides.
    """
    equal = (model.lower == model.upper) & (z != 0)
    return model.without_objective()._replace(
        lower=np.where((z < 0) | equal, model.lower, -np.inf),
        upper=np.where((z > 0) | equal, model.upper, np.inf),
    )


def recession_sides(lower: Floats, upper: Floats, room: Floats | float) -> tuple[Floats, Floats]:
    """The sides for a recession direction: 0 where a side is finite, and ±`room` elsewhere."""
    return np.where(np.isfinite(lower), 0.0, -room), np.where(np.isfinite(upper), 0.0, room)


def recession_model(model: Model, box: Floats) -> Model:
    """Minimises qᵀd over the recession directions d with zero curvature and |d| ≤ box.

    Its rows are the model's own, and then one equality for each row of P and of the Pᵢ.
    """
    m = model.m
    lower, upper = recession_sides(model.lower, model.upper, np.append(np.full(m, np.inf), box))
    flattened = _flattened_rows(model)
    lower[flattened] = upper[flattened] = 0.0
    curved = as_columns("C", curvature_rows(model))
    flat = np.zeros(curved.rows)
    lower, upper = (np.concatenate((sides[:m], flat, sides[m:])) for sides in (lower, upper))
    C, g = stack(model.C, curved), np.zeros(len(model.g))
    return Model(zeros(model.n, model.n), model.q, 0.0, C, lower, upper, cones=model.cones, g=g)


def _flattened_rows(model: Model) -> Ints:
    """The cones' rows that a ray must leave as they are, because an entry of the cone is constant.

    Along u² ≤ 2st with t constant, an error of ε in t would let u drift by √ε.
    """
    (_, kinds, starts, _), C = model.cones, model.C
    is_constant = np.bincount(C.indices, C.values != 0, C.rows) == 0
    long = ((np.diff(starts) > 2) & (kinds != SEMIDEFINITE)).nonzero()[0]
    kinds, heads, ends = kinds[long], starts[long], starts[long + 1]
    no_a, no_b, no_c = (is_constant[heads + k] for k in range(3))
    no_head = no_a | (no_b & (kinds != SECOND_ORDER))
    chosen, change = no_head & (kinds != EXPONENTIAL), np.zeros(len(model.g) + 1)
    change[heads[chosen] + 2], change[ends[chosen]] = 1, -1
    return np.concatenate((change.cumsum().nonzero()[0], heads[no_c & (kinds == EXPONENTIAL)] + 1))


def objective_as_row(model: Model) -> Model:
    """Replaces the objective by the constraint qᵀx ≤ −‖q‖∞. The model's rows must be linear."""
    m, slope = model.m, model.q / np.abs(model.q).max()
    return model.without_objective()._replace(
        C=stack(model.C, as_columns("q", slope)),
        lower=np.insert(model.lower, m, -np.inf),
        upper=np.insert(model.upper, m, -1.0),
    )


def unconstrained_model(P: Columns, q: Floats) -> Model:
    free = np.full(len(q), np.inf)
    return Model(P, q, 0.0, zeros(0, len(q)), -free, free)
