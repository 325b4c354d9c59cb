"""Named fields, from JSON, npz or MATLAB, as a problem and what was sent along with it."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpserve.errors import InputError, quote, suggestion
from qpserve.formats.fields import STACKED_CONES, STACKED_QUADRATIC, unstacked
from qpserve.formats.limits import Limits
from qpserve.formats.sizes import check_sizes
from qpserve.inputs.vectors import finite_vector, real_array
from qpserve.problem import FIELDS, Problem

EXTRAS = ("options", "name", "metadata", "callback_url", "retention_seconds")
# In MATLAB's quadprog, A and b are the inequalities.
QUADPROG = {"H": "P", "f": "q", "A": "G", "b": "h", "Aeq": "A", "beq": "b"}
# Its problem struct has names of its own.
_QUADPROG_NAMES = QUADPROG | {"Aineq": "G", "bineq": "h", "f0": "r", "intcon": "intcon"}
_NOT_QUADPROG = ("P", "q", "G", "h", "h_lower", "l", "u")
_DISCRETE = ("integer", "integers", "binary", "vtype")
_KNOWN = frozenset((*FIELDS, *EXTRAS, STACKED_CONES, STACKED_QUADRATIC))
# Our own advice for these names sides that other layouts lack.
_MATRIX_OF = {"b": "A", "h": "G"}
_OUR_NAME = re.compile(r"'[^']*'|\b[PqGhAb]\b(?!_)")


@dataclass(frozen=True, slots=True)
class Document:
    problem: Problem
    extras: dict[str, Any] = field(default_factory=dict)
    """Whichever of `EXTRAS` the body had, not yet validated."""


def as_document(fields: Mapping[str, Any], limits: Limits) -> Document:
    if is_quadprog(fields):
        refuse_mixture(fields)
        # A problem struct names its solver, and then its options are that solver's.
        theirs = ("x0", "solver", "options") if "solver" in fields else ("x0",)
        kept = {name: value for name, value in fields.items() if name not in theirs}
        return document_in_other_names(kept, _QUADPROG_NAMES, limits)
    given, extras = split_fields(fields, limits)
    return Document(Problem(**given), extras)


def is_quadprog(names: Collection[str]) -> bool:
    return "H" in names or "f" in names


def document_in_other_names(
    fields: Mapping[str, Any], our_names: Mapping[str, str], limits: Limits
) -> Document:
    """Errors speak of the fields by the names that they were given under."""
    theirs: dict[str, str] = {}
    for name in fields:
        if (first := theirs.setdefault(our_names.get(name, name), name)) != name:
            message = f"One part is given twice, as {first} and as {name}. Give it once."
            raise InputError(message, field=name)
    renamed = {ours: fields[name] for ours, name in theirs.items()}
    positions = renamed.pop("intcon", None)
    try:
        given, extras = split_fields(renamed, limits)
        problem = Problem(**given)
    except InputError as error:
        absent = {ours: name for name, ours in reversed(list(our_names.items()))}
        raise _in_their_terms(error, renamed, absent | theirs) from None
    if is_quadprog(fields):
        problem.warnings += _scalar_bound_warnings(fields, problem)
    return Document(problem if positions is None else _with_intcon(problem, positions), extras)


def _scalar_bound_warnings(fields: Mapping[str, Any], problem: Problem) -> Iterator[str]:
    """MATLAB fills up a short vector of bounds with infinities, where we repeat a single number."""
    for name, bounds in (("lb", problem.lb), ("ub", problem.ub)):
        is_given = problem.n > 1 and name in fields and np.isfinite(bounds[0])
        if is_given and real_array(name, fields[name], absent=np.inf).size == 1:
            yield (
                f"{name} is one number, and was applied to all {problem.n:,} variables. MATLAB "
                "would bound only the first variable. Give one bound for each."
            )


def _is_logical(given: Any) -> bool:
    while isinstance(given, list) and given:
        given = given[0]
    return isinstance(given, bool) or getattr(given, "dtype", None) == np.bool_


def _with_intcon(problem: Problem, given: Any) -> Problem:
    if _is_logical(given):
        message = "intcon is logical, but must list variables by their numbers. Give find(intcon)."
        raise InputError(message, field="intcon")
    positions = finite_vector("intcon", given)
    if not np.isin(positions, np.arange(1, problem.n + 1)).all():
        message = f"intcon must list variables by whole numbers from 1 to {problem.n}."
        raise InputError(message, field="intcon")
    integrality = np.zeros(problem.n, np.int64)
    integrality[positions.astype(np.int64) - 1] = 1
    if len(positions) == problem.n > 1 and (positions == 1).all():
        problem.warnings.append(
            "intcon is all ones, so only the first variable is an integer. "
            f"For all of them, give 1:{problem.n}."
        )
    return problem.replace(integrality=integrality)


def split_fields(
    fields: Mapping[str, Any], limits: Limits
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem's own fields, held to the limits, and the extras."""
    for name in fields:
        if name not in _KNOWN:
            raise _unknown(name)
    given = {name: value for name, value in fields.items() if name not in EXTRAS}
    check_sizes(given, limits)
    return unstacked(given), {name: fields[name] for name in EXTRAS if fields.get(name) is not None}


def _unknown(name: str) -> InputError:
    # Imported here, as pydantic takes longer to load than most files take to read.
    from qpserve.options import Options

    if name in _QUADPROG_NAMES:
        advice = (
            "MATLAB's quadprog names are read only in a whole problem that has H or f. Otherwise "
            "use P and q, A and b for equalities, and G and h for inequalities."
        )
    elif name in Options.model_fields:
        advice = "It is an option, so put it inside 'options'."
    elif name.lower() in _DISCRETE:
        advice = "Mark integer variables with a 1 in integrality, and give a binary one its bounds."
    elif name.lower() == "sos":
        advice = "Special ordered sets (SOS) are not supported."
    elif name == "problem":
        advice = "Put the problem's fields, such as P and q, at the top level."
    elif name == "variations":
        advice = "Send a problem with variations as a batch."
    elif name in ("Q", "c"):
        advice = "The quadratic cost is called P, and the linear cost q."
    elif name in ("indices", "indptr", "row"):
        advice = "Give a whole problem, in which a sparse matrix's parts are named like P.indices."
    elif name.startswith("arr_"):
        advice = "Name each array, as in numpy.savez(file, P=P, q=q)."
    else:
        advice = suggestion(name, (*FIELDS, *EXTRAS))
    return InputError(f"{quote(name)} is not a field. {advice}", field=name[:60])


def refuse_mixture(fields: Collection[str]) -> None:
    for name in _NOT_QUADPROG:
        if name in fields:
            raise InputError(
                f"{'H' if 'H' in fields else 'f'} is a name from MATLAB's quadprog, where A and b "
                f"are inequalities, but {name} is not. Use H, f, A, b, Aeq, beq throughout, "
                "or else P, q, G, h, A, b.",
                field=name,
            )


def _in_their_terms(
    error: InputError, given: Mapping[str, Any], theirs: Mapping[str, str]
) -> InputError:
    if (error.field or "").startswith(("quadratic", "cones")):
        return error

    def renamed(text: str) -> str:
        return _OUR_NAME.sub(lambda match: theirs.get(match[0], match[0]), text)

    message = renamed(str(error))
    if error.field in _MATRIX_OF and _is_absent(given.get(error.field)):
        matrix, side = renamed(_MATRIX_OF[error.field]), renamed(error.field)
        message = f"{matrix} is given without {side}. Give {side}."
    return type(error)(message, field=error.field and renamed(error.field))


def _is_absent(side: Any) -> bool:
    if isinstance(side, np.ndarray):
        return not side.size
    return side is None or (isinstance(side, list) and not side)
