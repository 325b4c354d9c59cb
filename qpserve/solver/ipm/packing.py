"""The workspace packed into one small array, which is all that an entry takes."""

import numpy as np

from qpserve.arrays import Indices
from qpserve.linalg.ldl.storage import Factor
from qpserve.native.jit import entry
from qpserve.native.packing import Packed, packer, packing_for
from qpserve.solver.ipm.state import new_state
from qpserve.solver.ipm.workspace import Workspace
from qpserve.solver.prepare.quadratic_rows import no_quadratics
from qpserve.solver.prepare.system import EMPTY_SYSTEM


def _empty_workspace() -> Workspace:
    floats = np.empty(0)
    indices: Indices = np.empty(0, np.uint32)
    factor, quadratics = Factor(np.empty(0, np.int64), indices, floats), no_quadratics(EMPTY_SYSTEM)
    return Workspace(EMPTY_SYSTEM, quadratics, factor, floats, floats, indices, new_state())


_WORDS, _pack, workspace_of = packing_for(_empty_workspace())


@entry
def _fill(packed: Packed, work: Workspace) -> None:
    _pack(packed, work)


pack_workspace = packer(_WORDS, _fill)
