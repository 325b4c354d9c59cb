"""A problem in the conic form that CBF and SDPA list: a linear objective, and rows in cones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints
from qpserve.formats.text.cones import SEMIDEFINITE, ConeRows
from qpserve.formats.text.rows import cannot_hold
from qpserve.formats.text.triangles import Triangles, scaled
from qpserve.inputs.cones import triangle_order
from qpserve.inputs.integrality import SEMI_CONTINUOUS
from qpserve.inputs.matrices import to_scipy
from qpserve.problem import Problem


class Sided(NamedTuple):
    """lower ≤ Mx ≤ upper."""

    M: Any
    lower: Floats
    upper: Floats


def refuse_what_is_not_conic(problem: Problem, format: str) -> None:
    if problem._P.values.any() or problem._least_squares is not None:
        raise cannot_hold(format, "a quadratic objective")
    if problem.quadratic:
        raise cannot_hold(format, "quadratic constraints, but for those stated as cones")
    if problem.integrality is not None and (problem.integrality & SEMI_CONTINUOUS).any():
        raise cannot_hold(format, "semi-continuous variables")


def linear_rows(problem: Problem, lb: Floats, ub: Floats) -> Sided:
    """Those of A and G, and then one for each variable, with these bounds."""
    M = sp.vstack(
        [to_scipy(problem._A), to_scipy(problem._G), sp.eye_array(problem.n)], format="csr"
    )
    return Sided(M, np.r_[problem.l, problem.h_lower, lb], np.r_[problem.u, problem.h, ub])


def integers(problem: Problem) -> Ints:
    return np.flatnonzero([] if problem.integrality is None else problem.integrality)


def rows_in(cones: ConeRows, kept: Flags) -> tuple[Any, Floats]:
    rows = kept.repeat(cones.sizes)
    return cones.F[rows], cones.g[rows]


class MatrixEntries(NamedTuple):
    """Of the symmetric matrices in Σ xₖFₖ + g, with i ≤ j. The constant's variable is −1."""

    orders: Ints
    matrices: Ints
    variables: Ints
    i: Ints
    j: Ints
    values: Floats


def matrix_entries(cones: ConeRows) -> MatrixEntries:
    is_matrix = cones.types == SEMIDEFINITE
    orders = np.array(list(map(triangle_order, cones.sizes[is_matrix].tolist())), np.int64)
    rows, variables, values = with_constant(*rows_in(cones, is_matrix))
    matrices, i, j = Triangles(orders).indices(rows)
    return MatrixEntries(orders, matrices, variables, i, j, values / scaled(1.0, i == j))


def with_constant(F: Any, g: Floats) -> tuple[Ints, Ints, Floats]:
    """The nonzeros of Fx + g as rows, variables and values, by variable. That of g is −1."""
    stack = sp.hstack([sp.csc_array(g[:, None]), F], format="csc")
    stack.eliminate_zeros()
    entries = stack.tocoo()
    return entries.row.astype(np.int64), entries.col.astype(np.int64) - 1, entries.data


def table_lines(*columns: Any) -> Iterator[str]:
    pattern = " ".join(["%r"] * len(columns))
    return map(pattern.__mod__, zip(*(each.tolist() for each in columns), strict=True))
