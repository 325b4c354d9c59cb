"""Symbolic analysis: chooses a fill-reducing ordering and predicts the factor's pattern."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from qpserve.arrays import Columns, Indices
from qpserve.errors import LimitError
from qpserve.linalg.ldl.elimination_tree import EliminationTree, elimination_tree
from qpserve.linalg.ldl.storage import Plan, plan_storage
from qpserve.linalg.ldl.supernodes import Partition, partition
from qpserve.linalg.ordering.amd import minimum_degree
from qpserve.linalg.ordering.nested_dissection import nested_dissection

# AMD's workspace is indexed by int32, and is less than twice entries + 4·size.
_LARGEST_PATTERN = 2**30
# Nested dissection is tried if saving·flops·factorisations > flops_per_entry·(entries + size).
# These three are empirical; benchmarks/factorisation.py times both sides.
# The time that METIS takes for one entry of the pattern, in flops of a factorisation.
_METIS_FLOPS_PER_ENTRY = 40_000
# The share of AMD's flops that it saves, where it wins.
_METIS_SAVING = 0.4
# The least nnz(L + Lᵀ)/nnz(matrix) that leaves an ordering anything to save.
_METIS_LEAST_FILL = 3


class Analysis(NamedTuple):
    """Serves any values on the same pattern, whose two arrays it shares rather than copies."""

    ordering: str
    nonzeros: int  # of L with its diagonal, not counting the zeros that panels store
    flops: float  # of one factorisation
    indptr: Indices
    indices: Indices
    partition: Partition
    plan: Plan

    @property
    def order(self) -> Indices:
        """The columns, in the order in which they are eliminated."""
        return self.partition.order

    @property
    def bytes(self) -> int:
        """The memory that `allocate` takes."""
        return 4 * self.plan.structure_length + 8 * self.plan.numbers_length


def analyse(
    matrix: Columns,
    factorisations: int = 20,
    interrupted: Callable[[], bool] = lambda: False,
    seconds: float = inf,
) -> Analysis:
    """Plans the LDLᵀ of a symmetric matrix that will be factorised about so many times.

    Both triangles are stored, without duplicates. Rows may be in any order within a column, and
    diagonal entries may be absent. A long search for a better ordering ends once `interrupted`,
    which is expected in `seconds` at the latest.
    """
    size, indptr = matrix.rows, matrix.indptr
    entries = int(indptr[size])
    indices = matrix.indices[:entries]
    if entries + 4 * size > _LARGEST_PATTERN:
        raise LimitError(f"A matrix of {size:,} rows and {entries:,} entries is too large.")
    ordering = "minimum degree"
    tree = elimination_tree(indptr, indices, minimum_degree(indptr, indices))
    if _dissection_may_pay(tree, entries, factorisations) and not interrupted():
        order = nested_dissection(indptr, indices, interrupted, seconds)
        dissected = tree if order is None else elimination_tree(indptr, indices, order)
        if dissected.flops < tree.flops:
            ordering, tree = "nested dissection", dissected
    supernodes = partition(tree)
    plan = plan_storage(size, entries, supernodes.sizes)
    return Analysis(ordering, tree.nonzeros, tree.flops, indptr, indices, supernodes, plan)


def _dissection_may_pay(tree: EliminationTree, entries: int, factorisations: int) -> bool:
    saving = _METIS_SAVING * tree.flops * factorisations
    fills_in = 2 * tree.nonzeros > _METIS_LEAST_FILL * entries
    return fills_in and saving > _METIS_FLOPS_PER_ENTRY * (entries + len(tree.order))
