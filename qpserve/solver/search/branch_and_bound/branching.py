"""Chooses the integer to branch on, by the product of the predicted rises in its children's bounds.

Where the objective curves in every integer, the rise is read from the reduced Hessian. Elsewhere it
comes from pseudo-costs, and strong branching starts them off (Achterberg, Koch and Martin, 2005).
"""

from math import inf, isfinite, isnan

import numpy as np

from qpserve.native.jit import kernel, tiny_kernel
from qpserve.native.pointers import NONE
from qpserve.solver.search.branch_and_bound.state import PLAIN, Search

# In that product, each gain counts as at least this share of the mean gain, so that a zero in one
# direction does not hide the other.
_LEAST_GAIN = 1e-6
# A pseudo-cost is a gain divided by a distance, which is taken to be at least this. Over a smaller
# distance the gain mostly reflects the solver's tolerance. Empirical.
_LEAST_DISTANCE = 1e-4
# The up child is searched first above this fractional part. It is less than ½ because switching
# something on seldom makes a problem infeasible. Empirical.
_ROUND_UP_FROM = 0.3


@kernel
def read_point(s: Search) -> bool:
    """Sets `point`, with ½ for a switch whose variable is neither zero nor in its range.

    Returns whether it is whole.
    """
    whole = True
    for k in range(s.count):
        value = s.x[s.column[k]]
        if s.kind[k] != PLAIN:
            in_range = _beyond_range(s, k) <= s.whole_within
            value = 0.0 if abs(value) <= s.whole_within else 1.0 if in_range else 0.5
        s.point[k] = min(max(value, s.lower[k]), s.upper[k])
        whole &= _fraction(s, k) <= s.whole_within
    return whole


@tiny_kernel
def _beyond_range(s: Search, k: int) -> float:
    value = s.x[s.column[k]]
    return max(s.on_lower[k] - value, value - s.on_upper[k], 0.0)


@tiny_kernel
def _fraction(s: Search, k: int) -> float:
    return float(abs(s.point[k] - np.floor(s.point[k] + 0.5)))


@tiny_kernel
def down_bound(s: Search, k: int) -> float:
    """The upper bound of the down child. One more is the lower bound of the up child."""
    return float(min(np.floor(s.point[k]), s.upper[k] - 1.0))


@tiny_kernel
def _pseudo_cost(s: Search, at: int, mean: float) -> float:
    return s.gains[at] / s.observations[at] if s.observations[at] else mean


@tiny_kernel
def _score(s: Search, k: int) -> float:
    """How promising a branch on k is. It is zero if the branch would not cut off the point."""
    if s.kind[k] != PLAIN:
        if s.point[k] == 0.0:
            return 0.0
        off = s.stiffness[k] * s.x[s.column[k]] ** 2
        on = s.stiffness[k] * _beyond_range(s, k) ** 2 + 2.0 * s.cost[k]
        return float(off * (on if s.rows_hold else off))
    if _fraction(s, k) <= s.whole_within:
        return 0.0
    down: float = s.point[k] - np.floor(s.point[k])
    if s.by_curvature:
        return float(s.stiffness[k] * down * (1.0 - down)) ** 2
    mean = s.total_gain / s.total_observations if s.total_gain > 0.0 else 1.0
    down_gain = max(down * _pseudo_cost(s, k, mean), _LEAST_GAIN * mean)
    return down_gain * max((1.0 - down) * _pseudo_cost(s, s.count + k, mean), _LEAST_GAIN * mean)


@kernel
def best_candidate(s: Search, unreliable_only: bool) -> int:
    best, highest = NONE, 0.0
    for k in range(s.count):
        if s.lower[k] == s.upper[k]:
            continue
        if unreliable_only and min(s.observations[k], s.observations[s.count + k]) >= s.reliability:
            continue
        score = _score(s, k)
        if score > highest:
            best, highest = k, score
    return best


@kernel
def any_unfixed(s: Search) -> int:
    """Chooses an integer to branch on when none has a positive score. Returns NONE at a leaf.

    The point is then whole, or nearly so, and yet the node could not be pruned. The most fractional
    integer is preferred, because a large coefficient can magnify even a tiny fraction. Among
    switches, the one that costs least to turn on is preferred.
    """
    best, highest = NONE, -inf
    for k in range(s.count):
        if s.lower[k] < s.upper[k]:
            score = _fraction(s, k) if s.kind[k] == PLAIN else -s.least[k]
            if best == NONE or score > highest:
                best, highest = k, score
    return best


@kernel
def guess_point(s: Search) -> None:
    """Sets `point` to the middle of each domain, for a node whose relaxation failed."""
    for k in range(s.count):
        middle = 0.5 * (s.lower[k] + s.upper[k])
        s.point[k] = middle if isfinite(middle) else min(max(0.5, s.lower[k]), s.upper[k])


@kernel
def goes_up_first(s: Search, k: int) -> bool:
    down, value, guide = down_bound(s, k), float(s.point[k]), float(s.guide[k])
    if s.kind[k] != PLAIN:
        return value != 0.5 or _beyond_range(s, k) < abs(float(s.x[s.column[k]]))
    if s.by_curvature:
        return value - down > 0.5
    return value - down > _ROUND_UP_FROM if isnan(guide) else guide > down


@kernel
def learn(s: Search) -> None:
    """Updates a pseudo-cost from the child just solved, whose branch changed the bound `slot`."""
    gain = min(s.value, s.cutoff) - s.parent_value
    if isfinite(gain) and s.distance > 0.0:
        at = s.slot + s.count if s.slot < s.count else s.slot - s.count
        rate = max(gain, 0.0) / max(s.distance, _LEAST_DISTANCE)
        s.gains[at] += rate
        s.observations[at] += 1
        s.total_gain, s.total_observations = s.total_gain + rate, s.total_observations + 1
    s.distance = 0.0
