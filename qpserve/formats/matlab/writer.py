"""A problem as a .mat file, by the names of quadprog and intlinprog."""

import io

import numpy as np
import scipy.sparse as sp

from qpserve.formats.text.rows import cannot_hold
from qpserve.inputs.integrality import SEMI_CONTINUOUS
from qpserve.inputs.matrices import to_scipy
from qpserve.least_squares import with_residuals
from qpserve.problem import Problem


def dump_mat(given: Problem) -> bytes:
    """Those functions take only upper sides, so a row with a lower side is negated."""
    # Imported here, as it takes longer than writing most files of the other formats.
    from scipy.io import savemat

    problem = with_residuals(given)
    codes = np.zeros(problem.n, np.int64) if problem.integrality is None else problem.integrality
    if problem.quadratic or problem.cones or (codes & SEMI_CONTINUOUS).any():
        what = "quadratic constraints, cones or semi-continuous variables"
        raise cannot_hold("quadprog's layout", what)
    if problem.sense == "maximize":
        raise cannot_hold("quadprog's layout", "an objective to be maximised")
    M = sp.vstack([to_scipy(problem._A), to_scipy(problem._G)], format="csr")
    lower, upper = np.r_[problem.l, problem.h_lower], np.r_[problem.u, problem.h]
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    variables = {
        "H": to_scipy(problem._P),
        "f": problem.q,
        "f0": problem.r,
        "Aineq": sp.vstack([M[below], -M[above]], format="csc"),
        "bineq": np.r_[upper[below], -lower[above]],
        "Aeq": M[equal].tocsc(),
        "beq": upper[equal],
        "lb": problem.lb,
        "ub": problem.ub,
        "intcon": np.flatnonzero(codes) + 1.0,
    }
    if problem.variable_names:
        variables["variable_names"] = np.fromiter(problem.variable_names, object)
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True, oned_as="column")
    return buffer.getvalue()
