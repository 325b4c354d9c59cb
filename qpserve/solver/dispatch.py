"""Runs one method of the table, after the check of convexity that its family needs."""

import numpy as np

from qpserve.solver.core.claim import Claim
from qpserve.solver.core.method_table import METHODS, load
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.convexity import find_non_convexity
from qpserve.solver.verify.certificates import crossed_sides


def run_method(run: Run) -> Claim:
    family = METHODS[run.method].family
    if family == "any":
        return run_unchecked(run)
    check = check_by_products if family == "first_order" else find_non_convexity
    return check(run) or run_unchecked(run)


def check_by_products(run: Run) -> Claim | None:
    from qpserve.solver.classical.convexity import find_non_convexity_by_products

    with np.errstate(all="ignore"):
        return find_non_convexity_by_products(run)


def run_unchecked(run: Run) -> Claim:
    """For a caller that has checked convexity."""
    method = METHODS[run.method]
    if method.family in ("classical", "first_order"):
        return _run_classical(run)
    claim: Claim = load(method.solve)(run)
    return claim


def _run_classical(run: Run) -> Claim:
    from qpserve.solver.classical.singleton_rows import with_singleton_rows_as_bounds

    if crossed_sides(run.model) is not None:
        return Claim("infeasible", np.zeros(run.problem.n), np.zeros(len(run.model.lower)))
    method = METHODS[run.method]
    solve = load(method.solve)
    with np.errstate(all="ignore"):
        return (
            with_singleton_rows_as_bounds(run, solve)
            if method.family == "first_order"
            else solve(run)
        )
