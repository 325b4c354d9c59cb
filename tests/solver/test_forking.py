"""A forked child can solve, whatever its parent has done or its parent's threads are doing."""

import subprocess
import sys
from pathlib import Path

import qpserve

# It runs in a process of its own, so that the test runner's threads are not forked.
SCRIPT = """
import os, signal, threading
import numpy as np
from threadpoolctl import threadpool_limits
from qpserve import Problem, solve
from qpserve.lazy import cached_property
from qpserve.linalg.ordering import metis

random = np.random.default_rng(0)
rows = -1.0 * (random.random((60, 60)) < 0.1)
rows[np.arange(60), np.arange(60)] = -1
cover = Problem(q=random.integers(1, 3, 60), G=rows, h=-np.ones(60), lb=0, ub=1, integrality=1)
os.environ["QPSERVE_THREADS"] = "3"
threadpool_limits(3)
best = solve(cover).objective
inside, released = threading.Event(), threading.Event()

class Slow:
    @cached_property
    def value(self):
        if threading.current_thread().name == "slow":
            with metis._lock:
                inside.set()
                released.wait()
        return 1

threading.Thread(target=lambda: Slow().value, name="slow").start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(30)
    with metis._lock:
        again = solve(cover)
    os._exit(0 if (Slow().value, again.method, again.objective) == (1, "highs", best) else 1)
released.set()
raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_a_child_solves_after_highs_had_threads_and_beside_a_thread_that_holds_our_locks():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)


def test_only_the_settings_use_the_cached_property_that_takes_a_lock():
    """Pydantic accepts no other, and no solve reads the settings."""
    users = [
        path.name
        for path in Path(qpserve.__file__).parent.rglob("*.py")
        for line in path.read_text().splitlines()
        if line.startswith("from functools import") and "cached_property" in line
    ]
    assert users == ["settings.py"]
