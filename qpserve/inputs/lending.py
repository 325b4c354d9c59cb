"""Arrays that are handed to a caller, who may change them in place.

Data are stored in forms that suit the solver, and what a caller reads is made from those. A change
to it must not be lost. So either it is a `Loan`, which is compared before each use of the data, or
it is read-only.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

_STORAGE = ("data", "indices", "indptr")


class Loan:
    """`value` is the caller's own copy of a vector or of a matrix by columns."""

    def __init__(self, stored: Any) -> None:
        self._last_seen, self.value = stored, stored.copy()

    def has_changed(self) -> bool:
        now, before = self.value, self._last_seen
        if isinstance(now, np.ndarray):
            return not np.array_equal(now, before)
        same = (np.array_equal(getattr(now, name), getattr(before, name)) for name in _STORAGE)
        return now.shape != before.shape or not all(same)

    def settle(self) -> None:
        """Notes that the present value has been taken over."""
        self._last_seen = self.value.copy()


def changed_values(loans: Mapping[str, Loan]) -> dict[str, Any]:
    return {field: loan.value for field, loan in loans.items() if loan.has_changed()}


class _ReadOnlyMatrix(sp.csc_array):  # type: ignore[misc]
    """SciPy gives the results of arithmetic this class too, but not the flag."""

    is_locked = False

    def __setattr__(self, name: str, value: Any) -> None:
        if self.is_locked and name in _STORAGE:
            raise ValueError("This matrix is read-only. Change a copy of it, and give that.")
        super().__setattr__(name, value)


def read_only(matrix: sp.csc_array) -> sp.csc_array:
    """A view of the matrix that raises on any change."""
    locked = _ReadOnlyMatrix(matrix)
    for name in _STORAGE:
        setattr(locked, name, view := getattr(locked, name).view())
        view.flags.writeable = False
    locked.is_locked = True
    return locked
