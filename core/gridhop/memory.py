"""The memory limit. Work that would pass it is refused, before it takes the host program down."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import numpy as np

from gridhop.errors import GridhopError

VARIABLE = "GRIDHOP_MEMORY_GB"
_POOLED = 30 << 20  # bytes; glibc goes no higher than 32 MiB


def budget() -> float:
    """In bytes: what the user sets, or else half of the memory that this process can have."""
    if not (text := os.environ.get(VARIABLE)):
        return _capacity() / 2
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes > 0:
        raise GridhopError(f"{VARIABLE} must be a number above 0, not {text!r}")
    return gigabytes * 1e9


def check(needed_bytes: float, subject: str, advice: str) -> None:
    """Call before a large allocation, as in `check(n, "the volume", "use fewer voxels")`."""
    if needed_bytes > (allowed := budget()):
        raise GridhopError(
            f"{subject} would need {needed_bytes / 1e9:.3g} GB of memory or more, and the limit "
            f"is {allowed / 1e9:.3g} GB; {advice}, or raise {VARIABLE}"
        )


@cache
def keep_pooled() -> None:
    """Have the C library reuse our temporary arrays, where it would map fresh pages for each.

    glibc pools blocks up to the largest that it has seen freed. Page faults cost a quarter of a
    small mesh's time.
    """
    np.empty(_POOLED, np.uint8)


@cache
def _capacity() -> float:
    return min([_installed(), *container_limits(Path("/"))])


def _installed() -> int:
    if sys.platform == "win32":
        # MEMORYSTATUSEX is eight 64-bit words: its own length, then the physical memory.
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return int(status[1])
    if sys.platform == "darwin":  # where sysconf's names depend on how Python was built
        size = ctypes.c_uint64()
        length = ctypes.c_size_t(ctypes.sizeof(size))
        sysctl = ctypes.CDLL(None).sysctlbyname
        if sysctl(
            b"hw.memsize", ctypes.byref(size), ctypes.byref(length), None, ctypes.c_size_t(0)
        ):
            raise GridhopError(f"macOS does not tell how much memory it has; set {VARIABLE}")
        return size.value
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def container_limits(root: Path) -> Iterator[int]:
    """The limits of this process's Linux control group and of each above it, version 1 or 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return  # not Linux
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        # In a container only the last of these may exist: its own group is mounted as the root.
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such file, or "max": no limit at this level
                yield int((root / mount / folder / name).read_text())
