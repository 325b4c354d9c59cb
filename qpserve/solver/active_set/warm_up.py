"""Compiles the dense active-set engine."""

import numpy as np

from qpserve.linalg.dense.expansion import stack_densely
from qpserve.native.jit import compile_entry
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.solver import DenseSolver


def warm_up() -> None:
    """Reaches the loop last, so that another process has had time to compile it."""
    problem = Problem(np.eye(2), np.ones(2), lb=0)
    stack_densely(problem._P)
    dense = DenseSolver(problem, Options(trace=True))
    dense.start_from(np.zeros(2))
    engine.discard_update(dense.memory)
    engine.update(dense.memory)
    engine.solve(dense.memory, 0.0)
    dense.point_and_ray()
    engine.stop(dense.memory)


def compile_loops() -> None:
    compile_entry(engine.solve, np.empty(0), 0.0)
