"""Seeded problems of the kinds that are stiff, huge, thin, or indefinite by rounding."""

import numpy as np
import pytest
import scipy.sparse as sp

import qpserve
from qpserve import Problem
from tests.solver import exact, planted

SEEDS = range(12)


def covariance(rng, assets, days):
    returns = rng.normal(size=(days, assets)) * rng.uniform(0.5, 2, assets)
    return np.cov((0.01 * (returns + rng.normal(size=(days, 1)))).T)


def printed(matrix):
    return np.array([[float(f"{entry:.4e}") for entry in row] for row in matrix])


def single(matrix):
    return matrix.astype(np.float32).astype(float)


def budget(n, total=1.0):
    return {"A": np.ones((1, n)), "b": [total]}


def unstable_plant(growth, steps):
    """The states, then the inputs, which cannot hold the plant and so are all -1."""
    identity = sp.eye_array(steps)
    A = sp.hstack([identity - growth * sp.eye_array(steps, k=-1), -identity])
    limits = np.repeat([np.inf, 1.0], steps)
    P = sp.diags_array(np.repeat([1.0, 0.1], steps))
    return Problem(P, A=A, b=np.eye(steps)[0] * 20, lb=-limits, ub=limits)


def check_plant(x, growth, steps):
    """The states start at 19, and move away from the one at which an input of -1 holds them."""
    rest = 1 / (growth - 1)
    assert (x[steps:] == -1).all()
    assert x[:steps] == pytest.approx(rest + (19 - rest) * growth ** np.arange(steps))


@pytest.mark.parametrize("n", [3, 40, 2000])
@pytest.mark.parametrize("weight", [1e8, 1e12, 1e14])
def test_a_stiff_filter_keeps_a_straight_line(solve, n, weight):
    D, line = exact.differences(n, 2), 3.0 + np.arange(n)
    solution = solve(Problem(sp.eye_array(n) + weight * D.T @ D, -line))
    assert solution.status == "optimal"
    assert solution.x == pytest.approx(line, abs=1e-9)


@pytest.mark.parametrize("weight", [1e15, 4e15, 8e15])
def test_a_definite_P_is_never_unbounded(solve, weight):
    P = np.eye(2) + weight * np.array([[1, -1], [-1, 1]])
    solution = solve(Problem(P, [-1, -0.3]))
    assert solution.status in ("optimal", "inaccurate")
    if solution.status == "optimal":
        # P's eigenvalues are 1 along (1, 1), and 1 + 2·weight along (1, -1).
        apart = 0.35 / (1 + 2 * weight)
        assert solution.x == pytest.approx([0.65 + apart, 0.65 - apart], abs=1e-9)
        assert solution.objective == pytest.approx(-0.4225, abs=1e-9)
    assert solve(Problem(P - np.eye(2), [-1, -0.3])).status == "unbounded"


@pytest.mark.parametrize(("growth", "steps"), [(1.2, 70), (1.5, 40), (1.5, 65), (2.0, 40)])
def test_an_unstable_plant_is_solved(solve, growth, steps):
    solution = solve(unstable_plant(growth, steps))
    assert solution.status == "optimal"
    check_plant(solution.x, growth, steps)


def test_a_plant_past_float64_is_not_called_infeasible(solve):
    solution = solve(unstable_plant(1.7, 75))
    assert solution.status in ("optimal", "inaccurate")
    assert solution.status == "optimal" or "shorten the horizon" in solution.message
    if solution.status == "optimal":
        check_plant(solution.x, 1.7, 75)


def test_a_wedge_is_solved(solve):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        G, x = rng.normal(size=(3, 6)), 3 * rng.normal(size=6)
        G = np.vstack([G, -G + 10.0 ** -rng.integers(5, 11) * rng.normal(size=G.shape)])
        solution = solve(Problem(np.eye(6), 4 * rng.normal(size=6), G=G, h=G @ x + 1e-12))
        assert (solution.status, solution.warnings) == ("optimal", []), seed


@pytest.mark.parametrize(("degree", "count"), [(2, 10), (3, 10), (3, 30), (4, 30)])
def test_a_polynomial_in_years_is_fitted(solve, degree, count):
    years = 1990.0 + np.arange(count)
    y, centred = np.sin(years / 5), np.vander(years - years.mean(), degree + 1)
    P = sp.diags_array(np.repeat([0.0, 1.0], [degree + 1, count]))
    A = np.hstack([np.vander(years, degree + 1), -np.eye(count)])
    solution = solve(Problem(P, A=A, b=y))
    assert solution.status == "optimal"
    residuals = centred @ np.linalg.lstsq(centred, y)[0] - y
    assert solution.x[degree + 1 :] == pytest.approx(residuals, abs=1e-8)


def test_a_fit_past_float64_names_the_cause(solve):
    years = 1990.0 + np.arange(12)
    A = np.hstack([np.vander(years, 7), -np.eye(12)])
    solution = solve(Problem(np.diag(np.repeat([0.0, 1.0], [7, 12])), A=A, b=np.sin(years)))
    assert solution.status == "inaccurate"
    assert "Centre and rescale" in solution.message


def test_tolerances_past_float64_name_the_cause():
    problem = planted.optimal(5, definite=True).problem()
    solution = qpserve.solve(problem, eps_abs=1e-30, eps_rel=0)
    assert solution.status == "inaccurate"
    assert "Raise eps_abs" in solution.message


@pytest.mark.parametrize("rounded", [printed, single])
@pytest.mark.parametrize("least", [0.0, -1.0, None])
def test_a_covariance_indefinite_by_rounding_is_solved(solve, rounded, least):
    for seed, (n, scale) in enumerate([(20, 1), (20, 1e4), (100, 1), (100, 252), (150, 1e4)]):
        rng = np.random.default_rng(seed)
        P = scale * covariance(rng, n, n // 4)
        q = 1e-4 * np.sqrt(scale) * rng.normal(size=n) * (least is not None)
        true, found = (solve(Problem(each, q, lb=least, **budget(n))) for each in (P, rounded(P)))
        assert found.status == "optimal", seed
        assert "slightly indefinite" in found.warnings[0]
        allowed = 1e-4 * P.diagonal().mean() * (1 + true.x @ true.x)
        assert found.objective == pytest.approx(true.objective, abs=allowed), seed


@pytest.mark.parametrize("rounded", [printed, single])
def test_rounding_does_not_turn_a_ray_into_an_optimum(solve, rounded):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        P, q = rounded(covariance(rng, 20, 8)), 1e-4 * rng.normal(size=20)
        solution = solve(Problem(P, q, **budget(20)))
        assert solution.status == "unbounded" or "most likely unbounded" in solution.message


def test_a_riskless_asset_may_have_noise_for_its_variance(solve):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        returns = np.column_stack(
            [np.full(90, rng.uniform(1e-4, 1e-2)), rng.normal(0, 0.01, (90, 5))]
        )
        means = returns.mean(axis=0)
        noisy = returns.T @ returns / 90 - np.outer(means, means)
        clean, found = (
            solve(Problem(P, -1e-3 * means, lb=0, **budget(6)))
            for P in (np.cov(returns.T, bias=True), noisy)
        )
        assert found.x == pytest.approx(clean.x, abs=1e-9), seed


def test_real_negative_curvature_is_still_refused(solve):
    P = printed(covariance(np.random.default_rng(0), 100, 20))
    for each in (P - 2e-3 * np.diag(P.diagonal()), np.diag([0.04, -1e-10])):
        assert solve(Problem(each, lb=0, ub=1)).status == "non_convex"
    # Over so wide a range, the least curvature decides the answer.
    assert solve(Problem(np.diag([0.04, -1e-13]), lb=0, ub=[1, 1e6])).status == "non_convex"


@pytest.mark.parametrize("unit", [1e-8, 1e4, 1e9, 1e12])
@pytest.mark.parametrize("small_bound", [False, True])
def test_a_risk_cap_works_in_any_units(unit, small_bound):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        P, q = covariance(rng, 8, 30), 1e-3 * rng.normal(size=8)

        def book(size, first, P=P, q=q):
            cap, ub = {"P": P, "h": 1e-4 * size**2}, [first, *[size] * 7]
            return Problem(q=q, lb=-size, ub=ub, quadratic=[cap], **budget(8, 0.0))

        first = min(unit, 5.0) if small_bound else unit
        found, true = qpserve.solve(book(unit, first)), qpserve.solve(book(1.0, first / unit))
        assert found.status == "optimal", seed
        assert found.x / unit == pytest.approx(true.x, abs=1e-9), seed


@pytest.mark.parametrize("share", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("total", [1.0, 1e9])
def test_a_cap_near_the_least_variance_is_decided_on_both_sides(share, total):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        P, q, rest = covariance(rng, 6, 30), 1e-3 * rng.normal(size=6), budget(6, total)
        least = qpserve.solve(Problem(P, lb=0, **rest)).objective
        for factor, status in ((1 - share, "infeasible"), (1 + share, "optimal")):
            problem = Problem(q=q, lb=0, quadratic=[{"P": P, "h": factor * least}], **rest)
            assert qpserve.solve(problem).status == status, seed


@pytest.mark.parametrize("side", [1e20, 1e30])
def test_a_quadratic_side_meant_as_none_is_harmless(side):
    for seed in SEEDS:
        for make in (planted.infeasible, lambda seed: planted.optimal(seed, definite=True)):
            plain = make(seed).problem()
            true = qpserve.solve(plain)
            found = qpserve.solve(plain.replace(quadratic=[{"P": np.eye(plain.n), "h": side}]))
            assert found.status == true.status, seed
            assert true.x is None or found.x == pytest.approx(true.x, abs=1e-8), seed
