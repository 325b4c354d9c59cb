"""The model in units in which its entries, and a typical x, are about one."""

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.equilibration import power_of_two, ruiz_scales
from qpserve.linalg.mixed import rescaled
from qpserve.solver.core.derivatives import ModelDerivatives
from qpserve.solver.core.model import Model, Point
from qpserve.solver.core.run import Run
from qpserve.solver.prepare.reformulation import Units, scaled


class ScaledModel(ModelDerivatives):
    """The caller's x is `units`·x, and the caller's objective is `cost`·objective + r.

    Every scale is a power of two, so a bound that holds exactly here does so for the caller.
    """

    def __init__(self, run: Run, model: Model) -> None:
        self.run, self.given = run, ModelDerivatives(model)
        m, linear = self.given.m, self.given.linear
        owners, rows, columns, values = self.given.hessians
        P = to_scipy(model.P) / (np.abs(model.P.values).max(initial=0.0) or 1.0)
        row_scale, units = ruiz_scales(to_scipy(model.C)[:linear], P)
        width = model.upper[m:] - model.lower[m:]
        if not m and np.isfinite(width).all():
            units = power_of_two(np.where(width > 0, width, 1.0))
        scales = np.concatenate([row_scale, np.zeros(m - linear), 1 / units])
        curved = np.zeros(m)
        np.maximum.at(curved, owners, np.abs(values) * units[rows] * units[columns])
        size = _typical_size(model, scales, curved)
        self.units = units = units * size
        slopes = abs(self.given.C) @ units
        of_rows = np.maximum(curved * size**2, slopes)[linear:]
        of_rows = 1 / power_of_two(np.where(of_rows > 0, of_rows, 1.0))
        self.scales = scales = np.concatenate([row_scale / size, of_rows, 1 / units])
        terms = np.append(rescaled(units, to_scipy(model.P), units).data, model.q * units)
        self.cost = float(power_of_two(np.array(np.abs(terms).max() or 1.0)))
        self._scaling = Units(units, 1 / scales, self.cost)
        super().__init__(scaled(model, self._scaling))

    def objective(self, x: Floats) -> float:
        """The caller's objective at a scaled x."""
        return float(self.cost * (x @ (self.P @ x / 2 + self.model.q)) + self.given.model.r)

    def undo(self, point: Point) -> Point:
        x, z, weight, _ = self._scaling.undo(point)
        # Adding zero turns −0 into 0.
        return Point(x + 0.0, z + 0.0, weight)


def _typical_size(model: Model, scales: Floats, curved: Floats) -> float:
    """The median distance from the origin to a constraint's boundary, as a power of two.

    `curved` has each row's largest curvature.
    """
    radii = np.sqrt(np.abs(model.upper[: len(curved)] / curved))
    distances = np.abs(np.concatenate([model.lower * scales, model.upper * scales, radii]))
    distances = distances[np.isfinite(distances) & (distances > 0)]
    return float(power_of_two(np.median(distances))) if len(distances) else 1.0
