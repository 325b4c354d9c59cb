"""Nested fields as the flat paths of an npz, and back."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns
from qpserve.errors import InputError, quote
from qpserve.formats.document import EXTRAS
from qpserve.formats.fields import (
    STACKED_CONES,
    STACKED_QUADRATIC,
    block_fields,
    stacked_blocks,
    triplets,
)
from qpserve.formats.json.frames import as_labelled
from qpserve.formats.sizes import MATRICES
from qpserve.inputs.entries import Entries
from qpserve.inputs.labels import is_labelled
from qpserve.inputs.matrices import width
from qpserve.inputs.vectors import real_array
from qpserve.problem import NUMERIC_FIELDS, Cone, QuadraticConstraint

_LISTS = ("quadratic", "cones", "variations")
_STACKED = (STACKED_CONES, STACKED_QUADRATIC)
_NUMERIC = frozenset((*NUMERIC_FIELDS, *MATRICES, "g", "integrality"))
_AXES = ("index", "columns")
# A name is split at no more dots than this, which bounds the recursion.
_DEEPEST = 8
# `numpy.savez(file, P_data=…)` is easier to type than a name with a dot in it.
_KEYWORD_STYLE = re.compile(r"(P|A|G|R|H|Aeq)_(format|shape|indptr|indices|data|rows|cols|values)")


def flattened(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Faulty values pass unchanged, to be reported by the reader."""
    members: dict[str, Any] = {}
    for name, value in fields.items():
        path = f"{prefix}{name}"
        if name in ("cones", "quadratic") and (stack := stacked_blocks(name, value)):
            members |= flattened(stack, prefix)
        elif name in _LISTS and isinstance(value, list | tuple) and value:
            members |= flattened(dict(enumerate(value)), f"{path}.")  # type: ignore[arg-type]
        elif parts := _parts(name, value):
            members |= flattened(parts, f"{path}.")
        else:
            members[path] = _leaf(name, value)
    return members


def _parts(name: str | int, value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Columns):
        arrays = {"indptr": value.indptr, "indices": value.indices, "data": value.values}
        return {"format": "csc", "shape": [value.rows, width(value)], **arrays}
    if name in _NUMERIC and is_labelled(value):
        labels = {k: list(map(str, getattr(value, k))) for k in _AXES if hasattr(value, k)}
        return labels | {"data": _leaf(str(name), np.asarray(value))}
    if isinstance(value, Entries):
        return triplets(value)
    if isinstance(value, QuadraticConstraint):
        return {"P": value._entries, "q": value.q, "h": value.h, "name": value.name}
    if isinstance(value, Cone):
        return block_fields(value)
    if name in MATRICES and sp.issparse(value):
        entries = sp.coo_array(value.reshape(1, -1) if value.ndim == 1 else value)
        arrays = {"rows": entries.row, "cols": entries.col, "values": entries.data}
        return {"shape": list(entries.shape), **arrays}
    nested = isinstance(name, int) or name in _NUMERIC or name in _STACKED
    return value if nested and isinstance(value, Mapping) else None


def _leaf(name: str, value: Any) -> Any:
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value
    if name in _NUMERIC and not isinstance(value, float | int | str | None):
        try:
            return real_array(name, value)
        except InputError:
            pass
    return value.tolist() if isinstance(value, np.ndarray) else value


def nested(members: Mapping[str, Any]) -> dict[str, Any]:
    root = _Branch()
    for path, value in members.items():
        keyword = _KEYWORD_STYLE.fullmatch(path)
        *steps, last = keyword.groups() if keyword else path.split(".", _DEEPEST)
        branch: Any = root
        for step in steps:
            branch = branch.setdefault(step, _Branch())
            if type(branch) is not _Branch:
                break
        if type(branch) is not _Branch or last in branch:
            message = f"The npz gives {quote(path)} both whole and in parts. Give it in one way."
            raise InputError(message, field=path[:60])
        branch[last] = value
    return {name: _settled(name, each) for name, each in root.items()}


class _Branch(dict[str, Any]):
    """A dict that paths made, as opposed to one that was stored whole."""


def _settled(name: str, value: Any, as_json: bool = False) -> Any:
    as_json = as_json or name in EXTRAS
    if type(value) is not _Branch:
        return value.tolist() if as_json and isinstance(value, np.ndarray) else value
    parts = {key: _settled(key, each, as_json) for key, each in value.items()}
    if name in _NUMERIC and "index" in parts:
        return as_labelled(name, {key: _settled(key, each, True) for key, each in parts.items()})
    if name not in _LISTS:
        return parts
    try:
        return [parts[str(at)] for at in range(len(parts))]
    except KeyError as gap:
        message = f"The npz lacks {name}.{gap.args[0]}. Number them from 0, with no gaps."
        raise InputError(message, field=name) from None
