"""The page of a service that has API keys, starts with no jobs, and is restarted."""

import signal

import pytest
from playwright.sync_api import expect

from tests.service.problems import SMALL, crawl
from tests.stack import Serve, free_port, signal_all, until
from tests.web.visitor import number

ALICE, BOB = "a" * 32, "b" * 32
AS_BOB = {"Authorization": f"Bearer {BOB}"}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    keys = f"alice:{ALICE},bob:{BOB}"
    with Serve(tmp_path_factory.mktemp("keyed"), api_keys=keys, port=free_port()) as stack:
        yield stack


def type_key(user, key):
    expect(user.page.get_by_label("Key", exact=True)).to_be_focused()
    user.page.keyboard.insert_text(key)
    user.page.keyboard.press("Enter")


def submit_as_bob(user, problem):
    return user.api("POST", "jobs", json=problem, headers=AS_BOB).json()


def test_a_key_is_asked_for_and_then_serves_everything(visit, keyed):
    user = visit(keyed.url)
    dialog = user.page.get_by_role("dialog")
    expect(dialog).to_contain_text("needs an API key")
    user.page.keyboard.press("Escape")
    user.editor.fill(user.editor.input_value().replace("capacity", "secret"))
    typed = user.editor.input_value()
    user.page.get_by_label("Job name").fill("Nearest point for the first key")
    user.button("Solve").click()
    user.button("Enter a key").click()
    type_key(user, "wrong")
    expect(dialog).to_contain_text("does not know this key")
    type_key(user, f" {ALICE} ")
    expect(user.page.locator("#jobs")).to_contain_text("No jobs yet")
    expect(user.page.locator("#refusal")).to_be_empty()
    expect(user.editor).to_have_value(typed)
    user.page.get_by_role("combobox", name="Method").select_option("barrier")
    user.button("Solve").click()
    user.sees("optimal")

    user.page.reload()
    expect(user.page.locator("#convergence .phase").last).to_have_text("barrier")
    assert user.values("Binding constraints").keys() == {"budget"}
    with user.page.expect_download() as saved:
        user.button("Download the result as csv").click()
    assert saved.value.path().read_text("utf-8-sig").startswith("kind,index,name,value")
    assert not [url for url in user.requested if ALICE in url]
    assert user.page.evaluate("localStorage.length") == 0

    # One text is set aside, one has been sent and one is in the editor.
    user.drop(file=b"a secret file")
    expect(user.button("Bring back what you typed")).to_be_visible()
    user.button("API key").click()
    type_key(user, BOB)
    expect(user.page.locator("#job")).to_contain_text("There is no job")
    expect(user.page.locator("#jobs")).not_to_contain_text("Nearest point")
    assert "secret" not in user.editor.input_value()
    expect(user.page.get_by_label("Job name")).to_have_value("Nearest point of a polygon")
    expect(user.page.get_by_role("combobox", name="Method")).to_have_value("auto")
    expect(user.button("Bring back what you typed")).to_be_hidden()
    assert "secret" not in user.page.evaluate("JSON.stringify(sessionStorage)")


def test_the_list_follows_jobs_from_elsewhere_and_outlasts_the_api(visit, keyed):
    user = visit(keyed.url)
    type_key(user, BOB)
    names = user.page.locator("#jobs bdi")
    for at in range(12):
        submit_as_bob(user, SMALL | {"name": f"number {at}"})
    expect(names).to_have_text([f"number {at}" for at in range(11, 1, -1)])
    user.button("Older").click()
    expect(names).to_have_text(["number 1", "number 0"])
    user.page.on("dialog", lambda question: question.accept())
    for name in ("number 1", "number 0"):
        user.page.locator("#jobs").get_by_text(name, exact=True).click()
        expect(user.page.locator("#job h2")).to_have_text(name)
        user.button("Delete").click()
        expect(user.page.locator("#welcome")).to_be_visible()
    expect(names).to_have_text([f"number {at}" for at in range(11, 1, -1)])
    expect(user.page.locator("#jobs button:visible, #jobs-note:visible")).to_have_count(0)
    slow = submit_as_bob(user, crawl(seconds=600) | {"name": "slow"})
    user.page.get_by_label("Jobs to list").select_option("running")
    expect(names).to_have_text(["slow"])
    names.click()
    expect(user.page.locator("#convergence .hint")).to_contain_text("gradient")

    # The supervisor starts the API again, and the page takes up the log where it stopped.
    keyed.part("api").kill()
    assert user.api("GET", "methods").status_code == 401
    resumed = user.page.wait_for_event("response", lambda each: "/iterations?" in each.url)
    assert "after=-1" not in resumed.url

    # The job starts again when its solving process is killed, and so must the log on the page.
    worker = keyed.part("worker")
    signal_all(set(worker.children(recursive=True)) - set(worker.children()), signal.SIGKILL)
    expect(user.page.locator("#job .message")).to_contain_text("This is attempt 2")
    path = f"jobs/{slow['id']}/iterations?limit=1"
    first = until(lambda: user.api("GET", path, headers=AS_BOB).json()["iterations"])[0]
    user.page.get_by_text("Iteration log").click()
    time = user.rows("Iteration log").first.locator("td:last-child span")
    assert number(time.get_attribute("title")) == first["seconds"]
    user.button("Cancel").click()
    user.sees("cancelled")
    expect(user.page.locator("#job [role=alert]")).to_be_empty()
