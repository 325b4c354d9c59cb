"""Steers ρ and δ, which make the KKT matrix quasi-definite.

A pivot of −δ puts rounding of about ε/δ into the variables' rows, and a pivot of ρ does likewise to
the others. Each moves towards the size at which that matches the error that it makes itself.
"""

from math import sqrt

from qpserve.native.jit import kernel
from qpserve.solver.conic.state import State

# All are tuned on CBLIB.
FIRST_RHO = 1e-9
FIRST_DELTA = 1e-8
_LEAST = 1e-20
_MOST = 1e-4
_LARGEST_CHANGE = 10.0
# A share of the allowed error that calls for no change.
_HARMLESS = 1e-3
# The share of the rounding in the variables' rows that is laid to ρ: where A has a null space, it
# is all that keeps their last pivots from zero.
_NULL_SPACE_SHARE = 1e-2


@kernel
def _balanced(value: float, own_error: float, rounding: float) -> float:
    if not (max(own_error, rounding) > _HARMLESS and own_error > 0.0):
        return value
    change = min(max(sqrt(rounding / own_error), 1.0 / _LARGEST_CHANGE), _LARGEST_CHANGE)
    return min(max(value * change, _LEAST), _MOST)


@kernel
def balance_regularisation(state: State) -> None:
    """After a refined solve."""
    dual, primal = state.dual_rounding, state.primal_rounding
    state.delta = _balanced(state.delta, state.delta_error, dual)
    state.rho = _balanced(state.rho, state.rho_error, max(primal, _NULL_SPACE_SHARE * dual))
