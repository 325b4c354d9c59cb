"""Refuse a MATLAB file in which what looks like part of the problem would go unused."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from qpserve.errors import InputError, quote
from qpserve.problem import Problem

# In lower case, with no underscores or closing digits.
_PART = re.compile(
    r"[pqhfcg]|hess(ian)?|grad(ient)?|cost|"
    r"[abcdghl](eq|e|in|ineq|i|ub|lb|le|ge|l|u)?|[lu]|[lu]b[axc]?|b[lu][cx]|[rlu]hs|r[lu]|"
    r"x(l|u|lb|ub|min|max|lo|hi|low|up|lower|upper)|lo|hi|low|up|(lower|upper)(bounds?)?|bounds?|"
    r"int(con|eger|egers|egrality|vars?)|bin(ary|vars?)|([vcx]|var)types?|"
    r"(model|obj|[oc])?sense|maximi[sz]e|"
    r"sos|cones?|socconstraints|quadcon|quadratic|qc|nonlcon|gencon\w*|pwlobj|multiobj"
)
# What solvers return, which has the problem's sizes but is no part of it.
_RESULT = re.compile(
    r"[xyzs]_?(\d*|opt\w*|star|sol\w*|true|ref|init|exact|qp|best|box)|"
    r"(sol|res|lam|dual|opt|ans|info|output|exitflag|fval)\w*",
    re.I,
)
_ADVICE = "Put it in H, f, Aineq, bineq, Aeq, beq, lb or ub, or save the file without it."


def is_empty(value: Any) -> bool:
    return 0 in value.shape if hasattr(value, "shape") else value in ("", [], {})


def refuse_named_like_parts(unused: Mapping[str, Any], used: Collection[str]) -> None:
    for name, value in unused.items():
        if is_empty(value) or _RESULT.fullmatch(name):
            continue
        # On its own, a number such as d or h is more likely a size or a step.
        if len(name) == 1 and name not in "luc" and getattr(value, "shape", None) == (1, 1):
            continue
        # SeDuMi's cones are a struct K, with fields such as l and q.
        inner = list(value) if type(value) is dict else []
        if _is_part(name) or any(map(_is_part, inner)):
            usual = ("Aeq", "beq", "Aineq", "bineq", "lb", "ub", "intcon")
            meant = [each for each in usual if each.lower() == name.lower() and each not in used]
            hint = f"Did you mean {meant[0]!r}?" if meant and meant[0] != name else _ADVICE
            message = f"{quote(name)} is named like a part of the problem, but would go unused."
            raise InputError(f"{message} {hint}", field=name[:60])


def _is_part(name: str) -> bool:
    return bool(_PART.fullmatch(name.lower().replace("_", "").rstrip("0123456789")))


def refuse_shaped_like_parts(unused: Mapping[str, Any], problem: Problem) -> None:
    """A matrix with a column for each variable, or a vector that could be a cost or a bound."""
    lengths = (problem.n, len(problem.u), len(problem.h))
    for name, value in unused.items():
        is_array = isinstance(value, np.ndarray) or sp.issparse(value)
        if not is_array or value.ndim != 2 or is_empty(value) or _RESULT.fullmatch(name):
            continue
        rows, columns = value.shape
        fits = rows * columns in lengths if 1 in value.shape else columns == problem.n
        if fits and rows * columns > 1:
            raise InputError(
                f"{quote(name)} is {rows} × {columns}, like a part of the problem, but would go "
                f"unused. {_ADVICE}",
                field=name[:60],
            )
