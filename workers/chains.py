"""Chains of `resolve` on the same large matrices, each of which shares one `Solver`."""

from dataclasses import dataclass, replace
from typing import Any

from qpserve.jobs.cache import Cache
from qpserve.jobs.payloads import Input, digest_without
from qpserve.log import Block
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.active_set.method import METHOD
from qpserve.solver.active_set.solver import workspace_words
from qpserve.solver.core.control import Control
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.driver import solve_with
from qpserve.solver.resolving import Solver

# About what a chain without a solver takes, with its key and its entry in the cache.
_NOTE_BYTES = 1000


def may_share_solver(problem: Problem, options: Options) -> bool:
    """A textbook method's iterates, and a start that was given, must not depend on the order.
    Nor may a warning about a vector be lost when that vector is put back."""
    return not METHODS[options.method].is_textbook and options.x0 is None and not problem.warnings


def own_vectors(problem: Problem) -> dict[str, Any]:
    sides = ("l", "u") if problem.b is None else ("b",)
    return {name: getattr(problem, name) for name in ("q", "r", "h", "h_lower", "lb", "ub", *sides)}


class _Relay:
    """A solver keeps its first control. This passes that one's calls on to the present job's."""

    def __init__(self) -> None:
        self.control = Control()

    def on_log(self, block: Block) -> None:
        if self.control.on_log is not None:
            self.control.on_log(block)

    def cancelled(self) -> bool:
        return self.control.cancelled is not None and self.control.cancelled()


@dataclass(slots=True)
class _Chain:
    solver: Solver | None = None
    suits_solver: bool = True
    """Only the active-set method is worth keeping, as it solves again without factorising."""


class Chains:
    """One for each process of the pool."""

    def __init__(self, cache: Cache) -> None:
        self._cache, self._relay = cache, _Relay()

    def solve(self, owner: str, given: Input, options: Options, control: Control) -> Solution:
        """The second job on the same matrices sets up a solver, and later ones update it."""
        problem = given.problem
        is_convex_qp = problem._plain and options.method != "local"
        if not (given.arrays and is_convex_qp and may_share_solver(problem, options)):
            return solve_with(problem, options, control)
        vectors = own_vectors(problem)
        key = (owner, *vectors, digest_without(given, vectors))
        # It is out of the cache while in use, so a solve that raises leaves no solver behind.
        chain: _Chain | None = self._cache.take(key)
        if chain is not None and chain.suits_solver and control.warm_start is not None:
            solution = self._solve_again(chain, problem, options, control)
        else:
            chain, solution = chain or _Chain(), solve_with(problem, options, control)
        self._cache.put(key, chain, _NOTE_BYTES if chain.solver is None else _solver_bytes(problem))
        return solution

    def _solve_again(
        self, chain: _Chain, problem: Problem, options: Options, control: Control
    ) -> Solution:
        relay, solver = self._relay, chain.solver
        relay.control = control
        if solver is None:
            relayed = replace(control, on_log=relay.on_log, cancelled=relay.cancelled)
            solver = Solver._with(problem, options, relayed)
        else:
            solver.update(**own_vectors(problem))
        solution = solver.solve()
        chain.suits_solver = solution.method == METHOD or chain.solver is not None
        ran_to_its_end = solution.method == METHOD and solution.status in ("optimal", "infeasible")
        chain.solver = solver if ran_to_its_end else None
        return solution


def _solver_bytes(problem: Problem) -> int:
    """The engine's workspace and dense matrices, and the problem's own, which it keeps alive."""
    n, m = problem.n, problem._equalities + problem._inequalities
    own = sum(part.nbytes for each in (problem._P, problem._A, problem._G) for part in each[1:])
    return 8 * (workspace_words(n, m) + n * (n + m)) + int(own)
