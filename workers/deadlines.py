"""When each process of a pool must have ended its solve, in memory that it shares with the parent.

Celery's hard limit would need to know the job before it is claimed, could not begin again for each
variation, and keeps a timer in memory for the whole of each limit, however soon the job ends.
"""

import mmap
import os
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

# A process's id, when its attempt began, and its solve's deadline, on the monotonic clock.
# The deadline is 0 between solves, and all three are 0 between attempts.
_ENTRY = struct.Struct("qdd")


class Deadlines:
    """Made before the pool is forked. `slot` is set in each of its processes."""

    def __init__(self, slots: int, overrun_seconds: float) -> None:
        self.slot = 0
        self._table = mmap.mmap(-1, slots * _ENTRY.size)
        self._overrun, self._began = overrun_seconds, 0.0

    @contextmanager
    def attempt(self) -> Iterator[None]:
        self._began = time.monotonic()
        self._write(os.getpid(), self._began, 0)
        try:
            yield
        finally:
            self._write(0, 0, 0)

    @contextmanager
    def limit(self, seconds: float) -> Iterator[None]:
        self._write(os.getpid(), self._began, time.monotonic() + seconds + self._overrun)
        try:
            yield
        finally:
            self._write(os.getpid(), self._began, 0)

    def overrunning(self) -> set[int]:
        now = time.monotonic()
        return {pid for pid, _, end in _ENTRY.iter_unpack(self._table[:]) if 0 < end < now}

    def busy_for(self, seconds: float) -> set[int]:
        """The processes whose attempts began at least this long ago."""
        then = time.monotonic() - seconds
        return {pid for pid, began, _ in _ENTRY.iter_unpack(self._table[:]) if 0 < began < then}

    def _write(self, pid: int, began: float, deadline: float) -> None:
        # `pack_into` would clear the entry first, and the parent could read it so.
        place = self.slot * _ENTRY.size
        self._table[place : place + _ENTRY.size] = _ENTRY.pack(pid, began, deadline)
