"""Converts between symmetric matrices and the vectors of the semidefinite cone.

A vector holds the upper triangle by columns, with the off-diagonal entries multiplied by √2, so
that the dot product of two vectors is the inner product of their matrices.
"""

from math import isqrt, sqrt

import numpy as np

from qpserve.arrays import Floats, Ints

ROOT_TWO = sqrt(2.0)


def triangle_size(order: Ints) -> Ints:
    """The number of entries in a triangle, which is also the index where column `order` starts."""
    return order * (order + 1) // 2


def triangle_orders(size: Ints) -> Ints:
    """The order of a triangle of `size` entries, which is also the column of entry `size`."""
    return ((np.sqrt(8.0 * size + 1.0) - 1.0) / 2.0).astype(np.int64)


def triangle_entries(places: Ints) -> tuple[Ints, Ints]:
    """The row and the column of the matrix for each index into the vector."""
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
