"""What one process keeps of recent jobs, so that the next job need not read or set it up again."""

import time
from collections import OrderedDict
from collections.abc import Hashable
from threading import Lock, Thread
from typing import Any, NamedTuple

# Long beside a caller's pause between two steps of a chain. After it the memory is given back, and
# no copy of a deleted job's data remains.
_IDLE_SECONDS = 300.0


class _Entry(NamedTuple):
    value: Any
    size: int
    used: float


class Cache:
    """Holds up to `most_bytes`, and drops the least recently used entry first."""

    def __init__(self, most_bytes: int, idle_seconds: float = _IDLE_SECONDS) -> None:
        self._most_bytes, self._idle_seconds = most_bytes, idle_seconds
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._bytes = 0
        self._lock = Lock()
        self._is_expiring = False

    def take(self, key: Hashable) -> Any:
        """Removes and returns the value, or None. Its user puts it back if it is still good."""
        with self._lock:
            return self._remove(key)

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            self._remove(key)
            if size > self._most_bytes:
                return
            self._entries[key] = _Entry(value, size, time.monotonic())
            self._bytes += size
            while self._bytes > self._most_bytes:
                self._remove(next(iter(self._entries)))
            if not self._is_expiring:
                self._is_expiring = True
                Thread(target=self._expire, daemon=True).start()

    def _remove(self, key: Hashable) -> Any:
        entry = self._entries.pop(key, None)
        if entry is None:
            return None
        self._bytes -= entry.size
        return entry.value

    def _expire(self) -> None:
        while True:
            with self._lock:
                if not self._entries:
                    self._is_expiring = False
                    return
                oldest = next(iter(self._entries))
                left = self._entries[oldest].used + self._idle_seconds - time.monotonic()
                if left <= 0:
                    self._remove(oldest)
            time.sleep(max(left, 0))
