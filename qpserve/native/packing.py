"""A tuple of arrays packed into one small array.

numba takes longer to unbox twenty arrays on each call than a small problem takes to solve. A packed
tuple holds addresses only: whoever packs one must keep its arrays alive.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numba
import numpy as np
from numba import types

from qpserve.arrays import Ints
from qpserve.native.primitive import primitive

_Tuple = TypeVar("_Tuple")

Packed = Ints


class Packing(NamedTuple, Generic[_Tuple]):
    """Only kernels may call `pack` and `unpack`, each through a global name of its own."""

    words: int
    pack: Callable[[Packed, _Tuple], None]
    unpack: Callable[[Packed], _Tuple]


def _words(value: Any) -> int:
    """numba holds an array as five words, and a length and a stride for each axis."""
    if isinstance(value, tuple):
        return sum(map(_words, value))
    return 5 + 2 * value.ndim if isinstance(value, np.ndarray) else 1


def packing_for(example: _Tuple) -> Packing[_Tuple]:
    """For tuples of the same types as `example`, nested or not."""
    kind, words = numba.typeof(example), _words(example)

    def place(context: Any, builder: Any, call: Any, packed: Any) -> Any:
        layout = context.get_value_type(kind)
        if context.get_abi_sizeof(layout) > 8 * words:
            raise TypeError("The tuple does not fit its packed form.")
        data = context.make_array(call.args[0])(context, builder, packed).data
        return builder.bitcast(data, layout.as_pointer())

    def emit_pack(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        value = context.cast(builder, arguments[1], call.args[1], kind)
        builder.store(value, place(context, builder, call, arguments[0]))
        return context.get_dummy_value()

    def emit_unpack(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.load(place(context, builder, call, arguments[0]))

    @primitive(lambda *_: types.none, emit_pack)
    def pack(packed: Packed, value: _Tuple) -> None:
        raise TypeError("Only compiled code can pack a tuple.")

    @primitive(lambda *_: kind, emit_unpack)
    def unpack(packed: Packed) -> _Tuple:
        raise TypeError("Only compiled code can unpack a tuple.")

    return Packing(words, pack, unpack)


def packer(words: int, fill: Callable[[Packed, _Tuple], None]) -> Callable[[_Tuple], Packed]:
    """Packs from Python. `fill` is an entry that calls `pack`, in the module of the tuple's class:
    an entry is cached by its own module's imports."""

    def pack(value: _Tuple) -> Packed:
        packed = np.empty(words, np.int64)
        fill(packed, value)
        return packed

    return pack
