"""Which rows of a model belong to which cone."""

from typing import NamedTuple

from qpserve.arrays import Floats, Ints

# In the order of the public types.
SECOND_ORDER, ROTATED, EXPONENTIAL, POWER, SEMIDEFINITE = range(5)


class Cones(NamedTuple):
    """Rows up to `zero` have s = 0, and from there up to `starts[0]` they have s ≥ 0.

    Cone k has rows starts[k]:starts[k + 1], and `alphas[k]` is a power cone's exponent.
    """

    zero: int
    kinds: Ints
    starts: Ints
    alphas: Floats


class Cone(NamedTuple):
    kind: int
    size: int
    alpha: float
