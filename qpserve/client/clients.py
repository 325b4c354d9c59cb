"""The two clients, which differ only in how they run the same operations."""

from qpserve.client import batches, jobs
from qpserve.client.runners import (
    AsyncRunner,
    BlockingRunner,
    async_stream,
    awaitable,
    blocking,
    blocking_stream,
)


class Client(BlockingRunner):
    """Solves problems on a qpserve server. Threads may share one."""

    solve = blocking(jobs.solve)
    submit = blocking(jobs.submit)
    wait = blocking(jobs.wait)
    resolve = blocking(jobs.resolve)
    get_job = blocking(jobs.get_job)
    get_problem = blocking(jobs.get_problem)
    get_incumbent = blocking(jobs.get_incumbent)
    cancel = blocking(jobs.cancel)
    delete = blocking(jobs.delete)
    delete_jobs = blocking(jobs.delete_jobs)
    usage = blocking(jobs.usage)
    iterations = blocking_stream(jobs.iterations)
    list_jobs = blocking_stream(jobs.list_jobs)

    solve_batch = blocking(batches.solve_batch)
    submit_batch = blocking(batches.submit_batch)
    wait_batch = blocking(batches.wait_batch)
    get_batch = blocking(batches.get_batch)
    cancel_batch = blocking(batches.cancel_batch)
    delete_batch = blocking(batches.delete_batch)
    delete_batches = blocking(batches.delete_batches)


class AsyncClient(AsyncRunner):
    """`Client` for async code: await its methods, and read its streams with `async for`."""

    solve = awaitable(jobs.solve)
    submit = awaitable(jobs.submit)
    wait = awaitable(jobs.wait)
    resolve = awaitable(jobs.resolve)
    get_job = awaitable(jobs.get_job)
    get_problem = awaitable(jobs.get_problem)
    get_incumbent = awaitable(jobs.get_incumbent)
    cancel = awaitable(jobs.cancel)
    delete = awaitable(jobs.delete)
    delete_jobs = awaitable(jobs.delete_jobs)
    usage = awaitable(jobs.usage)
    iterations = async_stream(jobs.iterations)
    list_jobs = async_stream(jobs.list_jobs)

    solve_batch = awaitable(batches.solve_batch)
    submit_batch = awaitable(batches.submit_batch)
    wait_batch = awaitable(batches.wait_batch)
    get_batch = awaitable(batches.get_batch)
    cancel_batch = awaitable(batches.cancel_batch)
    delete_batch = awaitable(batches.delete_batch)
    delete_batches = awaitable(batches.delete_batches)
