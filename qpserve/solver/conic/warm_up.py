"""Compiles the conic method."""

import numpy as np

from qpserve.native.jit import compile_entry
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.conic.loop import advance
from qpserve.solver.core.conic_model import with_cones
from qpserve.solver.core.control import Control
from qpserve.solver.core.translate import to_model
from qpserve.solver.driver import solve_with
from qpserve.solver.verify.cones_optimality import assess_conic


def warm_up() -> None:
    """Verifies a point first, so that another process has had time to compile the loop."""
    ball = {"type": "second_order", "F": np.eye(3, 2, -1), "g": [1.0, 0.0, 0.0]}
    problem = Problem(np.eye(2), q=[1.0, 2.0], G=[[1.0, 1.0]], h=[1.0], cones=[ball])
    conic = with_cones(to_model(problem), problem._cones)
    assess_conic(conic, np.zeros(2), np.zeros(len(conic.model.lower)), 1.0, 1.0)
    for each in (problem, problem.replace(h=[-2.0])):
        solve_with(each, Options(method="conic"), Control())


def compile_loops() -> None:
    compile_entry(advance, np.empty(0), np.empty((2, 2)), 0.0, 0.0)
