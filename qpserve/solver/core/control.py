"""How a host, such as a worker or the command line, watches and steers a solve."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from qpserve.arrays import Columns, Floats
from qpserve.linalg import Analysis, analyse
from qpserve.log import Block
from qpserve.solution import Solution

# An analysis takes a small multiple of its pattern's bytes, so this bounds the cache's memory.
_MOST_PATTERN_BYTES = 32 * 2**20
_MOST_PATTERNS = 16


class AnalysisCache:
    """Keeps the latest symbolic analyses for the next matrix with the same sparsity pattern.

    It is for one thread at a time.
    """

    def __init__(self) -> None:
        self._analyses: OrderedDict[tuple[bytes, bytes, int], Analysis] = OrderedDict()
        self.hits = 0

    def analyse(
        self, matrix: Columns, factorisations: int, interrupted: Callable[[], bool], seconds: float
    ) -> Analysis:
        key = (matrix.indptr.tobytes(), matrix.indices.tobytes(), factorisations)
        if key in self._analyses:
            self.hits += 1
            self._analyses.move_to_end(key)
            return self._analyses[key]
        analysis = analyse(matrix, factorisations, interrupted, seconds)
        if not interrupted():
            self._analyses[key] = analysis
        while len(self._analyses) > _MOST_PATTERNS or self._bytes() > _MOST_PATTERN_BYTES:
            self._analyses.popitem(last=False)
        return analysis

    def _bytes(self) -> int:
        return sum(len(indptr) + len(indices) for indptr, indices, _ in self._analyses)


@dataclass(frozen=True, slots=True, kw_only=True)
class Control:
    on_log: Callable[[Block], None] | None = None
    """Given new log rows, every few tens of milliseconds or each iteration if that is longer."""
    cancelled: Callable[[], bool] | None = None
    """Asked as often. True makes the solve raise `SolveCancelled`."""
    warm_start: Solution | None = None
    """The solution of a similar problem. It is ignored if its sizes differ."""
    analyses: AnalysisCache | None = None
    """Shares orderings and symbolic analyses between problems of one sparsity pattern."""
    memory_limit: int | None = None
    """Bytes. A factorisation predicted to need more raises `LimitError` before it is allocated."""
    setups: dict[str, Any] | None = None
    """Where methods keep their set-up, each under its own name, for the next problem of a series.
    A method checks for itself what still holds. For one thread at a time."""
    may_choose_active_set: bool = True
    """If not, `auto` keeps to the primal-dual method and its log, even on a small problem."""
    on_incumbent: Callable[[Floats, float, float], None] | None = None
    """Given a search's best verified x, its objective and the bound, at each better point and a
    few times a second. An unknown bound is infinite."""

    def __setstate__(self, state: list[Any]) -> None:
        """A pickle from an earlier release lacks the fields added since, which come last."""
        for at, field in enumerate(fields(self)):
            object.__setattr__(self, field.name, state[at] if at < len(state) else field.default)
