"""The page as people use it. `visiting` also holds every test to the page's own origin."""

import gzip
import json
import re
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import expect

from tests.service.problems import SMALL, crawl, identity
from tests.web.visitor import number

WORKSHOP = (Path(__file__).parents[2] / "examples/workshop.lp").read_bytes()
HOSTILE = [
    "<img src=/stolen onerror=alert(1)>",
    "</text></svg><script>alert(1)</script>",
    "\"'><b>&amp;${1}\u202e",
    "w" * 200,
]


def test_the_first_example_is_ready_to_solve(user):
    user.button("Solve").click()
    user.sees("optimal")
    # The foot of the perpendicular from (4, 3.5) on x + y = 5.
    assert user.values() == pytest.approx({"x": 2.75, "y": 2.25})
    assert user.table("Binding constraints") == [["budget", "inequality", "≤ 5", "−2.5"]]
    expect(user.fact("Objective")).to_have_text("3.125")
    expect(user.page.locator("#jobs [aria-current=true]")).to_contain_text("Nearest point")


def test_the_other_examples_show_what_they_promise(user):
    user.button("Infeasible").click()
    user.sees("infeasible")
    conflict = {row[0]: row[2] for row in user.table("Conflict")}
    assert conflict == {"order": "≥ 40", "wood": "≤ 70", "labour": "≤ 75"}
    user.button("Unbounded").click()
    user.sees("unbounded")
    assert {row[0]: row[1] for row in user.table("Runaway variables")} == {
        "bread": "+∞",
        "cake": "+∞",
    }
    user.button("Quadratic constraint").click()
    user.sees("optimal")
    assert user.values("Binding constraints").keys() == {"risk", "budget"}
    user.button("Steepest descent").click()
    expect(user.fact("Method")).to_have_text("gradient")
    user.sees("optimal")
    assert user.values() == pytest.approx({"along": 0, "across": 0}, abs=1e-6)
    user.button("Portfolio").click()
    expect(user.fact("Variables")).to_have_text("5")
    assert sum(user.values().values()) == pytest.approx(1, abs=1e-6)
    expect(user.page.locator("#plane")).to_have_count(0)


def test_a_method_is_chosen_with_its_own_options(user):
    methods = user.api("GET", "methods").json()["methods"]
    select = user.page.get_by_role("combobox", name="Method")
    expect(select.locator("option")).to_have_text([each["name"] for each in methods])
    user.page.locator("#options summary").click()
    for method in methods:
        select.select_option(method["name"])
        shown = user.page.locator("#option-fields label > code").all_text_contents()
        assert sorted(shown) == sorted(each["name"] for each in method["options"])
    user.page.locator("#option-radius").fill("7")
    select.select_option("gradient")
    user.page.locator("#option-x0").fill("0, 10")
    user.page.locator("#option-step").select_option("exact")
    user.page.locator("#option-max_iter").fill("3")
    user.solve({"P": [[10, 4], [4, 2]], "q": [-6, -4], "r": 15})
    user.sees("iteration limit")
    given = {"method": "gradient", "step": "exact", "max_iter": 3, "trace": True}
    assert user.job()["options"] == given
    assert len(user.table("Best point found")) == 2
    user.page.get_by_text("Iteration log").click()
    expect(user.rows("Iteration log")).to_have_count(4)
    objectives = [row[2] for row in user.table("Iteration log")]
    assert objectives == ["75", "14.30395", "10.28498", "10.01887"]


def test_options_inside_the_problem_are_not_overruled(user):
    options = {"method": "mpgp", "trace": False}
    user.solve(SMALL | {"options": options, "name": "mine"})
    user.sees("optimal")
    assert (user.job()["options"], user.job()["name"]) == (options, "mine")


def test_a_refusal_points_at_its_cause(user):
    refusal, text = user.page.locator("#refusal"), user.page.get_by_label("Problem text")
    for problem, cause in [
        ('{\n"q": [1, 2],\n"lb": None\n}', "Write null"),
        ('{\n"q": [1, 2],\n"lb": [1, 2, 3]\n}', "lb has 3"),
    ]:
        user.solve(problem)
        expect(refusal).to_contain_text(cause)
        user.button("Go to line 3").click()
        selected = text.evaluate("e => e.value.slice(e.selectionStart, e.selectionEnd)")
        assert selected == problem.splitlines()[2]
    method = user.page.get_by_role("combobox", name="Method")
    method.select_option("cg")
    user.solve(SMALL)
    expect(refusal).to_contain_text("Use one of: auto, interior_point")
    expect(method).to_have_attribute("aria-invalid", "true")
    method.select_option("auto")
    user.page.locator("#options summary").click()
    user.page.locator("#option-eps_abs").fill("tiny")
    user.page.locator("#options summary").click()
    user.solve(SMALL)
    expect(user.page.locator("#option-eps_abs[aria-invalid=true]")).to_be_visible()
    user.page.locator("#option-eps_abs").fill("1e-7")
    user.solve(SMALL)
    user.sees("optimal")
    expect(refusal).to_be_empty()


@pytest.mark.parametrize(
    ("data", "editable"),
    [
        (b"\xef\xbb\xbf" + WORKSHOP.replace(b"\n", b"\r\n"), True),
        (gzip.compress(WORKSHOP), False),
        (WORKSHOP.decode().encode("utf-16-le"), False),
        (b"\\ padding\n" * 30_000 + WORKSHOP, False),
    ],
    ids=["windows", "gzip", "utf-16", "long"],
)
def test_a_dropped_file_is_solved(user, data, editable):
    user.drop(workshop=data)
    expect(user.page.get_by_label("Job name")).to_have_value("workshop")
    expect(user.page.get_by_label("Problem text")).to_be_visible(visible=editable)
    user.page.keyboard.press("Enter")
    expect(user.fact("Objective")).to_have_text("2151")


def test_a_chosen_file_gets_its_path_on_request(user):
    user.drop(one=WORKSHOP, two=WORKSHOP)
    expect(user.page.locator("#refusal")).to_contain_text("one file at a time")
    with user.page.expect_file_chooser() as choice:
        user.button("Open a file").click()
    packed = {"name": "w.lp.gz", "mimeType": "application/gzip", "buffer": gzip.compress(WORKSHOP)}
    choice.value.set_files(packed)
    expect(user.page.locator("#attachment")).to_contain_text("w.lp.gz")
    user.button("Solve").click()
    user.sees("optimal")
    user.button("Solve again with the path").click()
    expect(user.page.locator("#plane .legend")).to_contain_text("iterates")
    expect(user.fact("Objective")).to_have_text("2151")


def test_a_job_can_be_edited_and_deleted(user):
    first = user.open_job(SMALL | {"name": "draft", "options": {"method": "spg", "x0": [0, 0.5]}})
    user.button("Edit").click()
    text = user.page.get_by_label("Problem text")
    expect(text).to_be_focused()
    expect(user.page.locator("#option-x0")).to_have_value("0,0.5")
    assert json.loads(text.input_value()) == SMALL | {"ub": [1, 1]}
    user.solve(text.input_value().replace("[1,1]", "[1,3]"))
    expect(user.fact("Objective")).to_have_text("−5")
    expect(user.fact("Method")).to_have_text("spg")
    user.page.go_back()
    expect(user.fact("Objective")).to_have_text("−4")
    user.page.once("dialog", lambda question: question.accept())
    user.button("Delete").click()
    expect(user.page.locator("#welcome")).to_be_visible()
    assert user.api("GET", f"jobs/{first['id']}").status_code == 404
    user.page.go_back()
    expect(user.page.locator("#job")).to_contain_text("expired or been deleted")


def test_the_plot_grows_while_the_job_runs(user):
    job = user.open_job(crawl(seconds=600), wait=0)
    try:
        user.sees("running")
        caption = user.page.locator("#convergence .hint")
        expect(caption).to_contain_text("gradient")
        earlier = caption.text_content()
        expect(caption).not_to_have_text(earlier)
        reached = [number(re.search(r"[\d,]+\d|\d", t)[0]) for t in (earlier, caption.inner_text())]
        assert reached[0] < reached[1]
        expect(user.page.locator("#convergence .series.dual_residual")).to_be_attached()
        user.button("Cancel").click()
        user.sees("cancelled")
    finally:
        user.api("DELETE", f"jobs/{job['id']}")


def test_a_job_deleted_elsewhere_stops_running(user):
    job = user.open_job(crawl(seconds=600), wait=0)
    try:
        user.sees("running")
    finally:
        user.api("DELETE", f"jobs/{job['id']}")
    user.sees("removed")
    expect(user.page.locator("#job")).to_contain_text("expired or been deleted")
    expect(user.page.locator("#job :is(button, .facts, .plot)")).to_have_count(0)
    assert user.page.title().startswith("removed")


def test_a_large_result_is_paged_and_searched(user):
    n = 200_000
    problem = {"P": identity(n), "q": [-1.0 - at for at in range(n)], "ub": 150_000.5}
    user.open_job(problem | {"options": {"method": "mpgp", "eps_rel": 1e-12}})
    assert user.values() == pytest.approx({f"x[{at}]": at + 1 for at in range(20)})
    card = user.page.locator(".card", has=user.rows("Solution"))
    card.get_by_role("button", name="Last").click()
    expect(card).to_contain_text("199,981–200,000 of 200,000")
    card.get_by_role("searchbox").press_sequentially("[123456")
    expect(user.rows("Solution")).to_have_text(["x[123456]123457"])
    assert user.table("Binding constraints")[0] == ["x[199999]", "bound", "≤ 150000.5", "−49999.5"]
    expect(user.page.locator("#job")).to_contain_text("first 10,000 of 50,000")
    assert user.page.locator("*").count() < 1500


def test_names_stay_text_and_fit_a_narrow_screen(visit, server):
    user = visit(server.url, viewport={"width": 320, "height": 640}, color_scheme="dark")
    assert user.fits_the_screen()
    user.page.on("dialog", lambda alert: user.faults.append(alert.message))
    names = {"variable_names": HOSTILE[:2], "inequality_names": HOSTILE[2:]}
    rows = {"P": [[2, 0], [0, 2]], "G": [[1, 1], [-1, -1]]} | names
    user.open_job(rows | {"h": [-1, -1], "name": HOSTILE[3]})
    assert [row[0] for row in user.table("Conflict")] == HOSTILE[2:]
    expect(user.page.locator("#plane .label").first).to_contain_text("<b>&amp;")
    assert user.fits_the_screen()
    user.open_job(rows | {"h": [-1, 5], "name": HOSTILE[0]})
    assert list(user.values()) == HOSTILE[:2]
    assert list(user.values("Binding constraints")) == [HOSTILE[2]]
    expect(user.page.locator("#job h2")).to_have_text(HOSTILE[0])
    expect(user.page.locator("#jobs [aria-current=true]")).to_contain_text(HOSTILE[0])
    user.solve({HOSTILE[0]: 1})
    expect(user.page.locator("#refusal")).to_contain_text("<img src=")
    user.page.locator("#options summary").click()
    user.page.get_by_text("Iteration log").click()
    user.table("Iteration log")
    assert user.fits_the_screen()
    expect(user.page.locator("main :is(img, script, b)")).to_have_count(0)
    user.button("Unbounded").click()
    expect(user.page.locator("#job .badge", has_text="unbounded")).to_be_in_viewport()


def test_the_keyboard_is_enough(user):
    keys = user.page.keyboard

    def tab_to(target, key="Tab"):
        target.wait_for()
        for _ in range(60):
            keys.press(key)
            if target.evaluate("element => element === document.activeElement"):
                assert target.evaluate("e => getComputedStyle(e).outlineStyle") != "none"
                return
        pytest.fail(f"{key} never reaches {target}")

    tab_to(user.page.get_by_label("Problem text"))
    keys.press("ControlOrMeta+a")
    keys.insert_text(json.dumps(SMALL))
    expect(user.page.locator("#method option", has_text="barrier")).to_be_attached()
    tab_to(user.page.get_by_role("combobox", name="Method"))
    keys.type("bar")
    keys.press("Control+Enter")
    expect(user.fact("Method")).to_have_text("barrier")
    expect(user.page.get_by_role("status").last).to_contain_text("optimal")
    expect(user.page.get_by_role("combobox", name="Method")).to_be_focused()
    tab_to(user.page.get_by_role("group", name="Arrow keys"))
    caption = user.page.locator("#convergence .hint")
    expect(caption).to_contain_text(f"Iteration {user.job()['result']['iterations']},")
    keys.press("Home")
    keys.press("ArrowRight")
    expect(caption).to_contain_text("Iteration 1,")
    tab_to(user.button("Infeasible"), "Shift+Tab")
    keys.press("Space")
    user.sees("infeasible")
    tab_to(user.page.locator("#jobs a", has_text="optimal").first)
    keys.press("Enter")
    user.sees("optimal")
    expect(user.page.locator("#job")).to_be_focused()


def test_the_reference_needs_no_other_host(visit, server):
    user = visit(server.url, "/docs")
    route = user.page.locator("#operations-jobs-submit_job")
    route.locator(".opblock-summary-control").click()
    route.locator(".try-out__btn").click()
    route.get_by_placeholder("wait").fill("120")
    route.locator(".execute").click()
    expect(route.locator(".live-responses-table")).to_contain_text('"status": "optimal"')


@pytest.mark.parametrize("path", ["/", "/docs", "/static/js/job/result-worker.js"])
def test_the_policy_admits_no_inline_or_foreign_code(server, path):
    headers = httpx.get(server.url + path, trust_env=False, timeout=120).headers
    sources = dict(each.split(maxsplit=1) for each in headers["content-security-policy"].split(";"))
    assert sources["default-src"] == sources["frame-ancestors"] == "'none'"
    assert sources["script-src"] == sources["style-src"] == sources["connect-src"] == "'self'"
    assert headers["cache-control"] == "no-cache"
