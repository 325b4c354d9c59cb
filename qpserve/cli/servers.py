"""The commands that run the service. Their other settings are in docs/operations.md."""

import gc
import os
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qpserve.errors import QPServeError

if TYPE_CHECKING:
    from qpserve.settings import Settings

Host = Annotated[
    str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
]
Port = Annotated[int | None, typer.Option(help="0 takes any free port.", show_default="8000")]
Workers = Annotated[
    int | None, typer.Option(help="Problems to solve at once.", show_default="one for each core")
]


def serve(
    host: Host = None,
    port: Port = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where jobs are kept.", show_default="your data folder")
    ] = None,
    workers: Workers = None,
) -> None:
    """Run the API, the workers and Redis together.

    With QPSERVE_REDIS_URL set, that Redis is used instead of the embedded one.
    """
    settings = _prepare(host=host, port=port, data_dir=data_dir, workers=workers)
    _load("qpserve.stack.serve").run(settings)


def api(
    host: Host = None,
    port: Port = None,
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
    disk: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run the API alone, against QPSERVE_REDIS_URL."""
    import socket

    settings = _prepare(host=host, port=port)
    from qpserve.stack.checks import check_api_settings, check_redis, listen

    check_api_settings(settings)
    if fd is None:
        check_redis(settings)
    with listen(settings) if fd is None else socket.socket(fileno=fd) as listener:
        _load("qpserve.service.server").run(settings, listener, disk)


def worker(
    workers: Workers = None,
    threads: Annotated[
        int | None, typer.Option(help="BLAS threads for each problem.", show_default="1")
    ] = None,
) -> None:
    """Run workers alone, against QPSERVE_REDIS_URL."""
    settings = _prepare(workers=workers, threads=threads)
    from qpserve.stack.checks import check_redis

    check_redis(settings)
    _load("qpserve.workers.main").run(settings)


def _load(module: str) -> ModuleType:
    """Importing makes little garbage, and looking for it would take a sixth of the time."""
    gc.disable()
    try:
        return import_module(module)
    finally:
        # Otherwise the collector's next run would walk all that was imported.
        gc.freeze()
        gc.enable()


def _prepare(**flags: Any) -> "Settings":
    if os.name != "posix":
        raise QPServeError("The service runs on Linux and macOS. On Windows, use WSL or Docker.")
    # Before NumPy loads, or BLAS starts a thread for each core in every process.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from qpserve.settings import load_settings
    from qpserve.stack.logs import configure_logs

    settings = load_settings(**flags)
    configure_logs(settings)
    return settings
