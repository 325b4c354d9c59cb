"""Each key's share of Redis, what counts towards it, and how to get it back."""

from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

import qpserve
from qpserve.formats import dump_batch, dump_problem, load_solution
from qpserve.jobs.claims import Claims, Ending
from qpserve.log import COLUMNS, Block
from tests.service.caller import TEAMS, Caller, refusal
from tests.service.problems import SMALL, crawl, identity, projection
from tests.service.storage import used_memory
from tests.stack import Api, Redis, Worker, until
from workers.attempt import Attempt

MB = 2**20


@pytest.fixture
def redis(tmp_path, start):
    return start(Redis(tmp_path, "--maxmemory", 16 * MB, "--maxmemory-policy", "noeviction"))


def fill(caller):
    """Submits until refused, and gives the refusal."""
    body = dump_problem(qpserve.Problem(q=np.ones(10_000)), "npz")
    responses = (caller.post("/v1/jobs", content=body) for _ in range(500))
    return next(each for each in responses if not each.is_success)


def test_a_key_that_fills_its_share_leaves_the_others_theirs(api_with, teams):
    api = api_with(api_keys=TEAMS)
    alice, bob = teams(api)
    detail = refusal(fill(alice), 429, "share_full")["detail"]
    assert "DELETE /v1/jobs?state=ended" in detail
    usage = alice.json("/v1/usage")
    assert (usage["key"], usage["max_bytes"]) == ("alice", 6 * MB)
    assert 5.7 * MB < usage["bytes"] <= 6 * MB
    assert f"{usage['bytes']:,} of the {6 * MB:,}" in detail
    fill(bob)
    assert bob.json("/v1/usage")["bytes"] > 3 * MB
    assert bob.metric("key_store_bytes", key="alice") == usage["bytes"]
    assert bob.metric("key_store_max_bytes", key="alice") == 6 * MB
    assert bob.metric("key_queued", key="alice") == usage["queued"] == usage["jobs"]["queued"]
    fill(alice)
    assert bob.metric("key_refused_total", key="alice", reason="share_full") == 2
    logged = [each for each in api.events("submission refused") if each["owner"] == "alice"]
    assert [(each["level"], each["reason"]) for each in logged] == [("warning", "share_full")]

    assert alice.delete("/v1/jobs?state=all").json() == {"deleted": usage["queued"]}
    assert alice.json("/v1/usage")["bytes"] == 0
    alice.submit(SMALL)
    assert bob.json("/v1/usage")["jobs"]["queued"]


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        ({"api_keys": f"{TEAMS},bob:{'b2' * 16}", "max_key_bytes": "alice:2MiB"}, [2, 10]),
        ({"api_keys": TEAMS, "max_key_bytes": "1MiB, bob:9MiB"}, [1, 9]),
    ],
)
def test_the_operator_can_set_the_shares(api_with, teams, settings, shares):
    callers = teams(api_with(**settings))
    assert [each.json("/v1/usage")["max_bytes"] / MB for each in callers] == shares
    response = callers[0].post("/v1/jobs", json={"q": [1] * 100_000})
    assert "QPSERVE_MAX_KEY_BYTES" in refusal(response, 413, "too_large")["detail"]


def test_a_batchs_results_count_from_its_admission(api_with, start, redis, tmp_path):
    caller = start(Caller(api_with()))
    assert caller.json("/v1/usage")["max_bytes"] == 12 * MB
    named = projection(0, 2000) | {"variable_names": [f"name {at:020}" for at in range(2000)]}
    wider = {"P": identity(1) | {"shape": [10**6, 10**6]}, "q": None, "ub": None}
    for batch in (
        projection(0, 2000) | {"variations": [{}] * 500},
        named | {"variations": [{}] * 200},
        SMALL | {"variations": [wider]},
    ):
        response = caller.post("/v1/batches", json=batch)
        assert "fewer variations" in refusal(response, 413, "too_large")["detail"]
    batch = projection(0, 2000) | {"variations": [{}] * 100}
    responses = [caller.post("/v1/batches", json=batch) for _ in range(5)]
    refusal(responses[-1], 503, "storage_full")
    ids = [each.json()["id"] for each in responses if each.is_success]
    reserved = caller.json("/v1/usage")["bytes"]
    start(Worker(tmp_path, redis.url))
    for id in ids:
        until(lambda id=id: caller.json(f"/v1/batches/{id}", limit=0, wait=150)["finished"] == 100)
    assert len(ids) >= 2
    assert caller.json("/v1/usage")["bytes"] == pytest.approx(reserved, rel=0.2)
    assert used_memory(redis) < 16 * MB


def test_a_long_log_is_cut_short_once_the_share_is_used_up(cluster):
    caller, _ = cluster(max_key_bytes="200kB")
    job = caller.solve(crawl(n=2), max_iter=60_000)
    assert job["progress"]["iteration"] == 60_000
    assert caller.json("/v1/usage")["bytes"] < 300_000
    last = caller.json(f"/v1/jobs/{job['id']}/iterations", after=59_999)["iterations"]
    assert [row["iteration"] for row in last] == [60_000]


def test_the_last_row_is_kept_though_a_heartbeat_sent_it_first(api_with, redis, start):
    caller = start(Caller(api_with(max_key_bytes="200kB")))
    id = caller.post("/v1/jobs", json=SMALL).json()["id"]
    claims = start(closing(Claims(redis.url, lease_seconds=1000)))
    attempt = Attempt(claims, claims.claim("small", "holder"))

    def last_rows():
        rows = caller.json(f"/v1/jobs/{id}/iterations", after=19_998)["iterations"]
        return [row["iteration"] for row in rows]

    table = np.random.default_rng(0).random((20_000, len(COLUMNS)))
    attempt.add_rows(Block(0, "main", table, None))
    assert attempt.report() == "held"
    assert last_rows() == []
    assert attempt.report(Ending("cancelled", {})) == "ended"
    assert last_rows() == [19_999]


def test_many_are_deleted_at_once_by_state_and_age(api_with, teams):
    alice, bob = teams(api_with(api_keys=TEAMS))
    old, kept = alice.cancel(alice.submit(SMALL))["id"], bob.cancel(bob.submit(SMALL))["id"]
    between = datetime.now(UTC).isoformat()
    for _ in range(501):
        alice.submit(SMALL)
    alice.cancel(alice.submit(SMALL))
    alice.submit(SMALL | {"variations": [{}]}, "/v1/batches")
    assert refusal(alice.delete("/v1/jobs"), 422, "invalid_input")["field"] == "state"

    def deleted(collection, **query):
        return alice.delete(f"/v1/{collection}", params=query).json()["deleted"]

    assert deleted("jobs", state="finished") == deleted("batches", state="ended") == 0
    assert deleted("jobs", state="ended", created_before=between) == 1
    refusal(alice.get(f"/v1/jobs/{old}"), 404, "not_found")
    assert [deleted("jobs", state=each) for each in ("ended", "queued", "all")] == [1, 501, 0]
    assert deleted("batches", state="all") == 1
    assert (alice.metric("queue_depth"), bob.job(kept)["state"]) == (0, "cancelled")


def test_a_submission_may_ask_for_a_shorter_retention(api_with, start):
    caller = start(Caller(api_with(retention_seconds=5000)))

    def kept_for(body, **query):
        job = caller.cancel(caller.submit(body, **query))
        ended, expires = (datetime.fromisoformat(job[k]) for k in ("finished_at", "expires_at"))
        return (expires - ended).total_seconds()

    assert kept_for(SMALL) == 5000
    assert kept_for(SMALL | {"retention_seconds": 600.5}) == 600.5
    assert kept_for(SMALL, retention_seconds=700) == 700
    for wrong in (5001, 0, "soon", "nan", True, [1, 2]):
        response = caller.post("/v1/jobs", json=SMALL | {"retention_seconds": wrong})
        assert "from 1 to 5000" in refusal(response, 422, "invalid_input")["detail"]
    id = caller.submit(SMALL | {"variations": [{}]}, "/v1/batches", retention_seconds=1)
    caller.post(f"/v1/batches/{id}/cancel")
    until(lambda: caller.get(f"/v1/batches/{id}?limit=0").status_code == 404)


def test_redis_never_holds_a_large_problem_twice(tmp_path, start):
    redis = start(Redis(tmp_path))
    caller = start(Caller(start(Api(tmp_path, redis.url))))
    start(Worker(tmp_path, redis.url))
    caller.solve(SMALL)
    n, idle = 500_000, used_memory(redis)
    q = np.random.default_rng(0).choice([-1.0, 1.0], n)
    problem = qpserve.Problem(q=q, lb=-1, ub=1)

    def peak_over_stored():
        memory = redis.client.info("memory")
        return (memory["used_memory_peak"] - idle) / caller.json("/v1/usage")["bytes"]

    id = caller.post("/v1/jobs", content=dump_problem(problem, "npz")).json()["id"]
    solution = load_solution(caller.get(f"/v1/jobs/{id}/result?format=npz&wait=150").content)
    np.testing.assert_allclose(solution.x, -q, atol=1e-6)
    assert 0.9 < peak_over_stored() < 1.5
    body = dump_batch(problem, [{"q": -q}, {}])
    batch = caller.post("/v1/batches?wait=150", content=body).json()
    assert [each["result"]["x"][0] for each in batch["results"]] == pytest.approx([q[0], -q[0]])
    assert peak_over_stored() < 1.5
