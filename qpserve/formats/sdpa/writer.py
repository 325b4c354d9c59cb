"""A problem as sparse SDPA, with every digit of its numbers."""

from collections.abc import Iterator
from math import inf

import numpy as np
import scipy.sparse as sp

from qpserve.formats.sdpa.lists import INTEGERS
from qpserve.formats.sdpa.reader import CONSTANT, NEGATED
from qpserve.formats.text.cones import SEMIDEFINITE, pieces_of
from qpserve.formats.text.conic_form import (
    integers,
    linear_rows,
    matrix_entries,
    refuse_what_is_not_conic,
    table_lines,
    with_constant,
)
from qpserve.formats.text.rows import cannot_hold, refuse_other_cones
from qpserve.problem import Problem


def sdpa_lines(problem: Problem) -> Iterator[str]:
    """Each side of a linear row or bound is an entry of a diagonal block, after the others."""
    refuse_what_is_not_conic(problem, "SDPA")
    refuse_other_cones(problem, "SDPA", (SEMIDEFINITE,))
    M, lower, upper = linear_rows(problem, problem.lb, problem.ub)
    shifts = np.r_[-lower[lower > -inf], upper[upper < inf]]
    rows, *terms = with_constant(sp.vstack([M[lower > -inf], -M[upper < inf]]), shifts)
    orders, *entries = matrix_entries(pieces_of(problem))
    diagonal = (np.full(len(rows), len(orders)), terms[0], rows, rows, terms[1])
    blocks, variables, i, j, values = map(np.concatenate, zip(entries, diagonal, strict=True))
    if not values.size:
        raise cannot_hold("SDPA", "a problem without constraints")
    sizes = [*orders.tolist(), *([-len(shifts)] if len(shifts) else [])]
    if problem.sense == "maximize":
        yield NEGATED
    if problem.r:
        yield f"{CONSTANT} {problem.r!r}"
    yield from (str(problem.n), str(len(sizes)), " ".join(map(str, sizes)))
    yield " ".join(
        map(repr, (0.0 - problem.q if problem.sense == "maximize" else problem.q).tolist())
    )
    columns = (variables + 1, blocks + 1, i + 1, j + 1, np.where(variables < 0, -values, values))
    order = variables.argsort(kind="stable")
    yield from table_lines(*(each[order] for each in columns))
    if (listed := integers(problem)).size:
        yield from (INTEGERS, *(f"*{at + 1}" for at in listed))
