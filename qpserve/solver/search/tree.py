"""The Python loop around the compiled tree search, and the choice of its relaxation.

`search_tree` chooses between the dense and the conic relaxation. A `Tree` runs the search on one of
them. The compiled steps return to it whenever they need a conic solve or have a point to verify,
and at intervals so that it can log, check the limits and run heuristics.
"""

from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.lazy import cached_property
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.solver import workspace_words
from qpserve.solver.core.log_writer import REPORT_SECONDS
from qpserve.solver.core.model import Point
from qpserve.solver.search.branch_and_bound.dense_nodes import advance_dense
from qpserve.solver.search.branch_and_bound.state import (
    BYTES_PER_CHANGE,
    CANDIDATE,
    COUNTED_SWITCH,
    FINISHED,
    LEAF,
    NODE_LIMIT,
    OUT_OF_MEMORY,
    PLAIN,
    SOLVE,
    SWITCH,
    new_search,
    set_rows,
)
from qpserve.solver.search.branch_and_bound.steps import advance, least_bound
from qpserve.solver.search.conic_nodes import ConicNodes
from qpserve.solver.search.heuristics import LocalSearch, dive
from qpserve.solver.search.program import Program
from qpserve.solver.search.progress import Ending, SearchProgress
from qpserve.solver.search.reformulate.bounds import integer_rows
from qpserve.solver.search.reformulate.diagonal import separable_part
from qpserve.solver.search.reformulate.formulation import Formulation
from qpserve.solver.search.reformulate.projection import Switches
from qpserve.solver.search.relaxation import Relaxation, conic_relaxation, dense_relaxation
from qpserve.solver.verify.optimality import strictest

# The open nodes may take at most this many bytes, and at most this share of the memory limit.
_MOST_BYTES, _MEMORY_SHARE = 2**28, 0.25
# The integrality tolerance, keyed by whether the nodes are dense. The active-set method puts a
# variable exactly at its bound, whereas the conic method only comes near it.
_WHOLE_WITHIN = {True: 1e-9, False: 1e-6}
# Settings that `Search` describes, keyed by whether the nodes are dense. Tuned on the families of
# the benchmark.
_BURST_SHARE = {True: 0.02, False: 0.0}
_RELIABILITY = {True: 2, False: 1}
_MOST_STRONG_BRANCHES = {True: 16, False: 8}
# The search pauses for `_between_nodes` after the root, then at this many nodes, which cost about
# as much as finding a separable part of P, and then whenever the count has grown by this factor.
_SECOND_PAUSE, _PAUSE_GROWTH = 500, 1.5
# When that separable part is chosen, a switched variable that is zero at the root gets this share
# of the usual weight. Empirical.
_LEAST_WEIGHT = 0.02

# The dense search runs this many nodes before the conic relaxation is considered, which cost about
# as much as a conic search's first few. The key is whether the dense relaxation leaves the switches
# out, which makes its nodes some tens of times quicker.
_TRIAL_NODES = {False: 100, True: 3000}
# The conic relaxation is used if its root closes more than this share of the gap that those nodes
# leave. The key is the same. Empirical.
_WORTHWHILE = {False: 0.3, True: 0.6}


class Tree:
    def __init__(
        self, progress: SearchProgress, formulation: Formulation, relaxation: Relaxation
    ) -> None:
        self._progress, self._formulation, self._relaxation = progress, formulation, relaxation
        program, own, is_dense = formulation.program, relaxation.program, relaxation.is_dense
        room = min(_MOST_BYTES, _MEMORY_SHARE * progress.run.memory_limit) // BYTES_PER_CHANGE
        self._s = s = new_search(
            program.lb[program.integer],
            program.ub[program.integer],
            relaxation.columns,
            np.array([own.lb, own.ub]),
            max(int(room), 1),
        )
        set_rows(s, *integer_rows(program, formulation.box))
        s.whole_within, s.burst_share = _WHOLE_WITHIN[is_dense], _BURST_SHARE[is_dense]
        s.by_curvature, s.reliability = relaxation.by_curvature, _RELIABILITY[is_dense]
        s.most_strong_branches = 0 if relaxation.by_curvature else _MOST_STRONG_BRANCHES[is_dense]
        if relaxation.switches is not None:
            self._set_switches(relaxation.switches)
        if is_dense:
            self._set_up_engine()
        self._root, self._pause, self._counted = np.zeros(own.n), 1, 0
        self._may_dive = not is_dense

    def _set_switches(self, switches: Switches) -> None:
        s, on_off = self._s, switches.on_off
        k = (self._formulation.program.integer.cumsum() - 1)[on_off.binaries]
        s.kind[k], s.cost[k] = np.where(switches.counted, COUNTED_SWITCH, SWITCH), switches.costs
        s.on_lower[k], s.on_upper[k] = on_off.lower, on_off.upper
        s.has_switches, s.fewest_on, s.most_on = True, switches.fewest, switches.most

    def _set_up_engine(self) -> None:
        own, eps = self._relaxation.program, self._progress.run.eps
        self._matrices = np.vstack([own.P.toarray(), own.C.toarray()])
        self._engine = np.empty(workspace_words(own.n, len(own.lower)))
        vectors = np.concatenate([own.q, own.lower, own.lb, own.upper, own.ub])
        engine.set_up(self._engine, self._matrices, vectors, strictest(eps)[0], eps.eps_rel)

    @cached_property
    def _conic_nodes(self) -> ConicNodes:
        return ConicNodes(self._progress.run, self._relaxation.program)

    @cached_property
    def _local_search(self) -> LocalSearch:
        return LocalSearch(self._relaxation.program)

    def search(self, nodes: int | None = None) -> Ending:
        """Searches to the end, or returns `paused` after `nodes` more nodes."""
        s, progress = self._s, self._progress
        left = progress.nodes_left()
        last = s.nodes + (left if nodes is None else min(nodes, left))
        while not progress.run.out_of_time():
            self._pass_incumbent()
            s.node_limit = min(last, self._pause)
            event = self._advance()
            is_unbounded = event == SOLVE and self._answer() == "unbounded"
            if event == CANDIDATE:
                progress.incumbent.offer(self._point(np.rint(s.point)))
            elif event == LEAF:
                s.value = progress.incumbent.least_with_integers_of(self._point(s.lower[: s.count]))
            self._report()
            if is_unbounded:
                return "unbounded"
            if event == FINISHED:
                return "finished"
            if event == OUT_OF_MEMORY:
                return "out_of_memory"
            if event == NODE_LIMIT:
                if s.nodes >= last:
                    return "paused" if progress.nodes_left() else "node_limit"
                self._between_nodes()
        return "time_limit"

    def _advance(self) -> int:
        s, relaxation = self._s, self._relaxation
        if not relaxation.is_dense:
            return advance(s.memory)
        seconds = min(REPORT_SECONDS, self._progress.run.seconds_left())
        return advance_dense(s.memory, self._engine, relaxation.program.r, seconds)

    def _answer(self) -> str:
        """Solves the current node by the conic method. A conic root also starts a dive."""
        s, relaxation = self._s, self._relaxation
        stop = self._conic_nodes.answer(s).stop
        self._count("conic_relaxations", 1)
        if self._may_dive and stop == "converged":
            self._progress.advance(s.value, 0)
            for x in dive(self._conic_nodes, relaxation.program, s.column, s.x):
                self._offer(x)
        self._may_dive = False
        return stop

    def _point(self, integers: Floats) -> Floats:
        return self._formulation.model_x(self._relaxation.undo(Point(self._s.x)).x, integers)

    def _pass_incumbent(self) -> None:
        s, incumbent = self._s, self._progress.incumbent
        if incumbent.x is not None and incumbent.objective < s.incumbent:
            s.incumbent, s.cutoff = incumbent.objective, incumbent.cutoff()
            own = incumbent.x[incumbent.tests.integer]
            s.guide[: len(own)] = own

    def _report(self) -> None:
        s = self._s
        self._count("relaxations", s.relaxations)
        self._progress.advance(least_bound(s.memory), s.nodes - self._counted)
        self._counted, s.relaxations = s.nodes, 0

    def _count(self, name: str, more: int) -> None:
        details = self._progress.details
        details[name] = details.get(name, 0.0) + more

    def _between_nodes(self) -> None:
        """Does the work that is too costly for every node, and schedules the next pause."""
        s, relaxation = self._s, self._relaxation
        if s.nodes == 1:
            self._root = s.x.copy()
        elif relaxation.is_dense:
            if relaxation.by_curvature and s.nodes == _SECOND_PAUSE:
                self._set_curvature()
            if relaxation.program.integer.all() and relaxation.switches is None:
                self._search_locally()
        self._pause = max(int(_PAUSE_GROWTH * s.nodes), _SECOND_PAUSE)

    def _offer(self, x: Floats) -> None:
        """Offers the incumbent a point of the relaxation whose integers are whole."""
        point = self._formulation.model_x(self._relaxation.undo(Point(x)).x, x[self._s.column])
        self._progress.incumbent.offer(point)
        self._report()

    def _search_locally(self) -> None:
        """Runs the local search from the current node's point, and from the incumbent."""
        s, starts = self._s, [self._s.x]
        if len(s.guide) and not np.isnan(s.guide).any():
            starts.append(s.guide[np.argsort(s.column)])
        for start in starts:
            if (x := self._local_search.improved(start)) is not None:
                self._offer(x)

    def _set_curvature(self) -> None:
        """Finds the separable part of P that strengthens the nodes' bounds (see `bound`)."""
        s, own = self._s, self._relaxation.program
        wanted, is_switch = ~own.two_valued[s.column], s.kind != PLAIN
        squares, weights = self._root[s.column] ** 2, np.ones(s.count)
        if len(used := squares[is_switch & (squares > 0)]):
            weights[is_switch] = np.clip(squares[is_switch] / np.median(used), _LEAST_WEIGHT, 1.0)
        part = separable_part(
            own.P, s.column[wanted], self._progress.preparation_timer(), weights[wanted]
        )
        s.curvature[wanted] = 0.5 * part


def search_tree(progress: SearchProgress, formulation: Formulation) -> Ending:
    """Searches with the dense relaxation if it fits, unless the perspective is much stronger."""
    relaxation = dense_relaxation(formulation, progress.preparation_timer())
    if relaxation is None:
        return Tree(
            progress, formulation, conic_relaxation(formulation, progress.preparation_timer())
        ).search()
    dense, is_projected = Tree(progress, formulation, relaxation), relaxation.switches is not None
    if not formulation.program.P.diagonal()[formulation.on_off.variables].any():
        return dense.search()
    if (ending := dense.search(_TRIAL_NODES[is_projected])) != "paused":
        return ending
    conic = conic_relaxation(formulation, progress.preparation_timer())
    gain = _root_objective(progress, conic.program) - progress.bound
    gap = progress.incumbent.objective - progress.bound
    if gain > (_WORTHWHILE[is_projected] * gap if gap < inf else 0.0):
        return Tree(progress, formulation, conic).search()
    return dense.search()


def _root_objective(progress: SearchProgress, program: Program) -> float:
    claim = ConicNodes(progress.run, program).solve(program.lb, program.ub, inf)
    if claim.stop != "converged":
        return -inf
    return program.r + float(claim.x @ (program.q + 0.5 * (program.P @ claim.x)))
