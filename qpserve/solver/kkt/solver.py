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
from qpserve.linalg.dense.vectors import add_multiple, dot, largest_magnitude
from qpserve.linalg.ldl import factorisation, substitution
from qpserve.linalg.ldl.extended import ExtendedFactor, factorise_extended, solve_extended
from qpserve.linalg.ldl.storage import Factor
from qpserve.linalg.sparse import sparse_dot
from qpserve.native.jit import kernel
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
    weight: Vector  # 1 over the error that each equation may be left with
    right: Vector
    has_border: bool
    border_row: FloatPointer
    border_column: FloatPointer
    border_solution: FloatPointer  # the factor's solution for `border_column`
    border_pivot: float  # c + `border_row`ᵀ`border_solution`

    # The results of `solve`. The norms are weighted, so an error of 1 is just allowed.
    solution: Vector
    error: Vector
    solve_error: float  # the largest that refinement left
    # Before refinement: the largest errors that the regularisation explains,
    rho_error: float  # ρ‖dx‖
    delta_error: float  # δ‖dz‖
    # and the largest that it does not, in the variables' equations and in the rows'.
    dual_rounding: float
    primal_rounding: float

    # `refinement.depth` pairs of vectors: a correction's effect on the error, and the correction.
    corrections: FloatPointer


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
def weigh_errors(kkt: KKTSolver, dual_allowed: float, primal_allowed: float) -> None:
    """Allows one error in all the variables' equations, and another in all the rows'."""
    weight, n = kkt.weight, kkt.variables
    for j in range(n):
        weight[j] = 1.0 / dual_allowed
    for i in range(n, n + kkt.rows):
        weight[i] = 1.0 / primal_allowed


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
    """The weighted left-hand side, without the regularisation."""
    K, diagonal, weight = kkt.K, kkt.diagonal, kkt.weight
    indptr, indices, values = pointer(K.indptr, 0), pointer(K.indices, 0), pointer(K.values, 0)
    has_border = kkt.has_border
    for i in range(K.rows):
        total = sparse_dot(values, indices, indptr[i], indptr[i + 1], w) + diagonal[i] * w[i]
        if has_border:
            total -= w[K.rows] * kkt.border_column[i]
        product[i] = weight[i] * total


@kernel
def _measure_errors(kkt: KKTSolver, first: int, last: int) -> tuple[float, float]:
    """Turns the product in `error` into the error, for some equations, and raises `solve_error`.

    Returns the norms of the part that the regularisation explains, and of the rest.
    """
    largest, bias, rounding, share = kkt.solve_error, 0.0, 0.0, kkt.refinement.noise
    for i in range(first, last):
        right = kkt.weight[i] * kkt.right[i]
        error, noise = right - kkt.error[i], share * abs(right)
        explained = kkt.weight[i] * kkt.regularisation[i] * kkt.solution[i]
        bias, rounding = max(bias, abs(explained)), max(rounding, abs(error - explained) - noise)
        error = kkt.error[i] = 0.0 if abs(error) <= noise else error
        largest = max(largest, abs(error))
    kkt.solve_error = largest
    return bias, rounding


@kernel
def _refine(kkt: KKTSolver, tolerance: float) -> None:
    """Generalised conjugate residuals, with the factor as the preconditioner.

    Each step adds the multiple of a correction that leaves the least error. Plain refinement, which
    adds the correction as it is, crawls where the regularisation hides a small eigenvalue.
    """
    rules, error, size, idle = kkt.refinement, kkt.error, kkt.K.rows, 0
    unknowns, pair = size + kkt.has_border, 2 * (size + 1)
    for step in range(rules.most_steps):
        if not kkt.solve_error > tolerance or idle == rules.most_idle:
            return
        kept = min(step, rules.depth - 1)
        effect = pointer(kkt.corrections, kept * pair)
        change = pointer(effect, size + 1)
        for i in range(size):
            change[i] = error[i] / kkt.weight[i]
        change[size] = 0.0
        _solve_regularised(kkt, change)
        _multiply(kkt, change, effect)
        # An effect's spare entry holds its squared length.
        for earlier in range(kept):
            other = pointer(kkt.corrections, earlier * pair)
            multiple = -dot(effect, other, size) / other[size]
            add_multiple(size, effect, multiple, other, effect)
            add_multiple(unknowns, change, multiple, pointer(other, size + 1), change)
        effect[size], overlap = dot(effect, effect, size), dot(effect, error, size)
        multiple = overlap / effect[size]
        gain = multiple * overlap / dot(error, error, size)
        if not rules.least_gain < gain <= _IMPOSSIBLE_GAIN:
            return
        if not rules.least_multiple < multiple <= rules.most_multiple:
            return
        idle += gain < rules.worthwhile_gain
        add_multiple(unknowns, kkt.solution, multiple, change, kkt.solution)
        add_multiple(size, error, -multiple, effect, error)
        kkt.solve_error = largest_magnitude(error, size)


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
    kkt.solve_error = 0.0
    kkt.rho_error, kkt.dual_rounding = _measure_errors(kkt, 0, n)
    kkt.delta_error, kkt.primal_rounding = _measure_errors(kkt, n, n + kkt.rows)
    _measure_errors(kkt, n + kkt.rows, size)
    _refine(kkt, tolerance)
