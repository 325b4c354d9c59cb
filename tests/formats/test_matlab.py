from math import inf
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from qpserve.errors import LimitError
from qpserve.formats import Limits
from qpserve.formats.matlab.elements import read_variables
from qpserve.problem import Problem
from tests.formats.support import mat, numbers, parsed, refusal

P = np.array([[2.0, 1.0], [1.0, 4.0]])
G = np.array([[1.0, 2.0], [0.0, 3.0]])
EXPECTED = Problem(P=P, q=[1, 2], G=G, h=[5, 6])
QUADPROG = {"H": P, "f": [1, 2], "A": sp.csc_array(G), "b": [5, 6], "Aeq": [], "beq": [], "lb": []}
STRUCT = {"H": P, "f": [1, 2], "Aineq": G, "bineq": [5, 6], "solver": "quadprog"}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        QUADPROG,
        {"problem": STRUCT | {"options": {"Display": "off"}}},
        {"problem": STRUCT, "H": sp.csc_array(P), "f": [1, 2]},
        {"P": sp.csc_array(np.triu(P)), "c": [1, 2], "G": G, "h_u": [5, 6], "x_l": [-inf, -inf]},
        {
            "P": P.astype("f4"),
            "q": np.uint8([1, 2]),
            "G": G,
            "h": [5, 6],
            "n": 2,
            "sense": "minimize",
        },
        {"H": P, "c": [1, 2], "A": G, "b": [5, 6], "Aeq": []},
        {"P": P, "c": [1, 2], "A_ub": G, "b_ub": [5, 6]},
        {
            "model": {
                "Q": sp.csc_array([[1, 1], [0, 2]]),
                "obj": [1, 2],
                "A": G,
                "rhs": [5, 6],
                "lb": [-inf, -inf],
            }
        },
    ],
)
def test_layouts(variables, compressed):
    problem = parsed(mat(variables, compressed))
    assert (numbers(problem), problem.warnings) == (numbers(EXPECTED), [])


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (QUADPROG | {"l": [0, 1], "u": [2, inf]}, EXPECTED.replace(lb=[0, 1], ub=[2, inf])),
        (QUADPROG | {"intcon": 2, "f0": 3}, EXPECTED.replace(integrality=[0, 1], r=3)),
        ({"Q": P, "c": [1, 2], "Aineq": G, "bineq": [5, 6]}, EXPECTED),
        ({"H": P, "f": [1, 2], "A": G, "u": [5, 6]}, Problem(P, [1, 2], A=G, u=[5, 6])),
        ({"H": P, "g": [1, 2], "A": G, "lbA": [5, 6]}, Problem(P, [1, 2], A=G, l=[5, 6])),
        (
            {"Q": P, "c": [1, 2], "A": G, "rl": [0, 1], "ru": [5, 6]},
            Problem(P, [1, 2], A=G, l=[0, 1], u=[5, 6]),
        ),
        ({"P": P, "q": [1, 2], "A": G, "b": [5, 6]}, Problem(P, [1, 2], A=G, b=[5, 6])),
        (
            {
                "obj": [1, 2],
                "A": G,
                "rhs": [5, 6],
                "sense": ">=",
                "vtype": "CB",
                "modelsense": "Max",
            },
            Problem(
                q=[1, 2],
                G=G[0],
                h_lower=5,
                A=G[1],
                b=6,
                lb=0,
                ub=[inf, 1],
                integrality=[0, 1],
                sense="maximize",
            ),
        ),
        (
            {"q": [1, 2], "cones": {"type": "second_order", "F": G, "g": []}},
            Problem(q=[1, 2], cones=[{"type": "second_order", "F": G}]),
        ),
    ],
)
def test_other_parts(variables, expected):
    assert numbers(parsed(mat(variables))) == numbers(expected)


def test_lsqlin():
    problem = parsed(mat({"C": P, "d": [1, 2], "A": G, "b": [5, 6]}))
    assert (problem.R.toarray().tolist(), problem.s.tolist()) == (P.tolist(), [1, 2])
    assert problem.h.tolist() == [5, 6]


@pytest.mark.parametrize("names", [np.array(["é", "bcd"], object), ["é", "bcd"]])
def test_names_and_other_variables(names):
    others = {"fval": 3, "x": [1, 2], "d": 5, "notes": "text", "data": np.ones((5, 7))}
    problem = parsed(mat({"q": [1, 2], "variable_names": names} | others))
    assert problem.variable_names == ("é", "bcd")
    assert problem.warnings == ["The file's variable 'fval' and 4 more went unused."]


def test_a_struct_beside_other_variables():
    problem = parsed(mat({"x": [1, 2], "problem": STRUCT, "Sigma": P, "output": {"steps": 3}}))
    assert numbers(problem) == numbers(EXPECTED)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (QUADPROG | {"UB": [1, 1]}, "Did you mean 'ub'"),
        (QUADPROG | {"xmax": 1}, "'xmax' is named like a part"),
        (QUADPROG | {"A2": [1, 1], "b2": 1}, "'A2' is named like a part"),
        (QUADPROG | {"Q": P}, "'Q' is named like a part"),
        (QUADPROG | {"K": {"l": 1, "q": 3}}, "'K' is named like a part"),
        (QUADPROG | {"caps": [1, 1]}, "'caps' is 1 × 2"),
        (QUADPROG | {"sectors": np.ones((3, 2))}, "'sectors' is 3 × 2"),
        (QUADPROG | {"intcon": [0]}, "from 1 to 2"),
        (QUADPROG | {"G": G}, "quadprog"),
        (QUADPROG | {"Aineq": G}, "twice"),
        (QUADPROG | {"ub": [1j, 1]}, "complex"),
        ({"Q": P, "c": [1, 2], "A": G, "b": [5, 6]}, "Ax = b or Ax ≤ b"),
        ({"problem": STRUCT, "lb": [0, 0]}, "'lb' is named like a part"),
        ({"first": STRUCT, "second": STRUCT}, "several problems"),
        ({"obj": [1, 2], "A": G, "rhs": [5, 6], "sos": {"type": 1}}, "'sos'"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_refusals(variables, words):
    assert words in str(refusal(mat(variables)))


def test_files_that_cannot_be_read():
    data = mat({"q": np.zeros(100_000)}, compressed=True)
    assert isinstance(refusal(data, Limits(max_unpacked_bytes=100_000)), LimitError)
    assert "stops short" in str(refusal(data[:-5]))
    for start in (b"MATLAB 7.3", b"Octave-1-L", b"# Created by Octave"):
        assert "-v7" in str(refusal(start + data[10:]))


def test_the_arrays_in_matlabs_own_files_are_those_that_scipy_finds():
    """SciPy ships files saved by many releases of MATLAB, in both byte orders."""
    compared = 0
    for path in (Path(scipy.io.matlab.__file__).parent / "tests" / "data").glob(
        "test*_[67].[1-5]*.mat"
    ):
        if "hdf5" in path.name or "func" in path.name:
            continue
        theirs = scipy.io.loadmat(path)
        for name, ours in read_variables(path.read_bytes(), Limits()).items():
            if sp.issparse(ours) or isinstance(ours, np.ndarray):
                assert (ours.shape, (ours != theirs[name]).sum()) == (theirs[name].shape, 0), path
                compared += 1
    assert compared > 20


@pytest.mark.parametrize("logical", [np.array([True, True]), sp.csc_array([[True, True]])])
def test_a_logical_intcon_is_refused(logical):
    error = refusal(mat(QUADPROG | {"intcon": logical}))
    assert (error.field, "find(intcon)" in str(error)) == ("intcon", True)


def test_other_logical_arrays_are_numbers():
    problem = parsed(mat(QUADPROG | {"A": sp.csc_array(G > 0), "f": np.array([True, False])}))
    assert (problem.G.toarray().tolist(), problem.q.tolist()) == ([[1, 1], [0, 1]], [1, 0])


def test_an_intcon_of_ones_is_warned_of():
    problem = parsed(mat(QUADPROG | {"intcon": [1, 1]}))
    assert (problem.integrality.tolist(), "give 1:2" in problem.warnings[0]) == ([1, 0], True)


@pytest.mark.parametrize(
    ("variables", "name"),
    [
        ({"Q": P, "p": [1, 2], "G": G, "h": [5, 6]}, "p"),
        (QUADPROG | {"osense": -1}, "osense"),
        (QUADPROG | {"vartype": "IC"}, "vartype"),
        ({"problem": STRUCT | {"bineq": [0, 0]}, "lb": [0, 0]}, "lb"),
    ],
)
def test_a_part_does_not_pass_for_a_size_or_a_repeat(variables, name):
    assert refusal(mat(variables)).field == name


def test_sizes_and_true_repeats_are_passed_over():
    assert parsed(mat({"problem": STRUCT, "p": 2, "A": G, "bineq": [5, 6]})).warnings == []
