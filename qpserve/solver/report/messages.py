"""Verdicts in words: the message of each status, the likely cause of a failure, and warnings."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.names import MOST_NAMED, listed, name_of, printable
from qpserve.linalg.precision import EPSILON
from qpserve.problem import Problem
from qpserve.solution import Conflict, Constraint, Runaway
from qpserve.solver.core.claim import Claim, Convexity
from qpserve.solver.core.model import Model
from qpserve.solver.core.run import Run
from qpserve.solver.verify.optimality import Assessment, tolerable_x_error
from qpserve.solver.verify.sizes import ROOM, variable_sizes_at
from qpserve.solver.verify.verdict import Verdict

_RELATIONS = {"lower": "≥", "upper": "≤", "equal": "="}


# An error within this share of the largest terms is their rounding.
_ATTAINABLE_RESIDUAL = 100 * EPSILON


# A value this many times larger than the data leaves them under eight digits in a sum.
_HUGE = 1e8


# Coefficients this far apart leave under eight digits of the smaller in a sum.
_WIDE = 1e8

# Beyond this ratio to its room, a variable's rounding is near the tolerance of its constraints.
_FAR = 1e5

OPTIMAL = "The solution is optimal."
WHY_STOPPED = {
    "iteration_limit": "the iteration limit was reached",
    "time_limit": "the time limit was reached",
    "node_limit": "the node limit was reached",
}
_WHY_REFUSED = {
    "saddle": (
        "it meets the first-order conditions, but its curvature could not be shown to be right"
    ),
    "rests_on_rounding": (
        "P is singular but for rounding, and the objective falls along its flat directions, so the "
        "problem is most likely unbounded. Bound the variables, or add a small diagonal to P"
    ),
}
_UNDECIDED = {
    "zero_multipliers": (
        "Some active constraints have zero multipliers, and it is undecided whether leaving "
        "several of them at once improves the objective. No move that keeps them active does."
    ),
    "flat": (
        "The curvature is zero along a direction that an active quadratic constraint leaves free, "
        "so the second-order conditions hold, but it is undecided whether a nearby point is better."
    ),
}
INFEASIBLE_BY_SEARCH = (
    "The problem is infeasible: no choice of the integer and semi-continuous variables meets the "
    "constraints. The search is the proof, so there is no certificate."
)


def point_in_words(problem: Problem, run: Run, claim: Claim, reached: Verdict) -> str:
    """The message of a status that is not about a certificate."""
    model, status = run.model, reached.status
    if status == "optimal" and model.has_integers:
        return "The solution is optimal, to within the gap allowed."
    if status == "optimal" or status == "locally_optimal":
        return _minimum_in_words(problem, model, claim, reached)
    why = _why_not_optimal(run, claim, reached)
    if reached.objective is None:
        return f"No feasible point was found: {why}."
    if model.has_integers:
        return incumbent_in_words(why)
    return f"This is the best point found, not an optimal one: {why}."


def incumbent_in_words(why: str) -> str:
    return f"This is the best point found, and it is not proved optimal: {why}."


def _minimum_in_words(problem: Problem, model: Model, claim: Claim, reached: Verdict) -> str:
    if reached.ground is None:
        return OPTIMAL
    is_maximised = problem.sense == "maximize"
    extreme, shape = ("maximum", "concave") if is_maximised else ("minimum", "convex")
    if reached.ground == "convex_lagrangian":
        curved = claim.z[model.quadratic_rows].any()
        what = "with the multipliers z_quadratic, the Lagrangian" if curved else "the objective"
        where = " where the equalities hold" if (model.lower == model.upper).any() else ""
        return f"The solution is a global {extreme}: {what} is {shape}{where}."
    if reached.ground == "closed_gap":
        return f"The solution is a global {extreme}: the relaxation's bound meets it."
    return f"The solution is a local {extreme}. A better one may lie elsewhere."


def _why_not_optimal(run: Run, claim: Claim, reached: Verdict) -> str:
    if reached.ground in _WHY_REFUSED:
        return _WHY_REFUSED[reached.ground]
    if why := claim.reason or WHY_STOPPED.get(reached.status):
        return why
    if run.model.has_integers:
        return "some nodes could not be solved"
    if reached.found is None:
        return "the method could get no closer"
    with np.errstate(all="ignore"):
        return _likely_cause(run, claim.x, claim.z, reached.found)


def non_convex_in_words(problem: Problem, model: Model, quadratic: int | None) -> str:
    if quadratic is not None:
        fault = f"The constraint {name_of(problem, 'quadratic', quadratic)} is not convex"
    elif problem.sense == "maximize":
        fault = "The objective is maximised but is not concave"
    else:
        fault = "The objective is not convex"
    limit = ", without cones or integers" if model.has_cones or model.has_integers else ""
    return (
        f"{fault}: its P curves the wrong way along certificate.direction. If that is meant, "
        f'method="local" finds a local optimum{limit}. If P is a covariance that should be convex, '
        "repair it by the nearest correlation matrix, as examples/nearest_correlation.py does."
    )


def rounding_warnings(problem: Problem, convexity: Convexity | None) -> list[str]:
    if convexity is None:
        return []
    names = ["P"] if convexity.rounding else []
    names += [
        f"The P of {name_of(problem, 'quadratic', at)}" for at in convexity.rounded_constraints
    ]
    return [
        f"{name} is slightly indefinite, as if from rounding, and was treated as convex."
        for name in names
    ]


def noise_rows_warning(names: list[str]) -> str:
    rows = listed([printable(each) for each in names[:MOST_NAMED]], len(names))
    return (
        f"Left out as rounding error: {rows}. Each has a side of 0, and entries near 1e-16 of the "
        "others in their columns. If such a row is meant, multiply it by a larger number."
    )


def verdict_warnings(reached: Verdict, x: Floats, x_error: float | None) -> list[str]:
    """What a caller should know of a point before acting on it."""
    if reached.ground in _UNDECIDED:
        return [_UNDECIDED[reached.ground]]
    if reached.objective is not None and reached.found is None:
        return ["There are no duals: with the integers fixed, none were found that pass the test."]
    # The first comparison settles most cases, and needs no pass over x.
    if x_error is None or not x_error > tolerable_x_error(0.0):
        return []
    if x_error > tolerable_x_error(float(np.abs(x).max())):
        return [
            f"x may be off by about {x_error:.0e}, though its residuals are within the tolerances. "
            "Centre the variables, and bring weights and penalties closer together."
        ]
    return []


def _statement(constraint: Constraint) -> str:
    if constraint.kind == "cone":
        return f"cone {printable(constraint.name)}"
    noun = "" if constraint.kind == "bound" else "constraint "
    relation = _RELATIONS[constraint.side]
    return f"{noun}{printable(constraint.name)} {relation} {constraint.bound + 0.0:.10g}"


def conflict_in_words(conflict: Conflict) -> str:
    count = len(conflict.constraints)
    members = listed([_statement(each) for each in conflict.constraints[:MOST_NAMED]], count)
    if count == 1:
        return f"The problem is infeasible: {members} can never hold."
    remedy = (
        "but can without any one of them"
        if conflict.irreducible
        else "though a smaller set may clash too"
    )
    return f"The problem is infeasible: {members} cannot hold together, {remedy}."


def runaway_variables(problem: Problem, direction: Floats) -> list[Runaway]:
    """Fastest first."""
    order = np.argsort(-np.abs(direction), kind="stable")[: np.count_nonzero(direction)]
    return [
        Runaway(index=at, name=name_of(problem, "bound", at), rate=float(direction[at]))
        for at in order.tolist()
    ]


def runaway_in_words(problem: Problem, runaway: list[Runaway]) -> str:
    moves = [
        f"{printable(each.name)} {'rises' if each.rate > 0 else 'falls'}"
        for each in runaway[:MOST_NAMED]
    ]
    trend = "rises" if problem.sense == "maximize" else "falls"
    return (
        f"The problem is unbounded: the objective {trend} without end as "
        f"{listed(moves, len(runaway))}, and no constraint stops that."
    )


def _likely_cause(run: Run, x: Floats, z: Floats, found: Assessment) -> str:
    """A clause that names the likely cause of `inaccurate`, and says what to change."""
    model = run.model
    size = max(found.objective_size, _largest(x), _largest(z))
    if (
        max(found.primal, found.dual, found.gap) <= _ATTAINABLE_RESIDUAL * size
        and run.options.eps_rel < 1e-12
    ):
        return "the tolerances are finer than the rounding of float64. Raise eps_abs or eps_rel"
    if _is_far_from_the_origin(model, x):
        return (
            "the solution lies so far from the origin, beside the size of its constraints, that "
            "float64 has too few digits left. Measure the variables from a nearby point"
        )
    if (spread := _spread(model)) > _WIDE:
        return (
            f"the coefficients of one constraint differ by a factor of {spread:.0e}, as powers of "
            "a year do. Centre and rescale the variables"
        )
    if _largest(x) > _HUGE * max(1.0, _largest(model.lower), _largest(model.upper)):
        return (
            "the solution seems huge beside the data, as when an unstable system runs for many "
            "steps, or the objective falls for ever along a curve. Bound or rescale the variables, "
            "or shorten the horizon"
        )
    if _largest(z[model.quadratic_rows]) > _largest(model.q):
        return (
            "the quadratic constraints seem to leave almost no room, so that their multipliers "
            "grow without end. Loosen them a little"
        )
    if found.primal_excess > 1 or _largest(z) > _HUGE * max(1.0, _largest(model.q)):
        return (
            "the feasible set seems very thin or very far out, as with nearly parallel constraints "
            "or an unstable system over many steps. Loosen or merge such constraints, or shorten "
            "the horizon"
        )
    return (
        "the problem seems too ill-conditioned for float64. Centre and rescale the variables, and "
        "bring weights and penalties closer together"
    )


def _is_far_from_the_origin(model: Model, x: Floats) -> bool:
    """Whether most variables are much farther from the origin than from their constraints."""
    rooms = variable_sizes_at(model, x)[ROOM]
    return bool(np.mean((rooms > 0) & (_FAR * rooms < np.abs(x))) > 0.5)


def _largest(vector: Floats) -> float:
    return float(np.abs(vector[np.isfinite(vector)]).max(initial=0.0))


def _spread(model: Model) -> float:
    """The largest ratio between two entries of one row."""
    C = model.C
    rows, sizes = C.indices[C.values != 0], np.abs(C.values[C.values != 0])
    most, least = np.zeros(C.rows), np.full(C.rows, np.inf)
    np.maximum.at(most, rows, sizes)
    np.minimum.at(least, rows, sizes)
    with np.errstate(over="ignore"):
        return float((most / least).max(initial=0.0))
