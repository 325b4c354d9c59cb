"""The dense engine as Python holds it, and whether it is the quicker method for a problem."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg.dense.expansion import stack_densely
from qpserve.native.pointers import NONE
from qpserve.options import Options
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.workspace import (
    AT_LOWER,
    AT_UPPER,
    INACTIVE,
    LOG_WIDTH,
    REPORT_HEAD,
    STRUCT_WORDS,
    count_words,
)
from qpserve.solver.core.control import Control
from qpserve.solver.core.fit import equality_rows
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.tolerances import STRICTEST_SHARE

# One dense array with the rows of P and of the constraints, or P and then blocks of those rows.
Matrices = Floats | Sequence[Columns]

# A constraint that x0 meets to this share of its side is taken to be active there.
_ACTIVE_AT_START = 1e-9

# Times are predicted in microseconds on one core. The coefficients are fitted to the Maros-Mészáros
# problems of up to 600 variables and to the families of `benchmarks.latency`, and only their ratios
# matter. These three are the dense engine's time for each entry of the matrices, and its
# coefficients of n³ and of mn².
_DENSE_ENTRY, _DENSE_VARIABLES, _DENSE_ROWS = 5e-3, 1e-4, 3e-4
# Its pivots slow down as the matrices outgrow the processor's caches, by up to this factor.
_CACHED_ENTRIES, _MOST_CACHE_PENALTY = 1e6, 3
# A problem this small costs it less than a tenth of any solve by the interior point.
_TINY_ENTRIES = 400
# A problem is much like an LP if its variables without curvature outnumber its equalities by more
# than this. Three in four such problems have many solutions, so `auto` leaves them to the interior
# point.
_FEW_FLAT = 8
# The interior point: for any problem, for each constraint, each nonzero, and each flop of a factor.
_SPARSE_START, _SPARSE_CONSTRAINT, _SPARSE_ENTRY, _SPARSE_FLOP = 200.0, 2.0, 0.25, 1e-4
# If the method is asked for by name, the dense engine runs whenever its predicted time is below
# this, even if the interior point would be faster.
_PATIENCE = 1e6
# Matrices of more entries than this, which is 400 MB, are not made dense.
_MOST_ENTRIES = 50_000_000
# The density of a dense array is judged from every so many entries: a prime, to cross the columns.
_SAMPLE_STEP = 37


@lru_cache(maxsize=256)
def workspace_words(n: int, m: int) -> int:
    return count_words(np.empty(STRUCT_WORDS), n, m)


class DenseSolver:
    """The dense engine, set up for one set of matrices.

    `sizes` are the numbers of variables, equalities and inequalities. `vectors` is q, `lower` and
    `upper` in one array. With `negated`, the objective is minus the one given. The engine's memory
    holds addresses, so it cannot be copied, and it is for one thread at a time.
    """

    __slots__ = ("matrices", "memory", "n", "negated", "sizes", "start")

    def __init__(
        self,
        sizes: tuple[int, int, int],
        matrices: Matrices,
        vectors: Floats,
        options: Options,
        negated: bool = False,
    ) -> None:
        if not isinstance(matrices, np.ndarray):
            matrices = stack_densely(*matrices)
        self.sizes, self.n = sizes, (n := sizes[0])
        if negated:
            matrices, vectors = matrices.copy(), vectors.copy()
            matrices[:n] *= -1
            vectors[:n] *= -1
        self.matrices, self.negated = matrices, negated
        self.memory = np.empty(workspace_words(n, len(matrices) - n))
        # The report follows the proposed vectors, which follow the struct.
        self.start = STRUCT_WORDS + len(vectors)
        # These are `verify.optimality.strictest`, without the microsecond that its objects take.
        eps_abs = options.eps_abs if "eps_abs" in options.model_fields_set else 0.0
        engine.set_up(self.memory, matrices, vectors, eps_abs, STRICTEST_SHARE * options.eps_rel)
        if options.max_iter is not None or options.trace:
            max_iter = NONE if options.max_iter is None else options.max_iter
            engine.limit(self.memory, max_iter, 1 if options.trace else NONE)

    @classmethod
    def of(cls, model: Model, options: Options) -> Self:
        return cls(sizes_of(model), (model.P, model.C), vectors_of(model), options)

    def take_vectors(self, vectors: Floats) -> bool:
        """Updates q, `lower` and `upper`. False if the engine refuses one of the numbers."""
        proposed = self.proposed()
        proposed[:] = vectors
        if self.negated:
            proposed[: self.n] *= -1
        return engine.update(self.memory)

    def solve(self, seconds: float) -> Floats:
        """The report of `engine.solve`, which pauses after so many seconds."""
        return self.report(engine.solve(self.memory, seconds))

    def guess_working_set(self, warm_start: Point | None, x0: Floats | None) -> None:
        """Starts from the solution of a similar problem if it fits, or else from x0 if given."""
        engine.discard_update(self.memory)
        if warm_start is not None and len(warm_start.z):
            self.start_from(warm_start.z)
        elif x0 is not None:
            v = np.concatenate([self.matrices[self.n :] @ x0, x0])
            (lower, upper), near = (
                self.proposed()[self.n :].reshape(2, -1),
                _ACTIVE_AT_START * abs(v),
            )
            self.start_from(
                np.where(v >= upper - near, 1.0, np.where(v <= lower + near, -1.0, 0.0))
            )

    def proposed(self) -> Floats:
        """Where q, lower and upper are written for `engine.update`."""
        return self.memory[STRUCT_WORDS : self.start]

    def report(self, length: int) -> Floats:
        """A copy, for what `engine.solve` returned."""
        return self.memory[self.start : self.start + abs(length)].copy()

    def point(self) -> tuple[Floats, Floats]:
        """Copies of x and z."""
        x = self.start + REPORT_HEAD
        z = x + self.n
        return self.memory[x:z].copy(), self.memory[z : z + len(self.matrices)].copy()

    def start_from(self, z: Floats) -> None:
        """Makes the constraints that have a multiplier the working set."""
        statuses = np.where(z > 0, AT_UPPER, np.where(z < 0, AT_LOWER, INACTIVE))
        engine.start_from(self.memory, statuses)

    def point_and_ray(self) -> tuple[Floats, Floats]:
        """The point of the log's last row, and the direction that goes with UNBOUNDED."""
        point, ray = np.empty(self.n), np.empty(self.n)
        engine.read_vectors(self.memory, point, ray)
        return point, ray


def sizes_of(model: Model) -> tuple[int, int, int]:
    equalities = len(equality_rows(model))
    return model.n, equalities, model.m - equalities


def vectors_of(model: Model) -> Floats:
    return np.concatenate((model.q, model.lower, model.upper))


def log_table(report: Floats, n: int, m: int) -> Floats:
    """The rows of the log, which end a report."""
    return report[REPORT_HEAD + 2 * n + m :].reshape(-1, LOG_WIDTH)


def suits_dense_engine(
    sizes: tuple[int, int, int], matrices: Matrices, options: Options, control: Control, solves: int
) -> bool:
    """For a plain QP with these numbers of variables, equalities and inequalities.

    `solves` is how many solves are expected to share the cost of a cold start.
    """
    asked = options.method == "active_set"
    if not (asked or _is_free_to_choose(options, control)):
        return False
    n, equalities, inequalities = sizes
    m = equalities + inequalities
    entries = n * (n + m)
    if entries > _MOST_ENTRIES:
        return False
    if control.memory_limit and 8 * (entries + workspace_words(n, m)) > control.memory_limit:
        return False
    if entries <= _TINY_ENTRIES:
        return True
    if not asked and solves == 1 and _flat_variables(matrices) > equalities + _FEW_FLAT:
        return False
    each_row = _DENSE_ROWS * min(1 + entries / _CACHED_ENTRIES, _MOST_CACHE_PENALTY)
    dense = _DENSE_ENTRY * entries + n * n * (_DENSE_VARIABLES * n + each_row * m) / solves
    return dense < (_PATIENCE if asked else _SPARSE_START) or dense < _sparse_time(matrices, n + m)


def _is_free_to_choose(options: Options, control: Control) -> bool:
    """A caller of `auto` who sets `max_iter`, `trace` or `x0` expects the interior point."""
    unchanged = options.max_iter is None and not options.trace and options.x0 is None
    return options.method == "auto" and unchanged and control.may_choose_active_set


def _flat_variables(matrices: Matrices) -> int:
    """How many variables P gives no curvature."""
    if isinstance(matrices, np.ndarray):
        return int(matrices.shape[1] - np.count_nonzero(matrices.diagonal()))
    starts = matrices[0].indptr
    return int(np.count_nonzero(starts[1:] == starts[:-1]))


def _sparse_time(matrices: Matrices, size: int) -> float:
    if isinstance(matrices, np.ndarray):
        nonzeros = _SAMPLE_STEP * int(np.count_nonzero(matrices.ravel()[::_SAMPLE_STEP]))
    else:
        nonzeros = sum(len(each.values) for each in matrices)
    each_nonzero = _SPARSE_ENTRY + _SPARSE_FLOP * nonzeros / size
    return _SPARSE_START + _SPARSE_CONSTRAINT * size + each_nonzero * nonzeros
