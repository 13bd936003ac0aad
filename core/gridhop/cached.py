"""`cached_property` without the lock that it has before Python 3.12.

That lock is shared by all of a class's objects, so threads queue for it, and a model of many
shapes pays for it thousands of times. Two threads may now work out the same value.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        def __init__(self, find: Any) -> None:
            self._find, self.__doc__ = find, find.__doc__

        def __get__(self, owner: Any, kind: type | None = None) -> Any:
            if owner is None:
                return self
            value = owner.__dict__[self._find.__name__] = self._find(owner)
            return value


__all__ = ["cached_property"]
