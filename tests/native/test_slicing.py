from typing import NamedTuple

import numpy as np
import pytest

from qpserve.native.jit import entry
from qpserve.native.pointers import pointer
from qpserve.native.slicing import slicer


class Three(NamedTuple):
    first: object
    second: object
    third: object


sliced = slicer(Three)


@entry
def number_each_vector(memory, length):
    three = sliced(pointer(memory, 1), length)
    for k in range(length):
        three.first[k], three.second[k], three.third[k] = 1, 2, 3


@entry
def copy_after_leading_fields(source, memory, length):
    three = sliced(pointer(memory, 1), length, length, pointer(source, 0))
    for k in range(three.first):
        three.third[k] = three.second[k]


@pytest.mark.parametrize("kind", [np.float64, np.int64, np.uint32])
def test_the_vectors_lie_end_to_end(kind):
    for length in (0, 1, 9):
        memory = np.zeros(3 * length + 2, kind)
        number_each_vector(memory, length)
        assert memory.tolist() == [0, *np.repeat([1, 2, 3], length), 0]


def test_leading_fields_take_no_memory():
    memory = np.zeros(5)
    copy_after_leading_fields(np.array([7, 8, 9]), memory, 3)
    assert memory.tolist() == [0, 7, 8, 9, 0]
