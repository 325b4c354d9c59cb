import copy
import gc
import weakref
from typing import NamedTuple

import numpy as np
import pytest

from qpserve.arrays import Floats, Indices
from qpserve.native.jit import entry
from qpserve.native.pointers import FloatPointer, IndexPointer, pointer
from qpserve.native.structs import (
    SharedFloats,
    SharedInts,
    Struct,
    Vector,
    lay_out_vectors,
    struct_reader,
)


class Counters(Struct):
    calls: int
    is_odd: bool
    total: float


class Inner(NamedTuple):
    values: Floats
    scale: float


class Outer(NamedTuple):
    size: int
    indices: Indices
    inner: Inner


class Work(Struct):
    outer: Outer
    counters: Counters
    weights: SharedFloats
    last: int


class Three(Struct):
    first: Vector
    other: FloatPointer
    second: Vector
    third: Vector


class Addresses(Counters):
    wide: SharedInts
    narrow: IndexPointer


work_in, three_in, addresses_in = map(struct_reader, (Work, Three, Addresses))


@entry
def fill(memory, outer, weights):
    work = work_in(memory)
    work.outer, work.weights = outer, weights


@entry
def scale_values(memory):
    work = work_in(memory)
    outer, counters = work.outer, work.counters
    for at in outer.indices:
        outer.inner.values[at] *= outer.inner.scale
        counters.total += work.weights[at] * outer.inner.values[at]
    counters.calls += 1
    counters.is_odd = outer.size % 2 == 1
    return len(outer.inner.values)


@entry
def number_each_vector(memory, numbers, length):
    three = three_in(memory)
    three.other = pointer(numbers, 0)
    end = lay_out_vectors(three, pointer(numbers, 1), length)
    for k in range(length):
        three.first[k], three.second[k], three.third[k] = 1, 2, 3
    three.other[0], end[0] = 7, 9


@entry
def add_second_items(memory):
    fields = addresses_in(memory)
    return fields.wide[1] + fields.narrow[1] + fields.calls + fields.is_odd


def set_by_a_kernel(work, outer, weights):
    work.lay_out(fill, outer=outer, weights=weights)


def set_by_python(work, outer, weights):
    work.outer, work.weights = outer, weights


def example(size):
    indices = np.arange(size, dtype=np.uint32)[::-1].copy()
    return Outer(size, indices, Inner(np.arange(1.0 * size), 0.5))


@pytest.mark.parametrize("put", [set_by_a_kernel, set_by_python])
@pytest.mark.parametrize("size", [0, 1, 6])
def test_python_and_kernels_see_the_same_scalars_lengths_and_memory(put, size):
    work, outer, expected = Work(), example(size), np.arange(size) / 2
    work.last = 77
    put(work, outer, np.full(size, 2.0))
    assert scale_values(work.memory) == size
    assert work.outer.inner.values is outer.inner.values
    assert np.array_equal(outer.inner.values, expected)
    counters = work.counters
    assert (counters.calls, counters.is_odd, counters.total) == (1, size % 2, 2 * expected.sum())
    assert work.last == 77


@pytest.mark.parametrize("put", [set_by_a_kernel, set_by_python])
def test_a_struct_keeps_its_arrays_alive_and_no_longer(put):
    work = Work()
    put(work, example(3), np.ones(3))
    arrays = [weakref.ref(each) for each in (work.weights, work.outer.indices)]
    gc.collect()
    assert all(each() is not None for each in arrays)
    del work
    assert all(each() is None for each in arrays)


@pytest.mark.parametrize("length", [0, 1, 9])
def test_the_vectors_lie_end_to_end_and_other_pointers_take_no_memory(length):
    numbers = np.zeros(Three.VECTORS * length + 3)
    number_each_vector(Three().memory, numbers, length)
    assert numbers.tolist() == [7, *np.repeat([1, 2, 3], length), 9, 0]


def test_python_converts_what_it_writes_and_a_subclass_has_its_parents_fields():
    fields = Addresses()
    fields.wide, fields.narrow = np.arange(6.0)[::2], [10, 20]
    fields.calls, fields.is_odd = np.int32(300), np.True_
    assert add_second_items(fields.memory) == 323
    assert fields.wide.dtype == np.int64


def test_an_address_that_python_did_not_give_cannot_be_read():
    with pytest.raises(AttributeError, match="only kernels"):
        _ = Work().weights


def test_a_struct_cannot_be_copied():
    with pytest.raises(TypeError, match="addresses"):
        copy.deepcopy(Work())


def test_a_field_of_an_unknown_type_is_refused():
    with pytest.raises(TypeError, match="cannot hold"):

        class Named(Struct):
            name: str
