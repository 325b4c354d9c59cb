"""The continuous problem that is left once the integers are chosen."""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import as_columns, to_entries, to_scipy
from qpserve.problem import Problem
from qpserve.solution import Solution
from qpserve.solver.core.products import combine_rows
from qpserve.solver.search.program import Program, QuadraticRow
from qpserve.solver.search.reformulate.bounds import with_rows_as_bounds
from qpserve.solver.verify.integers import Verifier, objective_at


class Completion(NamedTuple):
    """`value` is the least objective with those integers: inf if there is no point, −inf if it is
    not known. `x` may be feasible even so. `z` is in the terms of the caller's conic model."""

    value: float
    x: Floats | None = None
    z: Floats | None = None


def complete(
    caller: Program, verifier: Verifier, x: Floats, solve: Callable[[Problem], Solution]
) -> Completion:
    """Chooses the continuous variables of an x whose others are settled."""
    free, m = ~verifier.fixed(x), len(caller.lower)
    excess, outside = verifier.excesses(x)
    z = np.zeros(len(verifier.conic.model.lower))
    if not free.any():
        if (excess > 1).any() or outside > 1:
            return Completion(inf)
        return _with_bound_duals(caller, verifier, x, z)
    rest = _substituted(replace(caller, lb=verifier.lb, ub=verifier.ub), free, x)
    varies = [
        len(P.values) > 0 or bool(slope and len(slope.values)) for P, slope, _ in rest.quadratics
    ]
    kept = np.append(np.diff(rest.C.indptr) > 0, np.array(varies, np.bool_))
    if (excess[~kept] > 1).any():
        return Completion(inf)
    quadratics = tuple(each for each, used in zip(rest.quadratics, varies, strict=True) if used)
    solution = solve(replace(rest.only_rows(kept[:m]), quadratics=quadratics).relaxed())
    if solution.x is None:
        return Completion(inf if solution.status == "infeasible" else -inf)
    # A big-M row is now a bound, and is met as exactly as one.
    x, tight = x.copy(), with_rows_as_bounds(rest)
    x[free] = np.clip(np.clip(solution.x, tight.lb, tight.ub), rest.lb, rest.ub) + 0.0
    if solution.status != "optimal":
        return Completion(-inf, x)
    cone_rows = len(verifier.conic.g)
    if solution.z_cone is not None:
        z[:cone_rows] = -solution.z_cone
    parts = (solution.z, solution.z_quadratic, solution.z_box)
    z[cone_rows:][np.append(kept, free)] = np.concatenate([p for p in parts if p is not None])
    return _with_bound_duals(caller, verifier, x, z)


def _with_bound_duals(caller: Program, verifier: Verifier, x: Floats, z: Floats) -> Completion:
    """A fixed variable's multiplier takes up all its gradient."""
    model, fixed = verifier.conic.model, verifier.fixed(x)
    gradient = caller.P @ x + caller.q + combine_rows(model, x, z)[0]
    z[model.C.rows :][fixed] = 0.0 - gradient[fixed]
    return Completion(objective_at(model, x), x, z)


def _substituted(program: Program, free: Flags, x: Floats) -> Program:
    held, cones = np.where(free, 0.0, x), program.cones
    shift = program.C @ held
    if cones is not None:
        F = to_scipy(cones.F)
        cones = cones._replace(F=as_columns("F", F[:, free]), g=cones.g + F @ held, names=None)
    return Program(
        program.P[free][:, free],
        (program.q + program.P @ held)[free],
        0.0,
        program.C[:, free],
        program.lower - shift,
        program.upper - shift,
        program.lb[free],
        program.ub[free],
        program.integer[free],
        tuple(_substituted_quadratic(each, free, held) for each in program.quadratics),
        cones,
    )


def _substituted_quadratic(quadratic: QuadraticRow, free: Flags, held: Floats) -> QuadraticRow:
    (P, slope, h), n = quadratic, len(held)
    place, kept = free.cumsum() - 1, free[P.rows] & free[P.columns]
    pull = np.bincount(P.rows, P.values * held[P.columns], n)
    q = np.zeros(n) if slope is None else np.bincount(slope.columns, slope.values, n)
    return QuadraticRow(
        P._replace(rows=place[P.rows[kept]], columns=place[P.columns[kept]], values=P.values[kept]),
        to_entries((q + pull).astype(np.float64)[None, free]),
        h - float(held @ (q + 0.5 * pull)),
    )
