"""The numbers and tables of a job say what is so."""

import numpy as np
import pytest
from playwright.sync_api import expect

from qpserve.solver.warmup import load_engines
from tests.service.problems import identity
from tests.web.visitor import number, visiting

_IS_CUT = """element => {
    const range = document.createRange();
    range.selectNodeContents(element);
    return range.getBoundingClientRect().right > element.getBoundingClientRect().right + 1;
}"""


@pytest.fixture(scope="module")
def user(browser, server):
    """Someone with a phone."""
    load_engines(("branch_and_bound",))
    with visiting(browser, server.url, viewport={"width": 320, "height": 640}) as visitor:
        yield visitor


def test_whole_numbers_show_whole_and_the_keyboard_reaches_every_digit(user):
    limits = [106940226, 123456789, 4503599627, 98765432.25, 1 / 3]
    job = user.open_job({"q": [-1] * 5, "lb": 0, "ub": limits, "integrality": [0, 1, 0, 0, 0]})
    shown = ["106940226", "123456789", "4503599627", "98765432", "0.3333333"]
    assert [row[1] for row in user.table("Solution")] == shown
    assert [row[2] for row in user.table("Binding constraints")] == [f"≤ {n}" for n in shown]
    expect(user.fact("Objective")).to_have_text("−4832762075")

    user.button("All digits").press("Space")
    assert list(user.values().values()) == job["result"]["x"]
    assert [number(row[2][2:]) for row in user.table("Binding constraints")] == limits
    assert number(user.fact("Objective").text_content()) == job["objective"]
    assert user.fits_the_screen()
    widths = "tables => tables.map(each => each.scrollWidth - each.clientWidth)"
    assert user.page.locator(".scroller").evaluate_all(widths) == [0, 0]
    # The switch holds for what is drawn later too.
    job = user.open_job({"P": [[3]], "q": [-1]})
    assert user.values() == {"x[0]": job["result"]["x"][0]}
    user.button("All digits").press("Space")
    assert user.table("Solution") == [["x[0]", "0.3333333"]]


def test_with_integers_what_binds_has_no_price(user):
    user.open_job("""Maximize
 gain: 5 open + 2 lots + 3 fluid - shut + capped
Subject To
 link: open + shut = 1
 room: 4 open + lots + fluid <= 9.5
Bounds
 lots <= 7
 fluid <= 2.5
 capped <= 1
Generals
 lots
Binaries
 open shut
End""")
    assert user.values() == {"open": 0, "lots": 7, "fluid": 2.5, "shut": 1, "capped": 1}
    assert user.table("Binding constraints") == [
        ["room", "inequality", "≤ 9.5"],
        ["lots", "bound", "≤ 7"],
        ["fluid", "bound", "≤ 2.5"],
        ["capped", "bound", "≤ 1"],
        ["link", "equality", "= 1"],
    ]
    expect(user.page.locator("#job")).to_contain_text("there are no shadow prices")
    released = user.api("GET", f"jobs/{user.job()['id']}/binding").json()["constraints"]
    assert {"open", "shut"} < {each["name"] for each in released}

    # The example's budget has room left, and yet a larger one gains more.
    user.button("Integers").click()
    card = user.page.locator("#job .card", has_text="Binding constraints")
    expect(card).to_contain_text("room left may still hold the optimum back")


def test_inequalities_come_first_however_many_equalities_cost_more(user):
    n = 10_003
    fixed = identity(n - 2) | {"shape": [n - 2, n]}
    problem = {"q": [9] * (n - 2) + [1, 2], "A": fixed, "b": [1] * (n - 2), "lb": 0}
    job = user.open_job(problem | {"name": "many"})
    first = [(row[1], number(row[3])) for row in user.table("Binding constraints")[:3]]
    assert first == [("bound", 2), ("bound", 1), ("equality", 9)]
    expect(user.page.locator("#job")).to_contain_text("first 10,000 of 10,003")
    released = user.api("GET", f"jobs/{job['id']}/binding").json()["constraints"]
    assert {each["kind"] for each in released} == {"equality"}


def test_a_name_is_found_with_spaces_round_it(user):
    names = [f"plant {at}" for at in range(30)]
    user.open_job({"P": identity(30), "variable_names": names})
    user.page.get_by_label("Find a name in Solution").fill(" Plant 27 ")
    expect(user.rows("Solution")).to_have_text(["plant 270"])


def test_the_caption_of_a_plot_is_whole_on_a_phone(user):
    options = {"method": "gradient", "x0": [-8, 1]}
    user.open_job({"P": [[2, 0], [0, 16]], "options": options})
    caption = user.page.locator("#convergence .hint")
    expect(caption).to_contain_text("e−")
    assert not caption.evaluate(_IS_CUT)
    assert user.fits_the_screen()


def test_a_method_without_residuals_has_its_objective_drawn(user):
    square = np.random.default_rng(0).normal(size=(12, 12))
    problem = {"P": (square + square.T).tolist(), "lb": -1, "ub": 1}
    job = user.open_job(problem | {"options": {"method": "local"}})
    plot = user.page.locator("#convergence")
    last = user.api("GET", f"jobs/{job['id']}").json()["progress"]["iteration"]
    expect(plot.locator(".hint")).to_contain_text(f"Iteration {last:,},")
    expect(plot.get_by_role("img", name="The objective by iteration")).to_be_visible()
    assert plot.locator(".series.objective").get_attribute("d").count("L") > 5
    expect(plot).not_to_contain_text("No iterations")
