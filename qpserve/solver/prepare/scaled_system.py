"""A presolved model, scaled and analysed: the set-up of the interior point and of the polish."""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.lazy import cached_property
from qpserve.linalg import allocate
from qpserve.linalg.compensated import Sum, beyond, plus_product
from qpserve.native.jit import entry
from qpserve.native.pointers import pointer
from qpserve.solver.core.model import Point
from qpserve.solver.core.products import evaluate_constraints
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.matrix import System
from qpserve.solver.kkt.quadratic_rows import no_quadratics, scale_quadratics, with_quadratics
from qpserve.solver.prepare.assembly import assemble
from qpserve.solver.prepare.equilibration import equilibrate
from qpserve.solver.prepare.presolve import Presolve
from qpserve.solver.prepare.reformulation import Reformulations
from qpserve.solver.verify.certificates import ray_from

# A point of the system is an array with these two rows, and a column for each index of K.
V, Z = 0, 1


class _Layout(NamedTuple):
    """Maps a point from the system's order and units to the model's.

    `n` and `size` are the lengths of the model's x and v.
    """

    origin: Indices
    units: Floats
    objective_unit: float
    n: int
    size: int

    def undo(self, point: Point) -> Point:
        """The entries that presolve removed are zero."""
        x, z = np.zeros(self.n), np.zeros(self.size)
        _unscale(self.origin, self.units, self.objective_unit, point.x, point.z, x, z)
        return Point(x, z, point.weight)


class ScaledSystem:
    """`model` is the one before presolve. With `far_sides`, even huge sides set the size of x."""

    def __init__(self, run: Run, presolved: Presolve, far_sides: bool = False) -> None:
        self.presolved, model = presolved, presolved.original
        self.model, system = model, assemble(model, presolved.reduction)
        remainder, quadratics = self._q_remainder(system), no_quadratics(system)
        if model.quadratic_count:
            system, quadratics, linear_terms = with_quadratics(system, model, presolved.lb)
        self.system, self.quadratics, self.analysis = system, quadratics, run.analyse(system.K)
        self.size, self.n = system.K.rows, len(system.q)
        self.units = np.empty(self.size)
        self.objective_unit = equilibrate(system, self.units, np.empty(3 * self.size), far_sides)
        if model.quadratic_count:
            scale_quadratics(quadratics, system.K.values, linear_terms, self.units)
        self.q_low = np.zeros(self.n) if remainder is None else remainder * self._q_scale()
        self.factor = allocate(self.analysis)
        sizes = model.n, len(model.lower)
        self._layout = _Layout(system.origin, self.units, self.objective_unit, *sizes)
        self._reformulations = Reformulations(presolved, self._layout)

    def update(self, presolved: Presolve) -> bool:
        """Takes new vectors in place, if the matrices and what presolve keeps are the same.

        The scaling stays, and so does whatever has been factorised.
        """
        old, model, system = self.model, presolved.original, self.system
        if model.quadratic_count or old.quadratic_count:
            return False
        same = _equal(model.P, old.P) and _equal(model.C, old.C)
        kept, was_kept = presolved.reduction.kept, self.presolved.reduction.kept
        if not (same and kept.tobytes() == was_kept.tobytes()):
            return False
        self.model, self.presolved = model, presolved
        self._reformulations = Reformulations(presolved, self._layout)
        new, q_scale = assemble(model, presolved.reduction), self._q_scale()
        remainder = self._q_remainder(new)
        self.q_low[:] = 0.0 if remainder is None else remainder * q_scale
        np.multiply(new.q, q_scale, out=system.q)
        np.divide(new.lower, self.units, out=system.lower)
        np.divide(new.upper, self.units, out=system.upper)
        self.system = system._replace(constant=new.constant)
        return True

    @cached_property
    def least_diagonal(self) -> float:
        """The least diagonal entry of the model's P, among the variables that are left."""
        return float(to_scipy(self.model.P).diagonal()[self.presolved.lb < self.presolved.ub].min())

    def _q_scale(self) -> Floats:
        return self.units[: self.n] / self.objective_unit

    def _q_remainder(self, unscaled: System) -> Floats | None:
        P, q = self.model.P, self.model.q
        if len(unscaled.q) == len(q) or not len(P.values):
            return None
        remainder = np.empty(len(unscaled.q))
        _fill_q_remainder(P, q, self.presolved.lb, unscaled.index_of, unscaled.q, remainder)
        return remainder

    def scale(self, x: Floats, z: Floats, point: Floats) -> None:
        """Fills a point from the model's x and z. Each v is as far from its sides as it was."""
        system, origin, found = self.system, self.system.origin, self.presolved.reduction
        point[V] = evaluate_constraints(self.model, x)[0][origin] / self.units
        if self.n < len(x):
            # The variables that were removed have moved the rows' sides.
            upper = np.isfinite(system.upper)
            sides = np.where(upper, found.upper[origin], found.lower[origin])
            with np.errstate(invalid="ignore"):
                moved = np.where(upper, system.upper, system.lower) - sides / self.units
            point[V] += np.nan_to_num(moved)
        point[Z] = z[origin] * self.units / self.objective_unit

    def model_point(self, point: Floats) -> Point:
        """The model's x, within its bounds, and its z."""
        return self._reformulations.undo(Point(point[V], point[Z]))

    def model_step(self, step: Floats) -> Point:
        """A change of the point, in the model's terms. What presolve removed does not change."""
        return self._layout.undo(Point(step[V], step[Z], 0.0))

    def model_units(self) -> Floats:
        """For each entry of the model's v, the size that scaling takes as 1."""
        units = np.ones(len(self.model.lower))
        units[self.system.origin] = self.units
        return units

    def certificate(self, x: Floats, step: Floats) -> Floats | None:
        """A checked certificate of infeasibility, made from the multipliers of a step."""
        weights = self.model_units()[: self.model.m]
        return self.presolved.certificate(x, self.model_step(step).z, weights)

    def ray(self, step: Floats) -> Floats | None:
        """A checked direction of endless descent, made from the x of a step."""
        weights = 1 / self.model_units()[self.model.m :]
        return ray_from(self.presolved.model, self.model_step(step).x, weights)


@entry
def _unscale(
    origin: Indices,
    units: Floats,
    objective_unit: float,
    v_scaled: Floats,
    z_scaled: Floats,
    x: Floats,
    z: Floats,
) -> None:
    m = len(z) - len(x)
    for i in range(len(units)):
        at, unit = pointer(origin, 0)[i], pointer(units, 0)[i]
        pointer(z, 0)[at] = objective_unit * pointer(z_scaled, 0)[i] / unit
        if at >= m:
            pointer(x, 0)[at - m] = unit * pointer(v_scaled, 0)[i]


@entry
def _fill_q_remainder(
    P: Columns, q: Floats, fixed: Floats, index_of: Ints, rounded: Floats, remainder: Floats
) -> None:
    """Computes the rounding error of q + P·(fixed variables), the system's q before scaling.

    Under a heavy penalty, this error is as large as the terms that determine x.
    """
    index, values = pointer(index_of, len(index_of) - len(q)), pointer(fixed, 0)
    indptr, indices = pointer(P.indptr, 0), pointer(P.indices, 0)
    for j in range(len(q)):
        if index[j] >= 0:
            total = Sum(pointer(q, 0)[j], 0.0, 0.0)
            for p in range(indptr[j], indptr[j + 1]):
                if index[indices[p]] < 0:
                    total = plus_product(total, pointer(P.values, 0)[p], values[indices[p]])
            pointer(remainder, 0)[index[j]] = beyond(total, pointer(rounded, 0)[index[j]])


def _equal(new: Columns, old: Columns) -> bool:
    return new is old or (
        new.rows == old.rows
        and np.array_equal(new.values, old.values)
        and np.array_equal(new.indices, old.indices)
        and np.array_equal(new.indptr, old.indptr)
    )
