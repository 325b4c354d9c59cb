"""Child processes that are started again when they die."""

import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from billiard.util import set_pdeathsig

logger = logging.getLogger("qpserve.supervisor")

# After draining, how long a worker has to put its unfinished jobs back.
HAND_BACK_SECONDS = 2.0
# A death is seen sooner than a person would notice, at no measurable cost.
_TICK_SECONDS = 0.05
# Before a restart. The pause doubles with each early death.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
# A part that lived this long was not failing to start.
_HEALTHY_SECONDS = 10.0


class Process(Protocol):
    pid: int

    def poll(self) -> int | None: ...


def die_with_parent(by: signal.Signals) -> None:
    if sys.platform == "linux":
        set_pdeathsig(by)


def kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


class Part:
    """`leads_group` says that the process has a group of its own, which is to end with it."""

    def __init__(self, name: str, launch: Callable[[], Process], leads_group: bool = False) -> None:
        self.name = name
        self.process: Process | None = None
        self.early_deaths = 0
        self.before_start: Callable[[], object] = lambda: None
        self.after_death: Callable[[], object] = lambda: None
        self._launch = launch
        self._leads_group = leads_group
        self._started = self._next_start = 0.0

    @property
    def alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def tend(self) -> None:
        now = time.monotonic()
        if self.process is not None and (code := self.process.poll()) is not None:
            self.kill()
            self.after_death()
            self.early_deaths = (
                self.early_deaths + 1 if now < self._started + _HEALTHY_SECONDS else 0
            )
            self._next_start = now + min(
                _FIRST_PAUSE * 2 ** min(self.early_deaths, 10), _LONGEST_PAUSE
            )
            logger.warning(f"{self.name} exited, and will be restarted", extra={"code": code})
        if self.process is None and now >= self._next_start:
            self.before_start()
            self.process, self._started = self._launch(), time.monotonic()

    def send(self, number: signal.Signals) -> None:
        if self.process is not None and self.alive:
            os.kill(self.process.pid, number)

    def kill(self) -> None:
        self.send(signal.SIGKILL)
        if self.process is not None and self._leads_group:
            kill_group(self.process.pid)
        while self.alive:
            time.sleep(_TICK_SECONDS / 5)
        self.process = None


class Supervisor:
    """Takes over SIGINT, SIGTERM and SIGHUP. The first asks for a stop; Ctrl-C again hurries it."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.stopping = self.hurried = False
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN:
                signal.signal(each, self._on_signal)

    def _on_signal(self, number: int, _: Any) -> None:
        self.hurried |= self.stopping and number == signal.SIGINT
        self.stopping = True

    def tend(self) -> bool:
        """Start whatever is not running, and pause briefly. False once it is time to stop."""
        for part in self.parts:
            if not self.stopping:
                part.tend()
        time.sleep(_TICK_SECONDS)
        return not self.stopping

    def wait_for(self, parts: Sequence[Part], seconds: float, patient: bool = False) -> None:
        deadline = time.monotonic() + seconds
        while any(part.alive for part in parts) and time.monotonic() < deadline:
            if self.hurried and not patient:
                return
            time.sleep(_TICK_SECONDS / 2)
