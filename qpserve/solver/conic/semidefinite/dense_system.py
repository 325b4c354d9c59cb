"""The Newton system of a form that has nothing but blocks: Cholesky's factor of P + M."""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Floats
from qpserve.native.blas import (
    LOWER,
    NON_UNIT,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    dgemm,
    dsyrk,
    dtrsm,
    dtrsv,
)
from qpserve.native.jit import entry
from qpserve.native.lapack import dpotrf
from qpserve.native.pointers import pointer
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import entry_rows
from qpserve.solver.conic.semidefinite.scaling import BlockScaling
from qpserve.solver.conic.semidefinite.schur import Schur

# The diagonal is multiplied by 1 + shift. The shift starts at the size of rounding, and grows by
# `_GROWTH` each time the factorisation fails, up to `_MOST_SHIFT`. Iterative refinement removes the
# error that it causes.
_LEAST_SHIFT, _GROWTH, _MOST_SHIFT = 4e-16, 8.0, 1e-3
# The pivot of a variable that is in no constraint.
_EMPTY_PIVOT = 1e-12
# The number of columns factorised between checks of the time limit. Measured to be no slower than
# one call of dpotrf.
_WIDTH = 192

NOTHING = np.empty(0)


class NoOtherCones:
    """Stands in for `SparseSystem`'s operations on the other cones, when there are none."""

    def start(self) -> tuple[Floats, Floats, float]:
        return NOTHING, NOTHING, 0.0

    def correction(self, mu: float, ds: Floats, dz: Floats) -> Floats:
        return NOTHING

    def step_length(self, ds: Floats, dz: Floats, limit: float) -> float:
        return limit

    def centrality(self, s: Floats, z: Floats) -> float:
        return np.inf


class DenseSystem:
    def __init__(
        self, form: Form, schur: Schur, scaling: BlockScaling, pause: Callable[[], None]
    ) -> None:
        n, self._schur, self._scaling, self._pause = len(form.q), schur, scaling, pause
        self._P, self._places = form.P.values, entry_rows(form.P) * n + form.P.indices
        self._matrix, self._factor = np.empty((2, n, n))
        self._shift = _LEAST_SHIFT

    def factorise(self, s: Floats, z: Floats) -> bool:
        self._matrix.fill(0.0)
        self._matrix.reshape(-1)[self._places] = self._P
        self._schur.add_to(self._matrix, self._scaling.U, self._scaling.V)
        diagonal, self._shift = self._matrix.diagonal(), max(self._shift / 2, _LEAST_SHIFT)
        while not self._cholesky(
            np.where(diagonal > 0, diagonal * (1 + self._shift), _EMPTY_PIVOT)
        ):
            self._shift *= _GROWTH
            if self._shift > _MOST_SHIFT:
                return False
        return True

    def _cholesky(self, diagonal: Floats) -> bool:
        n = len(diagonal)
        np.copyto(self._factor, self._matrix)
        self._factor.flat[:: n + 1] = diagonal
        for first in range(0, n, _WIDTH):
            if not _factorise_columns(self._factor, first, min(_WIDTH, n - first)):
                return False
            self._pause()
        return True

    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
        dx = -r_x
        _substitute(self._factor, dx)
        return dx, NOTHING, NOTHING


@entry
def _factorise_columns(matrix: Floats, first: int, width: int) -> bool:
    """Left-looking, in the lower triangle by columns. The columns before `first` are done."""
    n, below = len(matrix), len(matrix) - first - width
    done, own = pointer(matrix, first), pointer(matrix, first * n + first)
    rest = pointer(own, width)
    dsyrk(LOWER, PLAIN, width, first, -1.0, done, n, 1.0, own, n)
    dgemm(
        PLAIN, TRANSPOSED, below, width, first, -1.0, pointer(done, width), n, done, n, 1.0, rest, n
    )
    if dpotrf(LOWER, width, own, n) != 0 or not own[(width - 1) * (n + 1)] > 0.0:
        return False
    dtrsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, below, width, 1.0, own, n, rest, n)
    return True


@entry
def _substitute(factor: Floats, vector: Floats) -> None:
    n, L, x = len(vector), pointer(factor, 0), pointer(vector, 0)
    dtrsv(LOWER, PLAIN, NON_UNIT, n, L, max(n, 1), x, 1)
    dtrsv(LOWER, TRANSPOSED, NON_UNIT, n, L, max(n, 1), x, 1)
