"""Where compiled code is kept. Importing this does not import numba."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from qpserve.native.sources import package_digest, source_digest


@cache
def cache_folder() -> Path:
    """`QPSERVE_CACHE_DIR`, or else the user's cache, or else a temporary folder."""
    folder = Path(os.environ.get("QPSERVE_CACHE_DIR") or user_cache_path("qpserve"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="qpserve-"))
    return folder


def folder_for(file: Path) -> Path:
    """The folder for what is compiled from a module, by this numba and for this processor.

    numba's own key is the one file, and so misses an edit to a callee in another.
    """
    return _folder(source_digest(file))


def package_folder() -> Path:
    """The folder for what holds only until any module changes."""
    return _folder(package_digest())


def _folder(digest: str) -> Path:
    key = f"{_target()}{digest}"
    return cache_folder() / hashlib.sha256(key.encode()).hexdigest()[:20]


@cache
def _target() -> str:
    import numba
    from numba.core.registry import cpu_target

    return repr((numba.__version__, cpu_target.target_context.codegen().magic_tuple()))
