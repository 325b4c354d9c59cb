"""A Redis that is not ours: it fails over behind one address, and its user has few rights."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from qpserve.jobs import permissions
from tests.service.caller import Caller, events_of, refusal
from tests.service.problems import SMALL, check_projection, crawl, projection
from tests.stack import Api, Redis, Worker, until

ROOT = Path(__file__).parents[2]


def test_after_a_failover_behind_one_address_everything_reconnects(tmp_path, start):
    # A link stands for the name in DNS. The folder is short enough for a socket.
    sockets = Path(start(TemporaryDirectory(dir="/tmp")))
    common = ["--repl-diskless-sync-delay", 0, "--unixsocket"]
    old = start(Redis(tmp_path, *common, sockets / "old"))
    new = start(Redis(tmp_path, *common, sockets / "new", "--replicaof", "127.0.0.1", old.port))
    (address := sockets / "primary").symlink_to("old")
    api, worker = (
        start(Api(tmp_path, f"unix://{address}")),
        start(Worker(tmp_path, f"unix://{address}")),
    )
    caller = start(Caller(api))
    endless = caller.submit(crawl(n=20_000))
    caller.running(endless)
    behind, seeds = caller.submit(projection(1, 20_000)), caller.submit_many(5)
    caller.check_many(seeds)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(caller.ended, behind)
        old.client.set("replicated", 1)
        until(lambda: new.client.get("replicated"))
        new.client.replicaof("NO", "ONE")
        (sockets / "next").symlink_to("new")
        (sockets / "next").replace(address)
        old.client.replicaof("127.0.0.1", new.port)

        caller.check_many(seeds | caller.submit_many(10, first=5))
        assert caller.cancel(endless)["attempts"] == 1
        check_projection(waiting.result(), 1, 20_000)
    until(lambda: new.client.pubsub_numsub("qpserve:notices")[0][1])
    assert not worker.events("Celery worker any exited, and will be restarted")


def documented_acl():
    """The rules of the manual's least ACL, and those that it calls optional."""
    manual = (ROOT / "docs" / "redis.md").read_text("utf-8")
    least, optional = re.findall(r"^ACL SETUSER qpserve (.*)$", manual, re.MULTILINE)
    return least.replace("PASSWORD", "secret").split(), optional.split()


def url_of_user(redis, rules):
    redis.client.execute_command("ACL", "SETUSER", "qpserve", "reset", *rules)
    return redis.url.replace("//", "//qpserve:secret@")


def test_the_manual_and_the_check_have_every_command_of_the_scripts():
    scripts = "".join(each.read_text("utf-8") for each in (ROOT / "qpserve/jobs").rglob("*.lua"))
    used = set(re.findall(r"redis\.p?call\('(\w+)'", scripts)) - {"INFO", "PUBLISH"}
    needed = {each.split()[0] for each in permissions.NEEDED}
    assert needed - used == {"PING", "EVAL", "EVALSHA", "BRPOP"}
    assert used <= needed == {each[1:].upper() for each in documented_acl()[0] if each[0] == "+"}


@pytest.mark.parametrize("with_optional", [False, True])
def test_everything_works_under_the_least_acl(tmp_path, start, redis, receiver, with_optional):
    least, optional = documented_acl()
    url = url_of_user(redis, least + optional * with_optional)
    api, worker = start(Api(tmp_path, url, **receiver.settings)), start(Worker(tmp_path, url))
    caller = start(Caller(api))
    caller.ready()
    job = caller.solve(projection(0, 30_000), callback_url=receiver.url)
    check_projection(job, 0, 30_000)
    assert list(events_of(caller.get(f"/v1/jobs/{job['id']}/events")))[-1][1] == "end"
    assert caller.solve(SMALL | {"variations": [{}] * 9}, "/v1/batches")["finished"] == 9
    caller.cancel(caller.running(caller.submit(crawl()))["id"])
    until(lambda: caller.metric("callbacks_total", outcome="delivered"))
    assert caller.delete("/v1/jobs?state=all").json() == {"deleted": 2}

    warnings = " ".join(e["event"] for e in api.events() + worker.events() if e["level"] != "info")
    assert ("withholds INFO" in warnings) == ("requests poll" in warnings) == (not with_optional)
    denied = {each["object"].split("|")[0] for each in redis.client.acl_log(1000)}
    # redis-py offers its name with CLIENT, and takes a refusal.
    spared = set() if with_optional else {"info", "publish", "subscribe"}
    assert denied - {"client"} == spared


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (["-zadd", "-brpop"], "+brpop +zadd"),
        (["-eval"], "+eval"),
        (["-ping"], "+ping"),
        (["resetkeys", "~other:*"], "~qpserve:* +get"),
    ],
)
def test_a_missing_right_stops_the_start_with_one_line(tmp_path, redis, rules, words):
    api = Api(tmp_path, url_of_user(redis, documented_acl()[0] + rules)).launch()
    assert api.popen.wait(120) == 1
    (line,) = api.output.splitlines()
    assert words in line


@pytest.mark.parametrize("size", [None, "4MB"])
def test_without_info_a_full_redis_still_refuses(tmp_path, start, size):
    redis = start(Redis(tmp_path, "--maxmemory", "6mb", "--maxmemory-policy", "noeviction"))
    url = url_of_user(redis, documented_acl()[0])
    caller, key = (
        start(Caller(start(Api(tmp_path, url, max_store_bytes=size)))),
        {"Idempotency-Key": "k"},
    )
    first = caller.post("/v1/jobs", json=SMALL, headers=key).json()["id"]
    responses = (caller.post("/v1/jobs", json={"q": [each] * 10_000}) for each in range(200))
    refusal(next(each for each in responses if not each.is_success), 503, "storage_full")
    assert caller.post("/v1/jobs", json=SMALL, headers=key).json()["id"] == first
    assert caller.json("/v1/usage")["max_bytes"] == (size and 3_000_000)
    caller.delete("/v1/jobs?state=all")
    until(lambda: caller.post("/v1/jobs", json=SMALL).is_success)
