"""What the nodes solve: a small program for the active-set method, or a strong one with cones."""

from dataclasses import dataclass, replace

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.solver.core.model import Point
from qpserve.solver.search.program import Program
from qpserve.solver.search.reformulate.condense import Condensed, condensed
from qpserve.solver.search.reformulate.convexify import Function, shifted
from qpserve.solver.search.reformulate.diagonal import (
    OutOfTime,
    cholesky,
    is_coupled,
    separable_part,
)
from qpserve.solver.search.reformulate.formulation import Formulation
from qpserve.solver.search.reformulate.on_off import with_perspective
from qpserve.solver.search.reformulate.projection import Switches, without_switches

# Up to this many variables, a dense pivot is cheap whatever the sparsity. For a larger problem, at
# least this share of the matrices' entries must be nonzero. The dense matrices may never have more
# than the last number of entries. Empirical.
_SMALL, _DENSE_SHARE, _MOST_ENTRIES = 200, 0.1, 10_000_000
# With at most this many switches the tree is soon enumerated, however weak the bound. Empirical.
_FEW_SWITCHES = 12
# When curvature is removed from a binary, it keeps the first share of it. To make P definite, a
# binary is given the second share of a typical term of the objective, which lowers the bound by at
# most an eighth of what was added. Empirical.
_KEPT_CURVATURE, _ADDED_CURVATURE = 1e-2, 1e-6
# P counts as definite if, scaled to a unit diagonal, its least eigenvalue is above this.
_DEFINITE = 1e-10


@dataclass(frozen=True, slots=True)
class Relaxation:
    """The continuous program that the nodes solve, and how it maps to the formulation.

    Its variables are those of the formulation that are `kept`, followed by any of its own. For each
    integer of the formulation, `columns` gives its index here or, for a switch that was left out,
    the index of the variable that it switches.
    """

    program: Program
    kept: Flags
    columns: Ints
    is_dense: bool = False
    by_curvature: bool = False
    switches: Switches | None = None
    condensed: Condensed | None = None

    def undo(self, point: Point) -> Point:
        """The formulation's x, with zeros for the switches that were left out."""
        x = (point if self.condensed is None else self.condensed.undo(point)).x
        full = np.zeros(len(self.kept))
        full[self.kept] = x[: np.count_nonzero(self.kept)]
        return Point(full, weight=point.weight)


def dense_relaxation(formulation: Formulation, out_of_time: OutOfTime) -> Relaxation | None:
    """None if the active-set method does not suit the program."""
    program, on_off = formulation.program, formulation.on_off
    if not program.is_polyhedral:
        return None
    stands_for = np.arange(program.n)
    if (projection := without_switches(program, on_off)) is not None:
        smaller, kept, switches = projection
        stands_for[on_off.binaries] = on_off.variables
        found = _dense(smaller, kept, (kept.cumsum() - 1)[stands_for[program.integer]])
        if found is not None and found.by_curvature:
            is_few = len(on_off.variables) <= _FEW_SWITCHES
            if is_few or is_coupled(found.program.P)[found.columns].mean() > 0.5:
                return _with_best_binaries(replace(found, switches=switches), out_of_time)
    found = _dense(program, np.ones(program.n, np.bool_), np.flatnonzero(program.integer))
    return found and _with_best_binaries(found, out_of_time)


def _dense(program: Program, kept: Flags, columns: Ints) -> Relaxation | None:
    eligible = np.ones(program.n, np.bool_)
    eligible[columns] = False
    smaller = condensed(program, eligible) if len(columns) else None
    if smaller is not None:
        program, columns = smaller.program, (smaller.kept.cumsum() - 1)[columns]
    n, entries = program.n, program.P.nnz + program.C.nnz
    size = n * (n + len(program.lower))
    if size > _MOST_ENTRIES or (
        (size > 5 * _SMALL**2 or n > _SMALL) and entries < _DENSE_SHARE * size
    ):
        return None
    # Curvature in a fixed integer does not change the objective, so add some to make P definite.
    fixed = np.flatnonzero(program.integer & (program.lb == program.ub))
    flat = fixed[program.P.diagonal()[fixed] == 0]
    program = _with_shift(program, flat, np.full(len(flat), -program.P.diagonal().mean()))
    by_curvature = _is_definite(program)
    return Relaxation(program, kept, columns, True, by_curvature, None, smaller)


def _is_definite(program: Program) -> bool:
    P = program.P.toarray()
    return cholesky(P - np.diag(_DEFINITE * P.diagonal())) is not None


def _with_best_binaries(relaxation: Relaxation, out_of_time: OutOfTime) -> Relaxation:
    """Changes the binaries' diagonal entries of P for a high bound and, if it can, a definite P."""
    program = _with_flat_binaries(relaxation.program, out_of_time)
    if not relaxation.by_curvature and _is_definite(curved := _with_curved_binaries(program)):
        program = curved
    return replace(relaxation, program=program)


def _with_shift(program: Program, binaries: Ints, taken: Floats) -> Program:
    if not taken.any():
        return program
    P, q, r = shifted(Function(program.P, program.q, program.r), binaries, taken, program.lb)
    return replace(program, P=P, q=q, r=r)


def _with_flat_binaries(program: Program, out_of_time: OutOfTime) -> Program:
    """Removes curvature from the binaries, which raises the objective between 0 and 1."""
    binaries = np.flatnonzero(program.two_valued)
    if not len(binaries):
        return program
    taken = (1 - _KEPT_CURVATURE) * separable_part(program.P, binaries, out_of_time)
    return _with_shift(program, binaries, taken)


def _with_curved_binaries(program: Program) -> Program:
    """Adds a little curvature to the binaries.

    The active-set method is several times faster where P is definite.
    """
    binaries, diagonal = np.flatnonzero(program.two_valued), program.P.diagonal()
    terms = (diagonal * np.minimum(program.ub - program.lb, 1.0) ** 2)[diagonal > 0]
    typical = float(np.median(terms)) if len(terms) else 0.0
    added = _ADDED_CURVATURE * np.maximum(np.abs(program.q[binaries]), typical)
    return _with_shift(program, binaries, -added)


def conic_relaxation(formulation: Formulation, out_of_time: OutOfTime) -> Relaxation:
    program, on_off = formulation.program, formulation.on_off
    kept, columns = np.ones(program.n, np.bool_), np.flatnonzero(program.integer)
    program = _with_flat_binaries(program, out_of_time)
    if len(on_off.variables):
        diagonal = separable_part(program.P, on_off.variables, out_of_time)
        program = with_perspective(program, on_off, diagonal)
    return Relaxation(program, kept, columns)
