"""Changes to the working set.

Exchanging every wrong status at once is the primal-dual active-set method (Hintermüller, Ito and
Kunisch, 2002). It usually ends in a few rounds, but may cycle. The sure way is the parametric
method (Best, 1996): move from a point at which no status is wrong towards the working set's
solution, and exchange the first status that goes wrong. The proximal terms make every working set
regular, so singular Hessians and dependent rows need no special pivot.
"""

from math import inf

from qpserve.arrays import Floats
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.solver.polish.workspace import Workspace, workspace_in


@kernel
def hold_working_set(work: Workspace) -> None:
    """Puts variables exactly on their held bounds, and free multipliers at zero."""
    at = work.at
    for i in range(work.K.size):
        side = work.upper[i] if at.status[i] > 0.0 else work.lower[i]
        if work.lower[i] == work.upper[i]:
            at.status[i] = 1.0
        elif at.status[i] == 0.0 or abs(side) == inf:
            at.status[i] = at.z[i] = at.z_low[i] = 0.0
        elif i < work.K.n:
            at.v[i], at.v_low[i] = side, 0.0


@tiny_kernel
def _due_status(work: Workspace, i: int, primal_slack: float, dual_slack: float) -> float:
    """What `status` should be, to judge by the present point."""
    at = work.at
    if at.status[i] != 0.0:
        pulls = at.status[i] * at.z[i] < -dual_slack and work.lower[i] < work.upper[i]
        return 0.0 if pulls else at.status[i]
    if (at.v[i] - work.upper[i]) + at.v_low[i] > primal_slack:
        return 1.0
    return -1.0 if (work.lower[i] - at.v[i]) - at.v_low[i] > primal_slack else 0.0


@kernel
def count_wrong(work: Workspace, primal_slack: float, dual_slack: float) -> int:
    count = 0
    for i in range(work.K.size):
        count += _due_status(work, i, primal_slack, dual_slack) != work.at.status[i]
    return count


@kernel
def _ratio(work: Workspace, i: int, new_status: float) -> float:
    """The ratio test: the share of the way from the start to the point at which status i becomes
    wrong.
    """
    at = work.at
    if new_status == 0.0:
        first, last = at.status[i] * at.start_z[i], at.status[i] * at.z[i]
    else:
        bound = work.upper[i] if new_status > 0.0 else work.lower[i]
        first, last = new_status * (bound - at.start_v[i]), new_status * (bound - at.v[i])
    return first / (first - min(last, 0.0)) if first > 0.0 else 0.0


@kernel
def _exchange_first(work: Workspace, primal_slack: float, dual_slack: float) -> None:
    at, first, new_status, share = work.at, 0, work.at.status[0], inf
    for i in range(work.K.size):
        status = _due_status(work, i, primal_slack, dual_slack)
        if status != at.status[i] and _ratio(work, i, status) < share:
            first, new_status, share = i, status, _ratio(work, i, status)
    for i in range(work.K.size):
        at.v[i] = at.start_v[i] = at.start_v[i] + share * (at.v[i] - at.start_v[i])
        at.z[i] = at.start_z[i] = at.start_z[i] + share * (at.z[i] - at.start_z[i])
        at.v_low[i] = at.z_low[i] = 0.0
    at.start_v[first] = (
        work.upper[first] if at.status[first] + new_status > 0.0 else work.lower[first]
    )
    at.status[first], at.z[first], at.start_z[first] = new_status, 0.0, 0.0


@entry
def exchange(memory: Floats, primal_slack: float, dual_slack: float, all_at_once: bool) -> None:
    """Corrects every wrong status, or only the first along the homotopy. One must be wrong."""
    work = workspace_in(memory)
    if not all_at_once:
        _exchange_first(work, primal_slack, dual_slack)
        return
    for i in range(work.K.size):
        work.at.status[i] = _due_status(work, i, primal_slack, dual_slack)


@entry
def settle_ties(memory: Floats, dual_slack: float, release: bool) -> int:
    """Counts the inequalities in the working set whose multipliers are zero but for rounding.

    Those of the wrong sign are set to zero. With `release`, all are, and leave the working set.
    """
    work, count = workspace_in(memory), 0
    at = work.at
    for i in range(work.K.size):
        if (
            at.status[i] != 0.0
            and at.status[i] * at.z[i] <= dual_slack
            and work.lower[i] < work.upper[i]
        ):
            count += 1
            if release or at.status[i] * at.z[i] < 0.0:
                at.z[i] = at.z_low[i] = 0.0
            if release:
                at.status[i] = 0.0
    return count
