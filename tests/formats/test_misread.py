"""Files in which part of the problem is easily taken for a comment or a name."""

import json

import numpy as np
import pytest

import qpserve
from tests.formats.support import expected_answers, npz, parsed, refusal
from tests.shared_data import shared

QUADPROG = {"H": [[1, 0], [0, 1]], "f": [1, 1]}


def test_the_shared_examples():
    for row in expected_answers("misread"):
        data = shared("files", "misread", row["file"]).read_bytes()
        if row["status"] == "refused":
            assert row["message_has"] in str(refusal(data)).lower(), row
            continue
        solution = qpserve.solve(parsed(data))
        assert solution.status == row["status"], row
        assert solution.objective == pytest.approx(float(row["objective"]), abs=1e-6), row
        assert row["message_has"] in " ".join(solution.warnings), row


@pytest.mark.parametrize("bound", [{"lb": 2}, {"lb": [2]}, {"ub": 2}])
def test_one_bound_in_quadprogs_names_is_for_all_variables_with_a_warning(bound):
    (name,), problem = bound, parsed(json.dumps(QUADPROG | bound))
    assert getattr(problem, name).tolist() == [2, 2]
    assert "only the first variable" in problem.warnings[0]
    assert problem.replace(**{name: [2, 2]}).warnings == []


@pytest.mark.parametrize(
    "fields",
    [
        QUADPROG | {"lb": [0, None]},
        QUADPROG | {"lb": "-inf"},
        {"f": [1], "lb": 0},
        {"q": [1, 1], "lb": 0},
    ],
)
def test_other_bounds_need_no_warning(fields):
    assert parsed(json.dumps(fields)).warnings == []


def test_a_logical_intcon_is_refused_in_json_and_npz():
    as_json = json.dumps(QUADPROG | {"intcon": [True, True]})
    for body in (as_json, npz(**QUADPROG, intcon=np.ones(2, bool))):
        assert "intcon is logical" in str(refusal(body))
