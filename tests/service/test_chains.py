"""A worker keeps the solver of a chain of `resolve`, and each job still has its own control."""

import numpy as np
import pytest
from qpserve.workers.chains import Chains

from qpserve import Options, Problem, solve
from qpserve.errors import SolveCancelled
from qpserve.jobs.cache import Cache
from qpserve.jobs.payloads import Input
from qpserve.solver.core.control import Control
from qpserve.solver.resolving import Solver
from tests.service.problems import nearest, nearest_x

N = 100


@pytest.fixture
def set_ups(monkeypatch):
    """A list that grows as a solver is made."""
    made, make = [], Solver._with
    monkeypatch.setattr(Solver, "_with", lambda *given: made.append(1) or make(*given))
    return made


def check_day(chains, day, owner="me", sign=1, **steering):
    fields = nearest(N, day)
    sense = "minimize" if sign > 0 else "maximize"
    problem = Problem(**fields | {"P": sign * fields["P"], "q": sign * fields["q"]}, sense=sense)
    given, log = Input(problem, {}, 60.0, {"any": bytearray()}), []
    start = solve(Problem(P=np.eye(N), q=np.ones(N)))
    control = Control(warm_start=start, on_log=log.append, **steering)
    solution = chains.solve(owner, given, Options(), control)
    assert solution.x == pytest.approx(nearest_x(N, day), abs=1e-8)
    assert log[0].first == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_one_solver_serves_a_chain_until_a_solve_is_cancelled(set_ups, sign):
    chains = Chains(Cache(10**8))
    for day in range(5):
        check_day(chains, day, sign=sign)
    assert len(set_ups) == 1
    with pytest.raises(SolveCancelled):
        check_day(chains, 5, sign=sign, cancelled=lambda: True)
    for day in range(3):
        check_day(chains, day, sign=sign)
    assert len(set_ups) == 2


def test_a_solver_serves_only_its_own_key_and_sense(set_ups):
    chains = Chains(Cache(10**8))
    for day in range(2):
        check_day(chains, day)
    for day in range(2):
        check_day(chains, day, owner="you")
        check_day(chains, day, sign=-1)
    assert len(set_ups) == 3
