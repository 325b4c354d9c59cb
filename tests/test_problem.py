from decimal import Decimal
from fractions import Fraction
from math import inf, nan

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve.errors import InputError
from qpserve.problem import Problem, QuadraticConstraint

G = [[1, 0, 2], [0, 3, 0]]


def triplets(rows, cols, values, shape=(2, 2)):
    return {"shape": shape, "rows": rows, "cols": cols, "values": values}


def compressed(**changes):
    parts = {"shape": [2, 3], "indptr": [0, 2, 3], "indices": [2, 0, 1], "data": [2, 1, 3]}
    return {"format": "csr", **parts, **changes}


def arrays_of(problem):
    matrices = (problem._P, problem._A, problem._G, *(each._P for each in problem.quadratic))
    vectors = ("q", "l", "u", "h_lower", "h", "lb", "ub")
    return [part for each in matrices for part in each[1:]] + [getattr(problem, v) for v in vectors]


@pytest.mark.parametrize(
    "given",
    [
        G,
        tuple(map(tuple, G)),
        [np.array(row) for row in G],
        [[Fraction(1), np.False_, Decimal(2)], [np.int8(0), np.array(3), 0.0]],
        np.array(G, np.uint8),
        np.array(G, object),
        np.asfortranarray(G, np.float32),
        np.array(G, ">f8"),
        *(
            sp.csr_array(G).asformat(name)
            for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        ),
        sp.csc_matrix(G),
        triplets([0, 0, 1, 1], [0, 2, 1, 1], [1, 2, 1, 2], (2, 3)),
        compressed(),
        compressed(format="csc", indptr=[0, 1, 2, 3], indices=[0, 1, 0], data=[1, 3, 2]),
    ],
    ids=lambda given: type(given).__name__,
)
def test_every_form_of_matrix_is_stored_alike(given):
    problem = Problem(G=given, h=1)
    assert [part.tolist() for part in problem._G[1:]] == [[0, 1, 2, 3], [0, 1, 0], [1, 3, 2]]
    assert [part.dtype for part in problem._G[1:]] == [np.uint32, np.uint32, np.float64]


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array, sp.csr_array, sp.coo_array])
def test_arrays_are_own_writable_contiguous_copies(form):
    vector, matrix = np.array([1.0, 0, 1e30, 0])[::2], form(np.array([[2.0, 1], [1, 2]]))
    callers = [vector, matrix if form is np.asarray else matrix.data]
    for array in callers:
        array.flags.writeable = False
    curved = [{"P": matrix, "q": vector, "h": 1}]
    problem = Problem(matrix, vector, matrix, vector, matrix, vector, ub=vector, quadratic=curved)
    assert (problem.ub.tolist(), vector.tolist()) == ([1, inf], [1, 1e30])
    for array in arrays_of(problem):
        assert array.flags.writeable
        assert array.flags.c_contiguous
        assert not any(np.shares_memory(array, theirs) for theirs in callers)


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_duplicates_add_without_wrapping_or_touching_the_callers_matrix(dtype):
    values = np.array([100, 100], dtype)
    for matrix in (
        sp.coo_array((values, ([0, 0], [0, 0]))),
        sp.csc_array((values, [0, 0], [0, 2])),
        sp.csr_array((values, [0, 0], [0, 2])),
    ):
        assert Problem(P=matrix).P[0, 0] == 200
        assert matrix.data.tolist() == [100, 100]


def test_absent_parts_are_filled_in():
    problem = Problem(q=[[1], [2]], P=[], A=np.empty((0, 2)), b=[], G=[[]], h=None, lb=0, ub=[])
    assert (problem.P.shape, problem.A.shape, problem.G.shape) == ((2, 2), (0, 2), (0, 2))
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([0, 0], [inf, inf])
    assert Problem(lb=[0, None, "-inf", -1e20]).lb.tolist() == [0, -inf, -inf, -inf]


def test_a_bound_that_is_infinite_the_wrong_way_is_warned_of():
    problem = Problem(lb=[0, inf])
    assert (problem.lb[1], problem.warnings) == (-inf, ["lb[1] is inf, which is read as no bound."])


@pytest.mark.parametrize(
    ("given", "codes"),
    [
        (1, [1, 1]),
        (True, [1, 1]),
        ([False, True], [0, 1]),
        ([2.0, 3], [2, 3]),
        (0, None),
        ([], None),
    ],
)
def test_integrality_is_one_code_for_each_variable_or_none(given, codes):
    found = Problem(q=[1, 2], integrality=given).replace(q=[3, 4]).integrality
    assert (found if found is None else found.tolist()) == codes


def test_osqp_form():
    problem = Problem(A=G, l=[0, None], u=2)
    assert (problem.b, problem.l.tolist(), problem.u.tolist()) == (None, [0, -inf], [2, 2])


def test_symmetry():
    full = [[2, 1], [1, 2]]
    assert Problem(np.triu(full), P_triangle="upper").P.toarray().tolist() == full
    assert Problem(np.tril(full), P_triangle="lower").P.toarray().tolist() == full
    averaged = Problem([[2, 1.5], [0.5, 2]])
    assert (averaged.P.toarray().tolist(), len(averaged.warnings)) == (full, 1)
    assert Problem([[2, 1 + 1e-15], [1, 2]]).warnings == []
    large = np.ones((60, 60))
    large[3, 50] = 3
    assert Problem(large).P[50, 3] == 2


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({}, "q", "no variables"),
        ({"P": [[1, 0], [0, 1], [1]]}, "P", "P[0] has 2 entries, but P[2] has 1"),
        ({"P": [[1, 0], 1]}, "P", "P[1] is 1"),
        ({"P": [[0] * 10**6] + [[]] * 10**6}, "P", "P[1] has 0"),
        ({"P": [1, [0] * 10**6]}, "P", "P[1] is a list"),
        ({"P": [[[1]]]}, "P", "P[0][0] is a list"),
        ({"q": [1] * 10**5 + ["x" * 10**6]}, "q", "q[100000] is the string 'xxx"),
        ({"q": {"a": 1}}, "q", "q is an object"),
        ({"q": [1, True]}, "q", "q[1] is true"),
        ({"q": [np.complex128(1j)]}, "q", "q[0] is"),
        ({"q": np.array([1j])}, "q", "complex128"),
        ({"q": [10**5000]}, "q", "q[0] is inf"),
        ({"q": np.ma.masked_equal([1, 2], 2)}, "q", "masked"),
        ({"q": np.ones((2, 2))}, "q", "Give a vector"),
        ({"q": sp.eye_array(10**6)}, "q", "Give a vector"),
        ({"q": [1], "r": nan}, "r", "r is NaN"),
        ({"q": [1], "lb": [nan]}, "lb", "lb[0] is NaN"),
        ({"q": [1, 2], "lb": [0]}, "lb", "lb has 1 entries, but q has 2"),
        ({"q": [1, 2], "G": G, "h": 1}, "G", "G has 3 columns, but q has 2"),
        ({"q": [1], "sense": "max"}, "sense", "'maximize'"),
        ({"q": [1], "l": 0, "u": 1}, "l", "bound x with lb and ub"),
        ({"q": [1], "h": 1}, "h", "without G"),
        ({"q": [1], "b": [1]}, "b", "without A"),
        ({"A": G}, "b", "without b"),
        ({"G": G}, "h", "without h"),
        ({"A": G, "b": [1, 1], "u": 1}, "b", "Both b and l or u"),
        ({"A": G, "b": [1, None]}, "b", "b[1] is null"),
        ({"P": G}, "P", "2 × 3"),
        ({"P": [[1, 0], [nan, 1]]}, "P", "P[1][0] is NaN"),
        ({"P": [[1, 1], [0, 1]]}, "P", "P_triangle to 'upper'"),
        ({"P": [[1e14, 0, 0], [0, 1, 0], [0, 1, 1]]}, "P", "P_triangle to 'lower'"),
        ({"P": [[1, 1], [1, 1]], "P_triangle": "upper"}, "P", "P[1][0] is not zero"),
        ({"P": [[1]], "P_triangle": True}, "P_triangle", "'upper' or 'lower'"),
        ({"P": triplets([1, 2], [1, 2], [1, 1])}, "P.rows", "look one-based"),
        ({"P": triplets([0], [-1], [1])}, "P.cols", "P.cols[0] is -1"),
        ({"P": triplets([0.5], [0], [1])}, "P.rows", "whole number"),
        ({"P": triplets([0], [0, 1], [1])}, "P", "1 rows, 2 cols and 1 values"),
        ({"P": triplets([0, 0], [0, 0], [1e308, 1e308])}, "P", "duplicates are added"),
        ({"P": triplets([], [], [], (2**40, 2**40))}, "P.shape", "whole number from 0"),
        ({"P": {"shape": [1, 1], "row": []}}, "P", "Did you mean 'rows'?"),
        ({"P": {"shape": [1, 1]}}, "P", "lacks 'rows'"),
        ({"G": compressed(indptr=[0, 3, 2])}, "G.indptr", "rise from 0 to 3"),
        ({"G": compressed(indptr=[1, 3, 4], indices=[1, 3, 2])}, "G.indices", "one-based"),
        ({"G": compressed(format="coo")}, "G", "'csr' or 'csc'"),
        ({"G": sp.csr_array(([1], [5], [0, 1]), shape=(1, 2))}, "G", "outside its 2 columns"),
        ({"q": [1], "variable_names": "a"}, "variable_names", "list of strings"),
        ({"q": [1], "variable_names": [1]}, "variable_names", "variable_names[0] is 1"),
        ({"q": [1], "variable_names": ["\ud800"]}, "variable_names", "surrogate"),
        ({"q": [1], "equality_names": ["a"]}, "equality_names", "Give 0"),
        ({"q": [1], "cones": {"type": "power"}}, "cones", "must be a list"),
        ({"q": [1, 2, 3], "integrality": [0, 2]}, "integrality", "not a list of indices"),
        ({"q": [1, 2], "integrality": [0, 4]}, "integrality", "integrality[1] is 4. Use 0 for"),
        ({"q": [1], "integrality": "I"}, "integrality", "the string 'I'. Use 0 for"),
        ({"q": [1, 2], "integrality": [0, "B"]}, "integrality", "[1] is the string 'B'. Use 0"),
        ({"quadratic": {"P": [[1]], "h": 1}}, "quadratic", "must be a list"),
        ({"quadratic": [{"P": [[1]]}]}, "quadratic[0]", "needs P and h"),
        ({"quadratic": [{"P": [[1]], "h": []}]}, "quadratic[0].h", "one number"),
        ({"quadratic": [{"P": [[1]], "h": 1, "nam": ""}]}, "quadratic[0].nam", "'name'"),
        ({"q": [1, 2], "quadratic": [QuadraticConstraint([[1]])]}, "quadratic[0].P", "q has 2"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_refusals(fields, field, words):
    with pytest.raises(InputError) as caught:
        Problem(**fields)
    assert words in str(caught.value)
    assert len(str(caught.value)) < 250
    assert caught.value.field == field


@pytest.fixture
def base():
    return Problem(
        P=[[2, 1, 0], [0.5, 2, 0], [0, 0, 1]],
        A=[1, 1, 1],
        b=1,
        G=G,
        h=[4, 5],
        ub=[1, 2, -inf],
        variable_names=["a", "b", "c"],
        equality_names=["sum"],
        inequality_names=["first", "second"],
    )


def test_replace_keeps_the_rest(base):
    changed = base.replace(q=[1, 2, 3], h=[6, 7])
    assert (changed.q.tolist(), changed.h.tolist(), base.h.tolist()) == ([1, 2, 3], [6, 7], [4, 5])
    assert changed._P is base._P
    assert (changed.b.tolist(), changed.inequality_names) == ([1], ("first", "second"))
    assert changed.warnings == base.warnings
    assert [each[:2] for each in base.replace(P=np.eye(3)).warnings] == ["ub"]


def test_replace_with_other_rows(base):
    changed = base.replace(G=[[1, 1, 1]], h=[1])
    assert (changed.h_lower.tolist(), changed.inequality_names) == ([-inf], None)
    assert changed.equality_names == ("sum",)
    bare = base.replace(G=None, A=None)
    assert (bare.G.shape, bare.b.size, bare.equality_names) == ((0, 3), 0, None)
    with pytest.raises(InputError, match="h_lower was kept from the original") as caught:
        base.replace(h_lower=0).replace(G=[[1, 1, 1]], h=[1])
    assert caught.value.field == "h_lower"


def test_repeated_variable_names_are_warned_of():
    problem = Problem(q=np.ones(4), variable_names=["a", "b", "b", "a"])
    (warning,) = problem.warnings
    assert warning.startswith("variable_names repeats 'a' and 1 more")
    assert problem.replace(P=np.eye(4)).warnings == [warning]
    unnamed = problem.replace(variable_names=["a", "", "", "b"])
    assert unnamed.warnings == []
    unnamed.variable_names = problem.variable_names
    assert unnamed.warnings == [warning]


def test_replace_with_other_variables():
    assert Problem(P=[[1]], variable_names=["a"]).replace(P=np.eye(2)).n == 2
    assert Problem(q=[1]).replace(q=[1, 2]).P.shape == (2, 2)
    assert Problem(P=np.eye(2)).replace(P=None).n == 2


def test_replace_between_b_and_osqp_form(base):
    ranged = base.replace(u=3)
    assert (ranged.b, ranged.l.tolist(), ranged.u.tolist()) == (None, [1], [3])
    assert ranged.replace(q=[1, 1, 1]).u.tolist() == [3]
    assert ranged.replace(b=2).l.tolist() == [2]


@pytest.mark.parametrize(("name", "words"), [("lbb", "Did you mean 'lb'"), ("self", "not a field")])
def test_replace_names_an_unknown_field(base, name, words):
    with pytest.raises(InputError, match=words):
        base.replace(**{name: 1})
