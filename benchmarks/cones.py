"""Conic problems in CBF files, beside Clarabel.

    OMP_NUM_THREADS=1 python -m benchmarks.cones FOLDER [--only NAME…]

Each solver runs at its defaults, from the data in memory to its answer. A time is the least
processor time of repeated runs, taken in turns. Both answers are judged here, by their residuals
and gap on the problem's own data.
"""

import argparse
from collections.abc import Callable
from math import inf, sqrt
from pathlib import Path
from statistics import geometric_mean
from time import process_time
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

import qpserve
from qpserve.arrays import Floats
from qpserve.inputs.changes import kept_fields
from qpserve.inputs.matrices import to_scipy
from qpserve.solver.core.model import EXPONENTIAL, POWER, ROTATED, Model
from qpserve.solver.core.translate import as_given
from qpserve.solver.verify.cones import violation

# Of residuals and gap, beside the largest of their terms: a hundred times both solvers' default.
TOLERANCE = 1e-6
# Each time is the least of this many runs, or of those that fit in this many seconds.
MOST_RUNS, SECONDS = 50, 1.0


class Answer(NamedTuple):
    """`z` is that of the `Model`."""

    status: str
    iterations: int
    x: Floats | None = None
    z: Floats | None = None


class Result(NamedTuple):
    grade: str
    iterations: int
    seconds: float


Contender = tuple[Callable[[], Any], Callable[[Any], Answer]]


def ours(problem: qpserve.Problem) -> Contender:
    fields = kept_fields(problem, {})

    def interpret(found: Any) -> Answer:
        if found.status != "optimal":
            return Answer(found.status, found.iterations)
        z = np.concatenate((-found.z_cone, found.y, found.z, found.z_box))
        return Answer(found.status, found.iterations, found.x, z)

    return lambda: qpserve.solve(qpserve.Problem(**fields)), interpret


def _gradients(model: Model) -> sp.csr_array:
    return sp.vstack([to_scipy(model.C), sp.eye_array(len(model.q))], format="csr")


def _rotation(model: Model) -> sp.csr_array:
    """The symmetric, orthogonal map between rotated cones and the plain ones that Clarabel has."""
    heads, size = model.cones.starts[:-1][model.cones.kinds == ROTATED], len(model.g)
    diagonal, beside = np.ones(size), np.zeros(size - 1)
    diagonal[heads], diagonal[heads + 1], beside[heads] = sqrt(0.5), -sqrt(0.5), sqrt(0.5)
    return sp.csr_array(sp.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]))


def theirs(model: Model) -> Contender:
    g, (_, kinds, starts, alphas) = model.g, model.cones
    rows, equal = sp.eye_array(len(model.lower), format="csr"), model.lower == model.upper
    above, below = (np.isfinite(side) & ~equal for side in (model.upper, model.lower))
    R = _rotation(model)
    pick = sp.vstack([rows[equal], rows[above], -rows[below], -R @ rows[: len(g)]], format="csr")
    b = np.concatenate((model.upper[equal], model.upper[above], -model.lower[below], R @ g))
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    for kind, size, alpha in zip(kinds, np.diff(starts), alphas, strict=True):
        if kind == EXPONENTIAL:
            cones.append(clarabel.ExponentialConeT())
        else:
            is_power = kind == POWER
            cones.append(
                clarabel.PowerConeT(alpha) if is_power else clarabel.SecondOrderConeT(size)
            )
    P, A = sp.csc_matrix(sp.triu(to_scipy(model.P))), sp.csc_matrix(pick @ _gradients(model))
    A.sort_indices()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1

    def interpret(found: Any) -> Answer:
        if str(found.status) != "Solved":
            return Answer(str(found.status), found.iterations)
        return Answer("optimal", found.iterations, np.array(found.x), pick.T @ np.array(found.z))

    return lambda: clarabel.DefaultSolver(P, model.q, A, b, cones, settings).solve(), interpret


def _norm(*vectors: Any) -> float:
    return max(float(np.abs(each).max(initial=0.0)) for each in vectors)


def worst_error(model: Model, x: Floats, z: Floats) -> float:
    """The largest of the primal residual, the dual residual and the gap, each relative."""
    g, cones, gradients = model.g, model.cones, _gradients(model)
    v, Px, rows, ones = gradients @ x, to_scipy(model.P) @ x, len(g), np.ones(len(g))
    beyond = np.maximum(np.maximum(v - model.upper, model.lower - v), 0.0)
    primal = _norm(beyond, violation(cones, v[:rows] + g, ones)) / (1 + _norm(v, g))
    slope, stray = gradients.T @ z, violation(cones, -z[:rows], ones, dual=True)
    dual = _norm(Px + model.q + slope, stray) / (1 + _norm(Px, model.q, slope, z[:rows]))
    terms = [x @ Px, model.q @ x, model.pushed_sides(z)[rows:] @ z[rows:], -g @ z[:rows]]
    return _norm([primal, dual, sum(terms) / (1 + _norm(terms))])


def grade(model: Model, answer: Answer) -> str:
    if answer.x is None or answer.z is None:
        return answer.status
    return "solved" if worst_error(model, answer.x, answer.z) <= TOLERANCE else "wrong"


def compare(problem: qpserve.Problem) -> list[Result]:
    """Ours and Clarabel's."""
    model = as_given(problem)
    contenders = [ours(problem), theirs(model)]
    least, spent, found = [inf, inf], np.zeros(2), [None, None]
    for _ in range(MOST_RUNS):
        for at in np.flatnonzero(spent < SECONDS):
            began = process_time()
            found[at] = contenders[at][0]()
            seconds = process_time() - began
            least[at], spent[at] = min(least[at], seconds), spent[at] + seconds
    answers = [interpret(each) for (_, interpret), each in zip(contenders, found, strict=True)]
    return [
        Result(grade(model, answer), answer.iterations, seconds)
        for answer, seconds in zip(answers, least, strict=True)
    ]


def summary(rows: list[list[Result]]) -> str:
    lines = []
    for name, results in zip(("qpserve", "Clarabel"), zip(*rows, strict=True), strict=True):
        grades = [each.grade for each in results]
        lines.append(
            f"- {name}: {grades.count('solved')} of {len(rows)}, {grades.count('wrong')} wrong"
        )
    both = [(a.seconds, b.seconds) for a, b in rows if a.grade == b.grade == "solved"]
    if both:
        mean = geometric_mean(a / b for a, b in both)
        total = sum(a for a, _ in both) / sum(b for _, b in both)
        lines.append(
            f"- Time over Clarabel's, on the {len(both)} that both solve: "
            f"{mean:.2f} in the geometric mean, {total:.2f} in total"
        )
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="the names of some problems")
    given = parser.parse_args(arguments)
    qpserve.solve(qpserve.Problem(q=[1.0], cones=[{"type": "second_order", "F": [[1.0], [0.5]]}]))
    print("| Problem | qpserve | Iterations | ms | Clarabel | Iterations | ms |")
    print("|---" * 7 + "|")
    rows = []
    for path in sorted(given.folder.glob("*.cbf*")):
        if (name := path.name.partition(".cbf")[0]) in (given.only or [name]):
            rows.append(compare(qpserve.read(path)))
            cells = [f"{a} | {b} | {1e3 * seconds:,.2f}" for a, b, seconds in rows[-1]]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(f"\n{summary(rows)}" if rows else "No CBF files were found.")


if __name__ == "__main__":
    main()
