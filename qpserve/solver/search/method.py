"""From a problem with integers to a claim: reformulate, search, and complete the best point."""

from collections.abc import Callable
from math import inf

import numpy as np

from qpserve.errors import SolveCancelled
from qpserve.solver.core.claim import Claim, Stop
from qpserve.solver.core.method_table import load
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.convexity import find_non_convexity
from qpserve.solver.report.solution import conclude
from qpserve.solver.search.incumbent import Incumbent
from qpserve.solver.search.program import Program, program_of
from qpserve.solver.search.progress import Ending, SearchProgress
from qpserve.solver.search.reformulate.convexify import NotConvex
from qpserve.solver.search.reformulate.formulation import Formulation, formulate
from qpserve.solver.search.subproblems import solve_within
from qpserve.solver.search.unbounded import unbounded_or_infeasible
from qpserve.solver.verify.integers import hull_bounds

# Each is imported only when it runs: one needs our kernels, and the other highspy.
_BY_TREE = "search.tree:search_tree"
_BY_HIGHS = "search.highs:search_by_highs"
_NOTHING = np.empty(0)


def solve_with_integers(run: Run) -> Claim:
    """A cancellation carries the best point, in its `solution`."""
    with np.errstate(all="ignore"):
        caller = program_of(run.problem, run.model)
        progress = SearchProgress(run, Incumbent(run, caller))
        try:
            claim = _solve(progress, caller)
        except SolveCancelled as cancellation:
            if progress.incumbent.x is not None:
                claim = _with_best_point(progress, "time_limit", "the solve was cancelled")
                cancellation.solution = conclude(run, _with_counts(progress, claim))
            raise
        return _with_counts(progress, claim)


def _solve(progress: SearchProgress, caller: Program) -> Claim:
    run, incumbent = progress.run, progress.incumbent
    warnings = len(run.warnings)
    is_convex = find_non_convexity(run) is None and len(run.warnings) == warnings
    try:
        formulation = formulate(caller, incumbent.verifier, is_convex, progress.preparation_timer())
    except NotConvex as fault:
        direction = fault.direction[: caller.n]
        return Claim("non_convex", _NOTHING, _NOTHING, direction, fault.quadratic)
    if formulation is None:
        return _infeasible(progress)
    old = run.control.warm_start
    for start in (run.options.x0, None if old is None else old.x):
        if start is not None and len(start) == caller.n:
            incumbent.offer(np.array(start, np.float64))
    progress.log()
    claim = None
    if run.method == "highs":
        claim = _search(progress, formulation, load(_BY_HIGHS))
        if claim is None:
            run.method, progress.bound = "branch_and_bound", -inf
            run.method_reason = "HiGHS could not give an answer that is verified for these numbers."
    claim = claim or _search(progress, formulation, load(_BY_TREE))
    return claim or _with_best_point(progress, "time_limit" if run.out_of_time() else "stalled")


def _search(
    progress: SearchProgress,
    formulation: Formulation,
    search: Callable[[SearchProgress, Formulation], Ending],
) -> Claim | None:
    """None if it failed."""
    ending, options = search(progress, formulation), progress.run.options
    if ending == "unbounded":
        claim = unbounded_or_infeasible(progress, formulation.program)
        return _infeasible(progress) if claim and claim.stop == "infeasible" else claim
    if ending == "finished":
        if progress.bound == inf and progress.incumbent.x is None:
            return _infeasible(progress)
        return _with_best_point(progress, "stalled")
    if ending == "out_of_memory":
        return _with_best_point(progress, "node_limit", "the open nodes filled the memory allowed")
    if ending == "node_limit":
        by_nodes = options.node_limit is not None and progress.nodes >= options.node_limit
        by_iterations = options.max_iter is not None and not by_nodes
        return _with_best_point(progress, "iteration_limit" if by_iterations else "node_limit")
    return _with_best_point(progress, ending) if ending == "time_limit" else None


def _with_best_point(progress: SearchProgress, stop: Stop, reason: str | None = None) -> Claim:
    """Whatever `stop` says, it is optimal if the bound is within the gap."""
    _, x, z = progress.incumbent.with_duals(progress.bound)
    x, z = (_NOTHING if each is None else each for each in (x, z))
    return Claim(stop, x, z, reason=reason, bound=progress.bound)


def _with_counts(progress: SearchProgress, claim: Claim) -> Claim:
    if progress.run.rows_logged:
        progress.log()
    return claim._replace(nodes=progress.nodes, details=progress.details)


def _infeasible(progress: SearchProgress) -> Claim:
    """With the relaxation's certificate, if it has one."""
    run = progress.run
    problem = run.problem
    lb, ub = hull_bounds(problem, problem.lb, problem.ub)
    relaxed = problem.replace(integrality=None, P=None, q=np.zeros(problem.n), lb=lb, ub=ub)
    solution = solve_within(run, relaxed)
    relaxation = solution if solution.status == "infeasible" else None
    return Claim("infeasible", _NOTHING, _NOTHING, relaxation=relaxation)
