"""Chooses how the Newton system is factorised, and predicts the memory before taking any."""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Columns
from qpserve.linalg import Factor
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.pattern import Pattern
from qpserve.solver.conic.semidefinite.blocks import Blocks
from qpserve.solver.conic.semidefinite.dense_system import DenseSystem, NoOtherCones
from qpserve.solver.conic.semidefinite.newton import MOST_REFINEMENTS, SchurSystem
from qpserve.solver.conic.semidefinite.orthogonal_system import (
    OrthogonalSystem,
    orthogonal_cost,
)
from qpserve.solver.conic.semidefinite.pattern import PatternForm
from qpserve.solver.conic.semidefinite.penalty import PenaltySchur, PenaltySystem
from qpserve.solver.conic.semidefinite.scaling import BlockScaling, NesterovTodd
from qpserve.solver.conic.semidefinite.schur import Schur
from qpserve.solver.conic.semidefinite.sparse_system import SparseSystem
from qpserve.solver.conic.workspace import Workspace, new_workspace
from qpserve.solver.core.model import SEMIDEFINITE
from qpserve.solver.core.run import FactorTooCostly, Run

# Three costs, in units of the time for one entry of a dense M: the fixed cost of a sparse
# factorisation, its cost for each entry, and the cost of treating a non-negative row as a block.
# Measured on random data.
_SPARSE_START, _SPARSE_ENTRY, _ROW_AS_BLOCK = 50_000, 10, 1000
# Copies of the blocks' squares that are alive at once: the point with its factors and inverse,
# the best and a trial point, two steps, the refinements, and what verification takes.
_SQUARES = 20 + MOST_REFINEMENTS
# Numbers for each entry of the data, or of a sparse M, while its pattern is made.
_NUMBERS_AN_ENTRY = 12
# The numbers stored for each row, in the workspace, the steps and the forms.
_NUMBERS_A_ROW = 64
# The QR factorisation is used only up to this many flops, or about ten seconds an iteration.
_MOST_ORTHOGONAL_FLOPS = 4e11


class SchurSetup:
    """The workspace, scaling and linear system of a form. `others` handles the other cones."""

    def __init__(self, run: Run, pattern: PatternForm, pause: Callable[[], None]) -> None:
        self._run, self._pattern, self._pause = run, pattern, pause
        form, blocks, schur, is_dense = self._plan(_has_only_blocks(pattern.form))
        for_system = 2 * len(form.q) ** 2 if is_dense else _NUMBERS_AN_ENTRY * _entries(schur)
        self._numbers = _SQUARES * int(blocks.offsets[-1]) + for_system + schur.numbers
        self._numbers += _NUMBERS_A_ROW * len(form.b) + _NUMBERS_AN_ENTRY * len(form.A.values)
        self._check_memory(len(form.q))
        self.work, self._schur = _workspace(pattern.form), schur
        self.scaling = (BlockScaling if pattern.penalty is None else NesterovTodd)(blocks, pause)
        self.system: SchurSystem
        self.others: NoOtherCones | SparseSystem
        if is_dense:
            self.system, self.others = DenseSystem(form, schur, self.scaling, pause), NoOtherCones()
        else:
            self.system = self.others = SparseSystem(
                run, form, schur, self.scaling, self.work.state
            )
        if isinstance(schur, PenaltySchur):
            self.system = PenaltySystem(schur, self.scaling, self.system)
        self._may_use_qr = is_dense and pattern.penalty is None and len(form.A.values) > 0

    def _plan(self, is_dense: bool) -> tuple[Form, Blocks, Schur, bool]:
        """The form to factorise, its blocks and its M, and whether it is dense after all."""
        form, penalty = self._pattern.form, self._pattern.penalty
        blocks = self._pattern.blocks(form.cones.starts[0] if is_dense else 0)
        if penalty is None:
            schur = Schur(form, blocks, self._pause)
        else:
            schur = PenaltySchur(form, penalty, blocks, self._pause)
            form = schur.form
        entries = _entries(schur) + len(form.P.values)
        if is_dense and len(form.q) ** 2 > _SPARSE_START + _SPARSE_ENTRY * entries:
            return self._plan(False)
        return form, blocks, schur, is_dense

    def _check_memory(self, variables: int) -> None:
        needed, limit = 8 * self._numbers, self._run.memory_limit
        if needed > limit:
            raise FactorTooCostly(
                f"The semidefinite constraints need {needed / 2**20:,.0f} MiB of memory, and the "
                f"limit is {limit / 2**20:,.0f} MiB: the largest has order "
                f"{self._pattern.orders.max(initial=0):,}, and there are {variables:,} unknowns",
                "Allow more, or pose a smaller problem.",
            )

    def orthogonal(self) -> tuple[BlockScaling, SchurSystem] | None:
        """The scaling and system for a QR factorisation, which loses half as many digits.

        Returns None if it does not apply, costs too much, or has been returned before.
        """
        flops, numbers = orthogonal_cost(self.work.form, self.scaling.blocks.orders)
        fits = 8 * (self._numbers + numbers) <= self._run.memory_limit
        if not (self._may_use_qr and fits and flops <= _MOST_ORTHOGONAL_FLOPS):
            return None
        self._may_use_qr, scaling = False, NesterovTodd(self.scaling.blocks, self._pause)
        return scaling, OrthogonalSystem(self.work.form, self._schur, scaling, self._pause)


def _entries(schur: Schur) -> int:
    return int((schur.counts**2).sum())


def _has_only_blocks(form: Form) -> bool:
    """Whether the form has only blocks, and non-negative rows few enough to treat as blocks."""
    zero, kinds, starts, _ = form.cones
    if zero or np.count_nonzero(kinds != SEMIDEFINITE):
        return False
    lengths = np.diff(form.A.indptr[: starts[0] + 1]).astype(np.int64)
    cost = _ROW_AS_BLOCK * len(lengths) + lengths @ lengths
    return bool(cost <= _SPARSE_START + _SPARSE_ENTRY * len(form.q) ** 2)


def _workspace(form: Form) -> Workspace:
    """For the points, the residuals and the state. It has no KKT matrix."""
    floats, indices, ints = np.empty(0), np.empty(0, np.uint32), np.empty(0, np.int64)
    K = Columns(len(form.q) + len(form.b), indices, indices, floats)
    return new_workspace(
        form, Pattern(K, indices, indices, indices, ints), Factor(ints, indices, floats)
    )
