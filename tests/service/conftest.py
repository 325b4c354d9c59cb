from contextlib import ExitStack, closing

import pytest

from tests.service.caller import ALICE, BOB, Caller
from tests.service.receiver import Receiver
from tests.service.storage import Jobs
from tests.stack import Api, Redis, Worker


@pytest.fixture
def caller(server):
    with Caller(server) as each:
        yield each


@pytest.fixture
def start():
    """Starts a process or opens a client, and ends it with the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def redis(tmp_path, start):
    return start(Redis(tmp_path))


@pytest.fixture
def jobs(redis, start):
    return start(closing(Jobs(redis.url)))


@pytest.fixture
def receiver(start):
    return start(Receiver())


@pytest.fixture
def api_with(tmp_path, start, redis):
    """An API with these settings and no worker, so that its jobs stay queued."""
    return lambda **settings: start(Api(tmp_path, redis.url, **settings))


@pytest.fixture
def teams(start):
    """Gives callers of a server that has `TEAMS` for its keys."""
    return lambda server: [start(Caller(server, key)) for key in (ALICE, BOB)]


@pytest.fixture
def cluster(tmp_path, start, redis):
    """Starts an API and a worker with these settings, and gives a caller and the worker."""

    def started(**settings):
        api, worker = (role(tmp_path, redis.url, **settings).launch() for role in (Api, Worker))
        try:
            return start(Caller(start(api))), start(worker)
        except BaseException:
            worker.stop()
            raise

    return started
