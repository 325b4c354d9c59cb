"""A solution as CSV, for a spreadsheet: one row for each variable and each constraint."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from math import isfinite

from qpserve.arrays import Floats
from qpserve.solution import Certificate, Solution

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
# One that splits on semicolons or tabs does not see our quotes, so a cell can start inside a name.
_INNER_CELL = re.compile(rf'([;\t\r\n][\s"]*+)([{re.escape("".join(_FORMULA_STARTS))}]?)')


def solution_csv(solution: Solution) -> bytes:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(("kind", "index", "name", "value", "dual", "certificate"))
    table.writerow(("status", "", "", solution.status, "", ""))
    table.writerow(("objective", "", "", _number(solution.objective), "", ""))
    proof = solution.certificate or Certificate()
    ray = proof.z_box if proof.direction is None else proof.direction
    groups = (
        ("variable", "x", solution.variable_names, (solution.x, solution.z_box, ray)),
        ("equality", "A", solution.equality_names, (None, solution.y, proof.y)),
        ("inequality", "G", solution.inequality_names, (None, solution.z, proof.z)),
        (
            *("quadratic", "quadratic", solution.quadratic_names),
            (None, solution.z_quadratic, proof.z_quadratic),
        ),
        ("cone", "z_cone", _names_of_cone_rows(solution), (None, solution.z_cone, proof.z_cone)),
    )
    for group in groups:
        table.writerows(_rows(*group))
    # These come last, so that the rows before them have the same places in every solution.
    for kind in ("x_error", "bound", "nodes"):
        if (value := getattr(solution, kind)) is not None:
            table.writerow((kind, "", "", value if kind == "nodes" else _number(value), "", ""))
    content = text.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _names_of_cone_rows(solution: Solution) -> list[str]:
    """Each row has the name of its block."""
    names, blocks = solution.cone_names, enumerate(solution.cone_rows or ())
    return [
        (names[at] if names else None) or f"cones[{at}]" for at, rows in blocks for _ in range(rows)
    ]


def _rows(
    kind: str, stand_in: str, names: Sequence[str] | None, vectors: Sequence[Floats | None]
) -> Iterator[tuple[object, ...]]:
    count = max((len(each) for each in vectors if each is not None), default=0)
    columns = [[None] * count if each is None else each.tolist() for each in vectors]
    for at, numbers in enumerate(zip(*columns, strict=True)):
        name = (names[at] if names else None) or f"{stand_in}[{at}]"
        yield (kind, at, _inert(name), *map(_number, numbers))


def _number(value: float | None) -> str:
    return repr(float(value)) if value is not None and isfinite(value) else ""


def _inert(name: str) -> str:
    risky = name.lstrip().startswith(_FORMULA_STARTS) or name.startswith(("\t", "\r", "\n"))
    name = _INNER_CELL.sub(lambda cell: f"{cell[1]}'{cell[2]}" if cell[2] else cell[0], name)
    return f"'{name}" if risky else name
