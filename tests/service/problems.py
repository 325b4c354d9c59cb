"""Problems whose answers are known without a solver."""

import numpy as np
from numpy.testing import assert_allclose

# The optimum is (1, 1), where the objective is -4.
SMALL = {"P": [[2, 0], [0, 2]], "q": [-2, -4], "ub": 1}
_CRAWL_STEP = 1e-9


def identity(n):
    return {"shape": [n, n], "rows": list(range(n)), "cols": list(range(n)), "values": [1.0] * n}


def _target(seed, n):
    """Each entry is well clear of ±1, so that a bound is plainly active or plainly not."""
    rng = np.random.default_rng(seed)
    return rng.choice([-2, 0, 2], n) + rng.uniform(-0.5, 0.5, n)


def projection(seed, n=6):
    """The nearest point of a cube, to a target that is different for each seed."""
    return {"P": identity(n), "q": (-_target(seed, n)).tolist(), "lb": -1, "ub": 1}


def check_projection(job, seed, n=6):
    assert job["state"] == "finished", job
    assert job["result"]["status"] == "optimal"
    assert_allclose(job["result"]["x"], _target(seed, n).clip(-1, 1), atol=1e-5)


def crawl(seconds=3000, n=5000):
    """Gradient steps so short that the job runs until its time limit, on any machine."""
    steps = {"method": "gradient", "step": "constant", "step_size": _CRAWL_STEP}
    options = steps | {"max_iter": 10**9, "time_limit": seconds}
    return {"P": identity(n), "q": [-1.0] * n, "options": options}


def check_crawl(job):
    """After k steps of length s from 0, each entry of x is 1 - (1 - s)^k."""
    assert job["state"] == "finished", job
    result = job["result"]
    assert result["status"] == "time_limit"
    assert_allclose(
        result["x"], -np.expm1(result["iterations"] * np.log1p(-_CRAWL_STEP)), rtol=1e-6
    )


def nearest(n, day=0):
    """A dense P, whose arrays are shared, and a q that makes x = `nearest_x` the minimum."""
    P = np.ones((n, n)) + n * np.eye(n)
    return {"P": P, "q": -P @ nearest_x(n, day), "lb": -2.0, "ub": 2.0}


def nearest_x(n, day):
    return (np.arange(n) + day) % 5 / 4
