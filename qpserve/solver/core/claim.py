"""What a method hands back. It is only a claim: `verify.verdict` decides the status."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import Literal, NamedTuple

from qpserve.arrays import Floats
from qpserve.solver.core.model import EMPTY

Stop = Literal[
    "converged",
    "stalled",
    "iteration_limit",
    "time_limit",
    "node_limit",
    "infeasible",
    "unbounded",
    "non_convex",
    "cut_off",
]

# Why the compiled loop of an interior-point method returned to Python. CUT_OFF means that the dual
# objective has passed the value beyond which a search has no use for the node.
PAUSED, ON_TARGET, STALLED, SEEMS_INFEASIBLE, SEEMS_UNBOUNDED, CUT_OFF = range(6)


class Claim(NamedTuple):
    """Why a method stopped, and the vectors that should bear that out, in the model's terms.

    `infeasible`: z is the certificate, and x is where its combination of the constraints is least.
    A search that is its own proof has no certificate, and gives an infinite `bound`.
    `unbounded`: x is feasible, and the objective falls for ever along `direction`.
    `non_convex`: the objective curves down along `direction`, or else constraint `quadratic` does.
    Otherwise x and z are the best point found. A search may have no z, or no x either.
    """

    stop: Stop
    x: Floats = EMPTY
    z: Floats = EMPTY
    direction: Floats | None = None
    quadratic: int | None = None
    # A clause for the message, which says why the method stopped short.
    reason: str | None = None
    details: Mapping[str, float] = MappingProxyType({})
    # The method's estimate of the largest distance from x to the solution, if that is unique.
    x_error: float | None = None
    # What rounding to float64 took from x and z, if they pass the test of optimality only with it.
    low: tuple[Floats, Floats] | None = None
    # No feasible point has a lower objective than this.
    bound: float = -inf
    nodes: int | None = None


class Convexity(NamedTuple):
    """What a check of convexity found, for one matrix or for a whole model."""

    # A direction with dᵀPd < 0, whose largest entry has size one. None if there is none.
    direction: Floats | None = None
    # If P is indefinite only by rounding, the share of its diagonal that makes it convex if added.
    rounding: float = 0.0
    # The quadratic constraint that `direction` belongs to, or None for the objective.
    quadratic: int | None = None
    # The quadratic constraints that are indefinite only by rounding.
    rounded_constraints: tuple[int, ...] = ()

    @property
    def is_exactly_convex(self) -> bool:
        return self.direction is None and not self.rounding and not self.rounded_constraints


CONVEX = Convexity()
