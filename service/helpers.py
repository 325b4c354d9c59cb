"""Processes that do heavy reading and writing, off the event loop.

A thread would not do: parsers hold the interpreter's lock for as long as they run.
"""

import asyncio
import multiprocessing
import os
import signal
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from threading import Thread
from typing import Any, TypeVar

from qpserve.jobs.cache import Cache
from qpserve.jobs.connections import Connection
from qpserve.jobs.outcomes import Outcomes
from qpserve.jobs.pieces import Pieces
from qpserve.jobs.shared_arrays import SharingInput
from qpserve.settings import Settings
from qpserve.stack import machine
from qpserve.stack.logs import configure_logs

_Result = TypeVar("_Result")

# Work on this many bytes takes a few milliseconds, which the event loop can spare.
LIGHT_BYTES = 128 * 2**10
# A helper's own, by which large values reach it without passing through the API's process.
_redis: Connection
_cache: Cache
# A replica has one pool of helpers for uploads, and one for answers.
_POOLS = 2


class HelperDiedError(Exception):
    """The process doing the work ended, most likely for want of memory."""


def is_light(*arguments: Any) -> bool:
    """Whether the stored values among these, or in lists among them, are at hand and short."""
    values = [each for given in arguments for each in (given if type(given) is list else [given])]
    if any(isinstance(each, Pieces | Outcomes | SharingInput) for each in values):
        return False
    return sum(len(each) for each in values if isinstance(each, bytes)) <= LIGHT_BYTES


class Helpers:
    """Each owner may keep `parser_processes` busy. One more is there for the others."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pool: ProcessPoolExecutor | None = None
        self._processes = settings.parser_processes + (len(settings.owners()) > 1)
        self._turns: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(settings.parser_processes)
        )

    def turn(self, owner: str) -> asyncio.Semaphore:
        """To be held around `run`. The pool serves in order, so the owners take turns."""
        return self._turns[owner]

    async def run(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        """An argument that is still in Redis reaches the work as its bytes."""
        # One death breaks the whole pool, so the work may only have been a bystander.
        for _ in range(2):
            pool = self._pool = self._pool or self._new_pool()
            try:
                return await asyncio.wrap_future(pool.submit(_call, work, *arguments))
            except BrokenProcessPool:
                if self._pool is pool:
                    self._pool = None
        raise HelperDiedError

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def _new_pool(self) -> ProcessPoolExecutor:
        spawn = multiprocessing.get_context("spawn")
        cache_bytes = self._settings.matrix_cache_share(machine.memory(), _POOLS * self._processes)
        return ProcessPoolExecutor(self._processes, spawn, _start, (self._settings, cache_bytes))


def _call(work: Callable[..., _Result], *arguments: Any) -> _Result:
    return work(*map(_loaded, arguments))


def _loaded(argument: Any) -> Any:
    if isinstance(argument, SharingInput):
        return argument.load(_redis, _cache)
    return argument.load(_redis) if isinstance(argument, Pieces | Outcomes) else argument


def _start(settings: Settings, cache_bytes: int) -> None:
    global _redis, _cache
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logs(settings)
    _redis, _cache = Connection(settings.required_redis_url()), Cache(cache_bytes)
    Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
