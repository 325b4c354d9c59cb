"""Pool processes that died or hang. Dealing with them here saves waiting for a lease."""

import os
import time
from contextlib import suppress

import psutil
from celery.worker import state

from qpserve.jobs.claims import Claims
from qpserve.jobs.records import UnavailableError

from .attempt import logger
from .deadlines import Deadlines

# An attempt has this long to stop by itself. A search needs up to one second for its duals, and
# the slot is promised within five, of which noticing and forking again take up to two.
_STOPPING_SECONDS = 2.5
# Redis is not asked about a younger attempt, so short jobs cost it nothing more.
_YOUNG_SECONDS = 0.25


def count_death(claims: Claims, holder: str, error: Exception) -> None:
    """Celery may report one death twice, which the store ignores."""
    with suppress(UnavailableError):
        _count(claims, holder, "process_died", f"its process died ({error})")


def kill_overrunning(claims: Claims, deadlines: Deadlines) -> None:
    """The backstop to the solver's own time limit."""
    overrunning = deadlines.overrunning()
    for request in list(state.active_requests):
        if request.worker_pid not in overrunning:
            continue
        # While Redis is away the process is spared, as the attempt could not be counted.
        with suppress(UnavailableError, psutil.Error):
            cause = "the solver ran far past its time limit and was killed"
            _count(claims, request.id, "overran", cause)
            _kill(request.worker_pid)


class Stragglers:
    """Kills the processes that go on with work that is no longer wanted.

    Native code may not look at the flag of cancellation for minutes, and may even keep the
    heartbeat's thread from running. So the pool's parent asks the store for itself.
    """

    def __init__(self, claims: Claims, deadlines: Deadlines) -> None:
        self._claims, self._deadlines = claims, deadlines
        self._unwanted_since: dict[str, float] = {}

    def kill_overdue(self) -> None:
        busy = self._deadlines.busy_for(_YOUNG_SECONDS)
        pids = {e.id: e.worker_pid for e in list(state.active_requests) if e.worker_pid in busy}
        with suppress(UnavailableError, psutil.Error):
            unwanted, now = self._claims.unwanted(pids) if pids else [], time.monotonic()
            self._unwanted_since = {each: self._unwanted_since.get(each, now) for each in unwanted}
            for holder, since in self._unwanted_since.items():
                if now - since > _STOPPING_SECONDS:
                    # This comes first, so that the death finds no attempt to count against.
                    self._claims.abandon(holder)
                    _kill(pids[holder])
                    self._unwanted_since[holder] = now
                    facts = {"killed_pid": pids[holder]}
                    logger.info("killed a process that did not stop", extra=facts)


def _kill(pid: int) -> None:
    """Only this thread gives the pool work, so the process cannot have begun another attempt."""
    process = psutil.Process(pid)
    if process.ppid() == os.getpid():
        process.kill()


def _count(claims: Claims, holder: str, reason: str, cause: str) -> None:
    if counted := claims.crashed(holder, reason, cause):
        id, fate = counted
        logger.warning(f"job {fate}", extra={"job_id": id, "cause": cause})
