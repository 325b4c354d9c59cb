"""A sub-solve shares the limits of its run, and nothing else."""

import pytest

from qpserve import Options, Problem
from qpserve.errors import SolveCancelled
from qpserve.solver.convex import solve_and_verify
from qpserve.solver.core.control import Control
from qpserve.solver.driver import start_run
from tests.solver.runs import run_of

PROBLEM = Problem([[2.0]], [-4.0], ub=1.0)


def test_a_child_keeps_its_iterations_and_warnings_to_itself():
    run = run_of(PROBLEM, max_iter=0, eps_abs=1e-5)
    child = run.child(run.model, method="interior_point")
    child.warn("Only the child has this.")
    reached, claim = solve_and_verify(child)
    assert (reached.status, claim.x[0]) == ("optimal", pytest.approx(1.0, abs=1e-5))
    assert child.eps == run.eps
    assert (run.tally.iterates, run.tally.warnings, run.log.blocks) == (0, [], [])


def test_a_child_has_only_the_time_that_is_left():
    run = run_of(PROBLEM, time_limit=100)
    late = run._replace(started=run.started - 200)
    assert not run.child(run.model).out_of_time()
    assert late.child(run.model).out_of_time()
    assert late.child(run.model, grace=50).options.time_limit == 50


def test_a_child_is_cancelled_with_its_run_and_has_its_memory():
    control = Control(cancelled=lambda: True, memory_limit=12345)
    run = start_run(PROBLEM, Options(), control, None)
    assert run.child(run.model).memory_limit == 12345
    assert not run.child(run.model, grace=50).out_of_time()
    with pytest.raises(SolveCancelled):
        run.child(run.model).out_of_time()
