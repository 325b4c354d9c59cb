"""The lower bound that a node's multipliers prove, however inaccurate they are.

The Lagrangian L of the rows is convex, and no more than the objective at any feasible point. So at
such a point x + δ the objective is at least

    L(x) + Σⱼ (slopeⱼ·δⱼ + dⱼ·δⱼ²),

for any d that leaves the Hessian less 2·diag(d) semidefinite. The least of each term over its
variable's own domain, whole numbers and on/off included, is the bound. For switches, this is the
dual of the perspective relaxation (Frangioni and Gentile, 2007), taken at the node's multipliers.
"""

from math import inf, isnan, sqrt

import numpy as np

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import FloatPointer
from qpserve.solver.core.tolerances import INTEGER_BOUND_TOLERANCE
from qpserve.solver.search.branch_and_bound.domain import tighten
from qpserve.solver.search.branch_and_bound.state import COUNTED_SWITCH, PLAIN, Search


@tiny_kernel
def close(s: Search, bound: float) -> None:
    """Records the bound of a part of the tree that is pruned, as it limits the global bound."""
    s.closed_bound = min(s.closed_bound, bound)


@tiny_kernel
def _rise(slope: float, curvature: float, step: float) -> float:
    return step * (slope + curvature * step) if curvature > 0.0 else step * slope


@tiny_kernel
def least_along_slope(s: Search, j: int, lower: float, upper: float) -> float:
    """The least value of slopeⱼ·δ for xⱼ + δ between `lower` and `upper`.

    If the slope is within rounding noise, |δ| is limited to 1 + |xⱼ|. Otherwise noise times a
    distant or infinite bound would ruin the node's bound.
    """
    x, slope = s.x[j], s.slope[j]
    step = (lower if slope > 0.0 else upper) - x
    if abs(slope) <= s.noise[j]:
        step = min(max(step, -1.0 - abs(x)), 1.0 + abs(x))
    return float(slope * step)


@tiny_kernel
def _least_rise(s: Search, k: int, lower: float, upper: float) -> float:
    j, curvature = s.column[k], s.curvature[k]
    if curvature == 0.0:
        return least_along_slope(s, j, lower, upper)
    best = s.x[j] - 0.5 * s.slope[j] / curvature
    if s.kind[k] == PLAIN:
        best = np.floor(best + 0.5)
    return _rise(s.slope[j], curvature, min(max(best, lower), upper) - s.x[j])


@kernel
def bound_node(s: Search) -> None:
    """Sets `value` to the node's bound, and `least` to each integer's term in it."""
    total = s.lagrangian
    for at in range(s.continuous_count):
        j = s.continuous[at]
        total += least_along_slope(s, j, s.box_lower[j], s.box_upper[j])
    for k in range(s.count):
        if s.kind[k] == PLAIN:
            s.least[k] = _least_rise(s, k, s.lower[k], s.upper[k])
            total += s.least[k]
            continue
        total_off = _rise(s.slope[s.column[k]], s.curvature[k], -s.x[s.column[k]])
        if s.upper[k] > 0.0:
            total_on = s.cost[k] + _least_rise(s, k, s.on_lower[k], s.on_upper[k])
            s.least[k] = total_on - total_off
            total += total_on if s.lower[k] > 0.0 else min(total_on, total_off)
        else:
            total += total_off
    if s.has_switches:
        total += _price_count(s)
    s.value = -inf if isnan(total) else total


@kernel
def _price_count(s: Search) -> float:
    """Adds to each counted switch's cost the price at which an allowed number of them are on.

    That price is the best multiplier of the row that counts them. Returns what it adds to the
    bound.
    """
    on = free = wanted = 0
    for k in range(s.count):
        if s.kind[k] == COUNTED_SWITCH and s.upper[k] > 0.0:
            if s.lower[k] > 0.0:
                on += 1
            else:
                s.scratch[free] = s.least[k]
                free, wanted = free + 1, wanted + (s.least[k] < 0.0)
    allowed = min(max(wanted, s.fewest_on - on), s.most_on - on)
    if allowed == wanted or not 0 <= allowed <= free:
        return 0.0
    price = -_smallest(s.scratch, free, allowed if allowed < wanted else allowed - 1)
    total = -price * allowed
    for k in range(s.count):
        if s.kind[k] == COUNTED_SWITCH and s.lower[k] < s.upper[k]:
            total += min(s.least[k] + price, 0.0) - min(s.least[k], 0.0)
            s.least[k] += price
    return total


@kernel
def _smallest(values: FloatPointer, count: int, rank: int) -> float:
    """The value at index `rank` in sorted order, by a partial insertion sort in place."""
    for i in range(1, count):
        value, at = values[i], min(i, rank)
        if i <= rank or value < values[rank]:
            while at and values[at - 1] > value:
                values[at] = values[at - 1]
                at -= 1
            values[at] = value
    return values[rank]


@kernel
def tighten_by_bound(s: Search) -> None:
    """Reduced-cost fixing: removes from each domain the values whose bound reaches the cutoff."""
    slack = s.cutoff - s.value
    if slack == inf:
        return
    for k in range(s.count):
        if s.lower[k] == s.upper[k]:
            continue
        if s.kind[k] == PLAIN:
            _trim(s, k, 1.0, s.count + k, slack)
            _trim(s, k, -1.0, k, slack)
        elif abs(s.least[k]) >= slack:
            close(s, s.value + abs(s.least[k]))
            is_on = s.least[k] < 0.0
            tighten(s, k if is_on else s.count + k, 1.0 if is_on else 0.0)


@tiny_kernel
def _trim(s: Search, k: int, sign: float, slot: int, slack: float) -> None:
    """Lowers the upper bound of sign·x to the last whole number whose bound is within `slack`."""
    j, curvature, allowed = s.column[k], s.curvature[k], slack + s.least[k]
    x, slope, end = sign * s.x[j], sign * s.slope[j], sign * s.lower[slot]
    if (curvature == 0.0 and slope <= s.noise[j]) or _rise(slope, curvature, end - x) <= allowed:
        return
    root = sqrt(max(slope * slope + 4.0 * curvature * allowed, 0.0))
    step = 2.0 * allowed / (root + slope) if slope > 0.0 else 0.5 * (root - slope) / curvature
    last = np.floor(x + step + INTEGER_BOUND_TOLERANCE * (1.0 + abs(step)))
    if min(sign * s.lower[k], sign * s.upper[k]) <= last < end:
        close(s, s.value - s.least[k] + _rise(slope, curvature, last + 1.0 - x))
        tighten(s, slot, sign * last)
