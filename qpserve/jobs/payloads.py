"""Problems, log blocks, outcomes and failures, to and from their stored bytes."""

from base64 import urlsafe_b64encode
from collections.abc import Collection, Iterable, Mapping
from hashlib import sha256
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import orjson

from qpserve.errors import InputError, LimitError, quote
from qpserve.formats import dump_solution, given_fields, problem_from_fields
from qpserve.formats.fields import STACKED_CONES, STACKED_QUADRATIC, block_fields
from qpserve.inputs.cones import CONE_TYPES
from qpserve.inputs.storage import Matrices
from qpserve.jobs.codec import (
    UnreadableError,
    arrays_of,
    deflated,
    is_packed,
    pack,
    pack_sharing,
    unpack,
    unreadable,
)
from qpserve.jobs.pieces import Stored
from qpserve.jobs.records import Record, SharedArray
from qpserve.jobs.text import encodable
from qpserve.log import Block
from qpserve.options import Options
from qpserve.problem import FIELDS, Problem
from qpserve.solution import Solution

# A variation's solution with up to this many numbers is stored as the JSON that is served. That
# takes up to three times the bytes, and saves more time than solving it takes.
JSON_NUMBERS = 200
_STORED_FIELDS = frozenset((*FIELDS, STACKED_CONES, STACKED_QUADRATIC))
_FAILURE_STARTS = (b'{"code"', b'{"message"')
# 120 bits, which no two requests share by chance.
_DIGEST_BYTES = 15


class Input(NamedTuple):
    problem: Problem
    options: dict[str, Any]
    """Those that the caller gave."""
    time_limit: float
    """The caller's, or else the server's ceiling."""
    arrays: Mapping[str, bytearray] = MappingProxyType({})
    """The shared arrays that the problem, or one that it was changed from, was read with."""


def pack_input(given: Input) -> tuple[bytes, dict[str, SharedArray]]:
    """Equal inputs give equal bytes, whether their matrices came dense or sparse."""
    return pack_sharing(_input_tree(given), given.arrays)


def digest_without(given: Input, fields: Collection[str]) -> str:
    """Equal for inputs that differ only in these fields of the problem."""
    tree = _input_tree(given)
    tree["problem"] = {k: v for k, v in tree["problem"].items() if k not in fields}
    return short_digest([pack_sharing(tree, given.arrays)[0]])


def _input_tree(given: Input) -> dict[str, Any]:
    problem, options = given.problem, given.options
    fields = given_fields(problem)
    if "quadratic" in fields:
        fields["quadratic"] = [block_fields(each) for each in problem.quadratic]
    if options.get("x0") is not None:
        options = options | {"x0": np.array(options["x0"], np.float64)}
    return {
        "problem": fields,
        "warnings": problem.warnings,
        "options": options,
        "time_limit": given.time_limit,
    }


def unpack_input(data: bytes) -> Input:
    """Nothing is ever passed over: a part that this release does not know is refused by name."""
    stored = unpack(data)
    fields, options = stored["problem"], stored["options"]
    _refuse_unknown("the part", stored, ("problem", "warnings", "options", "time_limit"))
    check_readable(fields)
    _refuse_unknown("the option", options, Options.model_fields)
    # P was made symmetric before it was stored. To check a large one again would take longer than
    # all the rest of a `resolve`.
    P = fields.pop("P", None) if arrays_of(data) else None
    try:
        problem = problem_from_fields(fields)
    except InputError as error:
        # It was checked when it was stored, so the fault is in what we can read.
        raise unreadable(f"a form of {quote(error.field)}") from error
    if P is not None:
        problem._stored = Matrices.of(problem._stored.layout, P, problem._A, problem._G)
    problem.warnings = stored["warnings"]
    if options.get("x0") is not None:
        options["x0"] = options["x0"].tolist()
    return Input(problem, options, stored["time_limit"], arrays_of(data))


def check_readable(fields: dict[str, Any]) -> None:
    _refuse_unknown("the field", fields, _STORED_FIELDS)
    # A variation's stacked cones are the one part that `Problem` takes unchecked.
    types = getattr(fields.get("cones"), "types", ())
    if len(types) and max(types) >= len(CONE_TYPES):
        raise unreadable("a new type of cone in 'cones'")


def _refuse_unknown(what: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unreadable(f"{what} {quote(name)}")


def pack_block(block: Block) -> bytes:
    # By columns, whose numbers are alike and so deflate better.
    return deflated(pack(block._asdict() | {"table": block.table.T, "by_columns": True}))


def unpack_block(data: bytes) -> Block:
    stored = unpack(data)
    table = stored["table"].T if "by_columns" in stored else stored["table"]
    return Block(stored["first"], stored["phase"], table, stored["points"])


def slice_block(block: Block, start: int, stop: int) -> Block:
    """Rows `start` to `stop` of a block, counted from its own first."""
    points = None if block.points is None else block.points[start:stop]
    return Block(block.first + start, block.phase, block.table[start:stop], points)


def progress_of(block: Block) -> str:
    """The block's last row as JSON, without its point."""
    last = Block(block.first + len(block.table) - 1, block.phase, block.table[-1:], None)
    return orjson.dumps(next(last.rows())).decode()


def numbers_in_solution(problem: Problem) -> int:
    """Of x and the duals."""
    cone_rows = 0 if problem._cones is None else len(problem._cones.g)
    rows = problem._equalities + problem._inequalities + len(problem.quadratic) + cone_rows
    return 2 * problem.n + rows


def pack_outcome(problem: Problem, solution: Solution) -> bytes:
    is_small = numbers_in_solution(problem) <= JSON_NUMBERS
    return dump_solution(solution, "json") if is_small else pack(solution)


def best_solution(record: Record, warm: Stored, result: Stored) -> Stored:
    """A job's incumbent, for as long as no result supersedes it, and otherwise its result."""
    # A worker of format 2 drops the start when it ends a job, and leaves the mark.
    return warm if warm and "incumbent" in record else result


def is_failure(outcome: bytes) -> bool:
    return outcome.startswith(_FAILURE_STARTS)


def solution_json(stored: bytes) -> bytes:
    """Of a job's result, or of a variation's outcome that is no failure."""
    return dump_solution(unpack(stored), "json") if is_packed(stored) else stored


def failure_of(error: Exception) -> str:
    """Why work failed, as JSON. Only messages written for the caller are passed on."""
    field = error.field if isinstance(error, InputError) else None
    if isinstance(error, LimitError):
        code, message = "too_large", str(error)
    elif isinstance(error, MemoryError):
        code, message = "too_large", "The worker ran out of memory."
    elif isinstance(error, InputError):
        code, message = "invalid_input", str(error)
    elif isinstance(error, UnreadableError):
        code, message = "internal_error", str(error)
    else:
        code = "internal_error"
        message = f"The worker met a {type(error).__name__}. The server's log has the details."
    failure = {"code": code, "message": encodable(message), "field": field and encodable(field)}
    return orjson.dumps(failure).decode()


def short_digest(parts: Iterable[bytes]) -> str:
    digest = sha256()
    for part in parts:
        digest.update(part)
    return urlsafe_b64encode(digest.digest()[:_DIGEST_BYTES]).decode()
