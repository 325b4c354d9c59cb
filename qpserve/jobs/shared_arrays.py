"""A problem's large arrays, which are stored once for each owner, by the digest of their content.

lua/shared/arrays.lua counts the records that need each one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import orjson

from qpserve.jobs.cache import Cache
from qpserve.jobs.connections import Connection
from qpserve.jobs.pieces import Pieces, Stored, loaded, stored
from qpserve.jobs.records import GoneError, WithArrays


class SharingInput(NamedTuple):
    """The input of the record `id`, and by digest the arrays that it names."""

    id: str
    input: Stored
    arrays: Mapping[str, Pieces]

    def load(self, connection: Connection, cache: Cache) -> WithArrays:
        try:
            arrays = {name: _array(each, connection, cache) for name, each in self.arrays.items()}
        except GoneError:
            raise GoneError(self.id) from None
        return WithArrays(loaded(self.input, connection), arrays)


StoredInput = Stored | SharingInput


def stored_input(id: str, data: bytes, arrays: str | bytes | None) -> StoredInput:
    """`arrays` is the field of that name in the record `id`."""
    if not arrays:
        return stored(id, data)
    pieces = {digest: Pieces.apart(each) for digest, each in orjson.loads(arrays).items()}
    return SharingInput(id, stored(id, data), pieces)


def _array(pieces: Pieces, connection: Connection, cache: Cache) -> bytearray:
    # The token is drawn at random for one owner's upload. So no other owner's job is ever
    # served from this entry, and its speed says nothing of what others have stored.
    buffer: bytearray | None = cache.take(pieces.token)
    if buffer is None:
        buffer, end = bytearray(pieces.size), 0
        for piece in pieces.each(connection):
            start, end = end, end + len(piece)
            buffer[start:end] = piece
    cache.put(pieces.token, buffer, pieces.size)
    return buffer
