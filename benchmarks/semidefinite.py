"""Verdicts and times on a folder of SDPA files, beside CSDP, and the share of dgemm's rate reached.

A problem is solved if the solver says so, at its default tolerances, and the objective is the one
in the folder's optima.csv. A problem that is not listed there must be found infeasible or
unbounded. CSDP is the `csdp` command, whose time includes its start and its files. Link it to
OpenBLAS: with the reference BLAS it is several times slower.

The rate is of the whole solve, and counts only the flops of products of whole blocks, of their
inverses and of Cholesky factors. With --cvxpy, each Max-Cut problem is also solved as CVXPY sends
it, with the matrix's entries as the variables.
"""

import argparse
import csv
import gzip
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from math import inf
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import qpserve
from qpserve.solver.conic.semidefinite import dense_system, scaling
from qpserve.solver.conic.semidefinite.blocks import GEMM_ADVANTAGE, Blocks
from qpserve.solver.warmup import load_engines

from .harness.report import conditions, markdown_table

_Result = TypeVar("_Result")

# SDPLIB's published optima have no more digits.
_TOLERANCE = 1e-4
# The best of this many runs counts, but none is started after this many seconds.
_RUNS, _ENOUGH_SECONDS = 3, 1.0
# The order at which dgemm is timed, and the flops from which a problem's rate is shown.
_GEMM_ORDER, _LARGE = 1000, 2e9
# By CSDP's exit code. Its primal is our dual.
_CSDP_STATUS = {0: "optimal", 1: "unbounded", 2: "infeasible"}


class Result(NamedTuple):
    grade: str
    seconds: float


def timed(run: Callable[[], _Result]) -> tuple[_Result, float]:
    best, began = inf, perf_counter()
    for _ in range(_RUNS):
        started, result = perf_counter(), run()
        best = min(best, perf_counter() - started)
        if perf_counter() - began > _ENOUGH_SECONDS:
            break
    return result, best


def grade(status: str, objective: float | None, optimum: float | None) -> str:
    if status not in _CSDP_STATUS.values():
        return "missed"
    if optimum is None or objective is None or status != "optimal":
        return "solved" if optimum is None and status != "optimal" else "wrong"
    return "solved" if abs(objective - optimum) <= _TOLERANCE * (1 + abs(optimum)) else "wrong"


def by_csdp(path: Path, optimum: float | None) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        Path(folder, "in").write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
        command = ["csdp", "in", "out"]
        done, seconds = timed(lambda: subprocess.run(command, cwd=folder, capture_output=True))
    found = re.search(rb"Dual objective value: (\S+)", done.stdout)
    status = _CSDP_STATUS.get(done.returncode, "stopped")
    return Result(grade(status, float(found[1]) if found else None, optimum), seconds)


@contextmanager
def counting_flops() -> Iterator[list[float]]:
    """A list that gains the flops of each dense operation."""

    def cubes(blocks: Blocks) -> float:
        return float((blocks.orders**3).sum())

    def product(blocks: Blocks, saved: int) -> float:
        is_sparse = 2 * GEMM_ADVANTAGE * np.diff(blocks.starts) < blocks.orders**2
        return 4 * cubes(blocks) - saved * float(blocks.orders**3 @ is_sparse)

    def counted(kernel: Callable[..., Any], cost: Callable[..., float]) -> Callable[..., Any]:
        return lambda *given: (flops.append(cost(*given)), kernel(*given))[1]

    costs: dict[tuple[Any, str], Callable[..., float]] = {
        (scaling, "subtract_product"): lambda blocks, *_: product(blocks, 2),
        (scaling, "product_entries"): lambda blocks, *_: product(blocks, 4),
        (scaling, "factorise"): lambda blocks, _: cubes(blocks) / 3,
        (scaling, "invert"): lambda blocks, _: 2 * cubes(blocks) / 3,
        (dense_system, "_factorise_columns"): lambda M, _, width: len(M) ** 2 * width / 3,
    }
    flops: list[float] = []
    with ExitStack() as stack:
        for (module, name), cost in costs.items():
            stack.enter_context(patch.object(module, name, counted(getattr(module, name), cost)))
        yield flops


def as_cvxpy_sends(max_cut: qpserve.Problem) -> qpserve.Problem:
    import cvxpy as cp

    from qpserve.cvxpy import QPServe
    from qpserve.cvxpy.data import fields_of

    weights = qpserve.unpack_symmetric(max_cut.cones[0].g)
    X = cp.Variable(weights.shape, PSD=True)
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, X))), [cp.diag(X) == 1])
    return qpserve.Problem(**fields_of(model.get_problem_data(QPServe())[0]))


def by_qpserve(
    problem: qpserve.Problem, optimum: float | None, gemm_rate: float
) -> tuple[Result, list[str]]:
    """Also its cells of the table."""
    solution, seconds = timed(lambda: qpserve.solve(problem))
    with counting_flops() as flops:
        qpserve.solve(problem)
    result = Result(grade(solution.status, solution.objective, optimum), seconds)
    share = f"{sum(flops) / seconds / gemm_rate:.0%}" if sum(flops) > _LARGE else ""
    return result, [result.grade, str(solution.iterations), f"{seconds:.3f}", share]


def summary(ours: Sequence[Result], theirs: Sequence[Result]) -> Iterator[str]:
    for name, results in (("qpserve", ours), ("CSDP", theirs)):
        if grades := [each.grade for each in results]:
            yield f"{name}: {grades.count('solved')}/{len(grades)}, {grades.count('wrong')} wrong."
    pairs = zip(ours, theirs, strict=False)
    if ratios := [a.seconds / b.seconds for a, b in pairs if a.grade == b.grade == "solved"]:
        yield f"Time over CSDP's on {len(ratios)}: geometric mean {geometric_mean(ratios):.2f}."


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", metavar="REGEX", help="run the names that match")
    parser.add_argument("--cvxpy", action="store_true", help="solve Max-Cut in both forms")
    options = parser.parse_args(arguments)
    files = [path for path in options.folder.glob("*.dat-s*") if re.search(options.only, path.name)]
    if not files or not (options.folder / "optima.csv").exists():
        parser.error(f"{options.folder} lacks optima.csv, or SDPA files that match")
    with (options.folder / "optima.csv").open() as table:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(table)}
    load_engines(["conic", "semidefinite"])
    rows, ours, theirs, square = [], [], [], np.ones((_GEMM_ORDER, _GEMM_ORDER))
    with threadpool_limits(1):
        rate = 2 * _GEMM_ORDER**3 / timed(lambda: square @ square)[1]
        for path in sorted(files):
            name, problem = path.name.partition(".dat-s")[0], qpserve.read(path)
            (result, cells), peer = by_qpserve(problem, optima.get(name), rate), ["", ""]
            ours.append(result)
            if shutil.which("csdp"):
                theirs.append(by_csdp(path, optima.get(name)))
                peer = [theirs[-1].grade, f"{theirs[-1].seconds:.3f}"]
            rows.append([name, *cells, *peer])
            if options.cvxpy and name.startswith(("mcp", "maxG")):
                cells = by_qpserve(as_cvxpy_sends(problem), -optima[name], rate)[1]
                rows.append([f"{name}, as CVXPY sends it", *cells, "", ""])
    header = ["Problem", "qpserve", "Iterations", "Seconds", "Share of dgemm", "CSDP", "Seconds"]
    print(markdown_table(header, rows), *summary(ours, theirs), sep="\n")
    print(f"dgemm: {rate / 1e9:.0f} Gflop/s. One thread. {conditions(['qpserve'])}")


if __name__ == "__main__":
    main()
