"""From a request's bytes to a checked submission. It may run in a helper process."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import orjson

from qpserve.errors import InputError, LimitError, quote
from qpserve.formats import parse, parse_batch, parse_changes
from qpserve.jobs.codec import UnreadableError, deflated, inflated, pack
from qpserve.jobs.payloads import Input, failure_of, pack_input, short_digest, unpack_input
from qpserve.jobs.records import Record, Submission
from qpserve.options import COMMON_OPTIONS, Options, parse_options
from qpserve.problem import Problem
from qpserve.settings import Settings
from qpserve.solver.core.methods import check_fit
from qpserve.solver.warmup import BASIC_ENGINES, engines_for

from .forms import as_extras, split_form
from .labels import checked_callback, checked_metadata, checked_name, checked_retention
from .parsers import LightSettings
from .sizes import batch_result_bytes, job_result_bytes, size_of

logger = logging.getLogger("qpserve.api")

# A batch is cut into at least this many chunks, so that several workers share it. A chunk's
# variations and their total size are bounded, which keeps its outcomes to a few megabytes.
_FEWEST_CHUNKS = 8
_CHUNK_VARIATIONS = 125
_CHUNK_SIZE = 200_000
# A variation of these may need an engine that the batch's own problem does not.
_KINDS_OF_PROBLEM = frozenset(("cones", "integrality", "quadratic"))


class Upload(NamedTuple):
    content_type: str
    query: list[tuple[str, str]]
    idempotent: bool


# Takes the settings, the file, what came beside it, and any stored values that it builds on.
Reader = Callable[..., Submission]


def take_in(
    settings: Settings, reader: Reader, upload: Upload, body: bytes, *stored: bytes
) -> Submission:
    try:
        data, form = split_form(upload.content_type, body)
        beside = _merged(as_extras(form), as_extras(upload.query))
        submission = reader(settings, data, beside, *stored)
    except (InputError, UnreadableError):
        raise
    except MemoryError:
        raise LimitError("There is too little memory for this problem. Send it as npz.") from None
    except orjson.JSONEncodeError:
        raise InputError("A name or a number cannot be stored. Give valid Unicode.") from None
    except Exception as error:
        logger.exception("a reader raised")
        raise InputError(f"The body cannot be read ({type(error).__name__}). Check it.") from None
    if upload.idempotent:
        submission.fingerprint = _fingerprint(submission, submission.input)
    submission.input = deflated(submission.input)
    return submission


def _fingerprint(submission: Submission, packed_input: bytes) -> str:
    described = [submission.kind, submission.about, submission.names]
    text = orjson.dumps(described, option=orjson.OPT_SORT_KEYS)
    return short_digest([text, packed_input, *submission.chunks])


def repeats_older_format(
    _: Settings, submission: Submission, record: Record, stored: bytes, names: bytes
) -> bool:
    """Whether a record with another kind of fingerprint came from an equal request.

    That of format 2 was made from the input with all its arrays. That of format 1 we cannot make,
    and a batch's variations are dropped as they are solved, so only their names can be compared.
    """
    if pack_input(unpack_input(stored))[0] != inflated(submission.input):
        return False
    if "format" not in record:
        return _fingerprint(submission, inflated(stored)) == record["fingerprint"]
    about = {k: v for k, v in orjson.loads(record["about"]).items() if v is not None}
    return (record["kind"], orjson.loads(names or b"[]")) == (
        submission.kind,
        submission.names,
    ) and about | {"size": None} == {"options": {}} | submission.about | {"size": None}


def read_job(settings: Settings, data: bytes, beside: dict[str, Any]) -> Submission:
    document = parse(data, settings.limits)
    return _job(document.problem, _merged(document.extras, beside), settings)


def read_changes(
    parent_id: str,
    settings: Settings,
    data: bytes,
    beside: dict[str, Any],
    parent_input: bytes,
    parent_result: bytes,
) -> Submission:
    changes, extras = parse_changes(data, settings.limits)
    parent, extras = unpack_input(parent_input), _merged(extras, beside)
    method = parent.options.get("method", "auto")
    same_method = extras["options"].get("method", method) == method
    inherited = {
        name: value
        for name, value in parent.options.items()
        if name != "x0" and (same_method or name in COMMON_OPTIONS)
    }
    problem = parent.problem.replace(**changes)
    submission = _job(problem, _merged({"options": inherited}, extras), settings, parent)
    submission.about["parent_id"], submission.warm_start = parent_id, parent_result
    return submission


def read_batch(settings: Settings, data: bytes, beside: dict[str, Any]) -> Submission:
    document, variations = parse_batch(data, settings.limits, settings.max_variations)
    for each in variations if isinstance(settings, LightSettings) else ():
        if isinstance(each, LimitError):
            raise each
    problem, extras, count = document.problem, _merged(document.extras, beside), len(variations)
    batch = _job(problem, extras, settings)
    weight = sum(batch.about["size"].values())
    step = max(1, min(ceil(count / _FEWEST_CHUNKS), _CHUNK_VARIATIONS, _CHUNK_SIZE // weight))
    names, entries = zip(*map(_variation, variations), strict=True)
    changes = [each.get("changes", {}) for each in entries]
    batch.kind, batch.names, batch.chunk_size = "batch", list(names), step
    batch.chunks = [pack(entries[start : start + step]) for start in range(0, count, step)]
    batch.queue = "small" if weight * count <= settings.small_job_size else "large"
    batch.reserved, batch.is_search = batch_result_bytes(problem, changes), False
    batch.engines = _engines([problem, *_other_kinds(problem, changes)], _options(extras))
    return batch


def _variation(given: dict[str, Any] | InputError) -> tuple[str | None, dict[str, Any]]:
    """Its name, and its changes or why it cannot be used."""
    try:
        if isinstance(given, InputError):
            raise given
        name = checked_name(given.pop("name", None))
    except InputError as error:
        return None, {"failure": failure_of(error)}
    return name, {"changes": {field: _as_array(value) for field, value in given.items()}}


def _as_array(value: Any) -> Any:
    """A list of floats is smaller as an array, and sooner read. Any other is left to be checked."""
    is_vector = type(value) is list and set(map(type, value)) == {float}
    return np.array(value) if is_vector else value


def _other_kinds(problem: Problem, variations: list[dict[str, Any]]) -> Iterable[Problem]:
    """One varied problem for each set of fields that may change the kind of problem."""
    by_fields = {frozenset(each.keys() & _KINDS_OF_PROBLEM): each for each in variations}
    for fields, changes in by_fields.items():
        if fields:
            with suppress(InputError):
                yield problem.replace(**changes)


def _engines(problems: list[Problem], options: Options) -> tuple[str, ...]:
    """Those beyond what every worker has from its start."""
    needed = {name for each in problems for name in engines_for(each, options)}
    return tuple(sorted(needed.difference(BASIC_ENGINES)))


def _options(extras: dict[str, Any]) -> Options:
    return parse_options({k: v for k, v in extras["options"].items() if v is not None})


def _job(
    problem: Problem, extras: dict[str, Any], settings: Settings, parent: Input | None = None
) -> Submission:
    options = _options(extras)
    check_fit(problem, options)
    time_limit = float(options.time_limit or settings.max_time_limit)
    if time_limit > settings.max_time_limit:
        raise InputError(
            f"time_limit is {time_limit:g}, and this server allows {settings.max_time_limit:g} "
            "seconds. Give less, or raise QPSERVE_MAX_TIME_LIMIT.",
            field="time_limit",
        )
    given, size = options.model_dump(exclude_unset=True), size_of(problem)
    about = {
        "name": checked_name(extras.get("name")),
        "metadata": checked_metadata(extras.get("metadata")),
        "options": {name: value for name, value in given.items() if name != "x0"} or None,
        "size": size,
        "callback_url": checked_callback(extras.get("callback_url"), settings.callback_hosts),
    }
    packed, arrays = pack_input(Input(problem, given, time_limit, parent.arrays if parent else {}))
    return Submission(
        kind="job",
        about={name: value for name, value in about.items() if value is not None},
        input=packed,
        arrays=arrays,
        queue="small" if sum(size.values()) <= settings.small_job_size else "large",
        retention=checked_retention(extras.get("retention_seconds"), settings.retention_seconds),
        reserved=job_result_bytes(problem),
        engines=_engines([problem], options),
        is_search=problem.integrality is not None,
    )


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    options = under.get("options", {})
    if not isinstance(options, dict):
        message = f'options is {quote(options)}. Give an object, such as {{"max_iter": 50}}.'
        raise InputError(message, field="options")
    return under | over | {"options": options | over.get("options", {})}
