"""A problem whose relaxation is unbounded is unbounded too, or else has no feasible point.

With rational data a multiple of any ray is whole (Meyer, 1974). In a cone the rays may all be
irrational, so there a whole one must be found.
"""

from fractions import Fraction
from math import lcm

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Claim
from qpserve.solver.search.program import Program
from qpserve.solver.search.progress import SearchProgress
from qpserve.solver.search.subproblems import solve_within
from qpserve.solver.verify.cones_certificates import proves_conic_unbounded
from qpserve.solver.verify.integers import Verifier

# The largest denominator tried for an entry of a ray, and the multiples that are simply rounded.
_DENOMINATOR, _MULTIPLES = 1000, (1e3, 1e6, 1e15)
_NOTHING = np.empty(0)


def unbounded_or_infeasible(progress: SearchProgress, program: Program) -> Claim | None:
    """None if the relaxation has no ray after all."""
    run, verifier = progress.run, progress.incumbent.verifier
    relaxation = solve_within(run, program.relaxed())
    if relaxation.status == "infeasible":
        return Claim("infeasible", _NOTHING, _NOTHING)
    if relaxation.certificate is None or relaxation.certificate.direction is None:
        return None
    ray = _whole_ray(verifier, relaxation.certificate.direction[: run.problem.n])
    x = progress.incumbent.x
    if x is None:
        flat = run.problem.replace(P=None, q=np.zeros(run.problem.n), r=0.0)
        limit = min(progress.nodes_left(), 10**15)
        found = solve_within(run, flat, method=run.options.method, node_limit=limit)
        progress.nodes, x = progress.nodes + (found.nodes or 0), found.x
        if (
            found.status == "infeasible"
            or found.status == "time_limit"
            or found.status == "node_limit"
        ):
            return Claim(found.status, _NOTHING if x is None else x, _NOTHING)
    if x is None or ray is None:
        reason = "the relaxation is unbounded, but that could not be shown with whole numbers"
        return Claim("stalled", _NOTHING if x is None else x, _NOTHING, reason=reason)
    return Claim("unbounded", x, _NOTHING, ray)


def _whole_ray(verifier: Verifier, ray: Floats) -> Floats | None:
    """A multiple by which a feasible point can move any whole number of times."""
    integer = verifier.integer
    if ray[integer].any():
        ray = ray / np.abs(ray[integer]).max()
    fractions = [Fraction(each).limit_denominator(_DENOMINATOR) for each in np.unique(ray[integer])]
    common = min(lcm(*(each.denominator for each in fractions)), _MULTIPLES[-1])
    # A variable that is switched off must reach its bounds in one move.
    near = np.maximum(verifier.lb, -verifier.ub)
    moving = verifier.may_be_zero & (near > 0) & (ray != 0)
    for multiple in (common, *_MULTIPLES):
        times = np.ceil((near[moving] / np.abs(multiple * ray[moving])).max(initial=1.0))
        whole: Floats = times * np.where(integer, np.rint(multiple * ray), multiple * ray) + 0.0
        if proves_conic_unbounded(verifier.conic, whole):
            return whole
    return None
