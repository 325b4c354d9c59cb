"""`qpserve serve`, and the one-line faults of all three commands."""

import json
import os
import shlex
import signal
import socket
import stat
import sys

import pytest
from qpserve.workers.main import plan_workers

from qpserve.settings import Settings
from tests.service.caller import Caller
from tests.service.problems import check_crawl, crawl
from tests.stack import Api, Redis, Serve, Worker, free_port, is_running, signal_all, until


def last_words(process):
    process.launch()
    try:
        assert process.popen.wait(120) != 0
    finally:
        process.stop()
    (line,) = process.output.splitlines()
    return line


def test_the_greeting_has_an_example_that_works(server, caller):
    _, url, _, body = shlex.split(next(e for e in server.output.splitlines() if "curl" in e))
    assert caller.post(url, content=body).json()["objective"] == pytest.approx(-4)


def test_the_embedded_redis_is_private(server):
    assert stat.S_IMODE(os.stat(os.path.dirname(server.running()["socket"])).st_mode) == 0o700
    assert stat.S_IMODE(server.data_dir.stat().st_mode) == 0o700
    assert not server.part("redis").net_connections("inet")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's memory map")
def test_the_api_process_never_loads_the_compiler(server, caller):
    caller.check_many(caller.submit_many(1))

    def has_compiler(part):
        return any("llvmlite" in each.path for each in server.part(part).memory_maps())

    assert has_compiler("worker")
    assert not has_compiler("api")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_leaves_no_process_and_keeps_the_jobs(tmp_path, start, number):
    serve = start(Serve(tmp_path / "a folder with spaces"))
    caller = start(Caller(serve))
    seeds, endless = caller.submit_many(5), caller.submit(crawl())
    caller.running(endless)
    family, private = serve.family(), os.path.dirname(serve.running()["socket"])
    serve.popen.send_signal(number)
    assert serve.popen.wait(120) == 0
    until(lambda: not any(map(is_running, family)), 10)
    assert "Traceback" not in serve.output
    assert not os.path.exists(private)
    caller = start(Caller(serve.start()))
    caller.check_many(seeds)
    caller.running(endless, attempt=2)


def test_a_stopped_worker_leaves_no_temporary_folder(tmp_path, start, redis):
    (temporary := tmp_path / "temporary").mkdir()
    worker = Worker(tmp_path, redis.url, drain_seconds=120)
    worker.env["TMPDIR"] = str(temporary)
    start(worker)
    assert list(temporary.iterdir())
    worker.popen.terminate()
    assert worker.popen.wait(150) == 0
    assert not list(temporary.iterdir())


def test_each_part_is_restarted_when_killed(tmp_path, start):
    serve = start(Serve(tmp_path, lease_seconds=4))
    caller, seeds = start(Caller(serve)), {}
    endless = caller.submit(crawl(n=20_000))
    caller.running(endless)
    for name in ("redis", "api", "worker"):
        seeds |= caller.submit_many(20, first=len(seeds))
        victim = serve.part(name)
        below = victim.children(recursive=True)
        victim.kill()
        until(lambda gone=(victim, *below): not any(map(is_running, gone)))
        caller = start(Caller(serve))
        caller.ready()
        caller.check_many(seeds | caller.submit_many(1))
        assert len(serve.events(f"{name} exited, and will be restarted")) == 1
    caller.running(endless, attempt=2)


@pytest.mark.parametrize("fsync", ["everysec", "always"])
def test_kill_9_of_everything_loses_no_job(tmp_path, start, fsync):
    serve = start(Serve(tmp_path, lease_seconds=1000, fsync=fsync))
    caller = start(Caller(serve))
    slow = caller.submit(crawl(2, 20_000))
    caller.running(slow)
    seeds = caller.submit_many(40)
    serve.kill()
    caller = start(Caller(serve.start()))
    caller.check_many(seeds)
    check_crawl(caller.ended(slow))
    assert caller.metric("jobs_ended_total") == 41


def test_orphans_of_a_killed_serve_do_not_block_the_next(tmp_path, start):
    serve = start(Serve(tmp_path, port=free_port()))
    seeds, family = start(Caller(serve)).submit_many(10), serve.family()
    # Frozen, Redis cannot act on the signal that its parent's death sends.
    orphan = serve.part("redis")
    orphan.suspend()
    family[0].kill()
    serve.popen.wait()
    try:
        assert is_running(orphan)
        start(Caller(serve.start())).check_many(seeds)
        until(lambda: not any(map(is_running, family)))
    finally:
        signal_all(family, signal.SIGKILL)


def test_a_process_that_only_shares_an_orphans_id_is_left_alone(tmp_path, start, redis):
    serve = Serve(tmp_path)
    serve.data_dir.mkdir()
    stale = {
        "socket": str(tmp_path / "gone" / "s"),
        "processes": {"api": {"pid": redis.popen.pid, "born": 1e9}},
    }
    (serve.data_dir / "running.json").write_text(json.dumps(stale))
    start(serve)
    assert not serve.events("ending the api that an earlier start left")
    assert redis.client.ping()


def test_a_second_serve_on_one_folder_is_refused(server, caller, tmp_path):
    assert "Another `qpserve serve` is using" in last_words(
        Serve(tmp_path, data_dir=server.data_dir)
    )
    caller.check_many(caller.submit_many(1))


def test_serve_uses_the_redis_that_it_is_given(tmp_path, start, redis):
    serve = start(Serve(tmp_path, redis_url=f"{redis.url}/3"))
    caller = start(Caller(serve))
    caller.check_many(caller.submit_many(2))
    assert list(redis.client.info("keyspace")) == ["db3"]
    assert not serve.data_dir.exists()


def test_the_first_start_says_that_it_is_compiling_and_can_be_stopped(tmp_path):
    serve = Serve(tmp_path, cache_dir=tmp_path / "empty").launch()
    try:
        until(lambda: "compiling the solver" in serve.output)
        assert not serve.is_ready()
        family = serve.family()
        serve.popen.send_signal(signal.SIGINT)
        assert serve.popen.wait(120) == 0
        assert not any(map(is_running, family))
    finally:
        serve.stop()


def test_a_port_in_use_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} is in use" in last_words(Serve(tmp_path, port=port))


@pytest.mark.parametrize("role", [Api, Worker])
def test_an_unreachable_redis_is_one_line(tmp_path, role):
    line = last_words(role(tmp_path, f"unix://:secret@{tmp_path}/absent"))
    assert f"Cannot reach Redis at {tmp_path}/absent" in line
    assert "secret" not in line


def test_a_wrong_password_or_setting_is_one_line(tmp_path, start):
    redis = start(Redis(tmp_path, "--requirepass", "right", password="right"))
    line = last_words(Api(tmp_path, redis.url.replace("//", "//:wrong@")))
    assert "refused the password" in line
    assert "wrong" not in line
    assert "Set QPSERVE_REDIS_URL" in last_words(Worker(tmp_path, None))
    assert "QPSERVE_WORKERS cannot be used" in last_words(Serve(tmp_path, workers="many"))


def test_damaged_data_stops_the_start_and_is_left_as_it_is(tmp_path):
    serve = Serve(tmp_path)
    manifest = serve.data_dir / "appendonlydir" / "appendonly.aof.manifest"
    manifest.parent.mkdir(parents=True)
    manifest.write_text("damaged\n")
    assert serve.launch().popen.wait(120) == 1
    assert "redis.log" in serve.output.splitlines()[-1]
    assert manifest.read_text() == "damaged\n"


@pytest.mark.parametrize(
    ("workers", "threads", "planned"),
    [(None, 1, (8, 1)), (None, 3, (2, 3)), (2, 16, (2, 4)), (16, 4, (16, 1)), (None, 16, (1, 8))],
)
def test_threads_never_oversubscribe_the_cores(workers, threads, planned):
    general, small = plan_workers(Settings(workers=workers, threads=threads), cores=8, memory=2**30)
    assert (general.concurrency, general.threads) == planned
    assert (small.queues, small.concurrency, small.threads) == (("small",), 1, 1)
