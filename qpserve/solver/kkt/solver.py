"""Solves the KKT system (K + diagonal)·solution = right through a regularised factor.

ρ and δ, added to the two blocks, make the matrix quasi-definite, so that any ordering will do
(Vanderbei, 1995) and singular P or dependent rows need no special case. Iterative refinement then
removes most of their effect.
"""

from typing import NamedTuple

from qpserve.arrays import Floats
from qpserve.linalg.ldl.factorisation import factorise
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.ldl.substitution import solve_in_place
from qpserve.linalg.sparse import KKTMatrix, sparse_dot
from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer, as_array
from qpserve.native.slicing import slicer
from qpserve.solver.core.tolerances import SUM_ERROR

# The tolerance of a solve whose error is not even measured.
UNCHECKED = 0.0
# A step must leave less than this share of the squared error. Tuned on Maros-Mészáros.
_WORTHWHILE = 0.9
# Along an eigenvalue λ, a correction's best multiple is (λ + ρ)/λ. One that is negative, or above
# this empirical limit, may be rounding at λ = 0, and could reverse a ray.
_MOST_MULTIPLE = 10.0


class KKTVectors(NamedTuple):
    diagonal: FloatPointer
    shift: FloatPointer  # the diagonal with its regularisation
    least_pivot: FloatPointer
    right: FloatPointer
    solution: FloatPointer
    error: FloatPointer
    correction: FloatPointer
    product: FloatPointer  # of the matrix and the correction


slice_kkt_vectors = slicer(KKTVectors)


class Refinement:
    """The fields of a record. The dual block is that of the first n indices."""

    rho: float
    delta: float
    most_refinements: int
    keeps_ray: bool  # a system with no solution gives nearly a ray, whose sign must hold
    primal_allowed: float
    dual_allowed: float

    # What the last solve showed, over the allowed errors.
    rho_error: float  # ρ‖dx‖
    delta_error: float  # δ‖dz‖
    instability: float  # the error that ρ and δ do not explain
    solve_error: float


@kernel
def factorise_regularised(
    K: KKTMatrix, values: Floats, factor: Factor, kkt: KKTVectors, state: Refinement
) -> int:
    """`values` are K's entries. Returns how many pivots were repaired."""
    for j in range(K.n):
        kkt.shift[j] = kkt.diagonal[j] + state.rho
    for i in range(K.n, K.size):
        kkt.shift[i] = kkt.diagonal[i] - state.delta
    # In exact arithmetic no pivot is smaller than its shift.
    for i in range(K.size):
        kkt.least_pivot[i] = 0.5 * kkt.shift[i]
    shift, least_pivot = as_array(kkt.shift, K.size), as_array(kkt.least_pivot, K.size)
    return factorise(factor, values, shift, least_pivot)


@kernel
def _multiply(K: KKTMatrix, kkt: KKTVectors, vector: FloatPointer) -> None:
    for i in range(K.size):
        off_diagonal = sparse_dot(K.values, K.indices, K.indptr[i], K.indptr[i + 1], vector)
        kkt.product[i] = kkt.diagonal[i] * vector[i] + off_diagonal


@kernel
def _block_errors(
    kkt: KKTVectors, first: int, last: int, shift: float
) -> tuple[float, float, float]:
    """Sets error = right - product. Returns its norm, the norm of the part that the
    regularisation `shift` does not explain, and the norm of the part that it does."""
    norm = unexplained = size = 0.0
    for i in range(first, last):
        error, noise = kkt.right[i] - kkt.product[i], SUM_ERROR * abs(kkt.right[i])
        kkt.error[i] = error if abs(error) > noise else 0.0
        norm, size = max(norm, abs(kkt.error[i])), max(size, abs(kkt.solution[i]))
        unexplained = max(unexplained, abs(error - shift * kkt.solution[i]) - noise)
    return norm, unexplained, abs(shift) * size


@kernel
def _set_first_errors(K: KKTMatrix, kkt: KKTVectors, state: Refinement) -> None:
    dual = _block_errors(kkt, 0, K.n, state.rho)
    primal = _block_errors(kkt, K.n, K.size, -state.delta)
    state.solve_error = max(dual[0] / state.dual_allowed, primal[0] / state.primal_allowed)
    state.instability = max(dual[1] / state.dual_allowed, primal[1] / state.primal_allowed)
    state.rho_error = dual[2] / state.dual_allowed
    state.delta_error = primal[2] / state.primal_allowed


@kernel
def _add_correction(K: KKTMatrix, kkt: KKTVectors, state: Refinement) -> bool:
    """Adds the multiple that leaves the least error. Returns whether that was worthwhile."""
    before = overlap = length = 0.0
    dual_weight, primal_weight = 1.0 / state.dual_allowed, 1.0 / state.primal_allowed
    for i in range(K.size):
        weight = dual_weight if i < K.n else primal_weight
        error, change = weight * kkt.error[i], weight * kkt.product[i]
        before, overlap, length = before + error**2, overlap + error * change, length + change**2
    multiple, norm = overlap / length, 0.0
    if state.keeps_ray and not 0.0 < multiple <= _MOST_MULTIPLE:
        return False
    if not 0.0 < multiple * overlap <= 2.0 * before:
        return False
    for i in range(K.size):
        kkt.solution[i] += multiple * kkt.correction[i]
        kkt.error[i] -= multiple * kkt.product[i]
        norm = max(norm, abs(kkt.error[i]) * (dual_weight if i < K.n else primal_weight))
    state.solve_error = norm
    return multiple * overlap > (1.0 - _WORTHWHILE) * before


@kernel
def solve_and_refine(
    K: KKTMatrix, factor: Factor, kkt: KKTVectors, state: Refinement, tolerance: float
) -> None:
    """Refines until the error is within `tolerance` times the allowed ones."""
    for refinement in range(state.most_refinements + 1):
        source = kkt.error if refinement else kkt.right
        answer = kkt.correction if refinement else kkt.solution
        for i in range(K.size):
            answer[i] = source[i]
        solve_in_place(factor, as_array(answer, K.size))
        if tolerance == UNCHECKED:
            return
        _multiply(K, kkt, answer)
        if refinement == 0:
            _set_first_errors(K, kkt, state)
        elif not _add_correction(K, kkt, state):
            return
        if state.solve_error <= tolerance:
            return
