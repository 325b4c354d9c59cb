"""How far a search has come: its bound, its count of nodes, its limits and its log."""

from math import inf, isfinite, nan
from typing import Literal

import numpy as np

from qpserve.solver.core.run import Run
from qpserve.solver.search.incumbent import Incumbent
from qpserve.solver.search.reformulate.diagonal import OutOfTime

# How a search ends. After `finished` the bound says what was proved. `paused` is for a search that
# was given a number of nodes, and `failed` for one that should be left to another method.
Ending = Literal[
    "finished", "unbounded", "time_limit", "node_limit", "out_of_memory", "paused", "failed"
]

# While the incumbent does not improve, the log gains a row after this many seconds or this share of
# the time so far, whichever is longer.
_ROW_SECONDS, _ROW_SHARE = 0.2, 0.01
# One step of preparation may take this share of the remaining time. Empirical.
_PREPARATION_SHARE = 0.3
_NO_LIMIT = 2**62


class SearchProgress:
    def __init__(self, run: Run, incumbent: Incumbent) -> None:
        self.run, self.incumbent = run, incumbent
        self.bound, self.nodes = -inf, 0
        # The search's variables are the model's divided by these.
        self.variable_units = np.ones(run.model.n)
        self.details: dict[str, float] = {}
        self._logged = (inf, -inf, -1)
        self._next_row = 0.0

    def nodes_left(self) -> int:
        limits = (self.run.options.node_limit, self.run.options.max_iter, _NO_LIMIT)
        return max(min(each for each in limits if each is not None) - self.nodes, 0)

    def preparation_timer(self) -> OutOfTime:
        """Returns a function that says when work on a stronger relaxation must stop.

        It stops that work early enough to leave time for the search, and raises on cancellation.
        """
        run, reserve = self.run, (1 - _PREPARATION_SHARE) * self.run.seconds_left()
        return lambda: run.out_of_time() or run.seconds_left() < reserve

    def advance(self, bound: float, nodes: int) -> None:
        """Records any valid lower bound, and the number of nodes searched since the last call."""
        self.bound = max(self.bound, self.incumbent.rounded_up(bound))
        self.nodes += nodes
        is_first_bound = self._logged[1] == -inf < self.bound
        is_news = is_first_bound or self.incumbent.objective < self._logged[0]
        if is_news or self.run.seconds() >= self._next_row:
            self.log()

    def log_last_row(self) -> None:
        """A search that ended before it had a first row gets none."""
        if self._logged[2] >= 0:
            self.log()

    def log(self) -> None:
        run, incumbent, now = self.run, self.incumbent, self.run.seconds()
        objective, bound = incumbent.objective, min(self.bound, incumbent.objective)
        if self._logged == (objective, bound, self.nodes):
            return
        self._logged = (objective, bound, self.nodes)
        self._next_row = now + max(_ROW_SECONDS, _ROW_SHARE * now)
        row = [
            objective,
            nan,
            nan,
            objective - bound,
            nan,
            nan,
            nan,
            self.nodes,
            now,
            objective,
            bound,
        ]
        if run.control.on_incumbent is not None and incumbent.x is not None:
            run.control.on_incumbent(incumbent.x, objective, bound)
        traced = incumbent.x[None].copy() if run.wants_trace and incumbent.x is not None else None
        run.record_block("search", np.array([[v if isfinite(v) else nan for v in row]]), traced)
