"""The one table of methods. The options, the choice of a method and the API all read it.

It only describes them, and so loads no kernel. `solver/convex.py` and `solver/driver.py` run them.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

from qpserve.solver.core import fit
from qpserve.solver.core.model import Model

# The family says how convexity is checked before a method runs. A method of the family `any` does
# that itself, and one of `first_order` has it done by products alone, with no factorisation. The
# last two families are the textbook methods, which are written in NumPy.
Family = Literal["any", "convex", "classical", "first_order"]


class Method(NamedTuple):
    """A default of None, for `max_iter` or an option, is worked out from the problem."""

    summary: str
    accepts: str
    obstacles: tuple[fit.Obstacle, ...]
    family: Family = "convex"
    max_iter: int | None = None
    options: Mapping[str, float | str | None] = MappingProxyType({})
    # Cones and integers are obstacles to every method that does not list them here.
    takes: tuple[fit.Obstacle, ...] = ()

    @property
    def is_textbook(self) -> bool:
        return self.family in ("classical", "first_order")

    def misfit(self, model: Model) -> str | None:
        """What the model has that the method cannot take."""
        for obstacle in (fit.cones, fit.integers, *self.obstacles):
            if obstacle not in self.takes and (clause := obstacle(model)):
                return clause
        return None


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
        "any",
        options=_SEARCH,
        takes=(fit.cones, fit.integers),
    ),
    "interior_point": Method(
        "Mehrotra's predictor-corrector interior-point method",
        *_NO_CONES,
    ),
    "active_set": Method(
        "Goldfarb and Idnani's dual active-set method",
        "Linear constraints",
        (fit.quadratics,),
    ),
    "conic": Method(
        "Interior-point method on a homogeneous embedding, for cones",
        "Linear and quadratic constraints, and cones",
        (),
        takes=(fit.cones,),
    ),
    "branch_and_bound": Method(
        "Branch and bound, on the active-set and conic methods",
        "Integer or semi-continuous variables, with any constraints",
        (fit.no_integers,),
        "any",
        options=_SEARCH,
        takes=(fit.cones, fit.integers),
    ),
    "highs": Method(
        "The branch and cut of HiGHS, with its point verified",
        "Integer or semi-continuous variables, with all else linear",
        (fit.no_integers, fit.quadratic_objective, fit.quadratics),
        "any",
        options=_SEARCH,
        takes=(fit.integers,),
    ),
    "local": Method(
        "Checked local minima of problems that are not convex",
        "Linear and quadratic constraints, convex or not",
        (),
        "any",
        options={"starts": 1, "seed": 0, "bound": False},
    ),
    "primal_dual": Method(
        "Primal-dual interior-point method with a surrogate gap",
        *_NO_CONES,
        "classical",
        1000,
        {"centering": 0.1, **_BACKTRACKING},
    ),
    "barrier": Method(
        "Logarithmic barrier with Newton centring",
        *_NO_CONES,
        "classical",
        2000,
        {"barrier_start": None, "barrier_growth": 10.0, **_BACKTRACKING},
    ),
    "newton": Method(
        "One direct solve of the saddle-point system",
        *_EQUALITIES,
    ),
    "gradient": Method(
        "Descent with a choice of direction, step and stopping rule",
        *_FREE,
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
    "cg": Method("Conjugate gradients", *_FREE, "first_order", _MANY),
    "projected_gradient": Method(
        "Gradient steps of constant length, projected",
        *_SIMPLE_SET,
        "first_order",
        _MANY,
        {"step_size": None},
    ),
    "spg": Method(
        "Spectral projected gradient with a non-monotone search",
        *_SIMPLE_SET,
        "first_order",
        _MANY,
        {"search_memory": 10, "sufficient_decrease": 1e-4},
    ),
    "mpgp": Method(
        "Dostál's modified proportioning with gradient projections",
        "Bounds only",
        (fit.inequalities_but_bounds, fit.equalities),
        "first_order",
        _MANY,
        {"proportioning": 1.0},
    ),
    "penalty": Method(
        "Quadratic penalty with a growing weight",
        *_EQUALITIES,
        "classical",
        100,
        {"penalty_start": 1.0, "penalty_growth": 10.0},
    ),
    "smale": Method(
        "Dostál's semi-monotonic augmented Lagrangian",
        "Equalities and bounds",
        (fit.inequalities_but_bounds,),
        "first_order",
        _MANY,
        {"penalty_start": None, "penalty_growth": 2.0, "proportioning": 1.0},
    ),
    "dual_ascent": Method(
        "Uzawa's projected gradient steps in the multipliers",
        "Linear constraints, with P positive definite",
        (fit.quadratics, fit.not_definite),
        "classical",
        _MANY,
        {"step_size": None},
    ),
    "ellipsoid": Method(
        "The ellipsoid method with central cuts",
        f"Inequalities and bounds, with at most {fit.ELLIPSOID_VARIABLES} variables",
        (fit.equalities, fit.too_many_for_an_ellipsoid),
        "classical",
        5 * _MANY,
        {"radius": None},
    ),
}
