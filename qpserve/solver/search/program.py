"""A model in a form that can be rewritten, with matrices stored by rows.

The search's reformulations add and remove its rows and variables. `Program.of` converts a model to
a program, and `Program.relaxation` converts it back.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.entries import Entries, merged
from qpserve.inputs.matrices import as_columns, to_scipy
from qpserve.solver.core.derivatives import hessian_entries
from qpserve.solver.core.model import Cones, Model, with_cone_rows, with_quadratic_rows
from qpserve.solver.verify.integers import IntegerTests, hull_bounds


class QuadraticRow(NamedTuple):
    """½ xᵀPx + slopeᵀx ≤ h. The stored shapes are not updated when variables are added."""

    P: Entries
    slope: Entries | None
    h: float


class ConeRows(NamedTuple):
    """Fx + g lies in `cones`."""

    F: sp.csr_array
    g: Floats
    cones: Cones


@dataclass(frozen=True, slots=True)
class Program:
    """Minimise ½ xᵀPx + qᵀx + r subject to lower ≤ Cx ≤ upper and lb ≤ x ≤ ub.

    `quadratics` and `cones` are further constraints. P is symmetric, and neither P nor C stores an
    explicit zero.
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
    cones: ConeRows | None = None

    @classmethod
    def of(cls, tests: IntegerTests) -> Self:
        """The model as a program, with semi-continuous variables' bounds widened to
        include zero.
        """
        model = tests.model
        rows, linear = without_zeros(to_scipy(model.C).tocsr()), model.linear_rows
        quadratics = tuple(
            QuadraticRow(
                hessian_entries(model, at), _row_entries(rows, row), float(model.upper[row])
            )
            for at, row in enumerate(range(model.m)[model.quadratic_rows])
        )
        return cls(
            without_zeros(to_scipy(model.P).tocsr()),
            model.q,
            model.r,
            rows[linear] if quadratics or model.has_cones else rows,
            model.lower[linear],
            model.upper[linear],
            *hull_bounds(model, tests.lb, tests.ub),
            tests.integer,
            quadratics,
            ConeRows(rows[: len(model.g)], model.g, model.cones) if model.has_cones else None,
        )

    def relaxation(self) -> Model:
        """The model without its integrality. Its rows are in the same order."""
        lower, upper = np.append(self.lower, self.lb), np.append(self.upper, self.ub)
        model = Model(
            as_columns("P", self.P), self.q, self.r, as_columns("C", self.C), lower, upper
        )
        if self.quadratics:
            model = with_quadratic_rows(
                model,
                [
                    each._replace(P=merged("P", each.P._replace(shape=self.P.shape)))
                    for each in self.quadratics
                ],
            )
        if self.cones is None:
            return model
        return with_cone_rows(model, as_columns("F", self.cones.F), self.cones.g, self.cones.cones)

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
        """Appends variables that appear in no constraint and no term of the objective."""
        count, n, cones = len(lb), self.n + len(lb), self.cones
        if cones is not None:
            cones = cones._replace(F=resized(cones.F, len(cones.g), n))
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
        """Appends rows. Row i is Σ weights[i]·x[variables[i]] over the (variables,
        weights) terms.
        """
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


def _row_entries(matrix: sp.csr_array, row: int) -> Entries | None:
    own = slice(matrix.indptr[row], matrix.indptr[row + 1])
    columns = matrix.indices[own].astype(np.int64)
    entries = Entries((1, matrix.shape[1]), np.zeros_like(columns), columns, matrix.data[own])
    return entries if len(columns) else None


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
