"""A model presolved, scaled and analysed: what the methods on the sparse KKT matrix set up.

Vectors between the model's order and units and those of a scaled system.
"""

from functools import cached_property

import numpy as np

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg import allocate
from qpserve.linalg.compensated import Sum, beyond, plus_product
from qpserve.native.jit import entry
from qpserve.native.pointers import pointer
from qpserve.solver.core.model import Model, quadratic_count
from qpserve.solver.core.products import evaluate_constraints
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.matrix import System, assemble
from qpserve.solver.kkt.quadratic_rows import no_quadratics, scale_quadratics, with_quadratics
from qpserve.solver.prepare.equilibration import equilibrate
from qpserve.solver.prepare.presolve import (
    Reduction,
    complete_duals,
    farkas_through_presolve,
    tightened,
)
from qpserve.solver.verify.certificates import ray_from


class ScaledProblem:
    def __init__(self, run: Run, model: Model, found: Reduction, far_sides: bool = False) -> None:
        system = assemble(model, found)
        self._adopt(model, found)
        remainder, quadratics = self._q_remainder(system), no_quadratics(system)
        if quadratic_count(model):
            system, quadratics, linear_terms = with_quadratics(system, model, self._lb)
        self.system, self.quadratics, self.analysis = system, quadratics, run.analyse(system.K)
        self.size, self.n = system.K.rows, len(system.q)
        self.units = np.empty(self.size)
        self.objective_unit = equilibrate(system, self.units, np.empty(3 * self.size), far_sides)
        if quadratic_count(model):
            scale_quadratics(quadratics, system.K.values, linear_terms, self.units)
        self.q_low = np.zeros(self.n) if remainder is None else remainder * self._q_scale()
        self.factor = allocate(self.analysis)

    def update(self, model: Model, found: Reduction) -> bool:
        """Takes new vectors in place, if the matrices and what presolve keeps are the same.

        The scaling stays, and so does whatever has been factorised.
        """
        old, system = self.model, self.system
        if quadratic_count(model) or quadratic_count(old):
            return False
        same = _equal(model.P, old.P) and _equal(model.C, old.C)
        if not (same and found.kept.tobytes() == self.found.kept.tobytes()):
            return False
        self._adopt(model, found)
        new, q_scale = assemble(model, found), self._q_scale()
        remainder = self._q_remainder(new)
        self.q_low[:] = 0.0 if remainder is None else remainder * q_scale
        np.multiply(new.q, q_scale, out=system.q)
        np.divide(new.lower, self.units, out=system.lower)
        np.divide(new.upper, self.units, out=system.upper)
        self.system = system._replace(constant=new.constant)
        return True

    @cached_property
    def least_diagonal(self) -> float:
        """Of the model's P, among the variables that are left."""
        return float(to_scipy(self.model.P).diagonal()[self._lb < self._ub].min())

    def _adopt(self, model: Model, found: Reduction) -> None:
        self.model, self.found = model, found
        self._lb, self._ub = found.lower[model.C.rows :], found.upper[model.C.rows :]

    def _q_scale(self) -> Floats:
        return self.units[: self.n] / self.objective_unit

    def _q_remainder(self, unscaled: System) -> Floats | None:
        P, q = self.model.P, self.model.q
        if len(unscaled.q) == len(q) or not len(P.values):
            return None
        remainder = np.empty(len(unscaled.q))
        fill_q_remainder(P, q, self._lb, unscaled.index_of, unscaled.q, remainder)
        return remainder

    def scale(self, x: Floats, z: Floats, point: Floats) -> None:
        """Fills a point from the model's x and z. Each v is as far from its sides as it was."""
        origin, system, (v, _) = (
            self.system.origin,
            self.system,
            evaluate_constraints(self.model, x),
        )
        point[V] = v[origin] / self.units
        if self.n < len(x):
            # Removed variables have moved the rows' sides.
            upper = np.isfinite(system.upper)
            sides = np.where(upper, self.found.upper[origin], self.found.lower[origin])
            with np.errstate(invalid="ignore"):
                moved = np.where(upper, system.upper, system.lower) - sides / self.units
            point[V] += np.nan_to_num(moved)
        point[Z] = z[origin] * self.units / self.objective_unit

    def unscale_direction(self, point: Floats, x: Floats | None = None) -> tuple[Floats, Floats]:
        """What presolve removed is zero, or as it is in `x`."""
        x, z = np.zeros(len(self._lb)) if x is None else x, np.zeros(len(self.model.lower))
        unscale(self.system.origin, self.units, self.objective_unit, point, x, z)
        return x, z

    def unscale_point(self, point: Floats) -> tuple[Floats, Floats]:
        """The model's x, within its bounds, and z."""
        x, z = self.unscale_direction(point, self._lb.copy())
        np.minimum(np.maximum(x, self._lb, out=x), self._ub, out=x)
        if self.found.steps[0]:
            complete_duals(self.model, self.found, x, z, 1.0)
        return x, z

    def model_units(self) -> Floats:
        """For each entry of the model's v, the size that scaling takes as 1."""
        units = np.ones(len(self.model.lower))
        units[self.system.origin] = self.units
        return units

    def farkas(self, x: Floats, point: Floats) -> Floats | None:
        z, m = self.unscale_direction(point)[1], self.model.C.rows
        return farkas_through_presolve(self.model, self.found, x, z, self.model_units()[:m])

    def ray(self, point: Floats) -> Floats | None:
        direction, m = self.unscale_direction(point)[0], self.model.C.rows
        return ray_from(tightened(self.model, self.found), direction, 1 / self.model_units()[m:])


def _equal(new: Columns, old: Columns) -> bool:
    return new is old or (
        new.rows == old.rows
        and np.array_equal(new.values, old.values)
        and np.array_equal(new.indices, old.indices)
        and np.array_equal(new.indptr, old.indptr)
    )


# A point of a system is an array with these rows, and a column for each index of K.
V, Z = 0, 1


@entry
def unscale(
    origin: Indices, units: Floats, objective_unit: float, point: Floats, x: Floats, z: Floats
) -> None:
    """Leaves the entries of x and z that presolve removed as they are."""
    m, v_scaled, z_scaled = len(z) - len(x), pointer(point, 0), pointer(point, len(units))
    for i in range(len(units)):
        at, unit = pointer(origin, 0)[i], pointer(units, 0)[i]
        pointer(z, 0)[at] = objective_unit * z_scaled[i] / unit
        if at >= m:
            pointer(x, 0)[at - m] = unit * v_scaled[i]


@entry
def fill_q_remainder(
    P: Columns, q: Floats, fixed: Floats, index_of: Ints, rounded: Floats, remainder: Floats
) -> None:
    """What rounding took from q + P·(fixed variables), the system's q before scaling.

    Under a heavy penalty it is as large as the terms that decide x.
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
