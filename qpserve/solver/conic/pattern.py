"""The KKT matrix [[P, Aᵀ], [A, −H]], laid out so that H's part of it is diagonal.

A small cone has H = LDLᵀ. Its rows of A are replaced by L⁻¹A, and H by D. They are eliminated
shortest first, so that a long row does not fill the short ones. A large cone adds two rows and
columns, for the u and v of its `Scaling` (Domahidi, Chu and Boyd, 2013).
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Indices, Ints
from qpserve.native.jit import entry, kernel, tiny_kernel
from qpserve.native.pointers import NONE, IntPointer, fill_none, fill_zero, pointer
from qpserve.solver.conic.cones.layout import SMALL
from qpserve.solver.conic.form import Form


class Pattern(NamedTuple):
    """The KKT matrix `K` without H, and the indices that are needed to fill it.

    In each column the entries above the diagonal come first, and `mirror` gives the index of each
    one's transposed entry. The small cones' factors L are stored as one list, whose entry k
    subtracts a multiple of row `sources[k]` from row `targets[k]`. The target's pattern begins with
    the source's. `large` lists the cones that have extra columns.
    """

    K: Columns
    mirror: Indices
    targets: Indices
    sources: Indices
    large: Ints


def kkt_pattern(form: Form) -> Pattern:
    starts, n, m = form.cones.starts, len(form.q), len(form.b)
    sizes = starts[1:] - starts[:-1]
    large = (sizes > SMALL).nonzero()[0]
    size, in_cones = n + m + 2 * len(large), m - int(starts[0])
    padding = (SMALL - 1) * int(form.A.indptr[m] - form.A.indptr[starts[0]]) + 2 * in_cones
    most = len(form.P.values) + len(form.A.values) + padding
    half = Columns(size, np.empty(size + 1, np.uint32), np.empty(most, np.uint32), np.empty(most))
    K = Columns(size, half.indptr.copy(), np.empty(2 * most, np.uint32), np.empty(2 * most))
    targets, sources = np.empty((2, SMALL * in_cones), np.uint32)
    pattern = Pattern(K, np.empty(2 * most, np.uint32), targets, sources, large)
    pairs = _lay_out(form, half, pattern, np.empty(2 * size + n, np.int64))
    K = Columns(size, K.indptr, K.indices[: K.indptr[size]], K.values[: K.indptr[size]])
    return Pattern(K, pattern.mirror, targets[:pairs], sources[:pairs], large)


@tiny_kernel
def _append(source: Columns, i: int, half: Columns, at: int) -> int:
    for p in range(source.indptr[i], source.indptr[i + 1]):
        half.indices[at], half.values[at] = source.indices[p], source.values[p]
        at += 1
    return at


@kernel
def _sort_by_length(indptr: IntPointer, first: int, last: int, order: IntPointer) -> None:
    for i in range(first, last):
        k, length = i - first, indptr[i + 1] - indptr[i]
        while k > 0 and indptr[order[k - 1] + 1] - indptr[order[k - 1]] > length:
            order[k], k = order[k - 1], k - 1
        order[k] = i


@kernel
def _append_padded(
    A: Columns, i: int, half: Columns, earlier: int, at: int, place: IntPointer
) -> int:
    """Appends row i of A to `half`, padded with zeros to begin with the pattern at `earlier:at`.

    `place` gives each variable's position in that pattern. Returns where the next row starts.
    """
    first = at
    for p in range(earlier, first):
        half.indices[at], half.values[at] = half.indices[p], 0.0
        at += 1
    for p in range(A.indptr[i], A.indptr[i + 1]):
        j = A.indices[p]
        if place[j] == NONE:
            place[j], half.indices[at] = at - first, j
            at += 1
        half.values[first + place[j]] = A.values[p]
    return at


@kernel
def _mirror(n: int, half: Columns, begins: IntPointer, ends: IntPointer, pattern: Pattern) -> None:
    """Builds the symmetric K from `half`, whose column i is at begins[i]:ends[i].

    The first n columns hold all of P. Each entry of a later column is also written at its
    transposed position. `half.indptr` is overwritten.
    """
    K, next_twin = pattern.K, pointer(half.indptr, 0)
    fill_zero(next_twin, K.rows)
    for i in range(n, K.rows):
        for p in range(begins[i], ends[i]):
            next_twin[half.indices[p]] += 1
    indptr = pointer(K.indptr, 0)
    indptr[0] = 0
    for i in range(K.rows):
        indptr[i + 1] = indptr[i] + ends[i] - begins[i] + next_twin[i]
        next_twin[i] = indptr[i + 1] - next_twin[i]
    for i in range(K.rows):
        for p in range(begins[i], ends[i]):
            at, j = indptr[i] + p - begins[i], half.indices[p]
            K.indices[at], K.values[at] = j, half.values[p]
            if i >= n:
                twin = pattern.mirror[at] = next_twin[j]
                K.indices[twin], K.values[twin], next_twin[j] = i, half.values[p], twin + 1


@entry
def _lay_out(form: Form, half: Columns, pattern: Pattern, work: Ints) -> int:
    """Returns the number of entries in the L's."""
    A, n, starts = form.A, len(form.q), pointer(form.cones.starts, 0)
    begins, ends = pointer(work, 0), pointer(work, half.rows)
    place, order = pointer(work, 2 * half.rows), pointer(half.indptr, 0)
    fill_none(place, n)
    at, pairs, extra = 0, 0, n + len(form.b)
    for i in range(n + starts[0]):
        begins[i] = at
        at = ends[i] = _append(form.P, i, half, at) if i < n else _append(A, i - n, half, at)
    for k in range(len(form.cones.kinds)):
        first, last = starts[k], starts[k + 1]
        if last - first > SMALL:
            for i in range(first, last):
                begins[n + i] = at
                at = ends[n + i] = _append(A, i, half, at)
            begins[extra] = begins[extra + 1] = at
            for i in range(first, last):
                half.indices[at], half.values[at], at = n + i, 0.0, at + 1
            ends[extra] = ends[extra + 1] = at
            extra += 2
            continue
        _sort_by_length(pointer(A.indptr, 0), first, last, order)
        earlier = at
        for position in range(last - first):
            i = order[position]
            earlier, at = at, _append_padded(A, i, half, earlier, at, place)
            begins[n + i], ends[n + i] = earlier, at
            for before in range(position):
                pattern.targets[pairs], pattern.sources[pairs] = i, order[before]
                pairs += 1
        for p in range(earlier, at):
            place[half.indices[p]] = NONE
    _mirror(n, half, begins, ends, pattern)
    return pairs
