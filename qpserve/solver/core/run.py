"""One solve in progress: its model, its options and its limits, which every method shares."""

from functools import cache
from math import inf, nan
from time import perf_counter
from typing import Any, NamedTuple

import psutil

from qpserve.arrays import Columns, Floats
from qpserve.errors import LimitError, SolveCancelled
from qpserve.linalg import Analysis, analyse
from qpserve.options import Options
from qpserve.solver.core.claim import Claim, Convexity, Stop
from qpserve.solver.core.control import Control
from qpserve.solver.core.log_writer import LogWriter
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.tolerances import Accuracy

# About as many as an interior-point method takes on the Maros-Mészáros problems.
FACTORISATIONS = 20
# The default `max_iter` of the interior-point and conic methods. It is several times what the
# hardest of Maros-Mészáros needs.
DEFAULT_MAX_ITER = 500
# A time limit must be positive. This one has passed by the time that it is read.
_NO_TIME = 1e-9
# The `method_reason` of a method that the caller named.
ASKED_FOR = "It was asked for."


class FactorTooCostly(LimitError):
    def __init__(self, finding: str, advice: str = "") -> None:
        super().__init__(f"{finding}. {advice}".rstrip())
        self.finding = finding

    def __reduce__(self) -> tuple[type[LimitError], tuple[str]]:
        return LimitError, (str(self),)


class Tally:
    """What a solve has gathered so far."""

    __slots__ = ("findings", "iterates", "warnings")

    def __init__(self) -> None:
        # The points that the methods have visited, of which the first is the start.
        self.iterates = 0
        # Sentences for the caller. Nothing in the solver reads them.
        self.warnings: list[str] = []
        # What the costly tests in `verify` have found. Only they read it or write it.
        self.findings: dict[bytes, Any] = {}


class Run(NamedTuple):
    """A run does not change, but for its `tally` and its `log`.

    `_replace` gives the same solve with another model, method or limit: it shares the clock, the
    tally and the log. `child` gives a sub-solve, which shares only the limits.
    """

    model: Model
    options: Options
    control: Control
    method: str
    started: float
    memory_limit: int
    tally: Tally
    log: LogWriter | None = None
    x0: Floats | None = None
    # The solution of a similar model. Its z is empty if only its x fits this one.
    warm_start: Point | None = None
    # None until the model has been checked, and where the check could not decide.
    convexity: Convexity | None = None
    # A factorisation of more flops than this is refused, for a caller that has another way.
    flop_limit: float = inf

    @classmethod
    def start(
        cls,
        model: Model,
        options: Options,
        control: Control,
        log: LogWriter | None = None,
        x0: Floats | None = None,
        warm_start: Point | None = None,
        started: float | None = None,
    ) -> "Run":
        """`started` is a reading of `perf_counter`, for a solve whose clock is running already."""
        memory = control.memory_limit or _installed_memory()
        started = perf_counter() if started is None else started
        return cls(
            model, options, control, options.method, started, memory, Tally(), log, x0, warm_start
        )

    def child(self, model: Model, *, grace: float = 0.0, **options: Any) -> "Run":
        """A sub-solve within this run's time and memory, which is cancelled with it.

        It has no log, and its iterations are its own. It takes this run's tolerances, and the
        defaults of all other options, unless `options` say otherwise. With `grace` it has at least
        that many seconds, even if this run is out of time or cancelled.
        """
        given, cancelled = self.options, self.control.cancelled
        seconds = None if given.time_limit is None else max(self.seconds_left(), grace, _NO_TIME)
        if grace and cancelled is not None and cancelled():
            seconds, cancelled = grace, None
        inherited = {"eps_rel": given.eps_rel, "time_limit": seconds}
        if not self.eps.in_own_units:
            inherited["eps_abs"] = given.eps_abs
        control = Control(
            cancelled=cancelled,
            memory_limit=self.control.memory_limit,
            analyses=self.control.analyses,
        )
        return Run.start(model, Options(**inherited | options), control)

    @property
    def eps(self) -> Accuracy:
        return accuracy_of(self.options)

    @property
    def iterations(self) -> int:
        return max(self.tally.iterates - 1, 0)

    def iterates_left(self, default: int = DEFAULT_MAX_ITER) -> int:
        """How many more points `max_iter` allows, or else the method's default for it."""
        most = self.options.max_iter
        return 1 + (default if most is None else most) - self.tally.iterates

    def seconds(self) -> float:
        return perf_counter() - self.started

    def seconds_left(self) -> float:
        return (self.options.time_limit or inf) - self.seconds()

    def out_of_time(self) -> bool:
        """Call this in every iteration. It also passes on the log, and raises if cancelled."""
        log, cancelled = self.log, self.control.cancelled
        if log is not None:
            log.flush_if_due()
        if cancelled is not None and cancelled():
            if log is not None:
                log.flush()
            raise SolveCancelled("The solve was cancelled.")
        return self.seconds_left() <= 0

    def limit_reached(self, max_iter: int | None = DEFAULT_MAX_ITER) -> Stop | None:
        """`max_iter` is the method's default, or None for work that counts no iterations."""
        if self.out_of_time():
            return "time_limit"
        is_spent = max_iter is not None and self.iterates_left(max_iter) <= 0
        return "iteration_limit" if is_spent else None

    def warn(self, sentence: str) -> None:
        self.tally.warnings.append(sentence)

    def analyse(self, matrix: Columns) -> Analysis:
        """Raises `LimitError` rather than let a factor be allocated that is too large."""
        kept = self.control.analyses
        factorisations = 2 if self.method == "newton" else FACTORISATIONS
        analysis = (kept.analyse if kept else analyse)(
            matrix, factorisations, self.out_of_time, self.seconds_left()
        )
        if analysis.bytes > self.memory_limit:
            raise FactorTooCostly(
                f"The factorisation needs {analysis.bytes / 2**20:,.0f} MiB of memory, and the "
                f"limit is {self.memory_limit / 2**20:,.0f} MiB",
                "Allow more, or pose a sparser problem.",
            )
        if analysis.flops > self.flop_limit:
            raise FactorTooCostly(
                f"A factorisation takes {analysis.flops:.1e} flops, which is too slow"
            )
        return analysis

    @property
    def wants_trace(self) -> bool:
        """Whether the next row of the log should come with its x."""
        return self.log is not None and self.log.trace_room > 0

    def record(
        self,
        phase: str,
        x: Floats,
        objective: float,
        *,
        primal: float = nan,
        dual: float = nan,
        gap: float = nan,
        mu: float = nan,
        step_primal: float = nan,
        step_dual: float = nan,
        outer: float = nan,
    ) -> None:
        """Counts one iterate, and logs it."""
        self.tally.iterates += 1
        if self.log is not None:
            row = (objective, primal, dual, gap, mu, step_primal, step_dual, outer, self.seconds())
            self.log.add_row(phase, row, x)

    def record_block(self, phase: str, table: Floats, points: Floats | None) -> None:
        """The same for several iterates, whose table has `log.COLUMNS`. Takes over both arrays."""
        self.tally.iterates += len(table)
        if self.log is not None:
            self.log.add_block(phase, table, points)


class Result(NamedTuple):
    """A claim, with the run that made it. That run names the method and says what is convex."""

    run: Run
    claim: Claim
    method_reason: str = ASKED_FOR


class CancelledWithResult(SolveCancelled):
    """A cancelled solve that has a point worth keeping."""

    def __init__(self, result: Result) -> None:
        super().__init__("The solve was cancelled.")
        self.result = result


def accuracy_of(options: Options) -> Accuracy:
    is_given = "eps_abs" in options.model_fields_set
    return Accuracy(
        options.eps_abs, options.eps_rel, options.eps_rel > 0 or not is_given, not is_given
    )


@cache
def _installed_memory() -> int:
    return int(psutil.virtual_memory().total)
