"""HiGHS can be stopped at any moment, and keeps to its threads."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from qpserve import Options, Problem, solve
from qpserve.errors import SolveCancelled
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Run
from qpserve.solver.driver import solve_with
from qpserve.solver.search import highs_runner, highs_session

KNAPSACK = Problem(q=[-5, -4, -3], G=[[4, 3, 2]], h=[6], lb=0, ub=1, integrality=1)


def market_split():
    """HiGHS soon has a point, and would take hours to prove the best."""
    A = np.random.default_rng(0).integers(0, 100, (6, 50))
    return Problem(
        q=np.append(np.zeros(50), np.ones(12)),
        A=np.hstack([A, np.eye(6), -np.eye(6)]),
        b=A.sum(axis=1) // 2,
        lb=0,
        ub=np.append(np.ones(50), np.full(12, 1e4)),
        integrality=1,
    )


@pytest.fixture
def children(monkeypatch):
    """Sends every problem to a child process, and lists those that start."""
    started, popen = [], subprocess.Popen

    def recorded(*arguments, **options):
        started.append(popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(highs_runner, "_LARGEST_IN_THREAD", 0)
    monkeypatch.setattr(subprocess, "Popen", recorded)
    return started


@contextmanager
def silent_highs(monkeypatch, then=lambda: None):
    """HiGHS finds a point, and then does not call back, as in a long LP. Yields its sessions."""
    released, sessions = threading.Event(), []

    def session(calls, most_nodes, send, stop):
        sessions.append(stop)
        send(("point", -np.inf, 0, np.array([1.0, 0.0, 0.0]), 0))
        then()
        released.wait()

    monkeypatch.setattr(highs_runner, "run_session", session)
    try:
        yield sessions
    finally:
        released.set()


def test_a_child_gives_the_same_answer(children):
    solution = solve(KNAPSACK)
    assert (solution.method, solution.objective, solution.bound) == ("highs", -8, -8)
    assert [each.returncode is not None for each in children] == [True]


def test_a_cancellation_ends_a_child_that_does_not_answer_and_keeps_the_point(children):
    found = []

    def freeze(x, objective, bound):
        if not found:
            children[0].send_signal(signal.SIGSTOP)
        found.append(objective)

    control = Control(on_incumbent=freeze, cancelled=lambda: bool(found))
    with pytest.raises(SolveCancelled) as cancelled:
        solve_with(market_split(), Options(), control)
    assert cancelled.value.solution.objective == found[0]
    assert [each.returncode for each in children] == [-signal.SIGKILL]


def test_a_child_ends_when_its_input_closes_as_it_does_when_the_parent_dies(children):
    def hang_up(*_):
        if not children[0].stdin.closed:
            children[0].stdin.close()
            assert children[0].wait(30) == 0
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_with(market_split(), Options(), Control(on_incumbent=hang_up))


def test_a_thread_serves_where_no_child_can_start(children, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    solution = solve(KNAPSACK)
    assert (solution.method, solution.objective, children) == ("highs", -8, [])


def test_ctrl_c_is_raised_while_highs_is_silent_and_nothing_starts_again(monkeypatch):
    main, before = threading.get_ident(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with (
            silent_highs(monkeypatch, lambda: signal.pthread_kill(main, signal.SIGINT)) as sessions,
            pytest.raises(KeyboardInterrupt),
        ):
            solve(KNAPSACK)
    finally:
        signal.signal(signal.SIGINT, before)
    assert [stop.is_set() for stop in sessions] == [True]


def test_the_time_limit_holds_while_highs_is_silent(monkeypatch):
    found = []
    monkeypatch.setattr(Run, "seconds", lambda run: 2e6 if found else 0.0)
    control = Control(on_incumbent=lambda *news: found.append(news))
    with silent_highs(monkeypatch):
        solution = solve_with(KNAPSACK, Options(time_limit=1e6), control)
    assert (solution.status, solution.method, solution.objective) == ("time_limit", "highs", -5)


def test_highs_takes_the_threads_that_are_allowed(monkeypatch):
    used, highs = [], highs_session.highspy.Highs
    run = highs.run

    def recorded(self):
        used.append(self.getOptionValue("threads")[1])
        return run(self)

    monkeypatch.setattr(highs, "run", recorded)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    for setting, blas in (("3", 4), ("3", 1), ("1", 4), ("", 4)):
        monkeypatch.setenv("QPSERVE_THREADS", setting)
        with threadpool_limits(blas):
            assert solve(KNAPSACK).method == "highs"
    assert used == [3, 1, 1, 4]
