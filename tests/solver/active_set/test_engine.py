"""The seam that a compiled search uses: a cut-off, and working sets saved and restored."""

from math import inf

import numpy as np
import pytest

from qpserve import solve
from qpserve.native.jit import entry
from qpserve.native.pointers import pointer
from qpserve.options import Options
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.engine import save_working_set
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.active_set.workspace import CONVERGED, CUT_OFF, ENDING, workspace_in
from qpserve.solver.core.translate import to_model
from tests.solver.active_set.problems import polytope


@entry
def configure(memory, cutoff, statuses):
    w = workspace_in(memory)
    w.cutoff, w.refines = cutoff, False
    save_working_set(w, pointer(statuses, 0))
    return w.objective, w.iterations


def node(dense, cutoff=inf):
    """The outcome, the objective, the iterations and the working set."""
    statuses = np.empty(len(dense.matrices), np.int64)
    configure(dense.memory, cutoff, statuses)
    outcome = dense.report(engine.solve(dense.memory, inf))[ENDING]
    return outcome, *configure(dense.memory, inf, statuses), statuses


def test_a_cut_off_stops_early_at_a_true_bound():
    problem = polytope(20)
    optimum, dense = solve(problem).objective, DenseSolver.of(to_model(problem), Options())
    outcome, bound, *_ = node(dense, optimum - 1)
    assert outcome == CUT_OFF
    assert optimum - 1 < bound < optimum
    assert node(dense, optimum + 1e-6)[:2] == (CONVERGED, pytest.approx(optimum))


@pytest.mark.parametrize("share", [0.03, 1])
def test_any_working_set_can_be_restored(share):
    rng, problem = np.random.default_rng(0), polytope(20)
    dense = DenseSolver.of(to_model(problem), Options())
    _, optimum, _, saved = node(dense)
    for _ in range(20):
        engine.start_from(
            dense.memory, np.where(rng.random(60) < share, rng.integers(-1, 2, 60), saved)
        )
        assert node(dense)[:2] == (CONVERGED, pytest.approx(optimum))
        engine.start_from(dense.memory, np.zeros(60, np.int64))
        engine.start_from(dense.memory, saved)
        assert node(dense)[:3] == (CONVERGED, pytest.approx(optimum), 0)
