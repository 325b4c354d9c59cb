"""On/off variables: those that a binary forces to zero.

They are recognised from rows that contain only the variable and the binary. Their big-M rows are
tightened, and their squares can be given the perspective reformulation (Frangioni and Gentile,
2006; Günlük and Linderoth, 2010): if x is zero unless y is 1, then x² can be replaced by x²/y,
which is convex and is much larger where y is fractional.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.core.model import ROTATED, Cones, Point
from qpserve.solver.search.program import (
    ConeRows,
    Program,
    count_in_rows,
    row_of_each_entry,
    without_zeros,
)
from qpserve.solver.search.reformulate.bounds import VariableBounds


class OnOff(NamedTuple):
    """Each variable is zero when its binary is `off`, and else from `lower` to `upper`.

    The program's rows from index `first_link` on are the big-M rows that enforce this.
    """

    variables: Ints
    binaries: Ints
    off: Floats
    lower: Floats
    upper: Floats
    first_link: int

    def undo(self, point: Point) -> Point:
        """Makes a variable exactly zero where its binary, which must be whole, is off."""
        point.x[self.variables[point.x[self.binaries] == self.off]] = 0.0
        return point


def with_tight_links(program: Program, box: VariableBounds) -> tuple[Program, OnOff]:
    """Replaces big-M rows by those with the least M that the box allows."""
    on_off, links = _find(program, box)
    if not links.any():
        return program, on_off
    program = program.only_rows(~links)
    variables, binaries, off, lower, upper, _ = on_off
    for sign, end, own in ((1.0, upper, program.ub), (-1.0, lower, program.lb)):
        # sign·(x − end·y) ≤ 0, with 1 − y for y where 1 is off.
        needed = (end != 0) | (own[variables] != 0)
        weights, sides = sign * end * (2 * off - 1), sign * end * off
        terms: list[tuple[Ints, Floats | float]] = [
            (variables[needed], sign),
            (binaries[needed], weights[needed]),
        ]
        program = program.with_rows(terms, -np.inf, sides[needed])
    return program, on_off


def _find(program: Program, box: VariableBounds) -> tuple[OnOff, Flags]:
    """Finds the on/off variables, and marks the rows that link them to their binaries."""
    C, binary = program.C, program.integer & (program.lb == 0) & (program.ub == 1)
    rows = np.flatnonzero((np.diff(C.indptr) == 2) & (count_in_rows(C, binary) == 1))
    first = C.indptr[rows]
    of_y, of_x = first + ~binary[C.indices[first]], first + binary[C.indices[first]]
    keys = C.indices[of_x].astype(np.int64) * program.n + C.indices[of_y]
    pairs, pair_of_row = np.unique(keys, return_inverse=True)
    variables, binaries = np.divmod(pairs, program.n)
    # The range of x when y is 0, and when it is 1.
    lower, upper = np.tile(program.lb[variables], (2, 1)), np.tile(program.ub[variables], (2, 1))
    for y in (0, 1):
        sides = program.lower[rows], program.upper[rows]
        ends = [(side - y * C.data[of_y]) / C.data[of_x] for side in sides]
        np.maximum.at(lower[y], pair_of_row, np.minimum(*ends))
        np.minimum.at(upper[y], pair_of_row, np.maximum(*ends))
    is_zero = (lower == 0) & (upper == 0)
    on = is_zero[0].astype(np.int64), np.arange(len(pairs))
    least, most = np.maximum(lower[on], box.lb[variables]), np.minimum(upper[on], box.ub[variables])
    usable = np.flatnonzero((is_zero[0] != is_zero[1]) & (least <= most))
    chosen = usable[np.unique(variables[usable], return_index=True)[1]]
    links = np.zeros(len(program.lower), np.bool_)
    links[rows[np.isin(pair_of_row, chosen)]] = True
    off, kept = is_zero[1, chosen].astype(np.float64), int(np.count_nonzero(~links))
    return OnOff(variables[chosen], binaries[chosen], off, least[chosen], most[chosen], kept), links


def on_only_if_nonzero(program: Program, on_off: OnOff) -> Ints:
    """For each variable, a binary that is 1 exactly when the variable is nonzero, or else −1.

    A binary also qualifies if turning it off whenever its variable is zero can neither raise the
    objective nor violate a constraint.
    """
    variables, binaries, off, lower, upper, first_link = on_off
    C, rows = program.C, row_of_each_entry(program.C)
    needs_it = np.isfinite(np.where(C.data > 0, program.lower[rows], program.upper[rows]))
    wanted = (program.q < 0) | (np.diff(program.P.indptr) > 0)
    wanted |= np.bincount(binaries, minlength=program.n) > 1
    wanted[C.indices[needs_it & (rows < first_link)]] = True
    for P, slope, _ in program.quadratics:
        wanted[np.append(P.rows, slope.columns) if slope else P.rows] = True
    if program.cones is not None:
        wanted[program.cones.F.indices] = True
    usable = (off == 0) & ((lower > 0) | (upper < 0) | ~wanted[binaries])
    found = np.full(program.n, -1)
    found[variables[usable]] = binaries[usable]
    return found


def with_perspective(program: Program, on_off: OnOff, diagonal: Floats) -> Program:
    """Each ½·diagonal·x² becomes diagonal·unit²·t, with (t, y, x/unit) in a rotated cone."""
    used = diagonal > 0
    if not used.any():
        return program
    x, y, off = on_off.variables[used], on_off.binaries[used], on_off.off[used]
    ends = np.abs([on_off.lower[used], on_off.upper[used]])
    # Scale x by the end of its range nearer to zero, but by at least 1 and at most the other end.
    # Neither end serves alone, because one may be a big M and the other zero.
    unit = np.minimum(ends.max(axis=0), np.maximum(ends.min(axis=0), 1.0))
    unit[unit == 0] = 1.0
    count, t = len(x), program.n + np.arange(len(x))
    program = program.with_variables(np.full(count, -np.inf), np.full(count, np.inf), False)
    q = program.q.copy()
    q[t] = diagonal[used] * unit**2
    P = without_zeros(program.P - sp.csr_array((diagonal[used], (x, x)), shape=program.P.shape))
    weights = np.column_stack([np.ones(count), 1 - 2 * off, 1 / unit]).ravel()
    places = np.arange(3 * count), np.column_stack([t, y, x]).ravel()
    F = sp.csr_array((weights, places), shape=(3 * count, program.n))
    g, kinds, alphas = (
        np.outer(off, [0.0, 1.0, 0.0]).ravel(),
        np.full(count, ROTATED),
        np.zeros(count),
    )
    starts = 3 * np.arange(count + 1)
    if (old := program.cones) is not None:
        F, g = sp.vstack([old.F, F], format="csr"), np.append(old.g, g)
        kinds, alphas = np.append(old.cones.kinds, kinds), np.append(old.cones.alphas, alphas)
        starts = np.append(old.cones.starts[:-1], len(old.g) + starts)
    return replace(program, P=P, q=q, cones=ConeRows(F, g, Cones(0, kinds, starts, alphas)))
