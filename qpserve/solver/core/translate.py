"""Between the caller's `Problem` and the `Model`.

No other module of the solver reads a problem's private attributes. The model's rows are those of
the cones, of A, of a least-squares term, of G, and of the quadratic constraints, in that order.
The API imports this module, so it must not import numba.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.least_squares import with_residuals
from qpserve.problem import Problem
from qpserve.solution import ConstraintKind, Solution
from qpserve.solver.core.model import (
    EMPTY,
    Cones,
    Model,
    Point,
    with_cone_rows,
    with_quadratic_rows,
)
from qpserve.solver.core.restating import (
    as_rotated,
    rotated_multipliers,
    unrotated_multipliers,
    without_noise_rows,
)


def is_plain(problem: Problem) -> bool:
    """Whether P, A, G and the vectors are all that the problem has."""
    return problem._plain


def cone_kinds(problem: Problem) -> Sequence[int]:
    """The kind of each block of cones."""
    return () if problem._cones is None else problem._cones.types.tolist()


def plain_data(problem: Problem) -> tuple[tuple[int, int, int], Floats | Sequence[Columns], Floats]:
    """A plain problem as it is stored, for the dense engine, which is too quick to need a `Model`.

    These are the numbers of variables, equalities and inequalities; P, A and G, either as one dense
    array of their rows or as sparse matrices; and q, `lower` and `upper` in one array.
    """
    held = problem._matrices
    matrices = (held.P, held.A, held.G) if held.dense is None else held.dense
    return held.layout.sizes, matrices, problem._vectors


def vector_places(problem: Problem) -> Mapping[str, slice]:
    """Where each of the problem's vectors stands in the array that `plain_data` gives."""
    return problem._matrices.layout.places


def changed_copy(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """A copy with these changes, which must keep the number of variables."""
    return problem._updated(changes)


def shares_matrices(one: Problem, other: Problem) -> bool:
    return one._matrices is other._matrices


def to_model(problem: Problem) -> Model:
    """A least-squares term becomes one more variable and one more equality for each residual."""
    if problem._least_squares is None:
        model = as_given(problem)
    else:
        model = as_given(with_residuals(problem))
        model = model._replace(residuals=model.n - problem.n)
    if model.has_cones:
        model, heads = as_rotated(model)
        model = model._replace(rotated=heads) if len(heads) else model
    model, rows = without_noise_rows(model)
    return model._replace(emptied=rows) if len(rows) else model


def as_given(problem: Problem) -> Model:
    """The model of the problem without its least-squares term, and with nothing restated."""
    vectors, n, matrices = problem._vectors.copy(), problem.n, problem._matrices
    P, q, r, C = matrices.P, vectors[:n], problem.r, matrices.rows
    if problem.sense == "maximize":
        P, q, r = P._replace(values=-P.values), -q, -r
    model = Model(P, q, r, C, vectors[n : 2 * n + C.rows], vectors[2 * n + C.rows :])
    if problem.quadratic:
        rows = [(each._entries, each._slope, each.h) for each in problem.quadratic]
        model = with_quadratic_rows(model, rows)
    if (blocks := problem._cones) is not None:
        counts = blocks.counts
        starts = np.concatenate(([0], blocks.sizes.repeat(counts).cumsum()))
        cones = Cones(0, blocks.types.repeat(counts), starts, blocks.alphas.repeat(counts))
        model = with_cone_rows(model, blocks.F, blocks.g.copy(), cones)
    codes = problem.integrality
    return model if codes is None else model._replace(integrality=codes.copy())


class Places:
    """Where each of the caller's constraints stands in the model's v and z."""

    def __init__(self, problem: Problem, model: Model | None = None) -> None:
        """`model` is needed only for a problem with cones."""
        self._rotated = () if model is None else model.rotated
        blocks, squares = problem._cones, problem._least_squares
        self._problem, self._residuals = problem, 0 if squares is None else len(squares.s)
        self._cone_rows = first_of_A = 0 if blocks is None else len(blocks.g)
        first_of_G = first_of_A + problem._equalities + self._residuals
        first_quadratic = first_of_G + problem._inequalities
        m = first_quadratic + len(problem.quadratic)
        self._slices: dict[ConstraintKind, slice] = {
            "equality": slice(first_of_A, first_of_A + problem._equalities),
            "inequality": slice(first_of_G, first_quadratic),
            "quadratic": slice(first_quadratic, m),
            "bound": slice(m, m + problem.n),
        }

    def block_rows(self) -> Ints:
        """How many rows each block of cones has."""
        blocks = self._problem._cones
        return np.empty(0, np.int64) if blocks is None else blocks.sizes * blocks.counts

    def has_cone_names(self) -> bool:
        blocks = self._problem._cones
        return blocks is not None and any(blocks.names or ())

    def locate(self, at: int) -> tuple[ConstraintKind, int]:
        """The kind and the index of the constraint at a place that is not a cone's."""
        for kind, places in self._slices.items():
            if places.start <= at < places.stop:
                return kind, at - places.start
        raise IndexError(f"No constraint of the caller's stands at {at}.")

    def duals(self, z: Floats) -> dict[str, Any]:
        """The model's z, as the fields of a `Solution` or a `Certificate`."""
        of_A, of_G, of_quadratics, of_bounds = self._slices.values()
        if len(self._rotated):
            z = unrotated_multipliers(z, np.asarray(self._rotated))
        return {
            "y": z[of_A],
            "z": z[of_G],
            "z_quadratic": z[of_quadratics],
            "z_box": z[of_bounds],
            "z_cone": 0.0 - z[: self._cone_rows] if self._cone_rows else None,
        }

    def model_x(self, given: Floats | Sequence[float]) -> Floats:
        """The caller's x, followed by the residuals that it has."""
        x, squares = np.array(given, np.float64), self._problem._least_squares
        return x if squares is None else np.append(x, to_scipy(squares.R) @ x - squares.s)

    def model_point(self, solution: Solution | None) -> Point | None:
        """The solution of a similar problem, as far as its sizes fit this one."""
        problem = self._problem
        if solution is None or solution.x is None or len(solution.x) != problem.n:
            return None
        x, z = self.model_x(solution.x), np.zeros(self._slices["bound"].stop + self._residuals)
        parts = (solution.y, solution.z, solution.z_quadratic, solution.z_box)
        for places, part in zip(self._slices.values(), parts, strict=True):
            if len(part := EMPTY if part is None else part) != len(z[places]):
                return Point(x)
            z[places] = part
        if solution.z_cone is not None and len(solution.z_cone) == self._cone_rows:
            z[: self._cone_rows] = -solution.z_cone
            z = rotated_multipliers(z, np.asarray(self._rotated, np.int64))
        if self._residuals:
            weights, first = problem.weights, self._slices["equality"].stop
            z[first:][: self._residuals] = x[problem.n :] * (1.0 if weights is None else weights)
        return Point(x, z)
