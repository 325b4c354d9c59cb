"""Changed copies of a problem: what they keep of the original, and what they share with it."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qpserve.arrays import Columns, Floats
from qpserve.errors import InputError
from qpserve.inputs.alignment import (
    NAME_FIELDS,
    VARIABLES,
    align,
    any_labels,
    names_from,
    standing_axes,
)
from qpserve.inputs.labels import Labels, is_labelled, vector_in_order
from qpserve.inputs.parts import FIELDS, read_constraints
from qpserve.inputs.storage import VECTORS
from qpserve.inputs.text import known_fields, read_names
from qpserve.inputs.vectors import finite_scalar, finite_vector, sized

if TYPE_CHECKING:
    from qpserve.problem import Problem

_VECTORS = frozenset((*VECTORS, "b", "r"))
# What a pickle leaves out, as it is made again from the fields.
_DERIVED = frozenset(("n", "_stored", "_loans", "_values", "_ranged", "_cones", "_squares"))


def replaced(problem: "Problem", changes: Mapping[str, Any], build: type["Problem"]) -> "Problem":
    changed = _with_vectors(problem, changes)
    if changed is None:
        changed = _rebuilt(problem, dict(known_fields(changes, FIELDS)), build)
    if problem.warnings:
        # A warning about a field starts with its name.
        standing = [each for each in problem.warnings if re.split(r"\W", each)[0] not in changes]
        changed.warnings = list(dict.fromkeys(standing + changed.warnings))
    return changed


def updated(problem: "Problem", changes: Mapping[str, Any], build: type["Problem"]) -> "Problem":
    if "g" in changes:
        changes = dict(changes)
        g, cones = changes.pop("g"), problem._cones
        if cones is None or "cones" in changes:
            message = "g is for a problem whose cones stay. Give each g inside its block of cones."
            raise InputError(message, field="g")
        if is_labelled(g):
            message = "g has labels, but stacked cones have none. Use to_numpy(), or give cones."
            raise InputError(message, field="g")
        g = sized("g", finite_vector("g", g), len(cones.g), f"the cones have {len(cones.g)} rows")
        changes["cones"] = cones._replace(g=g)
    changed = replaced(problem, changes, build)
    if changed.n != problem.n:
        message = f"The update has {changed.n} variables, but the problem has {problem.n}."
        raise InputError(message, field=next(iter(changes)))
    return changed


def with_start_in_order(problem: "Problem", options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a labelled x0 put into the order of the problem's variables."""
    if not is_labelled(options.get("x0")):
        return options
    names = {VARIABLES: problem.variable_names}
    variables = standing_axes(names, problem._labels, {"q": np.arange(problem.n)})[VARIABLES]
    return options | {"x0": vector_in_order("x0", options["x0"], variables)}


def pickled_state(problem: "Problem") -> dict[str, Any]:
    """Fields, so that a pickle outlives a change in how they are held."""
    state = {name: value for name, value in vars(problem).items() if name not in _DERIVED}
    return state | kept_fields(problem, {})


def _rebuilt(problem: "Problem", changes: dict[str, Any], build: type["Problem"]) -> "Problem":
    kept = {k: v for k, v in kept_fields(problem, changes).items() if k not in changes}
    names = {field: getattr(problem, field) for field in NAME_FIELDS}
    warnings: list[str] = []
    labels: dict[str, Labels] = {}
    read_constraints(changes, [])
    if any_labels(changes):
        labels = align(changes, standing_axes(names, problem._labels, kept), warnings)
    try:
        changed = build(**kept, **changes)
    except InputError as error:
        raise _advised(error, kept) from None
    changed.warnings += warnings
    if changed.n == problem.n and changes.keys().isdisjoint(("P", "A", "G", "P_triangle")):
        changed._stored = problem._matrices
    _carry_names(problem, changed, labels, changes)
    return changed


def _carry_names(
    problem: "Problem", changed: "Problem", labels: dict[str, Labels], changes: Mapping[str, Any]
) -> None:
    """Names and labels stay where they still fit, unless new labels take their place."""
    counts = dict(zip(NAME_FIELDS, changed._matrices.layout.sizes, strict=True))
    standing = {
        axis: each
        for axis, each in problem._labels.items()
        if (len(each) == counts[axis] if axis in counts else "R" not in changes)
    }
    changed._labels = standing | labels
    new_names = names_from(labels)
    for field in counts.keys() - changes.keys():
        names = getattr(problem, field)
        names = names if names is not None and len(names) == counts[field] else None
        relabelled = field in standing and standing[field] != labels.get(field)
        if field in new_names and (
            names is None or relabelled or _have_moved(names, labels[field])
        ):
            names = read_names(field, new_names[field])
        vars(changed)[field] = names


def _have_moved(names: Labels, labels: Labels) -> bool:
    """Names that have nothing in common with the labels are the caller's own choice."""
    return not set(names).isdisjoint(labels)


def _with_vectors(problem: "Problem", changes: Mapping[str, Any]) -> "Problem | None":
    """The copy, if only vectors change, and are right as they stand. Else None."""
    if not _VECTORS.issuperset(changes):
        return None
    ranged, r, parts = problem._ranged, problem.r, []
    for field, value in changes.items():
        if value is None or (field == "b" and ("l" in changes or "u" in changes)):
            return None
        if field == "r":
            r = finite_scalar("r", value)
        elif field == "b":
            ranged = False
            parts += [("l", value), ("u", value)]
        else:
            ranged = ranged or field in ("l", "u")
            parts.append((field, value))
    vectors = problem._matrices.layout.written(problem._vectors, parts)
    if vectors is None:
        return None
    copy = without_loans(problem)
    vars(copy).update(_values=vectors, _ranged=ranged, r=r, warnings=[])
    return copy


def without_loans(problem: "Problem") -> "Problem":
    """A shallow copy, which does not follow the matrices that the original's caller holds."""
    copy = object.__new__(type(problem))
    own = vars(copy)
    own.update(vars(problem))
    own.pop("_loans", None)
    return copy


def kept_fields(problem: "Problem", changes: Mapping[str, Any]) -> dict[str, Any]:
    """A part that is absent throughout is left out, so that it does not pin a size."""
    kept: dict[str, Any] = {"r": problem.r, "sense": problem.sense, "cones": problem._cones}
    kept |= {"quadratic": problem.quadratic or None, "integrality": problem.integrality}
    P, A, G = problem._matrices.held()
    if P.values.size if isinstance(P, Columns) else P.any():
        kept["P"] = P
    if problem.q.any() or (changes.get("P") is None and changes.get("R") is None):
        kept["q"] = problem.q
    for field in ("lb", "ub"):
        if np.isfinite(getattr(problem, field)).any():
            kept[field] = getattr(problem, field)
    if problem._least_squares is not None and changes.get("R", True) is not None:
        kept |= problem._least_squares._asdict()
    if changes.get("G", G) is not None:
        kept |= {"G": G} | _present(("h_lower", problem.h_lower), ("h", problem.h))
    if changes.get("A", A) is not None:
        kept["A"] = A
        if changes.get("b") is None and (problem._ranged or "l" in changes or "u" in changes):
            kept |= _present(("l", problem.l), ("u", problem.u))
        else:
            kept["b"] = problem.b
    return kept


def _advised(error: InputError, kept: Mapping[str, Any]) -> InputError:
    """The error, with advice if the field at fault is one that the caller did not give."""
    field = (error.field or "").partition("[")[0]
    if not _has_entries(kept.get(field)):
        return error
    advice = f"{field} was kept from the original problem, so replace it as well."
    return type(error)(f"{error} {advice}", field=error.field)


def _has_entries(part: Any) -> bool:
    if isinstance(part, Columns):
        return bool(part.rows)
    return bool(getattr(part, "size", isinstance(part, tuple)))


def _present(low: tuple[str, Floats], high: tuple[str, Floats]) -> dict[str, Floats]:
    """The sides that bound anything, or else the upper one, as a matrix needs a side."""
    return {field: side for field, side in (low, high) if np.isfinite(side).any()} or dict([high])
