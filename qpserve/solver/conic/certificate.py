"""Refines a rough certificate of infeasibility, without leaving the dual cones.

Where a certificate lies on the boundary of the cones, the Newton systems become too ill-conditioned
to reach it, and the method stalls a digit or two short. So the multipliers are written as squares,
z = v² for a row and Z = VVᵀ for a matrix, which are in their cones for any v and V. The method of
Gauss and Newton then drives Cᵀz to zero by the shortest steps in those roots. The multipliers of
any other cone are scaled as a whole.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import lstsq

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.inputs.triangles import to_matrix, to_vector
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.model import SEMIDEFINITE, Model

# A part of the certificate that should vanish is a double root, so each step divides it only by 4.
# The result is offered after each of these numbers of steps.
_OFFERED = (1, 2, 4, 8, 12, 16, 24)
# The steps are dense. With at most this many flops in each, they all take about a second.
_MOST_FLOPS = 1e9


def refined_certificates(
    model: Model, rough: Floats, out_of_time: Callable[[], bool]
) -> Iterator[Floats]:
    """Yields ever more exact multipliers for a model without quadratic constraints."""
    m, n, starts = model.m, model.n, model.cones.starts
    if (m + n + len(model.g)) * n * n > _MOST_FLOPS:
        return
    # One line for each entry of v.
    gradients = np.vstack((to_scipy(model.C).toarray(), np.eye(n)))
    z = np.where(np.isfinite(model.pushed_sides(rough)), rough, 0.0)
    z[: len(model.g)] = rough[: len(model.g)]
    spans = [slice(*pair) for pair in pairwise(starts)]
    blocks = [
        span for span, kind in zip(spans, model.cones.kinds, strict=True) if kind == SEMIDEFINITE
    ]
    others = [span for span in spans if span not in blocks]
    matrices = [np.array([to_matrix(column) for column in gradients[span].T]) for span in blocks]
    roots = [_root(to_matrix(-z[span])) for span in blocks]
    rows = slice(len(model.g), None)
    is_free = (model.lower == model.upper)[rows]

    for step in range(_OFFERED[-1] + 1):
        for span, V in zip(blocks, roots, strict=True):
            z[span] = -to_vector(V @ V.T)
        if step in _OFFERED:
            yield z.copy()
        # A change δ in a root v changes v² by 2vδ. An equality's multiplier may also change sign.
        rates = 2 * np.sqrt(np.where(is_free, np.abs(z).max(), np.abs(z[rows])))
        signs = np.where(is_free, 1.0, np.sign(z[rows]))
        lengths = [np.sqrt(np.abs(z[span]).max()) + EPSILON for span in others]
        parts = [-2 * (A @ V).reshape(n, -1).T for A, V in zip(matrices, roots, strict=True)]
        parts += [
            2 * (z[span] @ gradients[span])[None] / length
            for span, length in zip(others, lengths, strict=True)
        ]
        parts.append(gradients[rows] * (signs * rates)[:, None])
        J = np.vstack(parts)
        if out_of_time() or not np.isfinite(J).all():
            return
        norms = np.linalg.norm(J, axis=0) + EPSILON * np.abs(J).max()
        if not norms.all():
            return
        change = lstsq((J / norms).T, -(z @ gradients) / norms, lapack_driver="gelsy")[0]
        changes = np.split(change, np.cumsum([len(part) for part in parts[:-1]]))
        for V, dV in zip(roots, changes, strict=False):
            V += dV.reshape(V.shape)
        for span, length, (delta,) in zip(others, lengths, changes[len(roots) :], strict=False):
            z[span] *= (1 + delta / length) ** 2
        squares = signs * (rates / 2 + changes[-1]) ** 2
        z[rows] = np.where(is_free, z[rows] + rates * changes[-1], squares)


def _root(Z: Floats) -> Floats:
    values, vectors = np.linalg.eigh(Z)
    root: Floats = vectors * np.sqrt(np.maximum(values, 0.0))
    return root
