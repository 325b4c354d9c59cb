"""All that the method keeps, in one array of floats.

Constraints are numbered as in `core.model`: the m rows, then the bounds. A bound in the working set
fixes its variable, and only the f free variables are factorised. On those, let H = P + diag(ρ), and
let N hold the k working rows as columns. The method keeps J = [J₁ J₂], of k and f − k columns, and
an upper triangle R with

    JᵀHJ = I,   J₁ᵀN = R,   J₂ᵀN = 0.

A round solves for the step from a point x, whose residuals are known to twice float64's digits.
"""

from qpserve.arrays import Floats
from qpserve.linalg.dense.products import SUM_SCRATCH
from qpserve.log import COLUMNS
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, IntPointer, address_of, as_integers, pointer
from qpserve.native.structs import struct_reader
from qpserve.solver.verify.dense import DenseModel

# A constraint's status: the side at which it is held, if any. Its multiplier has the same sign.
AT_LOWER, INACTIVE, AT_UPPER = -1, 0, 1

# How a solve ends. Only OPTIMAL has been verified, and has an `x_error`.
RUNNING, OPTIMAL, CONVERGED, INFEASIBLE, UNBOUNDED = 0, 1, 2, 3, 4
CUT_OFF, ITERATION_LIMIT, STALLED, NOT_CONVEX = 5, 6, 7, 8

# The head of the report. After it come x, z and the rows of the log.
ENDING, OBJECTIVE, PRIMAL, DUAL, GAP, X_ERROR, SETUP_SECONDS, SECONDS = range(8)
REPORT_HEAD = 8
LOG_WIDTH = len(COLUMNS)

# A cache line, in floats.
_LINE = 8


class Workspace(DenseModel):
    """Between solves a caller may change q, lower, upper and the settings."""

    # Settings.
    max_iter: int
    cutoff: float  # stop once the dual objective passes this
    refines: bool  # if not, and P is definite, stop after one round and verify nothing
    log_room: int  # rows to log before a pause; with none, nothing is logged

    # The working set and its factors.
    status: IntPointer  # of each constraint
    rows: IntPointer  # the working rows, in the order of R's columns
    row_count: int  # k
    variables: IntPointer  # the free ones, in the order of J's rows; then the fixed ones
    position: IntPointer  # of each variable in `variables`
    free_count: int  # f
    J: FloatPointer  # each column is contiguous
    J_stride: int
    R: FloatPointer  # by rows, with one to spare
    R_stride: int
    updates: int  # of J and R, since they were computed afresh
    factorised: bool
    cold: bool  # there is no guess of the working set, so `crash` must make one
    definite: bool  # P is positive definite, and so ρ = 0
    rho: FloatPointer
    # At least the diagonal of H⁻¹. It gives the size of the rounding errors in J.
    inverse_diagonal: FloatPointer
    inverse_norms: FloatPointer  # of each constraint's row, or 1 if that is empty

    # The round.
    step: FloatPointer
    below: FloatPointer  # lower − v(x)
    above: FloatPointer  # upper − v(x)
    residual: FloatPointer  # Px + q + Cᵀz, bounds included
    objective: float  # at x + step, without r. With `definite`, a lower bound on the optimum
    longest_step: float  # the largest entry that `step` has had
    dual_step: float  # the largest change of a multiplier in a pivot, times its row's norm
    round_pivots: int
    tolerated: float  # the largest distance to a dependent constraint that was left violated
    inconsistent: bool  # dependent constraints disagree by more than rounding, or are `thin`

    # The solve.
    stage: int
    chosen: int  # the constraint of the next pivot
    violation: float  # of that constraint: positive above its upper side, negative below its lower
    iterations: int
    rounds: int
    quiet_rounds: int  # consecutive rounds, up to the last, that took no pivot
    slow_rounds: int  # those that did not halve the step
    last_step: float
    travel: float  # the largest `longest_step`
    summed: bool  # the sums are those of x and z
    started: float
    report: FloatPointer
    log: FloatPointer
    logged: int

    # The direction of a pivot: how x and z change with the multiplier of one constraint.
    dx: FloatPointer
    dz: FloatPointer
    d: FloatPointer  # Jᵀ times that constraint's row
    thin: bool  # the row was taken as dependent, though its angle is more than rounding
    free_dx: FloatPointer  # dx in the order of `variables`

    # Scratch.
    sequence: IntPointer  # 0, 1, 2…
    values: FloatPointer  # m + n
    force: FloatPointer  # n
    row_values: FloatPointer  # k
    used: int  # floats of the memory


workspace_in = struct_reader(Workspace)
# Where Python finds the proposed q, lower and upper of an update. The report follows them.
STRUCT_WORDS = Workspace.WORDS


@kernel
def _take(w: Workspace, memory: FloatPointer, count: int) -> FloatPointer:
    """The next `count` floats, from the start of a cache line."""
    start = w.used + (-(address_of(memory) // 8 + w.used) & (_LINE - 1))
    w.used = start + count
    return pointer(memory, start)


@kernel
def _padded(count: int) -> int:
    """An odd number of cache lines, so that rows do not compete for the same sets of the cache."""
    return ((count + _LINE - 1) // _LINE | 1) * _LINE


@kernel
def lay_out(w: Workspace, memory: FloatPointer, n: int, m: int) -> None:
    """Writes only to the struct."""
    size, most_rows = m + n, min(m, n)
    w.n, w.m, w.log_room = n, m, 2 * size + 16
    w.J_stride, w.R_stride, w.transposed_stride = _padded(n), _padded(most_rows), _padded(m)
    report_start = STRUCT_WORDS + n + 2 * size
    w.report = pointer(memory, report_start)
    w.x, w.z = pointer(w.report, REPORT_HEAD), pointer(w.report, REPORT_HEAD + n)
    w.log = pointer(w.z, size)
    w.used = report_start + REPORT_HEAD + n + size + w.log_room * LOG_WIDTH
    w.q = _take(w, memory, n + 2 * size)
    w.lower, w.upper = pointer(w.q, n), pointer(w.q, n + size)
    w.v_sums, w.partial_sums = _take(w, memory, 3 * size), _take(w, memory, SUM_SCRATCH)
    w.Px_sums, w.row_sums = _take(w, memory, 3 * n), _take(w, memory, 3 * n)
    w.places, w.weights = as_integers(_take(w, memory, size)), _take(w, memory, size)
    w.status, w.rows = as_integers(_take(w, memory, size)), as_integers(_take(w, memory, most_rows))
    w.variables, w.position = as_integers(_take(w, memory, n)), as_integers(_take(w, memory, n))
    w.rho, w.inverse_diagonal = _take(w, memory, n), _take(w, memory, n)
    w.inverse_norms, w.sequence = _take(w, memory, size), as_integers(_take(w, memory, n))
    w.step, w.residual = _take(w, memory, n), _take(w, memory, n)
    w.below, w.above = _take(w, memory, size), _take(w, memory, size)
    w.dx, w.dz = _take(w, memory, n), _take(w, memory, size)
    w.d, w.free_dx = _take(w, memory, n), _take(w, memory, n)
    w.values, w.force = _take(w, memory, size), _take(w, memory, n)
    w.row_values = _take(w, memory, most_rows)
    w.R = _take(w, memory, (most_rows + 1) * w.R_stride)
    w.C_transposed = _take(w, memory, n * w.transposed_stride)
    w.J = _take(w, memory, n * w.J_stride)


@entry
def count_words(struct: Floats, n: int, m: int) -> int:
    """The floats that a workspace needs, wherever it lies. `struct` has `STRUCT_WORDS`."""
    w = workspace_in(struct)
    lay_out(w, pointer(struct, 0), n, m)
    # One line for where the memory starts, and one for a vector's load past the end.
    return w.used + 2 * _LINE
