"""For tests that call one stage of the solver by itself."""

from qpserve import Options
from qpserve.solver.core.control import Control
from qpserve.solver.driver import start_run


def run_of(problem, **options):
    return start_run(problem, Options(**options), Control(), None)
