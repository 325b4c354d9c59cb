import asyncio
import json
import time
from contextlib import suppress
from email.utils import formatdate

import pytest
from qpserve.service.app import _stop
from qpserve.service.intake.labels import checked_callback
from standardwebhooks import Webhook, WebhookVerificationError

from qpserve.errors import InputError
from qpserve.settings import Settings
from qpserve.stack.checks import check_api_settings
from tests.service.caller import TEAMS, Caller
from tests.service.problems import SMALL
from tests.service.receiver import Receiver, secret
from tests.stack import until


def settled(caller, id):
    until(lambda: caller.job(id)["callback"]["state"] != "pending")
    return caller.job(id)["callback"]


def cancelled(caller, receiver):
    return caller.cancel(caller.submit(SMALL, callback_url=receiver.url))["id"]


def test_jobs_and_batches_are_posted_signed_without_holding_a_worker(cluster, receiver):
    caller, _ = cluster(**receiver.settings)
    receiver.gate.clear()
    jobs = [caller.solve(SMALL | {"callback_url": receiver.url}) for _ in range(4)]
    batch = caller.solve(SMALL | {"variations": [{}]}, "/v1/batches", callback_url=receiver.url)
    until(lambda: len(receiver.requests) >= 5)
    assert caller.solve(SMALL)["status"] == "optimal"
    receiver.gate.set()
    events = {event["data"]["id"]: event for event in receiver.verified()}
    assert events[batch["id"]]["type"] == "batch.finished"
    for job in jobs:
        assert events[job["id"]]["type"] == "job.finished"
        assert events[job["id"]]["data"]["result"] == job["result"]
        assert settled(caller, job["id"])["state"] == "delivered"


def test_failures_are_retried_and_redirects_not_followed(api_with, start, receiver):
    caller = start(Caller(api_with(**receiver.settings)))
    for status, tries in ((500, 9), (307, 9), (410, 1)):
        receiver.status, receiver.requests = status, []
        callback = settled(caller, cancelled(caller, receiver))
        assert (callback["state"], callback["attempts"]) == ("failed", tries)
        assert str(status) in callback["last_error"]
        assert [path for path, _, _ in receiver.requests] == ["/hook"] * tries
        assert len({headers["webhook-id"] for _, headers, _ in receiver.requests}) == 1


def test_a_callback_outlives_restarts_and_its_jobs_lifetime(api_with, start, redis, receiver):
    slower = {"callback_retry_seconds": 2, "retention_seconds": 0.1, "lease_seconds": 1}
    api, receiver.status = api_with(**receiver.settings | slower), 503
    caller = start(Caller(api))
    id = cancelled(caller, receiver)
    until(lambda: caller.job(id)["callback"]["attempts"])
    api.kill()
    redis.kill()
    receiver.status, before = 200, len(receiver.requests)
    redis.start()
    caller = start(Caller(api.start()))
    until(lambda: caller.get(f"/v1/jobs/{id}").status_code == 404)
    assert len(receiver.requests) > before
    assert receiver.verified()[-1]["type"] == "job.cancelled"
    assert json.loads(receiver.requests[-1][2])["data"]["id"] == id


def test_a_host_that_is_no_longer_allowed_gets_nothing(api_with, start, receiver):
    api = api_with(**receiver.settings)
    id = start(Caller(api)).submit(SMALL, callback_url=receiver.url)
    api.stop()
    caller = start(Caller(api_with(**receiver.settings | {"callback_hosts": "other.invalid"})))
    caller.cancel(id)
    assert settled(caller, id)["last_error"] == "The host is no longer allowed."
    assert not receiver.requests


def test_a_receiver_that_hangs_holds_up_no_other(api_with, start, receiver):
    other = start(Receiver())
    caller = start(Caller(api_with(**receiver.settings | {"callback_hosts": "127.0.0.1"})))
    receiver.open = ("/hook/healthy",)
    receiver.gate.clear()
    for _ in range(120):
        cancelled(caller, receiver)
    until(lambda: len(receiver.requests) >= 16)
    for url in (other.url, f"{receiver.url}/healthy"):
        id = caller.cancel(caller.submit(SMALL, callback_url=url))["id"]
        assert settled(caller, id)["state"] == "delivered"
    # Had they waited their turn, every earlier callback would have been tried before them.
    assert len({headers["webhook-id"] for _, headers, _ in receiver.requests}) < 120
    receiver.gate.set()
    until(lambda: caller.metric("callbacks_total", outcome="delivered") == 122)
    assert caller.metric("pending_callbacks") == 0


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed_with_jitter(api_with, start, redis, receiver, as_date):
    caller, began = start(Caller(api_with(**receiver.settings))), time.time()
    asked = formatdate(began + 4000, usegmt=True) if as_date else "4000"
    receiver.status, receiver.headers = 429, {"Retry-After": asked}
    for _ in range(20):
        cancelled(caller, receiver)
    until(lambda: caller.metric("callbacks_total", outcome="retried") == 20)
    (owed,) = redis.client.keys("qpserve:owed:*")
    due = [score / 1e6 for _, score in redis.client.zrange(owed, 0, -1, withscores=True)]
    assert began + 3999 <= min(due) < max(due) - 300
    assert max(due) <= time.time() + 5000
    assert len(receiver.requests) == 20


def test_each_key_has_its_own_secrets_and_signs_with_all_while_they_rotate(
    api_with, teams, receiver
):
    shared, old, new = map(secret, (1, 2, 3))
    secrets = {"callback_secret": f"{shared},alice:{new},alice:{old}", "api_keys": TEAMS}
    for caller in teams(api_with(**receiver.settings | secrets)):
        settled(caller, cancelled(caller, receiver))

    def verifies(request, key):
        try:
            return bool(Webhook(key).verify(request[2], request[1]))
        except WebhookVerificationError:
            return False

    verified = [[verifies(each, key) for key in (shared, old, new)] for each in receiver.requests]
    assert verified == [[False, True, True], [True, False, False]]


ALLOWED = ("hooks.example.invalid", "*.team.invalid", "127.0.0.1:9000", "[::1]:9000")


@pytest.mark.parametrize(
    "url",
    [
        "https://hooks.example.invalid/a?b=c",
        "http://HOOKS.example.invalid:8080",
        "https://a.b.team.invalid/",
        "http://127.0.0.1:9000/",
        "http://[::1]:9000/",
    ],
)
def test_allowed_urls(url):
    assert checked_callback(url, ALLOWED) == url


@pytest.mark.parametrize(
    "url",
    [
        "https://example.invalid/",
        "https://hooks.example.invalid.other.invalid/",
        "https://otherteam.invalid/",
        "https://team.invalid/",
        "https://hooks.example.invalid@other.invalid/",
        "https://user:password@hooks.example.invalid/",
        "https://other.invalid/hooks.example.invalid",
        "https://other.invalid#.team.invalid",
        "https://other.invalid\\.team.invalid/",
        "https://hooks.example.invalid/\r\nX: y",
        "https://hooks.example.invalid:99999/",
        "http://127.0.0.1/",
        "http://127.0.0.1:9001/",
        "ftp://hooks.example.invalid/",
        "hooks.example.invalid",
        "http://[",
        5,
    ],
)
def test_refused_urls(url):
    with pytest.raises(InputError, match="callback_url is"):
        checked_callback(url, ALLOWED)


def test_hosts_need_a_secret():
    with pytest.raises(InputError, match="QPSERVE_CALLBACK_SECRET"):
        check_api_settings(Settings(callback_hosts="hooks.example.invalid"))
    teams = {"callback_hosts": "hooks.example.invalid", "api_keys": TEAMS}
    with pytest.raises(InputError, match="to sign with for 'bob'"):
        check_api_settings(Settings(callback_secret=f"alice:{secret(1)}", **teams))
    with pytest.raises(InputError, match="QPSERVE_CALLBACK_SECRET names 'alicia'"):
        check_api_settings(Settings(callback_secret=f"{secret(1)},alicia:{secret(2)}", **teams))


def test_a_background_task_that_loses_its_cancellation_is_still_stopped():
    async def duty():
        for _ in range(2):
            with suppress(asyncio.CancelledError):
                await asyncio.sleep(1000)
        await asyncio.sleep(1000)

    async def stopped():
        task = asyncio.create_task(duty())
        await asyncio.sleep(0)
        await _stop({task})
        return task.cancelled()

    assert asyncio.run(stopped())
