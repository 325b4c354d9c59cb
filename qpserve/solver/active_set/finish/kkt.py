"""The working set's KKT system, on the pattern of K so that one analysis serves every set.

    (H + W + ρ) dx + Jᵀdz = -(gradient of the Lagrangian)
    J dx - (1/W + δ) dz   = side - v

H is the Hessian of the Lagrangian and J the Jacobian. W is huge for an index in the working set
and tiny for the others. What is left of it, with ρ and δ, acts as a proximal term: refinement
removes its effect, and where there are many solutions it picks one near the start.
"""

from typing import NamedTuple

from qpserve.arrays import Columns
from qpserve.linalg.ldl.extended import factorise_extended, solve_extended
from qpserve.linalg.ldl.factorisation import factorise
from qpserve.linalg.ldl.substitution import solve_in_place
from qpserve.linalg.precision import EPSILON
from qpserve.linalg.sparse import KKTMatrix, diagonal_entry
from qpserve.native.jit import entry, kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import as_array
from qpserve.solver.active_set.finish.workspace import Context, context_of, workspace_of
from qpserve.solver.prepare.quadratic_rows import linearise

# W is at most this over δ, as in the interior point's own system.
_STIFFEST = 1e4
# Keeps 1/W finite.
_LEAST_WEIGHT = 1e-100


class Regularisation(NamedTuple):
    """W is the interior point's λ/s, moved away from 1 by the factor `sharpening`."""

    rho: float
    delta: float
    sharpening: float


@kernel
def diagonal_of_P(K: KKTMatrix, j: int) -> float:
    return diagonal_entry(K.values, K.indices, K.indptr[j], K.split[j], j)


@kernel
def _set_shifts(c: Context, rho: float, delta: float, sharpening: float) -> None:
    K, at = c.K, c.at
    for i in range(K.size):
        if c.lower[i] == c.upper[i]:
            weight = _STIFFEST / delta
        elif at.side[i] != 0.0:
            weight = min(sharpening * max(at.nearness[i], 1.0), _STIFFEST / delta)
        else:
            weight = min(at.nearness[i], 1.0) / sharpening + _LEAST_WEIGHT
        at.weight[i] = weight
        at.shift[i] = weight + rho if i < K.n else -1.0 / weight - delta
    relative = K.n * (sharpening * EPSILON > 1.0)
    # Past the first stage, ρ is relative to a variable's own curvature, if it has any. Curvature
    # below the rounding of P's entries is not worth following.
    for j in range(relative):
        diagonal = diagonal_of_P(K, j)
        if diagonal > 0.0:
            at.shift[j] = at.weight[j] + max(rho * min(diagonal, 1.0), 0.25 * EPSILON * diagonal)
    for i in range(K.size):
        at.least_pivot[i] = 0.5 * at.shift[i]


@entry
def factorise_working_set(packed: Packed, rho: float, delta: float, sharpening: float) -> None:
    work = workspace_of(packed)
    c, K, values = context_of(work), work.system.K, work.quadratics.linearised_values
    _set_shifts(c, rho, delta, sharpening)
    linearise(c.quadratics, c.K.values, c.at.v, c.at.z, values)
    if work.extended.size:
        matrix = Columns(K.rows, K.indptr, K.indices, values)
        factorise_extended(work.extended, matrix, c.at.shift, c.at.least_pivot)
    else:
        shift, least_pivot = as_array(c.at.shift, K.rows), as_array(c.at.least_pivot, K.rows)
        factorise(work.factor, values, shift, least_pivot)


@entry
def solve_for_step(packed: Packed) -> None:
    work = workspace_of(packed)
    step = context_of(work).at.step
    if work.extended.size:
        solve_extended(work.extended, step)
    else:
        solve_in_place(work.factor, as_array(step, len(work.units)))
