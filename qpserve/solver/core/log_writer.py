"""The log of one solve as it is written: gathered into blocks, and passed on to the host."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from qpserve.arrays import Floats
from qpserve.log import COLUMNS, SEARCH_COLUMNS, Block

# How often the host hears of progress and is asked about cancellation: a frame of a display.
REPORT_SECONDS = 0.03
# A trace stops after this many numbers in all, which is 8 MB.
MOST_TRACED_NUMBERS = 1_000_000
# A longer log, of over 36 MB, loses rows from its middle. The host still hears of them all.
MOST_KEPT_ROWS = 500_000

_SECONDS = COLUMNS.index("seconds")
_OBJECTIVES = [SEARCH_COLUMNS.index(name) for name in ("objective", "incumbent", "bound")]


class LogWriter:
    """Takes rows in the model's terms, and keeps them in the caller's.

    `traced` is how many leading entries of x go with each row, or 0 if there is no trace.
    """

    def __init__(
        self, traced: int, is_maximised: bool, on_log: Callable[[Block], None] | None
    ) -> None:
        self._traced, self._is_maximised, self._on_log = traced, is_maximised, on_log
        self.blocks: list[Block] = []
        # When the first row was written, which is when the set-up had ended.
        self.setup_seconds: float | None = None
        # For how many more rows x is wanted, and whether a row has gone without it for that reason.
        self.trace_room = MOST_TRACED_NUMBERS // traced if traced else 0
        self.is_trace_cut = False
        self._reported, self._written, self._kept = perf_counter(), 0, 0
        self._phase = ""
        self._rows: list[tuple[float, ...]] = []
        self._points: list[Floats] = []

    def add_row(self, phase: str, row: tuple[float, ...], x: Floats) -> None:
        if phase != self._phase or len(self._points) == self.trace_room > 0:
            self.flush()
            self._phase = phase
        self._rows.append(row)
        if self.trace_room:
            self._points.append(x.copy())

    def flush_if_due(self) -> None:
        if self._rows and perf_counter() - self._reported > REPORT_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            table, points = np.array(self._rows), np.array(self._points) if self._points else None
            self._rows, self._points = [], []
            self.add_block(self._phase, table, points)

    def add_block(self, phase: str, table: Floats, points: Floats | None) -> None:
        """Adds several rows at once, and takes over both arrays."""
        self.flush()
        if self.setup_seconds is None:
            self.setup_seconds = float(table[0, _SECONDS])
        if self._is_maximised:
            table[:, _OBJECTIVES if table.shape[1] > len(COLUMNS) else 0] *= -1
        if points is not None:
            points = np.ascontiguousarray(points[:, : self._traced])
            self.trace_room = max(self.trace_room - len(table), 0)
        elif self._traced and not self.trace_room:
            self.is_trace_cut = True
        block = Block(self._written, phase, table, points)
        self.blocks.append(block)
        self._written += len(table)
        self._kept += len(table)
        while self._kept > MOST_KEPT_ROWS and len(self.blocks) > 2:
            self._kept -= len(self.blocks.pop(len(self.blocks) // 2).table)
        self._reported = perf_counter()
        if self._on_log is not None:
            self._on_log(block)
