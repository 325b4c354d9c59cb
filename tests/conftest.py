import gc
import os
from contextlib import closing

import pytest

from tests.forks import ONE_BLAS_THREAD, Template
from tests.stack import Api, Serve, Worker, environment

# The tests keep every core busy, and BLAS's own threads would spin while they wait for one.
# This comes before anything has loaded NumPy.
for name, value in ONE_BLAS_THREAD.items():
    os.environ.setdefault(name, value)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests last as long as the process, so the collector need never walk them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _templates():
    """Each `Api` and `Worker` is a fork. `Serve` starts its parts anew, as it does for users."""
    with (
        closing(Template("api", environment())) as Api.template,
        closing(Template("worker", environment())) as Worker.template,
    ):
        yield


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A running `qpserve serve` with default limits and no API key. Tests share it: use `.url`."""
    with Serve(tmp_path_factory.mktemp("server"), workers=2) as running:
        yield running
