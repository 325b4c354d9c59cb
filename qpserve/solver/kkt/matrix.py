"""What presolve left, as the KKT matrix K = [[P, Cᵀ], [C, 0]].

K has an index for each of the n variables, and then for each row. Here v has the same order: x,
then Cx. It must lie between `lower` and `upper`. Within each part of a column, entries may come
in any order.
"""

from typing import NamedTuple

from qpserve.arrays import Columns, Floats, Indices, Ints
from qpserve.linalg.sparse import KKTMatrix
from qpserve.native.jit import kernel
from qpserve.native.pointers import pointer


class System(NamedTuple):
    """A variable's column of K holds P's entries up to `split`, then C's.

    `origin` is each index's place in the model's v, and `index_of` its inverse, with -1 for what
    was removed. `constant` is the objective's constant term.
    """

    K: Columns
    split: Indices
    q: Floats
    lower: Floats
    upper: Floats
    origin: Indices
    index_of: Ints
    constant: float


@kernel
def matrix_of(system: System, values: Floats) -> KKTMatrix:
    K, split = system.K, pointer(system.split, 0)
    indptr, indices = pointer(K.indptr, 0), pointer(K.indices, 0)
    return KKTMatrix(len(system.q), K.rows, indptr, split, indices, pointer(values, 0))
