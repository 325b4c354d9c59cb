"""From bytes to a problem: unwrap them, tell the format, and hand them to its reader."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

from qpserve.errors import InputError, LimitError
from qpserve.formats.archives import ZIP_STARTS, unpacked
from qpserve.formats.document import Document, as_document, split_fields
from qpserve.formats.encoding import as_utf8
from qpserve.formats.json.dialects import in_plain_form, with_layout_advice
from qpserve.formats.json.text import load_json
from qpserve.formats.limits import Limits
from qpserve.formats.matlab.layouts import read_mat
from qpserve.formats.npz.archive import unpack
from qpserve.formats.npz.paths import nested
from qpserve.formats.text_formats import read_text
from qpserve.formats.variations import Changes, read_variation
from qpserve.problem import Problem

# JSON has no comments, but its reader should be the one to say so.
_JSON_START = re.compile(rb"(?:\s++|(?://|#)[^\n]*+|/\*(?:[^*]++|\*(?!/))*+\*/)*+[{\[]")
_OTHER_FILES = {
    b"\x28\xb5\x2f\xfd": "in Zstandard. Unpack it, or use gzip",
    b"7z\xbc\xaf": "in 7z. Unpack it, or use zip",
    b"Rar!": "in RAR. Unpack it, or use zip",
    b"\x93NUMPY": "a single NumPy array. Use numpy.savez(file, P=P, q=q)",
    b"\x89HDF": "in HDF5. Save it as npz, or from MATLAB or Octave with -v7",
    b"# Created by Octave": "in Octave's text format. Save it with -v7",
    b"Octave-1-": "in Octave's own binary format. Save it with -v7",
}


class _Content(NamedTuple):
    format: Literal["json", "npz", "mat", "text"]
    data: bytes
    code_page_guessed: bool = False


class _Fields(NamedTuple):
    values: dict[str, Any]
    warnings: list[str]
    is_json: bool = False


def read(path: str | os.PathLike[str], limits: Limits | None = None) -> Problem:
    """The problem in a JSON, npz, MPS, QPS, LP, CBF, SDPA or MATLAB file, packed or not."""
    return read_document(path, limits).problem


def read_document(path: str | os.PathLike[str], limits: Limits | None = None) -> Document:
    limits = limits or Limits.from_environment()
    with open(path, "rb") as file:
        limits.check("max_body_bytes", os.fstat(file.fileno()).st_size, "The file has {} bytes")
        data = file.read()
    return parse(data, limits)


def parse(data: bytes, limits: Limits, *, allow_mat: bool = True) -> Document:
    with _memory_guard():
        content = _identified(data, limits)
        if content.format == "mat" and allow_mat:
            return read_mat(content.data, limits)
        if content.format == "mat":
            raise InputError("MATLAB files are not read here. Use `qpserve convert` first.")
        if content.format == "text":
            document = Document(read_text(content.data, limits))
        else:
            document = _document(_fields(content, limits), limits)
        if content.code_page_guessed and _has_wide_names(document.problem):
            document.problem.warnings.append(
                "The text is not UTF-8, so its names were read as Windows-1252. "
                "If they look wrong, save the file as UTF-8."
            )
        return document


def parse_changes(data: bytes, limits: Limits) -> tuple[Changes, dict[str, Any]]:
    """Fields for `Problem.replace`, and the extras. An empty body changes nothing."""
    if not data or data.isspace():
        return {}, {}
    with _memory_guard():
        fields = _fields(_identified(data, limits), limits)
        return split_fields(fields.values, limits)


def parse_batch(
    data: bytes, limits: Limits, max_variations: int | None = None
) -> tuple[Document, list[Changes | InputError]]:
    """A problem and its variations. A faulty variation is given as its error."""
    with _memory_guard():
        fields = _fields(_identified(data, limits), limits)
        variations = fields.values.pop("variations", None)
        if not isinstance(variations, list) or not variations:
            message = (
                "A batch needs variations: a list of objects, each with the fields to replace."
            )
            raise InputError(message, field="variations")
        if max_variations is not None and len(variations) > max_variations:
            raise LimitError(
                f"The batch has {len(variations):,} variations, and the limit is "
                f"{max_variations:,}. Split it, or raise QPSERVE_MAX_VARIATIONS.",
                field="variations",
            )
        limits.check("max_dimension", len(variations), "The batch has {} variations", "variations")
        document = _document(fields, limits)
        return document, [
            read_variation(each, document.problem, limits, is_json=fields.is_json)
            for each in variations
        ]


@contextmanager
def _memory_guard() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        message = "There is too little memory to read this problem. Give it as a sparse npz."
        raise LimitError(message) from None


def _identified(data: bytes, limits: Limits) -> _Content:
    limits.check("max_body_bytes", len(data), "The body has {} bytes")
    data = unpacked(bytes(data), limits)
    if data.startswith(ZIP_STARTS):
        return _Content("npz", data)
    if data.startswith(b"MATLAB "):
        return _Content("mat", data)
    for start, finding in _OTHER_FILES.items():
        if data.startswith(start):
            raise InputError(f"The data is {finding}.")
    data, guessed = as_utf8(data)
    # DOS ended a file with control-Z, and some transfers pad it with zeros.
    data = data.rstrip(b"\x1a\x00")
    return _Content("json" if _JSON_START.match(data) else "text", data, guessed)


def _has_wide_names(problem: Problem) -> bool:
    curved = [each.name or "" for each in problem.quadratic]
    groups = (problem.variable_names, problem.equality_names, problem.inequality_names, curved)
    return not all(name.isascii() for names in groups for name in names or ())


def _fields(content: _Content, limits: Limits) -> _Fields:
    if content.format == "npz":
        values = nested(unpack(content.data, limits))
        warnings = values.pop("warnings", [])
        if not isinstance(warnings, list) or not all(isinstance(each, str) for each in warnings):
            raise InputError("warnings must be a list of strings.", field="warnings")
        return _Fields(values, warnings)
    if content.format != "json":
        raise InputError("The body is neither a JSON object nor an npz. Give one of those.")
    value = load_json(content.data, limits)
    if not isinstance(value, dict):
        raise InputError('The JSON is a list. Give an object, such as {"P": [[2]], "q": [1]}.')
    return _Fields(in_plain_form(value, limits), [], is_json=True)


def _document(fields: _Fields, limits: Limits) -> Document:
    try:
        document = as_document(fields.values, limits)
    except InputError as error:
        raise with_layout_advice(error, fields.values) if fields.is_json else error from None
    # Reading may find again what the writer warned of, such as a repeated name.
    warnings = document.problem.warnings
    warnings[:] = fields.warnings + [each for each in warnings if each not in fields.warnings]
    return document
