"""How a stage stops at the time limit when it has no point to return, such as a test of convexity.

The stage calls `stop_if` before each factorisation. Whoever began the stage catches
`TimeLimitReached`, and draws no conclusion from it.
"""

from collections.abc import Callable

# A run's `out_of_time`, which also raises if the solve was cancelled.
Interrupted = Callable[[], bool]


class TimeLimitReached(Exception):
    """A stage was cut short, and has proved nothing."""


def never() -> bool:
    return False


def stop_if(interrupted: Interrupted) -> None:
    if interrupted():
        raise TimeLimitReached
