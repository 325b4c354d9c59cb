"""For each engine of `warmup.ENGINES`, the calls that compile its kernels or load them.

Each function imports what it needs itself, so that loading one engine loads no other.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from qpserve.errors import SolveCancelled
from qpserve.inputs.matrices import to_columns
from qpserve.native.jit import compile_entry
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.core.control import Control
from qpserve.solver.core.tolerances import Accuracy
from qpserve.solver.core.translate import to_model
from qpserve.solver.driver import solve_with


def interior_point() -> None:
    """Also the stages that every method shares.

    It reaches the main loop last, so that another process has had time to compile that.
    """
    from qpserve.linalg.equilibration import ruiz_scales
    from qpserve.solver.core.products import combine_rows, evaluate_constraints, objective_at
    from qpserve.solver.prepare.convexity import load_convexity_kernels
    from qpserve.solver.verify.optimality import assess, passes_unrounded
    from qpserve.solver.verify.sizes import objective_unit

    ball = {"P": np.eye(3), "h": 9.0}
    problem = Problem(np.eye(3), G=[[1, 2, 0]], h=[1], A=[[1, 1, 1]], b=[0], quadratic=[ball])
    options = Options(method="interior_point")
    load_convexity_kernels()
    # The methods that `auto` falls back on need this.
    ruiz_scales(sp.eye_array(2))
    # Neither solve reaches the loop: presolve settles one, and the other is cancelled.
    origin = solve_with(problem.replace(lb=0, ub=0), options, Control())
    with suppress(SolveCancelled):
        solve_with(problem, options, Control(warm_start=origin, cancelled=lambda: True))
    _polish(options)
    # Only some verdicts call these from Python.
    model, x = to_model(problem), np.zeros(3)
    combine_rows(model, x, z := evaluate_constraints(model, x)[0])
    objective_at(model, x)
    passes_unrounded(model, (x, z), (x, z), Accuracy(1.0, 1.0))
    found = assess(model, x + 1, 0 * z, Accuracy(1e9, 1.0, True, True))
    objective_unit(np.full((6, 1), found.objective))
    # Presolve proves this one infeasible.
    solve_with(problem.replace(lb=1, quadratic=[]), options, Control())
    solve_with(problem, Options(method="interior_point", max_iter=0), Control())
    solve_with(problem, options, Control())


def _polish(options: Options) -> None:
    """A warm start that must change its working set, on a P that needs extended precision."""
    stiff = np.eye(3) + 1e14 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    problem = Problem(stiff, [1, 2, 0], lb=[0, -9, 1], ub=1)
    corner = solve_with(problem.replace(lb=1), options, Control())
    solve_with(problem.replace(lb=[-9, -9, 1]), options, Control(warm_start=corner))


def interior_point_loop() -> None:
    """This takes about as long to compile as all the rest of its engine."""
    from qpserve.solver.ipm.loop import advance

    compile_entry(advance, np.empty(0), 0.0, np.empty((2, 2)), 0.0, 0.0)


def active_set() -> None:
    from qpserve.solver.active_set import engine
    from qpserve.solver.active_set.solver import DenseSolver

    dense = DenseSolver.of(to_model(Problem(np.eye(2), np.ones(2), lb=0)), Options(trace=True))
    dense.guess_working_set(None, np.ones(2))
    engine.update(dense.memory)
    dense.solve(0.0)
    dense.point_and_ray()
    engine.stop(dense.memory)


def active_set_loop() -> None:
    from qpserve.solver.active_set import engine

    compile_entry(engine.solve, np.empty(0), 0.0)


def conic() -> None:
    """Assesses a point first, so that another process has had time to compile the loop."""
    from qpserve.solver.verify.optimality import assess

    ball = {"type": "second_order", "F": np.eye(3, 2, -1), "g": [1.0, 0.0, 0.0]}
    problem = Problem(np.eye(2), q=[1.0, 2.0], G=[[1.0, 1.0]], h=[1.0], cones=[ball])
    model = to_model(problem)
    assess(model, np.zeros(2), np.zeros(len(model.lower)), Accuracy(1.0, 1.0))
    for each in (problem, problem.replace(h=[-2.0])):
        solve_with(each, Options(method="conic"), Control())


def conic_loop() -> None:
    from qpserve.solver.conic.loop import advance

    compile_entry(advance, np.empty(0), np.empty((2, 2)), 0.0, 0.0)


def semidefinite() -> None:
    """Solves with a block alone, and then with an equality too, which takes the sparse system."""
    block = {"type": "semidefinite", "F": np.eye(3), "g": [1.0, 0.0, 1.0]}
    alone = Problem(np.eye(3), q=[1.0, 2.0, 3.0], cones=[block])
    for problem in (alone, alone.replace(A=[[1.0, 1.0, 1.0]], b=[1.0])):
        solve_with(problem, Options(method="conic"), Control())


def branch_and_bound() -> None:
    from qpserve.solver.search.branch_and_bound.dense_nodes import advance_dense
    from qpserve.solver.search.branch_and_bound.steps import advance, least_bound, measure

    memory = np.empty(0)
    for each in (advance, least_bound, measure):
        compile_entry(each, memory)
    compile_entry(advance_dense, memory, memory, 0.0, 0.0)


def kkt() -> None:
    """The KKT solver as the textbook methods and the local ones call it, from Python."""
    from qpserve.linalg import analyse
    from qpserve.solver.kkt.refined import RefinedSolver

    K = to_columns(np.ones((1, 1)))
    solver = RefinedSolver(K, 1, analyse(K))
    solver.factorise(1.0)
    solver.solve(np.ones(1))
