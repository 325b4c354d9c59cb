"""Changes to the working set.

Exchanging every wrong side at once is the primal-dual active-set method (Hintermüller, Ito and
Kunisch, 2002). It usually ends in a few rounds, but may cycle. The sure way is the parametric
method (Best, 1996): move from a point at which no side is wrong towards the working set's solution,
and exchange the first side that goes wrong. The proximal terms make every working set regular, so
singular Hessians and dependent rows need no special pivot.
"""

from math import inf

from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.packing import Packed
from qpserve.solver.polish.workspace import Context, context_of, workspace_of


@kernel
def hold_working_set(c: Context) -> None:
    """Puts variables exactly on their held bounds, and free multipliers at zero."""
    at = c.at
    for i in range(c.K.size):
        side = c.upper[i] if at.side[i] > 0.0 else c.lower[i]
        if c.lower[i] == c.upper[i]:
            at.side[i] = 1.0
        elif at.side[i] == 0.0 or abs(side) == inf:
            at.side[i] = at.z[i] = at.z_low[i] = 0.0
        elif i < c.K.n:
            at.v[i], at.v_low[i] = side, 0.0


@tiny_kernel
def _right_side(c: Context, i: int, primal_slack: float, dual_slack: float) -> float:
    """What `side` should be, to judge by the present point."""
    at = c.at
    if at.side[i] != 0.0:
        pulls = at.side[i] * at.z[i] < -dual_slack and c.lower[i] < c.upper[i]
        return 0.0 if pulls else at.side[i]
    if (at.v[i] - c.upper[i]) + at.v_low[i] > primal_slack:
        return 1.0
    return -1.0 if (c.lower[i] - at.v[i]) - at.v_low[i] > primal_slack else 0.0


@kernel
def count_wrong(c: Context, primal_slack: float, dual_slack: float) -> int:
    count = 0
    for i in range(c.K.size):
        count += _right_side(c, i, primal_slack, dual_slack) != c.at.side[i]
    return count


@kernel
def _ratio(c: Context, i: int, new_side: float) -> float:
    """The share of the way from the start to the point at which a wrong side goes wrong."""
    at = c.at
    if new_side == 0.0:
        first, last = at.side[i] * at.start_z[i], at.side[i] * at.z[i]
    else:
        bound = c.upper[i] if new_side > 0.0 else c.lower[i]
        first, last = new_side * (bound - at.start_v[i]), new_side * (bound - at.v[i])
    return first / (first - min(last, 0.0)) if first > 0.0 else 0.0


@kernel
def _exchange_first(c: Context, primal_slack: float, dual_slack: float) -> None:
    at, first, new_side, share = c.at, 0, c.at.side[0], inf
    for i in range(c.K.size):
        side = _right_side(c, i, primal_slack, dual_slack)
        if side != at.side[i] and _ratio(c, i, side) < share:
            first, new_side, share = i, side, _ratio(c, i, side)
    for i in range(c.K.size):
        at.v[i] = at.start_v[i] = at.start_v[i] + share * (at.v[i] - at.start_v[i])
        at.z[i] = at.start_z[i] = at.start_z[i] + share * (at.z[i] - at.start_z[i])
        at.v_low[i] = at.z_low[i] = 0.0
    at.start_v[first] = c.upper[first] if at.side[first] + new_side > 0.0 else c.lower[first]
    at.side[first], at.z[first], at.start_z[first] = new_side, 0.0, 0.0


@entry
def exchange(packed: Packed, primal_slack: float, dual_slack: float, all_at_once: bool) -> None:
    """Some side must be wrong."""
    c = context_of(workspace_of(packed))
    if not all_at_once:
        _exchange_first(c, primal_slack, dual_slack)
        return
    for i in range(c.K.size):
        c.at.side[i] = _right_side(c, i, primal_slack, dual_slack)


@entry
def settle_ties(packed: Packed, dual_slack: float, release: bool) -> int:
    """Counts the held sides whose multipliers are zero but for rounding, and makes them so."""
    c, count = context_of(workspace_of(packed)), 0
    at = c.at
    for i in range(c.K.size):
        if at.side[i] != 0.0 and at.side[i] * at.z[i] <= dual_slack and c.lower[i] < c.upper[i]:
            count += 1
            if release or at.side[i] * at.z[i] < 0.0:
                at.z[i] = at.z_low[i] = 0.0
            if release:
                at.side[i] = 0.0
    return count
