"""Whether Numba can be used here, and at what cost, found without importing it."""

import hashlib
import logging
import os
import sys
import traceback
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from gridhop.steps import Steps

T = TypeVar("T")

# Not a GridhopWarning: the mesh is none the worse, so --strict has nothing to refuse.
log = logging.getLogger("gridhop")

_KERNELS = Path(os.path.abspath(__file__)).with_name("compiled")
_failures: list[BaseException] = []


def is_usable() -> bool:
    return not _failures and find_spec("numba") is not None


def is_loaded() -> bool:
    return not _failures and "gridhop.backends.compiled" in sys.modules


def give_up(error: BaseException) -> None:
    """From now on "auto" keeps to NumPy."""
    if not _failures:
        log.warning("Gridhop: Numba does not work here (%s), so NumPy is used", summary(error))
    _failures[:] = [error.with_traceback(None)]


def summary(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.200}"


def with_fallback(backend: str, start: Callable[[], Steps[T]]) -> Steps[T]:
    """Kernels compile at their first call. If that fails under "auto", start again without them."""
    try:
        return (yield from start())
    except Exception as error:
        if backend != "auto" or not is_loaded() or not _arose_in_numba(error):
            raise
        give_up(error)
    return (yield from start())


def _arose_in_numba(error: BaseException) -> bool:
    """In its compiler, that is. A compiled kernel leaves no frames."""
    frames = traceback.walk_tb(error.__traceback__)
    packages = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    return bool(packages & {"numba", "llvmlite"})


def is_cached() -> bool:
    """Whether compiled kernels wait in the folder that Numba will pick: the first it can write."""
    for folder in _cache_folders():
        nearest = next(filter(os.path.exists, (folder, *folder.parents)), "")
        if os.path.isdir(nearest) and os.access(nearest, os.W_OK):
            return any(folder.glob(f"*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"))
    return False


def _cache_folders() -> list[Path]:
    digest = hashlib.sha1(str(_KERNELS).encode(), usedforsecurity=False).hexdigest()
    own = f"{_KERNELS.name}_{digest}"
    if sys.platform == "win32":
        user = os.path.join(os.environ.get("LOCALAPPDATA", "~/AppData/Local"), "numba", "Cache")
    elif sys.platform == "darwin":
        user = "~/Library/Caches/numba"
    else:
        user = os.path.join(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba")
    chosen = [Path(folder, own)] if (folder := os.environ.get("NUMBA_CACHE_DIR")) else []
    folders = [*chosen, _KERNELS / "__pycache__", Path(os.path.expanduser(user), own)]
    return [folder.absolute() for folder in folders]
