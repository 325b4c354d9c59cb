"""What quadratic constraints add to an iteration. With none, these do nothing.

A constraint stays one row with one slack. These slacks are the last of the inequalities, in the
order of the rows.
"""

from math import sqrt

from qpserve.native.jit import kernel
from qpserve.native.pointers import FloatPointer
from qpserve.solver.ipm.workspace import PrimalDual, Slacks, Workspace
from qpserve.solver.kkt.matrix import matrix_of
from qpserve.solver.kkt.quadratic_rows import Quadratics, column_times, linearise

# The least sλ that a constraint starts with, as too small a λ leaves its curvature out of the
# Hessian. Tuned on the quadratic families of the benchmarks.
_LEAST_START_MU = 10.0
# A smaller estimate of the slack means that the constraint has no interior, so s starts at 1.
_NO_DEPTH = 1e-9


@kernel
def add_quadratic_terms(
    quadratics: Quadratics, v: FloatPointer, z: FloatPointer, Cz: FloatPointer
) -> float:
    """Adds ½ xᵀPᵢx to each vᵢ, and zᵢPᵢx to Cᵀz. Returns Σ zᵢ·½ xᵀPᵢx."""
    total = 0.0
    for column in range(quadratics.columns):
        i, j = quadratics.owner[column], quadratics.variable[column]
        slope = column_times(quadratics, column, v)
        v[i] += 0.5 * slope * v[j]
        Cz[j] += z[i] * slope
        total += 0.5 * z[i] * slope * v[j]
    return total


@kernel
def linearise_at(work: Workspace, point: PrimalDual) -> None:
    """Sets the KKT solver's matrix. The point must be the last one evaluated."""
    linearise(work.quadratics, work.K.values, point.x, work.vectors.z, work.kkt.K.values)


@kernel
def add_second_order_terms(work: Workspace, affine: PrimalDual, step: float) -> None:
    """Mehrotra's correction for the constraints themselves: ½α²dxᵀPᵢdx joins the primal residual,
    and α²dλPᵢdx the dual one. α is the affine step's length, as α = 1 overshoots."""
    quadratics, slacks = work.quadratics, work.slacks
    for column in range(quadratics.columns):
        j = quadratics.variable[column]
        slack = quadratics.owner[column] - work.K.size + slacks.inequalities
        slope = step * step * column_times(quadratics, column, affine.x)
        slacks.target[slack] += 0.5 * slope * affine.x[j]
        work.vectors.dual[j] += affine.lam[slack] * slope


@kernel
def fill_quadratic_slacks(slacks: Slacks, count: int, vector: FloatPointer, value: float) -> None:
    for k in range(slacks.inequalities - count, slacks.inequalities):
        vector[k] = value


@kernel
def start_quadratic_slacks(work: Workspace, point: PrimalDual, mu: float) -> None:
    """s starts as a guess at the most slack there can be: |h - v| + ½‖∇v‖², if Pᵢ were I."""
    K, slacks = matrix_of(work.system, work.kkt.K.values), work.slacks
    for k in range(slacks.inequalities - work.quadratics.constraints, slacks.inequalities):
        squares = 0.0
        for p in range(K.indptr[slacks.at[k]], K.indptr[slacks.at[k] + 1]):
            squares += K.values[p] * K.values[p]
        depth = abs(slacks.primal[k]) + 0.5 * min(squares, sqrt(squares))
        point.s[k] = depth if depth > _NO_DEPTH else 1.0
        point.lam[k] = max(mu, _LEAST_START_MU) / point.s[k]
