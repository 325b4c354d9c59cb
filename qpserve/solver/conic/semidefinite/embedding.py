"""The homogeneous embedding of a form with blocks, as the conic method drives it."""

from collections.abc import Iterator
from math import inf
from time import perf_counter

import numpy as np

from qpserve.arrays import Floats
from qpserve.lazy import cached_property
from qpserve.solver.conic.embedding import begin
from qpserve.solver.conic.equilibration import equilibrate
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.loop import review
from qpserve.solver.conic.semidefinite.forms import ReducedForm, with_rows
from qpserve.solver.conic.semidefinite.pattern import PatternForm
from qpserve.solver.conic.semidefinite.reductions.doubletons import merge_doubletons
from qpserve.solver.conic.semidefinite.reductions.dual import Dual, dualise
from qpserve.solver.conic.semidefinite.reductions.faces import Face, reduce_to_face
from qpserve.solver.conic.semidefinite.reductions.splitting import blocks_last, split
from qpserve.solver.conic.semidefinite.setup import SchurSetup
from qpserve.solver.conic.semidefinite.step import Stepper
from qpserve.solver.conic.workspace import BEST, CURRENT
from qpserve.solver.core.claim import PAUSED, SEEMS_INFEASIBLE, SEEMS_UNBOUNDED
from qpserve.solver.core.model import Point
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.reformulation import Reformulations, Units

_OF_THE_DUAL = {SEEMS_INFEASIBLE: SEEMS_UNBOUNDED, SEEMS_UNBOUNDED: SEEMS_INFEASIBLE}
_OBJECTIVE, _PRIMAL, _DUAL = range(3)  # columns of the log


class _OutOfTime(Exception):
    """Abandons an iteration."""


def _reductions_of(form: Form) -> Iterator[ReducedForm]:
    """Yields the reductions that apply. Each works on the form that the previous one made."""
    for reduce in (blocks_last, merge_doubletons, split, dualise, reduce_to_face):
        if reduction := reduce(form):
            yield reduction
            if isinstance(reduction, Dual) and (parts := split(reduction.form)):
                yield (reduction := parts)
            form = reduction.form


class SemidefiniteEmbedding:
    """Has the interface of `conic.embedding.Embedding`, but does not scale `form` in place."""

    def __init__(self, run: Run, form: Form, goal: Goal, shift: float, constant: float) -> None:
        self._run, self._given, self._is_dual = run, form, False
        reductions = list(_reductions_of(form))
        self._reductions = Reformulations(*reductions)
        for reduction in reductions:
            if isinstance(reduction, Dual):
                self._is_dual, goal = True, goal._replace(cutoff=inf)
                shift, constant = -shift, -constant
            if isinstance(reduction, Face):
                reduction.is_of_dual = self._is_dual
            form, shift = reduction.form, shift + reduction.constant
        run.out_of_time()
        self._pattern = PatternForm(form)
        setup = SchurSetup(run, self._pattern, self._pause)
        work = setup.work
        self._work, self.state = work, work.state
        self._stepper = Stepper(setup)
        self._Z: dict[int, Floats] = {}
        begin(work, self._pattern.units, goal, shift, constant)

    @cached_property
    def units(self) -> Units:
        """The units of the unreduced form, which decide what is noise in a certificate."""
        form = self._given
        return equilibrate(with_rows(form, np.arange(len(form.b)), form.cones))

    def advance(self, log: Floats, now: float, seconds: float) -> tuple[int, int]:
        began, event, rows = perf_counter(), PAUSED, 0
        while (
            rows < len(log) and event == PAUSED and (not rows or perf_counter() - began < seconds)
        ):
            self._iterate()
            event = self._review(log[rows], now + perf_counter() - began)
            rows += 1
        return event, rows

    @property
    def infeasibility_error(self) -> float:
        return self.state.ray_error if self._is_dual else self.state.farkas_error

    def point(self, which: int) -> Point:
        return self._reductions.undo(
            self._pattern.whole_point(self._work.points[which], self._Z[which])
        )

    def _pause(self) -> None:
        if self._run.out_of_time():
            raise _OutOfTime

    def _iterate(self) -> None:
        if self.state.iteration < 0:
            self._stepper.start()
            return
        try:
            self.state.step = self._stepper.take_step()
        except _OutOfTime:
            self.state.centring = 0
        except np.linalg.LinAlgError:
            self.state.step = 0.0

    def _review(self, row: Floats, seconds: float) -> int:
        event, state = review(self._work.memory, row, seconds), self.state
        self._Z[CURRENT] = self._stepper.Z
        if np.array_equal(self._work.points[BEST], self._work.points[CURRENT]):
            self._Z[BEST] = self._stepper.Z
        if not self._is_dual:
            return event
        row[_OBJECTIVE], row[_PRIMAL], row[_DUAL] = -state.dual_objective, state.dual, state.primal
        return _OF_THE_DUAL.get(event, event)
