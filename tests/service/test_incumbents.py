"""A search's best point outlasts its attempt, and a cancelled job does not keep its slot."""

import asyncio
import signal
import time
from dataclasses import replace
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest
from qpserve.workers import incumbents
from qpserve.workers.incumbents import IncumbentKeeper

import qpserve
from qpserve.formats import load_solution
from qpserve.jobs.codec import unpack
from qpserve.solver.warmup import load_engines
from tests.cli.running import long_search
from tests.service.caller import refusal
from tests.service.problems import SMALL, crawl
from tests.service.storage import stored_record
from tests.stack import is_running, pool, signal_all, until

NAMES = [f"v{at}" for at in range(150)]
SEARCH = long_search() | {"variable_names": NAMES}


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    load_engines(("branch_and_bound",))


def incumbent(caller, id):
    """Waits for one, and checks it against the problem."""
    best = until(lambda: (got := caller.get(f"/v1/jobs/{id}/incumbent")).is_success and got.json())
    x, P, q = (np.array(each) for each in (best["x"], SEARCH["P"], SEARCH["q"]))
    assert (x == x.round()).all()
    assert best["objective"] == pytest.approx(x @ P @ x / 2 + q @ x)
    assert best["bound"] is None or best["bound"] <= best["objective"]
    return best


def check_cancelled(caller, id, best):
    """Its result is this point, and says in each form that it was cancelled."""
    job, path = caller.job(id), f"/v1/jobs/{id}/result"
    assert (job["state"], job["status"]) == ("cancelled", "time_limit")
    assert (job["objective"], job["result"]["x"]) == (best["objective"], best["x"])
    assert (job["result"]["variable_names"], incumbent(caller, id)) == (NAMES, best)
    with qpserve.Client(str(caller.base_url), api_key="") as client:
        messages = [job["result"]["message"], caller.json(path)["message"], client.wait(id).message]
    messages.append(load_solution(caller.get(f"{path}?format=npz").content).message)
    assert all(each.endswith("optimal: the solve was cancelled.") for each in messages)
    table = caller.get(f"{path}?format=csv").raise_for_status().text
    assert (NAMES[-1] in table, "time limit" in table) == (True, False)


def test_a_search_cancelled_while_queued_again_keeps_its_point(cluster, receiver):
    caller, worker = cluster(drain_seconds=0, **receiver.settings)
    id = caller.submit(SEARCH | {"callback_url": receiver.url})
    seen = incumbent(caller, id)
    worker.popen.terminate()
    assert worker.popen.wait(120) == 0
    job, best = caller.job(id), incumbent(caller, id)
    assert job["state"] == "queued"
    assert best["objective"] <= min(seen["objective"], job["progress"]["incumbent"])
    caller.cancel(id)
    check_cancelled(caller, id, best)
    assert until(receiver.verified)[0]["data"]["result"] == caller.job(id)["result"]
    caller.delete(f"/v1/jobs/{id}")
    assert caller.json("/v1/usage")["bytes"] == 0


def test_each_attempt_starts_from_the_point_and_worker_lost_keeps_it(cluster):
    caller, worker = cluster()
    id, objective = caller.submit(SEARCH), None
    for attempt in (1, 2, 3):
        caller.running(id, attempt)
        first = caller.json(f"/v1/jobs/{id}/iterations")["iterations"][0]["incumbent"]
        assert first is None if attempt == 1 else first <= objective
        objective = incumbent(caller, id)["objective"]
        signal_all(pool(worker), signal.SIGKILL)
    job, best = caller.ended(id), incumbent(caller, id)
    assert (job["error"]["code"], job["result"]) == ("worker_lost", None)
    assert "incumbent" in job["error"]["message"]
    assert best["objective"] <= objective
    again = caller.solve({"options": {"node_limit": 1}}, f"/v1/jobs/{id}/resolve")
    first = caller.json(f"/v1/jobs/{again['id']}/iterations")["iterations"][0]["incumbent"]
    assert again["objective"] <= first == best["objective"]
    assert incumbent(caller, again["id"])["x"] == again["result"]["x"]


def test_processes_that_do_not_stop_are_killed_and_other_work_goes_on(cluster, redis):
    """A frozen process answers no more than one in a long native call does."""
    caller, worker = cluster(workers=4, small_job_size=1, lease_seconds=1000)
    bystander = caller.submit(crawl())
    caller.running(bystander)
    search, plain = caller.submit(SEARCH), caller.submit(crawl())
    batch = caller.submit(crawl() | {"variations": [{}]}, "/v1/batches")
    caller.running(plain)
    until(lambda: (c := stored_record(redis, f"{batch}.1")).get("reported") != c.get("started"))
    incumbent(caller, search)
    frozen = pool(worker)
    signal_all(frozen, signal.SIGSTOP)
    began = time.monotonic()
    caller.cancel(plain)
    caller.post(f"/v1/batches/{batch}/cancel").raise_for_status()
    caller.cancel(search)
    until(lambda: sum(not is_running(each) for each in frozen) == 3)
    # The promise is 5 s. This leaves room for a machine that is busy with other tests.
    assert time.monotonic() - began < 15
    signal_all(frozen, signal.SIGCONT)
    check_cancelled(caller, search, incumbent(caller, search))
    for id in [caller.submit(crawl()) for _ in range(3)]:
        caller.running(id)
    assert (caller.job(bystander)["state"], caller.job(bystander)["attempts"]) == ("running", 1)
    assert caller.metric("retries_total") == 0
    caller.delete("/v1/jobs?state=all")


def test_a_search_killed_for_overrunning_keeps_its_point(cluster):
    caller, worker = cluster(overrun_seconds=0.01, lease_seconds=20, drain_seconds=0)
    id = caller.submit(SEARCH, time_limit=2)
    incumbent(caller, id)
    signal_all(hung := pool(worker), signal.SIGSTOP)
    # On a very busy machine the solve may have met its limit before it was frozen.
    until(lambda: caller.metric("retries_total") or caller.job(id)["finished_at"])
    best = incumbent(caller, id)
    signal_all(hung, signal.SIGCONT)
    assert caller.cancel(id)["objective"] <= best["objective"]


def test_both_clients_get_a_finished_searchs_point_and_none_of_other_jobs(caller, server):
    fields = {"R": [[1], [1]], "s": [2, 2.6], "integrality": 1}
    problems = (fields, SMALL, fields | {"lb": 0.2, "ub": 0.8})
    search, *others = (caller.solve(each) for each in problems)
    for job in others:
        refusal(caller.get(f"/v1/jobs/{job['id']}/incumbent"), 409, "no_result")
    refusal(caller.get(f"/v1/jobs/{'0' * 32}/incumbent"), 404, "not_found")

    async def by_async_client():
        async with qpserve.AsyncClient(server.url, api_key="") as client:
            return await client.get_incumbent(search["id"])

    with qpserve.Client(server.url, api_key="") as client:
        assert [client.get_incumbent(each["id"]) for each in others] == [None, None]
        for best in (client.get_incumbent(search["id"]), asyncio.run(by_async_client())):
            assert (best.x.tolist(), best.objective) == ([2], search["objective"])
            assert best.bound == search["result"]["bound"]


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_points_are_stored_at_a_bounded_rate_and_the_last_is_not_lost(monkeypatch, sense, sign):
    now, stored = [0.0], []
    monkeypatch.setattr(incumbents, "time", SimpleNamespace(monotonic=lambda: now[0]))
    keeper = IncumbentKeeper(qpserve.Problem(q=[sign], integrality=1, sense=sense), "auto", None)

    def beat(seconds):
        now[0] += seconds
        if due := keeper.due(None, at_once=False):
            keeper.confirm(due)
            stored.append(unpack(due.solution))

    for value in range(100, 0, -1):
        keeper.offer(np.array([float(value)]), sign * value, -sign * inf)
        beat(0.01)
    keeper.offer(np.array([50.0]), sign * 50, -sign * inf)
    for _ in range(10):
        beat(0.1)
    assert len(stored) == 5
    assert (stored[-1].x, stored[-1].objective, stored[-1].bound) == ([1], sign, None)
    # A report that failed confirms nothing, so the next one carries the same.
    keeper.offer(np.array([1.0]), sign, 0.0)
    assert [unpack(keeper.due(None, at_once=True).solution).bound for _ in range(2)] == [0, 0]


def test_an_attempt_out_of_time_before_it_has_a_point_ends_with_the_inherited_one():
    problem = qpserve.Problem(**SEARCH)
    empty = replace(qpserve.solve(problem, time_limit=1e-9), x=None, objective=None)
    earlier = replace(empty, x=np.zeros(150), objective=0.0)
    solution = IncumbentKeeper(problem, "auto", earlier).completed(empty)
    assert (solution.status, solution.objective, solution.x.any()) == ("time_limit", 0, False)
    assert solution.message.endswith("not proved optimal: the time limit was reached.")
