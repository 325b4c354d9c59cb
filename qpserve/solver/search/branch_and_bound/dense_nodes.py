"""The search with its nodes solved by the active-set method, each from the last one's working set.

The method is not trusted. A node's bound, or the proof that it is infeasible, is computed here from
the multipliers and the data. A node that yields neither goes back to the caller.
"""

from math import inf, isfinite, sqrt

from qpserve.arrays import Floats
from qpserve.linalg.dense.products import subtract_rows
from qpserve.linalg.dense.vectors import copy_multiple, dot, largest_magnitude, list_nonzeros
from qpserve.native.clock import seconds_since
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import fill_zero, pointer
from qpserve.solver.active_set import engine
from qpserve.solver.active_set.working_set import inverse_curvature
from qpserve.solver.active_set.workspace import (
    CONVERGED,
    CUT_OFF,
    ENDING,
    INFEASIBLE,
    OPTIMAL,
    RUNNING,
    Workspace,
    workspace_in,
)
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE, LAGRANGIAN_ERROR
from qpserve.solver.search.branch_and_bound.bound import bound_node, least_along_slope
from qpserve.solver.search.branch_and_bound.state import GO_ON, SOLVE, Search, search_in
from qpserve.solver.search.branch_and_bound.steps import advance

# Rounding in multipliers that should be zero can leave this share of the largest term in any entry
# of the slope. Empirical.
_STRAY = 1e-13
# If the bound lies below the objective by this share of the size of their terms, the factorisation
# has lost accuracy, and the node is solved again with a fresh one. Empirical.
_DECAYED = 1e-7
# A variable that the working set holds in place would have infinite stiffness, so stiffness is
# capped at this multiple of its diagonal entry of P. Empirical.
_STIFFEST = 1e3
# Up to this many variables and rows, a node takes milliseconds, so its pivots read no clock.
_QUICK = 200


@entry
def advance_dense(memory: Floats, engine_memory: Floats, constant: float, seconds: float) -> int:
    """Runs `advance`, and solves the nodes that it asks for.

    Returns SOLVE only for a node that failed twice here, and GO_ON once `seconds` have passed.
    A large node may pause then, and the next call goes on with it.
    """
    s, w, began = search_in(memory), workspace_in(engine_memory), seconds_since(0.0)
    w.refines, w.log_room = False, 0
    while seconds_since(began) < seconds:
        if w.stage == engine.IDLE:
            event = advance(memory)
            if event != SOLVE:
                return event
            copy_multiple(pointer(w.lower, w.m), 1.0, s.box_lower, w.n)
            copy_multiple(pointer(w.upper, w.m), 1.0, s.box_upper, w.n)
            w.cutoff = s.cutoff - constant
        for attempt in range(3):
            if attempt == 2:
                return SOLVE
            may_pause = attempt == 0 and w.n + w.m > _QUICK
            engine.solve(engine_memory, seconds if may_pause else inf)
            if w.report[ENDING] == RUNNING:
                return GO_ON
            if _take_answer(s, w, constant):
                break
            w.cutoff, w.factorised = inf, False
    return GO_ON


@kernel
def _take_answer(s: Search, w: Workspace, constant: float) -> bool:
    """Bounds the node from the method's result. Returns False if that result is not confirmed."""
    ending = int(w.report[ENDING])
    s.has_point, s.value = ending in (CONVERGED, OPTIMAL), inf
    if ending == INFEASIBLE:
        return _proves_infeasible(s, w)
    if not s.has_point and ending != CUT_OFF:
        return False
    copy_multiple(s.x, 1.0, w.x if s.has_point else w.step, w.n)
    size = _set_objective(s, w, constant) + _add_rows(s, w)
    s.lagrangian -= LAGRANGIAN_ERROR * size
    bound_node(s)
    if s.value >= s.cutoff:
        return True
    if s.by_curvature:
        _set_stiffness(s, w)
    return s.has_point and (s.has_switches or s.value >= s.objective - _DECAYED * size)


@kernel
def _set_objective(s: Search, w: Workspace, constant: float) -> float:
    """Sets `objective`, `lagrangian` and `slope` from the objective alone.

    `noise` receives the size of the terms in each entry of the slope. Returns the size of the
    objective's terms.
    """
    n, x, slope, terms = w.n, s.x, s.slope, s.noise
    count = list_nonzeros(x, n, w.places, w.weights)
    fill_zero(slope, n)
    subtract_rows(w.P, n, w.places, count, w.weights, n, slope)
    # |Pᵢⱼ| ≤ √(Pᵢᵢ·Pⱼⱼ).
    roots, spread, linear = w.weights, 0.0, 0.0
    for j in range(n):
        roots[j] = sqrt(abs(w.P[j * n + j]))
        spread, linear = spread + roots[j] * abs(x[j]), linear + abs(w.q[j] * x[j])
    s.objective = s.lagrangian = constant + dot(w.q, x, n) - 0.5 * dot(slope, x, n)
    for j in range(n):
        slope[j], terms[j] = w.q[j] - slope[j], abs(w.q[j]) + roots[j] * spread
    return abs(constant) + linear + spread * spread


@kernel
def _add_rows(s: Search, w: Workspace) -> float:
    """Adds Σ zᵢ·(cᵢᵀx − side) to the Lagrangian, and finishes `noise`. Returns the terms' size."""
    n, slope, terms, size = w.n, s.slope, s.noise, 0.0
    for i in range(w.m):
        z = w.z[i]
        side = w.upper[i] if z > 0.0 else w.lower[i]
        if z != 0.0 and isfinite(side):
            row = pointer(w.C, i * n)
            s.lagrangian += z * (dot(row, s.x, n) - side)
            size += abs(z * side)
            for j in range(n):
                slope[j] += z * row[j]
                terms[j] += abs(z * row[j])
    stray = _STRAY * largest_magnitude(terms, n)
    for j in range(n):
        terms[j] = CERTIFICATE_TOLERANCE * terms[j] + stray
    return size


@kernel
def _proves_infeasible(s: Search, w: Workspace) -> bool:
    """Whether Σ zᵢ·(cᵢᵀx − sideᵢ) is positive throughout the box, so that no x is feasible."""
    fill_zero(s.x, w.n)
    fill_zero(s.slope, w.n)
    fill_zero(s.noise, w.n)
    s.lagrangian = 0.0
    size = _add_rows(s, w)
    least = s.lagrangian
    for j in range(w.n):
        term = least_along_slope(s, j, s.box_lower[j], s.box_upper[j])
        least, size = least + term, size + abs(term)
    return least > CERTIFICATE_TOLERANCE * size


@kernel
def _set_stiffness(s: Search, w: Workspace) -> None:
    for k in range(s.count):
        j = s.column[k]
        if s.lower[k] < s.upper[k]:
            alone = w.P[j * w.n + j]
            s.stiffness[k] = alone / (alone * inverse_curvature(w, j) + 1.0 / _STIFFEST)
