"""`cached_property` without a lock, as Python has it from 3.12.

Python 3.11 holds one lock for all the instances of a class while it computes a value. Threads that
solve different problems then wait for each other, and a child that is forked at that moment
inherits a lock that nothing will release.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            # If two threads compute the value at once, both get the one that was stored first.
            return instance.__dict__.setdefault(self.attrname, self.func(instance))
