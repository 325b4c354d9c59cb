"""The one form of a problem that every stage of the solver works on.

    minimise ½ xᵀPx + qᵀx + r   subject to   lower ≤ v(x) ≤ upper

v(x) has m + n entries: the values of the m rows, and then x itself. `lower` and `upper` are their
*sides*, which are equal for an equality. Row i is cᵢᵀx. The rows stand in this order:

1. The rows of the cones. They have no sides. Instead their values plus `g` must lie in `cones`.
2. The linear constraints.
3. The quadratic constraints, which add ½ xᵀPᵢx to cᵢᵀx and have no lower side.

One vector of multipliers z matches v, so that Px + q + ∇v(x)ᵀz = 0 at the optimum. A multiplier is
positive only at an upper side and negative only at a lower one. Those of the cones' rows are minus
a point of the dual cones.

The API imports this module, so it must not import numba.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Flags, Floats, Indices, Ints
from qpserve.inputs.entries import Entries
from qpserve.inputs.integrality import INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER
from qpserve.inputs.matrices import as_columns, stack, zeros

# The kinds of cone, in the order of the public types.
SECOND_ORDER, ROTATED, EXPONENTIAL, POWER, SEMIDEFINITE = range(5)


class Cones(NamedTuple):
    """Cone k has the rows starts[k]:starts[k + 1], and `alphas[k]` is a power cone's exponent.

    The conic method puts linear rows first: those before `zero` are equalities, and those from
    there up to `starts[0]` are non-negative. A model has no such rows, so both numbers are 0.
    """

    zero: int
    kinds: Ints
    starts: Ints
    alphas: Floats

    def has(self, kind: int) -> bool:
        """This takes half the time of NumPy's `in`, which shows in a small solve."""
        return bool(np.count_nonzero(self.kinds == kind))


class Cone(NamedTuple):
    kind: int
    size: int
    alpha: float


class Curvature(NamedTuple):
    """Both triangles of every Pᵢ as triplets, in the order of their columns.

    Those of the i-th quadratic constraint are at starts[i]:starts[i + 1].
    """

    starts: Indices
    rows: Indices
    columns: Indices
    values: Floats


# Stands for a vector that is absent. Unlike None, it has the type that kernels expect.
EMPTY: Floats = np.empty(0)
_NO_INDICES, _NO_INTS = np.empty(0, np.uint32), np.empty(0, np.int64)
NO_CURVATURE = Curvature(np.zeros(1, np.uint32), _NO_INDICES, _NO_INDICES, EMPTY)
NO_CONES = Cones(0, _NO_INTS, np.zeros(1, np.int64), EMPTY)


class Model(NamedTuple):
    """Kernels take this tuple as it is, and see its fields but not its properties."""

    P: Columns
    q: Floats
    r: float
    C: Columns
    lower: Floats
    upper: Floats
    curvature: Curvature = NO_CURVATURE
    cones: Cones = NO_CONES
    g: Floats = EMPTY
    # One of the codes of `inputs.integrality` for each variable, or empty if all are continuous.
    integrality: Ints = _NO_INTS
    # How many of the last variables are the residuals e = Rx − s of a least-squares term. Each is
    # defined by one equality, in which it has the coefficient −1.
    residuals: int = 0
    # What `core.restating` changed: the first row of each cone that it rotated, and the rows that
    # it emptied. Only the report reads these, to answer in the caller's terms.
    rotated: Ints = _NO_INTS
    emptied: Ints = _NO_INTS

    @property
    def n(self) -> int:
        return len(self.q)

    @property
    def m(self) -> int:
        return self.C.rows

    @property
    def lb(self) -> Floats:
        return self.lower[self.C.rows :]

    @property
    def ub(self) -> Floats:
        return self.upper[self.C.rows :]

    @property
    def quadratic_count(self) -> int:
        return len(self.curvature.starts) - 1

    @property
    def quadratic_rows(self) -> slice:
        return slice(self.m - self.quadratic_count, self.m)

    @property
    def linear_rows(self) -> slice:
        return slice(len(self.g), self.m - self.quadratic_count)

    @property
    def has_cones(self) -> bool:
        return len(self.g) > 0

    @property
    def has_integers(self) -> bool:
        """Whether any variable is integer or semi-continuous, so that a search is needed."""
        return len(self.integrality) > 0

    @property
    def integer(self) -> Flags:
        return self._has_code(INTEGER, SEMI_INTEGER)

    @property
    def may_be_zero(self) -> Flags:
        """The semi-continuous and semi-integer variables, which may be 0 outside their bounds."""
        return self._has_code(SEMI_CONTINUOUS, SEMI_INTEGER)

    def _has_code(self, one: int, other: int) -> Flags:
        codes = self.integrality if self.has_integers else np.zeros(self.n)
        flags: Flags = (codes == one) | (codes == other)
        return flags

    def with_bounds(self, lb: Floats, ub: Floats) -> "Model":
        lower, upper = self.lower[: self.m], self.upper[: self.m]
        return self._replace(lower=np.concatenate((lower, lb)), upper=np.concatenate((upper, ub)))

    def without_objective(self) -> "Model":
        return self._replace(P=zeros(self.n, self.n), q=np.zeros(self.n), r=0.0, residuals=0)

    def without_cones(self) -> "Model":
        """The cones' rows stay where they are, and constrain nothing."""
        return self._replace(cones=NO_CONES, g=EMPTY)

    def without_integrality(self) -> "Model":
        return self._replace(integrality=_NO_INTS)

    def pushed_sides(self, z: Floats) -> Floats:
        """The side that each multiplier pushes on, or zero where the multiplier is zero."""
        return np.where(z > 0, self.upper, np.where(z < 0, self.lower, 0.0))


class Point(NamedTuple):
    """An x with its multipliers z, either of which may be `EMPTY`.

    `weight` multiplies the objective and the constants of the model. It is 1 for a solution. With
    a weight of 0, x is a direction and z is a certificate of infeasibility. The conic method's
    iterates have the weight τ, and carry their slacks in `s`.
    """

    x: Floats
    z: Floats = EMPTY
    weight: float = 1.0
    s: Floats = EMPTY


def with_cone_rows(model: Model, F: Columns, g: Floats, cones: Cones) -> Model:
    """Adds that Fx + g lies in `cones`, to a model that has no cones yet."""
    free = np.full(len(g), np.inf)
    lower, upper = np.concatenate((-free, model.lower)), np.concatenate((free, model.upper))
    return model._replace(C=stack(F, model.C), lower=lower, upper=upper, cones=cones, g=g)


def with_quadratic_rows(
    model: Model, rows: Sequence[tuple[Entries, Entries | None, float]]
) -> Model:
    """Adds ½ xᵀPx + slopeᵀx ≤ h for each (P, slope, h), to a model that has no such rows yet.

    The entries of each P are in the order of their columns.
    """
    hessians, slopes, sides = zip(*rows, strict=True)
    _, i, j, values = zip(*hessians, strict=True)
    curvature = Curvature(
        np.array([0, *accumulate(map(len, values))], np.uint32),
        np.concatenate(i).astype(np.uint32),
        np.concatenate(j).astype(np.uint32),
        np.concatenate(values),
    )
    m = model.m
    return model._replace(
        C=stack(model.C, _as_rows(slopes, model.n)),
        lower=np.concatenate((model.lower[:m], np.full(len(sides), -np.inf), model.lb)),
        upper=np.concatenate((model.upper[:m], sides, model.ub)),
        curvature=curvature,
    )


def _as_rows(slopes: Sequence[Entries | None], n: int) -> Columns:
    given = {at: each for at, each in enumerate(slopes) if each}
    if not given:
        return zeros(len(slopes), n)
    _, _, columns, values = zip(*given.values(), strict=True)
    rows = np.array(list(given)).repeat([len(each) for each in values])
    shape = len(slopes), n
    return as_columns("q", Entries(shape, rows, np.concatenate(columns), np.concatenate(values)))
