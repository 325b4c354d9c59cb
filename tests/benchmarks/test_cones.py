import numpy as np
import pytest

from benchmarks import cones
from qpserve import Problem
from qpserve.solver.core.translate import as_given
from tests.shared_data import shared
from tests.solver.conic import planted


@pytest.fixture(autouse=True)
def one_run(monkeypatch):
    monkeypatch.setattr(cones, "MOST_RUNS", 1)


def test_both_solvers_are_given_the_same_problem():
    problem = Problem(**planted.optimum(planted.TYPES, seed=0)[0])
    assert [each.grade for each in cones.compare(problem)] == ["solved", "solved"]


def test_an_answer_that_is_off_is_wrong():
    problem = Problem(**planted.optimum(planted.TYPES, seed=0)[0])
    model, (solve, interpret) = as_given(problem), cones.ours(problem)
    answer = interpret(solve())
    for change in ({"x": answer.x + 1e-3}, {"z": 1.001 * answer.z}, {"x": np.nan * answer.x}):
        assert cones.grade(model, answer._replace(**change)) == "wrong"


def test_a_folder_gives_a_table(capsys):
    cones.main([str(shared("problems", "cones")), "--only", "gptest", "sambal"])
    printed = capsys.readouterr().out
    assert "| gptest | solved |" in printed
    assert "- qpserve: 2 of 2, 0 wrong" in printed
