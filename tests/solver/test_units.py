"""Scaling rows, variables and the objective, and moving the origin, changes no verdict.

Each problem has a known verdict and, if that is optimal, a unique solution. It is solved in other
units, and the answer is taken back to the plain ones to be judged.
"""

from functools import partial

import numpy as np

from qpserve import Problem, solve
from tests.solver import planted
from tests.solver.conic import planted as conic
from tests.solver.test_quadratic import with_constraints

# The decades by which everything is scaled alike, by which each thing is scaled on its own, and by
# which the origin lies beyond the problem's own size.
CHANGES = {"alike": (6, 0, None), "each": (0, 3, None), "far": (0, 0, 5), "all": (3, 2, 3)}


def fields_of(base):
    e, m = base.equalities, len(base.C)
    rows = {"A": base.C[:e], "b": base.upper[:e], "G": base.C[e:], "h": base.upper[e:m]}
    sides = {"h_lower": base.lower[e:m], "lb": base.lower[m:], "ub": base.upper[m:]}
    return {"P": base.P, "q": base.q} | rows | sides


def quadratic(seed):
    return fields_of(base := planted.optimal(seed, definite=True, largest=15)), base.x


def with_balls(seed):
    base, constraints, _ = with_constraints(3 * seed + 1)
    curvature = np.eye(len(base.x))
    fields = fields_of(base) | {"P": base.P + curvature, "q": base.q - base.x}
    return fields | {"quadratic": constraints}, base.x


def least_squares(seed):
    fields, x = quadratic(seed)
    R = np.linalg.cholesky(fields.pop("P")).T
    return fields | {"R": R, "s": np.linalg.solve(R.T, -fields["q"]), "q": 0 * x}, x


def integers(curved, capped, seed):
    """Four integers from 0 to 4 under a budget, with the best point found by enumeration."""
    rng = np.random.default_rng([seed, 5])
    points = np.indices((5,) * 4).reshape(4, -1).T
    root, q, weights = rng.normal(size=(6, 4)), -rng.uniform(1, 9, 4), rng.uniform(1, 2, 4)
    fields = {"P": 0.3 * curved * root.T @ root, "q": q, "G": weights[None], "h": np.array([11.0])}
    fields |= {"lb": np.zeros(4), "ub": np.full(4, 4.0), "integrality": np.ones(4, int)}
    risks, feasible = np.linalg.norm(points @ root.T, axis=1), points @ weights <= 11
    if capped:
        cap = 1.001 * np.quantile(risks, 0.3)
        cone = {"type": "second_order", "F": np.vstack([np.zeros(4), root]), "count": 1}
        fields["cones"], feasible = [cone | {"g": cap * np.eye(7)[0]}], feasible & (risks <= cap)
    values = 0.5 * np.sum(points @ fields["P"] * points, axis=1) + points @ q
    return fields, points[feasible][values[feasible].argmin()]


OPTIMAL = {
    "quadratic": quadratic,
    "balls": with_balls,
    "least squares": least_squares,
    "cones": partial(conic.optimum, conic.TYPES, curved=True),
    "semidefinite": partial(conic.optimum, ("semidefinite",), curved=True),
    "linear integers": partial(integers, False, False),
    "quadratic integers": partial(integers, True, False),
    "conic integers": partial(integers, False, True),
}
WITHOUT_SOLUTION = {
    ("infeasible", "linear"): lambda seed: fields_of(planted.infeasible(seed, 15)),
    ("infeasible", "cones"): partial(conic.infeasible, conic.TYPES),
    ("infeasible", "semidefinite"): partial(conic.infeasible, ("semidefinite",)),
    ("unbounded", "linear"): lambda seed: fields_of(planted.unbounded(seed, 15)),
    ("unbounded", "cones"): partial(conic.unbounded, conic.TYPES),
}


def changed(fields, change, seed):
    """The problem in y, and the function that gives the plain x = units·y + origin."""
    rng, (alike, each, far) = np.random.default_rng([seed, 6]), CHANGES[change]
    n, common = len(fields["q"]), 10.0 ** rng.uniform(-alike, alike, 3)

    def factors(kind, count):
        return common[kind] * 10.0 ** rng.uniform(-each, each, count)

    is_whole = np.asarray(fields.get("integrality", np.zeros(n))) > 0
    units, (cost,) = np.where(is_whole, 1.0, factors(0, n)), factors(1, 1)
    # A whole origin keeps the integers whole.
    origin = np.zeros(n) if far is None else np.rint(10.0**far * rng.normal(size=n))

    def function(P, q, factor):
        """½xᵀPx + qᵀx as a function of y, times the factor. The last part is its constant."""
        value = origin @ (P @ origin / 2 + q)
        return (
            factor * P * np.outer(units, units),
            factor * (P @ origin + q) * units,
            factor * value,
        )

    new = dict(fields)
    new["P"], new["q"], new["r"] = function(fields.get("P", np.zeros((n, n))), fields["q"], cost)
    if "R" in fields:
        new["R"] = np.sqrt(cost) * fields["R"] * units
        new["s"] = np.sqrt(cost) * (fields["s"] - fields["R"] @ origin)
    for matrix, sides in (("A", ["b"]), ("G", ["h", "h_lower"])):
        if matrix in fields:
            rows = factors(2, len(fields[matrix]))
            new[matrix] = np.outer(rows, units) * fields[matrix]
            for side in fields.keys() & sides:
                new[side] = rows * (fields[side] - fields[matrix] @ origin)
    for side in fields.keys() & {"lb", "ub"}:
        new[side] = (fields[side] - origin) / units
    new["quadratic"], new["cones"] = [], []
    for row in fields.get("quadratic", []):
        P, q, value = function(row["P"], row["q"], factor := factors(2, 1)[0])
        new["quadratic"].append({"P": P, "q": q, "h": factor * row["h"] - value})
    for block in fields.get("cones", []):
        rows = factors(2, block["count"]).repeat(len(block["g"]) // block["count"])
        F, g = np.outer(rows, units) * block["F"], rows * (block["g"] + block["F"] @ origin)
        new["cones"].append(block | {"F": F, "g": g})
    return Problem(**new), lambda y: units * y + origin


def faults_of_optimal(kind, change, seeds, **options):
    for seed in seeds:
        fields, x = OPTIMAL[kind](seed)
        problem, to_plain = changed(fields, change, seed)
        solution = solve(problem, **options)
        error = np.abs(to_plain(solution.x) - x).max() if solution.status == "optimal" else None
        if error is None or error > 1e-3:
            yield seed, solution.status, error


def faults_without_solution(status, kind, change, seeds, **options):
    for seed in seeds:
        problem, _ = changed(WITHOUT_SOLUTION[status, kind](seed), change, seed)
        if (found := solve(problem, **options).status) != status:
            yield seed, found
