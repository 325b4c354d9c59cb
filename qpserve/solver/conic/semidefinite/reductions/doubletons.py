"""Merges the variables that equalities of two entries tie together.

Modelling tools use such equalities to state X = Xᵀ, and to define the residuals of ‖X − C‖². Until
they are merged, the entries of X are not the variables, and the dual is no smaller than the form.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu

from qpserve.arrays import Ints
from qpserve.linalg.row_products import multiply, times, transposed_times
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.forms import from_csr, scattered, to_csr, with_rows
from qpserve.solver.core.model import Point
from qpserve.solver.core.tolerances import OPERATION_ERROR

# With fewer such equalities than this, removing them costs more time than it saves. Empirical.
_LEAST_ROWS = 30
# Nothing is merged if one variable would be more than this multiple of another. That limits the
# digits lost to cancellation against the offset. Empirical.
_MOST_RATIO = 1e4


class Merger:
    """Substitutes x = offset + X·x̂, where x̂ has one variable from each set of tied variables.

    `tree` lists equalities that form a spanning tree of each set.
    """

    def __init__(self, whole: Form, tree: Ints, sets: Ints) -> None:
        self._whole, self._tree, n = whole, tree, len(whole.q)
        roots, ties = np.unique(sets, return_index=True)[1], to_csr(whole.A)[tree]
        self._merged = np.delete(np.arange(n), roots)
        self._factor, self.ratios = splu(ties[:, self._merged].tocsc()), np.ones(n)
        self.ratios[self._merged] = -self._factor.solve(ties[:, roots].sum(axis=1))
        self._offset = scattered(self._factor.solve(whole.b[tree]), self._merged, n)
        X = sp.csr_array((self.ratios, sets, np.arange(n + 1)))
        self._X, slope = from_csr(X), times(whole.P, self._offset)
        self.constant = float(self._offset @ (whole.q + slope / 2))
        A, b = multiply(whole.A, self._X), whole.b - times(whole.A, self._offset)
        terms = times(whole.A._replace(values=np.abs(whole.A.values)), np.abs(self._offset))
        b[np.abs(b) <= OPERATION_ERROR * terms] = 0.0
        is_kept = (A.indptr[1:] > A.indptr[:-1]) | (b != 0.0)
        is_kept[whole.cones.zero :], is_kept[tree] = True, False
        self._rows, gone = is_kept.nonzero()[0], int(np.count_nonzero(~is_kept))
        P, q = from_csr(X.T @ to_csr(whole.P) @ X), transposed_times(self._X, whole.q + slope)
        cones = whole.cones._replace(zero=whole.cones.zero - gone, starts=whole.cones.starts - gone)
        self.form = with_rows(Form(P, q, A, b, whole.cones), self._rows, cones)

    def undo(self, point: Point) -> Point:
        P, q, A, b, _ = self._whole
        x = times(self._X, point.x) + point.weight * self._offset
        z, s = (scattered(each, self._rows, len(b)) for each in (point.z, point.s))
        slopes = times(P, x) + point.weight * q + transposed_times(A, z)
        z[self._tree] = -self._factor.solve(slopes[self._merged], trans="T")
        return Point(x, z, point.weight, s)


def merge_doubletons(form: Form) -> Merger | None:
    indptr, n = form.A.indptr[: form.cones.zero + 1], len(form.q)
    rows = (indptr[1:] - indptr[:-1] == 2).nonzero()[0]
    if len(rows) < _LEAST_ROWS:
        return None
    ends = np.sort(form.A.indices[indptr[rows] + [[0], [1]]].astype(np.int64), axis=0)
    firsts = np.unique(ends[0] * n + ends[1], return_index=True)[1]
    # An edge's weight says which row it is.
    graph = sp.csr_matrix((rows[firsts] + 1.0, tuple(ends[:, firsts])), shape=(n, n))
    tree = minimum_spanning_tree(graph).data.astype(np.int64) - 1
    merger = Merger(form, tree, connected_components(graph, directed=False)[1])
    return merger if np.abs(np.log(np.abs(merger.ratios))).max() < np.log(_MOST_RATIO) else None
