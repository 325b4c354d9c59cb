from math import inf

import pytest

from tests.formats.samples import MPS, PROBLEM
from tests.formats.support import numbers, parsed, refusal


def model(rest="", rows=" L c", columns=" x obj 1 c 1\n y obj 1 c 1", start="NAME"):
    return f"{start}\nROWS\n N obj\n{rows}\nCOLUMNS\n{columns}\n{rest}\nENDATA\n"


@pytest.mark.parametrize(
    ("kind", "span", "low", "high"),
    [
        *[("L", 2, 3, 5), ("L", -2, 3, 5), ("G", 2, 5, 7), ("G", -2, 5, 7)],
        *[("E", 2, 5, 7), ("E", -2, 3, 5), ("L", 1e30, -inf, 5)],
    ],
)
def test_ranges(kind, span, low, high):
    problem = parsed(model(f"RANGES\n r c {span}\nRHS\n r c 5", rows=f" {kind} c"))
    assert (problem.h_lower.tolist(), problem.h.tolist()) == ([low], [high])


@pytest.mark.parametrize("kind", "ELG")
def test_a_range_of_zero_is_an_equality(kind):
    assert parsed(model("RHS\n c 5\nRANGES\n c 0", rows=f" {kind} c")).b.tolist() == [5]


@pytest.mark.parametrize(
    ("lines", "low", "high"),
    [
        ("", 0, inf),
        ("UP b x 4", 0, 4),
        ("UP x 0", 0, 0),
        ("LO b x -1", -1, inf),
        ("FX b x -2", -2, -2),
        ("FR b x", -inf, inf),
        ("FR x", -inf, inf),
        ("FR x 0", -inf, inf),
        ("MI b x 0", -inf, inf),
        ("UP b x 4\n MI b x", -inf, 4),
        ("FR b x\n UP b x 4", -inf, 4),
        ("FX b x 0\n BV b x", 0, 0),
        ("UP b x 0\n BV b x", 0, 0),
        ("FX b x 1\n BV b x", 1, 1),
        ("LO b x 1\n BV b x", 1, 1),
        ("BV b x\n UP b x 1", 0, 1),
        ("UP b x -4\n LO b x -9", -9, -4),
        ("LO b x 0\n UP b x -4", 0, -4),
        ("LO b x -Inf\n UP b x 1e+30", -inf, inf),
        ("LO b x 1.5D-1\n UP b x 2.d1", 0.15, 20),
        ("LO b x 0.1-100", 1e-101, inf),
    ],
)
def test_bounds(lines, low, high):
    problem = parsed(model(f"BOUNDS\n {lines}"))
    assert (problem.lb[0], problem.ub[0], problem.warnings) == (low, high, [])


@pytest.mark.parametrize(
    ("lines", "low", "high", "words"),
    [
        ("UP b x 5\n BV b x", 0, 1, "wider bounds"),
        ("FR b x\n BV b x", 0, 1, "wider bounds"),
        ("FX b x 5\n BV b x", 5, 1, "wider bounds"),
        ("BV b x\n UP b x 5", 0, 5, "a later line replaced"),
        ("UP b x 4\n PL b x", 0, inf, "a later line replaced"),
        ("LO b x 2\n FR b x", -inf, inf, "a later line replaced"),
        ("FX b x 2\n FR b x", -inf, inf, "a later FR removed"),
    ],
)
def test_bounds_that_solvers_read_differently_are_warned_of(lines, low, high, words):
    problem = parsed(model(f"BOUNDS\n {lines}"))
    (warning,) = problem.warnings
    assert (problem.lb[0], problem.ub[0], words in warning) == (low, high, True)


def test_bv_keeps_an_earlier_bound_in_a_long_section():
    columns = "".join(f" x{at} c 1\n" for at in range(300))
    fixed, binary = ("".join(map(k.format, range(300))) for k in (" FX b x{} 0\n", " BV b x{}\n"))
    problem = parsed(model(f"BOUNDS\n{fixed}{binary}", columns=columns))
    assert (problem.ub.tolist(), problem.integrality.tolist()) == ([0] * 300, [1] * 300)


@pytest.mark.parametrize("sign", "$#*")
def test_an_indented_record_whose_name_is_like_a_comment(sign):
    marker = f" {sign}m 'MARKER' 'INT%s'\n"
    columns = f"{marker % 'ORG'} x c 1\n{marker % 'END'} {sign} obj 2 c 3"
    problem = parsed(model(f"RHS\n {sign} c 5\nBOUNDS\n PL b x", columns=columns))
    assert (problem.variable_names, problem.integrality.tolist()) == (("x", sign), [1, 0])
    assert (problem.q.tolist(), problem.h.tolist()) == ([0, 2], [5])
    assert "not read as a comment" in problem.warnings[0]


@pytest.mark.parametrize("line", ["# c 5", " # c 5 hours", " # x c 5", "#m 'MARKER' 'INTORG'"])
def test_comments_that_are_like_records(line):
    columns = f"{line}\n x obj 1 c 1\n y obj 1 c 1"
    assert numbers(parsed(model(f"RHS\n{line}", columns=columns))) == numbers(parsed(model()))


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("SCENARIOS 1\n NAME low\n RHS\n r c 2", "scenarios"),
        ("SCENARIOS\n NAME low\n BOUNDS\n UP b x 0", "scenarios"),
        ("PWLCON\n p 0 1", "piecewise-linear"),
    ],
)
def test_sections_that_are_refused_by_name(section, words):
    assert words in str(refusal(model(section)))


def test_a_record_after_endata_is_warned_of():
    assert "Line 10 looks like part of the problem" in parsed(model() + " UP b x 4").warnings[0]
    assert parsed(model() + "Written on 2 May 2020").warnings == []


def test_a_negative_upper_bound_alone_opens_the_lower_one():
    problem = parsed(model("BOUNDS\n UP b y -4"))
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([0, -inf], [inf, -4])
    assert "'y' was taken as -inf" in problem.warnings[0]


@pytest.mark.parametrize(
    ("start", "sense"),
    [
        ("NAME\nOBJSENSE MAX", "maximize"),
        ("OBJSENSE\nMAXIMIZE\nNAME m", "maximize"),
        ("NAME\n m\nOBJSENSE\n    MIN", "minimize"),
        ("*SENSE:Maximize\nNAME", "maximize"),
        ("*SENSE:Maximize\nNAME\nOBJSENSE MIN", "minimize"),
        ("NAME MAX", "minimize"),
    ],
)
def test_sense(start, sense):
    assert parsed(model(start=start)).sense == sense


def test_further_free_rows_are_left_out():
    parts = {"rest": "RHS\n r other 3\nRANGES\n r other 1", "rows": " N other\n L c"}
    parts["columns"] = " x obj 1 other 5\n x c 1"
    first, named = parsed(model(**parts)), parsed(model(**parts, start="OBJNAME other"))
    assert (first.q.tolist(), first.r, first.inequality_names) == ([1], 0, ("c",))
    assert (named.q.tolist(), named.r, named.inequality_names) == ([5], -3, ("c",))
    assert "'other'" in first.warnings[0]


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n y x 3",
        "QUADOBJ\n x x 2 y 3",
        "QSECTION obj\n x x 2\n x y 3",
        "QMATRIX\n x x 2\n x y 3\n y x 3",
        "ENDATA\nNAME second part\nQUADOBJ\n x x 2\n x y 3",
    ],
)
def test_quadratic_objectives(section):
    assert parsed(model(section)).P.toarray().tolist() == [[2, 3], [3, 0]]


@pytest.mark.parametrize(
    ("kind", "section", "sides"),
    [
        ("L", "QCMATRIX c\n x x 3", [(6, 1, 5)]),
        ("L", "QSECTION c\n x x 3", [(3, 1, 5)]),
        ("G", "QCMATRIX c\n x x -3", [(6, -1, -5)]),
        ("E", "QCMATRIX c\n x x 3", [(6, 1, 5), (-6, -1, -5)]),
    ],
)
def test_quadratic_constraints(kind, section, sides):
    problem = parsed(model(f"RHS\n r c 5\n{section}", rows=f" {kind} c"))
    assert [(each.P[0, 0], each.q[0], each.h) for each in problem.quadratic] == sides
    assert (problem.A.shape[0], problem.G.shape[0], problem.quadratic[0].name) == (0, 0, "c")


@pytest.mark.parametrize("indent", ["", " "])
@pytest.mark.parametrize(
    "name", ["RHS", "NAME", "ENDATA", "BOUNDS", "OBJSENSE", "SOS", "MARKER", "FR", "1", "$a", "#a"]
)
def test_names_that_look_like_something_else(name, indent):
    lines = [f"{name} obj 2 {name} 3", "RHS", f"{name} {name} 4", "BOUNDS", f"UP {name} {name} 5"]
    lines += ["QUADOBJ", f"{name} {name} 6"]
    problem = parsed(model(rows=f" L {name}", columns="\n".join(indent + each for each in lines)))
    found = [problem.q[0], problem.G[0, 0], problem.h[0], problem.ub[0], problem.P[0, 0]]
    assert (found, problem.variable_names) == ([2, 3, 4, 5, 6], (name,))


def test_fixed_format_names_hold_spaces():
    text = MPS.replace("café", "a 1 ").replace("floor", "f $ r").replace("risk", "r  1")
    problem = parsed(text.replace("rhs ", "r s "))
    assert numbers(problem) == numbers(PROBLEM)
    assert (problem.variable_names[0], problem.inequality_names[1]) == ("a 1", "f $ r")
    assert problem.quadratic[0].name == "r  1"
    error = refusal(text.replace("-2\nQUADOBJ", "-2x\nQUADOBJ"))
    assert (error.line, "'-2x' is not a number" in str(error)) == (27, True)


def test_fixed_format_may_leave_a_repeated_column_blank():
    text = MPS.replace("    y         gap", "              gap")
    assert numbers(parsed(text)) == numbers(PROBLEM)


def test_a_variable_with_only_quadratic_terms_need_not_be_in_columns():
    problem = parsed(model("BOUNDS\n UP b z 4\nQUADOBJ\n z z 2"))
    assert (problem.variable_names[2], problem.ub[2], problem.P[2, 2]) == ("z", 4, 2)
    assert "'z' is not in COLUMNS" in problem.warnings[0]
    assert refusal(model("QUADOBJ\n x x 2\n x z 1")).line == 10


def test_integer_markers_hold_across_a_long_section():
    blank = " \n" * 100_000
    inside = "".join(f" x{at} c 1\n" for at in range(20_000))
    problem = parsed(model(columns=f" m MARKER INTORG\n{blank}{inside} m MARKER INTEND\n y c 1"))
    assert problem.integrality.tolist() == [1] * 20_000 + [0]


@pytest.mark.parametrize(
    ("marked", "lines", "code", "low", "high"),
    [
        (True, "", 1, 0, 1),
        (True, "LO b x 2", 1, 2, inf),
        (True, "UP b x 5", 1, 0, 5),
        (True, "PL b x", 1, 0, inf),
        (True, "MI b x", 1, -inf, inf),
        (True, "SC b x 7\n LO b x 3", 3, 3, 7),
        (False, "BV b x", 1, 0, 1),
        (False, "BV b x 1.", 1, 0, 1),
        (False, "LI b x -10E20\n UI b x 10E20", 1, -inf, inf),
        (False, "LI b x 0\n MI b x", 1, -inf, inf),
        (False, "UI b x -2", 1, -inf, -2),
        (False, "LO b x 2\n SC b x 9", 2, 2, 9),
        (False, "SC b x", 2, 0, inf),
        (False, "SI b x 3", 3, 0, 3),
    ],
)
def test_discrete_variables(marked, lines, code, low, high):
    x = " m 'MARKER' 'INTORG'\n x c 1\n m 'MARKER' 'INTEND'" if marked else " x c 1"
    problem = parsed(model(f"BOUNDS\n {lines}", columns=f"{x}\n y c 1"))
    assert (problem.integrality.tolist(), problem.lb[0], problem.ub[0]) == ([code, 0], low, high)
    assert any("binary" in each for each in problem.warnings) == (not lines)


@pytest.mark.parametrize("heading", ["LAZYCONS", "LAZYCONS 2", "USERCUTS", "DELAYEDROWS"])
def test_lazy_rows_are_constraints(heading):
    problem = parsed(model("RHS\n r c 5", rows=f"{heading}\n G c"))
    assert (problem.G.toarray().tolist(), problem.h_lower.tolist()) == ([[1, 1]], [5])


def test_a_variable_may_appear_only_in_bounds_unless_it_looks_misspelt():
    problem = parsed(model("BOUNDS\n UP b z 4"))
    assert (problem.variable_names, problem.ub[2]) == (("x", "y", "z"), 4)
    assert "'z' is not in COLUMNS" in problem.warnings[0]
    assert "Did you mean 'x'?" in str(refusal(model("BOUNDS\n UP b X 4")))


@pytest.mark.parametrize(
    "entries",
    ["x x 0.5\n x x 0.5\n x y 0.5\n y x 0.5\n y y 1", "x x 1\n x y 0.25\n y x 0.75\n y y 1"],
)
def test_the_halves_of_a_qcmatrix_add(entries):
    (found,) = parsed(model(f"QCMATRIX c\n {entries}")).quadratic
    assert found.P.toarray().tolist() == [[2, 1], [1, 2]]


def test_a_fault_in_a_free_file_is_not_blamed_on_fixed_columns():
    text = MPS.replace("café      gap ", "café      gpa ").replace(
        "-1     ", "-1.000000000000000000"
    )
    error = refusal(text)
    assert (error.line, "'gpa' is not in ROWS" in str(error)) == (13, True)
    assert "fixed" not in str(error)
    both = str(refusal(text.replace(" L  risk", " L  r k").replace("gpa", "gap")))
    assert "Line 10" in both
    assert "columns of fixed MPS" in both


def test_line_numbers_hold_across_a_long_section():
    columns = "".join(f" column{at} obj 1\n" for at in range(40_000))
    assert refusal(model(columns=columns + " x nowhere 1")).line == 40_006
    assert refusal(model(columns=columns + "\n column7 c 1 obj 2")).line == 40_007


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (model("SOS\n S1 s\n x 1"), 8, "special ordered sets"),
        (model("INDICATORS\n IF c x 1"), 8, "indicator"),
        (model(rows=" N second 2 1 0 0"), 4, "several objectives"),
        (model(rows=" L c\n G c"), 5, "declared again"),
        (model(rows=" X c"), 4, "N, E, L or G"),
        (model(" x c 2"), 8, "'x' and 'c' is given again"),
        (model(" z C 2"), 8, "Did you mean 'c'?"),
        (model(" z c 1,5"), 8, "decimal point"),
        (model(" z c 1_0"), 8, "not a number"),
        (model(" z c NaN"), 8, "not a number"),
        (model(" z c 1e999"), 8, "infinite"),
        (model(" z c"), 8, "cannot be read"),
        (model("BONDS\n UP b x 1"), 8, "'BONDS' is not a section"),
        (model("BOUNDS\n UP b x 1\n UP b x 2"), 10, "second, different UP"),
        (model("BOUNDS\n UP b x 1\n UP other y 2"), 10, "second set"),
        (model("BOUNDS\n LO b x 1e30"), None, "counts as infinite"),
        (model("RHS\n r c 1\n r c 2"), 10, "second, different RHS"),
        (model("QUADOBJ\n x y 1\n y x 1"), 10, "both orders"),
        (model("QUADOBJ\n x x 1\n x x 1"), 10, "given again"),
        (model("QMATRIX\n x x 1\n x y 1"), 10, "use QUADOBJ"),
        (model("QCMATRIX c\n x y 1"), 9, "takes both"),
        (model("QCMATRIX obj\n x x 1"), 8, "must name a constraint"),
        (model("QUADOBJ\n x x 1\nQMATRIX\n y y 1"), 10, "second quadratic section"),
        (model(start="NAME\nOBJSENSE\n UP"), 2, "MAX or MIN"),
        (model(start="NAME\nMAX"), 2, "OBJSENSE"),
        (model(start="OBJSENSE: MAX"), 1, "cannot be read"),
        (model(start="OBJNAME cost"), None, "no N row"),
        (model() + model(), 11, "one problem in each file"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_refusals(text, line, words):
    error = refusal(text)
    assert words in str(error)
    assert error.line == line
