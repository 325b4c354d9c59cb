"""Compiles the refined solve of the textbook methods."""

import numpy as np

from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.classical.kkt import inverse_of_P
from qpserve.solver.core.control import Control
from qpserve.solver.core.run import Run


def warm_up() -> None:
    inverse_of_P(Run(Problem(np.eye(2)), Options(), Control()))(np.ones(2))
