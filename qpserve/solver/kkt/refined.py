"""The KKT solver for callers in Python, whose matrix is assembled in NumPy."""

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.linalg import Analysis, Factor, Inertia, allocate, inertia
from qpserve.linalg.dense.vectors import largest_magnitude
from qpserve.linalg.precision import EPSILON
from qpserve.native.jit import entry
from qpserve.native.pointers import fill_zero, pointer
from qpserve.native.structs import struct_reader
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.kkt.precision import can_extend, set_precision
from qpserve.solver.kkt.solver import (
    KKTSolver,
    Refinement,
    factorise,
    lay_out_solver,
    regularise,
    room_for_solver,
    solve,
)

# The regularisation grows by these factors in turn, until no pivot needs repair. Empirical.
_BOOSTS = (1.0, 1e2, 1e4, 1e6)
# The default tolerance, as a share of the right-hand side's largest entry. Its small entries
# matter too, hence the square.
_TOLERANCE = EPSILON**2
# The steps and the gain are tuned on Maros-Mészáros and Netlib, where fewer steps lose some nearly
# singular problems. A system with no solution gives nearly a ray, whose sign must hold. Along an
# eigenvalue λ, a correction's best multiple is (λ + ρ)/λ, so one that is negative, or above this
# empirical limit, may be rounding at λ = 0 and could reverse the ray.
_REFINEMENT = Refinement(
    most_steps=20,
    depth=1,
    worthwhile_gain=0.1,
    most_idle=1,
    least_gain=0.0,
    least_multiple=0.0,
    most_multiple=10.0,
    noise=SUM_ERROR,
)

_solver_in = struct_reader(KKTSolver)


class RefinedSolver:
    """Solves with a symmetric K whose first n indices are variables, and whose others are rows.

    K has both triangles. Its values may be changed in place before each factorisation.
    """

    def __init__(self, K: Columns, n: int, analysis: Analysis) -> None:
        self._analysis, self._kkt = analysis, KKTSolver()
        room = np.zeros(room_for_solver(K.rows, _REFINEMENT.depth))
        self._kkt.lay_out(_lay_out, K=K, n=n, factor=allocate(analysis), room=room)

    def extend(self, memory_limit: float, seconds: float) -> bool:
        """Switches to double-double if a factorisation would fit these limits, and says whether.

        After a switch, factorise again before solving.
        """
        is_affordable = can_extend(self._analysis, memory_limit, seconds)
        if is_affordable:
            set_precision(self._kkt, self._analysis, True)
        return is_affordable

    def factorise(self, regularisation: float) -> None:
        """Factorises with ρ and δ that start as `regularisation`, and grow if a pivot is spoiled.

        The variables' block of K must be positive semidefinite, and the rows' block negative
        semidefinite.
        """
        for boost in _BOOSTS:
            rho = delta = boost * regularisation
            if not _factorise(self._kkt.memory, 0.0, rho, delta, True):
                return

    def factorise_indefinite(self, shift: float, delta: float) -> Inertia:
        """Factorises any K, with `shift` added to the variables' diagonal, in float64 only.

        No pivot is repaired. Returns the inertia with −δ on the rows' diagonal, which refinement
        takes out again.
        """
        if self._kkt.is_extended:
            raise ValueError("The factor in double-double does not give the inertia.")
        _factorise(self._kkt.memory, shift, 0.0, delta, False)
        return inertia(self._kkt.factor)

    def solve(self, right: Floats, tolerance: float = _TOLERANCE) -> Floats:
        """Refines until the error is within `tolerance` times the largest entry of `right`.

        With the tolerance UNCHECKED, this is the solution of the regularised system.
        """
        solution = np.array(right, np.float64)
        if solution.shape != (self._kkt.K.rows,):
            raise ValueError(f"The right-hand side must have {self._kkt.K.rows} entries.")
        _solve_in_place(self._kkt.memory, solution, tolerance)
        return solution


@entry
def _lay_out(memory: Floats, K: Columns, n: int, factor: Factor, room: Floats) -> None:
    kkt = _solver_in(memory)
    lay_out_solver(kkt, K, n, factor, pointer(room, 0))
    kkt.refinement = _REFINEMENT


@entry
def _factorise(memory: Floats, shift: float, rho: float, delta: float, repairs: bool) -> int:
    """Returns how many pivots were repaired."""
    kkt = _solver_in(memory)
    for j in range(kkt.variables):
        kkt.diagonal[j] = shift
    kkt.rho, kkt.delta = rho, delta
    regularise(kkt)
    if not repairs:
        fill_zero(kkt.least_pivot, kkt.K.rows)
    return factorise(kkt)


@entry
def _solve_in_place(memory: Floats, vector: Floats, tolerance: float) -> None:
    """Errors are measured against the largest entry, which keeps their squares within float64."""
    kkt, given = _solver_in(memory), pointer(vector, 0)
    largest = largest_magnitude(given, len(vector))
    kkt.dual_allowed = kkt.primal_allowed = largest if largest > 0.0 else 1.0
    for i in range(len(vector)):
        kkt.right[i] = given[i]
    solve(kkt, tolerance)
    for i in range(len(vector)):
        given[i] = kkt.solution[i]
