"""Tiny problems with small whole numbers are degenerate in every way. HiGHS gives the verdicts."""

import numpy as np
from scipy.optimize import linprog

from qpserve import Problem
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.verify.optimality import assess


def random_fields(seed):
    rng = np.random.default_rng(seed)
    n, e, m = (int(rng.integers(*span)) for span in ((1, 8), (0, 3), (0, 7)))

    def whole(*shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < 0.6)

    root = whole(int(rng.integers(0, n + 1)), n)
    lb = np.where(rng.random(n) < 0.5, whole(n) - 1, -np.inf)
    ub = np.where(rng.random(n) < 0.3, np.maximum(lb, -1) + abs(whole(n)), np.inf)
    h = whole(m) + 1.0
    fields = {"P": root.T @ root, "q": whole(n), "A": whole(e, n), "b": whole(e), "G": whole(m, n)}
    h_lower = np.where(rng.random(m) < 0.3, h - abs(whole(m)), -np.inf)
    return fields | {"h": h, "h_lower": h_lower, "lb": lb, "ub": ub}


def true_status(P, q, A, b, G, h, h_lower, lb, ub):
    two_sided = np.isfinite(h_lower)
    G, h = np.vstack([G, -G[two_sided]]), np.append(h, -h_lower[two_sided])
    if linprog(0 * q, G, h, A, b, np.c_[lb, ub]).status == 2:
        return "infeasible"
    box = np.c_[np.where(np.isfinite(lb), 0, -1), np.where(np.isfinite(ub), 0, 1)]
    steepest = linprog(q, G, 0 * h, np.vstack([A, P]), np.zeros(len(b) + len(q)), box)
    return "unbounded" if steepest.fun < -1e-7 else "optimal"


def test_verdicts_agree(solve):
    # The last one runs out along its ray to where the gradient rounds to zero.
    for seed in [*range(500), 4931]:
        fields = random_fields(seed)
        assert solve(Problem(**fields)).status == true_status(**fields), seed


def test_a_gradient_lost_in_rounding_does_not_pass():
    model = to_model(Problem(P=[[1, -1], [-1, 1]], q=[0, 0]))
    assert assess(model, np.full(2, 1e3), np.zeros(2), Accuracy(1e-8, 1e-8)).excess == 0
    assert assess(model, np.full(2, 1e15), np.zeros(2), Accuracy(1e-8, 1e-8)).excess > 1
