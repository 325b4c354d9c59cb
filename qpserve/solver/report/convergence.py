"""The order and factor of convergence that a log shows."""

from collections.abc import Sequence
from math import exp, inf, log

from qpserve.log import Block
from qpserve.solution import Convergence

# The fit needs the starting point, and three errors that are two rows apart.
_FEWEST_ROWS = 6
# An order below 1 plus this is reported as 1, because noise in it would distort the factor.
# Empirical.
_LINEAR = 0.15


def observed_convergence(blocks: Sequence[Block]) -> Convergence | None:
    """Fits three errors from the latter part of the longest phase, if they fall.

    The error is the largest of the residuals and the gap. The rows are an even number apart, as
    many methods zigzag.
    """
    counts: dict[str, int] = {}
    for block in blocks:
        # The gap of a search is not the error of an iteration.
        if block.phase != "search":
            counts[block.phase] = counts.get(block.phase, 0) + len(block.table)
    phase, rows = "", 0
    for name, count in counts.items():
        if count > rows:
            phase, rows = name, count
    if rows < _FEWEST_ROWS:
        return None
    stride = 2 * (rows // 8 or 1)
    errors: list[float] = []
    back = 1
    for block in reversed(blocks):
        if block.phase == phase:
            while back <= len(block.table) and len(errors) < 3:
                error = 0.0
                for number in block.table[-back].tolist()[1:4]:
                    if number > error:  # never true of NaN
                        error = number
                errors.append(error)
                back += stride
            back -= len(block.table)
    last, middle, first = errors
    if not 0 < last < middle < first < inf:
        return None
    first, middle, last = log(first), log(middle), log(last)
    if not last < middle < first:
        return None
    order = ((middle - last) / (first - middle)) ** (1 / stride)
    if order < 1 + _LINEAR:
        return Convergence(order=1.0, factor=exp((last - first) / (2 * stride)))
    power = order**stride
    exponent = (last - power * middle) * (order - 1) / (power - 1)
    return Convergence(order=order, factor=exp(exponent)) if abs(exponent) < 700 else None
