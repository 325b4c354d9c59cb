"""What the routes of one API process share."""

from collections import Counter
from pathlib import Path
from typing import Any

from fastapi import Request

from qpserve.jobs.records import Kind, Part, Record
from qpserve.jobs.store import Store
from qpserve.settings import Settings

from .background.watchers import Watchers
from .downloads import Downloads
from .errors import not_found
from .intake.bodies import Bodies
from .intake.parsers import Parsers
from .refusals import Refusals


class Service:
    def __init__(self, settings: Settings, data_dir: Path | None = None) -> None:
        """`data_dir` is the embedded Redis's, whose disk is then watched."""
        self.settings = settings
        self.store = Store(settings, data_dir)
        self.watchers = Watchers(self.store, settings.max_waiting)
        self.bodies = Bodies(settings)
        self.parsers = Parsers(settings, self.store)
        self.downloads = Downloads(settings)
        self.refusals = Refusals(settings)
        self.responses: Counter[int] = Counter()


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def owner_of(request: Request) -> str:
    owner: str = request.scope["owner"]
    return owner


async def fetch(request: Request, kind: Kind, id: str, *parts: Part) -> tuple[Record, list[Any]]:
    """The caller's own record and its parts, or a 404."""
    found = await service_of(request).store.read(id, kind, owner_of(request), *parts)
    if found is None:
        raise not_found(kind, id)
    return found
