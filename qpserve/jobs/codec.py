"""The binary form of every stored value: a JSON tree, followed by the arrays that it refers to.

    "QPS" | version: u8 | length of the tree: u32 | tree | arrays, each at a multiple of 8 bytes

Numbers are little-endian. In the tree every JSON object is `{tag: content}`, so that a user's own
keys are never taken for tags. Tags and field names are for ever: a later release may add some, with
defaults, but must read all of these. Format 2 leaves out fields that are None, and may hold a short
value as "QPZ" and the deflated bytes of the above. Format 3 may name a large array by its digest,
in place of holding it. A value that names none is still written as format 2, which the API of the
release before can read while the workers are upgraded.
"""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from hashlib import sha256
from importlib.resources import files
from math import isfinite, prod
from typing import Any

import numpy as np
import orjson

from qpserve import solution
from qpserve.arrays import Columns
from qpserve.errors import QPServeError, quote
from qpserve.inputs.cones import StackedCones
from qpserve.inputs.entries import Entries
from qpserve.jobs.records import SharedArray, WithArrays

FORMAT = 3
_WITHOUT_SHARED_ARRAYS = 2
# An array this long is stored apart. That costs about 700 bytes, which is 1% of it.
SHARED_BYTES = 64 * 2**10
_MAGIC, _DEFLATED = b"QPS", b"QPZ"
_HEAD = struct.Struct("<3sBI")
# Arrays start at multiples of the size of a float64.
_ALIGNMENT = 8
# Past this a value is mostly numbers, which do not shrink.
_LONGEST_DEFLATED = 1536
# Deflate's window of 4 KiB holds the dictionary and such a value.
_WINDOW_BITS = 12
# zlib clears its tables for each value, which at its default size takes longer than the rest.
_MEMORY_LEVEL = 4
_TUPLES: dict[str, Any] = {"columns": Columns, "entries": Entries, "cones": StackedCones}
_CLASSES: dict[str, Any] = {
    "solution": solution.Solution,
    "residuals": solution.Residuals,
    "timings": solution.Timings,
    "certificate": solution.Certificate,
    "conflict": solution.Conflict,
    "constraint": solution.Constraint,
    "runaway": solution.Runaway,
    "convergence": solution.Convergence,
}
_TUPLE_TAGS = {kind: tag for tag, kind in _TUPLES.items()}
_TAGS = {kind: tag for tag, kind in _CLASSES.items()}
# The log is stored apart, while the job runs.
_FIELDS = {kind: [each.name for each in fields(kind) if each.name != "log"] for kind in _TAGS}
_PLAIN = frozenset({str, int, bool, type(None)})


class UnreadableError(QPServeError):
    """Stored data that this release cannot open."""


def unreadable(what: str) -> UnreadableError:
    return UnreadableError(
        f"The job was stored by a newer release of qpserve, with {what}, which this one cannot "
        "read. Upgrade the workers and the API to one release, and submit it again."
    )


def pack(value: Any) -> bytes:
    return _Writer().packed(value)


def pack_sharing(
    value: Any, known: Mapping[str, bytearray]
) -> tuple[bytes, dict[str, SharedArray]]:
    """The value without its large arrays, and those by digest. `known` came from the store."""
    writer = _Writer(known)
    return writer.packed(value), writer.shared


def arrays_of(data: bytes) -> Mapping[str, bytearray]:
    return data.arrays if isinstance(data, WithArrays) else {}


def deflated(packed: bytes) -> bytes:
    """The same value in fewer bytes, if it is short. Equal values need not give equal bytes."""
    if len(packed) > _LONGEST_DEFLATED:
        return packed
    deflater = zlib.compressobj(wbits=-_WINDOW_BITS, memLevel=_MEMORY_LEVEL, zdict=_dictionary())
    return _DEFLATED + deflater.compress(packed) + deflater.flush()


def inflated(data: bytes) -> bytes:
    if not data.startswith(_DEFLATED):
        return data
    return zlib.decompressobj(-_WINDOW_BITS, _dictionary()).decompress(data[len(_DEFLATED) :])


@cache
def _dictionary() -> bytes:
    """The text that short values have in common. It is part of format 2, and must never change."""
    return b"".join(files("qpserve.jobs").joinpath("dictionary.txt").read_bytes().splitlines())


def is_packed(data: bytes) -> bool:
    return data.startswith((_MAGIC, _DEFLATED))


def unpack(data: bytes) -> Any:
    shared, data = arrays_of(data), inflated(data)
    magic, version, length = _HEAD.unpack_from(data)
    if magic != _MAGIC or version > FORMAT:
        raise unreadable(f"format {version}")
    view, start = memoryview(data), _HEAD.size + length
    # Copied, because compiled kernels take only arrays that are writable and aligned.
    return _value(orjson.loads(view[_HEAD.size : start]), bytearray(view[start:]), shared)


class _Writer:
    """With `known` None, it keeps every array in the value."""

    def __init__(self, known: Mapping[str, bytearray] | None = None) -> None:
        self.shared: dict[str, SharedArray] = {}
        self._known = known
        self._buffers: list[Any] = []
        self._size = 0

    def packed(self, value: Any) -> bytes:
        tree = orjson.dumps(self.tree(value))
        tree += b" " * (-len(tree) % _ALIGNMENT)
        version = FORMAT if self.shared else _WITHOUT_SHARED_ARRAYS
        return b"".join([_HEAD.pack(_MAGIC, version, len(tree)), tree, *self._buffers])

    def tree(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if isinstance(value, float):
            return float(value) if isfinite(value) else {"float": str(value)}
        if kind is np.ndarray and value.dtype.kind in "fiub":
            if self._known is not None and value.nbytes >= SHARED_BYTES:
                return {"shared": [value.dtype.str, value.shape, self._share(value, self._known)]}
            return {"array": self._array(value)}
        if kind is dict:
            return {"map": {name: self.tree(each) for name, each in value.items()}}
        if kind in _TUPLE_TAGS:
            return {_TUPLE_TAGS[kind]: [self.tree(each) for each in value]}
        if kind in _TAGS:
            parts = ((name, getattr(value, name)) for name in _FIELDS[kind])
            return {_TAGS[kind]: {name: self.tree(v) for name, v in parts if v is not None}}
        if isinstance(value, np.ndarray | np.generic):
            return self.tree(value.tolist())
        if isinstance(value, list | tuple):
            if _PLAIN.issuperset(map(type, value)):
                return {"plain": value}
            return [self.tree(each) for each in value]
        raise TypeError(f"{kind.__name__} cannot be stored")

    def _array(self, array: Any) -> list[Any]:
        place = [array.dtype.str, array.shape, self._size]
        padding = -array.nbytes % _ALIGNMENT
        self._buffers += [array.ravel().data, bytes(padding)]
        self._size += array.nbytes + padding
        return place

    def _share(self, array: Any, known: Mapping[str, bytearray]) -> str:
        """Its digest. An array that is the very memory of a known one is not read for that."""
        flat = array.ravel()
        same = (name for name, each in known.items() if _is_all_of(flat, each))
        digest = next(same, None) or sha256(flat.data).hexdigest()
        if digest not in self.shared:
            data = None if digest in known else flat.tobytes()
            self.shared[digest] = SharedArray(flat.nbytes, data)
        return digest


def _is_all_of(flat: Any, buffer: bytearray) -> bool:
    if flat.nbytes != len(buffer):
        return False
    return bool(flat.ctypes.data == np.frombuffer(buffer, np.uint8).ctypes.data)


def _value(tree: Any, arrays: bytearray, shared: Mapping[str, bytearray]) -> Any:
    if type(tree) is list:
        return [_value(each, arrays, shared) for each in tree]
    if type(tree) is not dict:
        return tree
    ((tag, content),) = tree.items()
    if tag == "array":
        dtype, shape, offset = content
        flat = np.frombuffer(arrays, dtype, prod(shape), offset)
        return flat if len(shape) == 1 else flat.reshape(shape)
    if tag == "shared":
        dtype, shape, digest = content
        return np.frombuffer(shared[digest], dtype).reshape(shape)
    if tag == "map":
        return {name: _value(each, arrays, shared) for name, each in content.items()}
    if tag == "plain":
        return content
    if tag == "float":
        return float(content)
    if tag in _CLASSES:
        # A newer worker may say more of a solution. What this release knows of it still holds.
        known = (name for name in _FIELDS[_CLASSES[tag]] if name in content)
        return _CLASSES[tag](**{name: _value(content[name], arrays, shared) for name in known})
    if tag not in _TUPLES or len(content) > len(_TUPLES[tag]._fields):
        raise unreadable(f"a form of {quote(tag)}")
    parts = _value(content, arrays, shared)
    return Entries(tuple(parts[0]), *parts[1:]) if tag == "entries" else _TUPLES[tag](*parts)
