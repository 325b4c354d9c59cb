"""After a stall, solves a model again in other units and about another origin.

The first retry takes the units that the data suggest. Each later one also moves the origin to the
best point so far, in the variables that are far from it. This is iterative refinement for the whole
problem: what was lost in the digits of a large x is then the whole of a small one.
"""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.log import Block
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.log_writer import LogWriter
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import OWN_SIZE_FACTOR
from qpserve.solver.prepare.rescaling import Rescaled
from qpserve.solver.verify.optimality import assess
from qpserve.solver.verify.sizes import EXTENT, variable_sizes_at
from qpserve.solver.verify.verdict import verdict

# Each move of the origin gains about eight digits, and float64 has sixteen.
_MOST_MOVES = 2
# The tolerances of a retry, as a share of the caller's. Its point is rounded on the way back.
_TIGHTER = 0.1
_PROVED = ("optimal", "infeasible", "unbounded")


def solve_in_other_units(run: Run, solve: Callable[[Run], Claim], stalled: Claim) -> Claim:
    """A claim that the verdict accepts, or else `stalled`, or what a limit has made of it."""
    model, best = run.model, stalled
    has_rescaled, moves = False, 0
    while True:
        origin = _far_part(model, best.x) if moves < _MOST_MOVES else None
        if origin is None and best.stop == "converged" and not moves:
            # It passed in the new units and failed in the caller's, so it needs a few more digits.
            origin = best.x
        if origin is None and has_rescaled:
            return stalled
        if limit := run.limit_reached():
            return stalled._replace(stop=limit)
        if not (rescaled := Rescaled(model, origin)).is_usable:
            return stalled
        claim = _solve_rescaled(run, solve, rescaled)
        if verdict(run, claim).status in _PROVED:
            return claim
        if origin is None:
            has_rescaled, best = True, claim
        elif (moves := moves + 1) < _MOST_MOVES and _is_nearer(run, claim, best):
            best = claim
        else:
            # Moving to the same point again would change nothing.
            best = stalled._replace(x=np.zeros(model.n))


def _far_part(model: Model, x: Floats) -> Floats | None:
    """x in the variables that are far from the origin, and zero in the rest. None if none is."""
    if not np.isfinite(x).all():
        return None
    is_far = OWN_SIZE_FACTOR * variable_sizes_at(model, x)[EXTENT] < np.abs(x)
    return np.where(is_far, x, 0.0) if is_far.any() else None


def _is_nearer(run: Run, claim: Claim, best: Claim) -> bool:
    new, old = (assess(run.model, each.x, each.z, run.eps).excess for each in (claim, best))
    return new < old


def _solve_rescaled(run: Run, solve: Callable[[Run], Claim], rescaled: Rescaled) -> Claim:
    """Its rows join the run's log, with the residuals of the rescaled model and without x."""

    def pass_on(block: Block) -> None:
        run.record_block(block.phase, block.table, None)

    eps_rel = _TIGHTER * (run.eps.eps_rel or run.eps.eps_abs)
    child = run.child(rescaled.model, eps_rel=eps_rel, max_iter=max(run.iterates_left() - 1, 0))
    log = LogWriter(0, False, pass_on)
    # The rows of the log have their seconds from the start of the whole solve.
    options = child.options.model_copy(update={"time_limit": run.options.time_limit})
    child = child._replace(log=log, options=options, started=run.started)
    claim = solve(child._replace(convexity=run.convexity, flop_limit=run.flop_limit))
    log.flush()
    x, z, _, _ = rescaled.undo(Point(claim.x, claim.z))
    direction = claim.direction
    if direction is not None:
        direction = rescaled.undo(Point(direction, weight=0.0)).x
        direction /= np.abs(direction).max()
    x_error = claim.x_error
    if x_error is not None:
        x_error = max(x_error * rescaled.units.variables.max(), np.spacing(np.abs(x).max()))
    low = (np.zeros(len(x)), np.zeros(len(z))) if claim.low is not None else None
    return Claim(claim.stop, x, z, direction, x_error=x_error, low=low)
