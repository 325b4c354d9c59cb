"""Bare addresses into arrays.

Indexing a pointer is one instruction, where an array first tests for a negative index, and any
integer read through one is an int64, so that signed and unsigned never mix. A pointer has no
length and does not keep its array alive: it lives only inside a kernel or a struct.
"""

import operator
from typing import Annotated, Any, Protocol, SupportsIndex, TypeVar, cast, overload

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from qpserve.arrays import Floats
from qpserve.native.aliasing import in_region
from qpserve.native.primitive import primitive, register

# The end of a linked list, or the parent of a root.
NONE = -1

_WORD = ir.IntType(64)
_Item = TypeVar("_Item", int, float)


class Address(Protocol[_Item]):
    """Any integer may index one, NumPy's included."""

    def __getitem__(self, at: SupportsIndex, /) -> _Item: ...
    def __setitem__(self, at: SupportsIndex, value: _Item, /) -> None: ...


FloatPointer = Address[float]
IntPointer = Address[int]
# The same to the type checker. In a struct, an IntPointer is to int64 and this is to uint32.
IndexPointer = Annotated[IntPointer, "uint32"]


class PointerType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.item = types.int64 if isinstance(dtype, types.Integer) else dtype
        super().__init__(name=f"Pointer({dtype})")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        """So that a kernel can set a struct's pointer from a contiguous array."""
        is_array = isinstance(other, types.Array) and other.layout == "C"
        return Conversion.safe if is_array and other.dtype == self.dtype else None


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.dtype).get_data_type().as_pointer())


def _emit_cast(context: Any, builder: Any, array: Any, _: Any, value: Any) -> Any:
    return context.make_array(array)(context, builder, value).data


def _emit_pointer(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    base = arguments[0]
    if isinstance(call.args[0], types.Array):
        base = context.make_array(call.args[0])(context, builder, base).data
    return builder.gep(base, [arguments[1]], inbounds=True)


def _emit_read(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    address = builder.gep(arguments[0], [arguments[1]], inbounds=True)
    value = in_region(builder.load(address), "item")
    return context.cast(builder, value, call.args[0].dtype, call.return_type)


def _emit_write(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    value = context.cast(builder, arguments[2], call.args[2], call.args[0].dtype)
    address = builder.gep(arguments[0], [arguments[1]], inbounds=True)
    in_region(builder.store(value, address), "item")
    return context.get_dummy_value()


def _emit_set_bytes(byte: int) -> Any:
    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        size = builder.mul(arguments[1], ir.IntType(64)(call.args[0].dtype.bitwidth // 8))
        address = builder.bitcast(arguments[0], ir.IntType(8).as_pointer())
        memset = builder.module.declare_intrinsic("llvm.memset", [address.type, size.type])
        builder.call(memset, [address, ir.IntType(8)(byte), size, ir.IntType(1)(0)])
        return context.get_dummy_value()

    return emit


def _emit_prefetch(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), ir.IntType(8).as_pointer())
    for_reading, keep_close, as_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
    passed = [address, for_reading, keep_close, as_data]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
    builder.call(get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), passed)
    return context.get_dummy_value()


lower_cast(types.Array, PointerType)(_emit_cast)
register(operator.getitem, lambda at, _: at.item, _emit_read, PointerType)
register(operator.setitem, lambda *_: types.none, _emit_write, PointerType)


@overload
def pointer(array: Floats, offset: int) -> FloatPointer: ...
@overload
def pointer(array: NDArray[np.integer[Any]], offset: int) -> IntPointer: ...
@overload
def pointer(array: Address[_Item], offset: int) -> Address[_Item]: ...
@primitive(lambda array, _: PointerType(array.dtype), _emit_pointer)
def pointer(array: Any, offset: int) -> Any:
    """The address of an item of a contiguous array, or of one further along a pointer."""
    return array[offset:]


@primitive(lambda *_: types.none, _emit_set_bytes(0))
def fill_zero(items: FloatPointer | IntPointer, count: int) -> None:
    for k in range(count):
        items[k] = 0


@primitive(lambda *_: types.none, _emit_set_bytes(0xFF))
def fill_none(items: IntPointer, count: int) -> None:
    """Sets signed integers to NONE."""
    for k in range(count):
        items[k] = NONE


@primitive(lambda *_: types.none, _emit_prefetch)
def prefetch(items: FloatPointer | IntPointer, offset: int) -> None:
    """Starts to bring an item into the cache. It may lie outside the array."""


def _emit_array(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    array, eight = context.make_array(call.return_type)(context, builder), ir.IntType(64)(8)
    populate_array(array, arguments[0], [arguments[1]], [eight], eight, meminfo=None)
    return array._getvalue()


@primitive(lambda *_: types.float64[::1], _emit_array)
def as_array(items: FloatPointer, count: int) -> Floats:
    """A view that does not keep its memory alive."""
    return cast(Floats, items)[:count]


def _emit_integers(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], _WORD.as_pointer())


@primitive(lambda *_: PointerType(types.int64), _emit_integers)
def as_integers(items: FloatPointer) -> IntPointer:
    """The same memory, to hold int64."""
    raise TypeError("Only compiled code can cast a pointer.")


def _emit_address(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return builder.ptrtoint(arguments[0], _WORD)


@primitive(lambda *_: types.int64, _emit_address)
def address_of(items: FloatPointer) -> int:
    """In bytes."""
    raise TypeError("Only compiled code can take an address.")


def _emit_table(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    items, rows, columns = arguments
    array, eight = context.make_array(call.return_type)(context, builder), _WORD(8)
    strides = [builder.mul(columns, eight), eight]
    populate_array(array, items, [rows, columns], strides, eight, meminfo=None)
    return array._getvalue()


@primitive(lambda *_: types.float64[:, ::1], _emit_table)
def as_table(items: FloatPointer, rows: int, columns: int) -> Floats:
    """A view by rows that does not keep its memory alive."""
    raise TypeError("Only compiled code can view a pointer.")
