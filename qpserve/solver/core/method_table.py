"""The one table of methods. The options, the choice of a method and the API all read it.

Code is named by strings, so that the table loads no kernel and a solve imports only what it runs.
"""

from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from qpserve.solver.core import fit

# What runs before a method. All but `any` check convexity first; `first_order` does so by
# products alone. The last two are the textbook methods, written in NumPy.
Family = Literal["any", "convex", "classical", "first_order"]


class Method(NamedTuple):
    """`solve` takes a `Run` and returns an `Claim`. `verdict` takes both, verifies the claim,
    and returns the fields of the `Solution`. An option's default of None is worked out from the
    problem, and so is `max_iter`'s."""

    summary: str
    accepts: str
    obstacles: tuple[fit.Obstacle, ...]
    solve: str
    family: Family = "convex"
    max_iter: int | None = None
    options: Mapping[str, float | str | None] = MappingProxyType({})
    verdict: str = "report.verdict:verdict_fields"
    # Cones and integers are obstacles to every method that does not list them here.
    takes: tuple[fit.Obstacle, ...] = ()


_ANY = ("Any problem", ())
_NO_CONES = ("Linear and quadratic constraints", ())
_FREE = ("No constraints or bounds", (fit.inequalities, fit.equalities, fit.bounds))
_EQUALITIES = ("Equalities only", (fit.inequalities, fit.bounds))
_SIMPLE_SET = ("Bounds, or a simplex", (fit.inequalities_but_bounds, fit.equalities_but_a_simplex))
# Within the ranges of Boyd and Vandenberghe (2004), section 9.2.
_BACKTRACKING = {"sufficient_decrease": 0.01, "backtrack_factor": 0.5}
# A linear rate of 1 - 1/κ gains eight digits in this many iterations, for κ up to 5,000.
_MANY = 100_000
# The usual gaps, as in HiGHS.
_SEARCH = {"mip_rel_gap": 1e-4, "mip_abs_gap": 1e-6, "node_limit": None}

METHODS: Mapping[str, Method] = {
    "auto": Method(
        "Chooses a method from the problem's structure and size",
        *_ANY,
        "choice:solve_by_choice",
        "any",
        options=_SEARCH,
        takes=(fit.cones, fit.integers),
    ),
    "interior_point": Method(
        "Mehrotra's predictor-corrector interior-point method",
        *_NO_CONES,
        "ipm.method:solve_by_interior_point",
    ),
    # The driver gives a problem to the dense engine first, where that suits it.
    "active_set": Method(
        "Goldfarb and Idnani's dual active-set method",
        "Linear constraints",
        (fit.quadratics,),
        "active_set.method:solve_by_sparse_active_set",
    ),
    "conic": Method(
        "Interior-point method on a homogeneous embedding, for cones",
        "Linear and quadratic constraints, and cones",
        (),
        "conic.method:solve_by_conic",
        verdict="conic.verdict:conic_verdict_fields",
        takes=(fit.cones,),
    ),
    "branch_and_bound": Method(
        "Branch and bound, on the active-set and conic methods",
        "Integer or semi-continuous variables, with any constraints",
        (fit.no_integers,),
        "search.method:solve_with_integers",
        "any",
        options=_SEARCH,
        verdict="report.integers:integer_verdict_fields",
        takes=(fit.cones, fit.integers),
    ),
    "highs": Method(
        "The branch and cut of HiGHS, with its point verified",
        "Integer or semi-continuous variables, with all else linear",
        (fit.no_integers, fit.quadratic_objective, fit.quadratics),
        "search.method:solve_with_integers",
        "any",
        options=_SEARCH,
        verdict="report.integers:integer_verdict_fields",
        takes=(fit.integers,),
    ),
    "local": Method(
        "Checked local minima of problems that are not convex",
        "Linear and quadratic constraints, convex or not",
        (),
        "local.method:solve_by_local",
        "any",
        options={"starts": 1, "seed": 0, "bound": False},
        verdict="report.local:local_verdict_fields",
    ),
    "primal_dual": Method(
        "Primal-dual interior-point method with a surrogate gap",
        *_NO_CONES,
        "classical.primal_dual:solve_by_primal_dual",
        "classical",
        1000,
        {"centering": 0.1, **_BACKTRACKING},
    ),
    "barrier": Method(
        "Logarithmic barrier with Newton centring",
        *_NO_CONES,
        "classical.barrier:solve_by_barrier",
        "classical",
        2000,
        {"barrier_start": None, "barrier_growth": 10.0, **_BACKTRACKING},
    ),
    "newton": Method(
        "One direct solve of the saddle-point system", *_EQUALITIES, "ipm.method:solve_by_newton"
    ),
    "gradient": Method(
        "Descent with a choice of direction, step and stopping rule",
        *_FREE,
        "classical.gradient:solve_by_gradient",
        "first_order",
        _MANY,
        {
            "direction": "steepest",
            "step": "exact",
            "step_size": None,
            "stop": "optimal",
            "stop_tolerance": None,
            **_BACKTRACKING,
        },
    ),
    "cg": Method(
        "Conjugate gradients", *_FREE, "classical.gradient:solve_by_cg", "first_order", _MANY
    ),
    "projected_gradient": Method(
        "Gradient steps of constant length, projected",
        *_SIMPLE_SET,
        "classical.projected_gradient:solve_by_projected_gradient",
        "first_order",
        _MANY,
        {"step_size": None},
    ),
    "spg": Method(
        "Spectral projected gradient with a non-monotone search",
        *_SIMPLE_SET,
        "classical.projected_gradient:solve_by_spg",
        "first_order",
        _MANY,
        {"search_memory": 10, "sufficient_decrease": 1e-4},
    ),
    "mpgp": Method(
        "Dostál's modified proportioning with gradient projections",
        "Bounds only",
        (fit.inequalities_but_bounds, fit.equalities),
        "classical.mpgp:solve_by_mpgp",
        "first_order",
        _MANY,
        {"proportioning": 1.0},
    ),
    "penalty": Method(
        "Quadratic penalty with a growing weight",
        *_EQUALITIES,
        "classical.penalty:solve_by_penalty",
        "classical",
        100,
        {"penalty_start": 1.0, "penalty_growth": 10.0},
    ),
    "smale": Method(
        "Dostál's semi-monotonic augmented Lagrangian",
        "Equalities and bounds",
        (fit.inequalities_but_bounds,),
        "classical.smale:solve_by_smale",
        "first_order",
        _MANY,
        {"penalty_start": None, "penalty_growth": 2.0, "proportioning": 1.0},
    ),
    "dual_ascent": Method(
        "Uzawa's projected gradient steps in the multipliers",
        "Linear constraints, with P positive definite",
        (fit.quadratics, fit.not_definite),
        "classical.dual_ascent:solve_by_dual_ascent",
        "classical",
        _MANY,
        {"step_size": None},
    ),
    "ellipsoid": Method(
        "The ellipsoid method with central cuts",
        f"Inequalities and bounds, with at most {fit.ELLIPSOID_VARIABLES} variables",
        (fit.equalities, fit.too_many_for_an_ellipsoid),
        "classical.ellipsoid:solve_by_ellipsoid",
        "classical",
        5 * _MANY,
        {"radius": None},
    ),
}


@cache
def load(name: str) -> Any:
    """The function that the table names, relative to `qpserve.solver`."""
    return resolve_name(f"qpserve.solver.{name}")
