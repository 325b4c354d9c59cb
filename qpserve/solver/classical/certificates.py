"""Turns a method's rough multipliers or direction into a certificate, without a factorisation.

A certificate of infeasibility or unboundedness is a vector v for which some entries of v and of Mv
must have a given sign, and others must vanish. Entries with the wrong sign are fixed at zero, and v
is projected onto the null space of those conditions. `verify.certificates` then removes the noise
from each candidate, and checks it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.inputs.matrices import to_scipy
from qpserve.linalg.equilibration import ruiz_scales
from qpserve.linalg.mixed import rescaled
from qpserve.solver.classical.quadratic import Halt, Quadratic, conjugate_gradients
from qpserve.solver.core.claim import Claim
from qpserve.solver.core.derivatives import curvature_rows, hessians_of
from qpserve.solver.core.products import combine_rows
from qpserve.solver.core.run import Run
from qpserve.solver.core.tolerances import CERTIFICATE_TOLERANCE
from qpserve.solver.verify.certificates import farkas_from, ray_from

# Each round holds more entries at zero, and projects again.
_ROUNDS = 12
# An attempt may take one product with M for each iteration that the method has made, plus further
# products that touch `_SPARE_ENTRIES` entries in all. SciPy's overhead on one product costs about
# as much as `_ENTRIES_PER_CALL` entries.
_SPARE_ENTRIES = 2e7
_ENTRIES_PER_CALL = 4000
# A smaller entry of x is rounding, and would spoil a gradient that should vanish exactly.
_ZERO = 1e-12
# A candidate that projection has shrunk to this share of its size was not near a certificate.
_VANISHED = 1e-6


class _Signs(NamedTuple):
    may_be_positive: Flags
    may_be_negative: Flags

    def wrong(self, v: Floats) -> Flags:
        return np.where(v > 0, ~self.may_be_positive, (v < 0) & ~self.may_be_negative)


def prove_unbounded(run: Run, feasible: Floats, rough: Floats) -> Claim | None:
    ray = find_ray(run, rough)
    if ray is None:
        return None
    return Claim("unbounded", feasible, np.zeros(len(run.model.lower)), ray)


def find_ray(run: Run, rough: Floats) -> Floats | None:
    model, m = run.model, run.model.C.rows
    open_above, open_below = np.isinf(model.upper), np.isinf(model.lower)
    own = _Signs(open_above[m:], open_below[m:])
    if not model.q @ np.where(own.wrong(rough), 0.0, rough) < 0:
        return None
    curved = curvature_rows(model)
    never = np.zeros(curved.shape[0], bool)
    rates = _Signs(np.append(open_above[:m], never), np.append(open_below[:m], never))
    M = sp.vstack([to_scipy(model.C), curved])
    for direction, weights in _candidates(run, M, rough, own, rates):
        if (ray := ray_from(model, direction, weights)) is not None:
            return ray
    return None


def prove_infeasible(run: Run, x: Floats, rough: Floats) -> Claim | None:
    """A checked claim of infeasibility, or None.

    `rough` has a multiplier for each row. Any multipliers of bounds after them are ignored.
    """
    model, m = run.model, run.model.C.rows
    has_upper, has_lower = np.isfinite(model.upper), np.isfinite(model.lower)
    own, sums = _Signs(has_upper[:m], has_lower[:m]), _Signs(has_lower[m:], has_upper[m:])
    x = np.where(np.abs(x) > _ZERO, x, 0.0)
    J = hessians_of(model).jacobian(to_scipy(model.C), x)
    for z, weights in _candidates(run, J.T, rough[:m], own, sums):
        proof = farkas_from(model, x, np.append(z, np.zeros(len(x))), weights)
        if proof is not None and _beyond_tolerance(run, x, proof):
            return Claim("infeasible", x, proof)
    return None


def _beyond_tolerance(run: Run, x: Floats, z: Floats) -> bool:
    """Whether the contradiction that z proves is larger than `eps_abs`.

    A row such as 0 ≤ −1e-17 is a contradiction, but x can still be optimal within the tolerance.
    """
    model, m = run.model, run.model.C.rows
    sides = model.pushed_sides(z)
    _, _, quadratic_part = combine_rows(model, x, z)
    return bool(sides @ z + quadratic_part < -run.options.eps_abs * np.abs(z[:m]).sum())


def _candidates(
    run: Run, M: sp.sparray, rough: Floats, own: _Signs, images: _Signs
) -> Iterator[tuple[Floats, Floats]]:
    """Ever better candidates, each with the weights that bring its entries to like units."""
    if not (np.isfinite(rough).all() and rough.any() and np.isfinite(M.data).all()):
        return
    rows, columns = ruiz_scales(M)
    M, v = rescaled(rows, M, columns), rough / columns
    v /= np.abs(v).max()
    free, held = (
        own.may_be_positive | own.may_be_negative,
        ~(images.may_be_positive | images.may_be_negative),
    )
    budget = run.iterations + int(_SPARE_ENTRIES / (M.nnz + _ENTRIES_PER_CALL))
    for _ in range(_ROUNDS):
        free &= ~own.wrong(v)
        v = v * free
        yield v * columns, 1 / columns
        held |= images.wrong(M @ v)
        if budget <= 0 or np.abs(v).max() < _VANISHED:
            return
        v[free], used = _project_onto_null_space(run, M[held][:, free], v[free], budget)
        budget -= used


def _project_onto_null_space(
    run: Run, M: sp.csr_array, v: Floats, budget: int
) -> tuple[Floats, int]:
    """Conjugate gradients on ‖M(v + w)‖², which move v only within the row space."""
    transposed = M.T
    diagonal = M.power(2).sum(axis=0)
    f = Quadratic(lambda w: transposed @ (M @ w), transposed @ (M @ v), diagonal)
    enough, w, used = CERTIFICATE_TOLERANCE * np.linalg.norm(f.q), np.zeros(len(v)), 0
    with suppress(Halt):
        for used, step in enumerate(conjugate_gradients(f, w)):
            w = step.x
            if run.out_of_time():
                return v + w, budget
            if used >= budget or np.linalg.norm(step.residual) <= enough:
                break
    return v + w, used
