"""Which part may import which."""

import ast
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SERVING = (
    "qpserve.service",
    "qpserve.workers",
    "qpserve.jobs",
    "qpserve.stack",
    "qpserve.settings",
)
NETWORK = ("fastapi", "starlette", "uvicorn", "celery", "kombu", "redis", "httpx")
KERNELS = ("qpserve.solver", "qpserve.linalg", "qpserve.native", "numba")
# The tables of methods and of engines load no kernel, so any part may read them.
TABLES = ("qpserve.solver.core.methods.", "qpserve.solver.warmup.")
OPTIMISATION = ("qpserve.solver", "qpserve.problem", "qpserve.options", "qpserve.solution")
OTHER_SOLVERS = ("piqp", "clarabel", "osqp", "highspy", "scs", "qdldl", "scipy.optimize")
MODULE_NAME = r"qpserve(\.\w+){2,}(:\w+)?"
# The commands that start the API and a worker name them, and load one only when it is run.
STARTS_SERVERS = ROOT / "qpserve/cli/servers.py"
CALL_HIGHS = [ROOT / f"qpserve/solver/search/{each}.py" for each in ("highs", "highs_session")]

FORBIDDEN = {
    "service": ("qpserve.workers", "workers", "celery", "redis", *KERNELS, *OTHER_SOLVERS),
    "workers": ("qpserve.service", "service", "fastapi", "redis", *OTHER_SOLVERS),
    "qpserve": ("qpserve.service", "qpserve.workers", "service", "workers", *OTHER_SOLVERS),
    "qpserve/jobs": ("fastapi", "celery", *KERNELS),
    "qpserve/solver": (*SERVING, *NETWORK),
    "qpserve/linalg": (*SERVING, *NETWORK, *OPTIMISATION),
    "qpserve/formats": (*SERVING, *NETWORK, *KERNELS),
}


def imports_of(path):
    """Also those inside functions, and those by a string such as "qpserve.module:function"."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    package = package if package.startswith("qpserve") else f"qpserve.{package}"
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(MODULE_NAME, str(node.value)):
            yield node.value.replace(":", ".")


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_a_part_imports_only_what_it_may(folder):
    own = f"qpserve.{folder}."
    found = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports_of(path)]
    found = [(path, name) for path, name in found if not name.startswith(TABLES)]
    found = [(path, name) for path, name in found if name != "highspy" or path not in CALL_HIGHS]
    started = {(STARTS_SERVERS, f"qpserve.{each}") for each in ("service.server", "workers.main")}
    found = [each for each in found if each not in started]
    assert found
    barred = tuple(f"{each}." for each in FORBIDDEN[folder] if f"{each}." != own)
    assert not [(path.name, name) for path, name in found if f"{name}.".startswith(barred)]


def test_only_the_job_store_knows_a_redis_key():
    sources = [
        path for each in ("qpserve", "service", "workers") for path in (ROOT / each).rglob("*.py")
    ]
    knowing = {
        path.parent.name for path in sources if re.search(r'"qpserve:\S', path.read_text("utf-8"))
    }
    assert knowing == {"jobs"}


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("qpserve.service.server", {"numba", "celery"}),
        ("qpserve.stack.serve", {"numpy", "celery", "fastapi"}),
        ("qpserve.client", {"numba", "celery", "fastapi", "redis"}),
    ],
)
def test_a_process_loads_only_what_it_needs(module, absent):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert module in loaded
    assert not absent & set(loaded)
