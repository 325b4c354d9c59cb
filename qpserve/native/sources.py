"""A digest of a module and of all our modules that it imports, found without importing any.

Import statements are found by pattern, as parsing every file would slow each start. Text that only
looks like an import adds a file to the digest, which does no harm.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# The folder that holds the package.
_ROOT = Path(__file__).parents[2]
_PACKAGE = "qpserve"
_COMMENT_OR_CONTINUATION = re.compile(r"#.*|\\\r?\n")
_FROM_IMPORT = re.compile(
    rf"from\s*(\.*)\s*((?<=\.)[\w.]*|{_PACKAGE}[\w.]*)\s*import\s*(\([^)]*|[^;\n]*)"
)
_PLAIN_IMPORT = re.compile(r"import[ \t].*")
_DOTTED_NAME = re.compile(rf"\b{_PACKAGE}\b[\w.]*")


@cache
def source_digest(file: Path) -> str:
    """Depends on the modules' names and text alone, so every copy of the same code has the same."""
    seen, waiting = {file}, [file]
    while waiting:
        found = imported_files(waiting.pop()) - seen
        seen |= found
        waiting += found
    return hashlib.sha256(b"".join(sorted(map(_named_source, seen)))).hexdigest()


@cache
def package_digest() -> str:
    """The same for all our modules, whatever imports them."""
    files = sorted((_ROOT / _PACKAGE).rglob("*.py"), key=str)
    return hashlib.sha256(b"".join(map(_named_source, files))).hexdigest()


def _named_source(file: Path) -> bytes:
    name = str(file).removeprefix(str(_ROOT))
    return b"\0".join((os.fsencode(name), _source(file), b""))


@cache
def imported_files(file: Path) -> frozenset[Path]:
    """Our modules whose names a file can reach, by any form of import at any depth."""
    return frozenset(filter(None, map(_module_file, _imported_paths(file))))


def _imported_paths(file: Path) -> Iterator[Path]:
    text = _COMMENT_OR_CONTINUATION.sub(" ", _source(file).decode())
    for dots, module, names in _FROM_IMPORT.findall(text):
        base = file.parents[min(len(dots), len(file.parents)) - 1] if dots else _ROOT
        path = base.joinpath(*module.split("."))
        yield path
        if path.is_dir():
            yield from (path / name for name in re.findall(r"\w+", names))
    for statement in _PLAIN_IMPORT.findall(text):
        for module in _DOTTED_NAME.findall(statement):
            # `import a.b.c` also gives the names of `a` and `a.b`.
            parts = module.split(".")
            yield from (_ROOT.joinpath(*parts[: k + 1]) for k in range(len(parts)))


@cache
def _module_file(path: Path) -> Path | None:
    return next(filter(Path.is_file, (path.parent / f"{path.name}.py", path / "__init__.py")), None)


@cache
def _source(file: Path) -> bytes:
    return file.read_bytes()
