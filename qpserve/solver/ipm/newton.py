"""The KKT system of a step, with the slacks eliminated.

Each slack gives dλ = w(σ dv + t). Summed over the slacks of one vᵢ that is dz = W(dv + τ), which
joins the diagonal for a variable and leaves one row for a constraint, however many slacks it has:

    (P + W) dx + Cᵀdz = -(dual residual) - Wτ
    C dx - dz / W     = -τ
"""

from qpserve.native.jit import kernel
from qpserve.native.pointers import fill_zero
from qpserve.solver.ipm.regularisation import PROXIMAL_SHARE
from qpserve.solver.ipm.step import LongestSteps, recover_slack_direction
from qpserve.solver.ipm.workspace import PrimalDual, Workspace
from qpserve.solver.kkt.solver import factorise, regularise, solve

# Tolerances of a solve, as shares of the allowed errors. EXACT is for problems with no
# inequalities, which one Newton step should solve.
ROUGH, EXACT = 0.1, 1e-13


@kernel
def factorise_kkt(work: Workspace) -> None:
    """Factorises for the slacks' weights, which must be positive."""
    K, weight, slacks = work.K, work.vectors.weight, work.slacks
    fill_zero(weight, K.size)
    for k in range(slacks.total):
        weight[slacks.at[k]] += slacks.weight[k]
    for k in range(slacks.total):
        slacks.share[k] = slacks.sign[k] * slacks.weight[k] / weight[slacks.at[k]]
    diagonal, proximal = work.kkt.diagonal, PROXIMAL_SHARE * work.kkt.rho
    for j in range(K.n):
        diagonal[j] = weight[j] + proximal
    for i in range(K.n, K.size):
        diagonal[i] = -1.0 / weight[i]
    regularise(work.kkt)
    factorise(work.kkt)


@kernel
def set_rhs(work: Workspace) -> None:
    """Sets the right-hand side from the slacks' t and the dual residual."""
    K, vectors, slacks, right = work.K, work.vectors, work.slacks, work.kkt.right
    fill_zero(vectors.offset, K.size)
    for k in range(slacks.total):
        vectors.offset[slacks.at[k]] += slacks.share[k] * slacks.target[k]
    for j in range(K.n):
        right[j] = -vectors.dual[j] - vectors.weight[j] * vectors.offset[j]
    for i in range(K.n, K.size):
        right[i] = -vectors.offset[i]


@kernel
def read_direction(work: Workspace, direction: PrimalDual) -> None:
    """Reads dx and dλ from the solution.

    dλ = w(σ·dz/W + (t - στ)). The bracket is exactly zero where vᵢ has one slack, so that a huge w
    magnifies no rounding.
    """
    K, kkt, slacks = work.K, work.kkt, work.slacks
    offset, ratio = work.vectors.offset, work.vectors.dz_over_weight
    for j in range(K.n):
        direction.x[j], ratio[j] = kkt.solution[j], kkt.solution[j] + offset[j]
    for i in range(K.n, K.size):
        ratio[i] = -kkt.solution[i] * kkt.diagonal[i]
    for k in range(slacks.total):
        at, sign = slacks.at[k], slacks.sign[k]
        unshared = slacks.target[k] - sign * offset[at]
        direction.lam[k] = slacks.weight[k] * (sign * ratio[at] + unshared)


@kernel
def solve_for_direction(
    work: Workspace, point: PrimalDual, direction: PrimalDual, tolerance: float
) -> LongestSteps:
    set_rhs(work)
    solve(work.kkt, tolerance)
    read_direction(work, direction)
    return recover_slack_direction(work.slacks, point, direction)
