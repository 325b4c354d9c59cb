"""Turns singleton rows into bounds, and their multipliers back. OSQP's form writes bounds so."""

from collections.abc import Callable

import numpy as np

from qpserve.solver.classical.certificates import prove_infeasible
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.fit import bound_rows
from qpserve.solver.core.run import Run


def with_singleton_rows_as_bounds(run: Run, solve: Callable[[Run], Claim]) -> Claim:
    model, m = run.model, run.model.C.rows
    rows, columns, weights, *sides = bound_rows(model.C, model.lower[:m], model.upper[:m])
    if not len(rows):
        return solve(run)
    lower, upper, places = model.lower.copy(), model.upper.copy(), m + columns
    lower[rows], upper[rows] = -np.inf, np.inf
    np.maximum.at(lower, places, sides[0])
    np.minimum.at(upper, places, sides[1])
    # For each side of each variable, one of the rows that sets it.
    tightest_rows = []
    for side, tightest in zip(sides, (lower, upper), strict=True):
        tight = np.flatnonzero(side == tightest[places])
        tightest_rows.append(tight[np.unique(columns[tight], return_index=True)[1]])

    if (lower > upper).any():
        worst, rough = (lower - upper).argmax(), np.zeros(m)
        for sign, tightest_row in zip((-1, 1), tightest_rows, strict=True):
            at = tightest_row[places[tightest_row] == worst]
            rough[rows[at]] += sign / weights[at]
        if proof := prove_infeasible(run, np.zeros(run.problem.n), rough):
            return proof
        crossed = lower > upper  # by less than the tolerance
        lower[crossed] = upper[crossed] = np.clip(lower, model.lower, model.upper)[crossed]

    run.model = model._replace(lower=lower, upper=upper)
    try:
        claim = solve(run)
    finally:
        run.model = model
    z = claim.z.copy()
    for sign, tightest_row in zip((-1, 1), tightest_rows, strict=True):
        at = tightest_row[sign * z[places[tightest_row]] > 0]
        z[rows[at]], z[places[at]] = z[places[at]] / weights[at], 0.0
    return claim._replace(z=z)
