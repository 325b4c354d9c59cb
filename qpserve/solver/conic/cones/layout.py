"""The types in which a cone receives its vectors and returns its scaling matrix."""

from typing import NamedTuple

from qpserve.native.pointers import FloatPointer

# A cone of at most this many rows is small. It is also the width of `Scaling`'s tables.
SMALL = 4


class Pair(NamedTuple):
    """A slack and its multiplier, or a step in both."""

    s: FloatPointer
    z: FloatPointer


class Scaling(NamedTuple):
    """The scaling matrix H, in factored form.

    Near the boundary, a dense H would lose its least eigenvalue to rounding.

    `factor` and `memory` have SMALL numbers a row. `memory` is the cone's private storage.

    A non-negative row   H = `diagonal`
    A small cone         H = BBᵀ, with B in `factor`
    A large cone         H = `diagonal` + uuᵀ − vvᵀ/c, with u and v in `factor`'s first two columns,
                         and c after them in its first row
    """

    diagonal: FloatPointer
    factor: FloatPointer
    memory: FloatPointer
