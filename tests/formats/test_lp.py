from math import inf

import pytest

from tests.formats.support import parsed, refusal


def model(objective="x + y", constraints="", rest=""):
    return f"Minimize\n {objective}\nSubject To\n {constraints}\n{rest}\nEnd\n"


@pytest.mark.parametrize(
    ("objective", "P", "q", "r"),
    [
        ("[ 2 x^2 + 6 x * y ] / 2", [[2, 3], [3, 0]], [0, 0], 0),
        ("x - [ x ^2 - 2 y*x ]/2", [[-1, 1], [1, 0]], [1, 0], 0),
        ("3 [ x * x + y ^ 2 ] / 2 - 4", [[3, 0], [0, 3]], [0, 0], -4),
        ("- 2 * [x^2]/2 + [y²]/4", [[-2, 0], [0, 0.5]], [0, 0], 0),
        ("obj: 1 + 2x + - 3 y + x + 1e1", [[0, 0], [0, 0]], [3, -3], 11),
        ("2e1 e1 + .5e", [[0, 0], [0, 0]], [20, 0.5], 0),
        ("x[0] + [ 4 x[0] * flow[a,b-c]]/2", [[0, 2], [2, 0]], [1, 0], 0),
        ("2\n x +\n y + [ ] / 2", [[0, 0], [0, 0]], [2, 1], 0),
    ],
)
def test_objectives(objective, P, q, r):
    problem = parsed(model(objective))
    assert (problem.P.toarray().tolist(), problem.q.tolist(), problem.r) == (P, q, r)


@pytest.mark.parametrize(
    ("constraints", "rows"),
    [
        ("x + 3 <= 5", [(-inf, [1, 0], 2)]),
        ("c: 3 - y + 1 >= -5", [(-9, [0, -1], inf)]),
        ("2 <= x + y", [(2, [1, 1], inf)]),
        ("4 >= 2 x + 1 >= -3", [(-4, [2, 0], 3)]),
        ("-inf <= x <= 3", [(-inf, [1, 0], 3)]),
        ("x =< 1\n - y => 2", [(-inf, [1, 0], 1), (2, [0, -1], inf)]),
        ("a: x < 1 b: y > 2", [(-inf, [1, 0], 1), (2, [0, 1], inf)]),
        ("c_u_x_:\n+1 x\n<= 5", [(-inf, [1, 0], 5)]),
        ("empty: >= +1", [(1, [0, 0], inf)]),
        ("0 >= 1\n - x <= 2", [(-inf, [0, 0], -1), (-inf, [-1, 0], 2)]),
        ("bounds: x <= 1\n end:\n y <= 2", [(-inf, [1, 0], 1), (-inf, [0, 1], 2)]),
    ],
)
def test_constraints(constraints, rows):
    problem = parsed(model(constraints=constraints))
    assert list(zip(problem.h_lower, problem.G.toarray().tolist(), problem.h, strict=True)) == rows


@pytest.mark.parametrize(
    ("constraint", "curvature", "h"),
    [("[ 3 x^2 ] <= 5", 6, 5), ("[ 3 x^2 ]/2 + 1 <= 5", 3, 4), ("- 2 [ x^2 ] >= -5", 4, 5)],
)
def test_a_constraint_has_no_implied_half(constraint, curvature, h):
    (found,) = parsed(model(constraints=constraint)).quadratic
    assert (found.P[0, 0], found.q, found.h) == (curvature, None, h)


@pytest.mark.parametrize("heading", ["Bounds", "BOUND", "Bounds:"])
@pytest.mark.parametrize(
    ("line", "low", "high"),
    [
        ("x <= 4", 0, 4),
        ("4 >= x", 0, 4),
        ("x >= -Infinity", -inf, inf),
        ("-1e+30 <= x <= -1", -inf, -1),
        ("inf >= x >= 2", 2, inf),
        ("x = -2", -2, -2),
        ("x Free", -inf, inf),
    ],
)
def test_bounds(heading, line, low, high):
    problem = parsed(model(rest=f"{heading}\n {line}"))
    assert (problem.lb[0], problem.ub[0], problem.h.size) == (low, high, 0)


@pytest.mark.parametrize("name", ["gen", "end", "st", "max", "bounds", "free", "bin", "subject"])
def test_variables_named_like_keywords(name):
    text = model(f"{name} + 2 y", f"{name} - y >= 1", f"Bounds\n {name} free\n {name} <= 4")
    problem = parsed(text)
    assert (problem.variable_names, problem.q.tolist()) == ((name, "y"), [1, 2])
    assert (problem.G.toarray().tolist(), problem.lb[0], problem.ub[0]) == ([[1, -1]], -inf, 4)


def test_gurobis_names_may_hold_signs():
    mark = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
    text = model(
        "2 New-York - shift_8-16 + 7 Constant", "a-b: New-York >= -1", "Bounds\n Constant = 1"
    )
    problem = parsed(mark + text)
    assert problem.variable_names == ("New-York", "shift_8-16", "Constant")
    assert (problem.q.tolist(), problem.inequality_names) == ([2, -1, 7], ("a-b",))
    assert parsed(model("x-2y")).q.tolist() == [1, -2]
    assert "one name or several terms" in str(refusal(mark + model(constraints="x-2y <= 1")))


SCIP, PULP = "\\ SCIP STATISTICS\n", "\\* plan *\\\n"


@pytest.mark.parametrize(
    ("mark", "first", "second", "bounds"),
    [
        (SCIP, "x-1", "x-2", ""),
        (SCIP, "over+", "under-", ""),
        (SCIP, "x", "x+", ""),
        (SCIP, "x", "x-1", "x-1 <= 4"),
        (SCIP, "2nd", "1-2_a", ""),
        (PULP, "1st_shift", "y", ""),
        ("", "over+", "under-", ""),
        ("", "New-York", "y", "New-York <= 4"),
        ("", "inf", "Infinity", "inf <= 4\n Infinity free"),
    ],
)
def test_names_that_look_like_terms(mark, first, second, bounds):
    text = model(f"+3 {first} + {second}", f"{first} - {second} = 2", f"Bounds\n {bounds}")
    problem = parsed(mark + text)
    assert (problem.variable_names, problem.q.tolist(), problem.r) == ((first, second), [3, 1], 0)
    assert (problem.A.toarray().tolist(), problem.b.tolist()) == ([[1, -1]], [2])


def test_a_hyphen_that_could_be_either_is_refused_and_a_plain_difference_is_not():
    assert "one name or several terms" in str(refusal(model("+3 x-1 +2 x-2", "x-1 + x-2 >= 2")))
    assert parsed(model("3 x + 2 y", "x-y >= 2")).G.toarray().tolist() == [[1, -1]]
    assert parsed(PULP + model("3 x + 2 y", "2x-y >= 2")).G.toarray().tolist() == [[2, -1]]
    assert refusal(model("2x + 3y", rest="Bounds\n x-y <= 1")).line == 6


@pytest.mark.parametrize("label", ["1st_shift", "x+y>=2", "a-b[1]", "a:b", "3.5", "-", "2*x^2"])
def test_any_label_that_opens_a_line(label):
    problem = parsed(model(f"{label}: x + y", f"{label}: x + y >= 2\n{label}:\n x <= 1"))
    assert (problem.inequality_names, problem.q.tolist()) == ((label, label), [1, 1])


@pytest.mark.parametrize(
    ("constraint", "row"),
    [
        ("inf >= 2", (2, [1, 0], inf)),
        ("- inf <= -2", (-inf, [-1, 0], -2)),
        ("y + inf >= 2", (2, [1, 1], inf)),
        ("inf >= 2 y >= 1", (1, [0, 2], inf)),
        ("-inf <= inf <= 3", (-inf, [1, 0], 3)),
    ],
)
def test_inf_as_a_variable_and_as_a_side(constraint, row):
    problem = parsed(model("inf + y", constraint))
    assert (problem.h_lower[0], problem.G.toarray().tolist()[0], problem.h[0]) == row


@pytest.mark.parametrize(
    "heading", ["Lazy Constraints", "Lazy Constraints 2", "User Cuts", "Delayed Rows", "model cuts"]
)
def test_lazy_constraints_are_constraints(heading):
    assert parsed(model(rest=f"{heading}\n 2 x >= 3")).h_lower.tolist() == [3]


def test_free_keeps_an_upper_bound_as_cbc_means_it():
    problem = parsed(model(rest="Bounds\nx <= 5\n x Free"))
    assert (problem.lb[0], problem.ub[0]) == (-inf, 5)
    assert "'x' has a bound and is then called free" in problem.warnings[0]


@pytest.mark.parametrize(
    ("sections", "codes", "ub"),
    [
        ("Generals\n x y", [1, 1, 0], [5, inf, inf]),
        ("Binary x\nIntegers:\n y", [1, 1, 0], [1, inf, inf]),
        ("General\n x\nSemi-Continuous\n x\n y", [3, 2, 0], [5, inf, inf]),
        ("Generals\ngen\nBinaries\ny", [0, 1, 1], [5, 1, inf]),
        ("bin\n y\ngen\n gen\nsemi", [0, 1, 1], [5, 1, inf]),
        ("gens\nx\nbins\ny", [1, 1, 0], [5, 1, inf]),
        ("Ints\ny\ns.c.\nx", [2, 1, 0], [5, inf, inf]),
        ("General\ny\nSemi Continuous \\ off or on\nx", [2, 1, 0], [5, inf, inf]),
    ],
)
def test_discrete_variables(sections, codes, ub):
    problem = parsed(model("x + y + gen", rest=f"Bounds\n x <= 5\n{sections}"))
    assert (problem.integrality.tolist(), problem.ub.tolist()) == (codes, ub)


@pytest.mark.parametrize("text", ["max: 3x + 2y;\nc1: x + y <= 4;\nint x;", "// a\nmin: ;\n"])
def test_lp_solves_format_is_named(text):
    assert "lp_solve's LP format" in str(refusal(text))


def test_bounds_that_a_binary_keeps_need_no_warning():
    problem = parsed(model(rest="Bounds\n x = 0\n 0 <= y <= +inf\nBinary\n x y"))
    assert (problem.ub.tolist(), problem.warnings) == ([0, 1], [])


MANY = [f"x{at}" for at in range(200)]


@pytest.mark.parametrize(
    "before", ["", "Bounds\n x <= 5", "Generals\n x y", f"Binaries\n {' '.join(MANY)}"], ids=len
)
@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("Scenario no_x", "scenarios"),
        ("Scenario 0", "scenarios"),
        ("SCENARIO x", "scenarios"),
        ("Scenario high demand \\ in winter", "scenarios"),
        ("Semi Integers\n x", "semi-integers"),
        ("Partial Integers\n x >= 2", "partial integers"),
    ],
)
def test_other_solvers_sections_are_refused_by_name(before, heading, words):
    text = model(
        " + ".join(["x", "y", *MANY]), "x + y >= 1", f"{before}\n{heading}\nBounds\n x = 0"
    )
    assert words in str(refusal(text))


@pytest.mark.parametrize("name", ["Scenario", "bins", "model", "partial"])
def test_other_solvers_headings_may_still_be_names(name):
    rows = f"{name}\n + x >= 1\n{name}:\n {name} <= 9"
    problem = parsed(model("x", rows, f"Bounds\n{name} free\nGenerals\n{name} x\n{name}"))
    assert (problem.variable_names, problem.inequality_names) == (("x", name), ("c1", name))
    assert (problem.lb.tolist(), problem.integrality.tolist()) == ([0, -inf], [1, 1])


def test_a_misspelt_heading_does_not_join_the_list_above_it():
    error = refusal(model(rest="Generals\n x\nBinarys\n y"))
    assert ("'Binarys' is not a section" in str(error), error.line) == (True, 7)


@pytest.mark.parametrize("name", ["spare", "bins", "scenario"])
def test_an_indented_word_in_a_list_is_an_unused_variable(name):
    problem = parsed(model(rest=f"Generals\n x\n {name}\n y"))
    assert (problem.variable_names, problem.ub.tolist()) == (("x", "y", name), [inf] * 3)


def test_empty_sections_and_headings_with_colons():
    problem = parsed("max:\nSubject To:\n x <= 1\nbounds\nbin\ngen\nsemi-continuous\nend\nThanks")
    assert (problem.sense, problem.q.tolist(), problem.h.tolist()) == ("maximize", [0], [1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (model(rest="Bounds\n x <= -1"), "keeps the lower bound of 0"),
        (model(rest="Bounds\n X <= 1"), "'X' appears under Bounds"),
        (model(rest="Bounds\n x <= 5\nBinary\n x"), "'x' is binary, so its wider bounds"),
        (model(rest="Bounds\n x free\nBinary\n x"), "'x' is binary, so its wider bounds"),
        (model("x/2"), "'x/2' was read as a name"),
    ],
)
def test_likely_slips_are_warned_of(text, words):
    assert words in parsed(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (model("[ x^2 ]"), 2, "lacks its / 2"),
        (model("[ x^2 ] / 0"), 2, "] / 2"),
        (model("[ x^2 ] / 2 * 3"), 2, "'*' is unexpected"),
        (model("[ x^3 ] / 2"), 2, "x^2 and x * y"),
        (model("[ x + y^2 ] / 2"), 2, "x^2 and x * y"),
        (model("[ x * y * x ] / 2"), 2, "close the bracket"),
        (model("x^2"), 2, "in brackets"),
        (model("2 (x + y)"), 2, "'(' is unexpected"),
        (model("1,5 x"), 2, "decimal point"),
        (model("1.0D3 x"), 2, "'x' is unexpected"),
        (model("1e999 x"), 2, "infinite"),
        (model("x + nan"), 2, "finite number"),
        (model("x +"), 3, "after the sign"),
        (model("x + y;"), 2, "semicolons"),
        (model(constraints="x <= y"), 4, "variables on the left"),
        (model(constraints="x <= 2 + y\n - x <= 1"), 4, "one number on the right"),
        (model(constraints="x <= 2 y\n - x <= 1"), 4, "one number on the right"),
        (model(constraints="1 <= x >= 0"), 4, "do not make a range"),
        (model(constraints="x + y\n c2: x <= 1"), 5, "<=, >= or ="),
        (model(constraints="c: x = 1 -> y <= 2"), 4, "Indicator"),
        (model(rest="Bounds\n 2 x <= 1"), 6, "'x' is unexpected"),
        (model(rest="SOS\n s1: S1:: x:1 y:2"), 6, "special ordered sets"),
        (model(rest="General Constraints\n x = MAX ( y )"), 6, "general constraints"),
        (model(rest="Maximize\n x"), 5, "'Maximize' is unexpected"),
        (model(rest="End\nBounds\n x <= 1"), 6, "goes on after End"),
        ("Minimize multi-objectives\n a: Priority=1\nEnd", 1, "several objectives"),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_refusals(text, line, words):
    error = refusal(text)
    assert words in str(error)
    assert error.line == line
