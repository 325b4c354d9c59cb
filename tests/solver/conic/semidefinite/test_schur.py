"""The Schur complement and the step length, against plain dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh

from qpserve import pack_symmetric
from qpserve.inputs.triangles import triangle_entries
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite import dense_system
from qpserve.solver.conic.semidefinite.blocks import blocks_of
from qpserve.solver.conic.semidefinite.forms import from_csr, ranges
from qpserve.solver.conic.semidefinite.scaling import BlockScaling
from qpserve.solver.conic.semidefinite.schur import Schur
from qpserve.solver.core.model import SEMIDEFINITE, Cones

ORDERS, VARIABLES = np.array([1, 40, 3, 25]), 70
PATTERNS = {
    "single entries": lambda n, rng: np.outer(*np.eye(n)[rng.integers(n, size=2)]),
    "a row and a column": lambda n, rng: np.outer(np.eye(n)[rng.integers(n)], np.ones(n)),
    "scattered": lambda n, rng: rng.random((n, n)) < 0.01,
    "one dense among sparse": lambda n, rng: rng.random((n, n)) < rng.choice([1] + 20 * [1e-3]),
    "dense": lambda n, rng: np.ones((n, n)),
}


def full_blocks(orders):
    owners, places = ranges(orders * (orders + 1) // 2)
    return blocks_of(orders, owners, *triangle_entries(places))


def definite(n, rng):
    root = rng.normal(size=(n, n))
    return root @ root.T + 0.01 * np.eye(n)


def schur_of(pattern, rng):
    """A Schur, a scaling with U and V, and the matrix that they should give."""
    blocks, rows, expected = full_blocks(ORDERS), [], 0.0
    U, V = ([definite(n, rng) for n in ORDERS] for _ in range(2))
    for n, u, v in zip(ORDERS, U, V, strict=True):
        A = np.array([pattern(n, rng) * rng.normal(size=(n, n)) for _ in range(VARIABLES)])
        A += A.mT
        rows.append(np.transpose([pack_symmetric(each) for each in A]))
        expected += np.tensordot(A, u @ A @ v, ((1, 2), (1, 2)))
    A, P = sp.csr_array(np.vstack(rows)), sp.csr_array((VARIABLES, VARIABLES))
    cones = Cones(0, np.full(len(ORDERS), SEMIDEFINITE), blocks.starts, np.zeros(len(ORDERS)))
    form = Form(from_csr(P), np.zeros(VARIABLES), from_csr(A), np.zeros(A.shape[0]), cones)
    scaling = BlockScaling(blocks, lambda: None)
    scaling.U, scaling.V = (np.concatenate(each, axis=None) for each in (U, V))
    return form, Schur(form, blocks, lambda: None), scaling, expected


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_formula_gives_the_same_matrix(pattern):
    _, schur, scaling, expected = schur_of(PATTERNS[pattern], np.random.default_rng(0))
    matrix, (i, j) = np.zeros_like(expected), schur.pairs()
    vector, gathered = np.zeros(len(i)), np.zeros_like(expected)
    for out in (matrix, vector):
        schur.add_to(out, scaling.U, scaling.V)
    np.add.at(gathered, (np.minimum(i, j), np.maximum(i, j)), vector)
    for found in (matrix, gathered):
        assert_allclose(np.triu(found), np.triu(expected), atol=1e-13 * expected.max())


def test_a_factorisation_in_many_panels_solves_the_system(monkeypatch):
    monkeypatch.setattr(dense_system, "_WIDTH", 16)
    rng, nothing = np.random.default_rng(1), np.empty(0)
    form, schur, scaling, expected = schur_of(PATTERNS["dense"], rng)
    system, dx = dense_system.DenseSystem(form, schur, scaling, lambda: None), rng.normal(size=70)
    assert system.factorise(nothing, nothing)
    assert_allclose(system.solve(-expected @ dx, nothing, nothing)[0], dx, atol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 7, 150])
def test_a_step_ends_on_the_boundary(order):
    rng, scaling = (
        np.random.default_rng(order),
        BlockScaling(full_blocks(np.array([order])), lambda: 0),
    )
    for _ in range(5):
        S, Z = definite(order, rng), definite(order, rng)
        dS, dZ = (definite(order, rng) / 2 - definite(order, rng) - np.eye(order) for _ in range(2))
        assert scaling.move_to(pack_symmetric(S), Z.ravel())
        rate = -min(eigvalsh(dS, S)[0], eigvalsh(dZ, Z)[0], -0.1)
        length = scaling.step_length(pack_symmetric(dS), dZ.ravel(), 10.0)
        assert length == pytest.approx(1 / rate, rel=5e-3)
        assert not scaling.move_to(pack_symmetric(-S), Z.ravel())
