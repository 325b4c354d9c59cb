"""The one KKT solver: it factorises in either precision, solves, and refines.

The system is (K + diag(`diagonal`))·w = `right`, for a symmetric K. The factor is that of a
regularised matrix, with about ρ added to the variables' diagonal and δ taken from the rows'. That
matrix is quasi-definite, so any ordering will do (Vanderbei, 1995), and a singular P or dependent
rows need no special case. Refinement then removes most of the effect of ρ and δ. Each method has
its own rules for choosing the two, from the errors that a solve reports here.

The system may have a border, which is one more unknown θ and one more equation:

    (K + diag(`diagonal`))·w − θ·`border_column` = `right`
    `border_row`ᵀw + cθ = the last entry of `right`

θ is then the last entry of the solution. The method supplies the border's pivot in place of c.
"""

from typing import NamedTuple

from qpserve.arrays import Columns
from qpserve.linalg.dense.vectors import add_multiple, dot
from qpserve.linalg.ldl import factorisation, substitution
from qpserve.linalg.ldl.extended import ExtendedFactor, factorise_extended, solve_extended
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, as_array, pointer
from qpserve.native.structs import Struct, Vector, lay_out_vectors

# The tolerance of a solve that is not refined, and whose error is not even measured.
UNCHECKED = 0.0
# A correction cannot remove more than all of the squared error. One that seems to remove more than
# this multiple of it has overflowed or underflowed.
_IMPOSSIBLE_GAIN = 2.0


class Refinement(NamedTuple):
    """How a method refines. A correction's *gain* is the share of the squared error it removes."""

    most_steps: int
    # How many corrections are stored. With `most_steps`, each is made orthogonal to all those
    # before it. With 1, each stands alone.
    depth: int
    # Refinement ends after `most_idle` corrections whose gain is below `worthwhile_gain`.
    worthwhile_gain: float
    most_idle: int
    # It ends at once, without the correction, if that has no more than this gain,
    least_gain: float
    # or if the best multiple of it is outside this range.
    least_multiple: float
    most_multiple: float
    # An error below this share of its entry of the right-hand side is rounding, and counts as zero.
    noise: float


class KKTSolver(Struct):
    """Each vector has an entry for every index of K, and one more for the border."""

    K: Columns  # with both triangles
    variables: int  # the first indices, whose pivots are positive
    rows: int  # the next ones, whose pivots are negative; any others are the method's own
    refinement: Refinement

    # The factor. `kkt.precision` chooses between the two.
    factor: Factor
    extended: ExtendedFactor
    is_extended: bool

    # The method sets these before `factorise`. `regularise` derives the last three from the rest.
    rho: float
    delta: float
    diagonal: Vector
    regularisation: Vector
    shift: Vector  # the sum of those two, which the factor adds to K's diagonal
    least_pivot: Vector  # a pivot must have this sign and size, or it is repaired; 0 allows any

    # The method sets these before `solve`.
    dual_allowed: float  # the error that the variables' equations may be left with,
    primal_allowed: float  # and the error that the others may
    error_weight: Vector  # a factor on each equation's error, which starts as 1
    right: Vector
    has_border: bool
    border_row: FloatPointer
    border_column: FloatPointer
    border_solution: FloatPointer  # the factor's solution for `border_column`
    border_pivot: float  # c + `border_row`ᵀ`border_solution`

    # The results of `solve`. The norms are multiples of the allowed errors.
    solution: Vector
    error: Vector
    solve_error: float  # the largest that refinement left
    # Before refinement: the largest errors that the regularisation explains,
    rho_error: float  # ρ‖dx‖
    delta_error: float  # δ‖dz‖
    # and the largest that it does not, in the variables' equations and in the rows'.
    dual_rounding: float
    primal_rounding: float

    corrections: FloatPointer  # two vectors for each of `refinement.depth`


class _Weights(NamedTuple):
    variables: int
    dual: float
    primal: float
    error_weight: FloatPointer


def room_for_solver(size: int, depth: int) -> int:
    """The floats that `lay_out_solver` takes, for a matrix of this order."""
    return (KKTSolver.VECTORS + 2 * depth) * (size + 1)


@kernel
def lay_out_solver(
    kkt: KKTSolver, K: Columns, variables: int, factor: Factor, room: FloatPointer
) -> None:
    """The caller keeps the arrays alive, and may change K's values between factorisations."""
    kkt.K, kkt.factor, kkt.variables, kkt.rows = K, factor, variables, K.rows - variables
    kkt.corrections = lay_out_vectors(kkt, room, K.rows + 1)
    for i in range(K.rows):
        kkt.error_weight[i] = 1.0


@kernel
def regularise(kkt: KKTSolver) -> None:
    """Adds ρ to every variable's `diagonal` and −δ to every row's."""
    n, rho, delta = kkt.variables, kkt.rho, kkt.delta
    for i in range(kkt.K.rows):
        added = kkt.regularisation[i] = rho if i < n else -delta
        shift = kkt.shift[i] = kkt.diagonal[i] + added
        # In exact arithmetic no pivot is smaller than its shift.
        kkt.least_pivot[i] = 0.5 * shift


@kernel
def factorise(kkt: KKTSolver) -> int:
    """Factorises K + diag(`shift`). Returns how many pivots a float64 factor had to repair."""
    K = kkt.K
    if kkt.is_extended:
        factorise_extended(kkt.extended, K, kkt.shift, kkt.least_pivot)
        return 0
    shift, least_pivot = as_array(kkt.shift, K.rows), as_array(kkt.least_pivot, K.rows)
    return factorisation.factorise(kkt.factor, K.values, shift, least_pivot)


@kernel
def substitute(kkt: KKTSolver, vector: FloatPointer) -> None:
    """Replaces a vector by the factor's solution for it, with no border and no refinement."""
    if kkt.is_extended:
        solve_extended(kkt.extended, vector)
    else:
        substitution.solve_in_place(kkt.factor, as_array(vector, kkt.K.rows))


@kernel
def _solve_regularised(kkt: KKTSolver, w: FloatPointer) -> None:
    """As `substitute`, with the border if there is one."""
    size = kkt.K.rows
    substitute(kkt, w)
    if kkt.has_border:
        w[size] = (w[size] - dot(kkt.border_row, w, size)) / kkt.border_pivot
        add_multiple(size, w, w[size], kkt.border_solution, w)


@kernel
def _multiply(kkt: KKTSolver, w: FloatPointer, product: FloatPointer) -> None:
    """The left-hand side, without the regularisation."""
    K, diagonal = kkt.K, kkt.diagonal
    indptr, indices, values = pointer(K.indptr, 0), pointer(K.indices, 0), pointer(K.values, 0)
    has_border = kkt.has_border
    for i in range(K.rows):
        total = sparse_dot(values, indices, indptr[i], indptr[i + 1], w) + diagonal[i] * w[i]
        if has_border:
            total -= w[K.rows] * kkt.border_column[i]
        product[i] = total


@kernel
def _measure_errors(kkt: KKTSolver, first: int, last: int, allowed: float) -> tuple[float, float]:
    """Turns the product in `error` into the error, for some equations, and raises `solve_error`.

    Returns the norms of the part that the regularisation explains, and of the rest.
    """
    largest, bias, rounding, share = 0.0, 0.0, 0.0, kkt.refinement.noise
    for i in range(first, last):
        error, noise = kkt.right[i] - kkt.error[i], share * abs(kkt.right[i])
        explained, error_weight = kkt.regularisation[i] * kkt.solution[i], kkt.error_weight[i]
        bias = max(bias, error_weight * abs(explained))
        rounding = max(rounding, error_weight * (abs(error - explained) - noise))
        error = kkt.error[i] = error if abs(error) > noise else 0.0
        largest = max(largest, error_weight * abs(error))
    kkt.solve_error = max(kkt.solve_error, largest / allowed)
    return bias / allowed, rounding / allowed


@tiny_kernel
def _weights(kkt: KKTSolver) -> _Weights:
    return _Weights(
        kkt.variables, 1.0 / kkt.dual_allowed, 1.0 / kkt.primal_allowed, kkt.error_weight
    )


@tiny_kernel
def _weight(weights: _Weights, i: int) -> float:
    """1 over the error that an equation may be left with."""
    return weights.error_weight[i] * (weights.dual if i < weights.variables else weights.primal)


@kernel
def _weighted_dot(weights: _Weights, u: FloatPointer, v: FloatPointer, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += (_weight(weights, i) * u[i]) * (_weight(weights, i) * v[i])
    return total


@kernel
def _add_correction(kkt: KKTSolver, change: FloatPointer, effect: FloatPointer) -> float:
    """Adds the multiple that leaves the least error, and returns its gain, or 0 if it is refused.

    Leaves the effect's squared length in its spare entry.
    """
    rules, weights, size = kkt.refinement, _weights(kkt), kkt.K.rows
    before = overlap = length = largest = 0.0
    for i in range(size):
        error, moved = _weight(weights, i) * kkt.error[i], _weight(weights, i) * effect[i]
        before, overlap, length = before + error**2, overlap + error * moved, length + moved**2
    multiple, effect[size] = overlap / length, length
    gain = multiple * overlap / before
    if not rules.least_gain < gain <= _IMPOSSIBLE_GAIN:
        return 0.0
    if not rules.least_multiple < multiple <= rules.most_multiple:
        return 0.0
    for i in range(size):
        kkt.solution[i] += multiple * change[i]
        kkt.error[i] -= multiple * effect[i]
        largest = max(largest, abs(kkt.error[i]) * _weight(weights, i))
    if kkt.has_border:
        kkt.solution[size] += multiple * change[size]
    kkt.solve_error = largest
    return gain


@kernel
def _refine(kkt: KKTSolver, tolerance: float) -> None:
    """Generalised conjugate residuals, with the factor as the preconditioner.

    Each step adds the multiple of a correction that leaves the least error. Plain refinement, which
    adds the correction as it is, crawls where the regularisation hides a small eigenvalue.
    """
    rules, size, idle = kkt.refinement, kkt.K.rows, 0
    for step in range(rules.most_steps):
        if not kkt.solve_error > tolerance or idle == rules.most_idle:
            return
        kept = min(step, rules.depth - 1)
        effect, change = _correction(kkt, kept)
        for i in range(size):
            change[i] = kkt.error[i]
        change[size] = 0.0
        _solve_regularised(kkt, change)
        _multiply(kkt, change, effect)
        for earlier in range(kept):
            other_effect, other_change = _correction(kkt, earlier)
            overlap = _weighted_dot(_weights(kkt), effect, other_effect, size) / other_effect[size]
            add_multiple(size, effect, -overlap, other_effect, effect)
            add_multiple(size + 1, change, -overlap, other_change, change)
        gain = _add_correction(kkt, change, effect)
        if gain == 0.0:
            return
        idle += gain < rules.worthwhile_gain


@tiny_kernel
def _correction(kkt: KKTSolver, which: int) -> tuple[FloatPointer, FloatPointer]:
    """A stored correction's effect on the left-hand side, and the correction itself."""
    length = kkt.K.rows + 1
    effect = pointer(kkt.corrections, 2 * which * length)
    return effect, pointer(effect, length)


@kernel
def solve(kkt: KKTSolver, tolerance: float) -> None:
    """Sets `solution` for `right`, and refines it until `solve_error` is within the tolerance."""
    size, n, solution = kkt.K.rows, kkt.variables, kkt.solution
    for i in range(size + kkt.has_border):
        solution[i] = kkt.right[i]
    _solve_regularised(kkt, solution)
    if tolerance == UNCHECKED:
        return
    _multiply(kkt, solution, kkt.error)
    kkt.solve_error, end_of_rows = 0.0, n + kkt.rows
    kkt.rho_error, kkt.dual_rounding = _measure_errors(kkt, 0, n, kkt.dual_allowed)
    kkt.delta_error, kkt.primal_rounding = _measure_errors(kkt, n, end_of_rows, kkt.primal_allowed)
    _measure_errors(kkt, end_of_rows, size, kkt.primal_allowed)
    _refine(kkt, tolerance)
