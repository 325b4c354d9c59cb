"""A problem's blocks of cones, stacked so that many small ones cost in step with their number."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from qpserve.arrays import Columns, Floats, Ints
from qpserve.errors import InputError, LimitError
from qpserve.inputs.cone_block import (
    CONE_FIELDS,
    CONE_TYPES,
    Cone,
    ConeType,
    _check_pieces,
    triangle_order,
)
from qpserve.inputs.entries import LARGEST_INDEX, Entries
from qpserve.inputs.matrices import as_columns, to_entries, width
from qpserve.inputs.text import is_list, known_fields, within
from qpserve.inputs.vectors import shown, wrong_width

__all__ = [
    "CONE_FIELDS",
    "CONE_TYPES",
    "Blocks",
    "Cone",
    "ConeType",
    "StackedCones",
    "_check_pieces",
    "first_width",
    "read_cones",
    "stack_cones",
    "triangle_order",
]


class StackedCones(NamedTuple):
    """All the blocks' rows in F and g. The other fields have one entry for each block.

    `types` index CONE_TYPES, `sizes` are the rows of one piece, and `alphas` are 0 but for powers.
    """

    F: Columns
    g: Floats
    types: Ints
    sizes: Ints
    counts: Ints
    alphas: Floats
    names: Sequence[str | None] | None = None


class Blocks(Sequence[Cone]):
    """Stacked cones seen as a list of blocks, each made when it is read."""

    def __init__(self, stacked: StackedCones) -> None:
        self.stacked = stacked
        self._by_row: Entries | None = None
        self._ends = np.cumsum(stacked.sizes * stacked.counts)

    def __len__(self) -> int:
        return len(self._ends)

    @overload
    def __getitem__(self, at: int) -> Cone: ...
    @overload
    def __getitem__(self, at: slice) -> list[Cone]: ...
    def __getitem__(self, at: int | slice) -> Cone | list[Cone]:
        if isinstance(at, slice):
            return [self[each] for each in range(len(self))[at]]
        _, g, types, sizes, counts, alphas, names = self.stacked
        end, count = int(self._ends[at]), int(counts[at])
        start = end - int(sizes[at]) * count
        alpha, name = float(alphas[at]) or None, names[at] if names else None
        block = Cone(
            CONE_TYPES[types[at]], self._rows(start, end), g[start:end], count, alpha, name
        )
        return block._read_only()

    def _rows(self, start: int, end: int) -> Entries:
        if self._by_row is None:
            shape, rows, columns, values = to_entries(self.stacked.F)
            order = rows.argsort(kind="stable")
            self._by_row = Entries(shape, rows[order], columns[order], values[order])
        (_, n), rows, columns, values = self._by_row
        own = slice(*rows.searchsorted((start, end)))
        return Entries((end - start, n), rows[own] - start, columns[own], values[own])

    def __repr__(self) -> str:
        return f"<{len(self)} blocks of cones>"


def read_cones(given: Any, warnings: list[str]) -> StackedCones | list[Cone]:
    """Cones that are stacked already are taken as they are."""
    if isinstance(given, Blocks):
        return given.stacked
    if isinstance(given, StackedCones):
        return given
    if not is_list(given) or isinstance(given, np.ndarray):
        message = "cones must be a list of {type, F, g, count, alpha, name}, even of one."
        raise InputError(message, field="cones")
    blocks = [_block(at, each) for at, each in enumerate(given)]
    warnings += [f"cones[{at}].{text}" for at, each in enumerate(blocks) for text in each._warnings]
    return blocks


def first_width(cones: StackedCones | list[Cone]) -> int:
    return width(cones.F) if isinstance(cones, StackedCones) else cones[0]._F.shape[1]


def stack_cones(blocks: StackedCones | list[Cone], n: int, because: str) -> StackedCones | None:
    if isinstance(blocks, StackedCones):
        if width(blocks.F) != n:
            raise wrong_width("cones[0].F", width(blocks.F), because)
        return blocks if len(blocks.types) else None
    if not blocks:
        return None
    shapes, rows, columns, values = zip(*(each._F for each in blocks), strict=True)
    heights, widths = np.array(shapes).T
    if (widths != n).any():
        at = int((widths != n).argmax())
        raise wrong_width(f"cones[{at}].F", widths[at], because)
    if heights.sum() > LARGEST_INDEX:
        raise LimitError(f"The cones have {heights.sum():,} rows: too many.", field="cones")
    offsets = (heights.cumsum() - heights).repeat([len(each) for each in rows])
    F = Entries(
        (int(heights.sum()), n),
        np.concatenate(rows) + offsets,
        np.concatenate(columns),
        np.concatenate(values),
    )
    counts, names = np.array([each.count for each in blocks]), tuple(each.name for each in blocks)
    return StackedCones(
        F=as_columns("cones.F", F),
        g=np.concatenate([each.g for each in blocks]),
        types=np.array([CONE_TYPES.index(each.type) for each in blocks]),
        sizes=heights // counts,
        counts=counts,
        alphas=np.array([each.alpha or 0.0 for each in blocks]),
        names=names if any(names) else None,
    )


def _block(at: int, given: Any) -> Cone:
    if isinstance(given, Cone):
        return given
    place = f"cones[{at}]"
    try:
        if isinstance(given, Mapping):
            known_fields(given, CONE_FIELDS)
            if given.get("type") is not None and given.get("F") is not None:
                return Cone(**given)
    except InputError as error:
        refusal = within(place, error)
        if isinstance(name := given.get("name"), str):
            refusal.args = (f"In {place}, named {shown(name)}: {error}",)
        raise refusal from None
    raise InputError(f"{place} needs type and F, and may have g, count, alpha, name.", field=place)
