"""The scalars that the kernels of one solve share."""

from qpserve.linalg.refinement import Refinement
from qpserve.native.records import record_type


class State(Refinement):
    """An excess is an error as a multiple of its tolerance: at most 1 passes."""

    # The problem and the settings.
    sides: int
    inequalities: int
    correctors: int  # Gondzio's, in each iteration at most
    cautious: bool  # a second attempt: short steps, from deep in the interior
    eps_abs: float
    eps_rel: float
    objective_unit: float
    constant: float  # of the objective

    # The iteration. It is -1 before the starting point is chosen.
    iteration: int
    stale: bool  # whether the residuals are of another point than the current one
    step_primal: float
    step_dual: float
    least_product: float  # of ρ and δ

    # The point as last evaluated, in scaled units,
    complementarity: float  # sᵀλ
    infeasibility: float  # the residuals' part of the gap
    primal_norm: float
    dual_norm: float
    primal_size: float
    dual_size: float
    farkas_ratio: float  # grows without end on an infeasible problem
    ray_ratio: float  # and this on an unbounded one
    # and in the caller's.
    objective: float
    primal: float
    dual: float
    gap: float
    primal_excess: float
    dual_excess: float
    excess: float

    # The least values so far, and the iterations since any of them, or the primal one, fell.
    best_excess: float
    best_primal: float
    best_dual: float
    best_complementarity: float
    idle: int
    primal_idle: int


new_state = record_type(State)
