"""Chooses the regularisation: ρ on the variables' diagonal, and -δ on the rows'.

They leave the errors ρ‖dx‖ and δ‖dz‖ in a step, and each is cut when its error starts to matter.
Rounding in the factor grows as 1/(ρδ), so their product has a floor, which rises when a solve
fails and falls while solves are accurate. To reach the floor, the one of ρ and δ with the smaller
error is raised more.
The constants were tuned on Maros-Mészáros and Netlib.
"""

from math import sqrt

from qpserve.native.jit import kernel
from qpserve.solver.ipm.workspace import State
from qpserve.solver.kkt.solver import KKTSolver

INITIAL_REGULARISATION = 1e-10
# The share of ρ and δ that refinement leaves in the system, as proximal terms.
PROXIMAL_SHARE = 1e-4
# The range of ρ and of δ.
_LEAST, _MOST = 1e-18, 1e-4
# Errors as a share of the allowed ones: one that does no harm, and one that is a warning.
_HARMLESS, _WORRYING = 1e-2, 0.1
# One step cuts ρ, δ or the floor to no less than this share.
_DEEPEST_CUT = 0.1
# A failed solve raises the floor to this multiple of ρδ.
_RISE = 100.0
# The least floor after a failure, the highest after a warning, and the highest of all.
_FIRST_FLOOR, _WORRIED_FLOOR, _HIGHEST_FLOOR = 1e-20, 1e-14, 1e-12


@kernel
def _instability(kkt: KKTSolver) -> float:
    """The error of the last solve that ρ and δ do not explain."""
    return max(kkt.dual_rounding, kkt.primal_rounding)


@kernel
def _respect_floor(state: State, kkt: KKTSolver) -> None:
    missing = state.least_product / (kkt.rho * kkt.delta)
    if missing > 1.0:
        balanced = sqrt(missing * (kkt.delta_error + 1e-100) / (kkt.rho_error + 1e-100))
        on_rho = min(max(balanced, 1.0), missing) if balanced > 0.0 else sqrt(missing)
        kkt.rho, kkt.delta = kkt.rho * on_rho, kkt.delta * missing / on_rho
    kkt.rho = min(max(kkt.rho, _LEAST), _MOST)
    kkt.delta = min(max(kkt.delta, _LEAST), _MOST)


@kernel
def raise_if_unstable(state: State, kkt: KKTSolver) -> bool:
    """Whether the last solve failed through rounding, so that it is worth factorising again."""
    if kkt.solve_error < 1.0 or _instability(kkt) < 1.0:
        return False
    product = kkt.rho * kkt.delta
    state.least_product = min(max(_RISE * product, _FIRST_FLOOR), _HIGHEST_FLOOR)
    _respect_floor(state, kkt)
    return kkt.rho * kkt.delta > 2.0 * product


@kernel
def adapt_regularisation(state: State, kkt: KKTSolver) -> None:
    """Moves ρ, δ and their floor after a step, by the errors of its last solve."""
    if _instability(kkt) < _HARMLESS:
        state.least_product *= _DEEPEST_CUT
    elif _instability(kkt) > _WORRYING:
        state.least_product = max(state.least_product, min(kkt.rho * kkt.delta, _WORRIED_FLOOR))
    if kkt.rho_error > _HARMLESS:
        cut = max(_HARMLESS / kkt.rho_error, _DEEPEST_CUT)
        kkt.rho, kkt.rho_error = kkt.rho * cut, kkt.rho_error * cut
    if kkt.delta_error > _HARMLESS:
        cut = max(_HARMLESS / kkt.delta_error, _DEEPEST_CUT)
        kkt.delta, kkt.delta_error = kkt.delta * cut, kkt.delta_error * cut
    _respect_floor(state, kkt)
