"""The switch of a KKT solver between float64 and double-double, and whether it can be afforded.

A method decides when it wants more digits and how long it would wait for them.
"""

import numpy as np

from qpserve.arrays import Columns
from qpserve.linalg import Analysis
from qpserve.linalg.ldl.extended import allocate_extended, extended_bytes
from qpserve.solver.kkt.solver import KKTSolver

# A factorisation in double-double does about this many flops a second, and so takes about this
# many times as long as one in float64. Both are measured.
_EXTENDED_RATE, EXTENDED_COST = 1e9, 30


def can_extend(analysis: Analysis, memory_limit: float, seconds: float) -> bool:
    """Whether both factors fit in memory, and a double-double factorisation in the time."""
    fits = analysis.bytes + extended_bytes(analysis) <= memory_limit
    return fits and analysis.flops <= seconds * _EXTENDED_RATE


def set_precision(kkt: KKTSolver, analysis: Analysis, extended: bool) -> None:
    """Chooses the factor that the solver uses from now on. Each keeps what it last factorised.

    The double-double one is allocated when it is first chosen.
    """
    if extended and not hasattr(kkt, "extended"):
        pattern = Columns(len(analysis.order), analysis.indptr, analysis.indices, np.empty(0))
        kkt.extended = allocate_extended(analysis, pattern)
    kkt.is_extended = extended
