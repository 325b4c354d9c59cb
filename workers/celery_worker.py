"""One Celery worker, with its pool of processes, on some of the queues."""

import logging
import os
import signal
import socket
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from billiard.process import current_process
from billiard.util import get_logger, get_temp_dir
from celery import Celery, signals
from celery.exceptions import SecurityWarning
from kombu import Queue as BrokerQueue
from threadpoolctl import threadpool_limits

from qpserve.jobs.address import Address
from qpserve.jobs.cache import Cache
from qpserve.jobs.claims import Claims, Presence
from qpserve.jobs.records import Queue
from qpserve.jobs.scripts import TASK_NAME, queue_key
from qpserve.settings import Settings

from .deadlines import Deadlines
from .deaths import count_death
from .heartbeat import Heartbeat
from .node import Node
from .presence import patient_consumer, presence_step
from .solving import Solving
from .task import SolveTask

# Celery only says that there is work. Order, leases, retries and results are ours, so what it
# offers for them is off.
_CELERY_SETTINGS = {
    "accept_content": ["json"],
    "task_ignore_result": True,
    "task_acks_late": False,
    "worker_disable_prefetch": True,
    "worker_enable_remote_control": False,
    "worker_disable_rate_limits": True,
    # It concerns only late acknowledgement, but Celery warns on each reconnection unless it is set.
    "worker_cancel_long_running_tasks_on_connection_loss": True,
    "worker_enable_prefetch_count_reduction": False,
    # A replacement process that starts slower than this is killed, and so is the next.
    "worker_proc_alive_timeout": 60,
    "worker_lost_wait": 0.1,
    "broker_connection_retry_on_startup": True,
    "broker_connection_max_retries": None,
    "broker_channel_error_retry": True,
}


@dataclass(frozen=True, slots=True, kw_only=True)
class WorkerPlan:
    name: str
    queues: tuple[Queue, ...]
    concurrency: int
    threads: int
    memory_limit: int
    cache_bytes: int = 0
    """For each process."""


def run_worker(settings: Settings, plan: WorkerPlan, node: Node) -> None:
    """Work until SIGTERM. Runs in a process of its own, forked once the kernels are loaded."""
    url, name = settings.required_redis_url(), f"{plan.name}.{os.getpid()}@{socket.gethostname()}"
    claims, presence = Claims(url, settings.lease_seconds), Presence(name, plan.memory_limit)
    app = _celery(Address.parse(url), plan)
    deadlines = Deadlines(plan.concurrency, settings.overrun_seconds)
    work: SolveTask

    def start_process(**_: Any) -> None:
        nonlocal work
        threadpool_limits(plan.threads)
        deadlines.slot = current_process().index
        heartbeat = Heartbeat(node.is_handing_back, for_small_jobs="large" not in plan.queues)
        cache = Cache(plan.cache_bytes)
        solving = Solving(deadlines, plan.memory_limit, cache)
        own_claims = Claims(url, settings.lease_seconds, cache)
        work = SolveTask(own_claims, heartbeat, node, solving, deadlines)

    def solve(task: Any, queue: Queue) -> None:
        # systemd sends SIGTERM to every process at once, which must drain this job, not kill it.
        handler = signal.signal(signal.SIGTERM, signal.SIG_IGN)
        try:
            work.run(queue, task.request.id)
        finally:
            signal.signal(signal.SIGTERM, handler)

    def on_failure(task_id: str, exception: Exception, **_: Any) -> None:
        count_death(claims, task_id, exception)

    app.task(solve, name=TASK_NAME, bind=True)
    app.steps["consumer"].add(
        presence_step(claims, deadlines, presence, settings.lease_seconds / 4)
    )
    _keep_our_logging()
    signals.worker_process_init.connect(start_process, weak=False)
    signals.worker_process_shutdown.connect(_exit_at_once, weak=False)
    signals.task_failure.connect(on_failure, weak=False)
    worker = app.Worker(
        hostname=name,
        concurrency=plan.concurrency,
        pool_cls="prefork",
        consumer_cls=patient_consumer(claims, presence),
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    try:
        worker.start()
    finally:
        # The pool makes this folder, and its exit handler does not run in a forked process.
        with suppress(OSError):
            os.rmdir(get_temp_dir())


def _exit_at_once(exitcode: int, **_: Any) -> None:
    """The process would sleep a second, for a signal that a pool which is stopping never sends."""
    os._exit(exitcode)


def _celery(address: Address, plan: WorkerPlan) -> Any:
    # These would override the settings below, and are meant for another application.
    for variable in [each for each in os.environ if each.startswith("CELERY_")]:
        del os.environ[variable]
    app = Celery("qpserve", fixups=[])
    app.conf.update(_CELERY_SETTINGS | address.celery_settings())
    # Without kombu's copy of each unacknowledged message, and with no queue to declare, the worker
    # only ever pops: it has nothing to fail at when Redis is full or has restarted.
    app.conf.broker_transport_options |= {"ack_emulation": False, "priority_steps": [0]}
    app.conf.task_queues = [BrokerQueue(queue_key(each), no_declare=True) for each in plan.queues]
    app.conf.task_default_queue = queue_key(plan.queues[0])
    return app


def _keep_our_logging() -> None:
    signals.setup_logging.connect(lambda **_: None, weak=False)
    get_logger().handlers = logging.getLogger().handlers[:]
    # It advises a flag that our command lacks, against pickled messages, which are refused.
    warnings.filterwarnings("ignore", category=SecurityWarning)
    # Celery writes its notices of shutdown straight to standard output.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
