"""`qpserve serve`: Redis, the workers and the API, each in a process that is kept running."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from http.client import HTTPConnection, HTTPException

import orjson

from qpserve.errors import QPServeError
from qpserve.jobs.claims import Claims
from qpserve.jobs.records import UnavailableError
from qpserve.settings import Settings
from qpserve.stack.append_only import repair_torn_tail
from qpserve.stack.checks import check_api_settings, check_redis, listen
from qpserve.stack.embedded import EmbeddedRedis
from qpserve.stack.folder import DataFolder
from qpserve.stack.parts import HAND_BACK_SECONDS, Part, Supervisor, die_with_parent, logger

# -P keeps the working directory, which may hold another `qpserve`, off the path.
_QPSERVE = (sys.executable, "-P", "-m", "qpserve")
# Once or twice may be chance, such as a port or a lock that was not yet free.
_DEATHS_AT_START = 3
# Time to flush its file to a slow disk.
_REDIS_STOP_SECONDS = 30.0
_EXAMPLE = '{"P": [[2, 0], [0, 2]], "q": [-2, -4], "ub": 1}'


def run(settings: Settings) -> None:
    check_api_settings(settings)
    supervisor = Supervisor([])
    with ExitStack() as cleanup:
        folder = embedded = None
        if settings.redis_url is None:
            folder = cleanup.enter_context(closing(DataFolder(settings.data_dir)))
            embedded = EmbeddedRedis(settings, folder)
        else:
            check_redis(settings)
        listener = cleanup.enter_context(listen(settings))

        def tend() -> bool:
            going_on = supervisor.tend()
            if folder and embedded:
                folder.record(supervisor.parts)
                embedded.tend()
            return going_on

        environment = dict(os.environ)
        if folder and embedded:
            redis = _part("redis", embedded.command(), environment, orphaned=signal.SIGTERM)
            redis.before_start = partial(repair_torn_tail, folder.path)
            supervisor.parts.append(redis)
            cleanup.callback(_stop, supervisor, [redis], _REDIS_STOP_SECONDS)
            while tend() and not _recovered(embedded, settings):
                _check_starting(supervisor, f"See {embedded.log}.", embedded.diagnose)
            environment["QPSERVE_REDIS_URL"] = embedded.url

        servers = worker, _ = _servers(settings, environment, listener.fileno(), folder)
        if embedded:
            worker.after_death = partial(_recovered, embedded, settings)
        supervisor.parts += servers
        cleanup.callback(_stop, supervisor, servers, settings.drain_seconds + HAND_BACK_SECONDS + 1)
        while tend() and not _is_ready(listener):
            _check_starting(supervisor, "The lines above say why.")
        if not supervisor.stopping:
            _greet(settings, listener)
        while tend():
            pass
        logger.info(f"stopping; running jobs have {settings.drain_seconds:g} s to finish")


def _servers(
    settings: Settings, environment: dict[str, str], listener: int, folder: DataFolder | None
) -> list[Part]:
    workers = [] if settings.workers is None else ["--workers", str(settings.workers)]
    api = [*_QPSERVE, "api", "--host", settings.host, "--fd", str(listener)]
    api += [] if folder is None else ["--disk", str(folder.path)]
    return [
        _part("worker", [*_QPSERVE, "worker", *workers], environment),
        # The socket stays ours, so that while the API restarts, callers wait rather than fail.
        _part("api", api, environment, inherit=(listener,)),
    ]


def _part(
    name: str,
    command: list[str],
    environment: dict[str, str],
    inherit: tuple[int, ...] = (),
    orphaned: signal.Signals = signal.SIGKILL,
) -> Part:
    # In a session of its own a part does not get Ctrl-C, so that we can stop them in order.
    launch = partial(
        subprocess.Popen,
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        pass_fds=inherit,
        start_new_session=True,
        preexec_fn=partial(die_with_parent, orphaned),
    )
    return Part(name, launch, leads_group=True)


def _recovered(embedded: EmbeddedRedis, settings: Settings) -> bool:
    """Whether Redis is up. Its only worker is dead, so that one's leases need not run out."""
    with (
        closing(Claims(embedded.url, settings.lease_seconds)) as claims,
        suppress(UnavailableError),
    ):
        claims.forget_workers()
        return True
    return False


def _check_starting(
    supervisor: Supervisor, advice: str, diagnose: Callable[[], None] = lambda: None
) -> None:
    for part in supervisor.parts:
        if part.early_deaths >= _DEATHS_AT_START:
            diagnose()
            raise QPServeError(f"The {part.name} does not start. {advice}")


def _authority(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _is_ready(listener: socket.socket) -> bool:
    connection = HTTPConnection(_authority(listener), timeout=1)
    with closing(connection), suppress(OSError, HTTPException, ValueError):
        connection.request("GET", "/readyz")
        response = connection.getresponse()
        # With a full disk the service has started, and serves results, though it takes no job.
        return response.status == 200 or orjson.loads(response.read())["code"] == "storage_full"
    return False


def _greet(settings: Settings, listener: socket.socket) -> None:
    url = f"http://{_authority(listener)}"
    key = ' -H "Authorization: Bearer $QPSERVE_API_KEY"' if settings.api_keys else ""
    example = f"curl '{url}/v1/jobs?wait=10'{key} -d '{_EXAMPLE}'"
    print(f"qpserve is ready at {url} (Ctrl-C stops it). Try:\n\n  {example}\n", flush=True)


def _stop(supervisor: Supervisor, parts: list[Part], seconds: float) -> None:
    for part in parts:
        part.send(signal.SIGTERM)
    supervisor.wait_for(parts, seconds)
    if supervisor.hurried:
        for part in parts:
            part.send(signal.SIGINT)
        supervisor.wait_for(parts, HAND_BACK_SECONDS + 1, patient=True)
    for part in parts:
        part.kill()
