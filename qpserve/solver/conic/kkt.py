"""Fills and factorises the KKT matrix, and passes between a cone's rows and their L⁻¹ form.

Steers ρ and δ, which make the KKT matrix quasi-definite.

A pivot of −δ puts rounding of about ε/δ into the variables' rows, and a pivot of ρ does likewise to
the others. Each moves towards the size at which that matches the error that it makes itself.
"""

from math import sqrt

from qpserve.arrays import Columns
from qpserve.linalg.ldl.extended import factorise_extended, solve_extended
from qpserve.linalg.ldl.factorisation import factorise
from qpserve.linalg.ldl.substitution import solve_in_place
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.packing import Packed
from qpserve.native.pointers import FloatPointer, as_array, pointer
from qpserve.solver.conic.cones.layout import SMALL
from qpserve.solver.conic.workspace import (
    DIAGONAL,
    FLOOR,
    SHIFT,
    WEIGHT,
    State,
    scaling_of,
    sizes,
    unpack,
    vector,
)

# All are tuned on CBLIB.
FIRST_RHO = 1e-9
FIRST_DELTA = 1e-8
_LEAST = 1e-20
_MOST = 1e-4
_LARGEST_CHANGE = 10.0
# A share of the allowed error that calls for no change.
_HARMLESS = 1e-3
# The share of the rounding in the variables' rows that is laid to ρ: where A has a null space, it
# is all that keeps their last pivots from zero.
_NULL_SPACE_SHARE = 1e-2


@kernel
def _balanced(value: float, own_error: float, rounding: float) -> float:
    if not (max(own_error, rounding) > _HARMLESS and own_error > 0.0):
        return value
    change = min(max(sqrt(rounding / own_error), 1.0 / _LARGEST_CHANGE), _LARGEST_CHANGE)
    return min(max(value * change, _LEAST), _MOST)


@kernel
def balance_regularisation(state: State) -> None:
    """After a refined solve."""
    dual, primal = state.dual_rounding, state.primal_rounding
    state.delta = _balanced(state.delta, state.delta_error, dual)
    state.rho = _balanced(state.rho, state.rho_error, max(primal, _NULL_SPACE_SHARE * dual))


# The share of ρ and δ that stays in the system solved, so that it has a solution.
_PROXIMAL_SHARE = 1e-4


@tiny_kernel
def _dot(u: FloatPointer, v: FloatPointer) -> float:
    total = 0.0
    for k in range(SMALL):
        total += u[k] * v[k]
    return total


@kernel
def _orthogonalise(packed: Packed) -> None:
    """BBᵀ = LDLᵀ by Gram-Schmidt on B's rows, which loses half the digits that Cholesky would."""
    work, (diagonal, factor, _) = unpack(packed), scaling_of(packed)
    for k in range(len(work.lower)):
        i, earlier = work.pattern.targets[k], work.pattern.sources[k]
        target, source = pointer(factor, SMALL * i), pointer(factor, SMALL * earlier)
        diagonal[earlier] = _dot(source, source)
        multiplier = work.lower[k] = _dot(target, source) / diagonal[earlier]
        for column in range(SMALL):
            target[column] -= multiplier * source[column]
        diagonal[i] = _dot(target, target)


@kernel
def _fill_small_cones(packed: Packed) -> None:
    work, (n, _) = unpack(packed), sizes(packed)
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
def _fill_large_cones(packed: Packed) -> None:
    """Their extra pivots are at least 1 and at most −1, so they need no regularisation. If v's is
    eliminated early, that of a row can shrink by as much as c."""
    work, (n, m), factor = unpack(packed), sizes(packed), scaling_of(packed).factor
    K, values, mirror = work.pattern.K, pointer(work.values, 0), pointer(work.pattern.mirror, 0)
    diagonal, shift, floor = vector(packed, DIAGONAL), vector(packed, SHIFT), vector(packed, FLOOR)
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
def _weigh_errors(packed: Packed) -> None:
    """1 over the error that each row may be left with. L magnifies those of a small cone."""
    work, (n, m), weight = unpack(packed), sizes(packed), vector(packed, WEIGHT)
    state = work.state[0]
    for j in range(n):
        weight[j] = 1.0 / state.dual_allowed
    for i in range(n, n + m):
        weight[i] = 1.0 / state.primal_allowed
    for i in range(n + m, work.pattern.K.rows):
        weight[i] = sqrt(state.degree / state.complementarity)
    for k in range(len(work.lower)):
        i = n + work.pattern.sources[k]
        weight[i] = max(weight[i], abs(work.lower[k]) / state.primal_allowed)


@kernel
def _regularise(packed: Packed) -> None:
    """DIAGONAL is what the diagonal of the system solved lacks, negated. SHIFT is the factor's."""
    work, (n, m), weight = unpack(packed), sizes(packed), vector(packed, WEIGHT)
    state, zero = work.state[0], n + work.form.cones.zero
    rho, delta = state.rho, state.delta
    diagonal, shift, floor = vector(packed, DIAGONAL), vector(packed, SHIFT), vector(packed, FLOOR)
    for j in range(n):
        shift[j], diagonal[j] = rho, -_PROXIMAL_SHARE * rho
    for i in range(n, zero):
        shift[i], diagonal[i] = -delta, _PROXIMAL_SHARE * delta
    for i in range(zero, n + m):
        shift[i] = -diagonal[i] - delta / (weight[i] * state.primal_allowed) ** 2
    for i in range(n + m):
        floor[i] = 0.5 * shift[i]


@kernel
def factorise_kkt(packed: Packed) -> None:
    """After the cones' `scale`."""
    work = unpack(packed)
    shift, floor, size = vector(packed, SHIFT), vector(packed, FLOOR), work.pattern.K.rows
    _orthogonalise(packed)
    _weigh_errors(packed)
    _regularise(packed)
    _fill_small_cones(packed)
    _fill_large_cones(packed)
    if work.extended.size:
        K = Columns(size, work.pattern.K.indptr, work.pattern.K.indices, work.values)
        factorise_extended(work.extended, K, shift, floor)
    else:
        factorise(work.factor, work.values, as_array(shift, size), as_array(floor, size))


@kernel
def solve_factorised(packed: Packed, v: FloatPointer) -> None:
    work = unpack(packed)
    if work.extended.size:
        solve_extended(work.extended, v)
    else:
        solve_in_place(work.factor, as_array(v, work.pattern.K.rows))


@kernel
def solve_lower(packed: Packed, v: FloatPointer) -> None:
    """v = L⁻¹v, on the rows."""
    work = unpack(packed)
    for k in range(len(work.lower)):
        v[work.pattern.targets[k]] -= work.lower[k] * v[work.pattern.sources[k]]


@kernel
def recover_step(
    packed: Packed, solution: FloatPointer, dz: FloatPointer, Hdz: FloatPointer
) -> None:
    """dz and H·dz from a solution of the KKT system, without the cancellation of a product."""
    work, (n, m), (diagonal, factor, _) = unpack(packed), sizes(packed), scaling_of(packed)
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
