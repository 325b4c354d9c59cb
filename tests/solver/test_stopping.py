"""No stage begins a factorisation once the time has run out. The tests own the clock."""

import tracemalloc
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import LimitError, Options, Problem, solve
from qpserve.errors import SolveCancelled
from qpserve.inputs.matrices import as_columns
from qpserve.linalg import analyse
from qpserve.linalg.ordering import metis
from qpserve.solver.conic.attempt import ConicAttempt
from qpserve.solver.core import run as run_module
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.control import Control
from qpserve.solver.core.stopping import never
from qpserve.solver.driver import solve_with
from qpserve.solver.ipm.attempt import InteriorPoint
from qpserve.solver.kkt.null_space import DenseRestricted, SparseRestricted
from qpserve.solver.prepare import convexity
from qpserve.solver.prepare.least_squares import in_orthonormal_basis
from qpserve.solver.search import tree
from qpserve.solver.verify.verdict import verdict
from tests.linalg.matrices import grid
from tests.solver.runs import run_of

LIMIT = 1e6
N = 400


class Work:
    """Counts factorisations. The time runs out, or a cancellation comes, during one of them."""

    def __init__(self, monkeypatch):
        self.done, self.allowed, self.cancels = 0, np.inf, False
        for owner, name in (
            (convexity, "factorise"),
            (SparseRestricted, "factorise"),
            (DenseRestricted, "factorise"),
            (InteriorPoint, "_iterate"),
            (ConicAttempt, "_iterate"),
        ):
            monkeypatch.setattr(owner, name, self._counted(getattr(owner, name)))
        monkeypatch.setattr(run_module.Run, "seconds", lambda run: self._seconds())

    def _counted(self, function):
        def counted(*arguments):
            self.done += 1
            return function(*arguments)

        return counted

    def _seconds(self):
        return 2 * LIMIT if self.done >= self.allowed and not self.cancels else 0.0

    def solve(self, problem, allowed=np.inf, **options):
        self.done, self.allowed = 0, allowed
        control = Control(cancelled=lambda: self.cancels and self.done >= self.allowed)
        return solve_with(problem, Options(time_limit=LIMIT, **options), control)


@pytest.fixture
def work(monkeypatch):
    return Work(monkeypatch)


def chain(diagonal, n=N):
    """Below a diagonal of 2 it is indefinite, though from 1 up every 2×2 block is semidefinite."""
    return sp.diags_array([1.0, diagonal, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def box(P, **more):
    q = np.random.default_rng(0).standard_normal(P.shape[0])
    return Problem(**{"P": P, "q": q, "lb": 0, "ub": 1} | more)


CASES = {
    "non-convex": (box(chain(1.5)), {}),
    "interior point": (box(chain(2.5) @ chain(2.5)), {"method": "interior_point"}),
    "conic": (box(chain(2.5) @ chain(2.5)), {"method": "conic"}),
    "local": (box(chain(1.5), lb=-9, ub=9), {"method": "local", "starts": 1}),
    "binaries": (box(chain(1.5), integrality=1), {"node_limit": 1}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("cancels", [False, True], ids=["time limit", "cancellation"])
def test_no_factorisation_begins_after_the_end(work, name, cancels):
    problem, options = CASES[name]
    work.solve(problem, **options)
    total, work.cancels = work.done, cancels
    assert total > 1
    for allowed in sorted({*range(1, min(total, 12)), total - 1}):
        try:
            status = work.solve(problem, allowed, **options).status
        except SolveCancelled:
            status = "cancelled"
        assert work.done == allowed
        assert status in (("cancelled",) if cancels else ("time_limit", "locally_optimal"))


def test_the_conic_method_orders_no_matrix_after_the_end(work, monkeypatch):
    monkeypatch.setattr(run_module.Run, "analyse", lambda *_: pytest.fail("The time had run out."))
    problem, options = CASES["conic"]
    assert work.solve(problem, 1, **options).status == "time_limit"


def test_a_search_that_is_stopped_in_its_check_of_convexity_keeps_its_start(work):
    problem, start = CASES["binaries"][0], np.arange(N) % 2.0
    solution = work.solve(problem, 1, x0=start)
    assert (solution.status, solution.x.tolist()) == ("time_limit", start.tolist())
    work.cancels = True
    with pytest.raises(SolveCancelled) as cancelled:
        work.solve(problem, 1, x0=start)
    assert cancelled.value.solution.x.tolist() == start.tolist()


def test_the_verdict_repeats_no_test_of_the_local_method(work, monkeypatch):
    def counted_verdict(run, claim):
        before = work.done
        reached = verdict(run, claim)
        repeated.append(work.done - before)
        return reached

    repeated, (problem, options) = [], CASES["local"]
    monkeypatch.setattr("qpserve.solver.report.solution.verdict", counted_verdict)
    assert work.solve(problem, **options).status == "locally_optimal"
    assert repeated == [0]


def test_a_test_that_is_cut_short_grants_nothing(work):
    saddle = run_of(Problem(P=chain(1.5), q=np.zeros(N), lb=-1, ub=1), time_limit=LIMIT)
    claim = Claim("converged", np.zeros(N), np.zeros(N))
    assert verdict(saddle, claim).ground == "saddle"
    for allowed in range(work.done):
        work.done, work.allowed = 0, allowed
        run = saddle._replace(tally=run_module.Tally())
        assert verdict(run, claim).status == "time_limit"


def test_a_large_dense_node_pauses_and_goes_on_to_the_same_answer(monkeypatch):
    random = np.random.default_rng(0)
    factor = random.standard_normal((210, 210))
    G = random.standard_normal((40, 210))
    problem = box(factor @ factor.T / 210, G=G, h=np.ones(40), lb=-3, ub=3, integrality=1)
    whole, calls, advance = solve(problem, node_limit=3), count(), tree.advance_dense

    def briefly(memory, engine, constant, seconds):
        next(calls)
        return advance(memory, engine, constant, 1e-6)

    monkeypatch.setattr(tree, "advance_dense", briefly)
    paused = solve(problem, node_limit=3)
    assert (paused.bound, paused.nodes) == (whole.bound, whole.nodes)
    assert next(calls) > 3 * paused.details["relaxations"]


def test_an_ordering_that_may_outlast_the_time_is_not_made_in_this_process(monkeypatch):
    cube = as_columns("P", grid(16, 3)[0])
    monkeypatch.setattr(metis, "_CHILD_SECONDS", 0.0)
    monkeypatch.setattr(metis, "_order", lambda *_: pytest.fail("METIS cannot be interrupted"))
    assert analyse(cube, 1000, lambda: True).ordering == "minimum degree"
    assert analyse(cube, 1000, never, seconds=1e-3).ordering == "nested dissection"


def test_the_memory_limit_reaches_the_checks_of_the_reformulation():
    """The first check ends at the binary's negative diagonal, and so needs no factor."""
    P = sp.block_diag([[[-1.0]], chain(2.5) @ chain(2.5)])
    problem = box(P, integrality=np.arange(N + 1) == 0)
    with pytest.raises(LimitError, match="Checking that P is convex"):
        solve_with(problem, Options(), Control(memory_limit=1000))


def nearly_dependent(rows, columns):
    random = np.random.default_rng(0)
    R = random.standard_normal((rows, columns))
    R[:, 1] = R[:, 0] + 1e-6 * R[:, 1]
    return run_of(Problem.least_squares(R, random.standard_normal(rows), lb=-1, ub=1)).model


@pytest.mark.parametrize("shape", [(2000, 50), (201, 200)])
def test_the_orthonormal_basis_is_refused_if_it_would_pass_the_memory_limit(shape):
    model = nearly_dependent(*shape)
    tracemalloc.start()
    try:
        assert in_orthonormal_basis(model, 2**40, never) is not None
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert in_orthonormal_basis(model, peak, never) is None
    assert in_orthonormal_basis(model, 2 * peak, never) is not None


@pytest.mark.parametrize("steps", range(4))
def test_the_orthonormal_basis_stops_between_its_steps(steps):
    asked = count()
    assert (
        in_orthonormal_basis(nearly_dependent(50, 5), 2**40, lambda: next(asked) >= steps) is None
    )
    assert next(asked) == steps + 1
