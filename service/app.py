"""The FastAPI application."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from starlette.middleware.cors import CORSMiddleware

from qpserve import __version__

from .access import Access
from .background.callbacks import Courier
from .background.sweeper import sweep_for_ever
from .context import Service
from .errors import handle_errors, logger
from .pages import add_pages
from .prefix import Prefix
from .routes import batches, binding, incumbent, jobs, log, status
from .schemas.openapi import complete_specification

# Far longer than a cancelled task takes to close its connection, and too short to delay a deploy.
_CANCEL_AGAIN_SECONDS = 0.05


def bare_app() -> FastAPI:
    """The routes with nothing behind them, which is enough to describe them."""
    app = FastAPI(
        title="qpserve",
        summary="Solves quadratic programs, with cones and integers.",
        version=__version__,
        lifespan=_lifespan,
        openapi_url=None,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    for module in (jobs, log, binding, incumbent, batches, status):
        app.include_router(module.router)
    handle_errors(app)
    complete_specification(app)
    return app


def create_app(service: Service) -> FastAPI:
    app = bare_app()
    app.state.service = service
    add_pages(app)
    app.add_route("/openapi.json", _specification, include_in_schema=False)
    app.add_middleware(Access, service=service)
    if origins := service.settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After", "Idempotent-Replayed"],
        )
    app.add_middleware(Prefix, prefix=service.settings.path_prefix)
    return app


async def _specification(request: Request) -> Response:
    prefix = request.scope.get("prefix")
    return JSONResponse(request.app.openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    duties = (
        service.watchers.listen,
        partial(sweep_for_ever, service.store, service.settings.lease_seconds),
        Courier(service).deliver_for_ever,
    )
    tasks = [asyncio.create_task(_keep_up(duty)) for duty in duties]
    yield
    await _stop(set(tasks))
    service.parsers.close()
    service.downloads.close()
    await service.store.close()


async def _stop(tasks: set[asyncio.Task[None]]) -> None:
    """Cancels each until it has ended.

    Redis's client sends with `wait_for`, which in Python 3.11 loses a cancellation that comes just
    as the sending ends. The task would then go on for ever, and the API would never exit.
    """
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=_CANCEL_AGAIN_SECONDS)


async def _keep_up(duty: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            await duty()
        except Exception:
            logger.exception("a background task failed, and will be restarted")
        await asyncio.sleep(1)
