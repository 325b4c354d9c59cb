"""A kernel's memory: a struct that Python owns, and that kernels pass by its address.

numba takes longer to unbox twenty arrays at each call than a small problem takes to solve. So an
entry takes one array of floats, at whose start the struct lies:

    class Workspace(Struct):
        size: int
        x: Vector

    workspace_in = struct_reader(Workspace)

    @entry
    def _lay_out(memory: Floats, numbers: Floats) -> None:
        work = workspace_in(memory)
        work.size = len(numbers)
        lay_out_vectors(work, pointer(numbers, 0), work.size)

    work = Workspace()
    work.lay_out(_lay_out, numbers=np.zeros(3))

A field is an int, a bool or a float; a pointer; an array with one axis; a named tuple of these,
bools aside; or another struct, which lies inside this one. A kernel that reads a named tuple gets
a copy, and one that reads an inner struct gets its address.
"""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from struct import Struct as Format
from typing import Annotated, Any, ClassVar, NoReturn, TypeVar, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from qpserve.arrays import Floats, Indices, Ints
from qpserve.native.aliasing import Region, in_region
from qpserve.native.pointers import FloatPointer, IndexPointer, IntPointer, PointerType
from qpserve.native.primitive import primitive

# A pointer that `lay_out_vectors` sets.
Vector = Annotated[FloatPointer, "vector"]
# Pointers to kernels, and arrays to Python and to the type checker.
SharedFloats = Annotated[Floats, "pointer"]
SharedInts = Annotated[Ints, "pointer"]

_Fields = TypeVar("_Fields", bound="Struct")

_WORD = ir.IntType(64)
_KINDS: dict[Any, Any] = {
    int: types.int64,
    bool: types.boolean,
    float: types.float64,
    FloatPointer: PointerType(types.float64),
    IntPointer: PointerType(types.int64),
    IndexPointer: PointerType(types.uint32),
    Vector: PointerType(types.float64),
    SharedFloats: PointerType(types.float64),
    SharedInts: PointerType(types.int64),
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Indices: types.uint32[::1],
}
# numba holds an array as its owner, its Python object, its number of items, their size, their
# address, and the length and the stride of its axis.
_ARRAY_WORDS = 7
# These take any contiguous array, which the type checker does not know before Python 3.12.
_FLOAT: Any = Format("d")
_INTEGER: Any = Format("q")
_ARRAY: Any = Format(f"{_ARRAY_WORDS}q")


class Struct:
    """A subclass annotates its fields, which start as zero. Entries take its `memory`.

    Python reads and writes a scalar in place. Any other field reads as the object that Python last
    gave it, which the struct keeps alive. Python takes about 1 µs to write each address, so a
    struct that is made for every solve has its addresses written by `lay_out`.
    """

    WORDS: ClassVar[int]  # the floats that it takes
    VECTORS: ClassVar[int]  # how many `Vector` fields it has, without those of inner structs

    def __init_subclass__(cls) -> None:
        kind = _struct_type(cls)
        cls.WORDS, cls.VECTORS = kind.words, len(kind.vectors)
        for name, hint in _hints(cls).items():
            setattr(cls, name, _python_field(name, hint, kind.places[name]))

    def __init__(self, memory: Floats | None = None) -> None:
        """With `memory`, this is a view of the struct at the start of that array."""
        self.memory = np.zeros(self.WORDS) if memory is None else memory
        self._kept: dict[str, Any] = {}

    def __reduce__(self) -> NoReturn:
        raise TypeError("A struct holds addresses, so it cannot be copied or pickled.")

    def lay_out(self, fill: Callable[..., None], **given: Any) -> None:
        """Calls the entry `fill` with `memory` and the given values in order, and keeps them alive.

        A value that has the name of a field is what Python then reads from that field.
        """
        self._kept.update(given)
        fill(self.memory, *given.values())


def struct_reader(fields: type[_Fields]) -> Callable[[Floats], _Fields]:
    """Makes the function with which a kernel sees a struct's `memory` as its fields."""
    kind = _struct_type(fields)

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        data = context.make_array(call.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(data, _WORD.as_pointer())

    @primitive(lambda *_: kind, emit)
    def struct_in(memory: Floats) -> _Fields:
        raise TypeError("Only compiled code can read a struct from its memory.")

    return struct_in


def _emit_vectors(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    struct, (address, start, length) = call.args[0], arguments
    for name in struct.vectors:
        field = _field(builder, struct, address, name, start.type)
        in_region(builder.store(start, field), "address field")
        start = builder.gep(start, [length], inbounds=True)
    return start


@primitive(lambda *_: _KINDS[Vector], _emit_vectors)
def lay_out_vectors(struct: Struct, start: FloatPointer, length: int) -> FloatPointer:
    """Gives each `Vector` field in turn `length` floats from `start` on. Returns their end."""
    raise TypeError("Only compiled code can lay out vectors.")


# The layout.


class _StructType(types.Type):  # type: ignore[misc]
    """`places` are the fields' offsets, in words of 8 bytes."""

    def __init__(self, fields: type) -> None:
        hints = _hints(fields)
        self.kinds = {name: _kind_of(hint) for name, hint in hints.items()}
        self.vectors = [name for name, hint in hints.items() if hint == Vector]
        self.places: dict[str, int] = {}
        self.words = 0
        for name, kind in self.kinds.items():
            self.places[name] = self.words
            self.words += _words_of(kind)
        super().__init__(name=f"Struct({fields.__module__}.{fields.__qualname__})")


_struct_type: Callable[[type], _StructType] = cache(_StructType)


def _hints(fields: type) -> dict[str, Any]:
    hints = get_type_hints(fields, include_extras=True)
    return {name: hint for name, hint in hints.items() if get_origin(hint) is not ClassVar}


def _kind_of(hint: Any) -> Any:
    if hint in _KINDS:
        return _KINDS[hint]
    if isinstance(hint, type) and issubclass(hint, Struct):
        return _struct_type(hint)
    if hasattr(hint, "_fields"):
        kinds = [_kind_of(each) for each in _hints(hint).values()]
        if not any(isinstance(kind, types.Boolean | _StructType) for kind in kinds):
            return types.BaseTuple.from_types(kinds, hint)
    raise TypeError(f"A struct cannot hold {hint}.")


def _words_of(kind: Any) -> int:
    if isinstance(kind, _StructType):
        return kind.words
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words_of, kind))
    return _ARRAY_WORDS if isinstance(kind, types.Array) else 1


# The fields as Python sees them.


def _python_field(name: str, hint: Any, place: int) -> property:
    kind = _kind_of(hint)
    if isinstance(kind, _StructType):
        return _inner_field(name, hint, place)
    if hint in (int, bool, float):
        return _scalar_field(hint, place)
    write = _writer(kind, place)

    def read(struct: Struct) -> Any:
        if name not in struct._kept:
            raise AttributeError(f"Python has not set `{name}`, so only kernels can read it.")
        return struct._kept[name]

    def write_and_keep(struct: Struct, value: Any) -> None:
        struct._kept[name] = write(struct.memory, value)

    return property(read, write_and_keep)


def _scalar_field(convert: type, place: int) -> property:
    word, offset = _FLOAT if convert is float else _INTEGER, 8 * place
    return property(
        lambda struct: convert(word.unpack_from(struct.memory, offset)[0]),
        lambda struct, value: word.pack_into(struct.memory, offset, convert(value)),
    )


def _inner_field(name: str, inner: type[Struct], place: int) -> property:
    def read(struct: Struct) -> Any:
        if name not in struct._kept:
            struct._kept[name] = inner(struct.memory[place:])
        return struct._kept[name]

    return property(read)


def _writer(kind: Any, place: int) -> Callable[[Floats, Any], Any]:
    """Makes a function that writes a value into a struct's memory, and returns it as written.

    An array of another type, or one with gaps, is copied first.
    """
    if isinstance(kind, types.BaseTuple):
        places = accumulate(map(_words_of, kind), initial=place)
        writers = list(map(_writer, kind, places))
        return lambda memory, parts: kind.instance_class(
            *(write(memory, part) for write, part in zip(writers, parts, strict=True))
        )
    if isinstance(kind, types.Number):
        word = _FLOAT if kind == types.float64 else _INTEGER
        return lambda memory, number: word.pack_into(memory, 8 * place, number) or number
    dtype, is_pointer = np.dtype(kind.dtype.name), isinstance(kind, PointerType)

    def write_array(memory: Floats, value: Any) -> Any:
        array = np.ascontiguousarray(value, dtype)
        if is_pointer:
            _INTEGER.pack_into(memory, 8 * place, array.ctypes.data)
        else:
            count, step = array.size, array.itemsize
            _ARRAY.pack_into(memory, 8 * place, 0, 0, count, step, array.ctypes.data, count, step)
        return array

    return write_array


# The fields as kernels see them.


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructFields(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.kinds.get(name)


def _field(builder: Any, struct: _StructType, address: Any, name: str, held: Any) -> Any:
    word = builder.gep(address, [_WORD(struct.places[name])], inbounds=True)
    return builder.bitcast(word, held.as_pointer())


def _region(kind: Any) -> Region:
    return "scalar field" if isinstance(kind, types.Number | types.Boolean) else "address field"


def _emit_get(context: Any, builder: Any, struct: _StructType, address: Any, name: str) -> Any:
    kind = struct.kinds[name]
    if isinstance(kind, _StructType):
        return _field(builder, struct, address, name, _WORD)
    held = _WORD if kind == types.boolean else context.get_value_type(kind)
    value = in_region(builder.load(_field(builder, struct, address, name, held)), _region(kind))
    return builder.icmp_unsigned("!=", value, _WORD(0)) if kind == types.boolean else value


def _emit_set(context: Any, builder: Any, call: Any, arguments: Any, name: str) -> None:
    (struct, given), kind = call.args, call.args[0].kinds[name]
    if isinstance(kind, _StructType):
        raise TypeError(f"`{name}` is an inner struct, so only its fields can be set.")
    value = context.cast(builder, arguments[1], given, kind)
    value = builder.zext(value, _WORD) if kind == types.boolean else value
    if context.get_abi_sizeof(value.type) != 8 * _words_of(kind):
        raise TypeError(f"numba does not lay out `{name}` as this module expects.")
    field = _field(builder, struct, arguments[0], name, value.type)
    in_region(builder.store(value, field), _region(kind))


lower_getattr_generic(_StructType)(_emit_get)
lower_setattr_generic(_StructType)(_emit_set)
