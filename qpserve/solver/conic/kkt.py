"""Fills the KKT matrix from the cones' scalings, and chooses its regularisation.

A small cone's rows stand in the matrix multiplied by L⁻¹, as `conic.pattern` explains, so
right-hand sides and solutions pass through here too.

ρ and δ make the matrix quasi-definite. A pivot of −δ puts a rounding error of about ε/δ into the
variables' rows, and a pivot of ρ does the same to the constraints' rows. Larger values reduce that
rounding, but perturb the system more. So each is moved towards the value at which the two errors
are equal. The constants are tuned on CBLIB.
"""

from math import sqrt

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.cones.layout import SMALL
from qpserve.solver.conic.workspace import Workspace, scaling_of, sizes
from qpserve.solver.kkt.solver import KKTSolver, factorise

FIRST_RHO = 1e-9
FIRST_DELTA = 1e-8
# The range of ρ and of δ, and the largest factor by which one step changes them.
_LEAST = 1e-20
_MOST = 1e-4
_LARGEST_CHANGE = 10.0
# ρ or δ is left alone while both of its errors are below this fraction of the allowed error.
_HARMLESS = 1e-3
# This fraction of the rounding in the variables' rows is attributed to ρ. Where A has a null space,
# only ρ keeps the variables' last pivots away from zero.
_NULL_SPACE_SHARE = 1e-2

# Refinement leaves this fraction of ρ and δ in the system, so that it always has a solution.
_PROXIMAL_SHARE = 1e-4


@kernel
def _balanced(value: float, own_error: float, rounding: float) -> float:
    if not (max(own_error, rounding) > _HARMLESS and own_error > 0.0):
        return value
    change = min(max(sqrt(rounding / own_error), 1.0 / _LARGEST_CHANGE), _LARGEST_CHANGE)
    return min(max(value * change, _LEAST), _MOST)


@kernel
def balance_regularisation(kkt: KKTSolver) -> None:
    """Moves ρ and δ by the errors of the last refined solve."""
    dual, primal = kkt.dual_rounding, kkt.primal_rounding
    kkt.delta = _balanced(kkt.delta, kkt.delta_error, dual)
    kkt.rho = _balanced(kkt.rho, kkt.rho_error, max(primal, _NULL_SPACE_SHARE * dual))


@tiny_kernel
def _dot(u: FloatPointer, v: FloatPointer) -> float:
    total = 0.0
    for k in range(SMALL):
        total += u[k] * v[k]
    return total


@kernel
def _orthogonalise(work: Workspace) -> None:
    """BBᵀ = LDLᵀ by Gram-Schmidt on B's rows, which loses half the digits that Cholesky would."""
    diagonal, factor, _ = scaling_of(work)
    for k in range(len(work.lower)):
        i, earlier = work.pattern.targets[k], work.pattern.sources[k]
        target, source = pointer(factor, SMALL * i), pointer(factor, SMALL * earlier)
        diagonal[earlier] = _dot(source, source)
        multiplier = work.lower[k] = _dot(target, source) / diagonal[earlier]
        for column in range(SMALL):
            target[column] -= multiplier * source[column]
        diagonal[i] = _dot(target, target)


@kernel
def _fill_small_cones(work: Workspace) -> None:
    n, _ = sizes(work)
    K, mirror, targets, sources, _ = work.pattern
    starts, values, last = pointer(K.indptr, n), pointer(work.values, 0), -1
    for k in range(len(targets)):
        first, source = starts[targets[k]], starts[sources[k]]
        if targets[k] != last:
            last = targets[k]
            for p in range(first, starts[last + 1]):
                values[p] = pointer(K.values, 0)[p]
        for p in range(starts[sources[k] + 1] - source):
            values[first + p] -= work.lower[k] * values[source + p]
            values[pointer(mirror, first)[p]] = values[first + p]


@kernel
def _fill_large_cones(work: Workspace) -> None:
    """Fills the columns u and v of each large cone.

    The pivot of u's column is at least 1 and that of v's is at most −1, so neither needs
    regularisation. If v's column is eliminated early, the pivot of one of the cone's rows can
    shrink by as much as the factor c of `Scaling`.
    """
    (n, m), factor = sizes(work), scaling_of(work).factor
    K, values, mirror = work.pattern.K, pointer(work.values, 0), pointer(work.pattern.mirror, 0)
    diagonal, shift, floor = work.diagonal, work.kkt.shift, work.kkt.least_pivot
    for k in range(len(work.pattern.large)):
        rows, u = pointer(work.form.cones.starts, work.pattern.large[k]), n + m + 2 * k
        c, starts = factor[SMALL * rows[0] + 2], pointer(K.indptr, u)
        for i in range(rows[0], rows[1]):
            for which in range(2):
                p = starts[which] + i - rows[0]
                values[p] = values[mirror[p]] = factor[SMALL * i + which]
            floor[n + i] = 0.5 * ((shift[n + i] + diagonal[n + i]) - diagonal[n + i] / c)
        diagonal[u], shift[u], floor[u] = -1.0, 1.0, 0.5
        diagonal[u + 1], shift[u + 1], floor[u + 1] = c, -c, -0.5


@kernel
def _weigh_errors(work: Workspace) -> None:
    """Sets the error that a solve may leave in each equation.

    The errors in a small cone's rows are weighted by the entries of L, which magnifies them. The
    two extra equations of a large cone may keep an error of √μ.
    """
    (n, m), kkt, state = sizes(work), work.kkt, work.state
    kkt.dual_allowed, kkt.primal_allowed = state.dual_allowed, state.primal_allowed
    for i in range(n, n + m):
        kkt.error_weight[i] = 1.0
    for i in range(n + m, kkt.K.rows):
        kkt.error_weight[i] = state.primal_allowed * sqrt(state.degree / state.complementarity)
    for k in range(len(work.lower)):
        i = n + work.pattern.sources[k]
        kkt.error_weight[i] = max(kkt.error_weight[i], abs(work.lower[k]))


@kernel
def _regularise(work: Workspace) -> None:
    """Sets the regularisation of the system that is solved, and of the matrix that is factorised.

    The first is K − diag(`work.diagonal`), and the second is K + diag(`kkt.shift`).
    """
    (n, m), error_weight = sizes(work), work.kkt.error_weight
    zero = n + work.form.cones.zero
    rho, delta = work.kkt.rho, work.kkt.delta
    diagonal, shift, floor = work.diagonal, work.kkt.shift, work.kkt.least_pivot
    for j in range(n):
        shift[j], diagonal[j] = rho, -_PROXIMAL_SHARE * rho
    for i in range(n, zero):
        shift[i], diagonal[i] = -delta, _PROXIMAL_SHARE * delta
    for i in range(zero, n + m):
        shift[i] = -diagonal[i] - delta / error_weight[i] ** 2
    for i in range(n + m):
        floor[i] = 0.5 * shift[i]


@kernel
def factorise_kkt(work: Workspace) -> None:
    """Fills and factorises the KKT matrix. The cones must have been scaled at the present point."""
    kkt = work.kkt
    _orthogonalise(work)
    _weigh_errors(work)
    _regularise(work)
    _fill_small_cones(work)
    _fill_large_cones(work)
    for i in range(kkt.K.rows):
        kkt.diagonal[i], kkt.regularisation[i] = -work.diagonal[i], kkt.shift[i] + work.diagonal[i]
    factorise(kkt)


@kernel
def solve_lower(work: Workspace, v: FloatPointer) -> None:
    """v = L⁻¹v, on the rows."""
    for k in range(len(work.lower)):
        v[work.pattern.targets[k]] -= work.lower[k] * v[work.pattern.sources[k]]


@kernel
def recover_step(
    work: Workspace, solution: FloatPointer, dz: FloatPointer, Hdz: FloatPointer
) -> None:
    """dz and H·dz from a solution of the KKT system, without the cancellation of a product."""
    (n, m), (diagonal, factor, _) = sizes(work), scaling_of(work)
    for i in range(m):
        dz[i] = solution[n + i]
        Hdz[i] = diagonal[i] * dz[i]
    for k in range(len(work.lower) - 1, -1, -1):
        target, source = work.pattern.targets[k], work.pattern.sources[k]
        dz[source] -= work.lower[k] * dz[target]
        Hdz[target] += work.lower[k] * Hdz[source]
    for k in range(len(work.pattern.large)):
        starts = pointer(work.form.cones.starts, work.pattern.large[k])
        of_u, of_v = solution[n + m + 2 * k], solution[n + m + 2 * k + 1]
        for i in range(starts[0], starts[1]):
            Hdz[i] -= of_u * factor[SMALL * i] + of_v * factor[SMALL * i + 1]
