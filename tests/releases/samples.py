"""An object of each public class that can be pickled, and what a caller can read from it."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import scipy.sparse as sp

import qpserve
from qpserve import Problem, solve

DISC = {"type": "second_order", "F": np.eye(3, 2, -1), "g": [1, 0, 0], "name": "disc"}


def problems():
    ball = {"P": np.eye(2), "q": [1, 0], "h": 9, "name": "ball"}
    names = {"variable_names": ["a", "b"], "equality_names": ["sum"], "inequality_names": ["cap"]}
    full = Problem(
        [[2, 1], [1, 2]],
        [-4, 1],
        [[1, 0]],
        [2],
        [[1, 1]],
        [1],
        -5,
        5,
        r=3,
        h_lower=[-1],
        quadratic=[ball],
        **names,
    )
    osqp = Problem(sp.eye_array(2), [1, 1], A=sp.eye_array(2), l=[0, -1], u=[1, np.inf])
    # Reading a matrix caches it in the problem, and so in the pickle.
    assert osqp.P.shape == osqp.A.shape
    return {
        "every part": full,
        "OSQP's form": osqp,
        "maximised": Problem(q=[1, 2], lb=0, ub=[1, 3], sense="maximize"),
        "infeasible": Problem(q=[1], G=[[1]], h=[-1], lb=0),
        "unbounded": Problem(q=[-1, 0], lb=0),
        "non-convex": Problem([[-1]], lb=-1, ub=1),
        "cones": Problem(q=[1, 2], cones=[DISC]),
        "integers": Problem(np.eye(2), [-1.4, -0.3], lb=[0, 1], ub=5, integrality=[1, 2]),
        "least squares": Problem.least_squares([[1, 0], [1, 1], [1, 2]], [1, 3, 4], [1, 2, 1]),
    }


def records():
    common = {"id": "abc", "state": "failed", "name": "plan", "metadata": {"day": 1}, "options": {}}
    common |= {"size": {"variables": 2}, "created_at": datetime(2026, 1, 1, tzinfo=UTC)}
    common |= dict.fromkeys(("started_at", "finished_at", "expires_at", "callback"))
    common["error"] = qpserve.Failure(code="too_large", message="Why.", field="P")
    own = {"parent_id": None, "attempts": 1, "status": None, "objective": None, "progress": None}
    return {
        "job": qpserve.Job(**common, **own),
        "batch": qpserve.Batch(**common, total=3, finished=1, failed=2),
    }


def errors():
    for name in qpserve.__all__:
        kind = getattr(qpserve, name)
        if name.endswith("Error"):
            details = {"field": "P", "line": 3} if issubclass(kind, qpserve.InputError) else {}
            if issubclass(kind, qpserve.ServiceError):
                details = {"code": "busy", "status": 503, "job_id": "abc"}
            yield name, kind("Why.", **details)


def samples():
    found = {f"problem: {name}": each for name, each in problems().items()}
    found |= {f"solution: {name}": solve(each) for name, each in problems().items()}
    traced = solve(Problem([[10, 4], [4, 2]], [-6, -4]), method="gradient", max_iter=8, trace=True)
    full = problems()["every part"]
    return (
        found
        | records()
        | dict(errors())
        | {
            "solution: traced": traced,
            "iteration": traced.log[1],
            "binding": qpserve.binding_constraints(full, solve(full))[0],
            "quadratic constraint": full.quadratic[0],
            "cone": qpserve.Cone(**DISC),
            "solver": qpserve.Solver(full, eps_abs=1e-9),
            "options: default": qpserve.Options(),
            "options: set": qpserve.Options(
                method="gradient", step="armijo", x0=[1, 2], max_iter=5
            ),
        }
    )


def readable(value):
    """All the public attributes, at any depth, as plain data."""
    if sp.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ndarray | np.generic):
        return readable(value.tolist())
    if isinstance(value, datetime) or (isinstance(value, float) and not np.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {key: readable(each) for key, each in value.items()}
    if isinstance(value, Sequence):
        return [readable(each) for each in value]
    names = [name for name in dir(value) if not name.startswith(("_", "model_"))]
    if isinstance(value, OSError):
        names.remove("characters_written")  # which raises unless it was set
    attributes = {name: getattr(value, name) for name in names}
    data = {name: readable(each) for name, each in attributes.items() if not callable(each)}
    return data | {"class": type(value).__name__}
