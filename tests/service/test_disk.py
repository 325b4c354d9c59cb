"""The disk fills up, or the power fails, under real Redis servers."""

import os
import shlex
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest

import qpserve
from qpserve.errors import QPServeError
from qpserve.formats import dump_problem
from qpserve.stack.append_only import repair_torn_tail
from tests.service.caller import Caller, refusal
from tests.service.problems import SMALL, check_projection, projection
from tests.stack import Api, Redis, Serve, is_running, until


@pytest.fixture
def disk(tmp_path):
    """A file system of 24 MB. Ask for it before `start`, so that it is unmounted last."""
    (folder := tmp_path / "disk").mkdir()
    mount = [shutil.which("mount") or "false", "-t", "tmpfs", "-o", "size=24m", "none", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(disk, leave=0):
    """As another program would."""
    with suppress(OSError), open(disk / "filler", "ab", buffering=0) as file:
        while shutil.disk_usage(disk).free > leave:
            file.write(bytes(2**16))


def names_the_disk(response):
    return "disk is full" in refusal(response, 503, "storage_full")["detail"]


@pytest.mark.parametrize("fsync", ["everysec", "always"])
def test_serve_refuses_before_its_disk_is_full_and_recovers(disk, tmp_path, start, fsync):
    serve = start(Serve(tmp_path, data_dir=disk / "data", fsync=fsync))
    caller = start(Caller(serve))
    seeds = caller.submit_many(5)
    fill(disk, leave=3 * 2**20)
    assert names_the_disk(caller.post("/v1/jobs", json=SMALL))
    assert names_the_disk(caller.get("/readyz"))
    assert serve.events("submission refused")[0]["reason"] == "disk_full"
    caller.check_many(seeds)

    # Now wholly full, so that Redis fails at its next writes.
    fill(disk)
    for _ in range(100):
        assert names_the_disk(caller.post("/v1/jobs", json=SMALL))
    assert names_the_disk(caller.get("/readyz"))
    (disk / "filler").unlink()
    caller.ready()
    seeds |= caller.submit_many(5, first=5)
    serve.kill()
    start(Caller(serve.start())).check_many(seeds)


def test_a_first_start_on_a_full_disk_says_so(disk, tmp_path):
    fill(disk)
    serve = Serve(tmp_path, data_dir=disk / "data").launch()
    assert serve.popen.wait(120) == 1
    assert f"the disk of {disk}/data is full" in serve.output.splitlines()[-1]


def test_the_room_of_deleted_jobs_is_won_back(disk, tmp_path, start):
    serve = start(Serve(tmp_path, data_dir=disk / "data"))
    caller = start(Caller(serve))
    problem = qpserve.Problem(q=np.random.default_rng(0).normal(size=20_000), lb=0, ub=0)
    body = dump_problem(problem, "npz")

    def solved_and_deleted():
        response = caller.post("/v1/jobs?wait=150", content=body)
        return response.is_success and caller.delete(response.headers["location"]).is_success

    # Each writes 0.8 MB, so together they are more than the disk holds.
    for _ in range(35):
        until(solved_and_deleted, interval=0.1)
    assert serve.events("rewriting the append-only file, as the disk is nearly full")


def test_your_own_redis_acknowledges_nothing_that_it_could_not_write(disk, tmp_path, start):
    redis = start(Redis(tmp_path, "--dir", disk))
    caller = start(Caller(start(Api(tmp_path, redis.url, rate_limit=10**6))))
    ids = [caller.submit(SMALL)]
    fill(disk)
    # The last page of the file still has a little room.
    while (response := caller.post("/v1/jobs", json=SMALL)).is_success:
        ids.append(response.json()["id"])
        assert len(ids) < 100
    assert names_the_disk(response)
    assert names_the_disk(caller.get("/readyz"))
    assert caller.job(ids[0])["state"] == "queued"
    redis.kill()
    (disk / "filler").unlink()
    redis.start()
    assert {caller.job(id)["state"] for id in ids} == {"queued"}
    caller.submit(SMALL)


def with_a_command_zeroed(sound):
    """From one command's count to the next one's: Redis itself would load this, less a command."""
    first = sound.index(b"*4\r\n") + 2
    last = sound.index(b"*4\r\n", first) + 2
    return sound[:first] + bytes(last - first) + sound[last:]


def test_a_torn_end_is_repaired_and_damage_in_the_middle_is_not(tmp_path, start):
    serve = start(Serve(tmp_path))
    job = start(Caller(serve)).solve(projection(0))
    serve.kill()
    (path,) = serve.data_dir.glob("appendonlydir/*.incr.aof")
    sound = path.read_bytes()

    path.write_bytes(damaged := with_a_command_zeroed(sound))
    assert serve.launch().popen.wait(120) == 1
    assert f"{path} is damaged at byte" in serve.output.splitlines()[-1]
    assert path.read_bytes() == damaged

    torn = sound + b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$9\r\nqpse" + bytes(5000)
    path.write_bytes(torn)
    check_projection(start(Caller(serve.start())).job(job["id"]), 0)
    (said,) = serve.events(
        "repaired the torn end of the append-only file, as a power cut leaves it"
    )
    with open(said["copy"], "rb") as copy:
        assert copy.read() == torn


def test_damage_is_looked_for_when_redis_is_restarted(tmp_path, start):
    serve = start(Serve(tmp_path))
    start(Caller(serve)).solve(projection(0))
    (path,) = serve.data_dir.glob("appendonlydir/*.incr.aof")
    family, redis = serve.family(), serve.part("redis")
    redis.suspend()
    until(lambda: redis.status() == psutil.STATUS_STOPPED)
    path.write_bytes(damaged := with_a_command_zeroed(path.read_bytes()))
    redis.kill()
    assert serve.popen.wait(120) == 1
    until(lambda: not any(map(is_running, family)))
    assert f"{path} is damaged at byte" in serve.output.splitlines()[-1]
    assert path.read_bytes() == damaged


def test_a_torn_end_with_no_room_for_its_copy_says_where_to_cut(disk, tmp_path, start):
    serve = start(Serve(tmp_path, data_dir=disk))
    job = start(Caller(serve)).solve(projection(0))
    serve.kill()
    (path,) = disk.glob("appendonlydir/*.incr.aof")
    path.write_bytes(torn := path.read_bytes() + bytes(13 * 2**20))
    assert serve.launch().popen.wait(120) == 1
    assert path.read_bytes() == torn
    assert not list(disk.glob("*.torn-*"))
    subprocess.run(shlex.split(serve.output.splitlines()[-1].split("with: ")[1]), check=True)
    check_projection(start(Caller(serve.start())).job(job["id"]), 0)


def command(*words):
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


def test_whatever_the_cut_only_whole_transactions_are_kept(tmp_path):
    (folder := tmp_path / "appendonlydir").mkdir()
    (folder / "appendonly.aof.manifest").write_text(
        "file a.rdb seq 1 type b\nfile a seq 1 type i\n"
    )
    one = command(b"SET", b"k", b"\0\0\r\n\0")
    transaction = command(b"MULTI") + one + one + command(b"EXEC")
    whole, path = one + transaction + one, folder / "a"
    ends = [0, len(one), len(one + transaction), len(whole)]
    for cut in range(len(whole) + 1):
        for tail in (bytes(4096), b"stale"):
            path.write_bytes(whole[:cut] + tail)
            repair_torn_tail(tmp_path)
            assert os.path.getsize(path) == max(end for end in ends if end <= cut), cut
    path.write_bytes(one + bytes(50) + transaction + bytes(50))
    with pytest.raises(QPServeError, match=f"damaged at byte {len(one)} .* Nothing was changed"):
        repair_torn_tail(tmp_path)


@pytest.mark.parametrize("name", ["older", "newer"])
def test_damage_in_the_middle_is_found_wherever_it_begins(tmp_path, name):
    (folder := tmp_path / "appendonlydir").mkdir()
    (folder / "appendonly.aof.manifest").write_text(
        "file older seq 1 type i\nfile newer seq 2 type i\n"
    )
    one = command(b"SET", b"k", b"v")
    whole = 4 * one
    for each in ("older", "newer"):
        (folder / each).write_bytes(whole)
    repair_torn_tail(tmp_path)
    for at in range(len(one), 2 * len(one)):
        damaged = whole[:at] + bytes(len(one)) + whole[at + len(one) :]
        (folder / name).write_bytes(damaged)
        with pytest.raises(QPServeError, match=f"{name} is damaged at byte {len(one)} "):
            repair_torn_tail(tmp_path)
        assert (folder / name).read_bytes() == damaged
