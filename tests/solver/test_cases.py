"""Small problems of the kinds that trip other solvers, each with its exact answer."""

import json

import numpy as np
import pytest

import qpserve
from tests.shared_data import SHARED, shared

CASES = sorted(path.name for path in (SHARED / "cases").glob("*.json")) or ["absent"]
HARD = sorted(path.name for path in (SHARED / "cases" / "hard").glob("*.json")) or ["absent"]
VERDICTS = sorted(path.name for path in (SHARED / "cases" / "verdicts").glob("*.json"))


@pytest.mark.parametrize("name", CASES)
def test_case_gets_its_exact_answer(solve, name):
    case = json.loads(shared("cases", name).read_text())
    expect = case["expect"]
    if expect["status"] == "refused":
        with pytest.raises(qpserve.InputError, match="P_triangle"):
            qpserve.Problem(**case["problem"])
        return
    solution = solve(qpserve.Problem(**case["problem"]))
    assert solution.status == expect["status"]
    for field in expect.keys() - {"status"}:
        assert getattr(solution, field) == pytest.approx(expect[field], abs=1e-9)


@pytest.mark.parametrize("name", HARD)
def test_hard_case_is_right(solve, name):
    case = json.loads(shared("cases", "hard", name).read_text())
    expect, solution = case["expect"], solve(qpserve.Problem(**case["problem"]))
    assert solution.status == expect["status"]
    for field in expect.keys() - {"status"}:
        assert getattr(solution, field) == pytest.approx(expect[field], abs=case["within"], rel=0)
    assert not [each for each in solution.warnings if "may be off" in each]


@pytest.mark.parametrize("name", VERDICTS or ["absent"])
def test_a_case_in_awkward_units_gets_its_verdict(name):
    case = json.loads(shared("cases", "verdicts", name).read_text())
    expect, solution = case["expect"], qpserve.solve(qpserve.Problem(**case["problem"]))
    assert solution.status in np.atleast_1d(expect["status"])
    if "objective" in expect:
        assert solution.objective == pytest.approx(expect["objective"], abs=case["within"], rel=0)
    assert any("rounding error" in each for each in solution.warnings) == name.startswith("noise")
