"""Operations on `count` consecutive floats. A call to BLAS costs more than a short one does."""

from math import sqrt

from qpserve.native.jit import kernel, tiny_kernel, vector_kernel
from qpserve.native.pointers import FloatPointer, IntPointer
from qpserve.native.simd import (
    SIMD_WIDTH,
    load,
    load_first,
    minus_product,
    spread,
    store,
    store_first,
    times,
    total,
)


@kernel
def dot(a: FloatPointer, b: FloatPointer, count: int) -> float:
    negated = spread(0.0)
    for at in range(0, count, SIMD_WIDTH):
        left = count - at
        negated = minus_product(negated, load_first(a, at, left), load_first(b, at, left))
    return -total(negated)


@kernel
def subtract_multiple(y: FloatPointer, factor: float, x: FloatPointer, count: int) -> None:
    """y −= factor·x."""
    factors, whole = spread(factor), count & -SIMD_WIDTH
    for at in range(0, whole, SIMD_WIDTH):
        store(y, at, minus_product(load(y, at), factors, load(x, at)))
    left = count - whole
    if left:
        last = minus_product(load_first(y, whole, left), factors, load_first(x, whole, left))
        store_first(y, whole, left, last)


@vector_kernel
def add_multiple(count: int, u: FloatPointer, a: float, v: FloatPointer, out: FloatPointer) -> None:
    """out = u + a·v. `out` may be u."""
    for i in range(count):
        out[i] = u[i] + a * v[i]


@kernel
def copy_multiple(y: FloatPointer, factor: float, x: FloatPointer, count: int) -> None:
    """y = factor·x. y may be x, or start before it."""
    for at in range(0, count, SIMD_WIDTH):
        store_first(y, at, count - at, times(spread(factor), load_first(x, at, count - at)))


@tiny_kernel
def givens(a: float, b: float) -> tuple[float, float, float]:
    """The cosine and sine that `rotate` (a, b) to (length, 0), and that length. b is not zero."""
    length = sqrt(a * a + b * b)
    return a / length, b / length, length


@kernel
def rotate(a: FloatPointer, b: FloatPointer, cosine: float, sine: float, count: int) -> None:
    """(a, b) = (cosine·a + sine·b, cosine·b − sine·a)."""
    c, s, minus_s = spread(cosine), spread(sine), spread(-sine)
    for at in range(0, count, SIMD_WIDTH):
        left = count - at
        first, second = load_first(a, at, left), load_first(b, at, left)
        store_first(a, at, left, minus_product(times(c, first), minus_s, second))
        store_first(b, at, left, minus_product(times(c, second), s, first))


@kernel
def largest_magnitude(x: FloatPointer, count: int) -> float:
    """NaN is passed over."""
    largest = 0.0
    for at in range(count):
        if abs(x[at]) > largest:
            largest = abs(x[at])
    return largest


@kernel
def list_nonzeros(x: FloatPointer, count: int, places: IntPointer, values: FloatPointer) -> int:
    """Returns how many there are. `places` and `values` have room for `count`."""
    found = 0
    for at in range(count):
        value = x[at]
        places[found], values[found] = at, value
        found += value != 0.0
    return found
