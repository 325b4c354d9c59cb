"""Stored data as the API shows it. schemas/ describes the same shapes, and a test compares them.

These build plain dictionaries, so that no model walks a solution's arrays.
"""

from dataclasses import fields
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any, Literal

import orjson

from qpserve.errors import LimitError
from qpserve.formats import dump_problem, dump_solution
from qpserve.formats.writing import ProblemFormat
from qpserve.formats.written_sizes import problem_text_bytes, solution_csv_bytes
from qpserve.jobs.codec import unpack
from qpserve.jobs.payloads import is_failure, slice_block, solution_json, unpack_block, unpack_input
from qpserve.jobs.records import Record
from qpserve.log import Iteration, Log

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EMPTY_ROW = dict.fromkeys(each.name for each in fields(Iteration))


def as_json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_UTC_Z)


def summary(record: Record) -> dict[str, Any]:
    """A job without its result, or a batch without its results."""
    about = orjson.loads(record["about"])
    shown = {
        "id": record["id"],
        "state": record["state"],
        "name": about.get("name"),
        "metadata": about.get("metadata"),
        "options": about.get("options", {}),
        "size": about["size"],
        "created_at": _time(record["created"]),
        "started_at": _time(record.get("started")),
        "finished_at": _time(record.get("ended")),
        "expires_at": _time(record.get("expires")),
        "callback": _callback(about.get("callback_url"), record),
    }
    if record["kind"] == "batch":
        return shown | {name: int(record[name]) for name in ("total", "finished", "failed")}
    return shown | {
        "parent_id": about.get("parent_id"),
        "attempts": int(record["attempts"]),
        "status": record.get("status"),
        "objective": float(record["objective"]) if record.get("objective") else None,
        "progress": _progress(record),
        "error": _failure(record["error"]) if "error" in record else None,
    }


def job_json(record: Record, result: bytes) -> bytes:
    return as_json(summary(record) | {"result": _solution(result) if result else None})


def list_json(collection: str, records: list[Record], limit: int) -> bytes:
    """One record more than `limit` shows that there is another page."""
    cursor = records[limit - 1]["created"] if len(records) > limit else None
    return as_json({collection: [summary(each) for each in records[:limit]], "next_cursor": cursor})


def batch_json(record: Record, names: bytes, offset: int, outcomes: list[bytes]) -> bytes:
    unsolved = "cancelled" if record["state"] == "cancelled" else "queued"
    results = []
    for index, (outcome, name) in enumerate(
        zip(outcomes, orjson.loads(names)[offset:], strict=False), offset
    ):
        entry = {"index": index, "name": name, "state": unsolved, "result": None, "error": None}
        if is_failure(outcome):
            entry |= {"state": "failed", "error": _failure(outcome)}
        elif outcome:
            entry |= {"state": "finished", "result": _solution(outcome)}
        results.append(entry)
    end = offset + len(results)
    next_offset = end if end < int(record["total"]) else None
    return as_json(summary(record) | {"results": results, "next_offset": next_offset})


def rows_after(blocks: list[bytes], after: int, limit: int) -> tuple[list[Iteration], bool]:
    """At most `limit` rows of the blocks that the store gave, and whether more may follow."""
    unpacked = map(unpack_block, blocks)
    wanted = (slice_block(b, max(0, after + 1 - b.first), len(b.table)) for b in unpacked)
    rows = list(islice((row for block in wanted for row in block.rows()), limit + 1))
    # Where the log was thinned, the row that shows more to come is part of the page.
    return rows[:limit], bool(rows) and rows[-1].iteration > after + limit


def iterations_json(record: Record, blocks: list[bytes], after: int, limit: int) -> bytes:
    rows, has_more = rows_after(blocks, after, limit)
    state, attempt = record["state"], int(record["attempts"])
    return as_json({"state": state, "attempt": attempt, "iterations": rows, "has_more": has_more})


def problem_file(record: Record, stored: bytes, format: ProblemFormat, most_bytes: int) -> bytes:
    given, about = unpack_input(stored), orjson.loads(record["about"])
    if format == "lp" or format == "qps":
        _check_format(format, problem_text_bytes(given.problem, format), most_bytes)
    extras = {
        "options": given.options,
        "name": about.get("name"),
        "metadata": about.get("metadata"),
    }
    return dump_problem(given.problem, format, {k: v for k, v in extras.items() if v})


def result_file(
    stored: bytes, blocks: list[bytes], format: Literal["json", "npz", "csv"], most_bytes: int
) -> bytes:
    solution = unpack(stored)
    if format == "csv":
        _check_format(format, solution_csv_bytes(solution), most_bytes)
    solution.log = Log(map(unpack_block, blocks))
    return dump_solution(solution, format)


def _check_format(format: str, predicted: int, most_bytes: int) -> None:
    what = f"As {format.upper()}, which repeats a name for each row or entry, this"
    check_length(what, predicted, most_bytes, "Ask for npz or JSON", "format")


def check_length(what: str, predicted: int, most_bytes: int, advice: str, field: str) -> None:
    if predicted > most_bytes:
        raise LimitError(
            f"{what} would take about {predicted:,} bytes, and the limit is {most_bytes:,}. "
            f"{advice}, or raise QPSERVE_MAX_DOWNLOAD_BYTES.",
            field=field,
        )


def microseconds(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def _time(stored: str | None) -> datetime | None:
    return None if stored is None else _EPOCH + timedelta(microseconds=int(stored))


def _progress(record: Record) -> Any:
    if not record.get("progress"):
        return None
    # A row that an earlier release wrote lacks the newer columns.
    return _EMPTY_ROW | orjson.loads(record["progress"])


def _solution(stored: bytes) -> orjson.Fragment:
    return orjson.Fragment(solution_json(stored))


def _failure(stored: str | bytes) -> dict[str, Any]:
    failure = orjson.loads(stored)
    return {name: failure.get(name) for name in ("code", "message", "field")}


def _callback(url: str | None, record: Record) -> dict[str, Any] | None:
    if url is None:
        return None
    return {
        "url": url,
        "state": record["callback"],
        "attempts": int(record.get("callback_attempts", 0)),
        "last_error": record.get("callback_error") or None,
    }
