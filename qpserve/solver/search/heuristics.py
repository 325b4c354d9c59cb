"""A first point for a large problem, whose tree would take a node for each fractional integer.

Improves a point by moving one integer a step, or two at once, while the objective falls.
"""

from collections.abc import Iterator

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR
from qpserve.solver.search.conic_nodes import ConicNodes
from qpserve.solver.search.program import Program
from qpserve.solver.search.reformulate.bounds import loosened

# Ten times what the tree allows a conic node: a dive only guesses, and its point is checked.
_WHOLE_WITHIN = 1e-5
# With fewer fractional integers than this, the tree's own first dive is as quick.
_FEWEST = 20
# Each round fixes this share of them, and there are at most so many solves.
_SHARE, _MOST_SOLVES = 0.3, 25


def dive(nodes: ConicNodes, program: Program, columns: Ints, x: Floats) -> Iterator[Floats]:
    """From the relaxation's solution x, yields points whose integers are worth completing.

    A round holds the integers that are whole, and rounds those that are nearly so. If that is
    infeasible it rounds them up instead, as more units switched on seldom do harm.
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


# Pairs are made of this many of the best single moves, and the best are tried against the rows
# until this many entries have been read.
_MOST_MOVES, _MOST_ENTRIES_READ = 200, 50_000


class LocalSearch:
    """For a dense program with linear rows, whose variables are all integers."""

    def __init__(self, program: Program) -> None:
        self._program, self._P, self._C = program, program.P.toarray(), program.C.toarray()
        self._lower, self._upper = -loosened(-program.lower), loosened(program.upper)
        self._most_tried = 1 + _MOST_ENTRIES_READ // (1 + len(program.lower))
        # Each variable up, each down, and no move at all.
        self._variables = np.append(np.tile(np.arange(program.n), 2), 0)
        self._steps = np.append(np.repeat([1.0, -1.0], program.n), 0.0)

    def improved(self, x: Floats) -> Floats | None:
        """From the nearest whole point. None if no move from there meets the rows."""
        x = np.clip(np.rint(x), self._program.lb, self._program.ub)
        for _ in range(len(x)):
            if not self._move(x):
                break
        return x if self._holds(self._C @ x) else None

    def _holds(self, values: Floats) -> Flags:
        return np.asarray(((self._lower <= values) & (values <= self._upper)).all(axis=-1))

    def _move(self, x: Floats) -> bool:
        """Makes the best move that leaves x feasible, if x gains by it or was not feasible."""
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
