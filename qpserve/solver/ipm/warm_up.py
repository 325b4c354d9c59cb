"""Compiles the interior-point method, with the stages that every method shares."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from qpserve.errors import SolveCancelled
from qpserve.linalg.equilibration import ruiz_scales
from qpserve.native.jit import compile_entry
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.core.control import Control
from qpserve.solver.driver import solve_with
from qpserve.solver.ipm.loop import advance
from qpserve.solver.prepare.convexity import load_convexity_kernels


def warm_up() -> None:
    """Reaches the loops last, so that another process has had time to compile them."""
    ball = {"P": np.eye(3), "h": 9.0}
    problem = Problem(np.eye(3), G=[[1, 2, 0]], h=[1], A=[[1, 1, 1]], b=[0], quadratic=[ball])
    options = Options(method="interior_point")
    load_convexity_kernels()
    # For the methods that `auto` falls back on.
    ruiz_scales(sp.eye_array(2))
    # Neither solve reaches the loops: presolve settles one, and the other is cancelled.
    origin = solve_with(problem.replace(lb=0, ub=0), options, Control())
    with suppress(SolveCancelled):
        solve_with(problem, options, Control(warm_start=origin, cancelled=lambda: True))
    _load_finish()
    # Presolve proves this infeasible.
    solve_with(problem.replace(lb=1, quadratic=[]), options, Control())
    solve_with(problem, Options(method="interior_point", max_iter=0), Control())
    solve_with(problem, options, Control())


def _load_finish() -> None:
    """A warm start that must exchange a side, on a P that only double-double can factorise."""
    stiff = np.eye(3) + 1e14 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    problem = Problem(stiff, [1, 2, 0], lb=[0, -9, 1], ub=1)
    options = Options(method="interior_point")
    corner = solve_with(problem.replace(lb=1), options, Control())
    solve_with(problem.replace(lb=[-9, -9, 1]), options, Control(warm_start=corner))


def compile_loops() -> None:
    """The main loop takes about as long to compile as all the rest."""
    memory, log = np.empty(0), np.empty((2, 2))
    compile_entry(advance, memory, 0.0, log, 0.0, 0.0)
