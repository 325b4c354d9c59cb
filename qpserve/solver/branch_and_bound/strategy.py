"""Which relaxation to search with."""

from math import inf

from qpserve.solver.branch_and_bound.conic_nodes import ConicNodes
from qpserve.solver.branch_and_bound.program import Program
from qpserve.solver.branch_and_bound.progress import Ending, SearchProgress
from qpserve.solver.branch_and_bound.reformulate.formulation import Formulation
from qpserve.solver.branch_and_bound.relaxation import conic_relaxation, dense_relaxation
from qpserve.solver.branch_and_bound.tree import Tree

# By whether the dense nodes leave the switches out, which makes them some tens of times quicker:
# how many cost as much as a conic search's first few,
_TRIAL_NODES = {False: 100, True: 3000}
# and the share of the gap that they leave which the conic root must close to be worth its cost.
_WORTHWHILE = {False: 0.3, True: 0.6}


def search_tree(progress: SearchProgress, formulation: Formulation) -> Ending:
    """Dense nodes where they fit, unless the perspective proves much stronger."""
    relaxation = dense_relaxation(formulation, progress.hurry())
    if relaxation is None:
        return Tree(progress, formulation, conic_relaxation(formulation, progress.hurry())).search()
    dense, is_projected = Tree(progress, formulation, relaxation), relaxation.switches is not None
    if not formulation.program.P.diagonal()[formulation.on_off.variables].any():
        return dense.search()
    if (ending := dense.search(_TRIAL_NODES[is_projected])) != "paused":
        return ending
    conic = conic_relaxation(formulation, progress.hurry())
    gain = _root_objective(progress, conic.program) - progress.bound
    gap = progress.incumbent.objective - progress.bound
    if gain > (_WORTHWHILE[is_projected] * gap if gap < inf else 0.0):
        return Tree(progress, formulation, conic).search()
    return dense.search()


def _root_objective(progress: SearchProgress, program: Program) -> float:
    outcome = ConicNodes(progress.run, program).solve(program.lb, program.ub, inf)
    if outcome.stop != "converged":
        return -inf
    return program.r + float(outcome.x @ (program.q + 0.5 * (program.P @ outcome.x)))
