"""Least squares whose columns are nearly dependent, such as the powers of calendar years.

With R = QT and S = T⁻¹, the change of variables x = Sw makes the columns of RS orthonormal, and the
problem in w well conditioned. Any S gives the same problem, so T need not be accurate. The products
with S must be, as their terms cancel.
"""

from dataclasses import replace

import numpy as np

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.inputs.parts import LeastSquares
from qpserve.least_squares import with_residuals
from qpserve.linalg.precision import EPSILON
from qpserve.log import Block, Log
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solution import Residuals, Solution
from qpserve.solver.core.control import Control
from qpserve.solver.core.methods import misfit
from qpserve.solver.core.translate import to_model
from qpserve.solver.least_squares.residuals import Solve
from qpserve.solver.verify.optimality import assess

# Of R with unit columns. Below the first, its square leaves a factorisation ten of float64's
# digits. Above the second, rounding cannot tell R from a matrix of lower rank.
_LEAST_CONDITION, _MOST_CONDITION = 1e3, 1e13
# R and the constraints are made dense: 80 MB at most. A sparse R only if its QR takes about 0.1 s.
_MOST_ENTRIES, _MOST_VARIABLES = 10_000_000, 1000
_CHEAP_FLOPS, _LEAST_DENSITY = 2e8, 0.1
# Products of two numbers of this many bits sum exactly, over up to 2¹¹ terms.
_HEAD_BITS = 21


def solve_in_orthonormal_basis(
    problem: Problem, squares: LeastSquares, options: Options, control: Control, solve: Solve
) -> Solution | None:
    """An optimal solution, or None where this way is not needed, does not apply, or fails."""
    if not _applies(problem, squares):
        return None
    R = to_scipy(squares.R).toarray()
    weights = np.ones(len(R)) if squares.weights is None else squares.weights
    try:
        with np.errstate(all="raise", under="ignore"):
            basis = _Basis.of(problem, R, weights)
            if basis is None:
                return None
            RS = basis.times(R)
            changed = _in_basis(problem, basis, RS, squares.s, weights)
    except FloatingPointError:
        return None
    if misfit(changed, options.method):
        return None
    quiet = replace(control, on_log=None, warm_start=None)
    found = solve(changed, options.model_copy(update={"x0": None}), quiet)
    if found.status != "optimal":
        return None
    solution = _verified(problem, basis, found, R, RS, weights, options)
    if solution is not None and isinstance(found.log, Log):
        blocks = [basis.with_points_in_x(block) for block in found.log._blocks]
        solution.log = Log(blocks)
        if control.on_log is not None:
            for block in blocks:
                control.on_log(block)
    return solution


def _applies(problem: Problem, squares: LeastSquares) -> bool:
    n, rows = problem.n, squares.R.rows
    if problem.quadratic or problem.cones or problem.integrality is not None:
        return False
    entries = (rows + problem._equalities + problem._inequalities) * n
    dense = len(squares.R.values) >= _LEAST_DENSITY * entries
    return (
        n <= _MOST_VARIABLES and entries <= _MOST_ENTRIES and (dense or entries * n <= _CHEAP_FLOPS)
    )


class _Basis:
    """S = diag(scales)·inverse. The scales are powers of two, so they round nothing."""

    def __init__(self, scales: Floats, inverse: Floats) -> None:
        self.scales, self.inverse, self.S = scales, inverse, scales[:, None] * inverse

    @classmethod
    def of(cls, problem: Problem, R: Floats, weights: Floats) -> "_Basis | None":
        # P's diagonal keeps S from stretching a direction in which only P curves.
        ridge = np.diag(np.sqrt(abs(problem.P.diagonal())))
        rows = np.vstack([np.sqrt(weights)[:, None] * R, ridge])
        scales = 1 / _power_of_two(np.linalg.norm(rows, axis=0))
        T = np.asarray(np.linalg.qr(rows * scales, mode="r"))
        if abs(T.diagonal()).min() * _MOST_CONDITION < 1:
            return None
        inverse = np.linalg.inv(T)
        needed = _LEAST_CONDITION < np.linalg.norm(inverse, np.inf) < _MOST_CONDITION
        return cls(scales, inverse) if needed else None

    def times(self, matrix: Floats) -> Floats:
        return _product(matrix * self.scales, self.inverse)

    def to_x(self, w: Floats) -> Floats:
        return self.scales * _product(self.inverse, w[:, None])[:, 0]

    def with_points_in_x(self, block: Block) -> Block:
        return block if block.points is None else block._replace(points=block.points @ self.S.T)


def _in_basis(problem: Problem, basis: _Basis, RS: Floats, s: Floats, weights: Floats) -> Problem:
    """Bounds become the last rows of G."""
    P, A, G = (matrix.toarray() for matrix in (problem.P, problem.A, problem.G))
    curvature = (RS.T * weights) @ RS + basis.times(basis.times(P).T)
    bounded = _bounded(problem)
    return Problem(
        P=(curvature + curvature.T) / 2,
        q=basis.times(problem.q[None])[0] - (weights * s) @ RS,
        r=problem.r + weights @ s**2 / 2,
        A=basis.times(A),
        l=problem.l,
        u=problem.u,
        G=np.vstack([basis.times(G), basis.S[bounded]]),
        h_lower=np.append(problem.h_lower, problem.lb[bounded]),
        h=np.append(problem.h, problem.ub[bounded]),
    )


def _verified(
    problem: Problem,
    basis: _Basis,
    found: Solution,
    R: Floats,
    RS: Floats,
    weights: Floats,
    options: Options,
) -> Solution | None:
    """None unless x, rounded to float64, is feasible on the caller's data and has w's fit."""
    w, y, s = found.x, found.y, problem.s
    if w is None or y is None or found.z is None or s is None:
        return None
    z, z_box = found.z[: problem._inequalities], np.zeros(problem.n)
    z_box[_bounded(problem)] = found.z[problem._inequalities :]
    x = np.clip(basis.to_x(w), problem.lb, problem.ub)
    e, at_x = RS @ w - s, _product(R * basis.scales, (x / basis.scales)[:, None])[:, 0] - s
    multipliers = np.concatenate([y, weights * e, z, z_box, np.zeros(len(e))])
    model = to_model(with_residuals(problem))
    checked = assess(model, np.append(x, e), multipliers, options.eps_abs, options.eps_rel)
    allowed = options.eps_abs + options.eps_rel * (weights @ e**2)
    if not (checked.primal_excess <= 1 and weights @ (at_x - e) ** 2 <= allowed):
        return None
    w_error = None if found.x_error is None else found.x_error + EPSILON * abs(w).max()
    return replace(
        found,
        objective=checked.objective + float(weights @ ((at_x - e) * (at_x + e))) / 2,
        x=x,
        x_error=w_error and float(w_error * np.linalg.norm(basis.S, np.inf)),
        z=z,
        z_box=z_box,
        residuals=Residuals(primal=checked.primal, dual=checked.dual, gap=checked.gap),
        warnings=problem.warnings + found.warnings,
        variable_names=problem.variable_names,
        equality_names=problem.equality_names,
        inequality_names=problem.inequality_names,
    )


def _bounded(problem: Problem) -> Flags:
    return np.isfinite(problem.lb) | np.isfinite(problem.ub)


def _product(left: Floats, right: Floats) -> Floats:
    """With six more digits than `@` where terms cancel (Ozaki, Ogita, Oishi and Rump, 2012)."""
    left_head, right_head = _head(left), _head(right.T).T
    product: Floats = left_head @ right_head
    return product + (left_head @ (right - right_head) + (left - left_head) @ right)


def _head(matrix: Floats) -> Floats:
    """Each row rounded to the leading bits of its largest entry."""
    unit = _power_of_two(abs(matrix).max(axis=1, keepdims=True)) * 2.0**-_HEAD_BITS
    head: Floats = np.round(matrix / unit) * unit
    return head


def _power_of_two(sizes: Floats) -> Floats:
    """The least above each size, and 1 for zero."""
    powers: Floats = np.ldexp(1.0, np.frexp(sizes)[1])
    return powers
