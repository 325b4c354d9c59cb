"""What the model states otherwise than the caller did, for every method and for the verdict.

Both changes undo what a modelling tool has done to a constraint: a rotated cone written as a plain
one, and a row that is zero but for rounding.
"""

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.inputs.matrices import column_of_each_entry
from qpserve.solver.core.model import ROTATED, SECOND_ORDER, Model
from qpserve.solver.core.tolerances import LARGEST_NOISE_ENTRY, NOISE_ROW_ENTRY

_NO_ROWS: Ints = np.empty(0, np.int64)
# Beside columns of size one, noise is smaller than this. A larger entry is noise only if it has no
# more than so many significant bits, as a difference of nearly equal numbers has.
_PLAINLY_NOISE, _NOISE_BITS = 1e-14, 12


def as_rotated(model: Model) -> tuple[Model, Ints]:
    """Restates each second-order cone (s + t, s − t, u) as the rotated cone (2s, t, u).

    That is how modelling tools write ‖u‖² ≤ 4st. In s + t and s − t, the smaller of s and t is lost
    in the rounding of the larger. The coefficients are restated without rounding. Also returns the
    first row of each cone that was restated.
    """
    cones, C = model.cones, model.C
    if not cones.has(SECOND_ORDER):
        return model, _NO_ROWS
    is_head = np.zeros(C.rows + 1, np.bool_)
    is_head[cones.starts[:-1]] = (cones.kinds == SECOND_ORDER) & (np.diff(cones.starts) > 1)
    sizes, columns = np.abs(C.values), column_of_each_entry(C)
    adjacent = (C.indices[1:] == C.indices[:-1] + 1) & (columns[1:] == columns[:-1])
    twins = (is_head[C.indices[:-1]] & adjacent & (sizes[1:] == sizes[:-1])).nonzero()[0]
    entries, paired = (np.bincount(i, minlength=C.rows + 2) for i in (C.indices, C.indices[twins]))
    is_head &= (paired[:-1] == entries[:-1]) & (paired[:-1] == entries[1:])
    if not len(heads := is_head.nonzero()[0]):
        return model, _NO_ROWS
    C = _without_zeros(C, _rotated(C.values, twins[is_head[C.indices[twins]]], 1.0, 0.5))
    cones = cones._replace(kinds=np.where(is_head[cones.starts[:-1]], ROTATED, cones.kinds))
    return model._replace(C=C, g=_rotated(model.g, heads, 1.0, 0.5), cones=cones), heads


def rotated_multipliers(z: Floats, heads: Ints) -> Floats:
    """The multipliers of the restated cones, from those of the caller's."""
    return _rotated(z, heads, 0.5, 1.0)


def unrotated_multipliers(z: Floats, heads: Ints) -> Floats:
    """The inverse of `rotated_multipliers`."""
    halved = z.copy()
    halved[heads + 1] /= 2
    return _rotated(halved, heads, 1.0, 1.0)


def _rotated(v: Floats, heads: Ints, of_sum: float, of_difference: float) -> Floats:
    """Each pair of entries becomes these multiples of its sum and its difference."""
    turned, first, second = v.copy(), v[heads], v[heads + 1]
    turned[heads], turned[heads + 1] = of_sum * (first + second), of_difference * (first - second)
    return turned


def _without_zeros(C: Columns, values: Floats) -> Columns:
    kept = values != 0
    before = np.concatenate(([0], kept.cumsum())).astype(np.uint32)
    return Columns(C.rows, before[C.indptr], C.indices[kept], values[kept])


def without_noise_rows(model: Model) -> tuple[Model, Ints]:
    """Empties each linear row whose sides are zero and whose entries are only rounding error.

    The imaginary part of a Hermitian trace is such a row. Scaled up, it would be a constraint in a
    random direction. Also returns the rows that were emptied.
    """
    C, sizes = model.C, np.abs(model.C.values)
    least = sizes[sizes.argmin()] if len(sizes) else 1.0
    if least > LARGEST_NOISE_ENTRY or least > NOISE_ROW_ENTRY * sizes.max():
        return model, _NO_ROWS
    columns, largest = column_of_each_entry(C), np.zeros(model.n)
    np.maximum.at(largest, columns, sizes)
    is_short = np.ldexp(np.frexp(sizes)[0], _NOISE_BITS) % 1 == 0
    may_be_noise = sizes <= np.where(is_short, LARGEST_NOISE_ENTRY, _PLAINLY_NOISE)
    # A column may have nothing but noise, and is then measured against the largest of all.
    largest[largest <= _PLAINLY_NOISE * min(sizes.max(), 1.0)] = sizes.max()
    is_real = ~may_be_noise | (sizes > NOISE_ROW_ENTRY * largest[columns])
    rows, is_noise = model.linear_rows, np.zeros(model.m, np.bool_)
    lower, upper = model.lower[rows], model.upper[rows]
    is_noise[rows] = ((lower == 0) | (lower == -np.inf)) & ((upper == 0) | (upper == np.inf))
    is_noise &= np.bincount(C.indices, sizes, model.m) > 0
    is_noise[C.indices[is_real]] = False
    if not is_noise.any():
        return model, _NO_ROWS
    emptied = _without_zeros(C, np.where(is_noise[C.indices], 0.0, C.values))
    return model._replace(C=emptied), is_noise.nonzero()[0]
