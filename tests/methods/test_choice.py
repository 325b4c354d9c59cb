"""What `auto` picks, what is refused, and what a log shows of convergence."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import InputError, LimitError, Problem, solve
from qpserve.log import COLUMNS, Block
from qpserve.options import MethodName, Options, parse_options
from qpserve.solver.core.control import Control
from qpserve.solver.core.methods import describe_methods, fitting_methods
from qpserve.solver.driver import solve_with
from qpserve.solver.report.convergence import observed_convergence
from tests.methods.problems import CLASSES, TAKES, planted

NO_MEMORY = Control(memory_limit=100)


@pytest.mark.parametrize("kind", CLASSES)
def test_auto_factorises_where_it_can(kind):
    control = Control(may_choose_active_set=False)
    solution = solve_with(planted(kind, seed=0)[0], Options(), control)
    assert solution.method == ("newton" if kind in ("free", "equalities") else "interior_point")
    assert "inequalities" in solution.method_reason


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("free", "mpgp"),
        ("box", "mpgp"),
        ("simplex", "spg"),
        ("equalities", "smale"),
        ("equalities_and_box", "smale"),
    ],
)
def test_auto_turns_to_products_when_memory_is_short(kind, method):
    problem, objective = planted(kind, seed=0, n=30)
    solution = solve_with(problem, Options(), NO_MEMORY)
    assert (solution.status, solution.method) == ("optimal", method)
    assert solution.objective == pytest.approx(objective, rel=1e-6)
    assert "memory" in solution.method_reason


@pytest.mark.parametrize("quick_analysis", [False, True])
def test_auto_turns_to_products_when_time_is_short(monkeypatch, quick_analysis):
    if quick_analysis:
        monkeypatch.setattr("qpserve.solver.convex._LARGE", 0)
        monkeypatch.setattr("qpserve.solver.convex._ANALYSIS_SECONDS_PER_ENTRY", 1.0)
    monkeypatch.setattr("qpserve.solver.convex._FLOPS_PER_SECOND", 1.0)
    solution = solve(planted("box", seed=0, n=30)[0], time_limit=600, max_iter=100_000)
    assert (solution.status, solution.method) == ("optimal", "mpgp")
    assert "too slow" in solution.method_reason
    assert ("about" in solution.method_reason) == quick_analysis


def test_auto_without_memory_still_sees_a_saddle():
    P = 1.9 * np.eye(3) - 0.9
    assert solve_with(Problem(P=P, lb=-1, ub=1), Options(), NO_MEMORY).status == "non_convex"


def test_auto_has_no_other_way_with_inequalities():
    with pytest.raises(LimitError):
        solve_with(planted("general", seed=0, n=30)[0], Options(), NO_MEMORY)


@pytest.mark.parametrize("method", ["gradient", "cg", "projected_gradient", "spg", "mpgp", "smale"])
def test_first_order_methods_factorise_nothing(method):
    problem = planted(TAKES[method][-1], seed=0, n=30)[0]
    assert solve_with(problem, Options(method=method), NO_MEMORY).status == "optimal"


def test_smale_proves_infeasibility_without_memory():
    problem = Problem(P=sp.eye(30), A=np.ones((2, 30)), b=[1, 2], lb=0)
    assert solve_with(problem, Options(method="smale"), NO_MEMORY).status == "infeasible"


@pytest.mark.parametrize("kind", CLASSES)
def test_a_misfit_is_refused_with_the_methods_that_fit(kind):
    problem = planted(kind, seed=0)[0]
    fitting = [method for method, kinds in TAKES.items() if kind in kinds]
    assert [method for method in fitting_methods(problem) if method in TAKES] == fitting
    for method in TAKES.keys() - fitting:
        with pytest.raises(InputError, match=f"'{method}' does not fit") as refusal:
            solve(problem, method=method)
        assert refusal.value.field == "method"
        assert all(name in str(refusal.value).partition("Use one of")[2] for name in fitting)


@pytest.mark.parametrize(
    ("method", "fields", "cause"),
    [
        ("dual_ascent", {"q": [1, 1]}, "not positive definite"),
        ("dual_ascent", {"P": np.ones((300, 300))}, "not positive definite"),
        ("dual_ascent", {"P": 3 * np.eye(3) - 1}, "not positive definite"),
        ("dual_ascent", {"P": np.eye(2), "sense": "maximize"}, "not negative definite"),
        ("ellipsoid", {"q": np.ones(51)}, "51 variables"),
        ("spg", {"A": [[1, -1]], "b": [1], "lb": 0}, "do not make a simplex"),
        ("newton", {"A": [[1, 1]], "l": [0], "u": [1]}, "inequalities"),
        ("mpgp", {"G": [[1, 1]], "h_lower": [1], "h": [1]}, "equalities"),
    ],
)
def test_a_refusal_names_its_cause(method, fields, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem(**fields), method=method)


def test_bfgs_has_a_size_limit():
    with pytest.raises(LimitError, match="2,000 variables"):
        solve(Problem(P=sp.eye(2001)), method="gradient", direction="bfgs")


@pytest.mark.parametrize(
    ("given", "field", "words"),
    [
        ({"method": "barier"}, "method", "Did you mean 'barrier'"),
        ({"step": "exact"}, "step", "set method to 'gradient'"),
        ({"method": "cg", "radius": 1}, "radius", "not used by the method 'cg'"),
        ({"method": "gradient", "step_size": 1}, "step_size", "not used by exact steps"),
        ({"method": "gradient", "stop_tolerance": 1}, "stop_tolerance", "unless stop"),
        ({"method": "barrier", "barrier_growth": 1}, "barrier_growth", "greater than 1"),
        ({"eps_abs": True}, "eps_abs", "not true or false"),
        ({"max_iter": np.True_}, "max_iter", "not true or false"),
        ({"time_limit": float("nan")}, "time_limit", "finite"),
        ({"x0": [1, 2, 3]}, "x0", "each of 2 variables"),
    ],
)
def test_a_wrong_option_is_named(given, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        solve(Problem(P=np.eye(2)), **given)
    assert refusal.value.field == field


@pytest.mark.parametrize("method", describe_methods(), ids=lambda method: method.name)
def test_the_described_defaults_are_valid_and_survive_storage(method):
    given = {"method": method.name} | {each.name: each.default for each in method.options}
    options = parse_options(given)
    assert parse_options(options.model_dump()) == options


def test_every_method_and_option_is_described_and_documented():
    methods = describe_methods()
    assert tuple(method.name for method in methods) == get_args(MethodName)
    options = {each.name for method in methods for each in method.options}
    assert options | {"method"} == set(Options.model_fields)
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    assert [name for name in (*get_args(MethodName), *options) if f"`{name}`" not in manual] == []


def log_of(errors, rows_in_a_block=100, phase="main"):
    table = np.full((len(errors), len(COLUMNS)), np.nan)
    table[:, COLUMNS.index("dual_residual")] = errors
    starts = range(0, len(errors), rows_in_a_block)
    return [Block(at, phase, table[at : at + rows_in_a_block], None) for at in starts]


@pytest.mark.parametrize("rows_in_a_block", [1, 3, 100])
def test_linear_convergence_is_seen_through_a_zigzag_and_a_polish(rows_in_a_block):
    errors = 0.8 ** np.arange(50) * np.tile([1, 3], 25)
    found = observed_convergence(log_of(errors, rows_in_a_block) + log_of([0], phase="polish"))
    assert (found.order, found.factor) == (1, pytest.approx(0.8))


def test_quadratic_convergence_is_seen():
    errors = [0.3]
    for _ in range(6):
        errors.append(2 * errors[-1] ** 2)
    found = observed_convergence(log_of(errors))
    assert (found.order, found.factor) == pytest.approx((2, 2))


@pytest.mark.parametrize("errors", [[], [1, 0.1, 0.01], [1] * 9, range(9), [np.nan] * 9])
def test_no_convergence_is_claimed_of_a_log_that_shows_none(errors):
    assert observed_convergence(log_of(errors)) is None


@pytest.mark.parametrize(
    ("part", "clause"),
    [({"cones": [{"type": "second_order", "F": [[1]]}]}, "cones"), ({"integrality": 1}, "integer")],
)
def test_a_method_refuses_a_part_that_it_would_drop(part, clause):
    with pytest.raises(InputError, match=f"which has {clause}"):
        solve(Problem([[1]], [1], **part), method="barrier")
