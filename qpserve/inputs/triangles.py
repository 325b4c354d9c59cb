"""The semidefinite cone's vectors: an upper triangle by columns, off-diagonals times √2.

The cone is its own dual. Its scaling is never formed, so it is not one of `product`'s cones: see
`conic.semidefinite`.
"""

from math import isqrt, sqrt

import numpy as np

from qpserve.arrays import Floats, Ints

ROOT_TWO = sqrt(2.0)


def triangle_size(order: Ints) -> Ints:
    """Also the place of the first entry of column `order`."""
    return order * (order + 1) // 2


def triangle_orders(size: Ints) -> Ints:
    """Also the column of the entry at place `size`."""
    return ((np.sqrt(8.0 * size + 1.0) - 1.0) / 2.0).astype(np.int64)


def triangle_entries(places: Ints) -> tuple[Ints, Ints]:
    """The row and the column at each place."""
    columns = triangle_orders(places)
    return places - triangle_size(columns), columns


def to_matrix(vector: Floats) -> Floats:
    order = isqrt(2 * len(vector))
    matrix, lower = np.empty((order, order)), np.tri(order, dtype=np.bool_)
    matrix[lower] = matrix.T[lower] = vector / ROOT_TWO
    matrix.flat[:: order + 1] = vector[triangle_size(np.arange(1, order + 1)) - 1]
    return matrix


def to_vector(matrix: Floats) -> Floats:
    order = len(matrix)
    vector = ROOT_TWO * matrix[np.tri(order, dtype=np.bool_)]
    vector[triangle_size(np.arange(1, order + 1)) - 1] = matrix.diagonal()
    return vector
