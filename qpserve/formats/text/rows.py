"""A problem as the named rows and columns that an MPS or LP file lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats, Ints
from qpserve.errors import InputError
from qpserve.formats.encoding import composed
from qpserve.formats.text.cones import ROTATED, SECOND_ORDER, pieces_of
from qpserve.inputs.cones import CONE_TYPES
from qpserve.inputs.entries import Entries
from qpserve.inputs.matrices import to_entries, to_scipy
from qpserve.least_squares import with_residuals
from qpserve.problem import Problem

# The usual limit on a name is 255 bytes, but CPLEX's LP reader keeps only this many.
_KEPT_BYTES = 254


class Row(NamedTuple):
    name: str
    lower: float
    upper: float
    P: Entries | None = None
    """All of the symmetric matrix in its ½xᵀPx."""


class VariableCone(NamedTuple):
    name: str
    type: int
    alpha: float
    members: Ints


class Listing:
    """The rows are the objective, A, G, the quadratic constraints, and those that cones need.

    These formats know only cones of variables, so a row of F that is not just one variable
    becomes a new variable, after x. Second-order cones are then quadratic rows, which Gurobi and
    CPLEX read, and the others stay in `cones`.
    """

    def __init__(self, given: Problem, format: str, types: Sequence[int]) -> None:
        refuse_other_cones(given, format, types)
        self.problem = problem = with_residuals(given)
        n, curved = problem.n, problem.quadratic
        self.columns = _or_numbered(problem.variable_names, "x", n)
        self.lb, self.ub = problem.lb, problem.ub
        self.integrality = (
            np.zeros(n, np.int64) if problem.integrality is None else problem.integrality
        )
        self.rows = [
            Row("obj", -inf, inf, to_entries(problem._P)),
            *_rows(problem.equality_names, "A", problem.l, problem.u),
            *_rows(problem.inequality_names, "G", problem.h_lower, problem.h),
            *(Row(k.name or f"Q{at}", -inf, k.h, k._entries) for at, k in enumerate(curved)),
        ]
        parts = (problem.q[None], to_scipy(problem._A), to_scipy(problem._G), _slopes(problem))
        self.linear: Any = sp.vstack([sp.csr_array(part) for part in parts], format="csr")
        self.cones: list[VariableCone] = []
        if problem._cones is not None:
            self._add_cones()

    def _add_cones(self) -> None:
        F, g, types, sizes, alphas, names = pieces_of(self.problem)
        starts, n = sizes.cumsum() - sizes, self.problem.n
        is_head = np.zeros(len(g), bool)
        is_head[starts[(types == SECOND_ORDER) | (types == ROTATED)]] = True
        is_head[starts[types == ROTATED] + 1] = True
        members = _lone_variables(F, g)
        is_new = (members < 0) | (is_head & (self.lb[members] < 0))
        added = int(is_new.sum())
        members[is_new] = n + np.arange(added)
        self.columns += [f"cone_row{row}" for row in np.flatnonzero(is_new)]
        self.lb = np.r_[self.lb, np.where(is_head[is_new], 0.0, -inf)]
        self.ub = np.r_[self.ub, np.full(added, inf)]
        self.integrality = np.pad(self.integrality, (0, added))
        self.rows += _rows([f"{name}_is" for name in self.columns[n:]], "", g[is_new], g[is_new])
        self.linear = sp.block_array(
            [[self.linear, None], [-F[is_new], sp.eye_array(added)]], format="csr"
        )
        for at, own in enumerate(np.split(members, starts[1:])):
            name = (names[at] if names else None) or f"K{at}"
            if types[at] not in (SECOND_ORDER, ROTATED):
                self.cones.append(VariableCone(name, types[at], float(alphas[at]), own))
            elif len(own) > is_head[starts[at] : starts[at] + sizes[at]].sum():
                self.rows.append(Row(name, -inf, 0.0, _cone_hessian(own, types[at], n + added)))
        self.linear.resize(len(self.rows), n + added)


def refuse_other_cones(problem: Problem, format: str, types: Sequence[int]) -> None:
    others = set() if problem._cones is None else set(problem._cones.types.tolist()) - set(types)
    if others:
        raise cannot_hold(format, f"{CONE_TYPES[min(others)]} cones")


def cannot_hold(format: str, what: str) -> InputError:
    return InputError(f"{format} has no place for {what}. Write the problem as JSON or npz.")


def _rows(names: Sequence[str] | None, prefix: str, lower: Floats, upper: Floats) -> Iterator[Row]:
    return map(Row, _or_numbered(names, prefix, len(lower)), lower.tolist(), upper.tolist())


def _or_numbered(names: Sequence[str] | None, prefix: str, count: int) -> list[str]:
    return [(names[at] if names else "") or f"{prefix}{at}" for at in range(count)]


def _slopes(problem: Problem) -> Any:
    slopes = [(at, each._slope) for at, each in enumerate(problem.quadratic) if each._slope]
    rows = np.repeat([at for at, _ in slopes], [len(q.values) for _, q in slopes]).astype(np.int64)
    columns = np.concatenate([np.empty(0, np.int64), *(q.columns for _, q in slopes)])
    values = np.concatenate([np.empty(0), *(q.values for _, q in slopes)])
    return sp.csr_array((values, (rows, columns)), (len(problem.quadratic), problem.n))


def _lone_variables(F: Any, g: Floats) -> Ints:
    """For each row of Fx + g, the variable that it is, if no other row has that one; else −1."""
    rows = np.flatnonzero((np.diff(F.indptr) == 1) & (g == 0))
    columns, values = F.indices[F.indptr[rows]], F.data[F.indptr[rows]]
    is_lone = (values == 1) & (np.bincount(F.indices, minlength=F.shape[1])[columns] == 1)
    members = np.full(len(g), -1)
    members[rows[is_lone]] = columns[is_lone]
    return members


def _cone_hessian(members: Ints, type: int, n: int) -> Entries:
    """Of ‖u‖² − t², or of ‖u‖² − 2st."""
    heads = 2 if type == ROTATED else 1
    partners = np.r_[members[:heads][::-1], members[heads:]]
    return Entries((n, n), partners, members, np.where(np.arange(len(members)) < heads, -2.0, 2.0))


def distinct(names: Iterable[str], writable: Callable[[str], str]) -> list[str]:
    """Each made writable, and then unlike the others in the part that any reader keeps.

    A name that needs no change keeps it.
    """
    given = list(names)
    plain = [writable(composed(name)) for name in given]
    taken = {_start(name) for name, original in zip(plain, given, strict=True) if name == original}
    seen: set[str] = set()
    written = []
    for at, (name, original) in enumerate(zip(plain, given, strict=True)):
        if _start(name) in seen or (name != original and _start(name) in taken):
            name = _numbered(name, at, taken)
        seen.add(kept := _start(name))
        taken.add(kept)
        written.append(name)
    return written


def _start(name: str, size: int = _KEPT_BYTES) -> str:
    """As many whole characters as fit in so many bytes."""
    return name[:size] if name.isascii() else name.encode()[:size].decode(errors="ignore")


def _numbered(name: str, at: int, taken: set[str]) -> str:
    """The name with a number at its end, shortened if that is needed to keep the number."""
    for attempt in count():
        ending = f"_{at}_{attempt}" if attempt else f"_{at}"
        stem = _start(name, _KEPT_BYTES - len(ending))
        if stem != name:
            # The cut must not leave the parenthesis of a subscript open.
            stem = stem.replace("(", "_").replace(")", "_").replace(",", "_")
        if stem + ending not in taken:
            break
    return stem + ending


def unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
