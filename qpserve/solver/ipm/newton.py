"""The KKT system of a step, with the sides eliminated.

Each side gives dλ = w(σ dv + t). Summed over the sides of one vᵢ that is dz = W(dv + τ), which
joins the diagonal for a variable and leaves one row for a constraint, however many sides it has:

    (P + W) dx + Cᵀdz = -(dual residual) - Wτ
    C dx - dz / W     = -τ
"""

from qpserve.native.jit import kernel
from qpserve.native.pointers import fill_zero
from qpserve.solver.ipm.regularisation import PROXIMAL_SHARE
from qpserve.solver.ipm.step import LongestSteps, recover_slack_direction
from qpserve.solver.ipm.workspace import Context, Point
from qpserve.solver.kkt.solver import factorise_regularised, solve_and_refine

# Tolerances of a solve, as shares of the allowed errors. A lone Newton step should be exact.
ROUGH, EXACT = 0.1, 1e-13


@kernel
def factorise_kkt(context: Context) -> None:
    """For the sides' weights, which are positive."""
    K, weight, sides = context.K, context.vectors.weight, context.sides
    fill_zero(weight, K.size)
    for k in range(sides.total):
        weight[sides.at[k]] += sides.weight[k]
    for k in range(sides.total):
        sides.share[k] = sides.sign[k] * sides.weight[k] / weight[sides.at[k]]
    diagonal, proximal = context.kkt.diagonal, PROXIMAL_SHARE * context.state.rho
    for j in range(K.n):
        diagonal[j] = weight[j] + proximal
    for i in range(K.n, K.size):
        diagonal[i] = -1.0 / weight[i]
    factorise_regularised(
        context.linearised, context.values, context.factor, context.kkt, context.state
    )


@kernel
def set_right_side(context: Context) -> None:
    """From the sides' t and the dual residual."""
    K, vectors, sides, right = context.K, context.vectors, context.sides, context.kkt.right
    fill_zero(vectors.offset, K.size)
    for k in range(sides.total):
        vectors.offset[sides.at[k]] += sides.share[k] * sides.target[k]
    for j in range(K.n):
        right[j] = -vectors.dual[j] - vectors.weight[j] * vectors.offset[j]
    for i in range(K.n, K.size):
        right[i] = -vectors.offset[i]


@kernel
def read_direction(context: Context, direction: Point) -> None:
    """dx and dλ from the solution.

    dλ = w(σ·dz/W + (t - στ)). The bracket is exactly zero where vᵢ has one side, so that a huge w
    magnifies no rounding.
    """
    K, kkt, sides = context.K, context.kkt, context.sides
    offset, ratio = context.vectors.offset, context.vectors.dz_over_weight
    for j in range(K.n):
        direction.x[j], ratio[j] = kkt.solution[j], kkt.solution[j] + offset[j]
    for i in range(K.n, K.size):
        ratio[i] = -kkt.solution[i] * kkt.diagonal[i]
    for k in range(sides.total):
        at, sign = sides.at[k], sides.sign[k]
        unshared = sides.target[k] - sign * offset[at]
        direction.lam[k] = sides.weight[k] * (sign * ratio[at] + unshared)


@kernel
def solve_for_direction(
    context: Context, point: Point, direction: Point, tolerance: float
) -> LongestSteps:
    set_right_side(context)
    solve_and_refine(context.linearised, context.factor, context.kkt, context.state, tolerance)
    read_direction(context, direction)
    return recover_slack_direction(context.sides, point, direction)
