"""Calling the solver: with its engines loaded first, and each solve under a deadline of its own."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

from qpserve.errors import InputError
from qpserve.formats import UNLIMITED
from qpserve.formats.cone_memory import check_stacked_memory
from qpserve.jobs.cache import Cache
from qpserve.jobs.payloads import Input, check_readable, pack_outcome
from qpserve.options import Options, parse_options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.core.control import AnalysisCache, Control
from qpserve.solver.driver import solve_with
from qpserve.solver.resolving import Solver
from qpserve.solver.warmup import engines_for, load_engines

from .attempt import Attempt
from .chains import Chains, may_share_solver, own_vectors
from .deadlines import Deadlines
from .incumbents import IncumbentKeeper


class Solving:
    """One for each process of the pool."""

    def __init__(self, deadlines: Deadlines, memory_limit: int, cache: Cache) -> None:
        self._deadlines, self._memory_limit = deadlines, memory_limit
        self._limits = replace(UNLIMITED, max_solve_bytes=memory_limit)
        self._analyses, self._chains = AnalysisCache(), Chains(cache)

    def job(self, attempt: Attempt, given: Input, warm_start: Solution | None) -> Solution:
        """A job of its own keeps the interior point and its log, as its time is in HTTP.

        A `resolve` goes as a `Solver`'s first solve would, but with a choice of method that does
        not count on later solves to share the set-up, until it proves to be one of a chain.
        """
        options, record, keeper = _options(given), attempt.claim.record, None
        if given.problem.integrality is not None:
            inherited = warm_start if "incumbent" in record else None
            keeper = attempt.incumbent = IncumbentKeeper(given.problem, options.method, inherited)
        control = self.control(
            attempt,
            on_incumbent=keeper and keeper.offer,
            on_log=attempt.add_rows,
            warm_start=warm_start,
            may_choose_active_set=warm_start is not None,
        )
        with self.ready_for(attempt, given.problem, options):
            solution = self._chains.solve(record["owner"], given, options, control)
        return solution if keeper is None else keeper.completed(solution)

    def control(self, attempt: Attempt, **steering: Any) -> Control:
        return Control(
            cancelled=lambda: attempt.over or attempt.cancelling,
            analyses=self._analyses,
            memory_limit=self._memory_limit,
            **steering,
        )

    def ready_for(
        self, attempt: Attempt, problem: Problem, options: Options
    ) -> AbstractContextManager[None]:
        assert options.time_limit is not None
        if problem._cones is not None:
            # The API goes by the largest limit of any worker, and this one's may be less.
            check_stacked_memory(problem._cones, self._limits)
        load_engines(engines_for(problem, options))
        attempt.begin_solve()
        return self._deadlines.limit(options.time_limit)


class Variations:
    """Solves variations of one problem. Those that change only its vectors share one `Solver`."""

    def __init__(self, solving: Solving, attempt: Attempt, base: Input) -> None:
        self._solving, self._attempt, self._base = solving, attempt, base.problem
        self._options, self._control = _options(base), solving.control(attempt)
        may_share = may_share_solver(base.problem, self._options)
        self._vectors = own_vectors(base.problem) if may_share else {}
        self._solver: Solver | None = None
        self._changed: Iterable[str] = ()

    def solve(self, changes: dict[str, Any]) -> tuple[str, bytes]:
        """The status, and the solution as it is stored."""
        problem, solver = self._base, self._updated(changes)
        if solver is None:
            check_readable(changes)
            problem = problem.replace(**changes)
        with self._solving.ready_for(self._attempt, problem, self._options):
            solution = (
                solver.solve() if solver else solve_with(problem, self._options, self._control)
            )
        return solution.status, pack_outcome(problem, solution)

    def _updated(self, changes: dict[str, Any]) -> Solver | None:
        """The solver, holding this variation. If it will not, `replace` takes it or says why."""
        vectors = self._vectors
        if not vectors or any(v is None or name not in vectors for name, v in changes.items()):
            return None
        with suppress(InputError):
            if self._solver is None:
                with self._solving.ready_for(self._attempt, self._base, self._options):
                    self._solver = Solver._with(self._base, self._options, self._control)
            self._solver.update(**{name: vectors[name] for name in self._changed} | changes)
            self._changed = changes
            return self._solver
        return None


def _options(given: Input) -> Options:
    return parse_options(given.options | {"time_limit": given.time_limit})
