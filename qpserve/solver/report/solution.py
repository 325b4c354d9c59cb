"""A method's claim, verified and turned into the caller's solution."""

from qpserve.inputs.names import name_of
from qpserve.log import Log
from qpserve.solution import Solution, Timings
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.method_table import METHODS, load
from qpserve.solver.core.run import Run
from qpserve.solver.report.convergence import observed_convergence


def conclude(run: Run, claim: Claim) -> Solution:
    problem, solved = run.problem, run.seconds()
    verdict = load(METHODS[run.method].verdict)(run, claim)
    setup = solved if run.setup_seconds is None else run.setup_seconds
    named = any(each.name for each in problem.quadratic)
    quadratics = range(len(problem.quadratic))
    return Solution(
        **verdict,
        iterations=run.iterations,
        method=run.method,
        method_reason=run.method_reason,
        timings=Timings(setup=setup, solve=solved - setup, total=run.seconds()),
        warnings=run.warnings,
        convergence=observed_convergence(run.blocks),
        details=dict(claim.details),
        variable_names=problem.variable_names,
        equality_names=problem.equality_names,
        inequality_names=problem.inequality_names,
        quadratic_names=[name_of(problem, "quadratic", at) for at in quadratics] if named else None,
        log=Log(run.blocks),
    )
