import json
from math import inf

import pytest

from qpserve.errors import InputError
from qpserve.formats import parse, parse_batch, parse_changes
from qpserve.problem import Problem
from tests.formats.support import LIMITS, numbers, parsed, refusal


def test_extras_come_back_as_sent():
    extras = {
        "name": 'a: "b" \\',
        "options": {"trace": True},
        "metadata": {"NaN": [1, {"Infinity": "[[["}], "id": 2**63, "emoji": "😀"},
        "callback_url": "http://localhost:1/a",
    }
    document = parse(json.dumps({"q": [1], "ub": [inf], **extras}).encode(), LIMITS)
    assert document.extras == extras
    assert document.problem.ub.tolist() == [inf]


@pytest.mark.parametrize(
    "spelling",
    ["null", '"inf"', '"+Inf"', '"Infinity"', "Infinity", "1e20", "1e999", "9" * 5000],
    ids=lambda each: each[:12],
)
def test_spellings_of_an_absent_bound(spelling):
    assert parsed(f'{{"q": [1, 1], "ub": [{spelling}, 2]}}').ub.tolist() == [inf, 2]


def test_in_quadprogs_names_A_is_the_inequalities():
    theirs = {"H": [[2, 0], [0, 2]], "f": [[1], [2]], "A": [1, 0], "b": 3, "Aeq": [1, 1], "beq": 4}
    ours = Problem(P=[[2, 0], [0, 2]], q=[1, 2], G=[[1, 0]], h=[3], A=[[1, 1]], b=[4])
    assert numbers(parsed(json.dumps(theirs | {"lb": [], "ub": []}))) == numbers(ours)


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        ('{"q": [1], "q": [2]}', "q", "appears twice"),
        ('{"q": [1], "\\u0071": [2]}', "q", "appears twice"),
        ('{"q": [1], "options": {"a": ":", "a": 2}}', "a", "appears twice"),
        ('{"q": [1], "metadata": [0, [{"k": 1, "k": 1}]]}', "k", "appears twice"),
        ('{"q": [1], "quadratic": [{"P": [[1]], "h": 1, "h": 2}]}', "h", "appears twice"),
        ('{"P": [[1, 0], [0, true]]}', "P", "P[1][1] is true"),
        ('{"P": [[1, null], [0, 1]]}', "P", "P[0][1] is null"),
        ('{"q": [1, "2"]}', "q", "q[1] is the string '2'"),
        ('{"q": [1], "lb": false}', "lb", "lb is false"),
        ('{"q": [1, NaN]}', "q", "q[1] is NaN"),
        ('{"q": [1], "lb": [NaN]}', "lb", "lb[0] is NaN"),
        ('{"P": [[-Infinity]]}', "P", "P[0][0] is -inf"),
        ('{"q": [1], "lbb": 0}', "lbb", "Did you mean 'lb'?"),
        ('{"Q": [[1]]}', "Q", "called P"),
        ('{"q": [1], "max_iter": 3}', "max_iter", "inside 'options'"),
        ('{"problem": {"q": [1]}}', "problem", "top level"),
        ('{"H": [[1]], "q": [1]}', "q", "quadprog"),
        ('{"f": [1], "G": [[1]], "h": [1]}', "G", "quadprog"),
        ('{"q": [1], "Aeq": [[1]], "beq": [1]}', "Aeq", "has H or f"),
        ('{"f": [1], "A": [[1]], "b": [1, 2]}', "b", "b has 2 entries, but A has 1 rows"),
        ('{"f": [1], "A": [[1]]}', "b", "A is given without b. Give b."),
        ('{"f": [1], "A": [[1]], "b": []}', "b", "A is given without b. Give b."),
        ('{"f": [1], "Aeq": [[1]], "beq": "x"}', "beq", "beq is the string 'x'."),
        ('{"f": [1], "Aeq": [[1]]}', "beq", "Aeq is given without beq. Give beq."),
        ('{"H": [[1, 1], [0, 1]]}', "H", "set P_triangle"),
        ('{"q": [1], "name": "\\ud800", "ub": 1e999}', None, "surrogate"),
        ('{"q": [1],\n}', None, "comma"),
        ("[1, 2]", None, "Give an object"),
        ("{}", "q", "no variables"),
        ("{'q': [1]}", None, "double quotes"),
        ('{"q": [1], "lb": [None]}', None, "Write null"),
        ('{"q": [1], "lb": [-inf]}', None, 'Write "inf"'),
        ('{"q": [1]} {"q": [2]}', None, "column 12"),
    ],
)
def test_refusals(body, field, words):
    error = refusal(body)
    assert words in str(error)
    assert error.field == field


def test_a_syntax_error_gives_its_line():
    assert refusal('{"q": [1],\n"lb": [-Infinity],\n"ub": [1 2]}').line == 3


def test_strings_across_the_scanners_chunks_hide_nothing():
    start = '{"q": [1], "name": "' + "[:" * 2**20
    assert parse(f'{start}"}}'.encode(), LIMITS).extras["name"] == "[:" * 2**20
    assert refusal(f'{start}", "q": [2]}}').field == "q"


def test_changes():
    changes, extras = parse_changes(b'{"q": [2], "ub": null, "options": {"trace": true}}', LIMITS)
    assert (changes, extras) == ({"q": [2], "ub": None}, {"options": {"trace": True}})
    assert parse_changes(b" ", LIMITS) == ({}, {})
    for body in (b'{"f": [1]}', b'{"self": 1}', b"ROWS\n"):
        with pytest.raises(InputError):
            parse_changes(body, LIMITS)


def test_a_bad_variation_fails_alone():
    huge = {"shape": [10**9, 1], "rows": [], "cols": [], "values": []}
    listed = [{"q": [2], "name": "a"}, {}, 3, {"qq": 1}, {"G": huge}, {"options": {}}]
    document, variations = parse_batch(
        json.dumps({"q": [1], "variations": listed}).encode(), LIMITS
    )
    assert document.problem.q.tolist() == [1]
    assert variations[:2] == listed[:2]
    assert [error.field for error in variations[2:]] == ["variations", "qq", "G", "options"]
    with pytest.raises(InputError, match="3 variations, and the limit is 2"):
        parse_batch(b'{"q": [1], "variations": [{}, {}, {}]}', LIMITS, max_variations=2)
    with pytest.raises(InputError, match="needs variations"):
        parse_batch(b'{"q": [1], "variations": []}', LIMITS)
