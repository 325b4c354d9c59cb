"""The Newton system of the embedding, solved through the regularised KKT matrix K.

A step removes the fraction η of each residual, and uses the cones' correction d. It is written as
θ times the present point, with θ = dτ/τ, plus a remainder w. As the residuals are homogeneous,

    Kw = (−ηr_x, d − ηr_z) + θ(−r_x, 2s − r_z)
    (r_x, −r_z)ᵀw − θ(sᵀz + τκ) = (z, τ)ᵀd − η(sᵀz + τκ)

Neither q nor b appears. Every right-hand side shrinks with μ, so the errors of a solve do too, and
the regularisation pulls towards the present point rather than towards zero. θ's column and row are
the KKT solver's border.
"""

from qpserve.linalg.dense.vectors import add_multiple, dot
from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer, pointer
from qpserve.solver.conic.kkt import recover_step, solve_lower
from qpserve.solver.conic.workspace import CURRENT, HomogeneousPoint, Workspace, point_at, sizes
from qpserve.solver.kkt.solver import solve, substitute


@kernel
def _set_rhs(work: Workspace, eta: float, a: float, d: FloatPointer, right: FloatPointer) -> None:
    """(−ηr_x, ad − ηr_z), in K's rows."""
    (n, m), residual = sizes(work), work.residual
    for j in range(n):
        right[j] = -eta * residual[j]
    for i in range(m):
        right[n + i] = a * d[i] - eta * residual[n + i]
    for i in range(n + m, work.kkt.K.rows):
        right[i] = 0.0
    solve_lower(work, pointer(right, n))


@kernel
def eliminate_tau(work: Workspace) -> None:
    """Sets the KKT solver's border, which is θ's row and column, after each factorisation.

    In exact arithmetic θ's pivot is below −τκ, so the computed pivot is capped there.
    """
    kkt, (n, m), point = work.kkt, sizes(work), point_at(work, CURRENT)
    _set_rhs(work, 1.0, 0.0, point.s, work.tau_row)
    for j in range(n):
        work.tau_row[j] = -work.tau_row[j]
    _set_rhs(work, 1.0, 2.0, point.s, work.tau_column)
    for i in range(kkt.K.rows):
        work.tau_solution[i] = work.tau_column[i]
    substitute(kkt, work.tau_solution)
    pivot = dot(work.tau_row, work.tau_solution, kkt.K.rows) - work.state.complementarity
    kkt.has_border, kkt.border_pivot = True, min(pivot, -point.s[m] * point.z[m])


@kernel
def newton_step(work: Workspace, eta: float, tolerance: float, step: HomogeneousPoint) -> None:
    """Computes the step for the d in `work.correction`.

    θ is zero if `eliminate_tau` has never been called.
    """
    kkt, (n, m), point = work.kkt, sizes(work), point_at(work, CURRENT)
    d, w = work.correction, kkt.solution
    _set_rhs(work, eta, 1.0, d, kkt.right)
    kkt.right[kkt.K.rows] = dot(point.z, d, m + 1) - eta * work.state.complementarity
    solve(kkt, tolerance)
    recover_step(work, w, step.z, step.s)
    theta = w[work.kkt.K.rows]
    step.z[m] = step.s[m] = 0.0
    add_multiple(n, w, theta, point.x, step.x)
    for i in range(m + 1):
        step.z[i] += theta * point.z[i]
        step.s[i] = -d[i] - theta * point.s[i] - step.s[i]
    for i in range(work.form.cones.zero):
        step.s[i] = 0.0
