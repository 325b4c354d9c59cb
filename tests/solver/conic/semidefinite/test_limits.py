"""Memory, time and cancellation, and what a problem without blocks is spared."""

import subprocess
import sys
import tracemalloc

import pytest

from qpserve import Options, Problem, solve
from qpserve.errors import LimitError, SolveCancelled
from qpserve.solver.conic.semidefinite.schur import Schur
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Run
from qpserve.solver.driver import solve_with
from tests.solver.conic.semidefinite import forms


def test_a_solve_that_would_pass_the_memory_limit_is_refused_with_its_figure():
    problem = Problem(**forms.inequality(0, order=150, n=2)[0])
    solve(problem, max_iter=1)
    tracemalloc.start()
    try:
        assert solve(problem).status == "optimal"
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with pytest.raises(
        LimitError, match=r"need \d+ MiB .* has order 150, and there are 2 unknowns"
    ):
        solve_with(problem, Options(), Control(memory_limit=peak // 2))
    assert solve_with(problem, Options(), Control(memory_limit=2 * peak)).status == "optimal"


@pytest.fixture
def schur_complements(monkeypatch):
    """A list that grows as one is begun, and again as it is finished."""
    events, add_to = [], Schur.add_to

    def watched(*arguments):
        events.append("begun")
        add_to(*arguments)
        events.append("finished")

    monkeypatch.setattr(Schur, "add_to", watched)
    return events


def test_cancellation_is_heard_within_an_iteration(schur_complements):
    control = Control(cancelled=lambda: bool(schur_complements))
    with pytest.raises(SolveCancelled):
        solve_with(Problem(**forms.inequality(0)[0]), Options(), control)
    assert schur_complements == ["begun"]


def test_time_runs_out_within_an_iteration_and_leaves_the_best_point(
    schur_complements, monkeypatch
):
    monkeypatch.setattr(Run, "seconds", lambda _: float(len(schur_complements)))
    solution = solve(Problem(**forms.inequality(0)[0]), time_limit=6.5)
    assert (solution.status, schur_complements[-1]) == ("time_limit", "begun")
    assert solution.residuals.gap > 0


def test_the_iteration_limit_is_kept():
    solution = solve(Problem(**forms.matrix_variable(0)[0]), max_iter=3)
    assert (solution.status, solution.iterations) == ("iteration_limit", 3)


def test_other_cones_load_nothing_of_this():
    code = """
import sys, qpserve
qpserve.solve(qpserve.Problem(q=[1], cones=[qpserve.norm_bound([[1]], 1)]))
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "qpserve.solver.conic.loop" in loaded
    assert "conic.semidefinite" not in loaded
