"""Drives the path-following methods, `primal_dual` and `barrier`.

Phase I looks for a strictly feasible point, by minimising s subject to f(x) ≤ s and Ax = b. Any
point with s < 0 is strictly feasible. If the least s is positive, its multipliers prove that there
is no feasible point. If it is zero, the feasible set has no interior.

Phase II follows the central path from that point, and looks for a ray if the iterates diverge.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import nan
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Floats
from qpserve.solver.classical.certificates import prove_infeasible, prove_unbounded
from qpserve.solver.classical.kkt import KKTSystem
from qpserve.solver.classical.progress import Progress, starting_point
from qpserve.solver.classical.quadratic import Halt
from qpserve.solver.classical.standard_form import ConvexForm, FormUnits
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.derivatives import NO_HESSIANS
from qpserve.solver.core.model import Point
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import ACCUMULATED_ERROR

# Keeps μ and 1/μ within float64.
_LEAST_MU, _LARGEST_MU = 1e-300, 1e300
# A strictly feasible point must satisfy each inequality by a margin: the rounding of its terms,
# taken to be at least `_LEAST_TERMS` in size, plus `_MARGIN_OVER_ERROR` times the error in Ax = b.
_LEAST_TERMS, _MARGIN_OVER_ERROR = 1e-2, 100
# A certificate is tried again once the gap has fallen by this factor.
_RETRY = 10
# The interior is reported as empty if |s| and the gap are both below `_EMPTY_INTERIOR`, or below
# `_EMPTY_SHARE` times the violation at the start.
_EMPTY_INTERIOR, _EMPTY_SHARE = 1e-5, 1e-9
# x is projected onto Ax = b at most `_PROJECTIONS` times. If the error is then still more than
# rounding, x is accepted only within `_NEARLY_FEASIBLE`, which is the default tolerance.
_PROJECTIONS, _NEARLY_FEASIBLE = 10, 1e-8
_NO_INTERIOR = (
    "Phase I found that the constraints have an empty interior, and this method needs a point "
    "strictly inside every inequality (write those that must hold tightly as equalities, or use "
    "interior_point)"
)
_UNDECIDED = "Phase I found neither a strictly feasible point nor a proof that there is none"
# Each time x grows by this factor, its displacement from the start is tested as a ray.
_GROWTH = 1e3
# Phase II gives up after this many steps without a better point.
_PATIENCE = 300


class PathIterate(NamedTuple):
    """A strictly feasible x with multipliers w, the surrogate gap −fᵀλ, and the target μ = 1/t."""

    x: Floats
    w: Floats
    gap: float
    mu: float
    length: float
    outer: float


# A path method yields iterates from a strictly feasible x, and raises `Halt` when it is stuck.
PathMethod = Callable[[ConvexForm, Floats], Iterator[PathIterate]]


def visit(progress: Progress, units: FormUnits, point: PathIterate) -> Claim | None:
    return progress.visit(
        progress.run.method,
        *units.undo(Point(point.x, point.w))[:2],
        gap=point.gap * units.objective,
        mu=point.mu * units.objective,
        step_primal=point.length,
        outer=point.outer,
    )


def first_mu(form: ConvexForm, x: Floats) -> float:
    """‖∇f₀‖∞ times the median slack, which is a guess at the gap for each inequality."""
    if not form.m:
        return 1.0
    slack = max(float(np.median(-form.constraints(x)[: form.m])), 1.0)
    return float(np.clip(np.abs(form.gradient(x)).max() * slack or 1.0, _LEAST_MU, _LARGEST_MU))


def strictly_feasible_point(
    progress: Progress, form: ConvexForm, units: FormUnits, x: Floats, path: PathMethod
) -> Floats | Claim:
    found = project_onto_equalities(progress, form, units, x)
    if isinstance(found, Claim) or _is_strictly_feasible(form, found):
        return found
    x, m, n = found, form.m, len(x)
    worst = form.constraints(x)[:m].max()
    depth = max(worst, 1.0)
    s, gap, next_proof = nan, nan, np.inf
    with suppress(Halt):
        for point in path(_relaxed(form, depth), np.append(x, worst + depth)):
            x, s, gap = point.x[:n], point.x[n], point.gap
            columns = {"dual": nan, "gap": gap, "mu": point.mu, "step_primal": point.length}
            at, z, _, _ = units.undo(Point(x, point.w[1:]))
            if claim := progress.visit("phase_one", at, 0 * z, outer=point.outer, **columns):
                return claim
            if gap < -s and _is_strictly_feasible(form, x):  # s ≤ ½·(least s)
                return x
            if gap < min(s, next_proof):
                next_proof = gap / _RETRY
                if proof := prove_infeasible(progress.run, at, z):
                    return proof
            if gap < ACCUMULATED_ERROR * max(s, 1.0):
                break
    if _is_strictly_feasible(form, x):
        return x
    if s > 0 and (proof := prove_infeasible(progress.run, at, z)):
        return proof
    no_interior = max(abs(s), gap) <= max(_EMPTY_INTERIOR, _EMPTY_SHARE * depth)
    return progress.give_up(_NO_INTERIOR if no_interior else _UNDECIDED)


def project_onto_equalities(
    progress: Progress, form: ConvexForm, units: FormUnits, x: Floats
) -> Floats | Claim:
    """The nearest point with Ax = b, or the proof that there is none."""
    m, n = form.m, len(x)
    A, b = form.C[m:], form.sides[m:]

    def holds(x: Floats, share: float) -> bool:
        return bool((np.abs(A @ x - b) <= share * (1 + abs(A) @ np.abs(x))).all())

    if holds(x, ACCUMULATED_ERROR):
        return x
    kkt = KKTSystem(
        progress.run, ConvexForm(sp.csr_array((n, n)), np.zeros(n), A, b, NO_HESSIANS, 0)
    )
    kkt.factorise(x, b, np.ones(n), np.zeros(len(b)))
    for _ in range(_PROJECTIONS):
        step, multipliers = kkt.solve(np.zeros(n), b - A @ x)
        x = x + step
        if holds(x, ACCUMULATED_ERROR):
            return x
    at, z, _, _ = units.undo(Point(x, np.append(np.zeros(m), multipliers), 0.0))
    if proof := prove_infeasible(progress.run, at, z):
        return proof
    if holds(x, _NEARLY_FEASIBLE):
        return x
    return progress.give_up("the equalities could not be met, nor shown to contradict each other")


def _is_strictly_feasible(form: ConvexForm, x: Floats) -> bool:
    terms = abs(form.C) @ np.abs(x) + np.abs(form.sides)
    f, errors = np.split(form.constraints(x), [form.m])
    margin = ACCUMULATED_ERROR * np.maximum(terms[: form.m], _LEAST_TERMS)
    margin += _MARGIN_OVER_ERROR * np.abs(errors).max(initial=0.0)
    return bool((f < -margin).all())


def _relaxed(form: ConvexForm, depth: float) -> ConvexForm:
    """Phase I's own problem, in (x, s). A first constraint s ≥ −depth keeps it bounded."""
    n = len(form.q)
    relaxes = np.arange(1 + len(form.sides)) <= form.m
    rows = sp.vstack([sp.csr_array((1, n)), form.C])
    linear = sp.hstack([rows, sp.csr_array(-1.0 * relaxes[:, None])], format="csr")
    hessians = form.hessians._replace(owners=form.hessians.owners + 1)
    only_s, sides = np.append(np.zeros(n), 1.0), np.append(depth, form.sides)
    return ConvexForm(sp.csr_array((n + 1, n + 1)), only_s, linear, sides, hessians, form.m + 1)


def follow_path(
    run: Run, form: ConvexForm, units: FormUnits, phase_one: PathMethod, phase_two: PathMethod
) -> Claim:
    progress = Progress(run)
    start = strictly_feasible_point(
        progress, form, units, starting_point(run) / units.variables, phase_one
    )
    if isinstance(start, Claim):
        return start
    feasible = progress.clip(units.variables * start)
    x, far = start, _GROWTH * (1 + np.abs(start).max())
    progress.forget_best()
    try:
        for point in phase_two(form, start):
            x = point.x
            if claim := visit(progress, units, point):
                return claim
            if progress.idle > _PATIENCE:
                raise Halt
            if np.abs(x).max() > far:
                far = _GROWTH * np.abs(x).max()
                if proof := prove_unbounded(run, feasible, units.variables * (x - start)):
                    return proof
    except Halt as halt:
        for direction in (halt.direction, x - start, -form.q):
            if direction is not None and (
                proof := prove_unbounded(run, feasible, units.variables * direction)
            ):
                return proof
    return progress.give_up()
