"""A problem flows one way through the solver, and no imports go round in a circle."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.test_import_rules import ROOT, imports_of

METHODS = ("ipm", "active_set", "conic", "search", "local", "classical")
MAY_NOT_IMPORT = {
    "core": (*METHODS, "prepare", "report"),
    "prepare": (*METHODS, "report"),
    "verify": (*METHODS, "report"),
    "ipm": ("conic", "search", "local", "classical", "report"),
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    parts = parts if parts[0] == "qpserve" else ("qpserve", *parts)
    return ".".join(parts).removesuffix(".__init__")


SOURCES = {
    module_name(path): path
    for folder in ("qpserve", "service", "workers")
    for path in (ROOT / folder).rglob("*.py")
}


def for_annotations(path):
    return {
        node.module
        for block in ast.parse(path.read_text("utf-8")).body
        if isinstance(block, ast.If) and ast.unparse(block.test) == "TYPE_CHECKING"
        for node in block.body
        if isinstance(node, ast.ImportFrom)
    }


def our_imports(module):
    """The package's root is left out: it names everything, and loads it only when asked."""
    path = SOURCES[module]
    names = {name if name in SOURCES else name.rpartition(".")[0] for name in imports_of(path)}
    return (names & SOURCES.keys()) - for_annotations(path) - {"qpserve"}


def test_imports_have_no_circle():
    graph = {module: our_imports(module) for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize("stage", MAY_NOT_IMPORT)
def test_a_stage_imports_no_later_one(stage):
    modules = [each for each in SOURCES if each.startswith(f"qpserve.solver.{stage}.")]
    barred = tuple(f"qpserve.solver.{each}." for each in MAY_NOT_IMPORT[stage])
    assert modules
    pairs = [(module, name) for module in modules for name in our_imports(module)]
    assert [pair for pair in pairs if f"{pair[1]}.".startswith(barred)] == []


def test_a_class_of_the_solver_has_a_name_of_its_own():
    """But for the memory of an engine, which has the same names in each."""
    counts = Counter(
        node.name
        for module, path in SOURCES.items()
        if module.startswith(("qpserve.solver.", "qpserve.linalg.", "qpserve.native."))
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    repeated = {name for name, count in counts.items() if count > 1}
    assert repeated == {"Workspace", "Context", "State"}
