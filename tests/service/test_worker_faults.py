"""Workers die, freeze and stop, with jobs in flight."""

import signal

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve.formats import dump_problem
from tests.service.caller import events_of
from tests.service.problems import SMALL, check_crawl, check_projection, crawl, projection
from tests.service.storage import stored_record
from tests.stack import Worker, celery_workers, is_running, pool, signal_all, until

# Too large for the pool for small jobs.
LARGE = 20_000


def test_a_killed_pool_process_does_not_wait_for_the_lease(cluster):
    caller, worker = cluster(lease_seconds=1000)
    id = caller.submit(crawl(n=LARGE))
    caller.running(id)
    with caller.stream("GET", f"/v1/jobs/{id}/events") as response:
        events = events_of(response)
        assert next(events)[2]["attempts"] == 1
        signal_all(pool(worker), signal.SIGKILL)
        restart = next(each for each in events if each[0] == "iteration" and each[1][0] == "2")
    assert restart[2]["iteration"] == 0
    assert caller.metric("retries_total", reason="process_died") == 1
    caller.cancel(id)
    caller.check_many(caller.submit_many(5))


@pytest.mark.parametrize("victims", ["pool", "celery_workers", "everything"])
def test_no_job_is_lost_to_kill_9(cluster, victims):
    caller, worker = cluster(lease_seconds=2)
    endless = caller.submit(crawl(n=LARGE))
    caller.running(endless)
    seeds = caller.submit_many(30)
    family = worker.own_family()
    if victims == "everything":
        worker.kill()
    else:
        signal_all(
            {"pool": pool, "celery_workers": celery_workers}[victims](worker), signal.SIGKILL
        )
    seeds |= caller.submit_many(30, first=30)
    if victims == "everything":
        worker.start()
    caller.check_many(seeds)
    caller.running(endless, attempt=2)
    caller.cancel(endless)
    assert caller.metric("jobs_ended_total") == 61
    assert not any(map(is_running, family[3:]))


def test_nothing_outlives_a_workers_main_process(cluster):
    _, worker = cluster(lease_seconds=2)
    family = worker.own_family()
    assert len(family) == 5
    family[0].kill()
    until(lambda: not any(map(is_running, family)))


def test_a_worker_frozen_past_its_lease_cannot_overwrite_the_answer(
    cluster, start, redis, tmp_path
):
    caller, frozen = cluster(lease_seconds=2)
    family = frozen.family()
    slow = caller.submit(crawl(3, LARGE))
    caller.running(slow)
    signal_all(family, signal.SIGSTOP)
    # The frozen pool for small jobs may still be asking for a message, and swallow the first.
    seeds = caller.submit_many(10)
    start(Worker(tmp_path, redis.url, lease_seconds=2))
    caller.check_many(seeds)
    job = caller.ended(slow)
    check_crawl(job)
    log = caller.json(f"/v1/jobs/{slow}/iterations")
    signal_all(frozen.family(), signal.SIGCONT)
    until(lambda: any(each["job_id"] == slow for each in frozen.events("job stopped")))
    assert (caller.job(slow), caller.json(f"/v1/jobs/{slow}/iterations")) == (job, log)
    assert caller.metric("jobs_ended_total") == 11
    assert caller.metric("retries_total", reason="lease_expired") >= 1


def test_sigterm_lets_a_running_job_finish(cluster):
    caller, worker = cluster(drain_seconds=100)
    id = caller.submit(crawl(2, LARGE))
    caller.running(id)
    signal_all(worker.own_family(), signal.SIGTERM)  # As systemd does.
    assert worker.popen.wait(120) == 0
    check_crawl(caller.job(id))
    assert caller.job(id)["attempts"] == 1
    assert caller.get("/readyz").status_code == 503


def test_sigterm_hands_back_a_long_job_without_counting_against_it(cluster, redis):
    caller, worker = cluster(drain_seconds=0, lease_seconds=1000)
    id = caller.submit(crawl(n=LARGE))
    caller.running(id)
    family = worker.own_family()
    worker.popen.terminate()
    assert worker.popen.wait(120) == 0
    until(lambda: not any(map(is_running, family)))
    assert caller.job(id)["state"] == "queued"
    assert stored_record(redis, id)["crashes"] == 0
    worker.start()
    assert caller.running(id, attempt=2)


def test_a_job_that_always_dies_fails_after_three_attempts(cluster):
    caller, worker = cluster()
    id = caller.submit(crawl(n=LARGE))
    for attempt in (1, 2, 3):
        caller.running(id, attempt)
        signal_all(pool(worker), signal.SIGKILL)
    job = caller.ended(id)
    assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 3, "worker_lost")
    assert "SIGKILL" in job["error"]["message"]
    caller.check_many(caller.submit_many(3))


def test_a_variation_that_always_dies_fails_alone(cluster, redis):
    caller, worker = cluster()
    at_rest = {"q": [0.0] * 5000}
    id = caller.submit(crawl() | {"variations": [at_rest, {}, *[at_rest] * 22]}, "/v1/batches")

    def stuck_on_it(attempt):
        record = stored_record(redis, f"{id}.1")
        return [record[each] for each in ("state", "attempts", "position")] == [
            "running",
            attempt,
            1,
        ]

    for attempt in (1, 2, 3):
        until(lambda attempt=attempt: stuck_on_it(attempt))
        signal_all(pool(worker), signal.SIGKILL)
    results = caller.ended(id, "batches")["results"]
    assert results.pop(1)["error"]["code"] == "worker_lost"
    assert [each["result"]["status"] for each in results] == ["optimal"] * 23


def test_a_solver_that_hangs_is_killed_after_its_time_limit(cluster):
    """In a batch, the limit is each variation's: a chunk of these may take 100 times as long."""
    caller, worker = cluster(overrun_seconds=2, lease_seconds=1000)

    def hang(hung, times):
        signal_all(hung, signal.SIGSTOP)
        until(lambda: caller.metric("retries_total", reason="overran") >= times)
        until(lambda: not all(map(is_running, hung)))
        signal_all(hung, signal.SIGCONT)

    hung, id = pool(worker), caller.submit(crawl(2, LARGE))
    caller.running(id)
    hang(hung, 1)
    check_crawl(caller.ended(id))

    overran = caller.metric("retries_total", reason="overran")
    id = caller.submit(crawl(2, 200) | {"variations": [{}] * 800}, "/v1/batches")
    until(lambda: caller.json(f"/v1/batches/{id}", limit=0)["finished"] >= 2)
    hang(pool(worker), overran + 1)


def test_a_factor_too_large_for_memory_is_refused_and_the_worker_goes_on(cluster):
    caller, worker = cluster(max_solve_bytes="2MB")
    G = sp.random_array((3000, 3000), density=0.002, rng=np.random.default_rng(0))
    problem = qpserve.Problem(P=sp.eye_array(3000), q=-np.ones(3000), G=G, h=np.ones(3000))
    family = worker.own_family()
    job = caller.post(
        "/v1/jobs?wait=150&method=interior_point", content=dump_problem(problem, "npz")
    ).json()
    assert (job["state"], job["attempts"], job["error"]["code"]) == ("failed", 1, "too_large")
    assert "memory" in job["error"]["message"]
    check_projection(caller.solve(projection(0)), 0)
    assert worker.own_family() == family


def test_small_jobs_do_not_wait_behind_large_ones(cluster):
    caller, _ = cluster(workers=2)
    large = [caller.submit(crawl(n=LARGE)) for _ in range(3)]
    for id in large[:2]:
        caller.running(id)
    assert caller.solve(SMALL)["status"] == "optimal"
    # Nor behind one that only looks small.
    slow = caller.submit(crawl(n=5000))
    caller.running(slow)
    assert caller.solve(SMALL)["status"] == "optimal"
    assert [caller.job(id)["state"] for id in (*large, slow)] == ["running"] * 2 + ["queued"] * 2
    assert caller.metric("queue_depth", queue="large") == 2
