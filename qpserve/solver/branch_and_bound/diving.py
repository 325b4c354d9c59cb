"""A first point for a large problem, whose tree would take a node for each fractional integer."""

from collections.abc import Iterator

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.solver.branch_and_bound.conic_nodes import ConicNodes
from qpserve.solver.branch_and_bound.program import Program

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
            outcome, solves = nodes.solve(low, high, np.inf), solves + 1
            if outcome.stop == "converged":
                x, lb, ub = outcome.x, low, high
                break
        else:
            break
    if solves:
        yield _with(x, columns, np.ceil(x[columns] - _WHOLE_WITHIN))


def _with(vector: Floats, places: Ints, values: Floats) -> Floats:
    vector = vector.copy()
    vector[places] = values
    return vector
