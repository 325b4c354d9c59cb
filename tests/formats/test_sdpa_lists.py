"""SCIP-SDP's lists in an SDPA file are told from its other comments."""

import pytest

from qpserve.errors import LimitError
from qpserve.formats import Limits
from tests.formats.samples import SDP, SDPA
from tests.formats.support import numbers, parsed, refusal


@pytest.mark.parametrize(
    ("before", "after", "codes"),
    [
        ("", "*INTEGERS*\n*2", [0, 1]),
        ("", "*INTEGER variables\n*1 bars\n\n* 2 = 3 sizes", [1, 1]),
        ("", '*INTEGER\n* the bars\n*1\n"and the actuators\n*2', [1, 1]),
        ("", "*INTEGER\n*1\n*1\n*1\n*2", [1, 1]),
        ("", "*INTEGER\n*1\n*INTEGER\n*2", [1, 1]),
        ("", "*INTEGER *1 *2", [1, 1]),
        ("", "  *integer\n  *2 bars", [0, 1]),
        ("", "* Integer variables:\n\n* 2", [0, 1]),
        ("*INTEGER\n*1\n", "", [1, 0]),
        ("*Integer program\n", "*INTEGER\n*2", [0, 1]),
        ("*INTEGER program\n* 2 blocks\n", "", None),
        ("*Rank1 relaxation\n*RANK1 is left out\n", "", None),
        ("", "* Integers would make it hard\n* 2 hours", None),
        ("", "*INTEGER", None),
    ],
)
def test_integers(before, after, codes):
    problem = parsed(before + SDPA + after)
    assert numbers(problem) == numbers(SDP) | {"integrality": codes}
    assert problem.warnings == []


@pytest.mark.parametrize(
    ("after", "line"),
    [
        ("*INTEGER\n*1 2", 13),
        ("*INTEGER\n*x2", 13),
        ("*INTEGER 1 2", 12),
        ("*BINARY\n*1", 13),
        ("*BINARY\n*1\n*INTEGER\n*2", 13),
    ],
)
def test_numbers_that_are_passed_over_are_warned_of(after, line):
    (warning,) = parsed(SDPA + after).warnings
    assert warning.startswith(f"Line {line}:")


@pytest.mark.parametrize(
    ("after", "line", "words"),
    [
        ("*INTEGER\n*1\n*3 bars", 14, "no variable 3"),
        ("*INTEGER\n*0", 13, "no variable 0"),
        ("*INTEGER\n*1.5", 13, "no variable 1.5"),
        ("*INTEGER\n*1\n*RANK1\n*1", 14, "rank one"),
        ("*INTEGER\n*1\n*RANK 1\n*2", 14, "rank one"),
        ("* Rank1 blocks\n*1", 12, "rank one"),
        ("-1 2 2 2 1", 12, "indicator"),
    ],
)
def test_refusals(after, line, words):
    error = refusal(SDPA + after)
    assert (words in str(error), error.line) == (True, line)


def test_a_list_is_held_to_the_limits():
    assert type(refusal(SDPA + "*INTEGER" + "\n*1" * 99, Limits(max_dimension=50))) is LimitError
