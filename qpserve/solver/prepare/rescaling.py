"""A model in the units that its own data suggest, and about another origin.

The methods equilibrate a model by a few passes over its matrices, and give all the rows of a cone
one unit. That cannot undo every choice of units: in ‖u‖² ≤ 2st, s may be 1 and t 1e12. Here the
logarithms of the units are fitted by least squares, to bring all entries and constants near 1
(Curtis and Reid, 1972). The fit is the same in whatever units the model is given. The rows of a
cone may take any units that map the cone onto itself:

    second-order    one unit for all rows
    rotated, power  any for the first two, and their geometric mean, weighted by α, for the rest
    semidefinite    √(dᵢdⱼ) for the entry (i, j)
    exponential     one for a and b, and another for c. Their ratio λ turns a into a − b·log λ.

Units are powers of two where a cone allows, so that scaling does not round the data.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from qpserve.arrays import Floats, Ints
from qpserve.inputs.matrices import as_columns, column_of_each_entry, diagonal_of, to_scipy
from qpserve.inputs.triangles import triangle_entries, triangle_size
from qpserve.solver.core.derivatives import hessians_of
from qpserve.solver.core.model import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Model, Point
from qpserve.solver.core.products import objective_at, sum_columns, sum_constraints
from qpserve.solver.prepare.reformulation import Units, scaled

# A number that the fit leaves more than this many binary digits from 1 has its weight reduced, as
# in Huber's loss, so that a far bound or a tiny coefficient does not decide the units. The fit is
# repeated with the new weights so many times.
_OUTLYING, _FITS = 2.0, 3
# The accuracy of each fit, which need only give the nearest power of two.
_FIT_TOLERANCE, _MOST_FIT_STEPS = 1e-3, 200
# After a move of the origin, a constant below this share of its terms is the error of that point.
_CANCELLED = 1e-9
# The methods' own equilibration copes with data within this factor of 1. Empirical.
_MODERATE = 2.0**10
# Products of three numbers below this do not overflow.
_LARGEST = 1e100


class Rescaled:
    """`model` is in the variables (x − `origin`) / `units.variables`. Its objective is the same."""

    def __init__(self, original: Model, origin: Floats | None = None) -> None:
        self._original, self._origin = original, origin
        moved, negligible = (original, None) if origin is None else _moved(original, origin)
        self.units = natural_units(moved, negligible)
        firsts = original.cones.starts[:-1][original.cones.kinds == EXPONENTIAL]
        self._firsts, rows = firsts, self.units.rows
        self._logarithms = np.log(rows[firsts + 2] / rows[firsts + 1])
        self.model = self._with_shifted_exponents(scaled(moved, self.units))

    @property
    def is_usable(self) -> bool:
        """Whether its numbers are far from overflow. Data that span all of float64 may not be."""
        model, rows = self.model, self.units.rows
        parts = (model.C.values, model.P.values, model.q, model.g, rows, 1 / rows)
        return all(np.abs(each).max(initial=0.0) < _LARGEST for each in parts)

    def _with_shifted_exponents(self, model: Model) -> Model:
        firsts, logarithms = self._firsts, self._logarithms
        if not logarithms.any():
            return model
        C, g = to_scipy(model.C), model.g.copy()
        shifts = sp.csc_array((logarithms, (firsts, firsts + 1)), shape=(model.m, model.m))
        g[firsts] -= logarithms * g[firsts + 1]
        return model._replace(C=as_columns("F", C - shifts @ C), g=g)

    def undo(self, point: Point) -> Point:
        z = point.z.copy()
        if len(z):
            z[self._firsts + 1] -= self._logarithms * z[self._firsts]
        x, z, weight, _ = self.units.undo(point._replace(z=z))
        if weight and self._origin is not None:
            x = np.clip(x + self._origin, self._original.lb, self._original.ub)
        return Point(x, z, weight)


def has_moderate_data(model: Model) -> bool:
    """Whether the largest entry of each row and column of C, and each constant, is near 1."""
    sizes, largest = np.abs(model.C.values), np.zeros(len(model.lower))
    np.maximum.at(largest, model.C.indices, sizes)
    np.maximum.at(largest, hessians_of(model).owners, np.abs(model.curvature.values))
    np.maximum.at(largest[model.m :], column_of_each_entry(model.C), sizes)
    numbers = np.abs(np.concatenate((largest, model.lower, model.upper, model.g)))
    numbers = numbers[(numbers > 0) & (numbers < np.inf)]
    return bool(((numbers > 1 / _MODERATE) & (numbers < _MODERATE)).all())


def natural_units(model: Model, negligible: Floats | None = None) -> Units:
    """Units in which the data are near 1. That of the objective, and of each integer, is 1.

    A constant below `negligible`, which has an entry for each entry of v, is left out of the fit.
    """
    m, n = model.m, model.n
    of_rows, is_doubled = _row_parameters(model)
    count = of_rows.shape[1]
    # The unknowns are the rows' parameters, the logarithms of the variables' units, and that of the
    # objective's. Each line of `of_v` gives the logarithm of one entry of v, or of the objective.
    free = np.append(~model.integer, True).astype(np.float64)
    of_v = sp.block_diag((of_rows, sp.diags_array(free)), format="csr")
    owners, first, second, sizes = _numbers(model, negligible)
    count_of_numbers, lines = len(sizes), np.arange(len(sizes))
    has_first, has_second = first >= 0, second >= 0
    places = (
        np.concatenate((lines, lines[has_first], lines[has_second])),
        np.concatenate((owners, m + first[has_first], m + second[has_second])),
    )
    signs = np.where(np.arange(len(places[0])) < count_of_numbers, 1.0, -1.0)
    A = sp.csr_array((signs, places), shape=(count_of_numbers, m + n + 1)) @ of_v
    fitted = _robust_fit(A, np.log2(sizes))
    steps = np.append(np.where(is_doubled, 2.0, 1.0), np.ones(len(fitted) - count))
    units = 2.0 ** (of_v @ (steps * np.rint(fitted / steps)))
    return Units(units[m : m + n], units[: m + n], 1.0)


def _numbers(model: Model, negligible: Floats | None) -> tuple[Ints, Ints, Ints, Floats]:
    """The data to fit: for each, its entry of v, up to two variables that it multiplies, and its
    size. The objective follows v, and −1 stands for no variable."""
    size, hessians = len(model.lower), hessians_of(model)
    constants = [np.where(model.lower < model.upper, model.lower, 0.0), model.upper.copy()]
    constants[1][: len(model.g)] = model.g
    if negligible is not None:
        constants = [np.where(np.abs(each) > negligible, each, 0.0) for each in constants]
    on, variables = hessians.rows == hessians.columns, np.arange(model.n)
    parts = [
        (model.C.indices, column_of_each_entry(model.C), -1, model.C.values),
        (hessians.owners[on], hessians.rows[on], hessians.rows[on], hessians.values[on]),
        (size, variables, -1, model.q),
        (size, variables, variables, diagonal_of(model.P)),
        *((np.arange(size), -1, -1, each) for each in constants),
    ]
    owners, first, second, values = (
        np.concatenate([np.broadcast_to(part[k], len(part[3])) for part in parts]) for k in range(4)
    )
    kept = (values != 0) & np.isfinite(values)
    indices = (each[kept].astype(np.int64) for each in (owners, first, second))
    return next(indices), next(indices), next(indices), np.abs(values[kept])


def _row_parameters(model: Model) -> tuple[sp.csr_array, Floats]:
    """The matrix that gives the logarithms of the rows' units from free parameters.

    There is a parameter for each row, and some go unused. Also returns which of them are halved in
    some row, and so should be even.
    """
    m, (_, kinds, starts, alphas) = model.m, model.cones
    lengths, rows = np.diff(starts), np.arange(len(model.g))
    kind, first = kinds.repeat(lengths), starts[:-1].repeat(lengths)
    place = rows - first
    # Each row of a cone is a weighted mean of two parameters.
    one, other, weight = first.copy(), first.copy(), np.full(len(rows), 0.5)
    has_two = (kind == ROTATED) | (kind == POWER)
    other[has_two] += 1
    weight[kind == POWER] = alphas.repeat(lengths)[kind == POWER]
    is_own = (has_two & (place < 2)) | ((kind == EXPONENTIAL) & (place == 2))
    one[is_own] = other[is_own] = rows[is_own]
    in_matrix = kind == SEMIDEFINITE
    for parameters, index in zip((one, other), triangle_entries(place[in_matrix]), strict=True):
        parameters[in_matrix] += triangle_size(index) + index
    rest = np.arange(len(rows), m)
    places = np.concatenate((rows, rows, rest)), np.concatenate((one, other, rest))
    weights = np.concatenate((weight, 1 - weight, np.ones(len(rest))))
    is_doubled = np.zeros(m)
    is_doubled[one[one != other]] = is_doubled[other[one != other]] = 1.0
    return sp.csr_array((weights, places), shape=(m, m)), is_doubled


def _robust_fit(A: sp.csr_array, logarithms: Floats) -> Floats:
    fitted, weights = np.zeros(A.shape[1]), np.ones(len(logarithms))
    for _ in range(_FITS if len(logarithms) else 0):
        weighted = sp.diags_array(np.sqrt(weights)) @ A
        norms = np.sqrt(np.bincount(weighted.indices, weighted.data**2, A.shape[1]))
        norms[norms == 0] = 1.0
        left = np.sqrt(weights) * (logarithms - A @ fitted)
        weighted.data /= norms[weighted.indices]
        step = lsqr(
            weighted, left, atol=_FIT_TOLERANCE, btol=_FIT_TOLERANCE, iter_lim=_MOST_FIT_STEPS
        )
        fitted += step[0] / norms
        weights = _OUTLYING / np.maximum(np.abs(logarithms - A @ fitted), _OUTLYING)
    return fitted


def _moved(model: Model, origin: Floats) -> tuple[Model, Floats]:
    """The model in x − origin, and for each entry of v the size of a constant that is only error.

    The new constants are compensated sums, so they have all their digits however much cancels.
    """
    v, Px = np.empty((len(model.lower), 3)), np.empty((model.n, 3))
    sum_constraints(model, origin, v)
    sum_columns(model.P, origin, Px)
    (value, lost, terms), rows = v.T, len(model.g)
    C = model.C
    if model.quadratic_count:
        C = as_columns("C", hessians_of(model).jacobian(to_scipy(C), origin))
    moved = model._replace(
        q=(Px[:, 0] + model.q) + Px[:, 1],
        r=objective_at(model, origin),
        C=C,
        lower=(model.lower - value) - lost,
        upper=(model.upper - value) - lost,
        g=(model.g + value[:rows]) + lost[:rows],
    )
    terms[model.quadratic_rows] = 0.0
    return moved, _CANCELLED * terms
