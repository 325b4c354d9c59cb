"""The kernel cache notices every edit, and says when it has nothing."""

import ast
import os
import pty
import shutil
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from qpserve.native import sources

PACKAGE = Path(sources.__file__).parents[1]
FORMS = [
    "from qpserve.b.callee import VALUE",
    "from qpserve.b import callee",
    "from qpserve.b import other, callee as renamed",
    "from qpserve.b import (\n    other,  # (a comment)\n    callee,\n)",
    "from qpserve.b import other, \\\n    callee",
    "from qpserve.b.callee import *",
    "import qpserve.b.callee",
    "import os, qpserve.b.callee as renamed",
    "from ..b import callee",
    "from ..b.callee import VALUE",
    "from . import relay",
    "from .relay import VALUE",
    "from qpserve.a import VALUE",
    "from qpserve import top",
    "def later():\n    from qpserve.b.callee import VALUE",
    "if True: from qpserve.b import callee",
    "import os; from qpserve.b import callee",
    "from qpserve.b import other; from qpserve.b.callee import VALUE",
]


def digest_of_a_package(root, monkeypatch, statement, callee, unrelated=""):
    relay = "from qpserve.b.callee import VALUE"
    files = {"__init__": "", "b/__init__": "", "b/other": "", "b/callee": callee}
    files |= {"top": relay, "a/relay": relay, "a/__init__": relay, "a/caller": statement}
    for name, text in (files | {"b/unrelated": unrelated}).items():
        file = root / "qpserve" / f"{name}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{text}\n")
    monkeypatch.setattr(sources, "_ROOT", root)
    return sources.source_digest(root / "qpserve/a/caller.py")


@pytest.mark.parametrize("statement", FORMS)
def test_the_digest_follows_each_form_of_import(statement, tmp_path, monkeypatch):
    first = digest_of_a_package(tmp_path / "first", monkeypatch, statement, "VALUE = 1")
    edited = digest_of_a_package(tmp_path / "edited", monkeypatch, statement, "VALUE = 2")
    copy = digest_of_a_package(tmp_path / "copy", monkeypatch, statement, "VALUE = 1", "X = 1")
    assert copy == first != edited


def parsed_imports(file):
    package = ".".join(file.relative_to(PACKAGE.parent).parent.parts)
    for statement in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(statement, ast.Import):
            yield from (each.name for each in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            module = resolve_name("." * statement.level + (statement.module or ""), package)
            yield from (module, *(f"{module}.{each.name}" for each in statement.names))


def file_of(module):
    return sources._module_file(PACKAGE.parent.joinpath(*module.split(".")))


def test_the_patterns_find_every_import_that_the_parser_does():
    count = 0
    for file in PACKAGE.rglob("*.py"):
        ours = (name for name in parsed_imports(file) if name.startswith("qpserve"))
        expected = set(filter(None, map(file_of, ours)))
        assert expected <= sources.imported_files(file), file
        count += len(expected)
    assert count > 100


@pytest.fixture
def call(tmp_path):
    """Runs an entry in a new process, in a package of its own with an empty cache."""
    package = tmp_path / "qpserve"
    shutil.copytree(PACKAGE / "native", package / "native")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(
        "from . import callee\nfrom .native.jit import entry\n"
        "@entry\ndef inner():\n    return callee.VALUE\n"
        "@entry\ndef outer():\n    return inner()\n"
        "@entry\ndef second():\n    return 0\n"
    )

    def run(value, before="", stderr=subprocess.PIPE):
        (package / "callee.py").write_text(f"VALUE = {value}\n")
        code = f"{before}\nfrom qpserve.caller import *\nprint(outer() + second())"
        return subprocess.run(
            [sys.executable, "-B", "-c", code],
            cwd=tmp_path,
            env=os.environ | {"QPSERVE_CACHE_DIR": str(tmp_path / "cache")},
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
            check=True,
        )

    return run


def test_an_edit_elsewhere_compiles_again_and_only_compiling_is_logged(call):
    listening = "import logging; logging.basicConfig(level='INFO')"
    first, cached, edited = call(1, listening), call(1, listening), call(2)
    assert [each.stdout for each in (first, cached, edited)] == ["1\n", "1\n", "2\n"]
    assert first.stderr.startswith("INFO:qpserve:Compiling the solver")
    assert first.stderr.count("\n") == 1
    assert cached.stderr == edited.stderr == ""


def test_a_terminal_is_told_of_compiling(call):
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb", buffering=0) as stderr:
        call(1, stderr=stderr)
        stderr.write(b"end\n")
        assert shown.readline().startswith(b"qpserve: Compiling the solver")


def digest_of_files(root, monkeypatch, files):
    """That of the first."""
    paths = [root / "qpserve" / f"{name}.py" for name in files]
    for path, text in zip(paths, files.values(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(sources, "_ROOT", root)
    return sources.source_digest(paths[0])


def test_a_module_that_moves_gets_another_digest(tmp_path, monkeypatch):
    """Compiled code names the module that its classes come from."""
    before = digest_of_files(tmp_path / "before", monkeypatch, {"a/kernels": "X = 1"})
    assert digest_of_files(tmp_path / "after", monkeypatch, {"b/kernels": "X = 1"}) != before


def test_two_modules_that_swap_their_text_change_the_digest(tmp_path, monkeypatch):
    caller = {"caller": "from qpserve import a, b"}
    before = digest_of_files(tmp_path / "1", monkeypatch, caller | {"a": "X = 1", "b": "X = 2"})
    after = digest_of_files(tmp_path / "2", monkeypatch, caller | {"a": "X = 2", "b": "X = 1"})
    assert after != before
