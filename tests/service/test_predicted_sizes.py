"""A few bytes may stand for gigabytes. They are refused by their sizes, before any is built."""

import json
import tracemalloc

import numpy as np
import pytest

from qpserve import Problem, solve
from qpserve.errors import InputError, LimitError
from qpserve.formats import Limits, dump_changes, dump_problem, dump_solution, parse
from qpserve.formats.written_sizes import problem_text_bytes, solution_csv_bytes
from tests.service.caller import Caller, refusal
from tests.service.problems import SMALL
from tests.stack import Worker, until


def coned(type, rows, count=1, **more):
    F = {"shape": [rows, 1], "rows": [0], "cols": [0], "values": [1.0]}
    return {"q": [1.0], "cones": [{"type": type, "F": F, "count": count, **more}]}


def sdpa(order):
    return b"1\n1\n%d\n1\n1 1 1 1 1\n" % order


ROWS = 7700 * 7701 // 2
STACKED = {
    "F": coned("semidefinite", ROWS)["cones"][0]["F"],
    **{"types": [4], "sizes": [ROWS], "counts": [1]},
}
CBF = b"VER\n3\nOBJSENSE\nMIN\nVAR\n1 1\nF 1\n"
PAST_500_MB = {
    "sdpa": sdpa(7700),
    "cbf": CBF + b"PSDCON\n1\n7700\n",
    "cbf cone": CBF + b"CON\n2000000 1\nQ 2000000\n",
    "json": json.dumps(coned("semidefinite", ROWS)).encode(),
    "npz": dump_changes(coned("semidefinite", ROWS)),
    "stacked": dump_changes({"q": [1.0], "stacked_cones": STACKED}),
    "count": json.dumps(coned("second_order", 2 * 10**6, 2 * 10**6)).encode(),
    "count of matrices": json.dumps(coned("semidefinite", 3 * 10**6, 10**6)).encode(),
}


@pytest.mark.parametrize("name", PAST_500_MB)
def test_cones_too_large_to_solve_are_refused_before_they_are_built(name):
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=r"limit is 500,000,000.*QPSERVE_MAX_SOLVE_BYTES"):
            parse(PAST_500_MB[name], Limits(max_solve_bytes=500 * 10**6))
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**6
    finally:
        tracemalloc.stop()


def test_the_api_refuses_by_its_own_limit_or_else_by_its_workers(api_with, start, redis, tmp_path):
    strict = start(Caller(api_with(max_solve_bytes="500MB")))
    error = refusal(strict.post("/v1/jobs", content=sdpa(7700)), 413, "too_large")
    assert "29,648,850 rows" in error["detail"]
    assert strict.json("/v1/usage")["bytes"] == 0

    following = start(Caller(api_with()))
    accepted = following.submit(coned("second_order", 3000, 1000))
    start(Worker(tmp_path, redis.url, max_solve_bytes="1MB"))
    error = following.ended(accepted)["error"]
    assert error["code"] == "too_large"
    assert "3,000 rows" in error["message"]
    # It learns of the worker at its next sweep.
    changes, path = coned("second_order", 3000, 1000), f"/v1/jobs/{accepted}/resolve"
    until(lambda: following.post(path, json=changes).status_code == 413, interval=0.2)
    assert following.solve(SMALL)["status"] == "optimal"


def test_a_download_that_would_swell_is_refused_and_other_formats_remain(caller):
    name = "n" * 10**6
    job = caller.solve(coned("second_order", 4000, 2000, name=name) | {"lb": 0})
    for part, format in (("problem", "lp"), ("problem", "qps"), ("result", "csv")):
        path = f"/v1/jobs/{job['id']}/{part}"
        error = refusal(caller.get(path, params={"format": format}), 413, "too_large")
        assert "QPSERVE_MAX_DOWNLOAD_BYTES" in error["detail"]
        assert name in caller.get(path).raise_for_status().text
    # This is short as it is stored, and too long to be written on the event loop.
    job = caller.solve(coned("second_order", 400, 200, name=name[:5000]) | {"lb": 0})
    text = caller.get(f"/v1/jobs/{job['id']}/result?format=csv").raise_for_status().text
    assert text.count(name[:5000]) == 400


def named_problems(length):
    rng, n = np.random.default_rng(0), 12

    def names(prefix, count):
        return [f"{prefix}{at}" + "é" * length for at in range(count)]

    def matrix(rows):
        return -1e-100 * rng.random((rows, n))

    root = rng.normal(size=(n, n))
    P, ones = root @ root.T, np.ones(n)
    base = {"q": ones, "lb": -ones / 3, "ub": ones / 3, "variable_names": names("x", n)}
    rows = {"inequality_names": names("row", 30), "G": matrix(30), "h": np.ones(30) / 3}
    cone = {"F": matrix(30), "g": np.tile([1, 1, 0], 10), "count": 10, "name": names("k", 1)[0]}
    for more in (
        {},
        {"P": P, "integrality": 1},
        rows,
        rows | {"h_lower": -np.ones(30)},
        rows | {"h_lower": np.ones(30)},
        {"A": matrix(3), "b": np.zeros(3), "equality_names": names("e", 3)},
        {"quadratic": [{"P": P, "q": ones, "h": 1, "name": each} for each in names("c", 3)]},
        {"R": matrix(30), "s": np.ones(30)},
        {"cones": [cone | {"type": "rotated"}]},
        {"cones": [cone | {"type": "power", "alpha": 1 / 3}]},
        {"cones": [{"type": "second_order", "F": np.eye(n)}]},
    ):
        yield Problem(**base | more)


@pytest.mark.parametrize("length", [0, 100])
def test_no_file_is_longer_than_predicted_or_far_shorter(length):
    sizes = []
    for problem in named_problems(length):
        for format in ("lp", "qps"):
            try:
                written = dump_problem(problem, format)
            except InputError:
                assert (format, problem.cones[0].type) == ("lp", "power")
            else:
                sizes.append((len(written), problem_text_bytes(problem, format)))
        if problem.integrality is None:
            solution = solve(problem, max_iter=2)
            sizes.append((len(dump_solution(solution, "csv")), solution_csv_bytes(solution)))
    for written, predicted in sizes:
        assert written <= predicted < 4 * written + 20_000
