"""The precisions at which the polish works, and how much work it may do.

The constants were tuned on Maros-Mészáros, Netlib, and planted problems with large offsets,
penalties and weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

from qpserve.linalg import Analysis
from qpserve.linalg.precision import EPSILON
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.precision import EXTENDED_COST, can_extend
from qpserve.solver.polish.refinement import Regularisation

# The relative error to which a point is refined when its low parts must be right too.
FINE = 1e-24
# Enough steps to reach FINE at a rate of 0.4. Refinement ends sooner if it does not contract.
MOST_STEPS = 60


class Stage(NamedTuple):
    regularisation: Regularisation
    extended: bool = False  # whether the factor is in double-double
    precision: float = EPSILON / 4

    @property
    def least_curvature(self) -> float:
        """Curvature below this counts as zero: it is lost in the squared rounding of a solve."""
        return 1e-27 if self.extended else 1e-21


class Effort(NamedTuple):
    rounds: int  # at each stage; a round exchanges every wrong status
    later_stages: bool = False
    pivots: bool = False  # whether single pivots follow rounds that fail


ONE_ROUND, FIRST_STAGE, ALL_STAGES, WITH_PIVOTS = (
    Effort(1),
    Effort(5),
    Effort(5, True),
    Effort(5, True, True),
)


# Rounding in a factor grows as 1/(ρδ), so only one of the two can be tiny. A stiff objective needs
# a tiny ρ, and nearly dependent rows a tiny δ. The stages are in that order.
_SHARP = 1e30
_PLAIN = Stage(Regularisation(1e-15, 1e-3, _SHARP)), Stage(Regularisation(1e-3, 1e-15, _SHARP))
_EXTENDED = tuple(
    Stage(Regularisation(rho, delta, _SHARP), True, precision=FINE)
    for rho, delta in ((1e-23, 1e-8), (1e-7, 1e-25), (1e-16, 1e-16), (1e-29, 1e-2), (1e-3, 1e-29))
)
# Double-double comes first where a factorisation takes up to the first of these seconds, and is
# never used where it takes more than the second.
_CHEAP, _TOO_SLOW = 0.01, 2.0
# The cost of a round beyond its factorisation, in flops: its solves and products for each entry of
# L, and the fixed overhead of its calls from Python.
_FLOPS_PER_ENTRY, _FLOPS_PER_ROUND = 200, 100_000
# The budgets of the later stages and single pivots, as (rounds, flops); the larger of the two
# applies. They are for an x that is not unique, one that may be, and one that most likely is,
# because every variable has curvature. Single pivots also get the last while no point has passed.
NOT_UNIQUE, MAYBE_UNIQUE, LIKELY_UNIQUE = (10, 2e6), (150, 1e8), (150, 1e10)


def later_stages(run: Run, analysis: Analysis, rows_first: bool) -> Iterator[Stage]:
    order = (1, 0) if rows_first else (0, 1)
    if not can_extend(analysis, run.memory_limit, _CHEAP):
        yield from (_PLAIN[at] for at in order)
    if can_extend(analysis, run.memory_limit, min(_TOO_SLOW, run.seconds_left())):
        yield from (_EXTENDED[at] for at in (*order, 2, 3 + order[0]))


def cost_of_round(analysis: Analysis, extended: bool = False) -> float:
    factorisation = analysis.flops * (EXTENDED_COST if extended else 1)
    return factorisation + _FLOPS_PER_ENTRY * analysis.nonzeros + _FLOPS_PER_ROUND
