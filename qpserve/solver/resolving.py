"""`Solver`: one problem, solved again and again as its data change."""

from dataclasses import replace
from threading import Lock
from typing import Any, Self

import numpy as np

from qpserve.arrays import Floats
from qpserve.errors import InputError, quote, suggestion
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.method import (
    conclude_or_fall_back,
    guess_working_set,
    reason_for,
    seconds_to_pause,
)
from qpserve.solver.active_set.prediction import suits_dense_engine
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.core.analyses import AnalysisCache
from qpserve.solver.core.control import Control
from qpserve.solver.core.methods import check_fit
from qpserve.solver.driver import UNWATCHED, raise_if_cancelled, read_options, solve_with
from qpserve.solver.report.deferred import METHOD, Labels, deferred_solution
from qpserve.solver.warmup import engines_for, load_engines

UPDATABLE = (
    *("q", "r", "b", "l", "u", "h", "h_lower", "lb", "ub", "g", "s"),
    *("P", "A", "G", "R", "weights", "cones"),
)
# About as many solves as it takes for the pivots of warm starts to add up to a cold start's.
# Measured by `benchmarks.warm_start`.
_SOLVES_TO_A_COLD_START = 8
# After this many fallbacks in a row, the dense engine is not tried again on the same matrices.
_MOST_FALLBACKS = 3
_FLOAT = np.dtype(np.float64)


class Solver:
    """Solves a problem again after each `update`, keeping what still holds.

    The keywords are the fields of `Options`. Each answer is checked as `qpserve.solve` checks it.
    Calls from several threads take turns.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._begin(problem, read_options("Solver", problem, options), UNWATCHED)
        # Now, and not at the first step of a control loop that needs another method.
        load_engines(engines_for(problem, self._options))

    @classmethod
    def _with(cls, problem: Problem, options: Options, control: Control) -> Self:
        """For a host. `control.warm_start` serves the first solve."""
        solver = object.__new__(cls)
        solver._begin(problem, options, control)
        return solver

    def _begin(self, problem: Problem, options: Options, control: Control) -> None:
        check_fit(problem, options)
        self._options, self._lock, self._last = options, Lock(), control.warm_start
        self._control = replace(control, analyses=control.analyses or AnalysisCache(), setups={})
        self._seconds = seconds_to_pause(options, control)
        self._logs = control.on_log is not None or options.trace
        self._set_up(problem._updated({}))

    def _set_up(self, problem: Problem) -> None:
        """For new matrices."""
        dense = None
        if suits_dense_engine(problem, self._options, self._control, _SOLVES_TO_A_COLD_START):
            dense = DenseSolver(problem, self._options)
            guess_working_set(dense, problem, self._options, self._last)
            engine.discard_update(dense.memory)
        self._dense_solver, self._fallbacks = dense, 0
        self._adopt(problem)

    def _adopt(self, problem: Problem) -> None:
        """For a problem whose vectors the engine, if there is one, has been given."""
        self._problem, self._problem_is_behind = problem, False
        self._labels = Labels(problem, reason_for(self._options))
        self._views = {} if self._dense_solver is None else _views_of(self._dense_solver, problem)

    @property
    def problem(self) -> Problem:
        """The problem with every update so far."""
        with self._lock:
            return self._current()._updated({})

    def _current(self) -> Problem:
        if self._problem_is_behind:
            vectors = {name: views[0] for name, views in self._views.items()}
            self._problem, self._problem_is_behind = self._problem._updated(vectors), False
        return self._problem

    def update(self, **changes: Any) -> None:
        """Replace any of q, r, b, l, u, h, h_lower, lb and ub, or of the matrices P, A and G.

        `g` is that of all the cones, one after another, and R, s and weights are those of a
        least-squares term. The data are copied. An update that is refused changes nothing.
        """
        with self._lock:
            dense, places = self._dense_solver, self._views
            if dense is not None:
                for name, value in changes.items():
                    views = places.get(name)
                    if views is None or type(value) is not np.ndarray:
                        break
                    if value.dtype != _FLOAT or value.shape != views[0].shape:
                        break
                    for view in views:
                        view[...] = value
                else:
                    if engine.update(dense.memory):
                        self._problem_is_behind = True
                        return
                engine.discard_update(dense.memory)
            self._update_problem(changes)

    def _update_problem(self, changes: dict[str, Any]) -> None:
        for name in changes:
            if name not in UPDATABLE:
                message = f"{quote(name)} cannot be updated. {suggestion(name, UPDATABLE)}"
                raise InputError(message, field=name)
        problem = self._current()._updated(changes)
        check_fit(problem, self._options)
        same = problem._matrices is self._problem._matrices and problem._plain
        if same and (self._dense_solver is None or self._dense_solver.take_vectors(problem)):
            self._adopt(problem)
        else:
            self._set_up(problem)

    def solve(self) -> Solution:
        """A new `Solution`, which no later call changes."""
        with self._lock:
            dense, control = self._dense_solver, self._control
            if dense is None:
                return self._solve_slowly(None, None)
            if control.cancelled is not None:
                raise_if_cancelled(control)
            length = engine.solve(dense.memory, self._seconds)
            if length < 0 or self._logs:
                return self._solve_slowly(dense, dense.report(length))
            self._fallbacks = 0
            self._last = solution = deferred_solution(dense.report(length), self._labels)
            return solution

    def _solve_slowly(self, dense: DenseSolver | None, report: Floats | None) -> Solution:
        problem, options = self._current(), self._options
        may_choose = self._control.may_choose_active_set and self._fallbacks < _MOST_FALLBACKS
        control = replace(self._control, warm_start=self._last, may_choose_active_set=may_choose)
        if dense is None or report is None:
            solution = solve_with(problem, options, control)
        else:
            solution = conclude_or_fall_back(dense, report, problem, options, control)
            fell_back = solution.method != METHOD and solution.status == "optimal"
            self._fallbacks = self._fallbacks + 1 if fell_back else 0
            if self._fallbacks == _MOST_FALLBACKS:
                self._dense_solver, self._views = None, {}
        if solution.x is not None and solution.status != "unbounded":
            self._last = solution
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the problem and the options, and starts cold."""
        return self._with, (self.problem, self._options, UNWATCHED)

    def __repr__(self) -> str:
        return f"<Solver of {self._problem!r}>"


def _views_of(dense: DenseSolver, problem: Problem) -> dict[str, tuple[Floats, ...]]:
    """Where to propose each vector whose update changes nothing else in the problem."""
    if problem.warnings:
        return {}
    proposed, places = dense.proposed(), problem._matrices.layout.places
    views: dict[str, tuple[Floats, ...]] = {name: (proposed[at],) for name, at in places.items()}
    if problem.b is not None:
        views["b"] = views.pop("l") + views.pop("u")
    if dense.negated:
        del views["q"]
    return views
