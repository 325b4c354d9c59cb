"""One stretch of memory, seen as a named tuple of vectors."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import types

from qpserve.native.primitive import primitive

_Tuple = TypeVar("_Tuple", bound=tuple[Any, ...])


def slicer(fields: type[_Tuple]) -> Callable[..., _Tuple]:
    """A primitive of `(start, length, *leading)`, for a named tuple.

    `leading` fills its first fields. The others point to vectors of `length` items, which lie end
    to end from the pointer `start`.
    """
    count = len(fields._fields)  # type: ignore[attr-defined]

    def result(start: Any, _: Any, *leading: Any) -> Any:
        return types.BaseTuple.from_types([*leading, *[start] * (count - len(leading))], fields)

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        start, length, *values = arguments
        for k in range(count - len(values)):
            values.append(builder.gep(start, [builder.mul(length, length.type(k))], inbounds=True))
        return context.make_tuple(builder, call.return_type, values)

    @primitive(result, emit)
    def sliced(start: Any, length: int, *leading: Any) -> _Tuple:
        raise TypeError("Only compiled code can slice memory.")

    return sliced
