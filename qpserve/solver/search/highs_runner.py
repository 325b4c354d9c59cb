"""Runs HiGHS away from the caller's thread, so that the caller can stop at any moment.

HiGHS does not call back during presolve, nor during an LP of its search: its callbacks for the
simplex and interior-point methods serve only a problem without integers. So a large problem goes to
a child process, which can be ended. A small one goes to a thread, which starts far sooner, and
stops at its next callback. Either way the caller's thread only waits for messages. It alone touches
the search and the host's callbacks, and it is where Ctrl-C is raised.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from qpserve.arrays import Floats
from qpserve.solver.core.log_writer import REPORT_SECONDS
from qpserve.solver.core.run import Run
from qpserve.solver.search import highs_session
from qpserve.solver.search.highs_session import Call, Message, run_session

# A problem with more rows, columns and entries than this goes to a child process. At this size an
# LP can take a second, and the child takes a fifth of that to start. Measured on set covers.
_LARGEST_IN_THREAD = 30_000
# HiGHS has this long to stop by itself at the time limit, which gives its last bound, and a thread
# has as long to end after an interruption. Empirical.
_GRACE_SECONDS = 0.25

# A session's messages, then a thread's exception if it raised one, or None once a child is gone.
_Inbox = SimpleQueue[Message | BaseException | None]


class Report(NamedTuple):
    """What HiGHS says as it runs. The `status` is 0, which HiGHS calls "not set", until it ends."""

    bound: float
    # The nodes searched since the last report.
    nodes: int
    x: Floats | None
    status: int


class HighsRunner:
    """Is set up as a `highspy.Highs` is. `size` counts the problem's rows, columns and entries."""

    def __init__(self, size: int) -> None:
        self._is_large = size > _LARGEST_IN_THREAD
        self._calls: list[Call] = [("setOptionValue", ("threads", allowed_threads()))]

    def setOptionValue(self, *arguments: Any) -> None:
        self._calls.append(("setOptionValue", arguments))

    def passModel(self, *arguments: Any) -> None:
        self._calls.append(("passModel", arguments))

    def setSolution(self, *arguments: Any) -> None:
        self._calls.append(("setSolution", arguments))

    def run(self, run: Run, most_nodes: int, on_report: Callable[[Report], None]) -> Report | None:
        """Returns the report of HiGHS's ending, or None if it was cut off or its process died."""
        heard = False

        def hear(report: Report) -> None:
            nonlocal heard
            heard = True
            on_report(report)

        if self._is_large:
            last = _follow(run, _in_child(self._calls, most_nodes), hear)
            # A child reports as soon as it starts. A program that embeds Python may not start one.
            if heard or last is not None or run.out_of_time():
                return last
        return _follow(run, _in_thread(self._calls, most_nodes), hear)


def allowed_threads() -> int:
    """`QPSERVE_THREADS`, or else half the cores, as HiGHS would take by itself.

    It is never more than BLAS may use at present, which is the limit that a worker sets.
    """
    given = os.environ.get("QPSERVE_THREADS", "").strip()
    wanted = int(given) if given.isdecimal() else ((os.cpu_count() or 1) + 1) // 2
    # A process may hold several libraries, of which some were built for one thread only.
    most = max((int(each["num_threads"]) for each in _blas().info()), default=wanted)
    return max(min(wanted, most), 1)


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds, so it is done once."""
    return ThreadpoolController().select(user_api="blas")


def _follow(
    run: Run, session: AbstractContextManager[_Inbox], on_report: Callable[[Report], None]
) -> Report | None:
    counted = 0
    with session as inbox:
        while not run.out_of_time() or run.seconds_left() > -_GRACE_SECONDS:
            try:
                message = inbox.get(timeout=REPORT_SECONDS)
            except Empty:
                continue
            if message is None:
                break
            if isinstance(message, BaseException):
                raise message
            kind, bound, nodes, x, status = message
            more = max(nodes - counted, 0)
            counted += more
            report = Report(bound, more, x, status)
            if kind == "end":
                return report
            on_report(report)
    return None


@contextmanager
def _in_thread(calls: list[Call], most_nodes: int) -> Iterator[_Inbox]:
    inbox, stop = _Inbox(), threading.Event()

    def work() -> None:
        try:
            run_session(calls, most_nodes, inbox.put, stop)
        except BaseException as error:
            inbox.put(error)

    # It is not a daemon, because HiGHS must not call back into an interpreter that is exiting.
    thread = threading.Thread(target=work, name="highs", daemon=False)
    try:
        thread.start()
        yield inbox
    finally:
        stop.set()
        if thread.is_alive():
            thread.join(_GRACE_SECONDS)


@contextmanager
def _in_child(calls: list[Call], most_nodes: int) -> Iterator[_Inbox]:
    inbox, pipe = _Inbox(), subprocess.PIPE
    try:
        # In a session of its own, the child does not get the terminal's Ctrl-C.
        child = subprocess.Popen(
            [sys.executable, "-P", highs_session.__file__],
            stdin=pipe,
            stdout=pipe,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except OSError:
        inbox.put(None)
        yield inbox
        return

    def converse() -> None:
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            with suppress(OSError, EOFError, pickle.UnpicklingError), child:
                pickle.dump((calls, most_nodes), child.stdin)
                child.stdin.flush()
                while True:
                    inbox.put(pickle.load(child.stdout))
        finally:
            inbox.put(None)

    thread = threading.Thread(target=converse, name="highs", daemon=True)
    try:
        thread.start()
        yield inbox
    finally:
        child.kill()
        child.wait()
