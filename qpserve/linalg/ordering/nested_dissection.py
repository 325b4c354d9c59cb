"""Nested dissection ordering, by METIS."""

from collections.abc import Callable

import numpy as np

from qpserve.arrays import Indices
from qpserve.linalg.ordering.amd import dense_degree
from qpserve.linalg.ordering.metis import has_metis, metis_order


def nested_dissection(
    indptr: Indices, indices: Indices, interrupted: Callable[[], bool], seconds: float
) -> Indices | None:
    """The columns of a symmetric pattern in elimination order, with the dense ones last.

    None if it was interrupted, or if METIS is not installed.
    """
    if not has_metis():
        return None
    lengths = np.diff(indptr)
    size = len(lengths)
    is_sparse = lengths <= dense_degree(size)
    sparse, dense = np.flatnonzero(is_sparse), np.flatnonzero(~is_sparse)
    columns = np.repeat(np.arange(size, dtype=np.uint32), lengths)
    is_edge = (columns != indices) & is_sparse[columns] & is_sparse[indices]
    if is_edge.any():
        degrees = np.bincount(columns[is_edge], minlength=size)[sparse]
        renumbered = np.cumsum(is_sparse) - 1
        starts = np.concatenate(([0], np.cumsum(degrees)))
        order = metis_order(starts, renumbered[indices[is_edge]], interrupted, seconds)
        if order is None:
            return None
        sparse = sparse[order]
    dense = dense[np.argsort(lengths[dense], kind="stable")]
    return np.concatenate((sparse, dense)).astype(np.uint32)
