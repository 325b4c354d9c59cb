"""The main loop of the search, as a state machine that can return to its caller and resume.

After SOLVE the caller sets `value` and `has_point`. After CANDIDATE it may lower `incumbent` and
`cutoff`. After LEAF it sets `value` to the least objective with those integers, or else to −inf.
"""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import NONE
from qpserve.solver.search.branch_and_bound.bound import bound_node, close, tighten_by_bound
from qpserve.solver.search.branch_and_bound.branching import (
    any_unfixed,
    best_candidate,
    down_bound,
    goes_up_first,
    guess_point,
    learn,
    read_point,
)
from qpserve.solver.search.branch_and_bound.domain import (
    integer_of,
    link,
    move_to,
    new_change,
    propagate,
    release,
    rows_hold,
    set_box,
    tighten,
    wake_rows,
)
from qpserve.solver.search.branch_and_bound.open_nodes import least_open_bound, pop, push
from qpserve.solver.search.branch_and_bound.state import (
    CANDIDATE,
    FINISHED,
    GO_ON,
    LEAF,
    NODE_LIMIT,
    OUT_OF_MEMORY,
    PARENT,
    REFERENCES,
    SLOT,
    SOLVE,
    Search,
    search_in,
)

# What the search does next.
_START, _SELECT, _JUDGE, _BRANCH, _JUDGE_STRONG_BRANCH, _JUDGE_LEAF = range(6)
# A node whose relaxation fails is still branched on, until the failures outnumber the solved nodes
# by this many. After that such a node is closed with the bound that it has.
_MOST_FAILURES = 1000


@entry
def advance(memory: Floats) -> int:
    """Searches until it needs the caller, or has nothing more to do. Returns why."""
    s, event = search_in(memory), GO_ON
    while event == GO_ON:
        if s.stage == _SELECT:
            event = _select(s)
        elif s.stage == _JUDGE:
            event = _judge(s)
        elif s.stage == _BRANCH:
            event = _branch(s)
        elif s.stage == _JUDGE_STRONG_BRANCH:
            event = _judge_strong_branch(s)
        elif s.stage == _JUDGE_LEAF:
            event = _prune(s, max(s.bound, s.value))
        else:
            event = _start(s)
    s.relaxations += event == SOLVE
    return event


@entry
def measure(memory: Floats) -> None:
    """`bound_node`, for a relaxation solved from Python."""
    bound_node(search_in(memory))


@entry
def least_bound(memory: Floats) -> float:
    """No feasible point has a lower objective."""
    s = search_in(memory)
    return min(s.closed_bound, s.bound, least_open_bound(s))


@kernel
def _start(s: Search) -> int:
    if s.node_limit == 0:
        return NODE_LIMIT
    for k in range(s.count):
        set_box(s, k)
        wake_rows(s, k)
    s.nodes, s.strong_branches_left = 1, s.most_strong_branches
    return _solve_node(s)


@kernel
def _select(s: Search) -> int:
    if s.nodes >= s.node_limit and least_open_bound(s) < s.cutoff:
        return NODE_LIMIT
    change = pop(s)
    if change == NONE:
        return FINISHED
    if s.bound >= s.cutoff:
        release(s, change)
        return _prune(s, s.bound)
    s.nodes, s.strong_branches_left = s.nodes + 1, s.most_strong_branches
    _enter(s, change)
    return _solve_node(s)


@kernel
def _enter(s: Search, change: int) -> None:
    move_to(s, change)
    s.slot = link(s, change)[SLOT]
    wake_rows(s, integer_of(s, s.slot))


@kernel
def _solve_node(s: Search) -> int:
    s.stage = _JUDGE
    return SOLVE if propagate(s) else _prune(s, inf)


@kernel
def _prune(s: Search, bound: float) -> int:
    close(s, bound)
    s.bound, s.stage = inf, _SELECT
    return GO_ON


@kernel
def _judge(s: Search) -> int:
    learn(s)
    s.bound, s.node_value, s.stage = max(s.bound, s.value), s.value, _BRANCH
    if s.bound >= s.cutoff:
        return _prune(s, s.bound)
    if not s.has_point:
        s.failures, s.strong_branches_left = s.failures + 1, 0
        guess_point(s)
        return _prune(s, s.bound) if 2 * s.failures > s.nodes + _MOST_FAILURES else GO_ON
    before = s.tip
    tighten_by_bound(s)
    if not propagate(s):
        return _prune(s, inf)
    if _cut_off_since(s, before):
        return _solve_node(s)
    whole = read_point(s)
    s.rows_hold = not s.has_switches or rows_hold(s)
    return CANDIDATE if whole and s.rows_hold and _improves(s) else GO_ON


@kernel
def _cut_off_since(s: Search, before: int) -> bool:
    """Whether a change made after the record `before` has left x outside the box."""
    change = s.tip
    while change != before:
        j = s.column[integer_of(s, link(s, change)[SLOT])]
        if max(s.box_lower[j] - s.x[j], s.x[j] - s.box_upper[j]) > s.whole_within:
            return True
        change = link(s, change)[PARENT]
    return False


@kernel
def _improves(s: Search) -> bool:
    objective = s.objective
    for k in range(s.count):
        objective += s.cost[k] * s.point[k]
    return objective < s.incumbent


@kernel
def _branch(s: Search) -> int:
    if s.bound >= s.cutoff:
        return _prune(s, s.bound)
    if s.live + 2 > s.capacity:
        return OUT_OF_MEMORY
    k = best_candidate(s, True) if s.strong_branches_left else NONE
    if k != NONE:
        return _strong_branch(s, k, s.observations[s.count + k] < s.observations[k])
    k = best_candidate(s, False)
    k = any_unfixed(s) if k == NONE else k
    if k == NONE:
        s.stage = _JUDGE_LEAF
        return LEAF
    up_first = goes_up_first(s, k)
    for up in (not up_first, up_first):
        push(s, _child(s, k, up), s.distance)
    s.bound, s.stage = inf, _SELECT
    return GO_ON


@kernel
def _child(s: Search, k: int, up: bool) -> int:
    """Returns the change that makes the up or down child of a branch on k, and sets `distance`."""
    bound = down_bound(s, k) + up
    s.distance = abs(bound - s.point[k])
    return new_change(s, k if up else s.count + k, bound)


@kernel
def _strong_branch(s: Search, k: int, up: bool) -> int:
    """Asks for one child to be solved for its bound alone.

    An extra reference keeps the parent's record alive until the search returns to it.
    """
    s.strong_branches_left, s.parent_value, s.stage = (
        s.strong_branches_left - 1,
        s.node_value,
        _JUDGE_STRONG_BRANCH,
    )
    s.parent_tip = s.tip
    link(s, s.tip)[REFERENCES] += 1
    _enter(s, _child(s, k, up))
    s.value = inf
    return SOLVE if propagate(s) else GO_ON


@kernel
def _judge_strong_branch(s: Search) -> int:
    """Returns to the parent. If the child can be pruned, the parent takes the other's bounds."""
    learn(s)
    move_to(s, s.parent_tip)
    s.stage = _BRANCH
    if s.value < s.cutoff:
        return GO_ON
    close(s, s.value)
    k = integer_of(s, s.slot)
    if s.slot == k:
        tighten(s, s.count + k, np.floor(s.point[k]))
    else:
        tighten(s, k, np.floor(s.point[k]) + 1.0)
    return _solve_node(s)
