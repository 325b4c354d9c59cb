"""Cones, integers and the files of other tools, on the page."""

import bz2
import json
from contextlib import closing
from itertools import product

import numpy as np
import pytest
from playwright.sync_api import expect
from qpserve.workers.incumbents import IncumbentKeeper

from qpserve import Problem
from qpserve.jobs.claims import Claims
from qpserve.solver.warmup import load_engines
from tests.cli.running import long_search
from tests.formats.support import mat
from tests.stack import Api, Redis, until
from tests.web.visitor import number, visiting

_TOPS = """names => names.map(
    name => document.querySelector(`#search .series.${name}`).getBoundingClientRect().top
)"""


@pytest.fixture(scope="module")
def user(browser, server):
    # So that no test's patience is spent on a worker that is compiling.
    load_engines(("conic", "branch_and_bound"))
    with visiting(browser, server.url) as visitor:
        yield visitor


def test_the_example_of_a_cone(user):
    user.button("Cone").click()
    user.sees("optimal")
    # The circle through (0, 0), (8, 0) and (4, 8).
    assert user.values() == pytest.approx({"east": 4, "north": 3, "radius": 5}, abs=1e-4)
    assert {row[1] for row in user.table("Binding constraints")} == {"cone"}


def test_the_example_of_integers(user):
    def gain(point):
        oak, ash, elm = point
        return 9 * oak + 7 * ash + 6 * elm - (oak**2 + oak * ash + ash**2 + 1.5 * elm**2)

    allowed = (p for p in product(range(8), repeat=3) if 5 * p[0] + 3 * p[1] + 4 * p[2] <= 23)
    best = max(map(gain, allowed))
    user.button("Integers").click()
    expect(user.fact("Nodes")).to_be_visible()
    user.sees("optimal")
    assert gain(user.values().values()) == best
    assert number(user.fact("Bound").text_content()) == pytest.approx(best, rel=1e-3)


def test_a_search_is_drawn_as_it_runs_and_a_cancelled_one_keeps_its_point(user):
    job = user.open_job(long_search(), wait=0)
    for name in ("incumbent", "bound"):
        expect(user.page.locator(f"#search .series.{name}[d^=M]")).to_be_attached()
    user.sees("running")
    # In one call, as the page replaces the plot at every report.
    incumbent_top, bound_top = user.page.evaluate(_TOPS, ["incumbent", "bound"])
    assert incumbent_top < bound_top
    user.page.get_by_text("Iteration log").first.click()
    expect(user.page.get_by_role("columnheader", name="Incumbent")).to_be_visible()
    until(lambda: user.api("GET", f"jobs/{job['id']}/incumbent").is_success)
    user.button("Show the best point").click()
    assert all(value == round(value) for value in user.values("Best point so far").values())
    with user.page.expect_download() as saved:
        user.button("Download the best point as json").click()
    assert json.loads(saved.value.path().read_text()).keys() == {"x", "objective", "bound"}
    user.button("Cancel").click()
    assert all(value == round(value) for value in user.values("Best point found").values())
    assert number(user.fact("Bound").text_content()) < number(user.fact("Objective").text_content())
    user.sees("cancelled")
    expect(user.page.locator("#jobs [aria-current=true] .badge")).to_have_text("cancelled")
    expect(user.page.locator("#job .message")).to_contain_text("The search was cancelled")
    expect(user.page.locator("#job")).not_to_contain_text("time limit")
    expect(user.button("Show the best point")).to_have_count(0)
    with user.page.expect_download() as saved:
        user.button("Download the result as json").click()
    result = json.loads(saved.value.path().read_text())
    assert (result["status"], result["x"]) == ("time_limit", user.job()["result"]["x"])


def test_a_search_that_lost_its_workers_shows_its_point(visit, tmp_path):
    names = [f"<b>{at}</b>" for at in range(150)]
    with Redis(tmp_path) as redis, Api(tmp_path, redis.url) as api:
        user = visit(api.url)
        id = user.api("POST", "jobs", json=long_search() | {"variable_names": names}).json()["id"]
        keeper = IncumbentKeeper(Problem(**long_search(), variable_names=names), "auto", None)
        keeper.offer(np.zeros(150), 0.0, -1e9)
        with closing(Claims(redis.url, 1000)) as claims:
            for holder in "abc":
                claim = claims.claim("small", holder) or claims.claim("large", holder)
                claims.report(claim, [], incumbent=keeper.due(None, at_once=True))
                claims.crashed(holder, "process_died", "its process died")
        user.page.goto(f"{api.url}/#job={id}")
        user.sees("failed")
        assert user.values("Best point so far")[names[0]] == 0
        user.page.goto("about:blank")


def test_cancel_works_with_as_many_tabs_as_the_browser_has_connections(user):
    job = user.open_job(long_search(), wait=0)
    tabs = [user.page.context.new_page() for _ in range(5)]
    try:
        for tab in tabs:
            tab.goto(user.page.url)
            expect(tab.locator("#job .badge")).to_have_text("running")
        user.button("Cancel").click()
        for tab in (user.page, *tabs):
            expect(tab.locator("#job .badge")).to_have_text("cancelled")
    finally:
        user.api("POST", f"jobs/{job['id']}/cancel")
        for tab in tabs:
            tab.close()


def test_a_local_minimum_is_shown_as_such(user):
    options = {"method": "local", "x0": [-0.5]}
    user.open_job({"P": [[-2]], "lb": -1, "ub": 2, "options": options})
    user.sees("locally optimal")
    assert user.values("Local optimum") == {"x[0]": -1}


def test_a_packed_matlab_file_is_solved_and_its_error_shown(user):
    user.drop(model=bz2.compress(mat({"H": 4, "f": -1})))
    expect(user.page.locator("#attachment")).to_be_visible()
    user.button("Solve").click()
    assert user.values() == {"x[0]": 0.25}
    assert number(user.fact("Error in x").text_content()) < 1e-9


def test_a_plane_that_would_lack_a_cone_is_not_drawn(user):
    ball = {"type": "second_order", "F": [[0, 0], [1, 0], [0, 1]], "g": [5, 0, 0]}
    user.open_job({"q": [3, 4], "cones": [ball]})
    assert user.table("Binding constraints")[0][1] == "cone"
    expect(user.page.locator("#plane")).to_have_count(0)
