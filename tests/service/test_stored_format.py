"""What is stored comes back whole, in this release and from every earlier one."""

import gzip
import json
from dataclasses import fields, is_dataclass
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal

from qpserve import Problem, solution
from qpserve.formats import dump_problem
from qpserve.jobs.codec import UnreadableError, deflated, pack, unpack
from qpserve.jobs.payloads import Input, pack_input, unpack_input
from qpserve.problem import FIELDS
from tests.service.caller import Caller
from tests.service.problems import SMALL, nearest_x
from tests.service.storage import restore, rewrite_input
from tests.stack import Worker

BALL = {"P": np.eye(2), "h": 1}
CONES = [
    {"type": "second_order", "F": np.eye(2), "name": "risk"},
    {"type": "power", "F": np.ones((6, 2)), "g": range(6), "count": 2, "alpha": 0.3},
]
PROBLEMS = [
    {"q": [1]},
    SMALL | {"A": [[1, 1]], "l": [None], "u": [3], "equality_names": ["e"], "r": 2},
    SMALL | {"A": [[1, 1]], "b": [1], "G": [[1, 0], [0, 3]], "h": [1, None], "h_lower": 0},
    SMALL | {"G": [[1, 0]], "h": [1], "inequality_names": ["i"], "lb": 0, "integrality": [1, 2]},
    {"P": [[-2, 1], [1.5, -2]], "sense": "maximize", "variable_names": ["a", "b"]},
    {"P": [[2, 1], [0, 2]], "P_triangle": "upper", "cones": CONES},
    {"R": [[1, 2], [3, 4], [5, 7]], "s": [1, 2, 3], "weights": [1, 1, 2]},
    SMALL | {"quadratic": [BALL, BALL | {"q": [1, 2], "h": None, "name": "n"}]},
    SMALL | {"quadratic": [BALL] * 200},
]


def plain(value):
    if is_dataclass(value):
        return type(value), {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def test_every_field_of_a_solution_survives():
    vector = np.array([1.5, -inf, nan, 5e-324])
    vectors = ("x", "y", "z", "z_box", "z_quadratic", "z_cone")
    duals = {name: vector * at for at, name in enumerate(vectors, 1)}
    constraint = solution.Constraint(
        kind="bound", index=np.int64(1), name="é", side="upper", bound=inf
    )
    named = ("variable", "equality", "inequality", "quadratic", "cone")
    given = duals | {
        "status": "infeasible",
        "message": "m",
        "objective": np.float64(0.1),
        "bound": -inf,
        "x_error": 1e-17,
        "residuals": solution.Residuals(primal=inf, dual=nan, gap=0.0),
        "iterations": 3,
        "nodes": 0,
        "method": "barrier",
        "method_reason": "r",
        "timings": solution.Timings(setup=1.0, solve=2.0, total=3.0),
        "warnings": ["w"],
        "certificate": solution.Certificate(**duals, direction=vector[::2], quadratic=2),
        "conflict": solution.Conflict(constraints=[constraint], irreducible=np.True_),
        "runaway": [solution.Runaway(index=0, name="x[0]", rate=-1.0)],
        "convergence": solution.Convergence(order=2.0, factor=0.5),
        "details": {"array": 1.0, "float": -inf},
        "cone_rows": (4,),
        **{f"{each}_names": (each,) for each in named},
    }
    assert given.keys() == {each.name for each in fields(solution.Solution)} - {"log"}
    before = solution.Solution(**given)
    assert_equal(plain(unpack(deflated(pack(before)))), plain(before))


@pytest.mark.parametrize("given", PROBLEMS)
def test_a_problem_survives_in_the_form_that_kernels_take(given):
    problem = Problem(**given)
    options = {"x0": [0.1] * problem.n, "max_iter": 3}
    packed, _ = pack_input(Input(problem, options, 7.5))
    after = unpack_input(deflated(packed))
    assert dump_problem(after.problem, "npz") == dump_problem(problem, "npz")
    assert (after.options, after.time_limit) == (options, 7.5)
    assert pack_input(after) == (packed, {})
    for array in (*after.problem._P[1:], *after.problem._G[1:], after.problem.q):
        assert array.flags.behaved


def test_those_problems_have_every_field():
    assert {name for each in PROBLEMS for name in each} == set(FIELDS)


def test_quadratic_constraints_are_stored_in_step_with_their_entries():
    def stored_bytes(n, count):
        P = {"shape": [n, n], "rows": [0], "cols": [0], "values": [1.0]}
        problem = Problem(q=np.ones(n), quadratic=[{"P": P, "h": 1}] * count)
        packed, arrays = pack_input(Input(problem, {}, 1.0))
        return len(packed) + sum(each.size for each in arrays.values()) - 8 * n

    assert stored_bytes(10_000, 50) < 50 * 300
    assert stored_bytes(10_000, 5000) < 5000 * 100


def test_a_later_format_is_refused_rather_than_misread():
    with pytest.raises(UnreadableError, match=r"newer release.* format 4"):
        unpack(b"QPS\x04" + pack(None)[4:])


def test_a_worker_refuses_by_name_what_it_cannot_fully_read(api_with, start, redis, tmp_path):
    def new_cone(stored):
        stored["problem"]["stacked_cones"]["types"][0] = 99

    later_releases = {
        "the field 'indicators'": lambda stored: stored["problem"].update(indicators=[1]),
        "the option 'cuts'": lambda stored: stored["options"].update(cuts=3),
        "the part 'callback'": lambda stored: stored.update(callback="f"),
        "'stacked_cones'": new_cone,
    }
    caller = start(Caller(api_with()))
    coned = SMALL | {"cones": [{"type": "second_order", "F": [[1, 0], [0, 1]]}]}
    ids = {
        words: caller.submit(coned if change is new_cone else SMALL)
        for words, change in later_releases.items()
    }
    batch = caller.submit(SMALL | {"variations": [{}, {}]}, "/v1/batches")
    for words, change in later_releases.items():
        rewrite_input(redis, ids[words], change)
    rewrite_input(redis, batch, later_releases["the option 'cuts'"])
    start(Worker(tmp_path, redis.url))
    for words, id in ids.items():
        job = caller.ended(id)
        assert (job["state"], job["result"]) == ("failed", None)
        assert words in job["error"]["message"]
    for each in caller.ended(batch, "batches")["results"]:
        assert "the option 'cuts'" in each["error"]["message"]


def test_a_tiny_job_takes_under_2_kB_on_a_redis_with_default_settings(cluster, redis):
    caller, _ = cluster()

    def solve(seeds):
        for seed in seeds:
            key = {"Idempotency-Key": f"{seed:032}"}
            body = SMALL | {"q": [-2 - seed / 7, -4 + seed / 999]}
            assert caller.post("/v1/jobs?wait=150", json=body, headers=key).status_code == 200
        # The jobs alone, without Redis's buffers and its statistics of commands.
        return sum(redis.client.memory_usage(each, samples=0) for each in redis.client.scan_iter())

    # Past 128 members an index takes its larger form.
    stored, counted = solve(range(200)), caller.json("/v1/usage")["bytes"]
    assert stored / 200 < 2000
    assert counted == pytest.approx(stored, rel=0.15)


def holds(found, expected):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        return all(holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == expected


@pytest.mark.parametrize("name", ["stored_v1.json", "stored_v2.json", "stored_v3.json.gz"])
def test_stored_jobs_open_and_run(api_with, start, redis, tmp_path, name):
    """Each snapshot is of a real Redis, less the index by which its jobs would expire."""
    file = Path(__file__).with_name(name)
    snapshot = json.loads(
        gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    )
    restore(redis.client, snapshot["commands"])
    caller, ids = start(Caller(api_with())), snapshot["ids"]
    for path, expected in snapshot["answers"].items():
        assert holds(caller.get(path).json(), expected), path
    start(Worker(tmp_path, redis.url))
    assert caller.ended(ids["queued_resolve"])["objective"] == pytest.approx(-10)
    results = caller.ended(ids["queued_batch"], "batches")["results"]
    assert [each["state"] for each in results] == ["finished", "failed"]
    assert results[0]["result"]["objective"] == pytest.approx(-5)
    assert caller.solve({}, f"/v1/jobs/{ids['optimal']}/resolve")["objective"] == pytest.approx(-5)
    if "v3" in name:
        x = caller.ended(ids["queued_with_shared_arrays"])["result"]["x"]
        assert x == pytest.approx(nearest_x(len(x), day=1), abs=1e-6)
        search = f"/v1/jobs/{ids['queued_with_incumbent']}"
        stored = snapshot["answers"][f"{search}/incumbent"]
        assert caller.cancel(ids["queued_with_incumbent"])["objective"] <= stored["objective"]
    for collection in ("jobs", "batches"):
        assert caller.delete(f"/v1/{collection}?state=all").json()["deleted"]
    left = {each.decode().split(":")[1] for each in redis.client.scan_iter()}
    assert left <= {"counters", "usage", "ready", "workers", "messages"}
    assert caller.json("/v1/usage")["bytes"] == 0
