"""The call to METIS. It holds the GIL and cannot be interrupted, which would cost a worker its
lease, so a large graph is ordered by a child process that runs this file as a script."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_Ints = NDArray[np.int64]

# About three seconds' work, which is well within a lease.
_MOST_EDGES_IN_PROCESS = 1_500_000
# METIS's rate, and the time that a child takes to start. Both are measured.
_SECONDS_PER_EDGE, _CHILD_SECONDS = 2e-6, 0.2
# How soon an interruption is noticed.
_POLL_SECONDS = 0.05
# METIS keeps its random state in a global, so two calls at once would not be repeatable.
_lock = threading.Lock()


def _renew_lock() -> None:
    """A forked child does not have the thread that may have held the lock."""
    global _lock
    _lock = threading.Lock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_renew_lock)


@cache
def has_metis() -> bool:
    """On Windows pymetis needs a compiler, so it is not installed there by default."""
    return find_spec("pymetis") is not None


def metis_order(
    starts: _Ints, neighbours: _Ints, interrupted: Callable[[], bool], seconds: float
) -> _Ints | None:
    """None if it was interrupted, or if the child failed.

    A graph that may take longer than the `seconds` that are left also goes to a child.
    """
    edges = len(neighbours)
    if edges <= _MOST_EDGES_IN_PROCESS and edges * _SECONDS_PER_EDGE <= max(
        seconds, _CHILD_SECONDS
    ):
        return _order(starts, neighbours)
    with tempfile.TemporaryFile() as graph, tempfile.TemporaryFile() as order:
        np.save(graph, starts)
        np.save(graph, neighbours)
        graph.seek(0)
        command = [sys.executable, "-P", str(Path(__file__))]
        with subprocess.Popen(command, stdin=graph, stdout=order) as child:
            try:
                while child.returncode is None and not interrupted():
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(_POLL_SECONDS)
            finally:
                child.kill()
        order.seek(0)
        return np.load(order) if child.returncode == 0 else None


def _order(starts: _Ints, neighbours: _Ints) -> _Ints:
    import pymetis

    graph = pymetis.CSRAdjacency(starts, neighbours)
    with _lock:
        order, _ = pymetis.nested_dissection(graph, options=pymetis.Options(seed=0))
    return np.asarray(order, dtype=np.int64)


if __name__ == "__main__":
    np.save(sys.stdout.buffer, _order(np.load(sys.stdin.buffer), np.load(sys.stdin.buffer)))
