"""The variables of a level 5 MAT-file, which is what MATLAB's -v6 and -v7 write.

SciPy's reader trusts the sizes in a file, and a damaged one can end its process. This one is
given strangers' bytes, so it makes nothing larger than the data that it has seen.
"""

import zlib
from collections.abc import Iterator
from itertools import islice
from math import prod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qpserve.errors import InputError
from qpserve.formats.limits import Limits

# The codes and the layout are those of MathWorks' "MAT-File Format".
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_DTYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_UTF8 = 16
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_OPAQUE = 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MOST_DIMENSIONS = 32
# The memory that an array takes in Python before it holds anything.
_BYTES_PER_ARRAY = 256


class Unreadable:
    """An object, such as optimoptions, a table, a string array or a function handle."""


class _Element(NamedTuple):
    kind: int
    content: memoryview


def read_variables(data: bytes, limits: Limits) -> dict[str, Any]:
    """Arrays, sparse matrices and strings; a struct as a dict, and other collections as lists."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's version 7.3 files cannot be read. Save it again with -v7.")
    try:
        return dict(_Reader(data, limits).variables())
    except InputError:
        raise
    except (ValueError, LookupError, StopIteration, RuntimeError, OverflowError, zlib.error):
        raise InputError("The .mat file is damaged or stops short. Save it again.") from None


class _Reader:
    def __init__(self, data: bytes, limits: Limits) -> None:
        self.data, self.limits = memoryview(data), limits
        self.order = {b"IM": "<", b"MI": ">"}[data[_HEADER_BYTES - 2 : _HEADER_BYTES]]
        self.inflated = self.spent = 0

    def variables(self) -> Iterator[tuple[str, Any]]:
        for element in self._elements(self.data[_HEADER_BYTES:]):
            if element.kind == _COMPRESSED:
                element = next(self._elements(self._inflate(element.content)))
            name, value = self._array(element, 0)
            # The array with no name holds the insides of the file's objects.
            if name:
                yield name, value

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            kind, size = np.frombuffer(data, f"{self.order}u4", 2, at).tolist()
            if kind >> 16:
                # Up to four bytes share the eight of their tag.
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(at, len(data)):
                raise ValueError
            yield _Element(kind, data[start : start + size])

    def _inflate(self, content: memoryview) -> memoryview:
        room = self.limits.max_unpacked_bytes - self.inflated
        inflater = zlib.decompressobj()
        # The tag declares the size, so what is too large is refused before it is unpacked.
        tag = inflater.copy().decompress(content, 8)
        size = 8 + int(np.frombuffer(tag, f"{self.order}u4", 2)[1])
        self.inflated += size
        self.limits.check("max_unpacked_bytes", self.inflated, "The file unpacks to {} bytes")
        data = inflater.decompress(content, min(size + 8, room + 1))
        if not inflater.eof:
            raise ValueError
        return memoryview(data)

    def _spend(self, size: int) -> None:
        """MATLAB stores whole numbers in narrow types, which grow on their way to float64."""
        self.spent += size
        self.limits.check("max_unpacked_bytes", self.spent, "The file takes {} bytes once read")

    def _numbers(self, element: _Element) -> NDArray[Any]:
        return np.frombuffer(element.content, self.order + _DTYPES[element.kind])

    def _array(self, element: _Element, depth: int) -> tuple[str, Any]:
        self._spend(_BYTES_PER_ARRAY)
        self.limits.check("max_json_depth", depth, "The file nests at least {} levels deep")
        if element.kind != _MATRIX:
            raise ValueError
        if not element.content:
            return "", np.empty((0, 0))
        parts = self._elements(element.content)
        flags = int(self._numbers(next(parts))[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            return _name(next(parts).content), Unreadable()
        shape = tuple(map(int, self._numbers(next(parts))[: _MOST_DIMENSIONS + 1]))
        name = _name(next(parts).content)
        if not 2 <= len(shape) <= _MOST_DIMENSIONS or min(shape) < 0:
            raise ValueError
        if kind == _CELL:
            return name, [self._array(each, depth + 1)[1] for each in parts]
        if kind == _STRUCT:
            return name, self._struct(parts, prod(shape), depth)
        if kind == _CHAR:
            return name, self._text(next(parts), shape) if prod(shape) else ""
        if kind == _SPARSE:
            return name, self._sparse(parts, shape, flags)
        if kind in _NUMERIC:
            return name, self._values(parts, flags).reshape(shape, order="F")
        return name, Unreadable()

    def _values(self, parts: Iterator[_Element], flags: int) -> NDArray[Any]:
        real = self._numbers(next(parts))
        self._spend(8 * real.size)
        if flags & _LOGICAL_FLAG:
            return real.astype(np.bool_)
        return real + 1j * self._numbers(next(parts)) if flags & _COMPLEX_FLAG else real

    def _sparse(self, parts: Iterator[_Element], shape: tuple[int, ...], flags: int) -> Any:
        indices, indptr = self._numbers(next(parts)), self._numbers(next(parts))
        self._spend(4 * (indices.size + indptr.size))
        if indices.dtype.kind == "f" or indptr.dtype.kind == "f":
            raise ValueError
        count, stored = int(indptr[-1]), next(parts)
        # A logical matrix has a byte for each entry, whatever type its tag declares.
        if count and len(stored.content) < count * np.dtype(_DTYPES[stored.kind]).itemsize:
            stored = stored._replace(kind=2)
        values = self._values(iter((stored, *islice(parts, 1))), flags)[:count]
        if not flags & _LOGICAL_FLAG:
            values = values.astype(np.result_type(values.dtype, np.float64))
        pointers = indptr.astype(np.int64)
        if (np.diff(pointers) < 0).any():
            raise ValueError
        matrix = sp.csc_array((values, indices[:count].astype(np.int64), pointers), shape)
        matrix.check_format(full_check=True)
        return matrix

    def _text(self, element: _Element, shape: tuple[int, ...]) -> str | list[str]:
        """A string, or one for each row."""
        codes = self._numbers(element)
        self._spend(4 * codes.size + _BYTES_PER_ARRAY * shape[0])
        if element.kind == _UTF8:
            text = codes.tobytes().decode(errors="replace")
        else:
            text = codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
        rows = shape[0]
        return text if rows == 1 else [text[at::rows].rstrip() for at in range(rows)]

    def _struct(self, parts: Iterator[_Element], count: int, depth: int) -> Any:
        length, names = int(self._numbers(next(parts))[0]), next(parts).content
        starts = range(0, len(names), max(length, 1))
        self._spend(_BYTES_PER_ARRAY * (len(starts) + count))
        fields = [_name(names[at : at + length]) for at in starts]
        structs = [
            {field: self._array(next(parts), depth + 1)[1] for field in fields}
            for _ in range(count)
        ]
        return structs[0] if count == 1 else structs


def _name(content: memoryview) -> str:
    return bytes(content).partition(b"\0")[0].decode("ascii", "replace")
