"""Small and dense problems, once and again, beside DAQP and PIQP.

    OMP_NUM_THREADS=1 python -m benchmarks.latency [FOLDER…] [--seed 0] [--most 2000]

"Once" runs from NumPy arrays to x. "Again" is one update and solve of a sequence in which q and h
drift. A time is the least of repeated runs, taken in turns, and counts only if x agrees with
PIQP's at a tolerance of 1e-12. Each FOLDER adds its problems, such as the robots' MPC set.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter
from timeit import repeat
from typing import Any

import daqp
import numpy as np
import piqp

import qpserve
from qpserve.arrays import Floats
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.solver import DenseSolver
from qpserve.solver.core.translate import as_given

from .generators.small import SIZES, Arrays, arrays
from .harness.files import problem_files, read_instance

STEPS, DRIFT, AGREEMENT = 30, 0.01, 1e-4
# Each time is the least of this many runs, or of those that fit in this many seconds.
MOST_RUNS, SECONDS = 200, 0.5
# DAQP's words for no bound, and for an equality.
_DAQP_INFINITY, _DAQP_EQUALITY = 1e30, 5


class Ours:
    def __init__(self, problem: Arrays) -> None:
        self.problem: dict[str, Any] = problem

    def once(self) -> Any:
        return qpserve.solve(qpserve.Problem(**self.problem)).x

    def start(self) -> None:
        self.solver = qpserve.Solver(qpserve.Problem(**self.problem))
        self.solver.solve()

    def again(self, q: Floats, h: Floats) -> Any:
        self.solver.update(q=q, h=h)
        return self.solver.solve().x


class Daqp:
    def __init__(self, problem: Arrays) -> None:
        P, q, G, h, A, b, lb, ub = (problem[k] for k in ("P", "q", "G", "h", "A", "b", "lb", "ub"))
        upper = np.concatenate([ub, b, h]).clip(None, _DAQP_INFINITY)
        lower = np.concatenate([lb, b, np.full(len(h), -np.inf)]).clip(-_DAQP_INFINITY)
        self.data, self.upper = (P, q, np.vstack([A, G]), upper, lower), upper.copy()
        self.h = self.upper[len(q) + len(b) :]
        self.kinds = np.zeros(len(upper), np.intc)
        self.kinds[len(q) : len(q) + len(b)] = _DAQP_EQUALITY

    def once(self) -> Any:
        return daqp.solve(*self.data, self.kinds.copy())[0]

    def start(self) -> None:
        self.model = daqp.Model()
        self.model.setup(*self.data, self.kinds.copy())
        self.model.solve()

    def again(self, q: Floats, h: Floats) -> Any:
        self.h[:] = h
        self.model.update(f=q, bupper=self.upper)
        return np.array(self.model.solve()[0])


class Piqp:
    def __init__(self, problem: Arrays, tolerance: float | None = None) -> None:
        P, A, G = (np.asfortranarray(problem[name]) for name in "PAG")
        sides = problem["h"], problem["lb"], problem["ub"]
        self.data, self.tolerance = (P, problem["q"], A, problem["b"], G, None, *sides), tolerance

    def once(self) -> Any:
        self.start()
        return self.solver.result.x.copy()

    def start(self) -> None:
        self.solver = piqp.DenseSolver()
        if self.tolerance is not None:
            for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
                setattr(self.solver.settings, name, self.tolerance)
        self.solver.setup(*self.data)
        self.solver.solve()

    def again(self, q: Floats, h: Floats) -> Any:
        self.solver.update(c=q, h_u=h)
        self.solver.solve()
        return self.solver.result.x.copy()


def problems(folders: list[Path], seed: int, most: int) -> Iterator[tuple[str, Arrays]]:
    for family, sizes in SIZES.items():
        for n in (each for each in sizes if each <= most):
            yield f"{family.__name__}-{n}", family(np.random.default_rng([seed, n]), n)
    for path in (path for folder in folders for path in problem_files(folder)):
        given = read_instance(path)
        matrices = {name: getattr(given, name).toarray() for name in "PAG"}
        vectors = {name: getattr(given, name) for name in ("q", "b", "h", "lb", "ub")}
        if len(given.q) <= most:
            yield path.stem, arrays(**matrices, **vectors)


def drifting(problem: Arrays, seed: int) -> list[tuple[Floats, Floats]]:
    """q walks at random, and h is loosened at random. A large problem takes fewer steps."""
    rng, q, h = np.random.default_rng(seed), problem["q"], problem["h"]
    walk = rng.normal(size=(STEPS if len(q) < 500 else 3, len(q))).cumsum(axis=0)
    return [
        (q + DRIFT * np.abs(q).mean() * each, h + DRIFT * np.abs(h) * rng.random(len(h)))
        for each in walk
    ]


def least_times(problem: Arrays, steps: list[tuple[Floats, Floats]] | None) -> list[float]:
    """Ours, DAQP's and PIQP's: for one solve, or for one of the steps. NaN where x is off."""
    last = problem | dict(zip("qh", steps[-1], strict=True)) if steps else problem
    reference = Piqp(last, 1e-12).once()
    contenders: list[Ours | Daqp | Piqp] = [Ours(problem), Daqp(problem), Piqp(problem)]
    least, spent = np.full(3, np.inf), np.zeros(3)
    for _ in range(MOST_RUNS):
        for at in np.flatnonzero(spent < SECONDS):
            contender, began = contenders[at], perf_counter()
            if steps:
                contender.start()
            start = perf_counter()
            x = [contender.again(*step) for step in steps][-1] if steps else contender.once()
            seconds = (perf_counter() - start) / (len(steps) if steps else 1)
            agrees = np.abs(x - reference).max() <= AGREEMENT * (1 + np.abs(reference).max())
            least[at] = np.minimum(least[at], seconds if agrees else np.nan)
            spent[at] += perf_counter() - began
    return [float(each) for each in least]


def floor() -> dict[str, float]:
    """Seconds for a problem of one variable, whose arithmetic is nothing."""
    P, q = np.eye(1), np.ones(1)
    problem = qpserve.Problem(P, q)
    solver, dense = qpserve.Solver(problem), DenseSolver.of(as_given(problem), qpserve.Options())
    solver.solve()
    proposed = dense.proposed()[:1]

    def least_step() -> Floats:
        """What no checked step can do without: q in, two compiled calls, and x out."""
        proposed[...] = q
        engine.discard_update(dense.memory)
        engine.discard_update(dense.memory)
        return proposed.copy()

    def step() -> qpserve.Solution:
        solver.update(q=q)
        return solver.solve()

    calls: dict[str, Callable[[], object]] = {
        "a compiled call that does nothing": lambda: engine.discard_update(dense.memory),
        "q in, two such calls, x out": least_step,
        "`update` and `solve`": step,
        "`qpserve.solve`": lambda: qpserve.solve(problem),
        "`Problem`": lambda: qpserve.Problem(P, q),
    }
    return {name: min(repeat(call, number=100, repeat=200)) / 100 for name, call in calls.items()}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--most", type=int, default=2000, help="variables")
    given = parser.parse_args(arguments)
    for name, seconds in floor().items():
        print(f"- {name}: {1e6 * seconds:.2f} µs")
    print("\n| Problem | Once, µs | DAQP | PIQP | Ratio | Again, µs | DAQP | PIQP | Ratio |")
    print("|---" * 9 + "|")
    ratios: list[list[float]] = [[], []]
    for name, problem in problems(given.folders, given.seed, given.most):
        cells = [name]
        for steps, kept in zip((None, drifting(problem, given.seed)), ratios, strict=True):
            ours, *peers = least_times(problem, steps)
            kept.append(ours / np.nanmin(peers))
            cells += [*(f"{1e6 * each:,.1f}" for each in (ours, *peers)), f"{kept[-1]:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    once, again = map(geometric_mean, ratios)
    print(f"| Geometric mean, over the faster peer | | | | {once:.2f} | | | | {again:.2f} |")


if __name__ == "__main__":
    main()
