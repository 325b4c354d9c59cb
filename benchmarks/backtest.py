"""A back-test through `resolve`: one covariance, and new expected returns each day.

    python -m benchmarks.backtest [--assets 3000] [--days 250]

Each day is solved by a local `Solver` and then by `qpserve serve`, and the answers are compared.
"""

import argparse
import tempfile
import time
from collections.abc import Sequence

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

import qpserve
from benchmarks.service_calls import Connection
from qpserve.formats import dump_changes, dump_problem
from tests.stack import Serve

_FACTORS = 20
# Each day's expected returns differ from the day before's by this share of their spread.
_DRIFT = 0.05


def portfolio(rng: np.random.Generator, assets: int) -> qpserve.Problem:
    """Long only and fully invested, with a dense covariance from a factor model."""
    loadings = rng.normal(scale=0.1, size=(assets, _FACTORS))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.1, assets))
    returns = rng.normal(scale=1e-4, size=assets)
    return qpserve.Problem(P=covariance, q=-returns, A=np.ones((1, assets)), b=[1], lb=0, ub=0.05)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=3000)
    parser.add_argument("--days", type=int, default=250)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args(arguments)
    rng = np.random.default_rng(0)
    problem = portfolio(rng, given.assets)
    local, served, gap = [], [], 0.0
    with (
        tempfile.TemporaryDirectory() as folder,
        Serve(folder, workers=given.workers) as server,
        threadpool_limits(1),
    ):
        http = Connection(server.url)

        def stored_bytes() -> int:
            return int(orjson.loads(http.call("GET", "/v1/usage")[1])["bytes"])

        solver, q = qpserve.Solver(problem), problem.q
        solver.solve()
        job = http.post("/v1/jobs?wait=300", dump_problem(problem, "npz"))
        first_day = stored_bytes()
        for _ in range(1, given.days):
            q = q + _DRIFT * problem.q.std() * rng.normal(size=given.assets)
            started = time.perf_counter()
            solver.update(q=q)
            x = solver.solve().x
            local.append(time.perf_counter() - started)
            started = time.perf_counter()
            job = http.post(f"/v1/jobs/{job['id']}/resolve?wait=300", dump_changes({"q": q}))
            served.append(time.perf_counter() - started)
            if job["status"] != "optimal":
                raise RuntimeError(f"A day ended as {job['status']}: {job['error']}")
            gap = max(gap, float(np.abs(job["result"]["x"] - x).max()))
        all_days = stored_bytes()
    print(f"{given.days} days of {given.assets:,} assets. The answers differ by {gap:.0e} at most.")
    print(
        f"Stored: {first_day / 1e6:.0f} MB after the first day, and {all_days / 1e6:.0f} MB after "
        f"the last, which is {all_days / first_day:.2f} times that."
    )
    for name, average in (("Median", np.median), ("Mean", np.mean)):
        ours, theirs = 1e3 * average(served), 1e3 * average(local)
        print(
            f"{name} day: {ours:.0f} ms served, and {theirs:.0f} ms by a local Solver, "
            f"a ratio of {ours / theirs:.2f}."
        )
    print("The slowest served days, s:", *(f"{each:.1f}" for each in sorted(served)[:-6:-1]))


if __name__ == "__main__":
    main()
