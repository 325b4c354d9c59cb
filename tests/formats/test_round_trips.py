import csv
import io
import json
from dataclasses import replace
from math import inf, nan

import numpy as np
import pandas
import pytest
import scipy.sparse as sp

from qpserve import formats
from qpserve.errors import InputError
from qpserve.log import Block, Log
from qpserve.problem import Cone, Problem, QuadraticConstraint
from qpserve.solution import (
    Certificate,
    Conflict,
    Constraint,
    Convergence,
    Residuals,
    Runaway,
    Solution,
    Timings,
)
from tests.formats.samples import PROBLEM
from tests.formats.support import LIMITS, everything, numbers, parsed, random_problem, with_integers


@pytest.mark.parametrize("format", ["json", "npz", "qps"])
def test_problems_come_back_exactly(format):
    for seed in range(80):
        problem = random_problem(seed, osqp=format != "qps")
        problem = with_integers(problem, seed) if seed % 2 else problem
        again = parsed(formats.dump_problem(problem, format))
        assert everything(again) == everything(problem), seed
        assert ((again.b is None), again.warnings) == ((problem.b is None), []), seed


@pytest.mark.parametrize(
    "name", ["a.json", "a.npz", "a.qps", "a.MPS", "a.qps.gz", "a.json.bz2", "a.npz.xz"]
)
def test_files(tmp_path, name):
    formats.write(PROBLEM, tmp_path / name)
    assert everything(formats.read(tmp_path / name)) == everything(PROBLEM)


def test_an_unknown_ending_leaves_the_file_alone(tmp_path):
    (tmp_path / "a.nl").write_text("mine")
    with pytest.raises(InputError, match=r"\.json, \.npz, \.qps"):
        formats.write(PROBLEM, tmp_path / "a.nl")
    assert (tmp_path / "a.nl").read_text() == "mine"


@pytest.mark.parametrize("format", ["json", "npz"])
def test_extras(format):
    extras = {"name": "a.b", "metadata": {"P": {"x.y": [1]}}, "options": {"x0": [1, 2, 3]}}
    assert formats.parse(formats.dump_problem(PROBLEM, format, extras), LIMITS).extras == extras


def test_npz_keeps_warnings_and_opens_in_numpy():
    problem = Problem(P=[[2, 1], [0.5, 2]], q=[1, 2])
    data = formats.dump_problem(problem, "npz")
    assert parsed(data).warnings == problem.warnings != []
    assert formats.dump_problem(parsed(data), "npz") == data
    with np.load(io.BytesIO(data)) as archive:
        assert archive["P.data"].tolist() == [2, 0.75, 0.75, 2]


def test_lp_comes_back_but_for_its_ranges():
    for seed in range(40):
        problem = with_integers(random_problem(seed, osqp=False), seed)
        problem = problem.replace(h_lower=np.where(np.isinf(problem.h), problem.h_lower, -inf))
        assert everything(parsed(formats.dump_problem(problem, "lp"))) == everything(problem), seed


def test_mat_comes_back_with_one_side_for_each_row():
    problem = Problem(
        np.eye(2),
        [1, 2],
        [[1, 2]],
        [3],
        [1, 1],
        4,
        r=5,
        h_lower=0,
        integrality=[0, 1],
        variable_names=["é", "bc"],
    )
    expected = problem.replace(G=[[1, 2], [-1, -2]], h=[3, 0], h_lower=None)
    again = parsed(formats.dump_problem(problem, "mat"))
    assert (everything(again), again.warnings) == (everything(expected), [])


@pytest.mark.parametrize("format", ["json", "npz"])
def test_least_squares(format):
    problem = Problem.least_squares([[1, 2], [3, 4], [5, 6]], [7, 8, 9], [1, 2, 3], lb=0)
    again = parsed(formats.dump_problem(problem, format))
    assert again.R.toarray().tolist() == [[1, 2], [3, 4], [5, 6]]
    assert (again.s.tolist(), again.weights.tolist()) == ([7, 8, 9], [1, 2, 3])


@pytest.mark.parametrize("format", ["json", "npz", "qps", "lp"])
def test_many_quadratic_constraints_take_room_in_step_with_their_entries(format):
    n = 1000
    shape, row = {"shape": [n, n], "values": [2]}, {"shape": [1, n], "rows": [0], "values": [3]}
    curved = [
        {
            "P": shape | {"rows": [at], "cols": [at]},
            "q": row | {"cols": [at]} if at % 2 else None,
            "h": at,
        }
        for at in range(n)
    ]
    data = formats.dump_problem(Problem(quadratic=curved), format)
    assert len(data) < 300 * n
    again = parsed(data).quadratic
    assert (len(again), again[6].q, again[7].q[7], again[7].P[7, 7], again[7].h) == (
        n,
        None,
        3,
        2,
        7,
    )


@pytest.mark.parametrize("format", ["qps", "lp"])
def test_any_names_are_made_distinct_and_readable(format):
    names = [
        "x-1",
        "2nd",
        "end",
        "a:b",
        "x²",
        "f(1",
        "a b",
        "a_b",
        "a_b",
        "",
        "x3",
        "*",
        "RHS",
        "$ x",
        "line\nENDATA",
        "obj",
        "'MARKER'",
    ]
    count = len(names)
    problem = Problem(
        np.eye(count),
        G=np.eye(count),
        h=np.arange(count),
        variable_names=names,
        inequality_names=names,
    )
    again = parsed(formats.dump_problem(problem, format))
    assert numbers(again) == numbers(problem)
    assert again.variable_names[7] == "a_b"
    assert again.inequality_names[15] == "obj"


def test_qps_ranges():
    low, high = np.sort(np.random.default_rng(0).normal(size=(2, 200)) * [[1], [1e6]], axis=0)
    problem = Problem(A=np.ones((200, 1)), l=low, u=high)
    again = parsed(formats.dump_problem(problem, "qps"))
    np.testing.assert_array_max_ulp([again.h_lower, again.h], [low, high], 1)
    crossed = Problem(G=[[1], [2]], h_lower=[2, None], h=[1, None], lb=0, ub=-1)
    again = parsed(formats.dump_problem(crossed, "qps"))
    assert (again.h_lower.tolist(), again.h.tolist()) == ([2, -inf, -inf], [inf, 1, inf])
    assert (again.lb[0], again.ub[0]) == (0, -1)


CHANGES = [
    {},
    {"q": [1, 2, 3], "r": np.float32(2), "sense": "minimize"},
    {"lb": [None, -inf, 1], "ub": None},
    {"lb": 1, "ub": np.array([inf, 2, 3], np.float32)},
    {"P": sp.csr_array(np.triu(np.ones((3, 3)))), "P_triangle": "upper"},
    {"G": np.asfortranarray([[1, 2, 3], [4, 5, 6]]), "h": range(2)},
    {"A": {"shape": (1, 3), "rows": [0], "cols": np.array([2]), "values": [5]}},
    {"quadratic": [QuadraticConstraint(np.eye(3), h=2), {"P": sp.eye_array(3), "h": inf}]},
    {"quadratic": []},
    {
        "cones": [
            Cone("rotated", sp.eye_array(3), name="a"),
            {"type": "power", "F": np.eye(3), "alpha": 0.5},
        ]
    },
    {"cones": Problem(cones=[Cone("exponential", np.eye(3), [1, 2, 3])]).cones, "integrality": 1},
    {"q": pandas.Series({"z": 1, "café": 2, "y": 3})},
    {"G": pandas.DataFrame({"y": [1], "z": [2], "café": [3]}, ["new"]), "h": [1], "h_lower": None},
    {"variable_names": np.array(["a", "b", "c"])},
]


def test_changes_and_batches():
    document, variations = formats.parse_batch(formats.dump_batch(PROBLEM, CHANGES), LIMITS)
    assert everything(document.problem) == everything(PROBLEM)
    for given, varied in zip(CHANGES, variations, strict=True):
        changes, extras = formats.parse_changes(formats.dump_changes(given, {"name": "n"}), LIMITS)
        expected = everything(PROBLEM.replace(**given))
        assert everything(PROBLEM.replace(**changes)) == expected
        assert everything(PROBLEM.replace(**varied)) == expected
        assert extras == {"name": "n"}


@pytest.mark.parametrize("given", [{"lb": [None, nan, 1]}, {"lb": nan}, {"P": [[1], [1, 2]]}])
def test_a_faulty_change_is_still_faulty_when_it_arrives(given):
    _, (changes,) = formats.parse_batch(formats.dump_batch(PROBLEM, [given]), LIMITS)
    with pytest.raises(InputError, match=r"NaN|different lengths"):
        PROBLEM.replace(**changes)


SOLUTION = Solution(
    status="optimal",
    message="Solved.",
    objective=0.1,
    x=np.array([0.1, 0, -2.5, 0])[::2],
    y=np.empty(0),
    z=np.array([3.0]),
    z_box=np.array([0.0, -1.0]),
    z_quadratic=np.array([4.0]),
    z_cone=np.array([5.0, 3.0, 4.0]),
    cone_names=("", "=norm"),
    cone_rows=(1, 2),
    x_error=1e-12,
    bound=0.05,
    nodes=12,
    residuals=Residuals(primal=1e-9, dual=nan, gap=0.0),
    iterations=3,
    method="interior_point",
    method_reason="The default.",
    timings=Timings(setup=0.1, solve=0.2, total=0.5),
    warnings=["A warning."],
    certificate=Certificate(
        z=np.array([7.0]), z_cone=np.ones(3), direction=np.array([1.0, 2.0]), quadratic=0
    ),
    conflict=Conflict(
        constraints=[Constraint(kind="bound", index=1, name="b", side="lower", bound=2.0)],
        irreducible=True,
    ),
    runaway=[Runaway(index=0, name="a", rate=-1.0)],
    convergence=Convergence(order=2.0, factor=0.5),
    details={"flops": 8.0},
    variable_names=("a", "b"),
    quadratic_names=("cap",),
    log=Log(
        [
            Block(0, "phase one", np.full((1, 9), 2.0), None),
            Block(1, "main", np.array([[nan] * 8 + [1], [3] * 9]), np.array([[1.0, 2], [3, 4]])),
            Block(3, "search", np.full((1, 11), 4.0), None),
        ]
    ),
)


@pytest.mark.parametrize("format", ["json", "npz"])
def test_solutions(format):
    bare = replace(SOLUTION, objective=None, x=None, certificate=None, residuals=None, log=())
    for solution in (SOLUTION, bare, replace(SOLUTION, log=list(SOLUTION.log))):
        again = formats.load_solution(formats.dump_solution(solution, format))
        assert repr(again) == repr(solution)
        assert list(again.log) == (list(solution.log) if format == "npz" else [])


def test_solution_json_is_strict_and_tolerates_later_fields():
    text = formats.dump_solution(replace(SOLUTION, objective=-inf, z=np.array([nan])), "json")
    values = json.loads(text, parse_constant=pytest.fail)
    assert (values["objective"], values["z"], "log" in values) == (None, [None], False)
    values["timings"]["later"] = values["later"] = 1
    assert formats.solution_from_json(values).timings == SOLUTION.timings
    for body in (b"{}", b"[]", b"nonsense", formats.dump_problem(PROBLEM, "npz")):
        with pytest.raises(InputError, match="not a solution"):
            formats.load_solution(body)


def table(solution):
    text = formats.dump_solution(solution, "csv").decode("utf-8-sig")
    return list(csv.reader(io.StringIO(text, newline="")))


def test_csv():
    assert table(SOLUTION) == [
        ["kind", "index", "name", "value", "dual", "certificate"],
        ["status", "", "", "optimal", "", ""],
        ["objective", "", "", "0.1", "", ""],
        ["variable", "0", "a", "0.1", "0.0", "1.0"],
        ["variable", "1", "b", "-2.5", "-1.0", "2.0"],
        ["inequality", "0", "G[0]", "", "3.0", "7.0"],
        ["quadratic", "0", "cap", "", "4.0", ""],
        ["cone", "0", "cones[0]", "", "5.0", "1.0"],
        ["cone", "1", "'=norm", "", "3.0", "1.0"],
        ["cone", "2", "'=norm", "", "4.0", "1.0"],
        ["x_error", "", "", "1e-12", "", ""],
        ["bound", "", "", "0.05", "", ""],
        ["nodes", "", "", "12", "", ""],
    ]


@pytest.mark.parametrize("formula", ["=1+1", "+1", "-1", "@A1", " =1", "\t1", "\r1"])
def test_csv_names_stay_text(formula):
    rows = table(replace(SOLUTION, variable_names=(formula, 'é,"\n2;a-b')))
    assert (rows[3][2], rows[4][2]) == (f"'{formula}", 'é,"\n2;a-b')


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("name", ["a;=1+1", "a; @A1;+1", 'a;"=1"', "a\t=1", "a,\n=1", "\r=1"])
def test_csv_names_stay_text_however_the_cells_are_split(name, separator):
    solution = replace(SOLUTION, variable_names=(name, "b"))
    text = formats.dump_solution(solution, "csv").decode()
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    cells = [cell.lstrip(' "') for line in lines for cell in line]
    assert [cell for cell in cells if cell.startswith(("=", "+", "@"))] == []
    assert table(solution)[3][2].replace("'", "") == name


LONG = "n" * 254


@pytest.mark.parametrize("format", ["qps", "lp"])
@pytest.mark.parametrize(
    "names",
    [
        ["x", "\ufeffx", "x\u200b", "_x"],
        ["é", "e\u0301", "\u212b", "\xc5"],
        [LONG + "a", LONG + "b", LONG, LONG],
        ["é" * 128 + "a", "é" * 128 + "b", f"f({LONG},1)", f"f({LONG},2)"],
        ["a", "a", "a_1", "a_1_1"],
    ],
    ids=["zero width", "accents", "long", "wide or subscripted", "repeated"],
)
def test_no_export_merges_two_names(names, format):
    given = Problem(q=[1, 2, 3, 4], G=np.eye(4), h=[5, 6, 7, 8], lb=0)
    named = given.replace(variable_names=names, inequality_names=names)
    again = parsed(formats.dump_problem(named, format))
    assert numbers(again) == numbers(given)
    for written in (again.variable_names, again.inequality_names):
        assert len({name.encode()[:254] for name in written}) == 4


@pytest.mark.parametrize("format", ["qps", "lp"])
def test_a_long_name_that_is_unlike_the_others_is_kept(format):
    problem = Problem(q=[1, 2], variable_names=[f"a{LONG}", f"b{LONG}"])
    assert parsed(formats.dump_problem(problem, format)).variable_names == problem.variable_names


@pytest.mark.parametrize("format", ["json", "npz", "mat"])
def test_repeated_names_are_warned_of_once(format):
    problem = Problem(q=[1, 2], variable_names=["a", "a"])
    (warning,) = parsed(formats.dump_problem(problem, format)).warnings
    assert "variable_names repeats 'a'" in warning
