"""Each cone's answers, against its barrier differentiated numerically."""

import numba
import numpy as np
import pytest

from qpserve.native.pointers import pointer
from qpserve.solver.conic.cones import product
from qpserve.solver.conic.cones.layout import SMALL, Pair, Scaling
from qpserve.solver.core.model import EXPONENTIAL, POWER, ROTATED, Cones
from tests.solver.conic import planted

KINDS = {"rotated": ROTATED, "exponential": EXPONENTIAL, "power": POWER}
ALPHA = 0.3

pytestmark = pytest.mark.parametrize(
    ("kind", "size"),
    [("rotated", 3), ("rotated", 4), ("rotated", 7), *((k, 3) for k in list(KINDS)[1:])],
)


def barrier(kind, z):
    """Of the dual cone. It takes complex numbers, for exact derivatives."""
    if kind == "rotated":
        return -np.log(2 * z[0] * z[1] - z[2:] @ z[2:]) / 2
    if kind == "exponential":
        return -np.log(z[1] - z[0] - z[0] * np.log(-z[2] / z[0])) - np.log(-z[0] * z[2])
    mean = (z[0] / ALPHA) ** ALPHA * (z[1] / (1 - ALPHA)) ** (1 - ALPHA)
    return -np.log(mean**2 - z[2] ** 2) - (1 - ALPHA) * np.log(z[0]) - ALPHA * np.log(z[1])


def gradient(kind, z):
    return np.array([barrier(kind, z + 1e-30j * e).imag / 1e-30 for e in np.eye(len(z))])


def hessian_times(kind, z, v, h=1e-4):
    return (gradient(kind, z + h * v) - gradient(kind, z - h * v)) / (2 * h)


@numba.njit(_nrt=False, error_model="numpy")
def _ask(cones, vectors, tables, mu, weight):
    point = Pair(pointer(vectors[0], 0), pointer(vectors[1], 0))
    step = Pair(pointer(vectors[2], 0), pointer(vectors[3], 0))
    scaling = Scaling(pointer(vectors[4], 0), pointer(tables[0], 0), pointer(tables[1], 0))
    product.centre(cones, pointer(vectors[5], 0))
    product.scale(cones, point, scaling)
    product.correct(cones, point, step, scaling, mu, 1.0, weight, pointer(vectors[6], 0))
    return product.step_length(cones, point, step, 1e3), product.centrality(cones, point, 1.0)


def ask(kind, s, z, ds=0.0, dz=0.0, mu=0.0, weight=0.0):
    size = len(s)
    cones = Cones(0, np.array([KINDS[kind]]), np.array([0, size]), np.array([ALPHA]))
    vectors, tables = np.zeros((7, size)), np.zeros((2, SMALL * size))
    vectors[0], vectors[1], vectors[2], vectors[3] = s, z, ds, dz
    length, centrality = _ask(cones, vectors, tables, mu, weight)
    B = tables[0].reshape(size, SMALL)
    u, v = B[:, :1], B[:, 1:2]
    H = B @ B.T if size <= SMALL else np.diag(vectors[4]) + u @ u.T - v @ v.T / B[0, 2]
    return {"H": H, "centre": vectors[5], "d": vectors[6], "length": length, "mu": centrality}


def inner_pairs(kind, size):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        s, z = (planted.inner_pair(kind, size, ALPHA, rng)[at] for at in range(2))
        yield s, z, *rng.normal(size=(2, size))


def test_the_centre_is_minus_its_own_gradient(kind, size):
    centre = ask(kind, *next(inner_pairs(kind, size)))["centre"]
    assert centre == pytest.approx(-gradient(kind, centre), abs=1e-14)


def test_the_scaling_meets_both_secant_equations(kind, size):
    for s, z, _, _ in inner_pairs(kind, size):
        found, degree = ask(kind, s, z), 1 if kind == "rotated" else 3
        assert np.linalg.eigvalsh(found["H"]).min() > 0
        assert found["H"] @ z == pytest.approx(s, rel=1e-10, abs=1e-10)
        shadow = np.linalg.solve(found["H"], -gradient(kind, z))
        assert -gradient(kind, shadow) == pytest.approx(s, rel=1e-6, abs=1e-6)
        assert found["mu"] == pytest.approx(degree / -(gradient(kind, z) @ shadow), rel=1e-6)


def test_on_the_central_path_the_correction_is_the_third_derivative(kind, size):
    for _, z, a, b in inner_pairs(kind, size):
        s, h = -0.1 * gradient(kind, z), 1e-3
        found = ask(kind, s, z, hessian_times(kind, z, b), a, mu=0.1, weight=1.0)
        third = (hessian_times(kind, z + h * a, b) - hessian_times(kind, z - h * a, b)) / (2 * h)
        assert found["d"] == pytest.approx(-third / 2, abs=1e-3 * abs(third).max())
        assert found["mu"] == pytest.approx(0.1)


def test_the_longest_step_ends_just_inside(kind, size):
    def inside(length):
        moved = ((s + length * ds, False), (z + length * dz, True))
        return all(planted.is_inside(kind, ALPHA, v, 0.0, dual) for v, dual in moved)

    for s, z, ds, dz in inner_pairs(kind, size):
        length = ask(kind, s, z, ds, dz)["length"]
        assert inside(0.999999 * length)
        assert length == 1e3 or not inside(1.01 * length)
