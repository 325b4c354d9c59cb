"""A small problem of each family in Borchers' SDPLIB."""

import csv

import numpy as np
import pytest

import qpserve
from qpserve.solver.conic.semidefinite import orthogonal_system
from tests.shared_data import shared


def solve(name):
    return qpserve.solve(qpserve.read(shared("problems", "sdplib", f"{name}.dat-s.gz")))


# control3 needs the QR factorisation, and gpp124-1 its face.
@pytest.mark.parametrize(
    "name", ["arch4", "control3", "gpp124-1", "mcp124-1", "qap5", "theta1", "truss1", "truss7"]
)
def test_the_published_optimum(name):
    with shared("problems", "sdplib", "optima.csv").open() as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    solution = solve(name)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optima[name], rel=1e-6)
    assert solution.iterations <= 35


@pytest.mark.parametrize(("name", "status"), [("infp1", "infeasible"), ("infd1", "unbounded")])
def test_the_published_verdict(name, status):
    assert solve(name).status == status


def test_the_qr_factorisation_in_many_strips_and_with_dependent_variables(monkeypatch):
    monkeypatch.setattr(orthogonal_system, "_FLOPS_AT_A_TIME", 1e6)
    problem = qpserve.read(shared("problems", "sdplib", "control3.dat-s.gz"))
    twice = np.r_[: problem.n, :5]
    cones = [qpserve.Cone(each.type, each.F[:, twice], each.g) for each in problem.cones]
    solution = qpserve.solve(qpserve.Problem(q=problem.q[twice], cones=cones))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(13.63327))
