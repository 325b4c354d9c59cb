"""A large matrix is stored once for each key, for as long as any job needs it."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from qpserve import Problem
from qpserve.formats import dump_batch, dump_changes, dump_problem
from qpserve.jobs.cache import Cache
from qpserve.jobs.codec import SHARED_BYTES, pack
from qpserve.jobs.payloads import Input, pack_input, unpack_input
from qpserve.jobs.records import GoneError, RefusedError, SharedArray, Submission, WithArrays
from tests.service.caller import ALICE, TEAMS, Caller, refusal
from tests.service.problems import nearest, nearest_x
from tests.service.storage import restore
from tests.stack import Worker, until

N = 220
# A value and a row's index for each entry.
MATRIX_BYTES = 12 * N * N
ARRAY = {"digest": SharedArray(SHARED_BYTES, bytes(SHARED_BYTES))}


def whole(n=N, day=0):
    return dump_problem(Problem(**nearest(n, day)), "npz")


def costs(day, n=N):
    return {"q": nearest(n, day)["q"]}


def post(caller, body, path="/v1/jobs", key=None, **query):
    headers = {"Idempotency-Key": key} if key else {}
    return caller.post(path, content=body, params=query, headers=headers)


def resolve(caller, job, changes, **query):
    return post(
        caller, dump_changes(changes), f"/v1/jobs/{job['id']}/resolve", wait=150, **query
    ).json()


def is_right(job, day, n=N):
    return job["result"]["x"] == pytest.approx(nearest_x(n, day), abs=1e-6)


def used(caller):
    return caller.json("/v1/usage")["bytes"]


def array_keys(redis):
    return redis.client.keys("qpserve:pieces:*") + redis.client.keys("qpserve:array*")


def sent_bytes(redis):
    return redis.client.info("stats")["total_net_output_bytes"]


def test_a_chain_holds_and_reads_its_matrix_once_and_outlives_its_first_job(cluster, redis):
    caller, _ = cluster(parser_processes=1)
    first = post(caller, whole(), wait=150).json()
    job = resolve(caller, first, costs(1))
    caller.delete(f"/v1/jobs/{first['id']}")
    before = sent_bytes(redis)
    for day in range(2, 10):
        job = resolve(caller, job, costs(day))
        assert is_right(job, day)
    assert sent_bytes(redis) - before < MATRIX_BYTES
    assert MATRIX_BYTES < used(caller) < 1.5 * MATRIX_BYTES
    assert caller.json(f"/v1/jobs/{job['id']}/iterations")["iterations"]
    problem = caller.json(f"/v1/jobs/{job['id']}/problem")
    assert np.array_equal(problem["P"], nearest(N)["P"])

    # A solver that was kept must follow every kind of change, and then the change back.
    capped = resolve(caller, job, {"ub": 0.0, "q": -np.ones(N)})
    assert capped["result"]["x"] == pytest.approx(np.zeros(N), abs=1e-7)
    summed = resolve(caller, job, {"A": np.ones((1, N)), "b": [0.0], "q": np.ones(N)})
    assert summed["result"]["x"] == pytest.approx(np.zeros(N), abs=1e-7)
    assert resolve(caller, summed, {"b": [3.0 * N]})["status"] == "infeasible"
    assert resolve(caller, summed, {"b": [1.0 * N]})["result"]["x"] == pytest.approx(np.ones(N))
    assert resolve(caller, job, {"r": 5.0})["objective"] == pytest.approx(job["objective"] + 5)
    halved = resolve(caller, job, {"P": 2 * nearest(N)["P"]})
    assert halved["result"]["x"] == pytest.approx(nearest_x(N, 9) / 2, abs=1e-6)
    assert is_right(resolve(caller, job, costs(3)), 3)

    body = dump_batch(Problem(**nearest(N)), [costs(4)])
    before = used(caller)
    assert is_right(post(caller, body, "/v1/batches", wait=150).json()["results"][0], 4)
    assert used(caller) - before < MATRIX_BYTES / 10
    for collection in ("jobs", "batches"):
        caller.delete(f"/v1/{collection}?state=all")
    assert (used(caller), array_keys(redis)) == (0, [])


def test_replicas_share_a_matrix_and_keys_do_not(api_with, teams, start, redis):
    settings = {"api_keys": TEAMS, "max_key_bytes": 2 * MATRIX_BYTES, "parser_processes": 1}
    alice, bob = teams(api_with(**settings))
    replicas = [alice, start(Caller(api_with(**settings), ALICE))]
    with ThreadPoolExecutor(4) as pool:
        jobs = list(pool.map(lambda day: post(replicas[day % 2], whole(day=day)), range(4)))
    assert [each.status_code for each in jobs] == [202] * 4
    alone = used(alice)
    assert MATRIX_BYTES < alone < 1.2 * MATRIX_BYTES
    assert len(redis.client.keys("qpserve:pieces:*")) == 2
    refusal(post(alice, whole(N + 1)), 429, "share_full")

    brief = post(bob, whole(), retention_seconds=1).json()
    assert used(bob) > MATRIX_BYTES
    assert len(redis.client.keys("qpserve:pieces:*")) == 4
    bob.cancel(brief["id"])
    until(lambda: used(bob) == 0)
    assert (used(alice), len(redis.client.keys("qpserve:pieces:*"))) == (alone, 2)


def before_script(jobs, monkeypatch, name, number, action):
    """Does the action once, just before the store runs this script for that numbered time."""
    run, calls = jobs.store._run, []

    async def interrupted(script, *arguments, **options):
        calls.append(script)
        if script == name and calls.count(name) == number:
            await action()
        return await run(script, *arguments, **options)

    monkeypatch.setattr(jobs.store, "_run", interrupted)


def sharing(arrays=ARRAY, input=b"in", **about):
    return Submission(
        kind="job", about=about, input=input, queue="small", retention=99, arrays=arrays
    )


def test_of_two_uploads_at_once_one_is_kept(jobs, redis, monkeypatch):
    before_script(jobs, monkeypatch, "create", 2, lambda: jobs.store.create("b", "me", sharing()))
    for _ in range(2):
        jobs.create("a", arrays=ARRAY)
    (kept,) = redis.client.keys("qpserve:pieces:*")
    assert redis.client.ttl(kept) == -1
    assert jobs.usage() == pytest.approx(SHARED_BYTES, abs=3000)
    jobs.run(jobs.store.delete("b", "job", "me"))
    assert redis.client.exists(kept)
    jobs.run(jobs.store.delete("a", "job", "me"))
    assert (jobs.usage(), array_keys(redis)) == (0, [])


def test_an_array_that_is_deleted_during_a_submission_is_sent_after_all(jobs, redis, monkeypatch):
    jobs.create("a", arrays=ARRAY)
    before_script(jobs, monkeypatch, "create", 2, lambda: jobs.store.delete("a", "job", "me"))
    jobs.create("b", arrays=ARRAY | {"other": ARRAY["digest"]})
    _, (stored,) = jobs.run(jobs.store.read("b", "job", "me", "input"))
    assert stored.arrays.keys() == {"digest", "other"}
    assert all(redis.client.exists(f"qpserve:pieces:{e.id}") for e in stored.arrays.values())


def test_a_resolve_whose_matrix_has_gone_is_not_accepted(jobs):
    changed = sharing({"digest": SharedArray(SHARED_BYTES, None)}, parent_id="parent")
    with pytest.raises(GoneError, match="parent"):
        jobs.run(jobs.store.create("a", "me", changed))
    assert jobs.usage() == 0


def test_an_upload_that_is_abandoned_or_lost_is_not_counted(jobs, redis, monkeypatch):
    async def crash():
        raise InterruptedError

    async def fail_over():
        redis.client.delete(*array_keys(redis))

    before_script(jobs, monkeypatch, "create", 2, crash)
    with pytest.raises(InterruptedError):
        jobs.create("a", arrays=ARRAY)
    (abandoned,) = array_keys(redis)
    assert redis.client.ttl(abandoned) > 0
    before_script(jobs, monkeypatch, "create", 2, fail_over)
    with pytest.raises(RefusedError, match="pieces_lost"):
        jobs.create("a", arrays=ARRAY)
    assert (jobs.usage(), array_keys(redis)) == (0, [])


def test_the_sweep_frees_the_arrays_of_a_record_that_an_older_replica_removed(jobs, redis):
    def audit():
        uses = redis.client.zrange("qpserve:array_uses", 0, -1)
        redis.client.zadd("qpserve:array_uses", dict.fromkeys(uses, 0))
        jobs.sweep()

    for id in "ab":
        jobs.create(id, arrays=ARRAY)
    redis.client.delete("qpserve:record:a")
    audit()
    assert len(redis.client.keys("qpserve:pieces:*")) == 1
    redis.client.delete("qpserve:record:b")
    audit()
    assert array_keys(redis) == []
    assert jobs.usage() < SHARED_BYTES


def test_every_kind_of_large_matrix_is_shared_and_comes_back_whole():
    P, M = nearest(100)["P"], np.arange(1.0, 10_001).reshape(100, 100)
    problem = Problem(
        **{"P": P, "A": M, "b": np.ones(100), "G": 2 * M, "h": np.ones(100)},
        **{"R": 3 * M, "s": np.ones(100), "quadratic": [{"P": 2 * P, "h": 1}]},
        cones=[{"type": "second_order", "F": 4 * M}],
    )
    packed, arrays = pack_input(Input(problem, {}, 1.0))
    assert packed.startswith(b"QPS\x03")
    assert pack(M).startswith(b"QPS\x02")
    read = {name: bytearray(each.data) for name, each in arrays.items()}
    after = unpack_input(WithArrays(packed, read))
    assert dump_problem(after.problem, "npz") == dump_problem(problem, "npz")
    # Six matrices' values, and the quadratic constraint's rows and columns.
    assert len(arrays) == 8
    assert pack_input(after) == (packed, {k: v._replace(data=None) for k, v in arrays.items()})


def test_the_cache_drops_what_is_oldest_too_large_or_idle():
    cache = Cache(10)
    for key, size in (("a", 4), ("b", 4), ("a", 4), ("c", 4), ("d", 11)):
        cache.put(key, key, size)
    assert [cache.take(key) for key in "abcda"] == ["a", None, "c", None, None]
    brief = Cache(10, idle_seconds=0.01)
    for _ in range(2):
        brief.put("a", "a", 1)
        until(lambda: not brief._entries)


@pytest.mark.parametrize("version", [1, 2])
def test_large_jobs_of_older_formats_run_repeat_and_begin_a_chain(
    api_with, start, redis, tmp_path, version
):
    """Each snapshot is of that release's Redis, less the index by which its jobs would expire."""
    path = Path(__file__).with_name(f"stored_v{version}_large.json.gz")
    snapshot = json.loads(gzip.decompress(path.read_bytes()))
    restore(redis.client, snapshot["commands"])
    caller, ids = start(Caller(api_with(parser_processes=1))), snapshot["ids"]
    start(Worker(tmp_path, redis.url))
    assert is_right(caller.ended(ids["queued"]), 1)
    for day, each in enumerate(caller.ended(ids["batch"], "batches")["results"], 1):
        assert is_right(each, day, 100)

    def batch(day):
        return dump_batch(Problem(**nearest(100, day)), [costs(1, 100), costs(2, 100)])

    resolving = f"/v1/jobs/{ids['ended']}/resolve"
    for key, path, body in (
        ("ended", "/v1/jobs", lambda other: whole(day=other)),
        ("queued", resolving, lambda other: dump_changes(costs(1 + other))),
        ("batch", "/v1/batches", batch),
    ):
        assert post(caller, body(0), path, key).json()["id"] == ids[key]
        refusal(post(caller, body(1), path, key), 422, "idempotency_key_reused")
        refusal(post(caller, body(0), path, key, name="n"), 422, "idempotency_key_reused")

    job = resolve(caller, {"id": ids["ended"]}, costs(2))
    before = used(caller)
    assert is_right(resolve(caller, job, costs(3)), 3)
    assert used(caller) - before < MATRIX_BYTES / 10
    for collection in ("jobs", "batches"):
        caller.delete(f"/v1/{collection}?state=all")
    assert (used(caller), array_keys(redis)) == (0, [])
