"""Scaling rows, variables and the objective, and moving the origin, changes no verdict.

Each problem has a known verdict and, if that is optimal, a unique solution. It is solved in other
units, and the answer is taken back to the plain ones to be judged.
"""

from functools import partial

import numpy as np
import pytest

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


SEEDS = range(6)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", OPTIMAL)
def test_the_solution_moves_as_it_should(kind, change):
    assert list(faults_of_optimal(kind, change, SEEDS)) == []


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("status", "kind"), WITHOUT_SOLUTION)
def test_a_problem_without_a_solution_keeps_its_verdict(status, kind, change):
    assert list(faults_without_solution(status, kind, change, SEEDS[:3])) == []


@pytest.mark.parametrize("change", CHANGES)
def test_the_sparse_route_agrees(change):
    """`auto` gives these small problems to the dense engine, and large ones to this method."""
    sparse = {"method": "interior_point"}
    assert list(faults_of_optimal("quadratic", change, SEEDS, **sparse)) == []
    for status in ("infeasible", "unbounded"):
        assert list(faults_without_solution(status, "linear", change, SEEDS, **sparse)) == []


def disc(centre, radius):
    return {"type": "second_order", "F": np.eye(3, 2, -1), "g": [radius, *-np.asarray(centre)]}


@pytest.mark.parametrize("box", [{}, {"lb": 0}])
def test_a_disc_is_as_large_as_its_radius(box):
    centre = np.array([6e5, 6e6])
    apart, overlapping = (
        [disc(centre, 1), disc(np.add(centre, [each, 0]), 1)] for each in (2.05, 1.95)
    )
    assert solve(Problem(q=[0, 0], cones=apart, **box)).status == "infeasible"
    x = solve(Problem(q=[1, 0], cones=overlapping, **box)).x
    assert x - centre == pytest.approx([0.95, 0], abs=1e-4)


def test_what_float64_cannot_decide_is_inaccurate_with_its_cause():
    centre = np.array([1e13, 1e13])
    solution = solve(Problem(q=[0, 0], cones=[disc(centre, 1), disc(np.add(centre, [2.05, 0]), 1)]))
    assert solution.status == "inaccurate"
    assert "far from the origin" in solution.message


@pytest.mark.parametrize("cap", [1e-12, 1.0, 1e12])
def test_the_cone_that_stands_for_a_square_keeps_its_cap_and_has_the_callers_duals(cap):
    """Maximise x with x² ≤ t ≤ cap. The slope in x is −1, so z_cone's last entry is −½."""
    square = {"type": "second_order", "F": [[0, 1], [0, 1], [2, 0]], "g": [1, -1, 0]}
    solution = solve(Problem(q=[-1, 0], G=[[0, 1]], h=[cap], cones=[square]))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([cap**0.5, cap], rel=1e-6, abs=0)
    expected = np.array([cap + 1, 1 - cap, -2 * cap**0.5]) / (4 * cap**0.5)
    assert solution.z_cone == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["highs", "branch_and_bound"])
def test_a_gap_that_the_caller_gives_stays_absolute(method):
    fields, best = integers(False, False, 0)
    problem = Problem(**fields | {"q": 1e-9 * fields["q"]})
    assert solve(problem, method=method).x.tolist() == best.tolist()
    assert (
        solve(problem, method=method, x0=np.zeros(4), node_limit=1, mip_abs_gap=1e-6).status
        == "optimal"
    )


def test_an_eps_abs_that_the_caller_gives_stays_absolute():
    rows = {"P": np.eye(1), "G": [[1e-10], [-1e-10]], "h": [0, -1e-10]}
    assert solve(Problem(**rows)).status == "infeasible"
    assert solve(Problem(**rows), eps_abs=1e-8).status == "optimal"


@pytest.mark.parametrize(
    ("row", "side", "other", "is_noise"),
    [
        ([1e-16, -1e-16], 0, 1, True),
        ([2.0**-33, -(2.0**-33)], 0, 1e6, True),
        ([1e-12, -1e-12], 0, 1, False),
        ([1e-16, -1e-16], 1e-16, 1, False),
        ([1, -1], 0, 1e15, False),
    ],
)
def test_a_row_of_rounding_is_left_out_but_one_in_small_units_is_not(
    solve, row, side, other, is_noise
):
    solution = solve(Problem(np.eye(2), [-3, 0], G=[row, [other, other]], h=[side, 9 * other]))
    held = side / row[0]
    assert solution.x == pytest.approx([3, 0] if is_noise else [1.5 + held / 2, 1.5 - held / 2])
    assert any("rounding error: G[0]" in each for each in solution.warnings) == is_noise


@pytest.mark.parametrize("seed", [217, 391, 946, 958])
def test_a_point_held_only_by_the_rounding_of_float64_is_not_optimal(seed):
    solution = solve(planted.unbounded(seed).problem(), method="interior_point")
    assert solution.status in ("unbounded", "inaccurate")


def test_a_retry_in_other_units_obeys_the_limits_and_is_logged():
    square = {"type": "second_order", "F": [[0, 1], [0, 1], [2, 0]], "g": [1, -1, 0]}
    problem = Problem(q=[1, 0], G=[[0, 1], [-1, 0]], h=[1e12, -1.01e6], cones=[square])
    solution = solve(problem)
    assert (solution.status, len(solution.log)) == ("infeasible", solution.iterations + 1)
    assert [row.seconds for row in solution.log] == sorted(row.seconds for row in solution.log)
    cut_short = solve(problem, max_iter=solution.iterations - 3)
    assert cut_short.iterations <= solution.iterations - 3
