"""Arrays take a short way into a problem, and must arrive as lists and sparse matrices do."""

import pickle
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from qpserve import InputError, Problem, QuadraticConstraint
from qpserve.inputs import plain
from qpserve.inputs.matrices import as_columns
from qpserve.inputs.symmetry import compact, is_symmetric

VECTORS = ("q", "b", "l", "u", "h_lower", "h", "lb", "ub")


def contents(problem):
    vectors = [None if (v := getattr(problem, name)) is None else v.tolist() for name in VECTORS]
    matrices = [each.toarray().tolist() for each in (problem.P, problem.A, problem.G)]
    if problem._matrices.dense is not None:
        assert problem._matrices.dense.tolist() == [row for each in matrices for row in each]
    return [*vectors, *matrices, problem._vectors.tolist(), problem.r, problem.warnings]


def outcome(build, fields):
    try:
        return contents(build(**fields))
    except InputError as error:
        return error.field, str(error)


def random_fields(rng):
    """Mostly right, with now and then a part missing, mis-sized or holding an odd number."""
    M = rng.normal(size=(3, 3))
    fields = {"P": M + M.T, "A": M[:1].copy(), "G": M[1:].copy(), "q": M[0].copy()}
    sides = ("b",) if rng.random() < 0.6 else ("l", "u", "b")[: rng.choice([1, 2, 2, 3])]
    sizes = dict.fromkeys(sides, 1) | {"h": 2, "h_lower": 2, "lb": 3, "ub": 3}
    fields |= {name: rng.normal(size=size) for name, size in sizes.items()}
    for name in rng.choice(list(fields), rng.integers(3), replace=False).tolist():
        fault = rng.integers(5)
        if fault == 0:
            del fields[name]
        elif fault == 1:
            fields[name] = fields[name][..., :-1]
        else:
            fields[name].flat[-1] = rng.choice([nan, inf, -inf, 1e20, -1e30, 0.0])
    return fields


def as_tuples(fields):
    """Tuples take the long way."""
    return {name: tuple(value.tolist()) for name, value in fields.items()}


def as_lists(fields):
    return {name: value.tolist() for name, value in fields.items()}


@pytest.mark.parametrize("small", [0, 100])
def test_arrays_lists_and_sparse_matrices_make_the_same_problem_or_error(small, monkeypatch):
    monkeypatch.setattr(plain, "_SMALL_SPARSE", small)
    rng = np.random.default_rng(0)
    for _ in range(400):
        fields = random_fields(rng)
        sparse = {k: sp.csc_array(v) if v.ndim == 2 else v for k, v in fields.items()}
        expected = outcome(Problem, as_tuples(fields))
        assert outcome(Problem, as_lists(fields)) == expected
        assert outcome(Problem, fields) == expected == outcome(Problem, sparse)


def test_arrays_and_lists_replace_vectors_alike():
    rng, base = np.random.default_rng(1), Problem(np.eye(3), None, np.ones((2, 3)), 1, [1, 2, 3], 1)
    for _ in range(400):
        changes = {
            k: v for k, v in random_fields(rng).items() if v.ndim == 1 and rng.random() < 0.5
        }
        before = contents(base)
        found = outcome(base.replace, changes)
        assert found == outcome(base.replace, as_lists(changes))
        assert found == outcome(base.replace, as_tuples(changes))
        assert contents(base) == before
        if isinstance(found, list):
            assert base.replace(**changes)._matrices is base._matrices
            base = base.replace(**changes)


def test_a_small_sparse_matrix_keeps_its_duplicates_and_stored_zeros():
    def read(values, indices):
        G = sp.csr_array((np.array(values, float), indices, [0, 2]), shape=(1, 2))
        return Problem(sp.eye_array(2, format="csc"), np.ones(2), G, np.ones(1)).G.data.tolist()

    assert (read([1, 2], [1, 0]), read([1, 2], [0, 0]), read([0, 2], [0, 1])) == (
        [2, 1],
        [3],
        [0, 2],
    )
    for outside in (-1, 2):
        with pytest.raises(InputError, match="outside its 2 columns"):
            read([1, 2], [0, outside])


def test_a_sparse_matrix_is_symmetric_only_if_it_equals_its_transpose():
    for pattern in range(2**9):
        P = (pattern >> np.arange(9) & 1).reshape(3, 3)
        assert is_symmetric(as_columns("P", P)) == (P == P.T).all()


def test_dense_input_stays_dense_unless_it_is_large_and_mostly_zeros():
    assert Problem(np.eye(3), np.ones(3))._matrices.dense is not None
    assert Problem(np.ones((600, 600)), np.ones(600))._matrices.dense is not None
    assert Problem(np.eye(600), np.ones(600))._matrices.dense is None
    assert Problem(A=np.ones((1, 10**5)), b=1)._matrices.dense is None


@pytest.mark.parametrize("n", [3, 150])
def test_a_dense_matrix_is_made_exactly_symmetric(n):
    for gap, warnings in ((1e-15, 0), (0.5, 1)):
        P = np.ones((n, n))
        P[n - 1, n - 2] += gap
        problem = Problem(P, np.ones(n))
        assert np.array_equal(problem._matrices.dense, (P + P.T) / 2)
        assert (len(problem.warnings), P[n - 2, n - 1]) == (warnings, 1)


def test_vectors_that_a_caller_assigns_or_writes_to_are_the_ones_solved():
    problem = Problem(np.eye(1), np.ones(1), A=np.ones((1, 1)), b=np.ones(1))
    problem.b[0] = 5
    assert problem._vectors.tolist() == [1, 5, -inf, 5, inf]
    problem.q, problem.b = [2], [6]
    problem.lb[0] = 0
    assert problem._vectors.tolist() == [2, 6, 0, 6, inf]


def test_pickles_keep_every_part_and_those_of_the_first_release_load():
    old = pickle.loads((Path(__file__).parent / "problem_1.0.0.pickle").read_bytes())
    cone = {"type": "power", "F": np.ones((3, 2)), "alpha": 0.3}
    full = old.replace(cones=[cone], integrality=[0, 3], u=1)
    full.tag = "mine"
    copy = pickle.loads(pickle.dumps(full))
    assert (copy.cones[0].alpha, copy.integrality.tolist(), copy.tag) == (0.3, [0, 3], "mine")
    assert contents(copy) == contents(full)
    assert (old.b.tolist(), old.ub.tolist(), old.P[0, 1], old.r) == ([0.5], [1, inf], 1, 4)
    for each in (old, copy):
        (cap,) = each.quadratic
        assert (cap.P[0, 0], cap.q.tolist(), cap.h, cap.name) == (2, [0, 1], 7, "cap")
        assert (each.sense, each.variable_names, len(each.warnings)) == ("maximize", ("a", "b"), 1)


@pytest.mark.parametrize("triangle", [None, "upper"])
def test_a_quadratic_constraint_reads_the_same_in_every_form(triangle):
    P = np.zeros((9, 9))
    P[2, 2], P[2, 7], P[7, 2] = 1, 3, 0 if triangle else 1
    coo = sp.coo_array(P)
    triplets = {"shape": P.shape, "rows": coo.row, "cols": coo.col, "values": coo.data}
    slopes = (P[2], sp.csr_array(P[2:3]), sp.coo_array(P[2]), sp.csc_array(P[2:3].T))
    for given, q in zip((P, coo, coo.tocsc(), triplets), slopes, strict=True):
        constraint = QuadraticConstraint(given, q, P_triangle=triangle)
        variables, block = compact(constraint._entries)
        across = 3 if triangle else 2
        assert (variables.tolist(), block.values.tolist()) == ([2, 7], [1, across, across])
        assert (constraint.P[7, 2], constraint.q.tolist()) == (across, P[2].tolist())
        assert len(constraint.warnings) == (triangle is None)


@pytest.mark.parametrize(
    ("h", "side"), [(None, inf), ("inf", inf), (1e40, inf), (1e20, 1e20), (10**30, 1e30)]
)
def test_a_quadratic_side_is_absent_only_from_1e40(h, side):
    assert QuadraticConstraint([[1]], h=h).h == side
