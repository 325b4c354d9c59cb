"""The engine as Python holds it: set up for a problem's matrices, and kept between solves."""

from functools import lru_cache

import numpy as np

from qpserve.arrays import Floats
from qpserve.linalg.dense.expansion import stack_densely
from qpserve.native.pointers import NONE
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.workspace import (
    AT_LOWER,
    AT_UPPER,
    INACTIVE,
    REPORT_HEAD,
    STRUCT_WORDS,
    count_words,
)


@lru_cache(maxsize=256)
def workspace_words(n: int, m: int) -> int:
    return count_words(np.empty(STRUCT_WORDS), n, m)


class DenseSolver:
    """For one thread at a time. It holds addresses, so it cannot be copied."""

    __slots__ = ("matrices", "memory", "n", "negated", "start")

    def __init__(self, problem: Problem, options: Options) -> None:
        matrices, vectors, n = problem._dense, problem._vectors, problem.n
        if matrices is None:
            matrices = stack_densely(problem._P, problem._A, problem._G)
        self.n, self.negated = n, problem.sense == "maximize"
        if self.negated:
            matrices, vectors = matrices.copy(), vectors.copy()
            matrices[:n] *= -1
            vectors[:n] *= -1
        self.matrices = matrices
        self.memory = np.empty(workspace_words(n, len(matrices) - n))
        # Where the report starts.
        self.start = STRUCT_WORDS + len(vectors)
        engine.set_up(self.memory, matrices, vectors, options.eps_abs, options.eps_rel)
        if options.max_iter is not None or options.trace:
            max_iter = NONE if options.max_iter is None else options.max_iter
            engine.limit(self.memory, max_iter, 1 if options.trace else NONE)

    def proposed(self) -> Floats:
        """Where q, lower and upper are written for `engine.update`."""
        return self.memory[STRUCT_WORDS : self.start]

    def take_vectors(self, problem: Problem) -> bool:
        """Updates to those of a problem with the same matrices. False if the engine refuses."""
        proposed = self.proposed()
        proposed[:] = problem._vectors
        if self.negated:
            proposed[: self.n] *= -1
        return engine.update(self.memory)

    def report(self, length: int) -> Floats:
        """A copy, for what `engine.solve` returned."""
        return self.memory[self.start : self.start + abs(length)].copy()

    def point(self) -> tuple[Floats, Floats]:
        """Copies of x and z."""
        x = self.start + REPORT_HEAD
        z = x + self.n
        return self.memory[x:z].copy(), self.memory[z : z + len(self.matrices)].copy()

    def start_from(self, z: Floats) -> None:
        """Makes the constraints that have a multiplier the working set."""
        sides = np.where(z > 0, AT_UPPER, np.where(z < 0, AT_LOWER, INACTIVE))
        engine.start_from(self.memory, sides)

    def point_and_ray(self) -> tuple[Floats, Floats]:
        """The point of the log's last row, and the direction that goes with UNBOUNDED."""
        point, ray = np.empty(self.n), np.empty(self.n)
        engine.read_vectors(self.memory, point, ray)
        return point, ray
