"""Meets a gap tolerance that is finer than the rounding of the objective's own terms.

There the gap of even the best float64 point is a few units in the last place of those terms, and
more iterations only round differently. Changing the last digits of some multipliers cancels it.
The constants were tuned on Maros-Mészáros, at absolute tolerances.
"""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.core.model import Model
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR, Accuracy
from qpserve.solver.verify.optimality import Assessment, assess, assess_once

_ATTEMPTS = 6
# The share of the gap's tolerance to aim for. The rest is for a caller who checks it in float64.
_AIM = 0.05
# The share of the dual tolerance that a move may use.
_SHARE = 0.1


def close_gap(
    run: Run, model: Model, x: Floats, z: Floats, eps: Accuracy
) -> tuple[Floats, Assessment]:
    """Returns z and its assessment. z moves only to a narrower gap, at a point that passes."""
    moved, latest = best = z, assess_once(run.tally.findings, model, x, z, eps)
    for _ in range(_ATTEMPTS):
        if not _worth_closing(latest):
            break
        moved = moved.copy()
        if not _cancel(model, moved, latest.signed_gap, _SHARE * eps.eps_abs):
            break
        latest = assess(model, x, moved, eps)
        if latest.excess <= 1 and latest.gap < best[1].gap:
            best = moved, latest
    return best


def round_to_close_gap(
    model: Model, x: Floats, z: Floats, found: Assessment, eps: Accuracy
) -> tuple[Floats, Assessment]:
    """For multipliers too coarse to move: rounds some entries of x the other way instead."""
    if found.excess <= 1 or not _worth_closing(found) or model.quadratic_count:
        return x, found
    m = model.C.rows
    # The gap is xᵀPx + qᵀx and terms without x.
    slopes = 2 * (to_scipy(model.P) @ x) + model.q
    other = np.nextafter(x, -np.copysign(np.inf, slopes * found.signed_gap))
    inside = (model.lower[m:] < x) & (x < model.upper[m:])
    effects, left = np.where(inside, np.abs(slopes * (other - x)), 0.0), found.gap
    moved = x.copy()
    for j in np.argsort(-effects, kind="stable")[: np.count_nonzero(effects)]:
        if effects[j] <= left:
            moved[j], left = other[j], left - effects[j]
    latest = assess(model, moved, z, eps)
    return (moved, latest) if latest.excess <= 1 else (x, found)


def _worth_closing(found: Assessment) -> bool:
    only_rounding = found.gap <= ACCUMULATED_ERROR * found.objective_size
    rest_passes = max(found.primal_excess, found.dual_excess) <= 1
    return found.gap_excess > _AIM and only_rounding and rest_passes


def _cancel(model: Model, z: Floats, gap: float, dual_room: float) -> bool:
    """Moves the fewest multipliers that can do it without harming the dual residual."""
    sides = model.pushed_sides(z)
    harms = np.ones(len(z))
    harms[: model.C.rows] = np.finfo(float).tiny
    np.maximum.at(harms, model.C.indices, np.abs(model.C.values))
    moves = np.minimum(dual_room / harms, 0.5 * np.abs(z))
    effects = moves * np.abs(sides)
    # A multiplier whose last digit is worth more than the gap is too coarse.
    effects[np.spacing(np.abs(z)) * np.abs(sides) > 0.25 * abs(gap)] = 0.0
    order = np.argsort(-effects, kind="stable")
    totals = np.cumsum(effects[order])
    last = int(totals.searchsorted(abs(gap)))
    if last == len(order):
        return False
    chosen = order[: last + 1]
    z[chosen] -= gap / totals[last] * moves[chosen] * np.sign(sides[chosen])
    return True
