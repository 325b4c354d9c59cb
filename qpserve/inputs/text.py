"""A caller's names and keywords, checked."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qpserve.errors import InputError, quote, suggestion
from qpserve.inputs.vectors import shown


def known_fields(given: Mapping[str, Any], names: tuple[str, ...]) -> Mapping[str, Any]:
    for name in given:
        if name not in names:
            message = f"{quote(name)} is not a field. {suggestion(str(name), names)}"
            raise InputError(message, field=str(name)[:60])
    return given


def is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)


def within(place: str, error: InputError) -> InputError:
    """An error in one of a list's items, such as `cones[2]`, with that place named."""
    return type(error)(f"In {place}: {error}", field=f"{place}.{error.field}")


def read_names(field: str, given: Any) -> tuple[str, ...]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not is_list(given):
        raise InputError(f"{field} is {shown(given)}. Give a list of strings.", field=field)
    names = tuple(given)
    if {str}.issuperset(map(type, names)) and "".join(names).isascii():
        return names
    return tuple(read_text(field, f"{field}[{at}]", name) for at, name in enumerate(names))


def check_count(field: str, names: tuple[str, ...] | None, count: int) -> None:
    if names is not None and len(names) != count:
        raise InputError(f"{field} has {len(names)} names. Give {count}.", field=field)


def some_of(names: Sequence[str]) -> str:
    return quote(names[0]) + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")


def repeat_warnings(field: str, names: tuple[str, ...] | None) -> list[str]:
    """An empty name is no name, and so may repeat."""
    if names is None or len(set(names)) == len(names):
        return []
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    finding = "so their results can be told apart only by position"
    return [f"{field} repeats {some_of(repeated)}, {finding}."] if repeated else []


def read_text(field: str, place: str, given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f"{place} is {shown(given)}. Give a string.", field=field)
    try:
        return given.encode().decode()
    except UnicodeError:
        message = f"{place} holds half of a surrogate pair. Give whole text."
        raise InputError(message, field=field) from None
