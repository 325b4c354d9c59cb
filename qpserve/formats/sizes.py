"""Hold a problem's fields to the limits, while they are still as small as the input was."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.formats.cone_memory import check_cone_memory
from qpserve.formats.fields import STACKED_CONES, STACKED_QUADRATIC
from qpserve.formats.json.frames import Series
from qpserve.formats.limits import Limits
from qpserve.inputs.cones import CONE_TYPES
from qpserve.inputs.vectors import finite_scalar, finite_vector
from qpserve.problem import NUMERIC_FIELDS

MATRICES = ("P", "A", "G", "R", "F")
_SIZED = frozenset((*NUMERIC_FIELDS, "integrality"))


def check_sizes(fields: Mapping[str, Any], limits: Limits) -> None:
    """Whatever is malformed is left for `Problem` to describe."""
    curved, cones = (_only(list, fields.get(name)) for name in ("quadratic", "cones"))
    many_curved, many_cones = (
        _only(dict, fields.get(k)) for k in (STACKED_QUADRATIC, STACKED_CONES)
    )
    blocks = len(curved) + len(cones) + _length(many_curved.get("h"))
    limits.check_blocks(
        blocks + _length(many_cones.get("types")), "cones" if cones else "quadratic"
    )
    entries = _entries(fields, "", limits)
    for at, each in enumerate(curved):
        entries += _entries(_only(dict, each), f"quadratic[{at}].", limits)
        entries += _extent(_only(dict, each).get("q"))[2]
    entries += sum(_length(many_curved.get(name)) for name in ("P_values", "q_values"))
    _check_side(f"{STACKED_QUADRATIC}.n", _sides([many_curved.get("n", 0), 0])[0], limits)
    rows = triangle_rows = 0
    for at, each in enumerate([*cones, many_cones] if many_cones else cones):
        height, width, own = _extent(_only(dict, each).get("F"))
        _check_side(f"cones[{at}].F", width, limits)
        in_triangles = _rows_in_triangles(_only(dict, each), height)
        rows, triangle_rows = rows + height - in_triangles, triangle_rows + in_triangles
        entries += own
    check_cone_rows(rows, triangle_rows, entries, limits)


def check_cone_rows(rows: float, triangle_rows: float, entries: float, limits: Limits) -> None:
    """A row of a semidefinite cone is an entry of a matrix, and counts as one."""
    limits.check("max_dimension", rows, "The cones have {} rows", "cones")
    limits.check("max_nonzeros", entries + triangle_rows, "The matrices have {} entries")
    check_cone_memory(rows, triangle_rows, limits)


def _rows_in_triangles(block: Mapping[str, Any], height: int) -> int:
    """But for one of each piece, so that a huge `count` meets the limit on rows."""
    if isinstance(kind := block.get("type"), str):
        return height - _pieces(block.get("count"), height) if kind == "semidefinite" else 0
    try:
        types, sizes, counts = (finite_vector("", block[k]) for k in ("types", "sizes", "counts"))
        rows = ((sizes - 1).clip(0, height) * counts.clip(0, height)) @ (
            types == CONE_TYPES.index("semidefinite")
        )
    except (KeyError, ValueError):
        return 0
    return min(int(rows), height)


def _pieces(count: Any, height: int) -> int:
    try:
        return min(max(int(finite_scalar("count", count)), 1), height)
    except ValueError:
        return min(1, height)


def _only(kind: Any, value: Any) -> Any:
    return value if isinstance(value, kind) else kind()


def _check_side(field: str, side: int, limits: Limits) -> None:
    if side > limits.max_dimension:
        raise limits.refusal("max_dimension", f"{field} has a side of {side:,}", field)


def _entries(fields: Mapping[str, Any], prefix: str, limits: Limits) -> int:
    total = 0
    for name, value in fields.items():
        if name in _SIZED:
            rows, columns, entries = _extent(value)
            _check_side(prefix + name, max(rows, columns), limits)
            total += entries if name in MATRICES else 0
    return total


def _extent(value: Any) -> tuple[int, int, int]:
    """Rows, columns and entries, as declared."""
    if isinstance(value, list):
        columns = len(value[0]) if value and isinstance(value[0], list) else 1
        return len(value), columns, len(value) * columns
    if isinstance(value, dict):
        rows, columns = _sides(value.get("shape"))
        parts = map(value.get, ("values", "data", "rows", "cols", "indices"))
        return rows, columns, max(map(_length, parts))
    if isinstance(value, np.ndarray | Series):
        array = np.asarray(value)
        rows, *others = array.shape or (1,)
        return rows, max(others, default=1), int(np.count_nonzero(array))
    if value is not None and sp.issparse(value):
        return value.shape[0], value.shape[-1], value.nnz
    return 0, 0, 0


def _sides(shape: Any) -> tuple[int, int]:
    if type(shape) is list and len(shape) == 2 and type(shape[0]) is type(shape[1]) is int:
        return max(shape[0], 0), max(shape[1], 0)
    try:
        rows, columns = finite_vector("shape", shape).clip(0, 1e18)
    except ValueError:
        return 0, 0
    return int(rows), int(columns)


def _length(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.size
    return len(value) if isinstance(value, list) else 0
