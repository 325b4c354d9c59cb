"""`qpserve jobs`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from itertools import islice
from math import isnan
from typing import Annotated

import orjson
import typer
from rich.filesize import decimal

from qpserve.cli.exits import FAILED, NOT_ENDED
from qpserve.cli.files import check_output
from qpserve.cli.flags import DEFAULT_ROWS, ApiKey, AsJson, Output, Rows, ShowLog
from qpserve.cli.progress import LogPrinter, wants_log
from qpserve.cli.remote import follow, job_json
from qpserve.cli.summary import conclude, print_point, print_summary
from qpserve.cli.tables import plain_console, table
from qpserve.cli.text import tell
from qpserve.client.clients import Client
from qpserve.client.errors import JobCancelledError, JobFailedError
from qpserve.client.records import Job, State, StatesToDelete, error_of
from qpserve.client.session import DEFAULT_URL
from qpserve.errors import InputError

# As in git: enough to tell a key's jobs apart, and short enough to type.
_SHORT_ID = 8
_FULL_ID = 32
# Thirty years, which keeps the date within what a datetime holds.
_LONGEST_AGE = 1e9

_Url = Annotated[
    str | None,
    typer.Option(
        "--url", metavar="URL", help=f"The server: by default QPSERVE_URL, or {DEFAULT_URL}."
    ),
]
_Id = Annotated[str, typer.Argument(metavar="ID", help="A job's id, or the start of it.")]
_Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Jobs' ids, or their starts.")]
_State = Annotated[State | None, typer.Option(help="Only jobs in this state.")]
_Limit = Annotated[int, typer.Option(min=1, metavar="COUNT", help="The most jobs to list.")]

jobs = typer.Typer()


@jobs.callback(invoke_without_command=True)
def _by_default(
    context: typer.Context,
    url: _Url = None,
    api_key: ApiKey = None,
    state: _State = None,
    limit: _Limit = 20,
    as_json: AsJson = False,
) -> None:
    """List, show, cancel and delete a server's jobs. With no command, list them."""
    if context.invoked_subcommand is None:
        list_jobs(url, api_key, state, limit, as_json)
    else:
        # A flag means the same before the command as after it.
        context.default_map = {context.invoked_subcommand: context.params}


@jobs.command("list")
def list_jobs(
    url: _Url = None,
    api_key: ApiKey = None,
    state: _State = None,
    limit: _Limit = 20,
    as_json: AsJson = False,
) -> None:
    """List jobs, newest first."""
    with Client(url, api_key=api_key) as client:
        found = list(islice(client.list_jobs(state=state), limit))
    if as_json:
        typer.echo(b"[%b]" % b",".join(map(job_json, found)))
    elif not found:
        tell(f"There are no {state} jobs." if state else "There are no jobs.")
    else:
        rows = [
            (
                job.id[:_SHORT_ID],
                _time(job.created_at),
                job.state,
                job.status,
                job.objective,
                job.name,
            )
            for job in found
        ]
        plain_console().print(
            table(("Id", "Created", "State", "Status", "Objective", "Name"), rows)
        )


@jobs.command()
def show(
    job_id: _Id,
    url: _Url = None,
    api_key: ApiKey = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait until it ends. Ctrl-C leaves it running.")
    ] = False,
    as_json: AsJson = False,
    output: Output = None,
    rows: Rows = DEFAULT_ROWS,
    log: ShowLog = None,
) -> None:
    """Show a job, and its solution as `qpserve solve` would.

    The exit codes are those of `qpserve solve`, and 7 if the job has not ended.
    """
    check_output(output)
    with Client(url, api_key=api_key) as client:
        job = client.get_job(_full_id(client, job_id))
        if wait and not job.ended:
            with suppress(JobCancelledError, JobFailedError, InputError):
                follow(client, job, LogPrinter() if wants_log(log, as_json) else None)
            job = client.get_job(job)
        elif log and job.ended:
            LogPrinter().print_all(client.iterations(job))
        # A cancelled search may have kept its best point.
        solution = client.wait(job) if job.status else None

        def print_job() -> None:
            if as_json:
                typer.echo(job_json(job, solution))
                return
            plain_console().print(table(None, _facts(job)))
            if solution:
                typer.echo()
                print_summary(client.get_problem(job), solution, rows)

        if solution:
            conclude(solution, output, print_job)
        print_job()
    if job.ended:
        raise error_of(job.id, job.state, job.error)
    raise typer.Exit(NOT_ENDED)


@jobs.command()
def incumbent(
    job_id: _Id,
    url: _Url = None,
    api_key: ApiKey = None,
    as_json: AsJson = False,
    rows: Rows = DEFAULT_ROWS,
) -> None:
    """Show the best point of a search for integers, whatever the job's state.

    Without one, the exit code is 7 if the job has not ended, and otherwise 1.
    """
    with Client(url, api_key=api_key) as client:
        job = client.get_job(_full_id(client, job_id))
        best = client.get_incumbent(job)
        if best is None:
            tell(f"Job {job.id} is {job.state}, and has no incumbent{'' if job.ended else ' yet'}.")
            raise typer.Exit(FAILED if job.ended else NOT_ENDED)
        if as_json:
            typer.echo(orjson.dumps(asdict(best), option=orjson.OPT_SERIALIZE_NUMPY))
        else:
            print_point(client.get_problem(job), best.x, best.objective, best.bound, rows)


@jobs.command()
def cancel(job_ids: _Ids, url: _Url = None, api_key: ApiKey = None) -> None:
    """Stop jobs. One that has ended stays as it is."""
    with Client(url, api_key=api_key) as client:
        for job_id in [_full_id(client, each) for each in job_ids]:
            typer.echo(f"Job {job_id} is {client.cancel(job_id).state}.")


@jobs.command()
def delete(job_ids: _Ids, url: _Url = None, api_key: ApiKey = None) -> None:
    """Stop jobs, and remove them with their results."""
    with Client(url, api_key=api_key) as client:
        for job_id in [_full_id(client, each) for each in job_ids]:
            client.delete(job_id)
            typer.echo(f"Job {job_id} is deleted.")


@jobs.command()
def purge(
    which: Annotated[
        StatesToDelete, typer.Argument(help="The state to remove. `ended` is any final one.")
    ],
    url: _Url = None,
    api_key: ApiKey = None,
    older_than: Annotated[
        float | None,
        typer.Option(
            min=0, max=_LONGEST_AGE, metavar="SECONDS", help="Only those created earlier."
        ),
    ] = None,
) -> None:
    """Remove many jobs and batches at once, with their results."""
    if older_than is not None and isnan(older_than):
        raise InputError("--older-than is nan. Give a number of seconds.")
    before = None if older_than is None else datetime.now(UTC) - timedelta(seconds=older_than)
    with Client(url, api_key=api_key) as client:
        jobs = client.delete_jobs(which, created_before=before)
        batches = client.delete_batches(which, created_before=before)
    typer.echo(
        f"Deleted {jobs:,} job{'s' * (jobs != 1)} and {batches:,} batch{'es' * (batches != 1)}."
    )


@jobs.command()
def usage(url: _Url = None, api_key: ApiKey = None, as_json: AsJson = False) -> None:
    """Show what your key holds on the server, and how much it may."""
    with Client(url, api_key=api_key) as client:
        held = client.usage()
    if as_json:
        typer.echo(orjson.dumps(asdict(held)))
        return
    share = "" if held.max_bytes is None else f" of {decimal(held.max_bytes)}"
    facts = {
        "key": held.key,
        "stored": decimal(held.bytes) + share,
        "queued": f"{held.queued:,} of {held.max_queued:,}",
        "jobs": _counts(held.jobs),
        "batches": _counts(held.batches),
        "kept for": f"{held.retention_seconds:,.10g} s",
    }
    plain_console().print(table(None, [each for each in facts.items() if each[1]]))


def _counts(by_state: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {state}" for state, count in by_state.items() if count) or "none"


def _full_id(client: Client, start: str) -> str:
    if len(start) >= _FULL_ID:
        return start
    if len(start) < _SHORT_ID:
        raise InputError(f"Give at least the first {_SHORT_ID} characters of the job's id.")
    matches = [job.id for job in client.list_jobs() if job.id.startswith(start)]
    if len(matches) != 1:
        raise InputError(f"{len(matches) or 'No'} jobs have an id that starts with {start}.")
    return matches[0]


def _facts(job: Job) -> Iterator[tuple[str, str]]:
    facts = {
        "job": job.id,
        "name": job.name,
        "state": job.state,
        "size": ", ".join(f"{what} {count:,}" for what, count in job.size.items()),
        "options": ", ".join(f"{k}={v}" for k, v in job.options.items() if k != "x0"),
        "metadata": job.metadata and orjson.dumps(job.metadata).decode(),
        "resolves": job.parent_id,
        "created": _time(job.created_at),
        "ended": _time(job.finished_at),
        "expires": _time(job.expires_at),
        "attempts": job.attempts > 1 and job.attempts,
        "iteration": not job.ended and job.progress and job.progress.iteration,
    }
    return ((label, str(value)) for label, value in facts.items() if value)


def _time(moment: datetime | None) -> str | None:
    return moment.astimezone().strftime("%Y-%m-%d %H:%M:%S") if moment else None
