"""The problem, checked once and held in one form.

minimise ½ xᵀPx + qᵀx + r, plus ½ Σ weights·(Rx − s)² if there is an R
subject to  l ≤ Ax ≤ u (usually Ax = b),  h_lower ≤ Gx ≤ h,  lb ≤ x ≤ ub,
            ½ xᵀPᵢx + qᵢᵀx ≤ hᵢ for each of `quadratic`,  Fx + g in each of `cones`,
            and x whole or semi-continuous where `integrality` says so
"""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, Self, cast

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Columns, Floats, Ints
from qpserve.errors import InputError
from qpserve.inputs import changes as changing
from qpserve.inputs.alignment import NAME_FIELDS, names_from
from qpserve.inputs.cones import Blocks, Cone, StackedCones
from qpserve.inputs.labels import Labels
from qpserve.inputs.lending import Loan, changed_values
from qpserve.inputs.matrices import to_scipy
from qpserve.inputs.parts import FIELDS, NUMERIC_FIELDS, LeastSquares, read_parts
from qpserve.inputs.plain import plain_matrices, plain_vectors
from qpserve.inputs.quadratic import QuadraticConstraint
from qpserve.inputs.storage import Matrices
from qpserve.inputs.text import check_count, known_fields, read_names, repeat_warnings
from qpserve.inputs.vectors import finite_scalar, shown
from qpserve.lazy import cached_property

__all__ = ["FIELDS", "NUMERIC_FIELDS", "Cone", "Problem", "QuadraticConstraint", "Sense"]

Sense = Literal["minimize", "maximize"]


class _Vector:
    """One of a problem's vectors, as a view of the array that holds them all."""

    def __set_name__(self, owner: type, field: str) -> None:
        self.field = field

    def __get__(self, problem: "Problem | None", owner: type) -> Floats:
        if problem is None:
            return cast(Floats, self)
        field = "l" if self.field == "u" and not problem._ranged else self.field
        return problem._values[problem._stored.layout.places[field]]


class _Matrix:
    """One of a problem's matrices, as the caller's own copy, whose changes the problem follows."""

    def __set_name__(self, owner: type, field: str) -> None:
        self.field = field

    def __get__(self, problem: "Problem | None", owner: type) -> sp.csc_array:
        if problem is None:
            return self
        if self.field not in problem._loans:
            holder = problem._squares if self.field == "R" else problem._stored
            if holder is None:
                return None
            loan = Loan(to_scipy(getattr(holder, self.field)))
            problem._loans = {self.field: loan, **problem._loans}
        return problem._loans[self.field].value


class Problem:
    """An optimisation problem. `replace` gives a changed copy.

    Assigning a field, or changing one of its arrays in place, changes this problem.

    Absent parts are filled in: matrices with no rows, and ±inf for bounds. `l` and `u` are always
    the sides of A's rows; `b` is None when they were given in OSQP's form. `integrality` is None
    when every variable is continuous.
    """

    P, A, G, R = _Matrix(), _Matrix(), _Matrix(), _Matrix()
    q, lb, ub = _Vector(), _Vector(), _Vector()
    l, u, h_lower, h = _Vector(), _Vector(), _Vector(), _Vector()
    quadratic: tuple[QuadraticConstraint, ...] = ()
    integrality: Ints | None = None
    variable_names: tuple[str, ...] | None = None
    equality_names: tuple[str, ...] | None = None
    inequality_names: tuple[str, ...] | None = None
    sense: Sense
    r: float
    n: int
    warnings: list[str]

    _stored: Matrices
    _values: Floats
    _ranged: bool
    _equalities: int
    _inequalities: int
    _cones: StackedCones | None = None
    _squares: LeastSquares | None = None
    _loans: Mapping[str, Loan] = MappingProxyType({})
    _labels: Mapping[str, Labels] = MappingProxyType({})

    def __init__(
        self,
        P: Any = None,
        q: Any = None,
        G: Any = None,
        h: Any = None,
        A: Any = None,
        b: Any = None,
        lb: Any = None,
        ub: Any = None,
        *,
        r: Any = 0.0,
        R: Any = None,
        s: Any = None,
        weights: Any = None,
        h_lower: Any = None,
        l: Any = None,
        u: Any = None,
        quadratic: Iterable[QuadraticConstraint | Mapping[str, Any]] | None = None,
        cones: Iterable[Cone | Mapping[str, Any]] | StackedCones | None = None,
        integrality: Any = None,
        P_triangle: Literal["upper", "lower"] | None = None,
        sense: Sense = "minimize",
        variable_names: Iterable[str] | None = None,
        equality_names: Iterable[str] | None = None,
        inequality_names: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(sense, str) or sense not in ("minimize", "maximize"):
            message = f"sense is {shown(sense)}. Use 'minimize' or 'maximize'."
            raise InputError(message, field="sense")
        # These go straight into the instance, because `__setattr__` would check each again.
        own = self.__dict__
        own["sense"], own["warnings"], own["_ranged"] = sense, [], l is not None or u is not None
        own["r"] = 0.0 if r is None else finite_scalar("r", r)
        matrices = vectors = None
        names = variable_names, equality_names, inequality_names
        if quadratic is cones is integrality is P_triangle is R is s is weights is None:
            matrices = plain_matrices(P, A, G)
        if matrices is not None:
            vectors = plain_vectors(matrices.layout, q, b, l, u, h_lower, h, lb, ub)
        if named := not variable_names is equality_names is inequality_names is None:
            for field, each in zip(NAME_FIELDS, names, strict=True):
                own[field] = None if each is None else read_names(field, each)
        if matrices is None or vectors is None:
            numeric = (P, q, r, R, s, weights, A, b, l, u, G, h, h_lower, lb, ub)
            matrices, vectors = self._read((*numeric, quadratic, cones, integrality, P_triangle))
        own["_stored"], own["_values"] = matrices, vectors
        own["n"], own["_equalities"], own["_inequalities"] = matrices.layout.sizes
        if named:
            for field, count in zip(NAME_FIELDS, matrices.layout.sizes, strict=True):
                check_count(field, getattr(self, field), count)
            own["warnings"] += repeat_warnings("variable_names", self.variable_names)

    def _read(self, values: tuple[Any, ...]) -> tuple[Matrices, Floats]:
        """`values` are those of the first FIELDS. The rest are set already."""
        values += tuple(getattr(self, field) for field in FIELDS[len(values) :])
        given = {k: v for k, v in zip(FIELDS, values, strict=True) if v is not None}
        parts = read_parts(given, self.warnings)
        own = self.__dict__
        own["quadratic"], own["integrality"] = parts.quadratic, parts.integrality
        own["_cones"], own["_squares"], own["_labels"] = (
            parts.cones,
            parts.least_squares,
            parts.labels,
        )
        for field, labels in names_from(parts.labels).items():
            own[field] = given.get(field) or read_names(field, labels)
        return parts.matrices, parts.vectors

    @classmethod
    def least_squares(cls, R: Any, s: Any, weights: Any = None, **constraints: Any) -> Self:
        """Minimise ½‖Rx − s‖², or ½ Σ weights·(Rx − s)², without forming RᵀR.

        The keywords are those of `Problem`. A `P`, `q` or `r` among them adds to the objective.
        """
        if R is None:
            raise InputError("R is null. Give the matrix of ½‖Rx − s‖².", field="R")
        return cls(R=R, s=s, weights=weights, **known_fields(constraints, FIELDS))

    @property
    def s(self) -> Floats | None:
        return None if self._squares is None else self._squares.s

    @property
    def weights(self) -> Floats | None:
        return None if self._squares is None else self._squares.weights

    @property
    def b(self) -> Floats | None:
        return None if self._ranged else self.l

    @cached_property
    def cones(self) -> Sequence[Cone]:
        return () if self._cones is None else Blocks(self._cones)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("n", "P_triangle"):
            raise AttributeError(f"{name} cannot be assigned. Use replace() for a changed copy.")
        if name not in FIELDS:
            super().__setattr__(name, value)
            return
        changed, own = self._updated({name: value}), vars(self)
        # A matrix that the caller still holds stays theirs, unless it has just been replaced.
        loans = {
            field: loan
            for field, loan in self._loans.items()
            if field != name or value is loan.value
        }
        for field in ("cones", "quadratic", "integrality", "_cones", "_squares", *NAME_FIELDS):
            own.pop(field, None)
        own.update(vars(changed), _loans=loans)

    def _follow_loans(self) -> None:
        """Takes over any change to a matrix that the caller holds, once it has been checked."""
        loans = self._loans
        if not (changes := changed_values(loans)):
            return
        changed = changing.without_loans(self)._updated(changes)
        if changed._stored.layout.sizes != self._stored.layout.sizes:
            field = next(iter(changes))
            raise InputError(f"{field} was resized in place. Use replace().", field=field)
        self._stored, self.warnings = changed._stored, changed.warnings
        if self._squares is not None and changed._squares is not None:
            self._squares = self._squares._replace(R=changed._squares.R)
        for field in changes:
            loans[field].settle()

    @property
    def _matrices(self) -> Matrices:
        if self._loans:
            self._follow_loans()
        return self._stored

    @property
    def _least_squares(self) -> LeastSquares | None:
        if "R" in self._loans:
            self._follow_loans()
        return self._squares

    @property
    def _P(self) -> Columns:
        return self._matrices.P

    @property
    def _A(self) -> Columns:
        return self._matrices.A

    @property
    def _G(self) -> Columns:
        return self._matrices.G

    @property
    def _vectors(self) -> Floats:
        """[q | l, h_lower, lb | u, h, ub]."""
        if self._equalities and not self._ranged:
            # b is a view of l alone, and a caller may have written to it.
            places = self._stored.layout.places
            self._values[places["u"]] = self._values[places["l"]]
        return self._values

    @property
    def _plain(self) -> bool:
        """Whether P, A, G and the vectors are all that there is."""
        return not (self.quadratic or self._cones or self._squares) and self.integrality is None

    def replace(self, /, **changes: Any) -> "Problem":
        """A new problem with these fields replaced. Unchanged matrices are shared, not copied.

        None removes a field, and for A, G or R its sides too. Names that no longer fit are dropped.
        """
        return changing.replaced(self, changes, Problem)

    def _updated(self, changes: Mapping[str, Any]) -> "Problem":
        """As `replace`, but x keeps its size, and `g` is all the cones' g, one after another."""
        return changing.updated(self, changes, Problem)

    def __getstate__(self) -> dict[str, Any]:
        return changing.pickled_state(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_P" in state:  # As 1.0.0 pickled it.
            state |= {field: state.pop(f"_{field}") for field in "PAG"}
            state |= {} if state["b"] is None else {"l": None, "u": None}
        Problem.__init__(self, **{field: state.pop(field) for field in FIELDS if field in state})
        vars(self).update(state)

    def __repr__(self) -> str:
        parts = [
            f"{self.n} variables, {self._equalities} rows in A, {self._inequalities} in G",
            f"{len(self.quadratic)} quadratic constraints",
        ]
        if self._squares is not None:
            parts.append(f"{len(self._squares.s)} rows in R")
        if self._cones is not None:
            parts.append(f"{self._cones.counts.sum()} cones")
        if self.integrality is not None:
            parts.append(f"{np.count_nonzero(self.integrality)} discrete variables")
        return f"<Problem: {', '.join(parts)}>"
