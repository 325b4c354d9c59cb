"""The embedded Redis's append-only file, after a power cut.

It is a series of commands, each `*COUNT\\r\\n` and then `$LENGTH\\r\\nBYTES\\r\\n` for each word.
A cut may leave the last of them torn, or followed by zeros or stale bytes. Such a tail was never
safely on the disk, and is removed. Damage with whole commands after it is not ours to guess about.
"""

import mmap
import os
import re
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from qpserve.errors import QPServeError
from qpserve.stack.parts import logger

_COUNT = re.compile(rb"\*([1-9]\d{0,8})\r\n")
_LENGTH = re.compile(rb"\$(\d{1,10})\r\n")
_COMMAND_START = re.compile(rb"\*[1-9]\d{0,8}\r\n\$\d\d?\r\n[A-Za-z]{3,}\r\n")
_LISTED = re.compile(r"^file (\S+) seq \d+ type i\b", re.MULTILINE)
_MULTI, _EXEC = b"*1\r\n$5\r\nMULTI\r\n", b"*1\r\n$4\r\nEXEC\r\n"


class _Damage(NamedTuple):
    path: Path
    at: int
    """Where the first command that is not whole begins."""
    sound: int
    """The bytes before it, less those of a transaction that it leaves open."""
    is_tail: bool


def repair_torn_tail(data_dir: Path) -> None:
    """Raises an error that says where the damage is, if it is anywhere else.

    All is read first: Redis takes zeros after a count for the rest of that line, and so may start
    without the commands that they cover.
    """
    if (damage := _first_damage(data_dir)) is None:
        return
    if not damage.is_tail:
        raise _damaged(damage)
    _cut(damage.path, damage.sound, data_dir / f"{damage.path.name}.torn-{int(time.time())}")


def refuse_torn_tail(data_dir: Path) -> None:
    """Raises an error that says where to cut a tail that could not be copied, and so was left."""
    if (damage := _first_damage(data_dir)) is not None:
        raise _damaged(damage)


def _first_damage(data_dir: Path) -> _Damage | None:
    files = _files(data_dir)
    for path in files:
        if (damage := _damage_in(path)) is not None:
            return damage if path == files[-1] else damage._replace(is_tail=False)
    return None


def _files(data_dir: Path) -> list[Path]:
    """Those of commands, oldest first. Whatever else is wrong, Redis's own log will say."""
    folder = data_dir / "appendonlydir"
    try:
        manifest = (folder / "appendonly.aof.manifest").read_text(errors="replace")
    except OSError:
        return []
    return [path for name in _LISTED.findall(manifest) if (path := folder / name).is_file()]


def _damage_in(path: Path) -> _Damage | None:
    if not path.stat().st_size:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = sound = 0
        in_transaction = False
        while at < len(data):
            end = _end_of_command(data, at)
            if end is None:
                return _Damage(path, at, sound, _COMMAND_START.search(data, at + 1) is None)
            if end - at <= len(_MULTI) and (command := data[at:end]) in (_MULTI, _EXEC):
                in_transaction = command == _MULTI
            at, sound = end, sound if in_transaction else end
    return None


def _end_of_command(data: mmap.mmap, at: int) -> int | None:
    if (count := _COUNT.match(data, at)) is None:
        return None
    at = count.end()
    for _ in range(int(count[1])):
        if (length := _LENGTH.match(data, at)) is None:
            return None
        at = length.end() + int(length[1]) + 2
        if data[at - 2 : at] != b"\r\n":
            return None
    return at


def _cut(path: Path, sound: int, copy: Path) -> None:
    size = path.stat().st_size
    try:
        shutil.copyfile(path, copy)
        with copy.open("rb") as file:
            os.fsync(file.fileno())
    except OSError as error:
        copy.unlink(missing_ok=True)
        # Redis itself gets over a last command that is merely short.
        logger.warning(
            "the append-only file has a torn end, but cannot be copied, and so is not repaired",
            extra={"file": str(path), "cause": error.strerror},
        )
        return
    os.truncate(path, sound)
    logger.warning(
        "repaired the torn end of the append-only file, as a power cut leaves it",
        extra={"file": str(path), "bytes_removed": size - sound, "copy": str(copy)},
    )


def _damaged(damage: _Damage) -> QPServeError:
    path, size = damage.path, damage.path.stat().st_size
    return QPServeError(
        f"{path} is damaged at byte {damage.at:,} of {size:,}. Nothing was changed. Restore the "
        f"data folder from a backup. Or copy it, and give up all that was stored after the damage "
        f"with: truncate -s {damage.sound} '{path}'"
    )
