"""`Solver`: one problem, solved again and again as its data change."""

from threading import Lock
from typing import Any, Self

import numpy as np

from qpserve.arrays import Floats
from qpserve.errors import InputError, quote, suggestion
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.method import reason_for, seconds_to_pause
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.convex import SOLVES_TO_A_COLD_START, Series
from qpserve.solver.core.control import Control
from qpserve.solver.core.methods import check_fit
from qpserve.solver.core.translate import (
    changed_copy,
    is_plain,
    plain_data,
    shares_matrices,
    vector_places,
)
from qpserve.solver.driver import (
    UNWATCHED,
    dense_solver_of,
    raise_if_cancelled,
    read_options,
    solve_any,
    start_run,
)
from qpserve.solver.report.deferred import Labels, deferred_solution
from qpserve.solver.report.solution import conclude
from qpserve.solver.warmup import engines_for, load_engines

UPDATABLE = (
    *("q", "r", "b", "l", "u", "h", "h_lower", "lb", "ub", "g", "s"),
    *("P", "A", "G", "R", "weights", "cones"),
)
_FLOAT = np.dtype(np.float64)


class Solver:
    """Solves a problem again after each `update`, keeping what still holds.

    The keywords are the fields of `Options`. Each answer is checked as `qpserve.solve` checks it.
    Calls from several threads take turns.
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._begin(problem, read_options("Solver", problem, options), UNWATCHED)
        # Load here, so that a later step of a control loop never waits for another method to load.
        load_engines(engines_for(problem, self._options))

    @classmethod
    def _with(cls, problem: Problem, options: Options, control: Control) -> Self:
        """Makes a solver with a host's `Control`, whose `warm_start` starts the first solve."""
        solver = object.__new__(cls)
        solver._begin(problem, options, control)
        return solver

    def _begin(self, problem: Problem, options: Options, control: Control) -> None:
        check_fit(problem, options)
        self._options, self._lock, self._last = options, Lock(), control.warm_start
        self._series = Series(control)
        self._seconds = seconds_to_pause(options, control)
        self._logs = control.on_log is not None or options.trace
        self._set_up(changed_copy(problem, {}))

    def _set_up(self, problem: Problem) -> None:
        """Begins again, for new matrices."""
        dense, control = None, self._series.control
        if is_plain(problem):
            dense = dense_solver_of(
                problem, self._options, control, SOLVES_TO_A_COLD_START, self._last
            )
        if dense is not None:
            engine.discard_update(dense.memory)
        self._series.use(dense)
        self._adopt(problem)

    def _adopt(self, problem: Problem) -> None:
        """Takes a problem whose vectors the dense engine, if there is one, has been given."""
        self._problem, self._problem_is_behind = problem, False
        self._views: dict[str, tuple[Floats, ...]] = {}
        if (dense := self._series.dense) is not None:
            self._labels = Labels(problem, dense.sizes, reason_for(self._options))
            self._views = _views_of(dense, problem)

    @property
    def problem(self) -> Problem:
        """The problem with every update so far."""
        with self._lock:
            return changed_copy(self._current(), {})

    def _current(self) -> Problem:
        if self._problem_is_behind:
            vectors = {name: views[0] for name, views in self._views.items()}
            self._problem, self._problem_is_behind = changed_copy(self._problem, vectors), False
        return self._problem

    def update(self, **changes: Any) -> None:
        """Replace any of q, r, b, l, u, h, h_lower, lb and ub, or of the matrices P, A and G.

        `g` is that of all the cones, one after another, and R, s and weights are those of a
        least-squares term. The data are copied. An update that is refused changes nothing.
        """
        with self._lock:
            dense, places = self._series.dense, self._views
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
        problem = changed_copy(self._current(), changes)
        check_fit(problem, self._options)
        dense, same = self._series.dense, shares_matrices(problem, self._problem)
        if (
            same
            and is_plain(problem)
            and (dense is None or dense.take_vectors(plain_data(problem)[2]))
        ):
            self._adopt(problem)
        else:
            self._set_up(problem)

    def solve(self) -> Solution:
        """A new `Solution`, which no later call changes."""
        with self._lock:
            dense, control = self._series.dense, self._series.control
            if dense is None:
                return self._solve_with_a_run(None)
            if control.cancelled is not None:
                raise_if_cancelled(control)
            length = engine.solve(dense.memory, self._seconds)
            if length < 0 or self._logs:
                return self._solve_with_a_run(dense.report(length))
            self._series.fallbacks = 0
            self._last = solution = deferred_solution(dense.report(length), self._labels)
            return solution

    def _solve_with_a_run(self, report: Floats | None) -> Solution:
        """For a solve that the dense engine has not settled by itself."""
        problem, options, series = self._current(), self._options, self._series
        run = start_run(problem, options, series.control, self._last, report)
        if is_plain(problem) and options.method != "local":
            solution = conclude(problem, series.solve(run, report))
        else:
            solution = solve_any(problem, run)
        if solution.x is not None and solution.status != "unbounded":
            self._last = solution
        return solution

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the problem and the options, and starts cold."""
        return self._with, (self.problem, self._options, UNWATCHED)

    def __repr__(self) -> str:
        return f"<Solver of {self._problem!r}>"


def _views_of(dense: DenseSolver, problem: Problem) -> dict[str, tuple[Floats, ...]]:
    """Views of the dense engine's memory, into which `update` can write each vector directly.

    A vector has a view only if updating it changes nothing else.
    """
    if problem.warnings:
        return {}
    proposed, places = dense.proposed(), vector_places(problem)
    views: dict[str, tuple[Floats, ...]] = {name: (proposed[at],) for name, at in places.items()}
    if problem.b is not None:
        views["b"] = views.pop("l") + views.pop("u")
    if dense.negated:
        del views["q"]
    return views
