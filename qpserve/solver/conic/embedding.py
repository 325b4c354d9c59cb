"""Sets up the homogeneous embedding of one standard form, and runs its compiled loop."""

from qpserve.arrays import Floats
from qpserve.linalg import allocate
from qpserve.solver.conic.equilibration import equilibrate
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.loop import NEEDS_DIGITS, advance
from qpserve.solver.conic.pattern import kkt_pattern
from qpserve.solver.conic.workspace import Workspace, new_workspace
from qpserve.solver.core.claim import PAUSED
from qpserve.solver.core.model import Point
from qpserve.solver.core.path_following import Goal
from qpserve.solver.core.run import Run
from qpserve.solver.kkt.precision import can_extend, set_precision
from qpserve.solver.prepare.reformulation import Units

# Double-double is not used if a factorisation in it is predicted to take more seconds than this.
_TOO_SLOW = 5.0
# The loop asks for double-double once a solve exceeds its allowed error. If that factorisation
# would take at most `_CHEAP` seconds, it asks sooner, at `_EARLY` times the allowed error. Tuned on
# planted problems.
_CHEAP, _EARLY = 0.02, 0.1
# On the change to double-double, ρ and δ are multiplied by this factor, which is nearly the square
# root of the gain in precision.
_EXTENDED_CUT = 1e-6


def factorised_workspace(run: Run, form: Form) -> Workspace:
    """A workspace with room to factorise the form's KKT matrix, if the run's limits allow it."""
    pattern = kkt_pattern(form)
    return new_workspace(form, pattern, allocate(run.analyse(pattern.K)))


def begin(work: Workspace, units: Units, goal: Goal, shift: float, constant: float) -> None:
    """Copies the units and the goal into the workspace, and resets it to the first iteration."""
    n, state = len(units.variables), work.state
    work.units[:n], work.units[n : n + len(units.rows)] = units[:2]
    state.eps_abs, state.eps_rel, state.cutoff = goal.eps.eps_abs, goal.eps.eps_rel, goal.cutoff
    state.objective_unit, state.shift, state.constant = units.objective, shift, constant
    state.iteration, state.centred, state.any_point = -1, goal.centred, goal.any_point


class Embedding:
    """Scales `form` in place. The model's objective is the form's plus `shift` and `constant`."""

    def __init__(self, run: Run, form: Form, goal: Goal, shift: float, constant: float) -> None:
        self.units = equilibrate(form)
        pattern = kkt_pattern(form)
        self._run, self._analysis = run, run.analyse(pattern.K)
        self._work = new_workspace(form, pattern, allocate(self._analysis))
        self.state = self._work.state
        begin(self._work, self.units, goal, shift, constant)
        is_cheap = can_extend(self._analysis, run.memory_limit, _CHEAP)
        self.state.may_extend, self.state.most_solve_error = True, _EARLY if is_cheap else 1.0

    def advance(self, log: Floats, now: float, seconds: float) -> tuple[int, int]:
        """Calls `loop.advance`, and changes to double-double if it asks. No row may be written
        then.
        """
        event, rows = advance(self._work.memory, log, now, seconds)
        if event != NEEDS_DIGITS:
            return event, rows
        self._extend()
        return PAUSED, rows

    def _extend(self) -> None:
        """Goes on with a factor in double-double, if that is affordable."""
        run, kkt, self.state.may_extend = self._run, self._work.kkt, False
        if can_extend(self._analysis, run.memory_limit, min(_TOO_SLOW, run.seconds_left())):
            set_precision(kkt, self._analysis, True)
            kkt.rho, kkt.delta = _EXTENDED_CUT * kkt.rho, _EXTENDED_CUT * kkt.delta

    @property
    def infeasibility_error(self) -> float:
        """The error of the present z as a certificate of infeasibility."""
        return self.state.farkas_error

    def point(self, which: int) -> Point:
        """x, z and τ, in the form's own units."""
        point, n, m = self._work.points[which], len(self.units.variables), len(self.units.rows)
        return self.units.undo(Point(point[:n], point[n : n + m], float(point[n + m])))
