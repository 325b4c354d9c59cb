"""Whether P is convex, from products with it alone.

S is P scaled to a unit diagonal, and ε the eigenvalue that rounding may explain. Conjugate
gradients on (S + εI)x = b either meet negative curvature or converge. While the curvature stays
positive, the residual's component along an eigenvector below −ε cannot shrink. So convergence to δ
shows that b had a component below δ there, which for a Gaussian b has probability below δ.
"""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.classical.progress import starting_point
from qpserve.solver.classical.projections import Box
from qpserve.solver.classical.quadratic import Halt, Quadratic, conjugate_gradients, random_vector
from qpserve.solver.core.claim import CONVEX, Claim, Convexity, Stop
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ARITHMETIC_EIGENVALUE, PRINTED_DATA_EIGENVALUE

# The δ above.
_CHANCE_OF_A_MISS = 1e-9


def convexity_by_products(run: Run) -> Convexity | Claim:
    """The finding, or a claim that says why there is none."""
    P, n = to_scipy(run.model.P).T, run.model.n
    diagonal, sizes = P.diagonal(), abs(P)
    scale = 1 / np.sqrt(np.where(diagonal != 0, np.abs(diagonal), 1.0))
    for weights in (np.ones(n), scale):
        if (sizes @ weights <= (2 + ARITHMETIC_EIGENVALUE) * diagonal * weights).all():
            return CONVEX  # P is diagonally dominant.
    # A nonzero entry in a row whose diagonal is zero makes P indefinite, however small it is. Such
    # rows are scaled up so that the test can see them.
    coupling = sizes @ scale
    scale = np.where((diagonal == 0) & (coupling > 0), 1 / coupling, scale)

    def shifted(v: Floats) -> Floats:
        product: Floats = scale * (P @ (scale * v))
        return product + PRINTED_DATA_EIGENVALUE * v

    zeros = np.zeros(n)
    try:
        for x, _, residual, _ in conjugate_gradients(
            Quadratic(shifted, random_vector(n), zeros), zeros
        ):
            if np.linalg.norm(residual) <= _CHANCE_OF_A_MISS:
                if x @ shifted(x) < (PRINTED_DATA_EIGENVALUE - ARITHMETIC_EIGENVALUE) * (x @ x):
                    return Convexity(rounding=PRINTED_DATA_EIGENVALUE)
                break
            if run.out_of_time():
                return unchecked_in_time(run)
    except Halt as halt:
        direction = scale * np.asarray(halt.direction)
        direction /= np.abs(direction).max()
        if direction @ (P @ direction) < 0:
            return Convexity(direction)
        return _undecided(run, "stalled", "P is too badly scaled for its convexity to be checked")
    return CONVEX


def unchecked_in_time(run: Run) -> Claim:
    """The claim of a solve whose time ran out during any check of convexity."""
    return _undecided(run, "time_limit", "the time ran out while P was being checked")


def _undecided(run: Run, stop: Stop, reason: str) -> Claim:
    x, z = Box(run.model).clip(starting_point(run)), np.zeros(len(run.model.lower))
    return Claim(stop, x, z, reason=reason)
