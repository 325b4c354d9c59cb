"""One run of HiGHS, which tells of its progress by messages.

It runs in a thread, or in a child process that runs this file as a script. So that such a child
starts quickly, this file imports nothing else of ours.
"""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import highspy
import numpy as np

# The name of a method of `highspy.Highs`, and its arguments.
Call = tuple[str, tuple[Any, ...]]
# The kind of a message, then a lower bound, the count of nodes, a point or None, and a status.
Message = tuple[str, float, int, Any, int]

# HiGHS calls back thousands of times a second. Its bound is passed on this often, which is several
# times for each row of the log.
_PROGRESS_SECONDS = 0.02


def run_session(
    calls: list[Call], most_nodes: int, send: Callable[[Message], None], stop: threading.Event
) -> None:
    """Sets HiGHS up by `calls`, and runs it until it ends, reaches `most_nodes` or sees `stop`.

    It sends `point` for each better point, `progress` now and then, and at last `end`.
    """
    highs, sent, due = highspy.Highs(), -np.inf, 0.0

    def on_point(event: Any) -> None:
        send(("point", -np.inf, 0, np.array(event.data_out.mip_solution), 0))

    def on_progress(event: Any) -> None:
        nonlocal sent, due
        bound, nodes = event.data_out.mip_dual_bound, event.data_out.mip_node_count
        # A better bound always goes at the root, where a long LP may follow it.
        if (now := time.monotonic()) >= due or (not nodes and bound > sent):
            sent, due = bound, now + _PROGRESS_SECONDS
            send(("progress", bound, nodes, None, 0))
        event.interrupt(stop.is_set() or nodes >= most_nodes)

    for name, arguments in calls:
        getattr(highs, name)(*arguments)
    has_integers = highspy.HighsVarType.kInteger in highs.getLp().integrality_
    highs.cbMipImprovingSolution.subscribe(on_point)
    highs.cbMipInterrupt.subscribe(on_progress)
    try:
        highs.run()
    finally:
        # HiGHS keeps a pool of threads for each thread that calls it. A forked child would wait for
        # ever on the pool's threads, which it does not have.
        highspy.Highs.resetGlobalScheduler(True)
    status, info, x = highs.getModelStatus(), highs.getInfo(), None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        x = np.array(highs.getSolution().col_value)
    bound = info.mip_dual_bound
    if not has_integers:
        is_solved = status == highspy.HighsModelStatus.kOptimal
        bound = info.objective_function_value if is_solved else -np.inf
    send(("end", bound, info.mip_node_count, x, int(status)))


def _serve_parent() -> None:
    """Reads the arguments from standard input, and writes the messages to standard output."""
    # Anything that HiGHS prints must not get among the messages.
    messages, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)

    def send(message: Message) -> None:
        with lock:
            pickle.dump(message, messages)
            messages.flush()

    def end_with_parent() -> None:
        """The parent holds the input open, so it closes however the parent ends."""
        with suppress(OSError):
            os.read(0, 1)
        os._exit(0)

    calls, most_nodes = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_parent, daemon=True).start()
    send(("progress", -np.inf, 0, None, 0))
    run_session(calls, most_nodes, send, threading.Event())


if __name__ == "__main__":
    _serve_parent()
