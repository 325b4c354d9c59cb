"""A model with cones.

F's rows come first among the model's rows, with no sides, and their multipliers are −z_cone. So
one z still matches v(x), and Px + q + ∇v(x)ᵀz = 0 still holds at the optimum.

From the caller's blocks of cones to a `ConicModel`.
"""

from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.inputs.cones import StackedCones
from qpserve.solver.core.cones import Cones
from qpserve.solver.core.model import Model, stack


class ConicModel(NamedTuple):
    """The first len(g) entries of v(x), plus g, lie in `cones`: one for each piece of a block."""

    model: Model
    g: Floats
    cones: Cones


_NO_CONES = Cones(0, np.empty(0, np.int64), np.zeros(1, np.int64), np.empty(0))


def with_cones(model: Model, blocks: StackedCones | None) -> ConicModel:
    if blocks is None:
        return ConicModel(model, np.empty(0), _NO_CONES)
    counts, free = blocks.counts, np.full(len(blocks.g), np.inf)
    starts = np.concatenate(([0], blocks.sizes.repeat(counts).cumsum()))
    extended = model._replace(
        C=stack(blocks.F, model.C),
        lower=np.concatenate((-free, model.lower)),
        upper=np.concatenate((free, model.upper)),
    )
    cones = Cones(0, blocks.types.repeat(counts), starts, blocks.alphas.repeat(counts))
    return ConicModel(extended, blocks.g.copy(), cones)
