"""The standard form, as plain arrays."""

from typing import NamedTuple

from qpserve.arrays import Columns, Floats
from qpserve.solver.core.model import Cones


class Form(NamedTuple):
    """Minimise ½ xᵀPx + qᵀx subject to Ax + s = b, with s in `cones`. A is stored by rows."""

    P: Columns
    q: Floats
    A: Columns
    b: Floats
    cones: Cones
