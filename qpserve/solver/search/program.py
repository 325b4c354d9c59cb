"""A problem in the form that is easy to rewrite: minimised, with one matrix of linear rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.cones import StackedCones
from qpserve.inputs.entries import Entries
from qpserve.inputs.matrices import to_scipy
from qpserve.problem import Problem, QuadraticConstraint
from qpserve.solver.core.model import Model
from qpserve.solver.verify.integers import hull_bounds, is_integer, own_bounds


class QuadraticRow(NamedTuple):
    """½ xᵀPx + slopeᵀx ≤ h. The shapes are not kept up as variables are added."""

    P: Entries
    slope: Entries | None
    h: float


@dataclass(frozen=True, slots=True)
class Program:
    """Minimise ½ xᵀPx + qᵀx + r subject to lower ≤ Cx ≤ upper, lb ≤ x ≤ ub and the rest.

    P is symmetric. Neither matrix holds a zero.
    """

    P: sp.csr_array
    q: Floats
    r: float
    C: sp.csr_array
    lower: Floats
    upper: Floats
    lb: Floats
    ub: Floats
    integer: Flags
    quadratics: tuple[QuadraticRow, ...] = ()
    cones: StackedCones | None = None

    @property
    def n(self) -> int:
        return len(self.q)

    @property
    def two_valued(self) -> Flags:
        """The binaries, and other integers that are lb or lb + 1."""
        return self.integer & (self.ub <= self.lb + 1)

    @property
    def is_polyhedral(self) -> bool:
        return not self.quadratics and self.cones is None

    def with_variables(self, lb: Floats, ub: Floats, integer: bool) -> Self:
        """They come last, and are in no constraint or term yet."""
        count, n, cones = len(lb), self.n + len(lb), self.cones
        if cones is not None:
            cones = cones._replace(
                F=cones.F._replace(indptr=np.pad(cones.F.indptr, (0, count), "edge"))
            )
        return replace(
            self,
            P=resized(self.P, n, n),
            q=np.pad(self.q, (0, count)),
            C=resized(self.C, len(self.lower), n),
            lb=np.append(self.lb, lb),
            ub=np.append(self.ub, ub),
            integer=np.append(self.integer, np.full(count, integer)),
            cones=cones,
        )

    def with_rows(
        self, terms: list[tuple[Ints, Floats | float]], lower: Floats | float, upper: Floats | float
    ) -> Self:
        """Row i is the sum, over the terms, of weights[i] times variables[i]."""
        count = len(terms[0][0])
        weights = np.concatenate([np.broadcast_to(each, count) for _, each in terms])
        places = np.tile(np.arange(count), len(terms)), np.concatenate([at for at, _ in terms])
        rows = without_zeros(sp.csr_array((weights, places), shape=(count, self.n)))
        return replace(
            self,
            C=sp.vstack([self.C, rows], format="csr"),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
        )

    def only_rows(self, kept: Flags) -> Self:
        if kept.all():
            return self
        return replace(self, C=self.C[kept], lower=self.lower[kept], upper=self.upper[kept])

    def relaxed(self) -> Problem:
        """Every row is in G."""
        n = self.n
        quadratic = [
            QuadraticConstraint(P._replace(shape=(n, n)), slope and slope._replace(shape=(1, n)), h)
            for P, slope, h in self.quadratics
        ]
        return Problem(
            self.P,
            self.q,
            self.C,
            self.upper,
            lb=self.lb,
            ub=self.ub,
            r=self.r,
            h_lower=self.lower,
            quadratic=quadratic,
            cones=self.cones,
        )


def program_of(problem: Problem, model: Model) -> Program:
    """A semi-continuous variable may lie anywhere from zero to its bounds."""
    m = problem._equalities + problem._inequalities
    C = without_zeros(to_scipy(model.C).tocsr())
    return Program(
        without_zeros(to_scipy(model.P).tocsr()),
        model.q,
        model.r,
        C[:m] if problem.quadratic else C,
        model.lower[:m],
        model.upper[:m],
        *hull_bounds(problem, *own_bounds(problem)),
        is_integer(problem),
        tuple(QuadraticRow(each._entries, each._slope, each.h) for each in problem.quadratic),
        problem._cones,
    )


def without_zeros(matrix: sp.csr_array) -> sp.csr_array:
    matrix.eliminate_zeros()
    return matrix


def resized(matrix: sp.csr_array, rows: int, columns: int) -> sp.csr_array:
    """With empty rows and columns added."""
    indptr = np.pad(matrix.indptr, (0, rows - matrix.shape[0]), "edge")
    return sp.csr_array((matrix.data, matrix.indices, indptr), shape=(rows, columns))


def row_of_each_entry(matrix: sp.csr_array) -> Ints:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def count_in_rows(matrix: sp.csr_array, chosen: Flags) -> Ints:
    """How many of the chosen variables each row has."""
    rows = row_of_each_entry(matrix)[chosen[matrix.indices]]
    return np.bincount(rows, minlength=matrix.shape[0])


def entries_of(matrix: sp.csr_array) -> Entries:
    columns = matrix.indices.astype(np.int64)
    return Entries(matrix.shape, row_of_each_entry(matrix), columns, matrix.data)


def matrix_of(entries: Entries | None, rows: int, columns: int) -> sp.csr_array:
    if entries is None:
        return sp.csr_array((rows, columns))
    places = entries.rows, entries.columns
    return without_zeros(sp.csr_array((entries.values, places), shape=(rows, columns)))
