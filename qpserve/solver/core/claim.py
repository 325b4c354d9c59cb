"""What a method hands back. It is a claim: the driver verifies it before it becomes a verdict."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import Literal, NamedTuple

from qpserve.arrays import Floats
from qpserve.solution import Solution

Stop = Literal[
    "converged",
    "stalled",
    "iteration_limit",
    "time_limit",
    "infeasible",
    "unbounded",
    "non_convex",
    "cut_off",
    "node_limit",
]


class Claim(NamedTuple):
    """Vectors are in the model's terms.

    A point `x`, `z` that passes the test of optimality is optimal whatever `stop` says.
    `infeasible`: `z` is the certificate. `unbounded`: `x` is feasible, and `direction` descends.
    `non_convex`: `direction` curves down, in the objective or else in constraint `quadratic`.
    `cut_off`: the dual objective of `z` passed the bound that a search gave.
    `reason` is a clause that says why the method stopped short, for the message.
    `x_error` is the method's estimate of the largest distance from `x` to the one solution.
    `low` is what rounding took from `x` and `z`, where they pass the test only with it.
    A search gives its `bound` and `nodes`, and the `relaxation`'s solution if that is infeasible.
    """

    stop: Stop
    x: Floats
    z: Floats
    direction: Floats | None = None
    quadratic: int | None = None
    reason: str | None = None
    details: Mapping[str, float] = MappingProxyType({})
    x_error: float | None = None
    low: tuple[Floats, Floats] | None = None
    bound: float = -inf
    nodes: int | None = None
    relaxation: Solution | None = None
