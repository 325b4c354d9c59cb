"""Uzawa's method: x minimises the Lagrangian, and the multipliers take a projected step.

Bounds are constraints like the rows, so v(x) = Vx with V = [C; I]. The dual function's gradient
changes at the rate of V P⁻¹ Vᵀ, whose largest eigenvalue λmax limits the step to 2/λmax.
Unless the caller sets the step, Nesterov's momentum is added, with the adaptive restart of
O'Donoghue and Candès (2015).
"""

from itertools import count
from math import inf, nan

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.classical.certificates import prove_infeasible
from qpserve.solver.classical.kkt import inverse_of_P
from qpserve.solver.classical.progress import Progress, at_checkpoint
from qpserve.solver.classical.quadratic import (
    largest_eigenvalue,
    objective_of,
    random_vector,
)
from qpserve.solver.classical.step_rules import warn_if_divergent
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import OPERATION_ERROR

# Iterations without a better point, before a method that has stopped moving gives up.
_PATIENCE = 1000
# P is singular if solving with it and multiplying back leaves this error in a random vector.
_SINGULAR = 1e-3
# The method has diverged once a step is this many times as long as the first.
_DIVERGED = 1e3


def solve_by_dual_ascent(run: Run) -> Claim:
    model, progress, f = run.model, Progress(run), objective_of(run.model)
    solve, metric = inverse_of_P(run), 1 / f.diagonal
    probe = random_vector(run.model.n)
    if not norm(np.sqrt(metric) * f.times(solve(probe / np.sqrt(metric))) - probe) < _SINGULAR:
        return progress.give_up("P is singular, and dual_ascent needs it positive definite")
    V = sp.vstack([to_scipy(model.C), sp.eye_array(run.model.n)], format="csr")
    Vt, has_side = V.T.tocsr(), np.isfinite(model.lower) | np.isfinite(model.upper)

    def dual_curvature(weights: Floats) -> float:
        root = np.sqrt(weights) * has_side
        return largest_eigenvalue(lambda v: root * (V @ solve(Vt @ (root * v))), len(root))

    plain, divergent = run.options.step_size is not None, None
    if size := run.options.step_size:
        alpha = np.full(len(has_side), size)
        divergent = warn_if_divergent(run, size, dual_curvature(np.ones(len(alpha))))
    else:  # each constraint's step suits its units
        lengths = V.power(2) @ metric
        weights = 1 / np.where(lengths > 0, lengths, 1.0)
        size = 1 / (dual_curvature(weights) or 1.0)
        alpha = size * weights

    z = earlier_z = earlier_v = np.zeros(len(alpha))
    first, length, since_restart = inf, nan, 0
    for k in count(1):
        x = solve(-model.q - Vt @ z)
        if claim := progress.visit("dual_ascent", x, z, step_dual=length):
            return claim
        v, momentum = V @ x, since_restart / (since_restart + 3)
        # v is affine in z, so it is carried forward without another solve.
        ahead, v_ahead = z + momentum * (z - earlier_z), v + momentum * (v - earlier_v)
        above, below = (ahead + alpha * (v_ahead - side) for side in (model.upper, model.lower))
        earlier_z, earlier_v, z = z, v, np.maximum(above, 0.0) + np.minimum(below, 0.0)
        ascent, length = (z - ahead) / alpha, size
        since_restart = 0 if plain or ascent @ (z - earlier_z) < 0 else since_restart + 1

        if at_checkpoint(k) and (proof := prove_infeasible(run, x, z - earlier_z)):
            return proof
        moved = float(norm(ascent * np.sqrt(alpha)))  # never grows while a plain step is safe
        first = moved if k == 1 else first
        stuck = divergent or moved <= OPERATION_ERROR * norm(z / np.sqrt(alpha))
        if not moved <= _DIVERGED * first or (stuck and progress.idle > _PATIENCE):
            break
    return progress.give_up(divergent)
