"""The engines: sets of kernels that are compiled together, and only for those who use them.

Importing this module, or calling `engines_for`, loads no kernel.
"""

import gc
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from qpserve.native.cache import cache_folder, package_folder
from qpserve.native.turns import yield_to_others
from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.core.method_table import METHODS
from qpserve.solver.core.model import SEMIDEFINITE
from qpserve.solver.core.translate import cone_kinds


class Engine(NamedTuple):
    """Functions are named by strings, so that they are imported only when they are called."""

    # This calls every entry that a solve may call.
    warm_up: str
    # This compiles the slowest entries. A second process runs it meanwhile.
    compile_loops: str | None = None
    # Whether a solve may call it. None stands for any solve.
    is_needed: Callable[[Problem, Options], bool] | None = None


def _has_integers(problem: Problem, options: Options) -> bool:
    return problem.integrality is not None


def _has_cones(problem: Problem, options: Options) -> bool:
    """A search may give any node to the conic method."""
    asked = options.method == "conic" or bool(options.bound)
    return asked or bool(cone_kinds(problem)) or _has_integers(problem, options)


def _has_semidefinite(problem: Problem, options: Options) -> bool:
    return SEMIDEFINITE in cone_kinds(problem) or bool(options.bound)


def _solves_from_python(problem: Problem, options: Options) -> bool:
    """Whether the method calls the KKT solver from Python.

    The methods that `auto` may fall back on factorise nothing, and so do not count.
    """
    return options.method == "local" or METHODS[options.method].is_textbook


_IN = "qpserve.solver.engines"
# An engine comes after those that it calls.
ENGINES = {
    "interior_point": Engine(f"{_IN}:interior_point", f"{_IN}:interior_point_loop"),
    "active_set": Engine(f"{_IN}:active_set", f"{_IN}:active_set_loop"),
    "conic": Engine(f"{_IN}:conic", f"{_IN}:conic_loop", _has_cones),
    "semidefinite": Engine(f"{_IN}:semidefinite", None, _has_semidefinite),
    "branch_and_bound": Engine(f"{_IN}:branch_and_bound", None, _has_integers),
    "kkt": Engine(f"{_IN}:kkt", None, _solves_from_python),
}
# What a plain QP needs, and so what a worker loads before it takes any job.
BASIC_ENGINES = tuple(name for name, engine in ENGINES.items() if engine.is_needed is None)

# Allocations between two runs of the garbage collector while loading. At the default of 700, the
# collector takes a tenth of the time.
_COLLECTOR_THRESHOLD = 200_000
_PARENT_POLL_SECONDS = 0.2

_loaded: set[str] = set()


def engines_for(problem: Problem, options: Options) -> tuple[str, ...]:
    """Once these are loaded, solving the problem compiles nothing."""
    return tuple(
        name
        for name, engine in ENGINES.items()
        if engine.is_needed is None or engine.is_needed(problem, options)
    )


def is_loaded(name: str) -> bool:
    """Whether this process, or the one that it was forked from, has loaded an engine."""
    return name in _loaded


def is_compiled(name: str) -> bool:
    """Whether an engine is in the cache, from which it loads in about a second."""
    return _receipt(name).exists()


def load_engines(names: Iterable[str]) -> None:
    """Compiles on two cores what is not in the cache. Leaves no thread or process running."""
    wanted = [name for name in names if name not in _loaded]
    if wanted:
        with _second_process([name for name in wanted if not is_compiled(name)]):
            _warm_up(wanted)


def load_kernels() -> None:
    """Loads every engine, so that no solve has to."""
    load_engines(ENGINES)


def kernels_are_cached() -> bool:
    return all(map(is_compiled, ENGINES))


def compile_in_background() -> subprocess.Popen[bytes] | None:
    """Starts a process of low priority on the engines not yet compiled. The caller must reap it."""
    missing = [name for name in ENGINES if not is_compiled(name)]
    return _start("background", missing) if missing else None


def _receipt(name: str) -> Path:
    """An empty file, made once an engine's kernels are all in the cache.

    It is keyed on the whole package, because imports do not show the methods loaded by name.
    """
    return package_folder() / f"{name}.{sys.implementation.cache_tag}.compiled"


def _warm_up(names: Iterable[str]) -> None:
    for name in names:
        receipt = _receipt(name)
        with _collecting_seldom():
            resolve_name(ENGINES[name].warm_up)()
        _loaded.add(name)
        with suppress(OSError):
            receipt.parent.mkdir(exist_ok=True)
            receipt.touch()


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(_COLLECTOR_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _second_process(names: list[str]) -> Iterator[None]:
    """Runs a second process that compiles these engines in parallel with this one.

    If it fails or lags, this process compiles the same entries when it comes to them.
    """
    other = None
    with suppress(OSError):
        other = _start("second", names) if names else None
    try:
        yield
    finally:
        if other is not None:
            other.kill()
            other.wait()


def _start(role: str, names: list[str]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(os.getpid()), role, *names],
        env=os.environ | {"QPSERVE_CACHE_DIR": str(cache_folder())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def _exit_after(parent: int) -> None:
    """Exits once the parent is gone, because a parent that is killed cannot stop its child."""
    import psutil

    while psutil.pid_exists(parent):
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)


def _main(parent: str, role: str, *names: str) -> None:
    threading.Thread(target=_exit_after, args=(int(parent),), daemon=True).start()
    if role == "background":
        yield_to_others()
        _warm_up(names)
        return
    # The first process goes forward through the engines, so this one goes backward.
    with _collecting_seldom():
        for name in names:
            if (compile_loops := ENGINES[name].compile_loops) is not None:
                resolve_name(compile_loops)()
    _warm_up(reversed(names[1:]))


if __name__ == "__main__":
    _main(*sys.argv[1:])
