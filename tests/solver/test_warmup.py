"""Engines compile ahead of time, each on its own, and no solve compiles afterwards."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from qpserve import Options, Problem, solve
from qpserve.native.jit import ENTRIES
from qpserve.solver import warmup
from qpserve.solver.convex import _FALLBACKS
from qpserve.solver.core.methods import fitting_methods
from qpserve.solver.warmup import BASIC_ENGINES, ENGINES, engines_for, load_engines
from tests.stack import until

from . import planted

BOX = {"P": [[2, 1], [1, 2]], "q": [-4, 1], "lb": 0, "ub": 3}
MATRIX = {"type": "semidefinite", "F": [[0, 0], [1, 1], [0, 0]], "g": [1, 0, 1]}
# A problem and options that call each engine.
EXAMPLES = {
    "interior_point": (BOX, {"method": "interior_point"}),
    "active_set": (BOX, {"method": "active_set"}),
    "conic": (BOX, {"method": "conic"}),
    "branch_and_bound": (BOX | {"integrality": 1}, {}),
    "semidefinite": (BOX | {"cones": [MATRIX]}, {}),
    "kkt": (BOX, {"method": "barrier"}),
}


def signatures():
    return {
        (each.__module__, each.__name__, kinds) for each in ENTRIES for kinds in each.signatures
    }


def run(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *arguments]
    return subprocess.check_output(command, text=True)


def test_no_plain_qp_compiles_or_loads_anything_after_the_basic_engines():
    load_engines(BASIC_ENGINES)
    before = signatures()
    frozen = np.eye(3, dtype=np.float32)
    frozen.flags.writeable = False
    box = Problem(P=frozen, q=frozen[:, 0], lb=0)
    assert engines_for(box, Options()) == BASIC_ENGINES
    solve(box, eps_abs=1, eps_rel=0, x0=[1, 1, 1], trace=True)
    for make in (planted.optimal, planted.infeasible_with_ray, planted.unbounded):
        for seed in range(5):
            solve(make(seed).problem(), time_limit=60)
    assert signatures() == before


@pytest.mark.parametrize("engine", ENGINES)
def test_a_solve_needs_only_the_engines_named_for_it(engine):
    code = """
        import json, sys
        import qpserve
        from qpserve import Options, Problem
        from qpserve.solver.warmup import engines_for, load_engines
        fields, options = json.loads(sys.argv[1])
        problem = Problem(**fields)
        names = engines_for(problem, Options(**options))
        assert "numba" not in sys.modules
        load_engines(names)
        from qpserve.native.jit import ENTRIES
        count = lambda: sum(len(each.signatures) for each in ENTRIES)
        before = count()
        status = qpserve.solve(problem, **options).status
        print(json.dumps([names, status, count() - before]))
    """
    names, status, added = json.loads(run(code, json.dumps(EXAMPLES[engine])))
    assert engine in names
    assert status.endswith("optimal")
    assert added == 0


@pytest.mark.parametrize("method", _FALLBACKS)
def test_what_auto_falls_back_on_needs_only_the_basic_engines(method):
    code = """
        import sys
        import qpserve
        from qpserve.native.jit import ENTRIES
        from qpserve.solver.warmup import BASIC_ENGINES, load_engines
        load_engines(BASIC_ENGINES)
        count = lambda: sum(len(each.signatures) for each in ENTRIES)
        before, rows = count(), {"A": [[1, -1, 1]], "b": [1]} if sys.argv[1] == "smale" else {}
        problem = qpserve.Problem([[0, 0, 0], [0, 0, 0], [0, 0, 1]], [-1, 0, 0], lb=0, **rows)
        print(qpserve.solve(problem, method=sys.argv[1]).status, count() - before)
    """
    assert run(code, method) == "unbounded 0\n"


def test_every_method_has_its_kernels_in_the_engines_named_for_it():
    for problem in (Problem(**BOX), Problem(BOX["P"], BOX["q"])):
        for method in fitting_methods(problem):
            load_engines(engines_for(problem, Options(method=method)))
            before = signatures()
            solve(problem, method=method)
            assert signatures() == before, method


def test_an_entry_has_one_signature():
    warmup.load_kernels()
    assert [each.__name__ for each in ENTRIES if len(each.signatures) > 1] == []


ENGINE = """
import os
from qpserve.native.jit import compile_entry, entry

@entry
def loop():
    return {number}

def warm_up():
    assert loop() == {number}
    with open(os.environ["RECORD"], "a") as record:
        print({number}, os.nice(0), len(loop.stats.cache_misses), file=record)

def compile_loops():
    compile_entry(loop)
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A copy of the package with an empty cache, whose two engines compile in a moment."""
    package = tmp_path / "qpserve"
    shutil.copytree(Path(warmup.__file__).parents[1], package)
    for number in (1, 2):
        (package / f"engine_{number}.py").write_text(ENGINE.format(number=number))
    one, two = (
        f"Engine('qpserve.engine_{k}:warm_up', 'qpserve.engine_{k}:compile_loops')" for k in (1, 2)
    )
    table = f"ENGINES = dict(one={one}, two={two})\n"
    source = package / "solver/warmup.py"
    source.write_text(source.read_text().replace("\nBASIC_ENGINES =", f"\n{table}BASIC_ENGINES ="))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("QPSERVE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("RECORD", str(tmp_path / "record"))
    return tmp_path / "record"


def test_the_rest_compile_in_the_background_at_low_priority(small):
    code = """
        import psutil
        from qpserve.solver.warmup import *
        load_engines(["one"])
        print(psutil.Process().children(), is_compiled("one"), is_compiled("two"))
        compile_in_background().wait()
        print(kernels_are_cached(), is_loaded("two"), compile_in_background())
        load_engines(["one", "two"])
    """
    assert run(code) == "[] True False\nTrue False None\n"
    usual = os.nice(0)
    _, background, loaded = small.read_text().splitlines()
    assert (background, loaded) == (f"2 {min(usual + 10, 19)} 1", f"2 {usual} 0")


def test_compiling_ends_with_the_process_that_wanted_it(small):
    (small.parent / "qpserve/engine_1.py").write_text("import time; time.sleep(600)")
    code = "from qpserve.solver.warmup import *; print(compile_in_background().pid, flush=True)"
    with suppress(psutil.NoSuchProcess):
        orphan = psutil.Process(int(run(f"{code}; os._exit(0)")))
        try:
            until(lambda: orphan.status() == psutil.STATUS_ZOMBIE)
        finally:
            orphan.kill()
    assert not small.exists()


def test_the_command_compiles_what_it_is_asked_to(small):
    def command(*arguments):
        line = [sys.executable, "-m", "qpserve", "compile", *arguments]
        return subprocess.run(line, capture_output=True, text=True)

    done = command("two")
    assert (done.returncode, done.stderr.partition(".")[0]) == (0, "Compiling two")
    done = command("--check")
    assert (done.returncode, done.stdout) == (1, "one: not compiled\ntwo: compiled\n")
    done = command("three")
    assert done.returncode != 0
    assert done.stderr == "Error: There is no engine 'three'. Use any of: one, two.\n"


def test_the_command_names_a_cache_that_it_cannot_write(small, monkeypatch):
    monkeypatch.setenv("QPSERVE_CACHE_DIR", "/proc")
    done = subprocess.run(
        [sys.executable, "-m", "qpserve", "compile"], capture_output=True, text=True
    )
    assert done.stderr.splitlines()[-1].startswith("Error: Could not write in /proc")


def test_an_edit_to_a_module_that_is_loaded_by_name_is_noticed(small):
    code = """
        from qpserve.solver.warmup import *
        print(is_compiled("one"))
        load_engines(["one"])
    """
    assert (run(code), run(code)) == ("False\n", "True\n")
    with (small.parent / "qpserve/solver/conic/semidefinite/lanczos.py").open("a") as module:
        module.write("EDITED = True\n")
    assert run(code) == "False\n"
