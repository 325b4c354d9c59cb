"""The form sends what it shows, sends it once, and loses nothing that was typed."""

import json

import pytest
from playwright.sync_api import expect

from tests.service.problems import SMALL, identity

PLAN = """\\ A comment of my own
Maximize
 gain: 3 tv + 2 radio + 7
Subject To
 budget: 2 tv + radio <= 10
Bounds
 radio <= 4
End"""


def paste(user, text):
    user.editor.press("ControlOrMeta+a")
    user.page.keyboard.insert_text(text)


def type_at_end(user, text):
    user.editor.press("ControlOrMeta+End")
    user.page.keyboard.type(text)


def test_an_example_keeps_its_options_to_itself(user):
    method, x0 = user.page.get_by_role("combobox", name="Method"), user.page.locator("#option-x0")
    own = json.dumps({"P": identity(3), "q": [-1, -2, -3]})
    user.page.locator("#options summary").click()
    for bring in (
        lambda: user.drop(own=own.encode()),
        lambda: user.paste_event(own + " " * 200_000),
        lambda: paste(user, own),
    ):
        user.submits(user.button("Steepest descent").click)
        expect(x0).to_have_value("-8, 1")
        # A small change is still the example, and an option of the user's own is meant to stay.
        type_at_end(user, " ")
        user.page.locator("#option-max_iter").fill("77")
        expect(method).to_have_value("gradient")
        bring()
        expect(method).to_have_value("auto")
        expect(x0).to_have_value("")
    user.button("Solve").click()
    expect(user.fact("Variables")).to_have_text("3")
    assert (user.job()["options"], user.job()["name"]) == ({"max_iter": 77, "trace": True}, None)


def test_edit_shows_all_that_a_large_job_holds_and_sends_only_what_is_left(user):
    n = 11_000
    # This x0 is too long for an address.
    x0 = [0.123456789] * n
    options = {"method": "mpgp", "max_iter": 500, "eps_abs": 1e-7, "x0": x0}
    user.open_job({"P": identity(n), "q": [-1] * n, "name": "large", "options": options})
    user.button("Edit").click()
    expect(user.page.locator("#attachment")).to_be_visible()

    def solved():
        job = user.submits(user.button("Solve").click)
        return user.api("GET", f"jobs/{job['id']}/problem").json()

    again = solved()
    assert (again["options"], again["name"]) == (options, "large")
    user.page.locator("#options summary").click()
    for name in ("x0", "max_iter"):
        user.page.locator(f"#option-{name}").fill("")
    user.page.get_by_role("combobox", name="Method").select_option("auto")
    user.page.get_by_label("Job name").fill("")
    cleared = solved()
    assert (cleared["options"], cleared.get("name")) == ({"eps_abs": 1e-7}, None)


def test_edit_gives_back_lp_text_and_keeps_the_name(user):
    name, refusal = user.page.get_by_label("Job name"), user.page.locator("#refusal")
    user.solve("nonsense")
    expect(refusal).to_contain_text("refused")
    user.open_job(PLAN, name="plan")
    user.button("Edit").click()
    expect(name).to_have_value("plan")
    expect(refusal).to_be_empty()
    expect(user.editor).not_to_have_attribute("aria-invalid", "true")
    expect(user.page.locator("#text-note")).to_be_empty()
    assert " budget: + 2.0 tv + 1.0 radio <= 10.0\n" in user.editor.input_value()
    type_at_end(user, "\\ mine")
    typed = user.editor.input_value()
    job = user.submits(user.button("Solve").click)
    assert job["name"] == "plan"
    user.sees("optimal")
    assert user.values() == pytest.approx({"tv": 3, "radio": 4})
    expect(user.fact("Objective")).to_have_text("24")

    user.open_job(PLAN.replace("tv", "spots[tv]"), name="subscripts")
    user.button("Edit").click()
    expect(user.page.locator("#text-note")).to_contain_text("names were changed")
    user.open_job(SMALL | {"variable_names": ["two words", "y"]})
    user.button("Edit").click()
    expect(name).to_have_value("")
    assert json.loads(user.editor.input_value())["variable_names"] == ["two words", "y"]

    # A job that was typed in this tab comes back letter for letter.
    user.page.goto(f"{user.url}/#job={job['id']}")
    user.page.reload()
    user.button("Edit").click()
    expect(user.editor).to_have_value(typed)
    expect(name).to_have_value("plan")


def test_typed_text_outlasts_a_reload_and_an_example(user):
    name, method = user.page.get_by_label("Job name"), user.page.get_by_label("Method")
    bring_back = user.button("Bring back what you typed")
    paste(user, PLAN)
    name.fill("plan")
    method.select_option("barrier")
    user.page.reload()
    expect(user.editor).to_have_value(PLAN)
    expect(method).to_have_value("barrier")
    expect(bring_back).to_be_hidden()

    user.button("Unbounded").click()
    user.sees("unbounded")
    type_at_end(user, " \\ second")
    second = user.editor.input_value()
    user.drop(file=json.dumps(SMALL).encode())
    expect(user.editor).to_have_value(json.dumps(SMALL))
    user.page.reload()
    bring_back.click()
    expect(user.editor).to_have_value(second)
    bring_back.click()
    expect(user.editor).to_have_value(PLAN)
    expect(name).to_have_value("plan")
    expect(method).to_have_value("barrier")
    bring_back.click()
    expect(user.editor).to_have_value(second)


def test_a_double_click_or_a_held_key_makes_one_job(user):
    sent, mouse, keys = [], user.page.mouse, user.page.keyboard
    user.page.on("request", lambda each: each.method == "POST" and sent.append(each))
    # The first job is back before each repeat, as it is on a quick service.
    for name in ("Solve", "Infeasible"):
        user.submits(user.button(name).click)
        user.button(name).hover()
        mouse.down(click_count=2)
        mouse.up(click_count=2)
    user.editor.focus()
    keys.down("Control")
    user.submits(lambda: keys.down("Enter"))
    keys.down("Enter")
    keys.up("Enter")
    keys.up("Control")
    user.submits(user.button("Unbounded").click)
    user.sees("unbounded")
    assert len(sent) == 4


def test_the_example_clicked_last_is_the_one_answered(user):
    held = []
    user.page.route("**/v1/jobs?name=An*", lambda route: held.append(route))
    with user.page.expect_request("**/v1/jobs?name=An*"):
        user.button("Infeasible").click()
    user.button("Unbounded").click()
    user.sees("unbounded")
    address = user.page.url
    with user.page.expect_request_finished(lambda each: each.method == "POST"):
        held[0].continue_()
    # This round trip comes after the late answer has been read.
    user.page.get_by_label("Jobs to list").select_option("finished")
    expect(user.page.locator("#jobs a").first).to_contain_text("An order too large")
    assert user.page.url == address
    expect(user.button("Unbounded")).to_have_attribute("aria-pressed", "true")


def test_a_non_convex_problem_points_to_the_method_menu(user):
    problem = {"P": [[-2]], "q": [-1], "lb": 0, "ub": 2}
    user.solve(problem)
    expect(user.page.locator("#job .message")).to_contain_text("“local” in the Method menu")
    user.button("Edit with the method local").click()
    method = user.page.get_by_role("combobox", name="Method")
    expect(method).to_have_value("local")
    expect(method).to_be_focused()
    user.button("Solve").click()
    expect(user.fact("Objective")).to_have_text("−6")
    user.open_job(problem | {"ub": 2.5, "integrality": 1})
    expect(user.page.locator("#job .message")).to_contain_text("without cones or integers")
    expect(user.button("Edit with the method local")).to_have_count(0)
