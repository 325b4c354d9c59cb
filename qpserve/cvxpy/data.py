"""CVXPY's conic form as the fields of a problem.

It is: minimise ½ xᵀPx + cᵀx with b − Ax in a product of cones, in this order: zero, non-negative,
second-order, semidefinite, exponential, power.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.error import SolverError

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.cones import CONE_TYPES, ConeType, StackedCones
from qpserve.inputs.integrality import INTEGER
from qpserve.inputs.matrices import as_columns
from qpserve.inputs.vectors import INFINITE_BOUND, finite_vector

Data = dict[str, Any]


def fields_of(data: Data) -> dict[str, Any]:
    dims, program = data["dims"], data[settings.PARAM_PROB]
    rows, first_cone = sp.csr_array(data[settings.A]), dims.zero + dims.nonneg
    fields = _vectors(data)
    if (impossible := _impossible_rows(data)).any():
        # A problem would read a side of −inf as absent. The row 0 ≤ −1 is just as impossible.
        rows = sp.csr_array(sp.diags_array(1.0 - impossible) @ rows)
        fields["h"] = np.where(impossible[dims.zero : first_cone], -1.0, fields["h"])
    if not program.x.size:
        # A problem needs a variable. This one is fixed, and stands in no constraint.
        rows = sp.csr_array((rows.shape[0], 1))
        data = data | {settings.P: None}
        fields |= {"q": np.zeros(1), "lb": np.zeros(1), "ub": np.zeros(1)}
    fields |= {"P": data.get(settings.P), "A": rows[: dims.zero], "G": rows[dims.zero : first_cone]}
    if "g" in fields:
        F, g = as_columns("F", -rows[first_cone:]), finite_vector("g", fields.pop("g"))
        fields["cones"] = StackedCones(F, g, *blocks_of(data))
    if program.is_mixed_integer() and program.x.size:
        fields["integrality"] = np.zeros(program.x.size)
        fields["integrality"][_places(program.x.integer_idx)] = INTEGER
        fields["integrality"][_places(program.x.boolean_idx)] = INTEGER
    return fields


def changed_fields(last: Data, data: Data) -> dict[str, Any] | None:
    """What differs, for `Solver.update`. None if the model was compiled to another form."""
    if last[settings.A].shape != data[settings.A].shape or str(last["dims"]) != str(data["dims"]):
        return None
    program = data[settings.PARAM_PROB]
    if not program.x.size or _impossible_rows(last).any() or _impossible_rows(data).any():
        return None
    recompiled = program is not last[settings.PARAM_PROB]
    if recompiled and program.is_mixed_integer():
        return None
    matrices = (settings.P, settings.A)
    if recompiled or not all(_are_equal(last.get(key), data.get(key)) for key in matrices):
        return {field: part for field, part in fields_of(data).items() if field != "integrality"}
    before, now = _vectors(last), _vectors(data)
    return {field: now[field] for field in now if not np.array_equal(now[field], before[field])}


def constraint_starts(data: Data) -> Ints:
    """The first row of each of the compiled constraints."""
    sizes = np.array([each.size for each in data[settings.PARAM_PROB].constraints], np.int64)
    starts: Ints = sizes.cumsum() - sizes
    return starts


def blocks_of(data: Data) -> tuple[Ints, Ints, Ints, Floats]:
    """Types, sizes, counts and alphas: a block for each constraint, or for each alpha within it."""
    dims = data["dims"]
    pieces: dict[ConeType, list[int]] = {
        "second_order": dims.soc,
        "semidefinite": [order * (order + 1) // 2 for order in dims.psd],
        "exponential": [3] * dims.exp,
        "power": [3] * len(dims.p3d),
    }
    sizes = np.array([size for each in pieces.values() for size in each], np.int64)
    types = np.repeat([CONE_TYPES.index(each) for each in pieces], list(map(len, pieces.values())))
    alphas = np.append(np.zeros(len(sizes) - len(dims.p3d)), dims.p3d)
    starts = dims.zero + dims.nonneg + sizes.cumsum() - sizes
    opens = np.isin(starts, constraint_starts(data)) | (np.diff(alphas, prepend=0.0) != 0)
    firsts = np.flatnonzero(opens)
    return types[firsts], sizes[firsts], np.diff(firsts, append=len(sizes)), alphas[firsts]


def _vectors(data: Data) -> dict[str, Any]:
    dims, x, sides = data["dims"], data[settings.PARAM_PROB].x, data[settings.B]
    b, h, g = np.split(np.atleast_1d(sides), [dims.zero, dims.zero + dims.nonneg])
    lb, ub = (
        np.full(x.size, absent if data[key] is None else data[key], np.float64)
        for key, absent in ((settings.LOWER_BOUNDS, -np.inf), (settings.UPPER_BOUNDS, np.inf))
    )
    if len(booleans := _places(x.boolean_idx)):
        lb[booleans], ub[booleans] = np.maximum(lb[booleans], 0), np.minimum(ub[booleans], 1)
    vectors = {"q": data[settings.C], "b": b, "h": h, "lb": lb, "ub": ub}
    # The relative gap of a search is that of the whole objective, so the constant must go too.
    offset = float(data.get(settings.OFFSET, 0.0))
    vectors["r"] = offset if np.isfinite(offset) else 0.0
    return vectors | {"g": g} if len(g) else vectors


def _impossible_rows(data: Data) -> Flags:
    """The inequalities whose side is −inf."""
    dims, sides = data["dims"], np.atleast_1d(data[settings.B])
    impossible: Flags = sides <= -INFINITE_BOUND
    impossible[: dims.zero] = impossible[dims.zero + dims.nonneg :] = False
    if np.isfinite(sides[impossible]).any():
        raise SolverError(
            f"An inequality has a side of {sides[impossible].max():g}, and qpserve takes sides "
            f"only below {INFINITE_BOUND:g} in size. Use larger units."
        )
    return impossible


def _places(indices: Any) -> Ints:
    return np.array(indices, np.int64).ravel()


def _are_equal(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)
