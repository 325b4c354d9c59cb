"""Conflicts and unbounded directions, told by the constraints and variables that the user wrote."""

import re
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.constraints import NonNeg, Zero

from qpserve.cvxpy.data import Data, blocks_of, constraint_starts
from qpserve.inputs.names import MOST_NAMED, listed, printable
from qpserve.solution import Conflict, Constraint, Solution

# Users' constraints and variables by CVXPY's ids, which are unique.
_CONSTRAINTS: WeakValueDictionary[int, Any] = WeakValueDictionary()
_VARIABLES: WeakValueDictionary[int, Any] = WeakValueDictionary()
_RELATIONS = {"lower": ">=", "upper": "<=", "equal": "=="}


def remember(model: Any) -> None:
    _CONSTRAINTS.update({each.id: each for each in model.constraints})
    _VARIABLES.update({each.id: each for each in model.variables()})


def in_the_models_terms(solution: Solution, data: Data) -> Solution:
    """What CVXPY added in compiling is left out. `kind` and `index` stay those of its form."""
    if solution.conflict is not None:
        return _with_conflict(solution, solution.conflict, _Names(data))
    if not solution.runaway:
        return solution
    names = _Names(data)
    named = ((each, names.variable(each.index)) for each in solution.runaway)
    runaway = [replace(each, name=name) for each, name in named if name]
    if not runaway:
        return solution
    moves = [
        f"{printable(each.name)} {'rises' if each.rate > 0 else 'falls'}"
        for each in runaway[:MOST_NAMED]
    ]
    message = (
        "The problem is unbounded: the objective improves without end as "
        f"{listed(moves, len(runaway))}, and no constraint stops that."
    )
    return replace(solution, runaway=runaway, message=message)


def _with_conflict(solution: Solution, conflict: Conflict, names: "_Names") -> Solution:
    named = ((each, names.constraint(each)) for each in conflict.constraints)
    members = [replace(each, name=name) for each, name in named if name]
    whole = len(members) == len(conflict.constraints)
    if members:
        shown = listed([printable(each.name) for each in members[:MOST_NAMED]], len(members))
        fault = f"{shown} {'cannot hold together' if len(members) > 1 else 'can never hold'}"
        fault += "" if whole else " where the model's functions and variables are defined"
    else:
        fault = "the model's functions and variables are not all defined at any one point"
    own = Conflict(constraints=members, irreducible=conflict.irreducible and whole)
    return replace(solution, conflict=own, message=f"The problem is infeasible: {fault}.")


class _Names:
    """The user's names for the rows and columns of a compiled problem, or None for CVXPY's own."""

    def __init__(self, data: Data) -> None:
        self._program, dims = data[settings.PARAM_PROB], data["dims"]
        self._rows, self._sides = sp.csr_array(data[settings.A]), np.atleast_1d(data[settings.B])
        self._rows.eliminate_zeros()
        self._starts, self._first_of_G = constraint_starts(data), dims.zero
        _, sizes, counts, _ = blocks_of(data)
        self._block_starts = dims.zero + dims.nonneg + (sizes * counts).cumsum() - sizes * counts
        self._variables = sorted(self._program.variables, key=self._column)
        self._columns = np.array([self._column(each) for each in self._variables])
        self._texts: dict[int, str] = {}

    def variable(self, column: int) -> str | None:
        at = int(self._columns.searchsorted(column, "right")) - 1
        compiled, place = self._variables[at], column - self._columns[at]
        # Compiling may replace a variable, but keeps its name, which by default holds its id.
        unnamed = re.fullmatch(rf"{settings.VAR_PREFIX}(\d+)", compiled.name())
        own = _VARIABLES.get(int(unnamed[1])) if unnamed else compiled
        if own is None:
            return None
        # A symmetric or sparse variable is compiled to a vector of some of its entries.
        return f"{own.name()}{_entry(own.shape, place) if own.size == compiled.size else ''}"

    def constraint(self, member: Constraint) -> str | None:
        if member.kind == "bound":
            return self._bound(member.index, member.side, member.bound)
        if member.kind == "cone":
            row = int(self._block_starts[member.index])
        else:
            row = member.index + (self._first_of_G if member.kind == "inequality" else 0)
        at = int(self._starts.searchsorted(row, "right")) - 1
        compiled = self._program.constraints[at]
        own = _CONSTRAINTS.get(compiled.id)
        if own is None:
            return self._attribute(row) if member.kind == "inequality" else None
        by_entry = isinstance(compiled, Zero | NonNeg) and own.size == compiled.size
        entry = _entry(own.shape, row - self._starts[at]) if by_entry else ""
        if own.label is not None:
            return f"{own.label}{entry}"
        if at not in self._texts:
            self._texts[at] = " ".join(str(own).split())
        return f"({self._texts[at]}){entry}" if entry else self._texts[at]

    def _attribute(self, row: int) -> str | None:
        """A row on one variable alone comes from an attribute such as `nonneg`."""
        start, end = self._rows.indptr[row : row + 2]
        if end - start != 1:
            return None
        column, weight = int(self._rows.indices[start]), self._rows.data[start]
        return self._bound(column, "upper" if weight > 0 else "lower", self._sides[row] / weight)

    def _bound(self, column: int, side: str, bound: float) -> str | None:
        name = self.variable(column)
        return name and f"{name} {_RELATIONS[side]} {bound + 0.0:.10g}"

    def _column(self, variable: Any) -> int:
        return int(self._program.var_id_to_col[variable.id])


def _entry(shape: tuple[int, ...], place: int) -> str:
    """CVXPY flattens by columns."""
    if np.prod(shape) <= 1:
        return ""
    return f"[{', '.join(map(str, np.unravel_index(place, shape, order='F')))}]"
