"""Where a caller's bytes are read: on the event loop if that is quick, and otherwise apart."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from qpserve.errors import LimitError
from qpserve.jobs.store import Store
from qpserve.settings import Settings
from qpserve.stack import machine

from ..helpers import LIGHT_BYTES, Helpers, is_light

_Result = TypeVar("_Result")

# Each is reached in about ten milliseconds.
_LIGHT_LIMITS = {
    "max_unpacked_bytes": LIGHT_BYTES,
    "max_dimension": 10**4,
    "max_nonzeros": 10**5,
    "max_blocks": 100,
    "max_variations": 500,
}


class LightSettings(Settings):
    """With the limits of the event loop. Work that meets one must raise, and is done again."""


class Parsers:
    """They have helpers of their own, so that no answer waits for an upload."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._store, self._helpers = store, Helpers(settings)
        self._follows_workers = settings.max_solve_bytes is None
        self._use(settings, settings.solve_bytes(machine.memory()))

    def _use(self, settings: Settings, solve_bytes: int) -> None:
        given = settings.model_dump() | {"max_solve_bytes": solve_bytes}
        self._settings = Settings.model_validate(given)
        lower = {name: min(most, given[name] or most) for name, most in _LIGHT_LIMITS.items()}
        self._light_settings = LightSettings.model_validate(given | lower)

    async def run(self, owner: str, work: Callable[..., _Result], *arguments: Any) -> _Result:
        """`work` takes settings first. A few bytes may stand for many, which a low limit shows."""
        # A replica may run on a much smaller machine than the workers.
        theirs = self._store.solve_bytes
        if self._follows_workers and theirs not in (0, self._settings.max_solve_bytes):
            self._use(self._settings, theirs)
        if is_light(*arguments):
            with suppress(LimitError):
                return work(self._light_settings, *arguments)
        async with self._helpers.turn(owner):
            return await self._helpers.run(work, self._settings, *arguments)

    def close(self) -> None:
        self._helpers.close()
