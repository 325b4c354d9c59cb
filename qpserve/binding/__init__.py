"""An optimal solution read as a table: which constraints bind, and what each one costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.binding.cones import Pieces, as_inequalities, pieces_of
from qpserve.errors import InputError
from qpserve.inputs.integrality import INTEGER
from qpserve.inputs.matrices import to_scipy
from qpserve.inputs.names import name_of
from qpserve.problem import Problem
from qpserve.solution import Constraint, ConstraintKind, Side, Solution

# A constraint is met with no room if its slack is this small beside the terms that it sums,
# or, where those vanish too, beside its largest coefficient.
_SLACK_TO_TERMS = 1e-7
_SLACK_TO_COEFFICIENT = 1e-10


@dataclass(slots=True, kw_only=True)
class BindingConstraint(Constraint):
    """`shadow_price` is the change in the caller's objective for each unit that `bound` rises.

    With integer or semi-continuous variables it is only the dual with those variables held fixed.
    It then does not say how the optimum changes, as another bound may favour other integers.
    """

    shadow_price: float


class _Binding(NamedTuple):
    """A binding constraint whose name is not yet joined to the number of its piece.

    The pieces of a block share one `name` here, so a long one takes no memory until `named`.
    """

    kind: ConstraintKind
    at: int
    name: str
    piece: str
    side: Side
    bound: float
    shadow_price: float

    def named(self) -> BindingConstraint:
        return BindingConstraint(
            kind=self.kind,
            index=self.at,
            name=self.name + self.piece,
            side=self.side,
            bound=self.bound,
            shadow_price=self.shadow_price,
        )


class _Rows(NamedTuple):
    """Constraints of one kind at x. `terms` sums magnitudes; `slope` is a gradient's largest."""

    kind: ConstraintKind
    lower: Floats
    upper: Floats
    dual: Floats
    value: Floats
    terms: Floats
    slope: Floats


def binding_constraints(problem: Problem, solution: Solution) -> list[BindingConstraint]:
    """The constraints that an optimal solution meets with no room, in the problem's order.

    Where more constraints meet at the optimum than are needed to hold it, the prices are not
    unique: each lies between the rates for a rise and for a fall of its bound.

    With integer or semi-continuous variables, `shadow_price` is the dual with those variables held
    fixed. To learn what a change of a bound is worth, solve again with the new bound.

    Each piece of a block of cones has its own entry. Its `bound` is the constant in the t of a
    second-order cone, the s of a rotated one, the c of an exponential one and the a of a power
    cone. That of a semidefinite cone is 0, the lower bound on its eigenvalues.
    """
    return [each.named() for each in _bindings(problem, solution)]


def _most_telling(problem: Problem, solution: Solution) -> list[_Binding]:
    """What the command line and the web page list, in their order.

    An equality always binds, so it comes last. A binary variable is always on a bound, so those are
    left out. With integers the prices set no order, as they hold the integers fixed.
    """
    found = _bindings(problem, solution)
    if problem.integrality is None:
        found.sort(key=lambda each: -abs(each.shadow_price))
    else:
        is_binary = (problem.integrality == INTEGER) & (problem.lb >= 0) & (problem.ub <= 1)
        found = [each for each in found if each.kind != "bound" or not is_binary[each.at]]
    return sorted(found, key=lambda each: each.side == "equal")


def _bindings(problem: Problem, solution: Solution) -> list[_Binding]:
    if solution.status not in ("optimal", "locally_optimal"):
        message = f"The solution is {solution.status}. Only an optimal one has shadow prices."
        raise InputError(message, field="solution")
    x = _matching(solution.x, problem.n)
    y, z = _matching(solution.y, problem.u.size), _matching(solution.z, problem.h.size)
    z_box = _matching(solution.z_box, problem.n)
    lb, ub = _bounds(problem, x)
    pieces = None if problem._cones is None else pieces_of(problem._cones)
    kinds = (
        _Rows("equality", problem.l, problem.u, y, *_linear(to_scipy(problem._A), x)),
        _Rows("inequality", problem.h_lower, problem.h, z, *_linear(to_scipy(problem._G), x)),
        _quadratic(problem, x, _matching(solution.z_quadratic, len(problem.quadratic))),
        *_cones(problem, pieces, x, solution.z_cone),
        _Rows("bound", lb, ub, z_box, x, np.abs(x), np.ones(problem.n)),
    )
    force = _force(problem, x) or np.inf
    # The duals belong to a minimisation, whose optimum falls by the dual as a bound rises.
    sign = 1.0 if problem.sense == "maximize" else -1.0
    return [
        _Binding(
            rows.kind, *_place(problem, pieces, rows.kind, index), side, bound, sign * dual or 0.0
        )
        for rows in kinds
        for index, side, bound, dual in sorted(_binding_sides(rows, force))
    ]


def _place(
    problem: Problem, pieces: Pieces | None, kind: ConstraintKind, at: int
) -> tuple[int, str, str]:
    """A piece has its block's index and name, with its own number if the block has several."""
    if kind != "cone" or pieces is None or problem._cones is None:
        return at, name_of(problem, kind, at), ""
    block = int(pieces.blocks[at])
    number = f"[{pieces.numbers[at]}]" if problem._cones.counts[block] > 1 else ""
    return block, name_of(problem, kind, block), number


def _force(problem: Problem, x: Floats) -> float:
    """The size of the terms of the objective's gradient."""
    terms = [to_scipy(problem._P) @ x, problem.q]
    if problem._least_squares is not None:
        R, s, weights = problem._least_squares
        terms.append((to_scipy(R) @ x - s) * (1 if weights is None else weights) @ to_scipy(R))
    return float(np.abs(terms).max())


def _bounds(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """A discrete variable's dual may come from fixing it, so a bound counts only if x is on it."""
    if problem.integrality is None:
        return problem.lb, problem.ub
    discrete, room = problem.integrality != 0, _SLACK_TO_TERMS * np.abs(x)
    return (
        np.where(discrete & (np.abs(x - problem.lb) > room), -np.inf, problem.lb),
        np.where(discrete & (np.abs(x - problem.ub) > room), np.inf, problem.ub),
    )


def _matching(vector: Floats | None, size: int) -> Floats:
    vector = np.empty(0) if vector is None else vector
    if vector.size != size:
        message = "The solution's sizes are not this problem's. Give the problem that was solved."
        raise InputError(message, field="solution")
    return vector


def _linear(matrix: sp.csc_array, x: Floats) -> tuple[Floats, Floats, Floats]:
    slope = np.zeros(matrix.shape[0])
    np.maximum.at(slope, matrix.indices, np.abs(matrix.data))
    return matrix @ x, abs(matrix) @ np.abs(x), slope


def _quadratic(problem: Problem, x: Floats, dual: Floats) -> _Rows:
    upper, value, terms, slope = np.empty((4, len(problem.quadratic)))
    for at, each in enumerate(problem.quadratic):
        # On the constraint's own variables alone, as there may be thousands of small ones.
        _, rows, columns, values = each._entries
        _, _, sloped, slopes = each._slope or (None, None, rows[:0], values[:0])
        variables, places = np.unique(np.append(rows, sloped), return_inverse=True)
        Px = np.bincount(places[: len(rows)], values * x[columns], len(variables))
        q, own = np.bincount(places[len(rows) :], slopes, len(variables)), x[variables]
        upper[at], value[at] = each.h, (Px / 2 + q) @ own
        terms[at] = (np.abs(Px) / 2 + np.abs(q)) @ np.abs(own)
        slope[at] = np.abs(Px + q).max(initial=0.0)
    return _Rows("quadratic", np.full(upper.size, -np.inf), upper, dual, value, terms, slope)


def _cones(problem: Problem, pieces: Pieces | None, x: Floats, z: Floats | None) -> Iterator[_Rows]:
    if problem._cones is not None and pieces is not None:
        g = problem._cones.g
        Fx, terms, slope = _linear(to_scipy(problem._cones.F), x)
        lower, upper, dual, value = as_inequalities(
            problem._cones, pieces, Fx + g, _matching(z, len(g))
        )
        terms, slope = (
            np.maximum.reduceat(each, pieces.starts) for each in (terms + abs(g), slope)
        )
        yield _Rows("cone", lower, upper, dual, value, terms, slope)


def _binding_sides(rows: _Rows, force: float) -> Iterator[tuple[int, Side, float, float]]:
    """Index, side, bound and dual of each. `force` is the size of the objective's gradient."""
    equal = rows.lower == rows.upper
    for at in np.flatnonzero(equal).tolist():
        yield at, "equal", float(rows.upper[at]), float(rows.dual[at])
    no_room = _SLACK_TO_TERMS * rows.terms + _SLACK_TO_COEFFICIENT * rows.slope
    sides: tuple[tuple[Side, Floats, Floats, Floats], ...] = (
        ("lower", rows.lower, rows.value - rows.lower, np.minimum(rows.dual, 0.0)),
        ("upper", rows.upper, rows.upper - rows.value, np.maximum(rows.dual, 0.0)),
    )
    for side, bound, slack, dual in sides:
        # A loose tolerance leaves x short of a binding side. Of slack and dual one tends to zero,
        # so the side binds if, each beside its own scale, the dual is the larger.
        outweighed = np.abs(dual) * rows.slope / force * (rows.terms + rows.slope)
        for at in np.flatnonzero(~equal & (slack <= np.maximum(no_room, outweighed))).tolist():
            yield at, side, float(bound[at]), float(dual[at])
