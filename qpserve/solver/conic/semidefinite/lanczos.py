"""How far a definite matrix LLᵀ can move along D: until L⁻¹DL⁻ᵀ has an eigenvalue of −1.

Lanczos' method finds that eigenvalue in a few products with a vector (Toh, 2002). The step that
it gives may be too long, so it is kept only if the new point has a Cholesky factor.
"""

from math import sin, sqrt

from qpserve.arrays import Floats
from qpserve.linalg.dense.vectors import dot
from qpserve.native.blas import LOWER, NON_UNIT, PLAIN, TRANSPOSED, dtrsv
from qpserve.native.jit import entry, kernel
from qpserve.native.pointers import FloatPointer, fill_zero, pointer
from qpserve.native.symmetric import dsterf, dsymv
from qpserve.solver.conic.semidefinite.blocks import Blocks, add_multiple

# The least Ritz value is computed every `_EVERY` steps. The method stops once it changes by less
# than `_SETTLED` times its own size, or times the rate found in earlier blocks. Tuned on SDPLIB.
_EVERY, _SETTLED, _MOST_STEPS = 4, 2e-3, 64
# If the next Lanczos vector is this short relative to the last diagonal entry, the Krylov space is
# invariant up to rounding, and the Ritz values are exact.
_EXHAUSTED = 1e-12


def lanczos_work(order: int) -> int:
    return 4 * order + 4 * _MOST_STEPS


@kernel
def _least_ritz_value(steps: int, tridiagonal: FloatPointer) -> float:
    """`tridiagonal` holds the diagonal, the subdiagonal, and room for a copy of both."""
    copy = pointer(tridiagonal, 2 * _MOST_STEPS)
    for i in range(steps):
        copy[i], copy[_MOST_STEPS + i] = tridiagonal[i], tridiagonal[_MOST_STEPS + i]
    dsterf(steps, copy, pointer(copy, _MOST_STEPS))
    return copy[0]


@kernel
def _apply(
    n: int,
    L: FloatPointer,
    D: FloatPointer,
    v: FloatPointer,
    out: FloatPointer,
    spare: FloatPointer,
) -> None:
    for i in range(n):
        spare[i] = v[i]
    dtrsv(LOWER, TRANSPOSED, NON_UNIT, n, L, n, spare, 1)
    dsymv(LOWER, n, 1.0, D, n, spare, 1, 0.0, out, 1)
    dtrsv(LOWER, PLAIN, NON_UNIT, n, L, n, out, 1)


@kernel
def _block_rate(n: int, L: FloatPointer, D: FloatPointer, rate: float, work: FloatPointer) -> float:
    previous, current, residual = work, pointer(work, n), pointer(work, 2 * n)
    spare, tridiagonal = pointer(work, 3 * n), pointer(work, 4 * n)
    fill_zero(current, n)
    for i in range(n):
        residual[i] = sin((i + 1.0) ** 2)  # no pattern that the data might share
    length, found, last = sqrt(dot(residual, residual, n)), 0.0, min(n, _MOST_STEPS)
    for step in range(1, last + 1):
        previous, current, residual = current, residual, previous
        for i in range(n):
            current[i] /= length
        _apply(n, L, D, current, residual, spare)
        add_multiple(n, -length, previous, residual)
        along = dot(current, residual, n)
        add_multiple(n, -along, current, residual)
        length = sqrt(dot(residual, residual, n))
        tridiagonal[step - 1], tridiagonal[_MOST_STEPS + step - 1] = along, length
        is_last = step == last or not length > _EXHAUSTED * abs(along)
        if is_last or step % _EVERY == 0:
            before, found = found, -_least_ritz_value(step, tridiagonal)
            if is_last or (step > _EVERY and found - before < _SETTLED * max(found, rate)):
                break
    return max(found, rate)


@entry
def shrinking_rate(blocks: Blocks, L: Floats, D: Floats, rate: float, work: Floats) -> float:
    """Minus the least eigenvalue of L⁻¹DL⁻ᵀ over all the blocks, or `rate` if that is more."""
    for k in range(len(blocks.orders)):
        n, at = blocks.orders[k], blocks.offsets[k]
        rate = _block_rate(n, pointer(L, at), pointer(D, at), rate, pointer(work, 0))
    return rate
