"""Compiles the search."""

import numpy as np

from qpserve.native.jit import compile_entry
from qpserve.solver.search.branch_and_bound.dense_nodes import advance_dense
from qpserve.solver.search.branch_and_bound.steps import advance, least_bound, measure


def warm_up() -> None:
    memory = np.empty(0)
    for each in (advance, least_bound, measure):
        compile_entry(each, memory)
    compile_entry(advance_dense, memory, memory, 0.0, 0.0)
