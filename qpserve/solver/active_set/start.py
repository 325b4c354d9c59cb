"""Where the pivots start: a working set, its factors, and the minimiser on it.

The working set may be guessed or handed over. If it is far from the present one, the factors are
computed afresh, which then costs less than a pivot for each change.
"""

from math import exp, inf, isfinite, log, sqrt

from qpserve.linalg.dense.products import multiply_rows, subtract_rows, transpose
from qpserve.linalg.dense.triangular import invert_cholesky, solve_upper, solve_upper_transposed
from qpserve.linalg.dense.vectors import (
    copy_multiple,
    dot,
    largest_magnitude,
    list_nonzeros,
    subtract_multiple,
)
from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer, IntPointer, fill_zero, pointer
from qpserve.solver.active_set.working_set import (
    add,
    drop,
    is_equality,
    project,
    spread_free,
    subtract_columns,
    transform,
    working,
    working_count,
)
from qpserve.solver.active_set.workspace import AT_LOWER, AT_UPPER, INACTIVE, Workspace
from qpserve.solver.core.tolerances import (
    ARITHMETIC_EIGENVALUE,
    LARGEST_NOISE_ENTRY,
    NOISE_ROW_ENTRY,
)

# P is definite if, scaled to a unit diagonal, its inverse has a smaller trace than this. Then each
# round gains two digits, and a singular P has a trace of 1/ε or so.
_DEFINITE_TRACE = 3e13
# ρ for a variable without curvature, as a share of a typical curvature. It is about √ε, so that a
# round loses half of its digits to rounding, which grows as 1/ρ, and still gains the other half.
_FLAT_WEIGHT = 1e-8

# A factorisation costs about as much as this share of f pivots, and no fewer than these.
_PIVOTS_PER_VARIABLE, _FEWEST_PIVOTS = 0.06, 2
# Exchanging many bounds at once can cycle, so the crash allows only this many exchanges that change
# no fewer bounds than an earlier one.
_MOST_SETBACKS = 2


@kernel
def factorise_first(w: Workspace) -> bool:
    """The first factorisation, which also checks convexity by the rule of `prepare.convexity`.

    Returns False if that check fails, or if a row may be only rounding error. `core.restating`
    decides that, on the way to another method.
    """
    n, m = w.n, w.m
    transpose(w.C, m, n, w.C_transposed, w.transposed_stride)
    least, most = inf, 0.0
    for i in range(m):
        squared = dot(pointer(w.C, i * n), pointer(w.C, i * n), n)
        w.inverse_norms[i] = 1.0 / sqrt(squared) if squared > 0.0 else 1.0
        least, most = min(least, squared if squared > 0.0 else inf), max(most, squared)
    if least <= n * min(NOISE_ROW_ENTRY**2 * most, LARGEST_NOISE_ENTRY**2):
        return False
    curved = True
    for j in range(n):
        w.inverse_norms[m + j], w.sequence[j], w.rho[j] = 1.0, j, 0.0
        curved &= w.P[j * n + j] > 0.0
    fill_zero(w.status, m + n)
    w.definite = curved and factorise(w) and _scaled_trace(w) < _DEFINITE_TRACE
    return w.definite or (_choose_rho(w) and factorise(w))


@kernel
def _scaled_trace(w: Workspace) -> float:
    trace = 0.0
    for j in range(w.n):
        trace += w.inverse_diagonal[j] * w.P[j * w.n + j]
    return trace


@kernel
def _choose_rho(w: Workspace) -> bool:
    """False if a diagonal entry already shows that P is not convex."""
    n, logarithms, count = w.n, 0.0, 0
    for j in range(n):
        diagonal = w.P[j * n + j]
        if diagonal > 0.0:
            logarithms, count = logarithms + log(diagonal), count + 1
        elif largest_magnitude(pointer(w.P, j * n), n) > 0.0:
            return False
    slope = largest_magnitude(w.q, n)
    typical = exp(logarithms / count) if count else slope if slope > 0.0 else 1.0
    for j in range(n):
        diagonal = w.P[j * n + j]
        w.rho[j] = ARITHMETIC_EIGENVALUE * diagonal if diagonal > 0.0 else _FLAT_WEIGHT * typical
    return True


@kernel
def factorise(w: Workspace) -> bool:
    """J and R for the constraints that have a `status`, less the rows that depend on others."""
    f = _order_variables(w)
    for i in range(f):
        j, into = w.variables[i], pointer(w.J, i * w.J_stride)
        row, variables = pointer(w.P, j * w.n), w.variables
        if f == w.n:
            copy_multiple(into, 1.0, row, f)
        else:
            for at in range(f):
                into[at] = row[variables[at]]
        into[i] += w.rho[j]
    if not invert_cholesky(w.J, w.J_stride, f, w.places, w.weights):
        return False
    squares = w.free_dx
    fill_zero(squares, f)
    for i in range(f):
        column = pointer(w.J, i * w.J_stride)
        for at in range(i + 1):
            squares[at] += column[at] ** 2
    spread_free(w, squares, f, w.inverse_diagonal)
    w.row_count = 0
    for i in range(w.m):
        if w.status[i] != INACTIVE:
            hold(w, i, w.status[i])
    w.updates = 0
    return True


@kernel
def hold(w: Workspace, constraint: int, status: int) -> None:
    """Adds a constraint to the working set, unless it depends on those there."""
    w.status[constraint] = INACTIVE
    squared = project(w, constraint)
    if squared > 0.0:
        add(w, constraint, status, squared)


@kernel
def _order_variables(w: Workspace) -> int:
    free, fixed = 0, w.n
    for j in range(w.n):
        if w.status[w.m + j] == INACTIVE:
            w.variables[free], w.position[j] = j, free
            free += 1
        else:
            fixed -= 1
            w.variables[fixed], w.position[j] = j, fixed
    w.free_count = free
    return free


@tiny_kernel
def held_side(w: Workspace, constraint: int) -> float:
    """The side at which a working constraint is held, minus v(x).

    It is infinite if an update has removed that side.
    """
    return w.above[constraint] if w.status[constraint] == AT_UPPER else w.below[constraint]


@kernel
def minimise_on_working_set(w: Workspace) -> None:
    """Sets `step`, and corrects z, from the residuals at x.

    A working constraint whose side has become infinite is held at its value at x.
    """
    n, m, f, k, step = w.n, w.m, w.free_count, w.row_count, w.step
    fill_zero(step, n)
    for i in range(f, n):
        side = held_side(w, m + w.variables[i])
        step[w.variables[i]] = side if isfinite(side) else 0.0
    # force = residual + P·step, and Rᵀu = what the working rows still lack.
    count = list_nonzeros(step, n, w.places, w.weights)
    copy_multiple(w.force, -1.0, w.residual, n)
    subtract_rows(w.P, n, w.places, count, w.weights, n, w.force)
    copy_multiple(w.force, -1.0, w.force, n)
    u = w.values
    fill_zero(u, k)
    if count:
        multiply_rows(w.C, n, w.rows, k, step, n, u)
    for i in range(k):
        side = held_side(w, w.rows[i])
        u[i] = (side if isfinite(side) else 0.0) - u[i]
    solve_upper_transposed(w.R, w.R_stride, k, u)
    # dx = J₁u − J₂d₂ and dz = −R⁻¹(d₁ + u), where d = Jᵀ·force.
    transform(w, w.force)
    for i in range(k):
        w.row_values[i], w.d[i] = w.d[i] + u[i], -u[i]
    subtract_columns(w, 0)
    complete_direction(w, w.force)
    for i in range(f, n):
        j = w.variables[i]
        w.dz[m + j] -= w.rho[j] * step[j]
    subtract_multiple(step, -1.0, w.dx, n)
    for at in range(working_count(w)):
        w.z[working(w, at)] += w.dz[working(w, at)]


@kernel
def complete_direction(w: Workspace, force: FloatPointer) -> None:
    """dx from `free_dx`; the working rows' dz = −R⁻¹·`row_values`; and the working bounds' dz.

    They solve H·dx + Cᵀdz + force = 0, bounds included. The rest of dz is not set.
    """
    n, f, k, bounds = w.n, w.free_count, w.row_count, pointer(w.dz, w.m)
    spread_free(w, w.free_dx, f, w.dx)
    solve_upper(w.R, w.R_stride, k, w.row_values)
    for i in range(k):
        w.row_values[i] = w.dz[w.rows[i]] = -w.row_values[i]
    if f == n:
        return
    copy_multiple(bounds, -1.0, force, n)
    subtract_rows(w.C, n, w.rows, k, w.row_values, n, bounds)
    # P is symmetric, so take its fixed rows or its free ones, whichever are fewer.
    if 2 * f < n:
        subtract_rows(w.P, n, w.variables, f, w.free_dx, n, bounds)
        return
    fixed = pointer(w.variables, f)
    multiply_rows(w.P, n, fixed, n - f, w.dx, n, w.weights)
    for i in range(n - f):
        bounds[fixed[i]] -= w.weights[i]


@kernel
def crash(w: Workspace) -> bool:
    """Guesses the working set of a cold start, where x and z are zero, and minimises on it.

    It holds the equalities. Then it fixes the variables beyond a bound and frees those of the
    wrong sign, all at once (Hintermüller, Ito and Kunisch, 2002). False if a factorisation fails.
    """
    for i in range(w.m):
        if w.status[i] == INACTIVE and is_equality(w, i):
            hold(w, i, AT_UPPER)
    fewest, setbacks = w.n + 1, 0
    while True:
        minimise_on_working_set(w)
        spared, changes = _spared_status(w), 0
        for j in range(w.n):
            changes += _guessed_status(w, j, spared) != w.status[w.m + j]
        setbacks, fewest = setbacks + (changes >= fewest), min(changes, fewest)
        if setbacks > _MOST_SETBACKS or not _pays_to_factorise(w, changes):
            return True
        for j in range(w.n):
            w.status[w.m + j] = _guessed_status(w, j, spared)
        for i in range(w.m):
            w.status[i] = AT_UPPER if is_equality(w, i) else INACTIVE
        fill_zero(w.z, w.m + w.n)
        if not factorise(w):
            return False


@tiny_kernel
def _pays_to_factorise(w: Workspace, changes: int) -> bool:
    """Whether factorising afresh, and adding the rows again, beats a pivot for each change."""
    return changes > _FEWEST_PIVOTS + _PIVOTS_PER_VARIABLE * w.free_count + w.row_count


@kernel
def _spared_status(w: Workspace) -> int:
    """The status, AT_LOWER or AT_UPPER, that the crash gives to no variable in this exchange.

    Under an equality, fixing variables at both lower and upper bounds overshoots, so only the kind
    with the larger total violation is fixed. That is exact for a diagonal P and one budget
    constraint (Bitran and Hax, 1981). With no working row, this returns INACTIVE.
    """
    if not w.row_count:
        return INACTIVE
    excess = 0.0
    for j in range(w.n):
        excess += max(w.step[j] - w.above[w.m + j], 0.0) - max(w.below[w.m + j] - w.step[j], 0.0)
    return AT_LOWER if excess > 0.0 else AT_UPPER


@tiny_kernel
def _guessed_status(w: Workspace, variable: int, spared: int) -> int:
    bound, value = w.m + variable, w.step[variable]
    status = w.status[bound]
    if status != INACTIVE:
        return status if status * w.z[bound] >= 0.0 or is_equality(w, bound) else INACTIVE
    status = (
        AT_UPPER if value > w.above[bound] else AT_LOWER if value < w.below[bound] else INACTIVE
    )
    return INACTIVE if status == spared and not is_equality(w, bound) else status


@kernel
def change_working_set(w: Workspace, statuses: IntPointer) -> bool:
    """Takes these statuses, but for dependent constraints. False if a factorisation fails."""
    size, changes = w.m + w.n, 0
    for i in range(size):
        changes += (w.status[i] == INACTIVE) != (statuses[i] == INACTIVE)
    if _pays_to_factorise(w, changes):
        for i in range(size):
            w.status[i] = statuses[i]
        return factorise(w)
    for i in range(size):
        if w.status[i] != INACTIVE and statuses[i] == INACTIVE:
            drop(w, i)
    for i in range(size - 1, -1, -1):
        if w.status[i] != INACTIVE:
            w.status[i] = statuses[i]
        elif statuses[i] != INACTIVE:
            hold(w, i, statuses[i])
    return True
