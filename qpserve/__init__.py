"""Solve convex quadratic programs, in this process or on a server.

The names in `__all__` are the public interface. Each loads on first use, so that the
command line and the client start without importing the solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qpserve.binding import BindingConstraint, binding_constraints
    from qpserve.client.clients import AsyncClient, Client
    from qpserve.client.errors import (
        AuthenticationError,
        JobCancelledError,
        JobFailedError,
        NotFoundError,
        ServiceError,
        UnavailableError,
        WaitTimeoutError,
    )
    from qpserve.client.records import Batch, Failure, Incumbent, Job, Usage
    from qpserve.cones import (
        elementwise_cones,
        matrix_inequality,
        norm_bound,
        pack_symmetric,
        unpack_symmetric,
    )
    from qpserve.errors import InputError, LimitError, QPServeError
    from qpserve.formats import read, write
    from qpserve.log import Iteration
    from qpserve.options import Options
    from qpserve.problem import Cone, Problem, QuadraticConstraint
    from qpserve.solution import (
        Certificate,
        Conflict,
        Constraint,
        Convergence,
        Residuals,
        Runaway,
        Solution,
        Timings,
    )
    from qpserve.solver.driver import solve
    from qpserve.solver.resolving import Solver

__version__ = "1.1.0"

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Batch",
    "BindingConstraint",
    "Certificate",
    "Client",
    "Cone",
    "Conflict",
    "Constraint",
    "Convergence",
    "Failure",
    "Incumbent",
    "InputError",
    "Iteration",
    "Job",
    "JobCancelledError",
    "JobFailedError",
    "LimitError",
    "NotFoundError",
    "Options",
    "Problem",
    "QPServeError",
    "QuadraticConstraint",
    "Residuals",
    "Runaway",
    "ServiceError",
    "Solution",
    "Solver",
    "Timings",
    "UnavailableError",
    "Usage",
    "WaitTimeoutError",
    "binding_constraints",
    "elementwise_cones",
    "matrix_inequality",
    "norm_bound",
    "pack_symmetric",
    "read",
    "solve",
    "unpack_symmetric",
    "write",
]

_NAMES_BY_MODULE = {
    "binding": ("BindingConstraint", "binding_constraints"),
    "client.clients": ("AsyncClient", "Client"),
    "client.errors": (
        "AuthenticationError",
        "JobCancelledError",
        "JobFailedError",
        "NotFoundError",
        "ServiceError",
        "UnavailableError",
        "WaitTimeoutError",
    ),
    "client.records": ("Batch", "Failure", "Incumbent", "Job", "Usage"),
    "cones": (
        "elementwise_cones",
        "matrix_inequality",
        "norm_bound",
        "pack_symmetric",
        "unpack_symmetric",
    ),
    "errors": ("InputError", "LimitError", "QPServeError"),
    "formats": ("read", "write"),
    "log": ("Iteration",),
    "options": ("Options",),
    "problem": ("Cone", "Problem", "QuadraticConstraint"),
    "solution": (
        "Certificate",
        "Conflict",
        "Constraint",
        "Convergence",
        "Residuals",
        "Runaway",
        "Solution",
        "Timings",
    ),
    "solver.driver": ("solve",),
    "solver.resolving": ("Solver",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"qpserve.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'qpserve' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
