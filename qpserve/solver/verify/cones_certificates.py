"""The proofs of infeasibility and unboundedness with cones, on the caller's own data.

Each is the proof of `certificates`, with its tolerances, and besides a membership of the cones.
"""

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.solver.core.cones import ROTATED, SECOND_ORDER
from qpserve.solver.core.conic_model import ConicModel
from qpserve.solver.core.model import Model
from qpserve.solver.core.products import evaluate_constraints
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE
from qpserve.solver.verify.certificates import proves_infeasible, proves_unbounded
from qpserve.solver.verify.cones import violation
from qpserve.solver.verify.cones_optimality import lies_in_dual_cones


def at_apex(model: Model, g: Floats) -> Model:
    """With Fx + g = 0 in place of the cones. A multiplier in the dual cone weighs both alike."""
    rest = slice(len(g), None)
    lower, upper = np.concatenate((-g, model.lower[rest])), np.concatenate((-g, model.upper[rest]))
    return model._replace(lower=lower, upper=upper)


def as_rotated(conic: ConicModel) -> tuple[ConicModel, Ints]:
    """With each second-order cone (s + t, s − t, u) as the rotated (2s, t, u), and its first row.

    That is how modelling tools write u² ≤ 4st. There s + t and s − t cancel to ten digits once s is
    1e10 times t, and a problem whose solution is that large would pass as having none.
    """
    (model, g, cones), C = conic, conic.model.C
    is_head = np.zeros(C.rows + 1, np.bool_)
    is_head[cones.starts[:-1]] = (cones.kinds == SECOND_ORDER) & (np.diff(cones.starts) > 1)
    sizes, columns = np.abs(C.values), np.arange(len(model.q)).repeat(np.diff(C.indptr))
    adjacent = (C.indices[1:] == C.indices[:-1] + 1) & (columns[1:] == columns[:-1])
    twins = (is_head[C.indices[:-1]] & adjacent & (sizes[1:] == sizes[:-1])).nonzero()[0]
    entries, paired = (np.bincount(i, minlength=C.rows + 2) for i in (C.indices, C.indices[twins]))
    is_head &= (paired[:-1] > 0) & (paired[:-1] == entries[:-1]) & (paired[:-1] == entries[1:])
    heads = is_head.nonzero()[0]
    C = C._replace(values=_rotate(C.values, twins[is_head[C.indices[twins]]], 1.0))
    cones = cones._replace(kinds=np.where(is_head[cones.starts[:-1]], ROTATED, cones.kinds))
    return ConicModel(model._replace(C=C), _rotate(g, heads, 1.0), cones), heads


def _rotate(v: Floats, heads: Ints, factor: float) -> Floats:
    """Each pair becomes its sum times `factor`, and half its difference over `factor`."""
    turned, first, second = v.copy(), v[heads], v[heads + 1]
    turned[heads], turned[heads + 1] = factor * (first + second), 0.5 * (first - second) / factor
    return turned


def proves_conic_infeasible(conic: ConicModel, x: Floats, z: Floats) -> bool:
    conic, heads = as_rotated(conic)
    z = _rotate(z, heads, 0.5)
    return lies_in_dual_cones(conic, z) and proves_infeasible(at_apex(conic.model, conic.g), x, z)


def proves_conic_unbounded(conic: ConicModel, direction: Floats) -> bool:
    """Fd lies in the cones once each entry moves by the share of its terms that counts as zero."""
    if not proves_unbounded(conic.model, direction):
        return False
    model, g, cones = as_rotated(conic)[0]
    rates, terms = (each[: len(g)] for each in evaluate_constraints(model, direction))
    return violation(cones, rates, terms) <= CERTIFICATE_TOLERANCE
