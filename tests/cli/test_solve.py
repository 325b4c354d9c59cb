import gzip
import json
import os
import pty
import signal
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import get_args

import httpx
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import qpserve
from qpserve.cli.exits import BY_STATUS
from qpserve.formats import load_solution
from qpserve.solution import Status
from tests.cli.running import WORKSHOP, long_search, rows, started
from tests.client.problems import CRAWL, WIDE
from tests.stack import free_port, until

HOSTILE = ["[bold red]a[/]", "[/oops] :smile:", "\x1b]0;title\x07\x1b[2J", "x\ny\x9b\u202e"]


@pytest.fixture(params=["here", "on a server"])
def where(request):
    return [] if request.param == "here" else ["--url", request.getfixturevalue("server").url]


def saved(problem, name="problem.json"):
    Path(name).write_text(json.dumps(problem))
    return name


def test_the_summary_has_values_and_shadow_prices(qp, where):
    done = qp("solve", saved(WORKSHOP), *where)
    assert (done.code, done.err) == (0, "")
    assert ["status", "optimal"] in rows(done.out)
    last = {row[0]: row[-1] for row in rows(done.out) if row}
    shown = [float(last[name]) for name in ("objective", "chairs", "tables", "wood", "labour")]
    assert_allclose(shown, [2200, 24, 14, 1, 4], rtol=1e-6)
    assert "varnish" not in done.out


def binding_rows(out):
    return rows(out.partition("Binding constraint")[2])[1:]


def test_inequalities_come_before_equalities(qp):
    text = "max\n 9 x + y + 2 z + 20 w\nst\n fixed: x = 1\n cheap: y <= 2\n dear: z <= 3\n"
    Path("model.lp").write_text(f"{text}bounds\n w = 1\nend")
    listed = [(row[0], round(float(row[-1]))) for row in binding_rows(qp("solve", "model.lp").out)]
    assert listed == [("dear", 2), ("cheap", 1), ("w", 20), ("fixed", 9)]


def test_with_integers_what_binds_has_no_price(qp, where):
    text = "max\n 9 x + y + 2 n + 2 on - off\nst\n fixed: x = 1\n cap: y + on <= 2.5\n"
    Path("model.lp").write_text(f"{text}bounds\n n <= 3\ngen\n n\nbin\n on off\nend")
    out = qp("solve", "model.lp", *where).out
    assert "Shadow price" not in out
    assert binding_rows(out) == [
        ["cap", "inequality", "<=", "2.5"],
        ["n", "bound", "<=", "3"],
        ["fixed", "equality", "=", "1"],
    ]
    assert "and 1 more" in qp("solve", "model.lp", "--rows", "2").out.splitlines()[-1]


def test_an_infeasible_problem_shows_its_conflict(qp, where):
    done = qp("solve", saved(WORKSHOP | {"lb": [0, 25]}), *where)
    assert done.code == 3
    assert ["wood", "inequality", "<=", "400"] in rows(done.out)
    assert ["tables", "bound", ">=", "25"] in rows(done.out)


def test_an_unbounded_problem_shows_what_runs_away(qp, where):
    done = qp(
        "solve", saved({"P": [[1, 0], [0, 0]], "q": [0, 1], "variable_names": ["a", "b"]}), *where
    )
    assert done.code == 4
    heading, (name, rate) = rows(done.out)[-2:]
    assert (heading[0], name, float(rate) < 0) == ("Runaway", "b", True)


def test_the_other_statuses_have_exit_codes(qp):
    assert qp("solve", saved({"P": [[-1]]})).code == 5
    assert qp("solve", saved(WORKSHOP), "--max-iter", 0).code == 6


def test_json_from_standard_input(qp, where):
    done = qp("solve", "-", "--json", *where, stdin=gzip.compress(json.dumps(WORKSHOP).encode()))
    assert (done.code, done.err) == (0, "")
    assert_allclose(json.loads(done.out)["x"], [24, 14], rtol=1e-6)


def test_a_matlab_file(qp, where):
    scipy.io.savemat("problem.mat", {"H": np.eye(2), "f": [-3, -3], "A": [[1, 1]], "b": [2]})
    assert_allclose(json.loads(qp("solve", "problem.mat", "--json", *where).out)["x"], 1, rtol=1e-6)


def test_flags_are_laid_over_the_files_options(qp, where):
    options = {"method": "gradient", "max_iter": 1, "step": "constant"}
    file = saved({"P": [[1, 0], [0, 1]], "options": options})
    flags = ("--step-size", 0.5, "--max-iter", 2, "--x0", "-8, 4", "--trace")
    qp("solve", file, *flags, "-o", "out.npz", *where)
    path = [row.x for row in load_solution(Path("out.npz").read_bytes()).log]
    assert path == [[-8, 4], [-4, 2], [-2, 1]]


def test_every_option_has_a_flag(qp):
    words = qp("solve", "--help").out.split()
    assert {f"--{name.replace('_', '-')}" for name in qpserve.Options.model_fields} <= set(words)


def test_output_is_in_the_format_of_its_name(qp):
    assert "Shadow price" in qp("solve", saved(WORKSHOP), "-o", "out.CSV").out
    assert "variable,0,chairs," in Path("out.CSV").read_text()
    qp("solve", "problem.json", "--output", "out.json")
    assert json.loads(Path("out.json").read_text())["objective"] == pytest.approx(2200)


def test_long_tables_are_cut_and_say_so(qp):
    done = qp("solve", saved({"q": list(range(1, 41)), "lb": 1}), "--rows", 2)
    assert done.out.count("and 38 more") == 2
    assert [row[0] for row in rows(done.out)[-3:-1]] == ["x[39]", "x[38]"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.qps"], "absent.qps: No such file"),
        (["."], "Is a directory"),
        (["-"], "standard input: The input is empty"),
        (["problem.json", "--eps-abs", "small"], "eps_abs is 'small'"),
        (["problem.json", "--method", "barier"], "Did you mean 'barrier'"),
        (["problem.json", "--x0", "1"], "x0 has 1 entries"),
        (["problem.json", "--x0", "1;2"], "numbers with commas"),
        (["problem.json", "-o", "out.txt"], "End the name with"),
        (["problem.json", "-o", "no/out.csv"], "folder does not exist"),
        (["problem.json", "-o", "./problem.json"], "overwrite the problem"),
        (["problem.json", "--detach"], "needs --url"),
    ],
)
def test_bad_input_is_one_line_and_code_2(qp, arguments, words):
    saved(WORKSHOP)
    done = qp("solve", *arguments)
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err


def test_an_absent_server_is_one_line_and_code_1(qp):
    done = qp("solve", saved(WORKSHOP), "--url", f"127.0.0.1:{free_port()}")
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)


@pytest.mark.parametrize("fields", [{"lb": 0}, {"lb": 1, "G": [[1] * 4], "h": [0]}, {}])
def test_names_are_shown_as_text(qp, fields):
    done = qp("solve", saved({"q": [1] * 4, "variable_names": HOSTILE} | fields))
    assert all(line.isprintable() for line in done.out.split("\n"))
    for shown in (*HOSTILE[:2], r"\x1b]0;title\x07\x1b[2J", r"x\ny\x9b\u202e"):
        assert f"\n{shown} " in done.out


def test_a_name_that_the_terminal_cannot_encode_is_spelt_out(qp):
    sys.stdout.reconfigure(encoding="ascii", errors="strict")
    done = qp("solve", saved({"q": [1], "lb": 2, "variable_names": ["größe"]}))
    assert [r"gr\xf6\xdfe", "2"] in rows(done.out)


def test_a_terminal_shows_every_iteration_before_the_summary(qp, where):
    file = saved(WORKSHOP)
    count = json.loads(qp("solve", file, *where, "--json").out)["iterations"]
    screen, terminal = pty.openpty()
    with started("solve", file, *where, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        text = b""
        # Linux reports the end of a terminal as an error.
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):
            while more := reader.read(4096):
                text += more
    assert process.returncode == 0
    log, _, summary = text.decode().partition("optimal")
    numbers = [int(row[0]) for row in rows(log) if row and row[0].isdecimal()]
    assert numbers[: count + 1] == list(range(count + 1))
    assert "Shadow price" in summary


def test_ctrl_c_stops_the_solve(tmp_path, where):
    qpserve.write(WIDE, tmp_path / "slow.npz", {"options": CRAWL})
    with started("solve", tmp_path / "slow.npz", "--log", *where) as process:
        until(lambda: b"objective" in process.stderr.readline())
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert (process.returncode, out, b"Traceback" in err) == (130, b"", False)
    if where:
        with qpserve.Client(where[1]) as client:
            job_id = rows(err.decode())[-1][1]
            until(lambda: client.get_job(job_id).state == "cancelled")


LOTS = {"P": [[2, 0], [0, 2]], "q": [-5.2, -0.8], "integrality": 1, "variable_names": ["a", "b"]}


def test_the_summary_says_how_right_x_is(qp):
    done = qp("solve", saved({"P": [[3]], "q": [-1]}))
    (error,) = [row[-1] for row in rows(done.out) if row[:3] == ["error", "in", "x"]]
    assert 0 <= float(error) < 1e-9


def test_a_cone_has_a_price_and_a_place_in_a_conflict(qp):
    ball = {"type": "second_order", "F": [[0, 0], [1, 0], [0, 1]], "g": [5, 0, 0], "name": "ball"}
    problem = {"q": [3, 4], "cones": [ball]}
    last = {row[0]: row[-1] for row in rows(qp("solve", saved(problem), "-o", "x.csv").out) if row}
    assert_allclose([float(last["objective"]), abs(float(last["ball"]))], [-25, 5], rtol=1e-6)
    assert "cone,2,ball,," in Path("x.csv").read_text()
    done = qp("solve", saved(problem | {"lb": [6, None]}))
    assert (done.code, ["ball", "cone"] in rows(done.out)) == (3, True)


def test_a_search_shows_its_incumbent_and_bound(qp):
    done = qp("solve", saved(LOTS), "--log")
    assert ["nodes", "incumbent", "bound", "gap", "seconds"] in rows(done.err)
    assert float([row for row in rows(done.err) if row][-1][1]) == pytest.approx(-6.6)
    facts = {row[0]: row[1:] for row in rows(done.out) if row}
    assert (done.code, facts["a"], facts["b"], "nodes" in facts) == (0, ["3"], ["0"], True)
    assert float(facts["bound"][0]) == pytest.approx(-6.6, rel=1e-3)


def test_every_status_has_an_exit_code_and_only_optimal_has_0():
    assert set(BY_STATUS) == set(get_args(Status))
    assert [status for status, code in BY_STATUS.items() if not code] == ["optimal"]


def test_a_node_limit_has_the_exit_code_of_the_other_limits(qp):
    done = qp("solve", saved(long_search()), "--node-limit", 5)
    assert (done.code, ["status", "node_limit"] in rows(done.out)) == (6, True)


def test_a_local_minimum_has_its_own_exit_code_and_a_bound_can_prove_it(qp, where):
    name = saved({"P": [[2, 0], [0, -2]], "lb": [-1, -1], "ub": [1, 2]})
    done = qp("solve", name, "--method", "local", "--starts", 3, "--seed", 1, *where)
    assert (done.code, ["status", "locally_optimal"] in rows(done.out)) == (8, True)
    done = qp("solve", name, "--method", "local", "--bound", "--json", *where)
    assert (done.code, json.loads(done.out)["bound"]) == (0, pytest.approx(-4))


def test_ctrl_c_keeps_a_searchs_best_point(tmp_path):
    (tmp_path / "in").write_text(json.dumps(long_search()))
    with started("solve", tmp_path / "in", "--log", "--json") as process:
        # A row with all five cells has an incumbent.
        next(row for row in map(bytes.split, process.stderr) if len(row) == 5 and b"%" in row[3])
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["x"]) == (130, np.round(result["x"]).tolist())
    assert result["bound"] < result["objective"]


def test_a_job_may_ask_to_be_kept_for_less_time(qp, server):
    job = json.loads(
        qp(
            "solve", saved(WORKSHOP), "--url", server.url, "--retention", 600, "--detach", "--json"
        ).out
    )
    ended = httpx.get(f"{server.url}/v1/jobs/{job['id']}?wait=150", timeout=200, trust_env=False)
    finished, expires = (
        datetime.fromisoformat(ended.json()[k]) for k in ("finished_at", "expires_at")
    )
    assert (expires - finished).total_seconds() == pytest.approx(600, abs=5)
