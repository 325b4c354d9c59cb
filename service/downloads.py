"""Answers that may be large. A helper writes one to a file, from which it is sent bit by bit.

So a caller that reads slowly holds no memory, and one that stops reading is cut off.
"""

import asyncio
import io
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from qpserve.errors import LimitError
from qpserve.settings import Settings

from .errors import ApiError, logger
from .helpers import Helpers, is_light

JSON = "application/json"
# About what a socket's buffer takes at once. An answer up to this size is sent whole.
_SEND_BYTES = 256 * 2**10
# An owner's answers that are not yet read may take this many times the largest body.
_UNREAD_BODIES = 4
# A file is written only to a disk with this much left, as the job store may be on it too.
_SPARE_DISK_BYTES = 2**30


class Downloads:
    def __init__(self, settings: Settings) -> None:
        self._helpers = Helpers(settings)
        self._stall_seconds = settings.max_stall_seconds
        self._most_unread = _UNREAD_BODIES * settings.limits.max_body_bytes
        self._most_bytes = int(settings.max_download_bytes)
        self._unread: Counter[str] = Counter()

    @property
    def unread_bytes(self) -> int:
        return self._unread.total()

    async def render(self, owner: str, view: Callable[..., bytes], *arguments: Any) -> bytes:
        """For what is known to be of modest size."""
        if is_light(*arguments):
            return view(*arguments)
        async with self._helpers.turn(owner):
            return await self._helpers.run(view, *arguments)

    async def answer(
        self,
        request: Request,
        view: Callable[..., bytes],
        *arguments: Any,
        media_type: str = JSON,
        headers: Mapping[str, str] | None = None,
        may_swell: bool = False,
    ) -> Response:
        """A view that `may_swell` can be far longer than its arguments. It takes `most_bytes`,
        and raises `LimitError` before it writes anything that is predicted to be longer."""
        owner, body, brief = request.scope["owner"], b"", view
        if may_swell:
            brief = partial(view, most_bytes=min(_SEND_BYTES, self._most_bytes))
            view = partial(view, most_bytes=self._most_bytes)
        with suppress(LimitError):
            if is_light(*arguments) and len(body := brief(*arguments)) <= _SEND_BYTES:
                return Response(body, headers=headers, media_type=media_type)
        async with self._helpers.turn(owner):
            # A submission has been stored by now, and its caller must learn the id.
            if request.method == "GET" and self._unread[owner] >= self._most_unread:
                detail = f"{self._unread[owner]:,} bytes of your answers are waiting to be read."
                raise ApiError("too_many_waiting", f"{detail} Read or close those connections.")
            written: bytes | Path = body or await self._helpers.run(_write, view, *arguments)
        download = _Download(_opened(written), media_type, headers, self._stall_seconds)
        self._unread[owner] += download.size
        download.when_done = lambda: self._unread.subtract({owner: download.size})
        return download

    def close(self) -> None:
        self._helpers.close()


def _write(view: Callable[..., bytes], *arguments: Any) -> bytes | Path:
    """The view in a temporary file, unless it is short or the disk is nearly full."""
    body = view(*arguments)
    with suppress(OSError):
        free = shutil.disk_usage(tempfile.gettempdir()).free
        if _SEND_BYTES < len(body) < free - _SPARE_DISK_BYTES:
            descriptor, name = tempfile.mkstemp(prefix="qpserve-answer-")
            try:
                with open(descriptor, "wb") as file:
                    file.write(body)
            except OSError:
                os.unlink(name)
                raise
            return Path(name)
    return body


def _opened(written: bytes | Path) -> BinaryIO:
    if isinstance(written, bytes):
        return io.BytesIO(written)
    file = written.open("rb")
    written.unlink()
    return file


class _Download(Response):
    def __init__(
        self, file: BinaryIO, media_type: str, headers: Mapping[str, str] | None, seconds: float
    ) -> None:
        self.size = file.seek(0, os.SEEK_END)
        self.when_done: Callable[[], None] = lambda: None
        self._file, self._seconds = file, seconds
        headers = {**(headers or {}), "Content-Length": str(self.size)}
        super().__init__(headers=headers, media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._file.seek(0)
        start = {"status": self.status_code, "headers": self.raw_headers}
        try:
            async with asyncio.timeout(self._seconds) as stall:
                await send({"type": "http.response.start", **start})
                while data := self._file.read(_SEND_BYTES):
                    await send({"type": "http.response.body", "body": data, "more_body": True})
                    stall.reschedule(asyncio.get_running_loop().time() + self._seconds)
                    # `send` does not pause for a caller that keeps up, or that has gone.
                    await asyncio.sleep(0)
                await send({"type": "http.response.body"})
        except TimeoutError:
            facts = {"owner": scope["owner"], "path": scope["path"], "bytes": self.size}
            logger.warning("a caller stopped reading, and was cut off", extra=facts)
        finally:
            self._file.close()
            self.when_done()
