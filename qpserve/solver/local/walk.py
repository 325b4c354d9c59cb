"""The iterate of one descent, with its line searches, its log and its limits.

The iterate always satisfies the linear constraints, and every step lowers the function being
minimised.
"""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.solver.core.claim import Stop
from qpserve.solver.core.tolerances import SUM_ERROR
from qpserve.solver.local.form import ScaledModel
from qpserve.solver.local.lagrangian import Lagrangian
from qpserve.solver.local.polyhedron import Polyhedron, Room

# A search lengthens or shortens its step by this factor, at most so many times.
_FACTOR, _TRIALS, _COSTLY_TRIALS = 4.0, 30, 4
# Armijo's share of the predicted decrease.
_SUFFICIENT = 1e-4
# A step this many times longer than x, or an x this many times its first size, may be on a ray.
_SUSPECT = 1e3
# At this many times its first size, x has lost every digit of where it began.
_ASTRAY = 1e20
# Unless max_iter is given, one start may take this many iterations, plus this many for each
# constraint and variable.
_ITERATIONS, _ITERATIONS_A_CONSTRAINT = 5000, 5


class WalkEnded(Exception):
    """Ends a walk short of a minimum. `stalled` means that x diverged, but no ray was proved."""

    def __init__(self, stop: Stop, ray: tuple[Floats, Floats] | None = None) -> None:
        self.stop, self.ray = stop, ray


class Walk:
    """The iterate. `find_ray` turns a point and a rough direction into a proved ray, if it can."""

    def __init__(
        self,
        form: ScaledModel,
        polyhedron: Polyhedron,
        x: Floats,
        find_ray: Callable[[Floats, Floats], tuple[Floats, Floats] | None],
        start: int | None,
    ) -> None:
        """`start` numbers the walk in the log. If it is None, the walk is not logged."""
        self.form, self.run, self.polyhedron = form, form.run, polyhedron
        self.function, self._find_ray, self._start = Lagrangian(form), find_ray, start
        self._size = max(1.0, np.abs(x).max())
        self._steps_left = _ITERATIONS + _ITERATIONS_A_CONSTRAINT * (form.m + form.n)
        self.gain = 0.0
        self.restart(x)

    def restart(self, x: Floats) -> None:
        self._length = 1 / (self.function.norm or 1.0)
        self.place(x)

    def place(self, x: Floats) -> None:
        self.x, self.gradient = x, self.function.gradient(x)

    def noise(self) -> float:
        """The rounding in the function's value."""
        return float(SUM_ERROR * (np.abs(self.x) @ self.function.gradient_terms(self.x)))

    def record(self, phase: str) -> None:
        run = self.run
        if self._start is not None:
            x = self.x * self.form.units
            run.record(phase, x, self.form.objective(self.x), outer=self._start)

    def check_time(self) -> None:
        if self.run.out_of_time():
            raise WalkEnded("time_limit")

    def check_limits(self) -> None:
        run, most = self.run, self.run.options.max_iter
        self._steps_left -= 1
        self.check_time()
        is_counted = most is not None and self._start is not None
        if run.iterations >= (most or 0) if is_counted else self._steps_left < 0:
            raise WalkEnded("iteration_limit")

    def correct(self, step: Floats) -> None:
        """Takes out the rounding by which x has left its active rows."""
        if self.polyhedron.contains(y := self.polyhedron.moved(self.x, step)):
            self.place(y)

    def gradient_step(
        self, room: Room, phase: str, pull: float = 0.0, to: Floats | None = None
    ) -> bool:
        """A projected step of Barzilai and Borwein's length, on the function + ½pull·‖x - to‖²."""
        gradient = self.gradient if to is None else self.gradient + pull * (self.x - to)
        d = self.polyhedron.projected(room, -self._length * gradient)
        if d is None or not (slope := float(gradient @ d)) < -SUM_ERROR * (
            np.abs(gradient) @ np.abs(self.x)
        ):
            return False
        squared, t = float(d @ d), 1.0
        curvature = 2 * self.function.remainder(self.x, d) + pull * squared
        longest = _FACTOR * self._length
        self._length = squared / curvature if curvature * longest > squared else longest
        for _ in range(_TRIALS):
            if (change := t * slope + t * t * curvature / 2) <= _SUFFICIENT * t * slope:
                return self._move(t * d, change, phase)
            t, last = -slope / curvature, t
            if not self.function.is_quadratic:
                t = max(t, last / _FACTOR**2)
                curvature = 2 * self.function.remainder(self.x, t * d) / t**2 + pull * squared
        return False

    def search(self, room: Room, d: Floats, slope: float, phase: str) -> bool:
        """Searches along d, and then along its projection if a constraint blocks the step.

        Returns whether x moved.
        """
        if not d.any() or not np.isfinite(d).all():
            return False
        longest = self.polyhedron.longest_step(room, d)
        t, change, wanted = self._along(d, slope, longest)
        if not change < 0:
            return False
        step = t * d
        if t == longest:
            step, change = self._projected(room, d, (t, wanted), change)
        return self._move(step, change, phase)

    def _along(self, d: Floats, slope: float, longest: float) -> tuple[float, float, float]:
        """Returns the step length, the function's change, and the unconstrained best length."""
        function, size = self.function, max(np.abs(self.x).max(), self._size) / np.abs(d).max()
        if function.is_quadratic:
            curvature = 2 * function.remainder(self.x, d)
            wanted = -slope / curvature if curvature > 0 else np.inf
            if min(wanted, longest) > _SUSPECT * size:
                self._halt_on_ray(d)
            t = min(wanted, longest)
            t = t if t < np.inf else _SUSPECT * size
            return t, t * slope + t * t * curvature / 2, wanted

        def change_at(t: float) -> float:
            return t * slope + function.remainder(self.x, t * d)

        t = min(1.0, longest, size)
        change = change_at(t)
        for factor in (_FACTOR, 1 / 2):
            for _ in range(2 * _TRIALS):
                other = min(factor * t, longest, _SUSPECT * _FACTOR * size)
                if not (lower := change_at(other)) < change and (change < 0 or factor > 1):
                    break
                t, change = other, lower
        return t, change, np.inf

    def _projected(
        self, room: Room, d: Floats, lengths: tuple[float, float], change: float
    ) -> tuple[Floats, float]:
        """Returns the best of several longer steps projected onto the polyhedron, and its change.

        A projected step can make many constraints active at once.
        """
        (shortest, wanted), polyhedron = lengths, self.polyhedron
        best, has_gained = shortest * d, False
        t = min(wanted, _FACTOR * max(np.abs(self.x).max() / np.abs(d).max(), shortest))
        for _ in range(_TRIALS if polyhedron.is_cheap else _COSTLY_TRIALS):
            if t <= shortest or (step := polyhedron.projected(room, t * d)) is None:
                break
            other = float(self.gradient @ step) + self.function.remainder(self.x, step)
            if other < change and polyhedron.contains(polyhedron.moved(self.x, step)):
                best, change, has_gained = step, other, True
            elif has_gained:
                break
            t /= _FACTOR
        return best, change

    def _move(self, step: Floats, change: float, phase: str) -> bool:
        y = self.polyhedron.moved(self.x, step)
        if np.array_equal(y, self.x) or not self.polyhedron.contains(y):
            return False
        self.check_limits()
        if (size := np.abs(y).max()) > _SUSPECT * self._size and size > 2 * np.abs(self.x).max():
            self._halt_on_ray(step)
        if not size < _ASTRAY * self._size:
            raise WalkEnded("stalled")
        self.gain -= change
        self.place(y)
        self.record(phase)
        return True

    def _halt_on_ray(self, d: Floats) -> None:
        if (ray := self._find_ray(self.x, d)) is not None:
            raise WalkEnded("unbounded", ray)
