"""Error against iteration, as text for a terminal or as an image. Both axes are logarithmic."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from math import ceil, floor
from pathlib import Path
from string import ascii_lowercase
from textwrap import wrap
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Floats
from qpserve.cli.files import faults_of
from qpserve.errors import InputError

_IMAGES = (".png", ".svg", ".pdf")
# With its axes, a chart fits a terminal of 80 by 24.
_WIDTH, _HEIGHT = 68, 17
# An exact answer is drawn at the level of rounding.
_LEAST_ERROR = 1e-16


class Curve(NamedTuple):
    name: str
    errors: Sequence[float]

    def points(self) -> tuple[Floats, Floats]:
        """Rows are counted from 1, as a logarithmic axis has no 0."""
        return np.arange(1.0, len(self.errors) + 1), np.maximum(self.errors, _LEAST_ERROR)


def text_chart(curves: Sequence[Curve]) -> Iterator[str]:
    """Each curve is drawn with its own letter."""
    curves = [curve for curve in curves if curve.errors]
    if not curves:
        return
    logarithms = [np.log10(curve.points()) for curve in curves]
    right = max(ceil(max(x[-1] for x, _ in logarithms)), 1)
    bottom = floor(min(y.min() for _, y in logarithms))
    decades_a_line = ceil(max(max(y.max() for _, y in logarithms) - bottom, 1) / (_HEIGHT - 1))
    lines = ceil((max(y.max() for _, y in logarithms) - bottom) / decades_a_line) + 1
    grid, across = np.full((lines, _WIDTH), " "), np.linspace(0, right, _WIDTH)
    for letter, (x, y) in zip(ascii_lowercase, logarithms, strict=False):
        columns = np.arange(round(x[-1] / right * (_WIDTH - 1)) + 1)
        heights = np.interp(across[columns], x, y)
        heights[-1] = y[-1]
        grid[np.round((heights - bottom) / decades_a_line).astype(int), columns] = letter
    yield ""
    yield "error"
    for line in reversed(range(lines)):
        yield f"{f'1e{bottom + line * decades_a_line}':>6} |{''.join(grid[line])}".rstrip()
    yield f"{'+':>8}{'-' * _WIDTH}"
    ticks = ""
    for decade in range(right + 1):
        label = f"{10**decade:,}"
        ticks = ticks.ljust(min(round(decade / right * (_WIDTH - 1)), _WIDTH - len(label))) + label
    yield f"{'':8}{ticks}"
    yield f"{'':8}{'iteration + 1':^{_WIDTH}}".rstrip()
    keys = (
        f"{letter}={curve.name}" for letter, curve in zip(ascii_lowercase, curves, strict=False)
    )
    yield from wrap("  ".join(keys), _WIDTH + 8)


def check_image(path: Path) -> None:
    """Refuse, before any solve, a plot that could not be saved."""
    with faults_of(path):
        if path.suffix.lower() not in _IMAGES:
            raise InputError(f"End the name with one of {', '.join(_IMAGES)}.")
        if not path.parent.is_dir():
            raise InputError("Its folder does not exist.")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install it with: pip install 'qpserve[plot]'")


def save_image(curves: Sequence[Curve], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    for at, curve in enumerate(each for each in curves if each.errors):
        style = "-" if at < 10 else "--"  # the colours repeat after ten
        axes.plot(*curve.points(), style, marker="o", markevery=[-1], label=curve.name)
    axes.set(xlabel="iteration + 1", ylabel="largest of the residuals and the gap")
    axes.grid(alpha=0.3)
    if axes.lines:
        figure.legend(loc="outside right upper")
    with faults_of(path):
        figure.savefig(path, dpi=150)
