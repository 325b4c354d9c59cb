"""These names are a promise to users. Add to them; never rename or remove one."""

import inspect
import pickle
import subprocess
import sys

import pytest

import qpserve

NAMES = """
    solve read write binding_constraints Problem QuadraticConstraint Cone Options Solver
    elementwise_cones matrix_inequality norm_bound pack_symmetric unpack_symmetric
    Solution Residuals Timings Certificate Conflict Constraint Runaway Convergence Iteration
    BindingConstraint Client AsyncClient Job Batch Failure Usage Incumbent
    QPServeError InputError LimitError ServiceError AuthenticationError NotFoundError
    UnavailableError JobFailedError JobCancelledError WaitTimeoutError
"""
CLIENT = """
    url solve submit wait resolve get_job get_problem cancel delete iterations list_jobs
    solve_batch submit_batch wait_batch get_batch cancel_batch delete_batch
    usage delete_jobs delete_batches get_incumbent
"""


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def loaded_by(code):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_package_has_these_names():
    assert set(qpserve.__all__) == public(qpserve) == set(NAMES.split())
    assert all(getattr(qpserve, name).__name__ == name for name in qpserve.__all__)
    assert not hasattr(qpserve, "Run")


def test_the_two_clients_have_the_same_methods():
    assert public(qpserve.Client) == {*CLIENT.split(), "close"}
    assert public(qpserve.AsyncClient) == {*CLIENT.split(), "aclose"}
    for name in CLIENT.split()[1:]:
        blocking, twin = getattr(qpserve.Client, name), getattr(qpserve.AsyncClient, name)
        assert inspect.unwrap(blocking) is inspect.unwrap(twin)


@pytest.mark.parametrize("name", [name for name in NAMES.split() if name.endswith("Error")])
def test_errors_share_a_base_and_cross_process_boundaries(name):
    error = getattr(qpserve, name)("why")
    error.job_id = "abc"
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, qpserve.QPServeError)
    assert (type(copy), str(copy), copy.job_id) == (type(error), "why", "abc")


def test_a_client_needs_neither_the_solver_nor_the_service():
    code = "from qpserve import Client, binding_constraints, read; import qpserve.cvxpy"
    assert not {"numba", "fastapi", "celery", "redis"} & loaded_by(code)


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_heavy_library(flag):
    loaded = loaded_by(f"from qpserve.cli import main; sys.argv[1:] = [{flag!r}]; main()")
    assert "typer" in loaded
    assert not {"numpy", "pydantic", "httpx"} & loaded
