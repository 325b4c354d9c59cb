"""Decides whether a model is convex, and finds a direction of negative curvature where it is not.

Everything is judged on S, the scaling of a matrix P to a unit diagonal, so that units do not
matter.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.errors import InputError, LimitError
from qpserve.inputs.matrices import to_entries
from qpserve.inputs.symmetry import compact
from qpserve.linalg import allocate, analyse, factorise, first_repair, inertia, solve_in_place
from qpserve.native.jit import entry
from qpserve.native.pointers import NONE, pointer
from qpserve.solver.core.claim import CONVEX, Convexity
from qpserve.solver.core.derivatives import hessian_entries
from qpserve.solver.core.model import Curvature, Model
from qpserve.solver.core.stopping import Interrupted, never, stop_if
from qpserve.solver.core.tolerances import ARITHMETIC_EIGENVALUE, PRINTED_DATA_EIGENVALUE
from qpserve.solver.verify.certificates import curves_down

# Rounding to float32 leaves the eigenvalues of S above minus this, up to about 10,000 variables.
_FLOAT32 = 3e-6
# Entries below this, relative to the median diagonal entry or to 1, are noise. A zero variance that
# is computed as a difference is left with about fifty units in the last place of that size.
_NOISE_ENTRY = 1e-14
# A difference of long sums is left with this much, which CVXPY accepts too. It counts as noise only
# if it is still that small when multiplied by the largest values that the bounds allow.
_SUMMED_NOISE_ENTRY = 1e-10

# Dense Cholesky beats a sparse analysis up to this size, or from this density (measured).
_SMALL = 64
_DENSE_SHARE = 0.25
# The least pivot that counts as positive: about fifty units in the last place of 1.
_LEAST_PIVOT = 1e-14
# Adding this to a diagonal entry decouples its column from the others.
_DECOUPLING = 1e60


def convexity_of(model: Model, memory_limit: int, interrupted: Interrupted) -> Convexity:
    """Checks the objective and then each quadratic constraint, up to the first that fails."""
    found = check_convexity(model.P, memory_limit, interrupted, model)
    if found.direction is not None:
        return found
    for at, variables, P in constraint_hessians(model):
        stop_if(interrupted)
        own = check_convexity(P, memory_limit, interrupted)
        if own.direction is not None:
            direction = np.zeros(model.n)
            direction[variables] = own.direction
            return found._replace(direction=direction, quadratic=at)
        if own.rounding:
            found = found._replace(rounded_constraints=(*found.rounded_constraints, at))
    return found


def constraint_hessians(model: Model) -> Iterator[tuple[int, Ints, Columns]]:
    """For each quadratic constraint that needs a check: its index, its variables, and P on them."""
    if not model.quadratic_count or _only_squares(model.curvature):
        return
    has_entries = np.diff(model.curvature.starts) > 0
    for at in np.flatnonzero(np.isfinite(model.upper[model.quadratic_rows]) & has_entries).tolist():
        yield at, *compact(hessian_entries(model, at))


def check_convexity(
    P: Columns,
    memory_limit: int | None = None,
    interrupted: Interrupted = never,
    bounded: Model | None = None,
) -> Convexity:
    """`P` is finite and symmetric, with both triangles. The limit is in bytes.

    `bounded` is the model whose variables these are, if they are all of one. Once `interrupted`, it
    raises `TimeLimitReached` rather than begin a sparse factorisation.
    """
    scale = np.empty(P.rows)
    row, column, dominant = _inspect(P.indptr, P.indices, P.values, scale)
    if column != NONE:
        found = _verified(P, _direction_in_plane(P, row, column))
        reach = None if bounded is None else _reach(bounded)
        if (cleaned := _without_noise_columns(P, reach)) is None:
            return found
        again = check_convexity(cleaned, memory_limit, interrupted)
        return found if again.direction is not None else Convexity(None, again.rounding or _FLOAT32)
    if dominant:
        return CONVEX
    S, kept = _unit_diagonal(P, scale)
    if _passes_dense_cholesky(S, memory_limit):
        return CONVEX
    found = _check_by_factor(S, memory_limit, interrupted)
    if found.direction is None:
        return found
    direction = np.zeros(P.rows)
    direction[kept] = scale[kept] * found.direction
    return _verified(P, direction)


def load_convexity_kernels() -> None:
    """Compiles or loads every kernel that `check_convexity` can reach."""
    indptr, indices = np.array([0, 3, 6, 9], np.uint32), np.tile(np.arange(3, dtype=np.uint32), 3)
    # Indefinite, though every 2×2 block is definite, so that no shortcut applies.
    check_convexity(Columns(3, indptr, indices, (1.9 * np.eye(3) - 0.9).ravel()))


@entry
def _inspect(
    indptr: Indices, indices: Indices, values: Floats, scale: Floats
) -> tuple[int, int, bool]:
    """Sets `scale` to 1/√diagonal, or 0. Returns the row and column of a 1×1 or 2×2 block that
    is not semidefinite, or NONE; and whether P or S is diagonally dominant, and so convex."""
    starts, rows, entries = pointer(indptr, 0), pointer(indices, 0), pointer(values, 0)
    scales = pointer(scale, 0)
    for column in range(len(scale)):
        scales[column] = 0.0
        for k in range(starts[column], starts[column + 1]):
            if rows[k] == column and entries[k] != 0.0:
                if entries[k] < 0.0:
                    return column, column, False
                scales[column] = 1.0 / math.sqrt(entries[k])
                break
    plain_dominant = scaled_dominant = True
    for column in range(len(scale)):
        own, plain_sum, scaled_sum = scales[column], 0.0, 0.0
        for k in range(starts[column], starts[column + 1]):
            size = abs(entries[k]) * own
            scaled = size * scales[rows[k]]
            if scaled > 1.0 + PRINTED_DATA_EIGENVALUE or (own == 0.0 and entries[k] != 0.0):
                return rows[k], column, False
            plain_sum += size * own
            scaled_sum += scaled
        # Both sums include the diagonal entry, which is 1, so dominance means a sum of at most 2.
        plain_dominant &= plain_sum <= 2.0 + ARITHMETIC_EIGENVALUE
        scaled_dominant &= scaled_sum <= 2.0 + ARITHMETIC_EIGENVALUE
    return NONE, NONE, plain_dominant or scaled_dominant


def _reach(model: Model) -> Floats:
    """The larger of each variable's finite bounds in size, and at least 1."""
    bounds = np.abs((model.lb, model.ub))
    reach: Floats = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0, initial=1.0)
    return reach


def _without_noise_columns(P: Columns, reach: Floats | None) -> Columns | None:
    """P with zeros in the rows and columns that hold only noise, or None if there are none."""
    columns, sizes = np.arange(P.rows).repeat(np.diff(P.indptr)), np.abs(P.values)
    diagonal = P.values[(P.indices == columns) & (P.values > 0)]
    if not len(diagonal):
        return None
    typical = min(1.0, float(np.quantile(diagonal, 0.5, method="higher")))
    effects = sizes if reach is None else sizes * reach[columns] * reach[P.indices]
    is_noise = (sizes <= _NOISE_ENTRY * typical) | (effects <= _SUMMED_NOISE_ENTRY * typical)
    real = np.bincount(columns, ~is_noise, P.rows) > 0
    values = np.where(real[columns] & real[P.indices], P.values, 0.0)
    return None if np.array_equal(values, P.values) else P._replace(values=values)


def _entry(P: Columns, row: int, column: int) -> float:
    span = slice(P.indptr[column], P.indptr[column + 1])
    return float(P.values[span][P.indices[span] == row].sum())


def _direction_in_plane(P: Columns, row: int, column: int) -> Floats:
    """For the block that `_inspect` found. If a diagonal entry is zero, it is the column's."""
    direction = np.zeros(P.rows)
    coupling, at_row = _entry(P, row, column), _entry(P, row, row)
    direction[column] = 1.0
    if row != column:
        # The least curvature with the other coordinate held at one.
        direction[row] = -coupling / at_row if at_row else -np.sign(coupling)
    return direction


def _unit_diagonal(P: Columns, scale: Floats) -> tuple[Columns, Indices]:
    """S without the columns that are zero or only diagonal, and which columns it keeps."""
    stored = len(P.values)
    kept, place = np.empty(P.rows, np.uint32), np.empty(P.rows, np.uint32)
    S = Columns(0, np.empty(P.rows + 1, np.uint32), np.empty(stored, np.uint32), np.empty(stored))
    size, count = _scale_into(P, scale, S, kept, place)
    return Columns(size, S.indptr[: size + 1], S.indices[:count], S.values[:count]), kept[:size]


@entry
def _scale_into(
    P: Columns, scale: Floats, S: Columns, kept: Indices, place: Indices
) -> tuple[int, int]:
    starts, rows, entries = pointer(P.indptr, 0), pointer(P.indices, 0), pointer(P.values, 0)
    scales, columns, places = pointer(scale, 0), pointer(kept, 0), pointer(place, 0)
    size = count = 0
    for column in range(P.rows):
        columns[size], places[column] = column, size
        size += scales[column] != 0.0 and starts[column + 1] - starts[column] > 1
    S.indptr[0] = 0
    for position in range(size):
        column = columns[position]
        for k in range(starts[column], starts[column + 1]):
            if entries[k] != 0.0:
                pointer(S.indices, 0)[count] = places[rows[k]]
                pointer(S.values, 0)[count] = entries[k] * scales[column] * scales[rows[k]]
                count += 1
        pointer(S.indptr, 1)[position] = count
    return size, count


@entry
def _expand(S: Columns, shift: float, dense: Floats) -> None:
    starts, rows, entries = pointer(S.indptr, 0), pointer(S.indices, 0), pointer(S.values, 0)
    for column in range(S.rows):
        into = pointer(dense, column * S.rows)
        for k in range(starts[column], starts[column + 1]):
            into[rows[k]] = entries[k]
        into[column] += shift


def _passes_dense_cholesky(S: Columns, memory_limit: int | None) -> bool:
    """False also where a dense factor would not pay, or not fit."""
    area = S.rows**2
    if S.rows > _SMALL and len(S.values) < _DENSE_SHARE * area:
        return False
    if memory_limit is not None and 8 * area > memory_limit:
        return False
    dense = np.zeros(area)
    _expand(S, ARITHMETIC_EIGENVALUE, dense)
    _, failed_at = dpotrf(dense.reshape(S.rows, S.rows).T, lower=1, clean=0, overwrite_a=1)
    return bool(failed_at == 0)


def _check_by_factor(S: Columns, memory_limit: int | None, interrupted: Interrupted) -> Convexity:
    """S + εI has only positive pivots exactly when the least eigenvalue of S is above −ε."""
    analysis = analyse(S, factorisations=1, interrupted=interrupted)
    if memory_limit is not None and analysis.bytes > memory_limit:
        raise LimitError(
            f"Checking that P is convex needs {analysis.bytes / 1e6:,.1f} MB, "
            f"and the limit is {memory_limit / 1e6:,.1f} MB.",
            field="P",
        )
    factor, floor = allocate(analysis), np.full(S.rows, _LEAST_PIVOT)
    shift = np.full(S.rows, ARITHMETIC_EIGENVALUE)

    def repairs(least_pivots: Floats) -> int:
        stop_if(interrupted)
        return factorise(factor, S.values, shift, least_pivots)

    if repairs(floor) == 0:
        return CONVEX
    repairs(np.zeros(S.rows))
    # Errors of size σ in a k×k block of the null space have eigenvalues out to ±2σ√k (Wigner).
    negative = min(inertia(factor).negative, int(np.diff(S.indptr).max()) - 1)
    for rounding in (_FLOAT32, PRINTED_DATA_EIGENVALUE * max(1.0, math.sqrt(negative) / 2)):
        shift.fill(rounding)
        if repairs(floor) == 0:
            return Convexity(rounding=rounding)
    # If k is the first bad pivot, d = L⁻ᵀeₖ has dᵀ(S + εI)d equal to that pivot. With the later
    # columns cut off, a solve for eₖ gives a multiple of d whatever the repair was.
    failed = first_repair(factor)
    later = analysis.order[failed + 1 :]
    shift[later] = _DECOUPLING
    repairs(floor)
    direction = np.zeros(S.rows)
    direction[analysis.order[failed]] = 1.0
    solve_in_place(factor, direction)
    direction[later] = 0.0
    return Convexity(direction)


def _verified(P: Columns, direction: Floats) -> Convexity:
    """Returns the direction if its curvature is negative beyond rounding error, and else raises."""
    with np.errstate(all="ignore"):
        direction = direction / np.abs(direction).max()
    if curves_down(to_entries(P), direction):
        return Convexity(direction)
    raise InputError(
        "P is not positive semidefinite, and its entries differ so much in size that no direction "
        "of negative curvature can be computed. Rescale the variables.",
        field="P",
    )


def _only_squares(curvature: Curvature) -> bool:
    """Whether every Pᵢ is diagonal and non-negative, and so convex.

    This tests all the constraints at once, because a model may have thousands of small balls.
    """
    _, rows, columns, values = curvature
    return rows.tobytes() == columns.tobytes() and 1 not in (values < 0).tobytes()
