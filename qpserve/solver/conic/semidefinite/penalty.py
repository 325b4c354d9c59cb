"""A block in which every entry has a variable of its own, all with the same quadratic cost.

This is the dual of min ‖X − C‖², as for the nearest correlation matrix. Those variables would make
the Schur complement as large as the block has entries. Eliminating them instead adds δI to the
block's H. With Nesterov and Todd's V = QΛQᵀ, H⁻¹ is V⊗V, and so (Toh, 2008)

    (H + δI)⁻¹X = Q(Ω ∘ QᵀXQ)Qᵀ,     1/Ωᵢⱼ = 1/(λᵢλⱼ) + δ
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpserve.arrays import Flags, Floats, Ints
from qpserve.inputs.triangles import to_matrix, to_vector
from qpserve.solver.conic.form import Form
from qpserve.solver.conic.semidefinite.blocks import Blocks, square
from qpserve.solver.conic.semidefinite.forms import (
    block_starts,
    entry_rows,
    from_csr,
    scattered,
    to_csr,
)
from qpserve.solver.conic.semidefinite.newton import SchurSystem
from qpserve.solver.conic.semidefinite.scaling import BlockScaling
from qpserve.solver.conic.semidefinite.schur import Schur

# A block with fewer entries is solved as fast with its variables in the Schur complement.
_LEAST_ENTRIES = 150
# Costs that differ by this share are the same but for rounding.
_SAME = 1e-10


class Penalty(NamedTuple):
    """For each entry of block `block`, its own variable, and whether that has the quadratic cost.

    A variable without the cost is free. δ is added for every entry alike, and the step of a free
    variable is then corrected to cancel it.
    """

    block: int
    variables: Ints
    has_cost: Flags


def find_penalty(form: Form) -> Penalty | None:
    """The penalty structure of the largest block, or None if that block does not have it."""
    starts, (P, _, A, _, _), n = block_starts(form.cones), form, len(form.q)
    sizes = np.diff(starts)
    if not len(P.values) or sizes.max(initial=0) < _LEAST_ENTRIES:
        return None
    k, lengths, diagonal = int(sizes.argmax()), np.diff(P.indptr), to_csr(P).diagonal()
    entries = np.arange(A.indptr[starts[k]], A.indptr[starts[k + 1]])
    is_alone, rows = np.bincount(A.indices, minlength=n) == 1, entry_rows(A) - starts[k]
    own, has_cost = np.full(sizes[k], -1), (lengths == 1) & (diagonal > 0.0)
    for is_fit in (is_alone & (lengths == 0), is_alone & has_cost):
        chosen = entries[is_fit[A.indices[entries]]]
        own[rows[chosen]] = chosen
    if own.min() < 0:
        return None
    variables = A.indices[own].astype(np.int64)
    costly = own[has_cost[variables]]
    deltas = A.values[costly] ** 2 / diagonal[A.indices[costly]]
    if len(deltas) < _LEAST_ENTRIES or np.ptp(deltas) > _SAME * deltas.max():
        return None
    return Penalty(k, variables, has_cost[variables])


class PenaltySchur(Schur):
    """The Schur complement of `form`, which is `whole` without the variables that have the cost.

    `block` is the index of the penalty's block in `blocks`.
    """

    def __init__(
        self, whole: Form, penalty: Penalty, blocks: Blocks, pause: Callable[[], None]
    ) -> None:
        starts, P, A = block_starts(whole.cones), to_csr(whole.P), to_csr(whole.A)
        self.penalty, self.block = penalty, penalty.block + len(blocks.orders) - (len(starts) - 1)
        self.kept = np.delete(np.arange(len(whole.q)), penalty.variables[penalty.has_cost])
        own = A[starts[penalty.block] : starts[penalty.block + 1]]
        self.A, self.costs = own[:, self.kept], P.diagonal()[penalty.variables]
        self.entries = own[np.arange(own.shape[0]), penalty.variables]
        self.delta = float((self.entries**2)[penalty.has_cost][0] / self.costs[penalty.has_cost][0])
        rest = from_csr(P[self.kept][:, self.kept]), whole.q[self.kept], from_csr(A[:, self.kept])
        self.form = Form(*rest, whole.b, whole.cones)
        super().__init__(self.form, blocks, pause, self.block)
        self._matrices = self.matrices(self.block)[1]

    def scale(self, V: Floats) -> None:
        eigenvalues, self._Q = np.linalg.eigh(square(self._blocks, V, self.block))
        products = np.abs(np.outer(eigenvalues, eigenvalues))
        self._omega = products / (1.0 + self.delta * products)

    def resolvent(self, entries: Floats) -> Floats:
        """(H + δI)⁻¹ times these."""
        Q = self._Q
        return to_vector(Q @ (self._omega * (Q.T @ to_matrix(entries) @ Q)) @ Q.T)

    def _of_whole_block(self, k: int, U: Floats, V: Floats) -> Floats:
        if k != self.block:
            return super()._of_whole_block(k, U, V)
        own = np.zeros((self.counts[k], self.counts[k]))
        for a, rows in enumerate(self._matrices.rows(self._Q)):
            rows *= np.sqrt(self._omega[a, a:])
            own += rows @ rows.T
            self._pause()
        return own


class PenaltySystem:
    """Solves the whole form's system by means of `inner`, which solves that of `schur.form`."""

    def __init__(self, schur: PenaltySchur, scaling: BlockScaling, inner: SchurSystem) -> None:
        self._schur, self._scaling, self._inner = schur, scaling, inner

    def factorise(self, s: Floats, z: Floats) -> bool:
        self._schur.scale(self._scaling.V)
        return self._inner.factorise(s, z)

    def solve(self, r_x: Floats, r_z: Floats, d: Floats) -> tuple[Floats, Floats, Floats]:
        schur, (_, variables, has_cost) = self._schur, self._schur.penalty
        costly, free = variables[has_cost], variables[~has_cost]
        entries, costs, pull = (
            schur.entries[has_cost],
            schur.costs[has_cost],
            np.zeros(len(has_cost)),
        )
        pull[has_cost] = -entries * r_x[costly] / costs
        kept, dz, ds = self._inner.solve(r_x[schur.kept] + schur.resolvent(pull) @ schur.A, r_z, d)
        dx, in_block = scattered(kept, schur.kept, len(r_x)), schur.resolvent(pull + schur.A @ kept)
        dx[costly] = -(r_x[costly] + entries * in_block[has_cost]) / costs
        dx[free] -= schur.delta * (in_block / schur.entries)[~has_cost]
        return dx, dz, ds
