"""What the variables of a MATLAB file mean, by the names that solvers and textbooks give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.errors import InputError
from qpserve.formats.document import Document, document_in_other_names, refuse_mixture
from qpserve.formats.limits import Limits
from qpserve.formats.matlab.elements import read_variables
from qpserve.formats.matlab.gurobi import GUROBI_NAMES, gurobi_fields, is_gurobi
from qpserve.formats.matlab.leftovers import (
    is_empty,
    refuse_named_like_parts,
    refuse_shaped_like_parts,
)
from qpserve.inputs.text import some_of
from qpserve.problem import FIELDS

Variables = Mapping[str, Any]

# For each field, its names in order of preference. What A, b, l and u mean depends on the rest.
_COSTS = {"P": ("H", "P", "Q"), "q": ("f", "q", "c", "g")}
_OTHER_NAMES = {
    "r": ("f0", "c0"),
    "A": ("Aeq", "A_eq"),
    "b": ("beq", "b_eq"),
    "G": ("Aineq", "A_ub"),
    "h": ("bineq", "b_ub", "h_u"),
    "h_lower": ("h_l",),
    "l": ("lbA", "rl"),
    "u": ("ubA", "ru"),
    "lb": ("x_l", "x_lb", "xl"),
    "ub": ("x_u", "x_ub", "xu"),
    "intcon": ("intcon",),
}
_FIELD_OF = {field: field for field in FIELDS if field not in (*_COSTS, "R", "s", "weights")}
_FIELD_OF |= {name: field for field, names in _OTHER_NAMES.items() for name in names}
# By lsqlin's names and by ours. Beside another objective they are more likely something else.
_LEAST_SQUARES = (("C", "d"), ("R", "s"))
_AS_INEQUALITIES = {"A": "G", "l": "h_lower", "u": "h", "lbA": "h_lower", "ubA": "h"}
_AMBIGUOUS = ("A", "b", "l", "u", "rhs")
_ALL_NAMES = frozenset((*_FIELD_OF, *_COSTS["P"], *_COSTS["q"], *GUROBI_NAMES))
# Their fields are named like an objective's. K is SeDuMi's, and quadcon Gurobi's.
_STRUCTS_OF_CONSTRAINTS = ("quadratic", "cones", "K", "quadcon")
# Saved beside a problem by habit, and no part of it.
_COMPANIONS = ("x0", "solver", "options", "modelname", "start")
_SIZES = ("n", "m", "p")


def read_mat(data: bytes, limits: Limits) -> Document:
    variables, beside = _the_problem(read_variables(data, limits))
    names = {} if is_gurobi(variables) else _field_of_each(variables)
    used = names or GUROBI_NAMES
    unused = {k: v for k, v in variables.items() if k not in used and not _is_companion(k, v)}
    refuse_named_like_parts(unused | beside, variables.keys() - unused)
    given = {name: _plain(field, variables[name]) for name, field in names.items()}
    given = {name: each for name, each in given.items() if each is not None}
    if is_gurobi(variables):
        given = gurobi_fields(variables, limits)
    elif "c" in names and _is_upper_triangle(given.get("P")):
        # PIQP reads only the upper triangle.
        given.setdefault("P_triangle", "upper")
    document = document_in_other_names(given, names, limits)
    refuse_shaped_like_parts(unused, document.problem)
    if "Q" in names:
        document.problem.warnings.append("Q was read as in ½xᵀQx. If xᵀQx was meant, double it.")
    if passed_over := [k for k, v in (unused | beside).items() if not _is_companion(k, v)]:
        document.problem.warnings.append(f"The file's variable {some_of(passed_over)} went unused.")
    return document


def _is_companion(name: str, value: Any) -> bool:
    """A size is one number. A longer p is more likely the linear cost, as in qpth."""
    return name in _COMPANIONS or (name in _SIZES and getattr(value, "shape", None) == (1, 1))


def _the_problem(variables: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem's variables and, if they are in a struct, the others that it does not repeat."""
    structs = [name for name, each in variables.items() if type(each) is dict and _has_cost(each)]
    structs = [name for name in structs if name not in _STRUCTS_OF_CONSTRAINTS]
    if len(structs) > 1:
        raise InputError(
            f"The file holds several problems: {some_of(structs)}. Save one in each file."
        )
    if not structs and len(variables) == 1 and type(only := next(iter(variables.values()))) is dict:
        return only, {}
    if not structs:
        return variables, {}
    inside = variables.pop(structs[0])
    parts = {name: each for name, each in inside.items() if name in _ALL_NAMES}
    return inside, {k: v for k, v in variables.items() if not _is_among(k, v, parts)}


def _is_among(name: str, value: Any, parts: Variables) -> bool:
    """A name that says what it is must match that part: lb = 0 is no repeat of beq = 0."""
    if name in _FIELD_OF and len(name) > 1:
        field = _FIELD_OF[name]
        parts = {k: v for k, v in parts.items() if _FIELD_OF.get(k) == field or k in _AMBIGUOUS}
    return any(_same(value, part) for part in parts.values())


def _has_cost(variables: Variables) -> bool:
    costs = (*_COSTS["P"], *_COSTS["q"])
    if is_gurobi(variables) or any({*pair} <= variables.keys() for pair in _LEAST_SQUARES):
        return True
    return any(_is_matrix(variables.get(name)) for name in costs)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) or sp.issparse(value)


def _same(first: Any, second: Any) -> bool:
    if not _is_matrix(first) or not _is_matrix(second) or first.shape != second.shape:
        return False
    if sp.issparse(first) or sp.issparse(second):
        return not (sp.csc_array(first, dtype=complex) != sp.csc_array(second, dtype=complex)).nnz
    return bool(np.array_equal(first, second))


def _is_upper_triangle(P: Any) -> bool:
    return sp.issparse(P) and not sp.tril(P, -1).nnz


def _field_of_each(variables: Variables) -> dict[str, str]:
    names = {name: _FIELD_OF[name] for name in variables if name in _FIELD_OF}
    for field, choices in _COSTS.items():
        if chosen := next((name for name in choices if name in variables), None):
            names[chosen] = field
    for matrix, side in _LEAST_SQUARES:
        if matrix in variables and side in variables and not {*_COSTS} & {*names.values()}:
            names |= {matrix: "R", side: "s"} | (
                {"weights": "weights"} if "weights" in variables else {}
            )
    given = {name for name in names if not is_empty(variables[name])}
    if "b" in variables and _A_is_inequalities(variables, given):
        names |= {name: field for name, field in (("A", "G"), ("b", "h")) if name in names}
    if "A" not in given or "b" in given:
        # They cannot be the sides of A's rows, as they are for OSQP.
        names |= {name: f"{name}b" for name in "lu" if name in names}
    elif "Aeq" in given:
        names |= {name: field for name, field in _AS_INEQUALITIES.items() if name in names}
    return names


def _A_is_inequalities(variables: Variables, given: set[str]) -> bool:
    """They are for quadprog. For qpserve, PIQP, qpsolvers and CVXOPT they are equalities."""
    has_linear_cost = any(name in variables for name in _COSTS["q"])
    if "f" in variables or (not has_linear_cost and given & {"H", "C"}):
        refuse_mixture({name for name in variables if name not in ("l", "u")})
        return True
    if any(name in variables for name in _OTHER_NAMES["A"]):
        return True
    says_equalities = ("P", "G", *_OTHER_NAMES["G"])
    is_ours = given & {"q", "R"} and not any(name in variables for name in _COSTS["P"])
    if "b" in given and not is_ours and not any(name in variables for name in says_equalities):
        raise InputError(
            "A and b could mean Ax = b or Ax ≤ b. Save them as Aeq and beq if they are "
            "equalities, or as Aineq and bineq if they are inequalities.",
            field="A",
        )
    return False


def _plain(field: str, value: Any) -> Any:
    if is_empty(value):
        return None
    if field.endswith("names") and isinstance(value, str):
        return [value]
    if field in ("quadratic", "cones"):
        listed = value if isinstance(value, list) else [value]
        return [_plain_struct(each) if type(each) is dict else each for each in listed]
    if field in ("count", "alpha") and isinstance(value, np.ndarray) and value.size == 1:
        return value.item()
    return value


def _plain_struct(struct: Variables) -> dict[str, Any]:
    return {name: _plain(name, each) for name, each in struct.items() if not is_empty(each)}
