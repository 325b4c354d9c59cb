"""Nodes solved by the conic method: those with cones, large sparse ones, and any that fail."""

from dataclasses import replace
from math import inf

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.conic.method import ConicSolver
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.control import AnalysisCache
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.products import combine_rows, evaluate_constraints
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import LAGRANGIAN_ERROR, Accuracy
from qpserve.solver.search.branch_and_bound.state import Search
from qpserve.solver.search.branch_and_bound.steps import measure
from qpserve.solver.search.program import Program
from qpserve.solver.verify.cones import lies_in_dual_cones

# A node is solved to a multiple of `mip_rel_gap`, kept between two limits. Empirical.
_LOOSEST, _TOLERANCE_PER_GAP, _TIGHTEST = 1e-7, 1e-3, 1e-9
# An entry of the Lagrangian's gradient within this many tolerances of zero is taken to be the
# method's own error. Empirical.
_NOISE = 10.0


class ConicNodes:
    def __init__(self, run: Run, program: Program) -> None:
        self._model, self._P = program.relaxation(), program.P
        # The unit of the objective's gradient, in which the absolute tolerances are meant.
        largest = max(np.abs(program.q).max(initial=0.0), np.abs(program.P.data).max(initial=0.0))
        self._unit = min(float(largest), 1.0) or 1.0
        # Presolve removes the variables that a node fixes, so each set of them has its own pattern.
        # Nodes with the same set, such as a branch's two children, share one analysis.
        control = replace(run.control, analyses=run.control.analyses or AnalysisCache())
        self._solver = ConicSolver(run._replace(control=control), self._model)
        self._eps = min(
            max(_TOLERANCE_PER_GAP * run.options.own("mip_rel_gap"), _TIGHTEST), _LOOSEST
        )

    def solve(self, lb: Floats, ub: Floats, cutoff: float) -> Claim:
        """Solves the relaxation within these bounds. Any certificate in the claim is checked."""
        goal = Goal(None, Accuracy(0.1 * self._eps * self._unit, self._eps), cutoff)
        return self._solver.solve(self._model.with_bounds(lb, ub), goal)

    def answer(self, s: Search) -> Claim:
        """Solves the current node and sets `value` and `has_point`, as a SOLVE event requires.

        If the method stops at the cutoff but its multipliers do not prove that bound, the node is
        solved again without a cutoff.
        """
        for cutoff in (s.cutoff, inf):
            claim = self.solve(s.box_lower, s.box_upper, cutoff)
            s.value, s.has_point = inf if claim.stop == "infeasible" else -inf, False
            if claim.stop not in ("infeasible", "unbounded"):
                self._bound(s, claim.x, claim.z)
                s.has_point = claim.stop == "converged" or s.value > -inf
            if claim.stop != "cut_off" or s.value >= s.cutoff:
                break
        return claim

    def _bound(self, s: Search, x: Floats, z: Floats) -> None:
        """Bounds the node by the Lagrangian at (x, z), whether or not the method converged."""
        model, g = self._model, self._model.g
        m, z = model.C.rows, z.copy()
        s.x[:] = np.nan_to_num(x)
        Px = self._P @ x
        s.objective = model.r + x @ (model.q + 0.5 * Px)
        if not lies_in_dual_cones(model, z):
            return
        sides = np.where(z[:m] > 0, model.upper[:m], model.lower[:m])
        sides[: len(g)] = -g
        absent = np.isinf(sides)
        z[:m][absent] = sides[absent] = 0.0
        values, value_terms = evaluate_constraints(model, x)
        pull, pull_terms, _ = combine_rows(model, x, z)
        size = abs(model.r) + np.abs(x) @ (np.abs(model.q) + np.abs(Px))
        size += np.abs(z[:m]) @ value_terms[:m]
        s.lagrangian = s.objective + z[:m] @ (values[:m] - sides) - LAGRANGIAN_ERROR * size
        s.slope[:] = Px + model.q + pull
        s.noise[:] = (
            _NOISE * self._eps * (0.1 * self._unit + np.abs(Px) + np.abs(model.q) + pull_terms)
        )
        measure(s.memory)
