"""`qpserve worker`: load the kernels once, then fork the Celery workers and keep them running."""

import gc
import os
import signal
import sys
from functools import partial

from qpserve.native.notice import without_notice
from qpserve.settings import Settings
from qpserve.solver.warmup import BASIC_ENGINES, is_compiled, load_engines
from qpserve.stack import machine
from qpserve.stack.parts import HAND_BACK_SECONDS, Part, Supervisor, die_with_parent

from .attempt import logger
from .celery_worker import WorkerPlan, run_worker
from .node import Node


def plan_workers(settings: Settings, cores: int, memory: int) -> list[WorkerPlan]:
    """A pool of `workers` processes for any job, and a pool of one for small jobs alone."""
    processes = settings.workers or max(1, cores // settings.threads)
    threads = max(1, min(settings.threads, cores // processes))
    limit = settings.solve_bytes(memory)
    return [
        WorkerPlan(
            name="any",
            queues=("small", "large"),
            concurrency=processes,
            threads=threads,
            memory_limit=limit,
            cache_bytes=settings.matrix_cache_share(memory, processes),
        ),
        WorkerPlan(name="small", queues=("small",), concurrency=1, threads=1, memory_limit=limit),
    ]


def run(settings: Settings) -> None:
    plans = plan_workers(settings, machine.cores(), machine.memory())
    if not all(map(is_compiled, BASIC_ENGINES)):
        logger.info("compiling the solver, which takes about a minute and happens only once")
    with without_notice():
        load_engines(BASIC_ENGINES)
    # Keeps the collector from walking, and so copying, the pages that the forks share.
    gc.freeze()
    node = Node()
    parts = [
        Part(f"Celery worker {each.name}", partial(_Fork, settings, each, node)) for each in plans
    ]
    supervisor = Supervisor(parts)
    logger.info(
        "worker starting", extra={"slots": plans[0].concurrency, "threads": plans[0].threads}
    )
    try:
        while supervisor.tend():
            node.tend()
    finally:
        node.close()
        for part in parts:
            part.send(signal.SIGTERM)
        supervisor.wait_for(parts, settings.drain_seconds)
        node.hand_back()
        supervisor.wait_for(parts, HAND_BACK_SECONDS, patient=True)
        for part in parts:
            part.kill()


class _Fork:
    """A Celery worker's process, with as much of `Popen`'s interface as a `Part` needs."""

    def __init__(self, settings: Settings, plan: WorkerPlan, node: Node) -> None:
        self._code: int | None = None
        self.pid = os.fork()
        if self.pid:
            return
        code = 1
        try:
            die_with_parent(signal.SIGKILL)
            for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                signal.signal(each, signal.SIG_DFL)
            run_worker(settings, plan, node)
            code = 0
        except Exception:
            logger.exception("Celery worker failed")
        finally:
            sys.stderr.flush()
            os._exit(code)

    def poll(self) -> int | None:
        if self._code is None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self._code = os.waitstatus_to_exitcode(status) if pid else None
        return self._code
