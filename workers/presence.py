"""A Celery worker's standing with Redis: announcing itself, and waiting for Redis's return."""

import os
import time
from contextlib import suppress
from typing import Any

import psutil
from celery import bootsteps
from celery.worker import state
from celery.worker.consumer import Consumer

from qpserve.jobs.claims import Claims, Presence
from qpserve.jobs.records import UnavailableError

from .attempt import logger
from .deadlines import Deadlines
from .deaths import Stragglers, kill_overrunning

# A dead process's job is back in the queue within a second.
_POLL_SECONDS = 0.25


def presence_step(claims: Claims, deadlines: Deadlines, worker: Presence, interval: float) -> type:
    """A step of Celery's consumer, so that a worker is ready only while it takes messages."""
    parent = os.getppid()

    def announce(ready: bool = True) -> None:
        if os.getppid() != parent:
            raise SystemExit("The worker's main process has gone.")
        with suppress(UnavailableError):
            claims.present(worker, ready, _computing())

    class Announcing(bootsteps.StartStopStep):  # type: ignore[misc]
        requires = ("celery.worker.consumer.tasks:Tasks",)
        timers: tuple[Any, ...] = ()

        def start(self, consumer: Any) -> None:
            announce()
            logger.info("Celery worker ready", extra={"worker": worker.name})
            every = consumer.timer.call_repeatedly
            self.timers = (
                every(interval, announce),
                every(_POLL_SECONDS, kill_overrunning, (claims, deadlines)),
                every(_POLL_SECONDS, Stragglers(claims, deadlines).kill_overdue),
                # Celery's own look for the jobs of dead processes comes only every five seconds.
                every(_POLL_SECONDS, consumer.pool.maintain_pool),
            )

        def stop(self, consumer: Any) -> None:
            for timer in self.timers:
                timer.cancel()
            if self.timers:
                self.timers = ()
                announce(ready=False)

        shutdown = stop

    return Announcing


def _computing() -> list[str]:
    """The holder of each attempt whose process is at work, and so not frozen.

    The pool's parent renews their leases too, because a native call that keeps the interpreter's
    lock, as METIS does, silences the heartbeat's thread.
    """
    held = []
    for request in list(state.active_requests):
        with suppress(psutil.Error):
            if psutil.Process(request.worker_pid).status() == psutil.STATUS_RUNNING:
                held.append(request.id)
    return held


def patient_consumer(claims: Claims, worker: Presence) -> type:
    class Patient(Consumer):  # type: ignore[misc]
        def ensure_connected(self, connection: Any) -> Any:
            """Celery's own pauses between tries grow to half a minute."""
            while True:
                state.maybe_shutdown()
                with suppress(UnavailableError):
                    claims.present(worker, ready=False)
                    break
                time.sleep(_POLL_SECONDS)
            return super().ensure_connected(connection)

    return Patient
