"""Compiles the KKT solver for callers in Python: the textbook methods and the local ones."""

import numpy as np

from qpserve.arrays import Columns
from qpserve.linalg import analyse
from qpserve.solver.kkt.refined import RefinedSolver


def warm_up() -> None:
    K = Columns(1, np.arange(2, dtype=np.uint32), np.zeros(1, np.uint32), np.ones(1))
    solver = RefinedSolver(K, 1, analyse(K))
    solver.factorise(1.0)
    solver.solve(np.ones(1))
