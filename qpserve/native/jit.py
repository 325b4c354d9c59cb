"""How kernels are compiled and cached.

An `entry` may be called from Python or from compiled code, always with one signature.
A `kernel` may be called from compiled code only: it has no Python wrapper, which halves its
compile time. Neither may allocate or return an array, which frees them of reference counting;
the `allocating_` forms may.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

from qpserve.native.cache import folder_for
from qpserve.native.linking import KernelCompiler
from qpserve.native.notice import announced
from qpserve.native.turns import turn_to_compile

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Those of the package, from the modules imported so far.
ENTRIES: list[Any] = []

# Division by zero gives inf or NaN, which the solver tests for, rather than an exception.
_COMMON = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """Keys the cache by `source_digest`, so that every copy of the same code shares it."""

    def __init__(self, function: Any, file: str) -> None:
        self._py_file, self._lineno = file, function.__code__.co_firstlineno
        self._cache_path = str(folder_for(Path(file)))

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


def _cached(function: _Function, **options: Any) -> _Function:
    others = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}._Locator"
    try:
        compiled = numba.njit(cache=True, **_COMMON, **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = others
    load_or_compile = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        if is_cached(compiled):
            return load_or_compile(signature)
        lock = Path(compiled.stats.cache_path, f"{function.__name__}.lock")
        # numba's lock comes first, or two threads could each hold what the other waits for.
        with global_compiler_lock, announced(), turn_to_compile(lock):
            return load_or_compile(signature)

    compiled.compile = compile_in_turn
    if function.__module__.startswith("qpserve."):
        ENTRIES.append(compiled)
    return cast(_Function, compiled)


def is_cached(compiled: Any) -> bool:
    """Whether an entry was compiled from these sources, for this processor."""
    index = f"*.{compiled.__name__}-{compiled.py_func.__code__.co_firstlineno}.py%d%d*.nbi"
    return any(Path(compiled.stats.cache_path).glob(index % sys.version_info[:2]))


def compile_entry(compiled: Any, *examples: Any) -> None:
    """Compiles an entry, or loads it, for arguments of the examples' types. It is not run."""
    compiled.compile(tuple(map(numba.typeof, examples)))


def _inner(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(
        no_cpython_wrapper=True, pipeline_class=KernelCompiler, **_COMMON, **options
    )(function)
    resolve = compiled.get_call_template

    def resolve_plainly(arguments: Any, keywords: Any) -> Any:
        """numba would compile the kernel again for each constant and each width of integer."""
        integer, plain = numba.types.Integer, numba.types.unliteral
        kinds = [numba.int64 if isinstance(each, integer) else plain(each) for each in arguments]
        return resolve(tuple(kinds), keywords)

    compiled.get_call_template = resolve_plainly
    return cast(_Function, compiled)


def entry(function: _Function) -> _Function:
    return _cached(function, _nrt=False)


def allocating_entry(function: _Function) -> _Function:
    return _cached(function, _nrt=True)


def kernel(function: _Function) -> _Function:
    return _inner(function, _nrt=False, fastmath=False)


def allocating_kernel(function: _Function) -> _Function:
    return _inner(function, _nrt=True, fastmath=False)


def tiny_kernel(function: _Function) -> _Function:
    """A kernel called once for each row or column, where a call would cost more than the work."""
    return _inner(function, _nrt=False, fastmath=False, forceinline=True)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered and fused, so that its loops use SIMD."""
    return _inner(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})
