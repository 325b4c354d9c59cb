"""Adds a constraint to the working set or drops one, keeping J and R, in O(f²) each.

Rows follow Goldfarb and Idnani (1983), with one Householder reflection for their Givens rotations.
A bound takes a row and a column out of J, so a solution with few free variables is cheap. Both
rest on the products with J at the top of this module, which take a constraint's row into the
working set's coordinates and back.
"""

from math import copysign, sqrt

from qpserve.linalg.dense.products import multiply_rows, subtract_rows
from qpserve.linalg.dense.triangular import solve_upper, solve_upper_transposed
from qpserve.linalg.dense.vectors import (
    copy_multiple,
    dot,
    givens,
    largest_magnitude,
    list_nonzeros,
    rotate,
    subtract_multiple,
)
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.solver.active_set.workspace import INACTIVE, Workspace
from qpserve.solver.core.tolerances import DEPENDENT_ROW_ANGLE

# A row within this angle of the span of the working rows is dependent. It is a few thousand ε.
_DEPENDENT = 1e-12
# Below the first angle, the test also allows for rounding in the working rows that combine to give
# the row. The allowance is the second number, about fifty ε, times their size.
_SUSPECT, _INHERITED = 1e-4, 1e-14
# The golden ratio minus 1. The fractional parts of its multiples are spread evenly.
_GOLDEN = 0.6180339887498949

# Orthogonalise again if less than this share of a squared norm is left (Daniel et al., 1976).
_CANCELLED = 1e-2


@tiny_kernel
def column_of_J(w: Workspace, i: int) -> FloatPointer:
    return pointer(w.J, i * w.J_stride)


@kernel
def transform(w: Workspace, vector: FloatPointer) -> None:
    """d = Jᵀ(the free part of a vector of n entries). Leaves that part in `free_dx`."""
    f, variables, part = w.free_count, w.variables, w.free_dx
    for i in range(f):
        part[i] = vector[variables[i]]
    multiply_rows(w.J, w.J_stride, w.sequence, f, part, f, w.d)


@kernel
def spread_free(w: Workspace, part: FloatPointer, count: int, vector: FloatPointer) -> None:
    """The vector of n entries that has `part` at the first `count` of `variables`."""
    fill_zero(vector, w.n)
    for i in range(count):
        vector[w.variables[i]] = part[i]


@kernel
def subtract_columns(w: Workspace, first: int) -> None:
    """free_dx = −Σ dᵢ·(column i of J), from column `first` on."""
    count = list_nonzeros(pointer(w.d, first), w.free_count - first, w.places, w.weights)
    fill_zero(w.free_dx, w.free_count)
    start = column_of_J(w, first)
    subtract_rows(start, w.J_stride, w.places, count, w.weights, w.free_count, w.free_dx)


@kernel
def project(w: Workspace, constraint: int) -> float:
    """Sets d = Jᵀc and free_dx = −J₂d₂ for a constraint's row c.

    Returns ‖d₂‖², or zero if the row depends on those of the working set.
    """
    f, k, d = w.free_count, w.row_count, w.d
    if constraint < w.m:
        transform(w, pointer(w.C, constraint * w.n))
        size = _size_of_row(w, constraint)
    else:
        entries, stride = pointer(w.J, w.position[constraint - w.m]), w.J_stride
        for i in range(f):
            d[i] = entries[i * stride]
        size = w.inverse_diagonal[constraint - w.m]
    squared = dot(pointer(d, k), pointer(d, k), f - k)
    inherited = _size_of_combination(w) if 0.0 < squared < _SUSPECT**2 * size else 0.0
    if not squared > max(_DEPENDENT**2 * size, _INHERITED**2 * inherited):
        w.thin = squared > DEPENDENT_ROW_ANGLE**2 * (size + inherited)
        fill_zero(w.free_dx, f)
        return 0.0
    subtract_columns(w, k)
    return squared


@kernel
def _size_of_row(w: Workspace, row: int) -> float:
    """An estimate of ‖Jᵀc‖² for row c, as it would be if no terms cancelled."""
    entries, size = pointer(w.C, row * w.n), 0.0
    for i in range(w.free_count):
        j = w.variables[i]
        size += entries[j] ** 2 * w.inverse_diagonal[j]
    return size


@kernel
def _size_of_combination(w: Workspace) -> float:
    """The sum of `_size_of_row` over the working rows, weighted by the squares of R⁻¹d₁."""
    k, weights, size = w.row_count, w.weights, 0.0
    copy_multiple(weights, 1.0, w.d, k)
    solve_upper(w.R, w.R_stride, k, weights)
    for i in range(k):
        size += weights[i] ** 2 * _size_of_row(w, w.rows[i])
    return size


@kernel
def sensitivity(w: Workspace) -> float:
    """About how far x moves if each working row moves by one.

    It is large where the rows are nearly parallel.
    """
    fill_zero(w.d, w.free_count)
    for i in range(w.row_count):
        # Weights without a pattern, so that no two rows move alike.
        w.d[i] = (1.0 - 2.0 * (i * i * _GOLDEN - int(i * i * _GOLDEN))) / w.inverse_norms[w.rows[i]]
    solve_upper_transposed(w.R, w.R_stride, w.row_count, w.d)
    subtract_columns(w, 0)
    return max(largest_magnitude(w.free_dx, w.free_count), 1.0)


@tiny_kernel
def _of_R(w: Workspace, row: int, column: int) -> FloatPointer:
    return pointer(w.R, row * w.R_stride + column)


@tiny_kernel
def is_equality(w: Workspace, constraint: int) -> bool:
    return w.lower[constraint] == w.upper[constraint]


@tiny_kernel
def working_count(w: Workspace) -> int:
    return w.row_count + w.n - w.free_count


@tiny_kernel
def working(w: Workspace, at: int) -> int:
    """The working constraints in turn: the rows, then the bounds."""
    return w.rows[at] if at < w.row_count else w.m + w.variables[w.free_count + at - w.row_count]


@kernel
def add(w: Workspace, constraint: int, status: int, squared: float) -> None:
    """Follows `project`, which returned `squared`."""
    k, pivot = w.row_count, _reflect(w, sqrt(squared))
    w.status[constraint] = status
    w.updates += 1
    if constraint >= w.m:
        _fix(w, constraint - w.m, pivot)
        return
    for i in range(k):
        _of_R(w, i, k)[0] = w.d[i]
    _of_R(w, k, k)[0] = pivot
    w.rows[k], w.row_count = constraint, k + 1


@kernel
def _reflect(w: Workspace, norm: float) -> float:
    """Turns J₂ so that d₂ has only a first entry, and returns that."""
    f, k, d = w.free_count, w.row_count, w.d
    # Leading with the largest entry leaves the columns with a zero in d as they are.
    lead = k
    for i in range(k + 1, f):
        if abs(d[i]) > abs(d[lead]):
            lead = i
    if lead != k:
        rotate(column_of_J(w, k), column_of_J(w, lead), 0.0, 1.0, f)
        d[k], d[lead] = d[lead], -d[k]
    signed = copysign(norm, d[k])
    d[k] += signed
    # With u = d₂ as it now is, free_dx becomes −J₂u, and J₂ becomes J₂(I − 2uuᵀ/uᵀu).
    subtract_multiple(w.free_dx, signed, column_of_J(w, k), f)
    factor = -1.0 / (signed * d[k])
    for i in range(k, f):
        if d[i] != 0.0:
            subtract_multiple(column_of_J(w, i), factor * d[i], w.free_dx, f)
    return -signed


@kernel
def _fix(w: Workspace, variable: int, pivot: float) -> None:
    """Rotates all of the variable's row of J into column k, and takes out both."""
    f, k = w.free_count, w.row_count
    fill_zero(_of_R(w, k, 0), k)
    for i in range(k - 1, -1, -1):
        if w.d[i] != 0.0:
            cosine, sine, pivot = givens(pivot, w.d[i])
            rotate(column_of_J(w, k), column_of_J(w, i), cosine, sine, f)
            rotate(_of_R(w, k, i), _of_R(w, i, i), cosine, sine, k - i)
    last, place = f - 1, w.position[variable]
    copy_multiple(column_of_J(w, k), 1.0, column_of_J(w, last), f)
    for i in range(last):
        column_of_J(w, i)[place] = column_of_J(w, i)[last]
    _move_variable(w, variable, last)
    w.free_count = last


@tiny_kernel
def _move_variable(w: Workspace, variable: int, to: int) -> None:
    other, place = w.variables[to], w.position[variable]
    w.variables[place], w.position[other] = other, place
    w.variables[to], w.position[variable] = variable, to


@kernel
def drop(w: Workspace, constraint: int) -> None:
    w.status[constraint] = INACTIVE
    w.updates += 1
    if constraint < w.m:
        _drop_row(w, constraint)
    else:
        _free(w, constraint - w.m)


@kernel
def _drop_row(w: Workspace, row: int) -> None:
    """Takes its column out of R, and rotates what follows back to a triangle."""
    last, place = w.row_count - 1, 0
    while w.rows[place] != row:
        place += 1
    for i in range(last + 1):
        start = max(place, i - 1)
        copy_multiple(_of_R(w, i, start), 1.0, _of_R(w, i, start + 1), last - start)
    for i in range(place, last):
        w.rows[i] = w.rows[i + 1]
        _eliminate(w, i, i + 1, i + 1, last)
    w.row_count = last


@kernel
def _eliminate(w: Workspace, i: int, row: int, column: int, width: int) -> None:
    """Zeroes entry i of a row of R against Rᵢᵢ. `column` of J goes with that row."""
    if _of_R(w, row, i)[0] != 0.0:
        cosine, sine, _ = givens(_of_R(w, i, i)[0], _of_R(w, row, i)[0])
        rotate(_of_R(w, i, i), _of_R(w, row, i), cosine, sine, width - i)
        rotate(column_of_J(w, i), column_of_J(w, column), cosine, sine, w.free_count)


@kernel
def _free(w: Workspace, variable: int) -> None:
    """Gives J a new column, H-orthogonal to the others, and rotates it into J₂."""
    f, k = w.free_count, w.row_count
    _move_variable(w, variable, f)
    new = column_of_J(w, f)
    for i in range(f):
        column_of_J(w, i)[f], new[i] = 0.0, 0.0
    new[f] = 1.0
    squared, before = _orthogonalise(w, new)
    if squared < _CANCELLED * before:
        squared, _ = _orthogonalise(w, new)
    copy_multiple(new, 1.0 / sqrt(max(squared, EPSILON * before)), new, f + 1)
    w.free_count, w.inverse_diagonal[variable] = f + 1, 0.0
    for i in range(f + 1):
        w.inverse_diagonal[w.variables[i]] += new[i] ** 2
    spread_free(w, new, f + 1, w.force)
    multiply_rows(w.C, w.n, w.rows, k, w.force, w.n, _of_R(w, k, 0))
    for i in range(k):
        _eliminate(w, i, k, f, k)


@kernel
def _orthogonalise(w: Workspace, new: FloatPointer) -> tuple[float, float]:
    """new −= JJᵀH·new. Returns newᵀH·new, after and before."""
    f, product = w.free_count, w.force
    count = list_nonzeros(new, f + 1, w.places, w.weights)
    fill_zero(product, w.n)
    for i in range(count):
        j = w.variables[w.places[i]]
        w.places[i], product[j], w.weights[i] = j, w.rho[j] * w.weights[i], -w.weights[i]
    subtract_rows(w.P, w.n, w.places, count, w.weights, w.n, product)
    transform(w, product)
    before = dot(new, w.free_dx, f) + new[f] * product[w.variables[f]]
    subtract_rows(w.J, w.J_stride, w.sequence, f, w.d, f, new)
    return before - dot(w.d, w.d, f), before


@kernel
def inverse_curvature(w: Workspace, variable: int) -> float:
    """Its diagonal entry of the inverse reduced Hessian, J₂J₂ᵀ; zero if the variable is fixed.

    To move it by δ within the working set costs at least δ² over twice this.
    """
    place, total = w.position[variable], 0.0
    if place < w.free_count:
        for i in range(w.row_count, w.free_count):
            total += column_of_J(w, i)[place] ** 2
    return total
