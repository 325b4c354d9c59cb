"""Large values are stored in pieces, so that Redis never copies much, nor pauses for long.

In the value's own place stands `QPP`, a token, the number of pieces, and their bytes in all.
"""

import re
import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qpserve.jobs.connections import Argument, Connection
from qpserve.jobs.records import GoneError
from qpserve.jobs.scripts import pieces_key

# Just under one of jemalloc's sizes, with room for Redis's header, so that nothing is rounded up.
PIECE_BYTES = 2**19 - 64
# A value this short costs less in its own place than its stand-in and a piece would.
_SHORTEST = 256
_STAND_IN = re.compile(rb"QPP([0-9a-f]+) (\d+) (\d+)")


class Pieces(NamedTuple):
    """A value that is still in Redis, among the pieces of the record `id`."""

    id: str
    token: str
    number: int
    size: int

    @classmethod
    def apart(cls, stand_in: str) -> "Pieces":
        """A value that belongs to no one record, and so lies under its own token."""
        found = stored("", stand_in.encode())
        assert isinstance(found, Pieces)
        return found._replace(id=found.token)

    def each(self, connection: Connection) -> Iterator[bytes]:
        for at in range(self.number):
            piece = connection.command("HGET", pieces_key(self.id), f"{self.token}:{at}")
            if piece is None:
                raise GoneError(self.id)
            yield piece

    def load(self, connection: Connection) -> bytes:
        return b"".join(self.each(connection))


Stored = bytes | Pieces


def stored(id: str, data: bytes) -> Stored:
    """What a script gave for a value of this record."""
    found = _STAND_IN.fullmatch(data)
    return Pieces(id, found[1].decode(), int(found[2]), int(found[3])) if found else data


def loaded(value: Stored, connection: Connection) -> bytes:
    return value.load(connection) if isinstance(value, Pieces) else value


def size_of(value: Stored) -> int:
    return value.size if isinstance(value, Pieces) else len(value)


class Split:
    """Values for one script. If they are too much for it, their pieces must be sent first."""

    def __init__(self, values: Sequence[bytes], always: bool = False) -> None:
        self._pieces: dict[str, memoryview] = {}
        is_large = always or sum(map(len, values)) > PIECE_BYTES
        self.values = [self._stand_in(each) for each in values] if is_large else values
        self.bytes_in_pieces = sum(map(len, self._pieces.values()))

    def calls(self) -> Iterator[list[Argument]]:
        """Fields and their data, no more than one piece's bytes at a time."""
        call: list[Argument] = []
        size = 0
        for field, data in self._pieces.items():
            if size + len(data) > PIECE_BYTES:
                yield call
                call, size = [], 0
            call += [field, data]
            size += len(data)
        if call:
            yield call

    def _stand_in(self, value: bytes) -> bytes:
        if len(value) <= _SHORTEST:
            return value
        # Two attempts at one job must never mix their pieces.
        token, view, starts = (
            secrets.token_hex(8),
            memoryview(value),
            range(0, len(value), PIECE_BYTES),
        )
        for at, start in enumerate(starts):
            self._pieces[f"{token}:{at}"] = view[start : start + PIECE_BYTES]
        return f"QPP{token} {len(starts)} {len(value)}".encode()
