"""CPLEX's LP format, and the choice between its two readings.

By CPLEX's rules `x-1` is a difference and `2nd` a product. Other programs write such names as they
are, and set every operator apart with spaces.
"""

import re

from qpserve.errors import InputError, LimitError, quote
from qpserve.formats.limits import Limits
from qpserve.formats.lp.sections import Reading
from qpserve.formats.lp.tokens import NameRule
from qpserve.formats.text.assembly import problem_of
from qpserve.formats.text.model import NARROWED, Model
from qpserve.problem import Problem

# The comments that open the files of Gurobi and SCIP; and of PuLP, GLPK, Pyomo, HiGHS, CPLEX, CBC.
_KEEPS_ANY_NAME = re.compile(r"LP format - for model browsing|SCIP STATISTICS")
_SPACES_ITS_SIGNS = re.compile(r"^\s*\\\*|File written by HiGHS|\\ ?Problem name:")
# Gurobi takes a bare number in the objective for a variable, so qpserve writes one fixed at 1.
CONSTANT = "\\ The objective's constant is the coefficient of"
_OPENING = 1000
_SIGN_APART = re.compile(r"\s[+-](?:\s|[\d.]++(?:[eE][+-]?\d++)?\s++[^\W\d])")
_DOUBTFUL = re.compile(r"\n(\d[^\n]*+|(?:[^\n+\-\[]++|\[[^\n\]]*+\])++[+-][^\n]*+)")
_SIGN_OR_NUMBER = re.compile(r"(?:[+-]|^)(?:[\d.]++(?:[eE][+-]?\d++)?)?")
_MOST_PARTS = 100
_LIKE_A_DIVISION = re.compile(r"/[\d.]++$")


def read_lp(text: str, limits: Limits) -> Problem:
    keeps_any_name = bool(_KEEPS_ANY_NAME.search(text, 0, _OPENING))
    is_marked = keeps_any_name or bool(_SPACES_ITS_SIGNS.search(text, 0, _OPENING))
    as_names = _attempt(text, limits, "signs and digits" if is_marked else "signs")
    if isinstance(as_names, InputError):
        as_terms = as_names if keeps_any_name else _attempt(text, limits, "strict")
        is_further = isinstance(as_terms, InputError) and (as_names.line or 0) > (
            as_terms.line or 0
        )
        return _problem(as_names if is_further and is_marked else as_terms)
    doubtful = _DOUBTFUL.findall("\n" + "\n".join(as_names.model.columns))
    if keeps_any_name:
        _refuse_typed_sums(doubtful, as_names.model)
    elif doubtful:
        return _problem(_likelier(as_names, _attempt(text, limits, "strict"), doubtful, is_marked))
    return _problem(as_names)


def _attempt(text: str, limits: Limits, rule: NameRule) -> Reading | InputError:
    reading = Reading(text, limits, rule)
    try:
        reading.read()
    except LimitError:
        raise
    except InputError as error:
        return error.with_traceback(None)
    return reading


def _parts(name: str) -> list[str]:
    """The variables that it names if it is several terms."""
    return [part for part in _SIGN_OR_NUMBER.split(name, _MOST_PARTS) if part]


def _two_readings(name: str) -> InputError:
    return InputError(
        f"{quote(name)} could be one name or several terms. "
        "Put spaces round its signs and after its numbers, or rename it."
    )


def _refuse_typed_sums(doubtful: list[str], model: Model) -> None:
    """In a file from Gurobi, `x-y` is a name, but one typed in later was meant as a difference."""
    declared = (model.lb, model.ub, model.integers, model.binaries)
    for name in doubtful:
        is_a_name = name.endswith(("+", "-")) or any(model.columns[name] in k for k in declared)
        if not is_a_name and all(part in model.columns for part in _parts(name)):
            raise _two_readings(name)


def _likelier(
    as_names: Reading, as_terms: Reading | InputError, doubtful: list[str], is_marked: bool
) -> Reading | InputError:
    """A word is a sum if a part of it is a variable elsewhere, or if no sign stands apart."""
    columns = as_names.model.columns
    whole = [name for name in doubtful if not any(part in columns for part in _parts(name))]
    if not whole or not (is_marked or _SIGN_APART.search(as_names.tokens.text)):
        return as_terms
    if len(whole) == len(doubtful) and (is_marked or isinstance(as_terms, InputError)):
        as_names.model.warn_of([columns[name] for name in whole], "was read as one name")
        return as_names
    if isinstance(as_terms, InputError) or any("+" in name[:-1] for name in doubtful):
        return as_terms
    return _two_readings(whole[0])


def _fold_constant(model: Model, name: str) -> None:
    """Unless the file has since been edited so that the variable is more than that."""
    last, (rows, columns) = len(model.columns) - 1, model.linear.indices()
    is_one = model.columns.get(name) == last and model.lb.get(last) == model.ub.get(last) == 1
    is_typed = last in model.integers | model.binaries | model.semicontinuous
    own = columns == last
    if (
        last
        and is_one
        and not is_typed
        and not rows[own].any()
        and last not in model.products.indices()[1:]
    ):
        coefficients = model.linear.coefficients()
        model.constant += sum(coefficients[own].tolist())
        columns[own] = coefficients[own] = 0
        del model.columns[name], model.lb[last], model.ub[last]


def _problem(reading: Reading | InputError) -> Problem:
    if isinstance(reading, InputError):
        raise reading
    model = reading.model
    if reading.tokens.text.startswith(CONSTANT):
        _fold_constant(
            model, reading.tokens.text[len(CONSTANT) : _OPENING].partition("\n")[0].strip()
        )
    crossed = [at for at, value in model.ub.items() if value < 0 and at not in model.lb]
    model.warn_of(crossed, "has a negative upper bound, and keeps the lower bound of 0")
    model.warn_of(sorted(filter(model.is_wider_than_binary, model.binaries)), NARROWED)
    divided = [name for name in model.columns if "/" in name and _LIKE_A_DIVISION.search(name)]
    model.warn_of(
        model.columns_of(divided), "was read as a name, since the LP format has no division"
    )
    model.warn_of(reading.only_bounded, "appears under Bounds and nowhere else")
    model.warn_of(reading.only_listed, "is given a type, and appears nowhere else")
    model.warn_of(
        reading.freed, "has a bound and is then called free, which removed only its lower bound"
    )
    return problem_of(model)
