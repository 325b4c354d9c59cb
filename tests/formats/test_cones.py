"""Cones in every format."""

from math import e, inf, sqrt

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import formats
from qpserve.errors import InputError, LimitError
from qpserve.formats import Limits, dump_changes, dump_problem, given_fields, problem_from_fields
from qpserve.problem import Cone, Problem
from tests.formats.samples import CBF, CONIC, SDP, SDPA
from tests.formats.support import everything, numbers, parsed, refusal
from tests.shared_data import shared


def lp(row, bounds="x free\n y free", others=""):
    return parsed(f"min\n 0 x + 0 y + 0 s + t\nst\n k: {row}\n {others}\nbounds\n {bounds}\nend")


@pytest.mark.parametrize(
    ("row", "type", "F", "g"),
    [
        (
            "[ x^2 + 4 y^2 - 9 t^2 ] <= 0",
            "second_order",
            [[0, 0, 0, 3], [1, 0, 0, 0], [0, 2, 0, 0]],
            [0, 0, 0],
        ),
        (
            "[ t * t - x^2 ] >= 4",
            "second_order",
            [[0, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 0]],
            [0, 0, 2],
        ),
        (
            "[ x^2 - 2 s * t ] <= 0",
            "rotated",
            [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]],
            [0, 0, 0],
        ),
        ("[ 8 t * s ] >= 1", "rotated", [[0, 0, 2, 0], [0, 0, 0, 2], [0, 0, 0, 0]], [0, 0, 1]),
    ],
)
def test_a_quadratic_row_that_is_a_cone(row, type, F, g):
    problem = lp(row)
    assert (numbers(problem)["cones"], problem.quadratic) == ([(type, F, g, 1, None)], ())
    assert (problem.cones[0].name, problem.G.shape[0]) == ("k", 0)


def test_a_head_may_get_its_sign_from_a_row_and_may_be_negative():
    for bounds, others, head in (("t free", "- 2 t <= 0", 1), ("-inf <= t <= 0", "", -1)):
        assert lp("[ x^2 - t^2 ] <= 0", bounds, others).cones[0].F[0, 3] == head


def test_a_tail_with_products_is_factored():
    F = lp("[ 2 x^2 + 2 x * y + 3 y^2 - t^2 ] <= 0").cones[0].F.toarray()
    np.testing.assert_allclose(F[1:, :2].T @ F[1:, :2], [[2, 1], [1, 3]])
    assert (F[0].tolist(), F[1:, 2:].any()) == ([0, 0, 0, 1], False)


@pytest.mark.parametrize(
    "row",
    [
        "[ t^2 - x^2 ] <= 0",
        "[ y^2 - x * t ] <= 0",
        "[ x^2 - t^2 ] <= 1",
        "[ x^2 - t^2 ] = 0",
        "y + [ x^2 - t^2 ] <= 0",
        "[ x^2 - s^2 - t^2 ] <= 0",
        "[ x^2 + s * t ] <= 0",
        "[ x^2 + x * t - t^2 ] <= 0",
        "[ x^2 + 3 x * y + y^2 - t^2 ] <= 0",
        "[ x^2 + x * y - t^2 ] <= 0",
        "[ x^2 + y^2 ] <= 0",
    ],
)
def test_a_quadratic_row_that_is_no_cone_stays_as_it_is(row):
    problem = lp(row)
    assert (len(problem.cones), problem.quadratic[0].name) == (0, "k")


@pytest.mark.parametrize(
    ("mosek", "cbf", "type", "F"),
    [
        ("0 QUAD", "Q", "second_order", np.eye(3)),
        ("0.0 RQUAD", "QR", "rotated", np.eye(3)),
        ("0 PEXP", "EXP", "exponential", np.eye(3)[::-1]),
        ("0 DEXP", "EXP*", "exponential", [[0, -1, 1], [0, 0, -1], [1, 0, 0]]),
        ("0.25 PPOW", "@0:POW", "power", np.eye(3)),
        ("0.25 DPOW", "@0:POW*", "power", np.diag([4, 4 / 3, 1])),
    ],
)
def test_the_cones_of_mosek_and_cbf(mosek, cbf, type, F):
    columns = "ROWS\n N o\nCOLUMNS\n a o 1\n b o 1\n c o 1\n"
    weights = "POWCONES\n1 2\n2\n1\n3\nPOW*CONES\n1 2\n2\n2\n6\n"
    for text in (
        f"{columns}CSECTION k {mosek}\n a\n b\n c\nENDATA",
        f"VER\n3\n{weights}OBJSENSE\nMIN\nVAR\n3 1\n{cbf} 3\n",
    ):
        (cone,) = parsed(text).cones
        assert (cone.type, cone.alpha) == (type, 0.25 if type == "power" else None)
        np.testing.assert_array_equal(cone.F.toarray(), F)


def test_the_dual_exponential_cone_maps_onto_the_boundary():
    (cone,) = parsed("VER\n2\nOBJSENSE\nMIN\nVAR\n3 1\nEXP* 3\n").cones
    a, b, c = cone.F @ np.array([2 * np.exp(5 / -2) / e, 5, -2])
    assert b * np.exp(a / b) == pytest.approx(c)


def test_the_samples():
    assert numbers(parsed(CBF)) == numbers(CONIC)
    assert numbers(parsed(SDPA)) == numbers(SDP)


def test_cbfs_matrix_variables_follow_x():
    text = "VER\n1\nOBJSENSE\nMIN\nPSDVAR\n1\n2\nVAR\n1 1\nF 1\nCON\n1 1\nL= 1\n"
    problem = parsed(f"{text}OBJFCOORD\n2\n0 1 0 3\n0 1 1 5\nFCOORD\n1\n0 0 0 0 7\nBCOORD\n1\n0 -1")
    assert (problem.q.tolist(), problem.A.toarray().tolist()) == ([0, 0, 6, 5], [[0, 7, 0, 0]])
    np.testing.assert_array_equal(problem.cones[0].F.toarray()[:, 1:], np.diag([1, sqrt(2), 1]))


def test_svecpsd_goes_by_the_columns_of_the_lower_triangle():
    (cone,) = parsed("VER\n4\nOBJSENSE\nMIN\nVAR\n6 1\nSVECPSD 6\n").cones
    assert (cone.F @ np.array([11, 21, 31, 22, 32, 33])).tolist() == [11, 21, 22, 31, 32, 33]


@pytest.mark.parametrize("format", ["json", "npz", "cbf"])
def test_cones_come_back(format):
    assert numbers(parsed(dump_problem(CONIC, format))) == numbers(CONIC)


def test_sdpa_comes_back_with_its_sense_constant_and_integers():
    problem = SDP.replace(sense="maximize", r=2.5, integrality=[0, 1])
    assert numbers(parsed(dump_problem(problem, "sdpa"))) == numbers(problem)
    bounded = parsed(dump_problem(Problem(q=[1], A=[2], b=3, ub=4), "sdpa"))
    assert (bounded.G.toarray().tolist(), bounded.h_lower.tolist()) == (
        [[2], [-2], [-1]],
        [3, -3, -4],
    )


@pytest.mark.parametrize(("format", "count"), [("lp", 2), ("qps", 4)])
def test_mps_and_lp_state_cones_on_new_variables(format, count):
    problem = CONIC.replace(cones=CONIC.cones[:count])
    again, x = parsed(dump_problem(problem, format)), np.array([2.0, 3, 5])
    defining = again.A[1:].toarray()
    whole = np.r_[x, np.linalg.solve(defining[:, 3:], again.b[1:] - defining[:, :3] @ x)]
    theirs = {each.type: sorted(each.F @ whole + each.g) for each in again.cones}
    assert theirs == {each.type: sorted(each.F @ x + each.g) for each in problem.cones}
    plain = Problem(q=[1, 1], lb=0, cones=[Cone("second_order", np.eye(2))])
    assert numbers(parsed(dump_problem(plain, format))) == numbers(plain)


@pytest.mark.parametrize(
    ("problem", "format", "words"),
    [
        (CONIC, "qps", "semidefinite cones"),
        (CONIC, "lp", "exponential cones"),
        (CONIC, "sdpa", "second_order cones"),
        (CONIC, "mat", "cones"),
        (Problem([[1]]), "cbf", "quadratic objective"),
        (Problem(q=[1], ub=1, integrality=2), "cbf", "semi-continuous"),
    ],
)
def test_a_format_refuses_what_it_cannot_hold(problem, format, words):
    with pytest.raises(InputError, match=words):
        dump_problem(problem, format)


def test_many_cones_are_stacked_and_limited():
    count = 500
    F = sp.eye_array(3 * count, format="csr")
    text = f"VER\n1\nOBJSENSE\nMIN\nVAR\n{3 * count} {count}\n" + "Q 3\n" * count
    problem = parsed(text)
    assert (F[21:24] != problem_from_fields(given_fields(problem)).cones[7].F).nnz == 0
    for format in ("json", "npz", "cbf", "lp", "qps"):
        data = dump_problem(problem, format)
        assert len(data) < 1000 * count
        assert len(parsed(data).cones) == count
        error = refusal(data, Limits(max_blocks=count - 1))
        assert (type(error), "QPSERVE_MAX_BLOCKS" in str(error)) == (LimitError, True)


def test_a_change_of_many_blocks_is_stacked_too():
    changes = {
        "cones": [Cone("rotated", np.eye(3))] * 200,
        "quadratic": [{"P": np.eye(3), "h": 1}] * 200,
    }
    data = dump_changes(changes)
    assert data.count(b".npy") < 50
    arrived, _ = formats.parse_changes(data, Limits())
    assert numbers(CONIC.replace(**arrived)) == numbers(CONIC.replace(**changes))


def test_names_come_back():
    named = Problem(
        cones=[Cone("rotated", np.eye(2), name="é"), Cone("rotated", np.eye(2), count=1)]
    )
    for format in ("json", "npz"):
        assert everything(parsed(dump_problem(named, format))) == everything(named)


@pytest.mark.parametrize(
    "change",
    [
        {"types": [9] * 5},
        {"types": [2, 2, 2, 2, 2]},
        {"sizes": [3, 3, 3, 3, 6]},
        {"alphas": [0, 0, 0, 1, 0]},
        {"g": [inf] * 14},
        {"names": ["a"]},
        {"names": [1, 2, 3, 4, 5]},
        {"counts": None},
    ],
)
def test_stacked_cones_from_a_stranger_are_checked(change):
    fields = given_fields(CONIC)
    fields["stacked_cones"] |= change
    assert refusal(dump_changes(fields)).field == "stacked_cones"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (CBF.replace("Q 2", "ONENORM 2"), 33, "not supported"),
        (CBF.replace("Q 2", "Q 3"), 30, "Make them agree"),
        (CBF.replace("@0:", "@1:"), 36, "not in POWCONES"),
        (CBF.replace("\n0 0 1\n", "\n0 3 1\n"), 48, "no variable 3"),
        (CBF.replace("\n0 0 1\n", "\n0 1 1\n"), 49, "given again"),
        (CBF.replace("\n0 0 1\n", "\n0 0 1,5\n"), 48, "decimal point"),
        (CBF.replace("\n0 0 1\n", "\n0 0\n"), 48, "row, variable, value"),
        (CBF.replace("\n0 0 1\n", "\n"), 47, "cut short"),
        (CBF.replace("\nACOORD", "\nACORD"), 46, "Did you mean 'ACOORD'"),
        (CBF + "CHANGE\n", 77, "not supported"),
        (CBF + "PSDVARRANK1\n1\n0\n", 77, "rank one (PSDVARRANK1)"),
        (CBF + "PSDCONRANK1\n1\n0\n", 77, "rank one (PSDCONRANK1)"),
        (SDPA.replace("1 2 1 1", "1 2 1 2"), 9, "off the diagonal"),
        (SDPA.replace("1 2 1 1", "3 2 1 1"), 9, "no matrix 3"),
        (SDPA + "2 1 2 1 3\n", 12, "one triangle"),
        (SDPA.replace("{2, -2}", "2 -2 4"), 4, "too many numbers"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_refusals(text, line, words):
    error = refusal(text)
    assert (words in str(error), error.line) == (True, line), error


@pytest.mark.parametrize(
    ("folder", "format"), [("cones", "cbf"), ("integer_cones", "cbf"), ("sdplib", "sdpa")]
)
def test_shared_problems_are_read_and_written(folder, format):
    paths = [
        path for path in shared("problems", folder).glob("*.gz") if path.stat().st_size < 20_000
    ]
    assert len(paths) > 10
    for path in paths:
        problem = formats.read(path)
        first, again = problem._cones, parsed(dump_problem(problem, format))._cones
        assert (first.types.tolist(), first.F.indices.tolist()) == (
            again.types.tolist(),
            again.F.indices.tolist(),
        )
        np.testing.assert_allclose(
            np.r_[first.F.values, first.g], np.r_[again.F.values, again.g], 1e-15
        )
