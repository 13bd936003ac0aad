"""How kernels are compiled. The cache on disk only saves time, so no fault of it is an error."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from gridhop.backends.numba_state import log, summary

F = TypeVar("F", bound=Callable[..., Any])

TWINS: dict[Any, Any] = {}  # see `Backend`


def twin_of(original: Any) -> Callable[[F], F]:
    """Have the compiled backend use this in place of a function or a class that uses NumPy."""

    def register(twin: F) -> F:
        TWINS[original] = twin
        return twin

    return register


class _Cache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception as error:  # noqa: BLE001 - a damaged pickle can raise anything
            log.warning(
                "Gridhop: compiling again, as Numba's cache is damaged (%s)", summary(error)
            )
            with suppress(OSError):  # then saving fails too, and says so
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        try:
            super().save_overload(*entry)
        except Exception as error:  # noqa: BLE001 - a full disk, or that same pickle
            log.warning("Gridhop: a compiled kernel was not kept (%s)", summary(error))


def kernel(function: F) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # No folder can be written: then each process compiles for itself, and `is_cached` knows it.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)  # which is all that `cache=True` does
    return cast(F, compiled)


def inline(function: F) -> F:
    return cast(F, numba.njit(forceinline=True, error_model="numpy")(function))
