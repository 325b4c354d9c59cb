"""One attempt at a job or a chunk, and what it has yet to tell the store."""

import logging
import time
from collections.abc import Callable
from threading import Lock
from typing import TypeVar

from qpserve.jobs.claims import Claim, Claims, Ending, Item, Standing
from qpserve.jobs.payloads import pack_block, progress_of, slice_block
from qpserve.jobs.records import Queue, UnavailableError
from qpserve.log import Block

from .incumbents import IncumbentKeeper

logger = logging.getLogger("qpserve.worker")
_Reply = TypeVar("_Reply")

# Past this many rows, 7 MB of them, only the newest row of each report is kept.
_FULL_LOG_ROWS = 100_000
# A reader fetches whole blocks, so this bounds what it fetches in vain.
_BLOCK_ROWS = 500
# Short beside a restart of Redis, and no load on one that is loading its data.
_RETRY_SECONDS = 0.2


def persistently(call: Callable[[], _Reply]) -> _Reply:
    """Wait for as long as Redis is away. Every transition is safe to replay."""
    warned = False
    while True:
        try:
            return call()
        except UnavailableError as error:
            if not warned:
                logger.warning("waiting for Redis", extra={"cause": str(error)})
            warned = True
            time.sleep(_RETRY_SECONDS)


class Attempt:
    """The solver's thread adds to it, and both that and the heartbeat's thread report it."""

    def __init__(self, claims: Claims, claim: Claim) -> None:
        self.claim = claim
        self.over = False
        """The record is no longer ours to write to, so the solver should stop."""
        self.answered = False
        """The solver is done, and only storing its answer remains."""
        self.cancelling = False
        """The solver should stop, and its best point is still wanted."""
        self.in_the_way = False
        """At the last report, other work was waiting."""
        self.incumbent: IncumbentKeeper | None = None
        """Set for a search."""
        self._claims = claims
        self._began = time.monotonic()
        self._cpu_began: float | None = None
        self._unsent: list[Item] = []
        self._newest_row: Block | None = None
        self._reporting = Lock()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def cpu_seconds(self) -> float:
        """Of the present solve. It does not count waiting for Redis or for a busy machine."""
        return 0.0 if self._cpu_began is None else time.process_time() - self._cpu_began

    def begin_solve(self) -> None:
        self._cpu_began = time.process_time()

    def add(self, item: Item) -> None:
        self._unsent.append(item)

    def add_rows(self, block: Block) -> None:
        count = len(block.table)
        if not count:
            return
        kept = min(count, _FULL_LOG_ROWS - block.first)
        for start in range(0, kept, _BLOCK_ROWS):
            self.add(_item(slice_block(block, start, min(start + _BLOCK_ROWS, kept))))
        self._newest_row = slice_block(block, count - 1, count)

    def report(self, ending: Ending | None = None, is_last: bool = False) -> Standing:
        """An incumbent waits for its turn only while a later report is sure to follow."""
        if ending is not None:
            self.answered = True
        with self._reporting:
            if self.over:
                return "lost"
            newest, items = self._newest_row, self._unsent[:]
            sent, progress = len(items), ""
            if newest is not None:
                progress = progress_of(newest)
                # A full share keeps the last row only if it comes with the ending, and a heartbeat
                # may have sent it already.
                if newest.first >= _FULL_LOG_ROWS or (ending is not None and not items):
                    items.append(_item(newest))
            keeper, best = self.incumbent, None
            # A result that has a point supersedes the incumbent.
            if keeper is not None and not (ending is not None and "objective" in ending.fields):
                row = None if newest is None else next(newest.rows())
                best = keeper.due(row, at_once=is_last or self.answered or self.cancelling)
            standing = self._claims.report(self.claim, items, progress, ending, self.seconds, best)
            if keeper is not None and best is not None:
                keeper.confirm(best)
            del self._unsent[:sent]
            self.over, self.in_the_way = standing in ("lost", "ended"), standing == "in_the_way"
            self.cancelling = standing == "cancelling"
            return standing

    def release(self, reason: str, queue: Queue | None = None) -> None:
        if self.incumbent is not None:
            self.report(is_last=True)
        with self._reporting:
            self._claims.release(self.claim, reason, queue)
            self.over = True
        level = logging.DEBUG if reason == "gave_way" else logging.INFO
        logger.log(level, "job handed back", extra={"job_id": self.claim.id, "reason": reason})


def _item(block: Block) -> Item:
    return Item(int(block.first) + len(block.table) - 1, pack_block(block))
