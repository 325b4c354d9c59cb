"""A problem flows one way through the solver, and no imports go round in a circle."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.test_import_rules import ROOT, imports_of

# The solver's packages and modules, from the bottom up. Each imports only from those before its own
# line. This is the table in docs/architecture.md.
LAYERS = [
    "core",
    "kkt",
    "verify",
    "prepare",
    "polish",
    "ipm conic active_set classical",
    "convex",
    "search local report",
    "driver",
    "engines",
    "warmup",
    "resolving",
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}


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


def part_of(module):
    """The solver's package or module that holds this one, or None outside the solver."""
    return module.split(".")[2] if module.startswith("qpserve.solver.") else None


def test_every_part_of_the_solver_has_a_layer():
    assert {part_of(module) for module in SOURCES} - {None} == LEVELS.keys()


@pytest.mark.parametrize("part", LEVELS)
def test_a_part_of_the_solver_imports_only_lower_layers(part):
    pairs = [
        (module, name)
        for module in SOURCES
        if part_of(module) == part
        for name in our_imports(module)
        if part_of(name) not in (None, part) and LEVELS[part_of(name)] >= LEVELS[part]
    ]
    assert pairs == []


def test_imports_by_string_and_inside_functions_are_seen():
    assert "qpserve.solver.classical.smale" in our_imports("qpserve.solver.convex")
    assert "qpserve.solver.engines" in our_imports("qpserve.solver.warmup")
    assert "qpserve.solver.search.method" in our_imports("qpserve.solver.driver")


def solver_nodes():
    for module, path in SOURCES.items():
        if part_of(module):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield module.removeprefix("qpserve.solver."), node


def test_only_the_translation_reads_the_private_attributes_of_a_problem():
    readers = {
        module
        for module, node in solver_nodes()
        if isinstance(node, ast.Attribute) and re.search(r"problem\._[^.]*$", ast.unparse(node))
    }
    assert readers == {"core.translate"}


def test_no_sub_solve_builds_a_public_problem():
    """The engines' warm-up solves small problems as a caller would."""
    builders = {
        module
        for module, node in solver_nodes()
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Problem"
    }
    assert builders == {"engines"}


def test_only_the_verdict_grants_a_status():
    makers = {
        module
        for module, node in solver_nodes()
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Verdict"
    }
    assert makers == {"verify.verdict"}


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
    assert repeated == {"Workspace", "State"}
