"""Chooses the regularisation: ρ on the variables' diagonal, and -δ on the rows'.

They leave the errors ρ‖dx‖ and δ‖dz‖ in a step, and each is cut when its error starts to matter.
Rounding in the factor grows as 1/(ρδ), so their product has a floor, which rises when a solve
fails and sinks while solves are sound. The one with the smaller error makes up the product.
The constants were tuned on Maros-Mészáros and Netlib.
"""

from math import sqrt

from qpserve.native.jit import kernel
from qpserve.solver.ipm.workspace import State

INITIAL_REGULARISATION = 1e-10
# The share of ρ and δ that refinement leaves in the system, as proximal terms.
PROXIMAL_SHARE = 1e-4
_LEAST, _MOST = 1e-18, 1e-4
# Errors as a share of the allowed ones: one that does no harm, and one that is a warning.
_HARMLESS, _WORRYING = 1e-2, 0.1
_DEEPEST_CUT = 0.1
_RISE = 100.0
_FIRST_FLOOR, _WORRIED_FLOOR, _HIGHEST_FLOOR = 1e-20, 1e-14, 1e-12


@kernel
def _respect_floor(state: State) -> None:
    missing = state.least_product / (state.rho * state.delta)
    if missing > 1.0:
        balanced = sqrt(missing * (state.delta_error + 1e-100) / (state.rho_error + 1e-100))
        on_rho = min(max(balanced, 1.0), missing) if balanced > 0.0 else sqrt(missing)
        state.rho, state.delta = state.rho * on_rho, state.delta * missing / on_rho
    state.rho = min(max(state.rho, _LEAST), _MOST)
    state.delta = min(max(state.delta, _LEAST), _MOST)


@kernel
def raise_if_unstable(state: State) -> bool:
    """Whether the last solve failed through rounding, so that it is worth factorising again."""
    if state.solve_error < 1.0 or state.instability < 1.0:
        return False
    product = state.rho * state.delta
    state.least_product = min(max(_RISE * product, _FIRST_FLOOR), _HIGHEST_FLOOR)
    _respect_floor(state)
    return state.rho * state.delta > 2.0 * product


@kernel
def adapt_regularisation(state: State) -> None:
    """After a step."""
    if state.instability < _HARMLESS:
        state.least_product *= _DEEPEST_CUT
    elif state.instability > _WORRYING:
        state.least_product = max(state.least_product, min(state.rho * state.delta, _WORRIED_FLOOR))
    if state.rho_error > _HARMLESS:
        cut = max(_HARMLESS / state.rho_error, _DEEPEST_CUT)
        state.rho, state.rho_error = state.rho * cut, state.rho_error * cut
    if state.delta_error > _HARMLESS:
        cut = max(_HARMLESS / state.delta_error, _DEEPEST_CUT)
        state.delta, state.delta_error = state.delta * cut, state.delta_error * cut
    _respect_floor(state)
