"""The methods described, and fitted to a problem. The API imports this, so it loads no kernel."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from qpserve.errors import InputError, LimitError
from qpserve.options import COMMON_OPTIONS, MethodName, Options
from qpserve.problem import Problem
from qpserve.solver.core import fit
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.model import Model
from qpserve.solver.core.translate import as_given, is_plain, to_model

# BFGS keeps a dense n×n matrix, which takes 32 MB at this size.
BFGS_VARIABLES = 2000


class OptionInfo(BaseModel):
    """An option, as one method takes it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: str
    description: str
    type: Literal["number", "integer", "boolean", "string", "array"]
    default: bool | int | float | str | None
    """Null where there is none, or where it is worked out from the problem."""
    choices: list[str] | None
    """The values that a string may have."""
    common: bool
    """Whether every method takes it."""


class MethodInfo(BaseModel):
    """A value of the option `method`."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    name: MethodName
    summary: str
    accepts: str
    """The problems that it takes. Others are refused."""
    options: list[OptionInfo]


def describe_methods() -> list[MethodInfo]:
    schemas = Options.model_json_schema()["properties"]
    described = []
    for name, method in METHODS.items():
        defaults = {each: Options.model_fields[each].default for each in COMMON_OPTIONS}
        defaults |= {"max_iter": method.max_iter, **method.options}
        options = [_describe(each, schemas[each], default) for each, default in defaults.items()]
        described.append(
            MethodInfo(name=name, summary=method.summary, accepts=method.accepts, options=options)
        )
    return described


def _describe(name: str, schema: dict[str, Any], default: Any) -> OptionInfo:
    kind = schema.get("anyOf", [schema])[0]
    return OptionInfo(
        name=name,
        description=" ".join(schema["description"].split()),
        type=kind["type"],
        default=default,
        choices=kind.get("enum"),
        common=name in COMMON_OPTIONS,
    )


def fitting_methods(problem: Problem) -> list[MethodName]:
    models = _models_of(problem)
    return [name for name in METHODS if name != "auto" and not _misfit(models, name)]


def _models_of(problem: Problem) -> tuple[Model, Model]:
    """The problem's model without its least-squares term, and with it."""
    whole = to_model(problem)
    return as_given(problem) if whole.residuals else whole, whole


def _misfit(models: tuple[Model, Model], name: MethodName) -> str | None:
    """The equalities that define the residuals are not the caller's, so they get another name."""
    (constraints, whole), method = models, METHODS[name]
    if clause := method.misfit(constraints):
        return clause
    return "a least-squares term" if whole.residuals and method.misfit(whole) else None


def _surely_fits(problem: Problem, name: MethodName) -> bool:
    """Settles the usual cases without making a model, which costs more than a tiny solve."""
    return name == "auto" or (
        is_plain(problem) and METHODS[name].obstacles in ((), (fit.quadratics,))
    )


def check_fit(problem: Problem, options: Options) -> None:
    """Refuse options that do not suit the problem."""
    if options.x0 is not None and len(options.x0) != problem.n:
        message = f"x0 has {len(options.x0)} entries. Give one for each of {problem.n} variables."
        raise InputError(message, field="x0")
    if _surely_fits(problem, options.method):
        return
    if clause := _misfit(_models_of(problem), options.method):
        accepts = METHODS[options.method].accepts
        raise InputError(
            f"The method {options.method!r} does not fit this problem, which has {clause}. "
            f"It takes: {accepts[0].lower()}{accepts[1:]}. "
            f"Use one of: auto, {', '.join(fitting_methods(problem))}.",
            field="method",
        )
    if options.direction == "bfgs" and problem.n > BFGS_VARIABLES:
        raise LimitError(
            f"The direction 'bfgs' keeps a dense matrix, so it takes at most {BFGS_VARIABLES:,} "
            f"variables, not {problem.n:,}. Use the method 'cg'.",
            field="direction",
        )
