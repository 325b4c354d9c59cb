"""What an MPS or LP file says, gathered as it is read."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from math import inf

import numpy as np

from qpserve.arrays import Floats, Ints
from qpserve.errors import InputError
from qpserve.formats.limits import Limits
from qpserve.formats.text.terms import Terms
from qpserve.inputs.text import some_of
from qpserve.problem import Sense

OBJECTIVE = 0
NARROWED = "is binary, so its wider bounds were cut to [0, 1]. Some solvers would keep them"


def fault(line: int, message: str) -> InputError:
    return InputError(f"Line {line}: {message}", line=line)


def unsupported(line: int, finding: str) -> InputError:
    advice = "State the problem with linear, quadratic and cone constraints, and integers"
    return fault(line, f"{finding}, which is not supported. {advice}.")


def filled(size: int, default: float, given: dict[int, float]) -> Floats:
    vector = np.full(size, default)
    vector[np.fromiter(given, np.int64)] = np.fromiter(given.values(), np.float64)
    return vector


class Model:
    """Named rows of lower ≤ linear + quadratic terms ≤ upper. Row 0 is the objective."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.sense: Sense = "minimize"
        self.constant = 0.0
        self.columns: dict[str, int] = defaultdict(count().__next__)
        """To look a name up by its index is to add it."""
        self.lb: dict[int, float] = {}
        self.ub: dict[int, float] = {}
        self.integers: set[int] = set()
        self.binaries: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.row_names = [""]
        self.lower, self.upper = array("d", [-inf]), array("d", [inf])
        self.left_out = {OBJECTIVE}
        self.linear = Terms(2)
        self.products = Terms(3)
        """The coefficients of xᵢxⱼ as they stand: no ½ is implied."""
        self.curved_rows: set[int] = set()
        self.cones: list[tuple[str, str, float, int]] = []
        """The name, kind, parameter and size of each cone of variables."""
        self.cone_members = array("i")
        self.warnings: list[str] = []

    def columns_of(self, names: list[str]) -> list[int]:
        return list(map(self.columns.__getitem__, names))

    def add_row(self, name: str, lower: float = -inf, upper: float = inf) -> int:
        self.row_names.append(name)
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.row_names) - 1

    def add_rows(self, names: list[str], lower: Floats, upper: Floats) -> int:
        """Returns the index of the first."""
        self.row_names += names
        self.lower.frombytes(lower.tobytes())
        self.upper.frombytes(upper.tobytes())
        return len(self.row_names) - len(names)

    def add_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> bool:
        """NaN sets nothing. If any bound would be set a second time, none is set."""
        updates = []
        for bounds, side in ((self.lb, lower), (self.ub, upper)):
            given = ~np.isnan(side)
            new = dict(zip(columns[given].tolist(), side[given].tolist(), strict=True))
            if len(new) < given.sum() or not bounds.keys().isdisjoint(new):
                return False
            updates.append((bounds, new))
        for bounds, new in updates:
            bounds.update(new)
        return True

    def warn_of(self, columns: Sequence[int], finding: str) -> None:
        if columns:
            names = list(self.columns)
            self.warnings.append(
                f"The variable {some_of([names[at] for at in columns])} {finding}."
            )

    def is_wider_than_binary(self, column: int) -> bool:
        """Whether the file bounds it outside [0, 1]. An infinite upper bound is the default."""
        return self.lb.get(column, 0.0) < 0 or 1 < self.ub.get(column, inf) < inf

    def check_size(self) -> None:
        """For readers to call as they go."""
        check = self.limits.check
        check("max_dimension", len(self.columns), "The file has at least {} variables")
        check("max_dimension", len(self.row_names) - 1, "The file has at least {} rows")
        check("max_dimension", len(self.cone_members), "The file's cones have at least {} rows")
        blocks = len(self.curved_rows) - (OBJECTIVE in self.curved_rows) + len(self.cones)
        self.limits.check_blocks(blocks)
        entries = len(self.linear) + len(self.products) + len(self.cone_members)
        check("max_nonzeros", entries, "The file has at least {} matrix entries")
