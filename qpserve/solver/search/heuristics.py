"""Primal heuristics, which look for incumbents outside the tree.

`dive` finds a first point for a large problem by fixing many integers at once, where the tree would
need a node for each fractional integer. `LocalSearch` improves a point by moving one or two
integers by one at a time, for as long as the objective falls.
"""

from collections.abc import Iterator

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR
from qpserve.solver.search.conic_nodes import ConicNodes
from qpserve.solver.search.program import Program
from qpserve.solver.search.reformulate.bounds import loosened

# The integrality tolerance of a dive. It is ten times that of a conic node, which is safe because
# the dive's point is verified afterwards.
_WHOLE_WITHIN = 1e-5
# With fewer fractional integers than this, the tree's own first dive is as quick.
_FEWEST = 20
# Each round fixes this share of the fractional integers, and a dive takes at most this many solves.
# Empirical.
_SHARE, _MOST_SOLVES = 0.3, 25

# The local search forms pairs from this many of the best single moves. It tests the best pairs for
# feasibility until it has read this many entries of the rows. Empirical.
_MOST_MOVES, _MOST_ENTRIES_READ = 200, 50_000


def dive(nodes: ConicNodes, program: Program, columns: Ints, x: Floats) -> Iterator[Floats]:
    """From the relaxation's solution x, yields points whose integers are worth trying.

    Each round fixes the integers that are whole, rounds those that are nearest to whole, and solves
    again. If that fails it rounds them up instead, because switching more units on seldom makes a
    problem infeasible.
    """
    for rounded in (np.rint(x[columns]), np.ceil(x[columns] - _WHOLE_WITHIN)):
        yield _with(x, columns, rounded)
    lb, ub, solves = program.lb, program.ub, 0
    while solves < _MOST_SOLVES:
        values = x[columns]
        fractions = np.abs(values - np.rint(values))
        count = np.count_nonzero(fractions > _WHOLE_WITHIN)
        if count < (1 if solves else _FEWEST):
            break
        order = np.argsort(fractions, kind="stable")
        chosen = order[: len(order) - int((1 - _SHARE) * count)]
        for rounded in (np.rint(values[chosen]), np.ceil(values[chosen] - _WHOLE_WITHIN)):
            low, high = _with(lb, columns[chosen], rounded), _with(ub, columns[chosen], rounded)
            claim, solves = nodes.solve(low, high, np.inf), solves + 1
            if claim.stop == "converged":
                x, lb, ub = claim.x, low, high
                break
        else:
            break
    if solves:
        yield _with(x, columns, np.ceil(x[columns] - _WHOLE_WITHIN))


def _with(vector: Floats, places: Ints, values: Floats) -> Floats:
    vector = vector.copy()
    vector[places] = values
    return vector


class LocalSearch:
    """For a dense program with linear rows, whose variables are all integers."""

    def __init__(self, program: Program) -> None:
        self._program, self._P, self._C = program, program.P.toarray(), program.C.toarray()
        self._lower, self._upper = -loosened(-program.lower), loosened(program.upper)
        self._most_tried = 1 + _MOST_ENTRIES_READ // (1 + len(program.lower))
        # The single moves: each variable up by one, each down by one, and a move that does nothing.
        self._variables = np.append(np.tile(np.arange(program.n), 2), 0)
        self._steps = np.append(np.repeat([1.0, -1.0], program.n), 0.0)

    def improved(self, x: Floats) -> Floats | None:
        """Searches from x rounded to whole numbers. Returns None if it ends at an infeasible x."""
        x = np.clip(np.rint(x), self._program.lb, self._program.ub)
        for _ in range(len(x)):
            if not self._move(x):
                break
        return x if self._holds(self._C @ x) else None

    def _holds(self, values: Floats) -> Flags:
        return np.asarray(((self._lower <= values) & (values <= self._upper)).all(axis=-1))

    def _move(self, x: Floats) -> bool:
        """Makes the best move to a feasible point, in place, and returns whether there was one.

        If x is already feasible, the move must also lower the objective.
        """
        program, P, j, steps = self._program, self._P, self._variables, self._steps
        values, gradient = self._C @ x, P @ x + program.q
        changes = steps * (gradient[j] + 0.5 * steps * P[j, j])
        moves = np.flatnonzero((program.lb[j] <= x[j] + steps) & (x[j] + steps <= program.ub[j]))
        moves = moves[np.argsort(changes[moves], kind="stable")[:_MOST_MOVES]]
        j, steps, changes = j[moves], steps[moves], changes[moves]
        pairs = changes + changes[:, None] + P[np.ix_(j, j)] * np.outer(steps, steps)
        limit = -ACCUMULATED_ERROR * np.abs(changes).max() if self._holds(values) else np.inf
        is_pair = (j != j[:, None]) | (steps * steps[:, None] == 0)
        first, second = np.nonzero(np.triu((pairs < limit) & is_pair, 1))
        best = np.argsort(pairs[first, second], kind="stable")[: self._most_tried]
        first, second, columns = first[best], second[best], (self._C[:, j] * steps).T
        feasible = np.flatnonzero(self._holds(values + columns[first] + columns[second]))
        if not len(feasible):
            return False
        for move in (first[feasible[0]], second[feasible[0]]):
            x[j[move]] += steps[move]
        return True
