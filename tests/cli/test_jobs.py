import json
from pathlib import Path

import pytest

import qpserve
from tests.cli.running import WORKSHOP, long_search, rows
from tests.client.problems import CRAWL, WIDE
from tests.stack import until


@pytest.fixture
def remote(qp, server, monkeypatch):
    monkeypatch.setenv("QPSERVE_URL", server.url)
    return qp


def detached(run, *flags):
    return run("solve", "-", "--detach", *flags, stdin=json.dumps(WORKSHOP).encode()).out.strip()


def test_a_detached_job_is_shown_listed_and_deleted(remote):
    job_id = detached(remote, "--name", "[red]monday :smile:")
    shown = remote("jobs", "show", job_id[:8], "--wait", "-o", "out.json")
    assert shown.code == 0
    assert ["name", "[red]monday", ":smile:"] in rows(shown.out)
    assert "Shadow price" in shown.out
    as_json = json.loads(remote("jobs", "show", job_id, "--json").out)
    assert as_json["result"] == json.loads(Path("out.json").read_text())

    _, newest = rows(remote("jobs", "--limit", 1).out)
    assert (newest[0], newest[3:5]) == (job_id[:8], ["finished", "optimal"])
    assert newest[-2:] == ["[red]monday", ":smile:"]
    assert json.loads(remote("jobs", "list", "--json").out)[0]["id"] == job_id
    assert job_id not in remote("jobs", "list", "--json", "--state", "cancelled").out

    assert remote("jobs", "delete", job_id[:8]).code == 0
    assert remote("jobs", "show", job_id).code == 1
    assert "No jobs have an id" in remote("jobs", "show", job_id[:8]).err


def test_a_running_job_is_shown_and_cancelled(remote):
    qpserve.write(WIDE, "slow.npz", {"options": CRAWL})
    job_id = json.loads(remote("solve", "slow.npz", "--detach", "--json").out)["id"]
    assert remote("jobs", "show", job_id).code == remote("jobs", "incumbent", job_id).code == 7
    assert remote("jobs", "cancel", job_id).code == 0
    until(lambda: job_id[:8] in remote("jobs", "--state", "cancelled").out)
    done = remote("jobs", "show", job_id, "--wait")
    assert (done.code, done.err) == (1, f"Error: Job {job_id} was cancelled.\n")
    done = remote("jobs", "incumbent", job_id)
    assert (done.code, done.err) == (1, f"Job {job_id} is cancelled, and has no incumbent.\n")


def test_a_search_shows_its_incumbent_and_then_that_it_was_cancelled(remote):
    job_id = remote("solve", "-", "--detach", stdin=json.dumps(long_search()).encode()).out.strip()
    until(lambda: remote("jobs", "incumbent", job_id).code == 0)
    assert ["Variable", "Value"] in rows(remote("jobs", "incumbent", job_id[:8]).out)
    assert remote("jobs", "cancel", job_id).code == 0
    shown = remote("jobs", "show", job_id, "-o", "out.json")
    text = " ".join(shown.out.split())
    assert "the solve was cancelled" in text
    assert "time limit" not in text
    assert (shown.code, ["status", "time_limit"] in rows(shown.out)) == (6, True)
    best = json.loads(remote("jobs", "incumbent", job_id, "--json").out)
    result = json.loads(Path("out.json").read_text())
    assert best == {name: result[name] for name in ("x", "objective", "bound")}


def test_a_flag_means_the_same_before_the_command(qp, server, monkeypatch):
    job_id = detached(qp, "--url", server.url)
    monkeypatch.setenv("QPSERVE_URL", "not://used")
    done = qp("jobs", "--url", server.url, "--json", "show", job_id, "--wait")
    assert json.loads(done.out)["status"] == "optimal"
