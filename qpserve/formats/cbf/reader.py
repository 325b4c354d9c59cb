"""CBF: minimise or maximise cᵀx + Σ⟨Cⱼ, Xⱼ⟩ + c₀, with x and Ax + Σ⟨Fⱼ, Xⱼ⟩ + b in cones.

Each matrix Xⱼ and each Σ xⱼHⱼ + D is positive semidefinite. The entries of each Xⱼ become
variables after x: its upper triangle by columns, unscaled.
"""

from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints
from qpserve.errors import InputError, quote
from qpserve.formats.cbf.domains import LINEAR, Domains, read_domains
from qpserve.formats.cbf.sections import Sections
from qpserve.formats.limits import Limits
from qpserve.formats.sizes import check_cone_rows
from qpserve.formats.text.cones import ConeRows, in_our_cones, semidefinite_cones, stacked
from qpserve.formats.text.model import fault
from qpserve.formats.text.numbers import number
from qpserve.formats.text.tables import Table
from qpserve.formats.text.triangles import Triangles, scaled, triangle_place
from qpserve.problem import Problem, Sense

_LATEST_VERSION = 4
_COEFFICIENTS = ("OBJFCOORD", "OBJACOORD", "FCOORD", "ACOORD", "BCOORD", "HCOORD", "DCOORD", "INT")
_SENSES: dict[str, Sense] = {"MIN": "minimize", "MAX": "maximize"}
_ENTRY = ("row", "column", "value")


def read_cbf(text: str, limits: Limits) -> Problem:
    return _Reader(Sections(text), limits).problem()


class _Reader:
    def __init__(self, sections: Sections, limits: Limits) -> None:
        self.sections = sections
        _check_version(sections)
        self.variables = read_domains(sections, "VAR", limits)
        self.rows = read_domains(sections, "CON", limits)
        self.unknowns = self._matrices("PSDVAR", limits)
        self.inequalities = self._matrices("PSDCON", limits)
        self.scalars, self.m = int(self.variables.sizes.sum()), int(self.rows.sizes.sum())
        self.n = self.scalars + self.unknowns.rows
        if not self.n:
            raise InputError("The file has no variables. Give VAR or PSDVAR.")
        limits.check("max_dimension", self.n, "The file has {} variables")
        sizes = np.r_[self.variables.cones().sizes, self.rows.cones().sizes]
        limits.check_blocks(len(sizes) + len(self.unknowns.orders) + len(self.inequalities.orders))
        entries = sum(sections.counts(keyword, 1)[0] for keyword in _COEFFICIENTS)
        svec = sum(each.rows_of("SVECPSD").sum() for each in (self.variables, self.rows))
        check_cone_rows(
            sizes.sum() - svec, svec + self.unknowns.rows + self.inequalities.rows, entries, limits
        )

    def _matrices(self, keyword: str, limits: Limits) -> Triangles:
        limits.check_blocks(self.sections.counts(keyword, 1)[0])
        table = self.sections.table(keyword, "a matrix's order")
        return Triangles(1 + table.indices(0, "order", 2**31, first=1), limits)

    def problem(self) -> Problem:
        A, b = self._matrix(), self._vector("BCOORD", "row", self.m)
        (lb, ub), (lower, upper) = _sides(self.variables, 0.0), _sides(self.rows, 0.0 - b)
        equal, unequal = self.rows.rows_of("L="), self.rows.rows_of("L+", "L-")
        identity = sp.eye_array(self.n, format="csr")
        constant = self.sections.value("OBJBCOORD")
        integrality = np.zeros(self.n, np.int64)
        integrality[self.sections.table("INT", "variable").indices(0, "variable", self.scalars)] = 1
        cones = [
            _cones(self.variables, identity[: self.scalars], np.zeros(self.scalars)),
            _cones(self.rows, A, b),
            self._matrix_variables(),
            self._matrix_inequalities(),
        ]
        return Problem(
            q=self._costs(),
            r=number(constant.line, constant.header, finite=True) if constant else 0.0,
            A=A[equal],
            b=upper[equal],
            G=A[unequal],
            h_lower=lower[unequal],
            h=upper[unequal],
            lb=np.pad(lb, (0, self.unknowns.rows), constant_values=-inf),
            ub=np.pad(ub, (0, self.unknowns.rows), constant_values=inf),
            cones=stacked(cones),
            integrality=integrality,
            sense=_sense(self.sections),
        )

    def _vector(self, keyword: str, what: str, size: int) -> Floats:
        table = self.sections.table(keyword, what, "value")
        places = table.indices(0, what, size)
        table.refuse_repeats(places)
        return np.bincount(places, table.columns[1], size).astype(np.float64)

    def _inner_products(self, table: Table, first: int) -> tuple[Ints, Floats]:
        """The variables and coefficients of ⟨F, X⟩, in which an off-diagonal entry counts twice."""
        places, is_diagonal = _places(self.unknowns, table, first, first + 1)
        with np.errstate(over="ignore"):
            return self.scalars + places, table.columns[-1] * np.where(is_diagonal, 1, 2)

    def _costs(self) -> Floats:
        q: Floats = np.r_[
            self._vector("OBJACOORD", "variable", self.scalars), np.zeros(self.unknowns.rows)
        ]
        table = self.sections.table("OBJFCOORD", "matrix", *_ENTRY)
        columns, values = self._inner_products(table, 0)
        q[columns] = values
        table.refuse_repeats(columns)
        return q

    def _matrix(self) -> Any:
        plain = self.sections.table("ACOORD", "row", "variable", "value")
        inner = self.sections.table("FCOORD", "constraint", "matrix", *_ENTRY)
        return sum(
            _sparse(table, table.indices(0, "row", self.m), columns, values, (self.m, self.n))
            for table, columns, values in (
                (plain, plain.indices(1, "variable", self.scalars), plain.columns[2]),
                (inner, *self._inner_products(inner, 1)),
            )
        )

    def _matrix_variables(self) -> ConeRows:
        rows = np.arange(self.unknowns.rows)
        _, i, j = self.unknowns.indices(rows)
        F = sp.csr_array((scaled(1.0, i == j), (rows, self.scalars + rows)), (len(rows), self.n))
        return semidefinite_cones(self.unknowns, F, np.zeros(len(rows)))

    def _matrix_inequalities(self) -> ConeRows:
        triangles = self.inequalities
        H = self.sections.table("HCOORD", "matrix", "variable", *_ENTRY)
        D = self.sections.table("DCOORD", "matrix", *_ENTRY)
        rows, is_diagonal = _places(triangles, H, 0, 2)
        values = scaled(H.columns[-1], is_diagonal)
        F = _sparse(
            H, rows, H.indices(1, "variable", self.scalars), values, (triangles.rows, self.n)
        )
        g = np.zeros(triangles.rows)
        rows, is_diagonal = _places(triangles, D, 0, 1)
        g[rows] = scaled(D.columns[-1], is_diagonal)
        D.refuse_repeats(rows)
        return semidefinite_cones(triangles, F, g)


def _places(triangles: Triangles, table: Table, of_matrix: int, of_row: int) -> tuple[Ints, Flags]:
    """The entries that these columns of the table name, and which of them are on a diagonal."""
    matrices = table.indices(of_matrix, "matrix", len(triangles.orders))
    i = table.indices(of_row, "row", triangles.orders[matrices])
    j = table.indices(of_row + 1, "column", triangles.orders[matrices])
    return triangles.starts[matrices] + triangle_place(i, j), i == j


def _sparse(table: Table, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Any:
    matrix = sp.csr_array((values, (rows, columns)), shape)
    if matrix.nnz < len(values):
        table.refuse_repeats(rows, columns)
    return matrix


def _sides(domains: Domains, side: Any) -> tuple[Floats, Floats]:
    lower = np.where(domains.rows_of("L+", "L="), side, -inf)
    return lower, np.where(domains.rows_of("L-", "L="), side, inf)


def _cones(domains: Domains, F: Any, g: Floats) -> ConeRows:
    rows = ~domains.rows_of(*LINEAR)
    return in_our_cones(F[rows], g[rows], *domains.cones())


def _check_version(sections: Sections) -> None:
    sections.value("VER")
    if (version := sections.counts("VER", 1)[0]) > _LATEST_VERSION:
        message = f"The file is in version {version} of CBF. Give one from 1 to {_LATEST_VERSION}."
        raise InputError(message)


def _sense(sections: Sections) -> Sense:
    if (section := sections.value("OBJSENSE")) is None:
        raise InputError("The file has no OBJSENSE, so it may be cut short. Give MIN or MAX.")
    if section.header[:3].upper() not in _SENSES:
        raise fault(section.line, f"OBJSENSE is {quote(section.header)}. Use MIN or MAX.")
    return _SENSES[section.header[:3].upper()]
