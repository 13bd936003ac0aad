"""Refuse a mesh that would not fit in memory, before it takes the host program down."""

import os

from gridhop.errors import GridhopError
from gridhop.meshing.grid import Grid

VARIABLE = "GRIDHOP_MEMORY_GB"
_BYTES_PER_CELL = 200  # of a cell that holds surface: our peak, and the copy that Blender makes
_ENOUGH_BOXES = 20_000  # fewer say little: they fill the volume, not a band along the surface


def budget() -> float:
    """In bytes: half of the machine's memory, 4 GB where that is unknown, or what the user sets."""
    if text := os.environ.get(VARIABLE):
        try:
            return float(text) * 1e9
        except ValueError:
            raise GridhopError(f"{VARIABLE} must be a number, not {text!r}") from None
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    return 4e9


def check_area(grid: Grid, boxes: int, size: int) -> None:
    """Foresee the mesh from a band of boxes, `size` cells wide. About half hold surface."""
    if boxes >= _ENOUGH_BOXES:
        check_cells(grid, boxes * size * size // 2)


def check_cells(grid: Grid, cells: int) -> None:
    needed, allowed = cells * _BYTES_PER_CELL, budget()
    if needed > allowed:
        resolution = max(grid.cells)
        raise GridhopError(
            f"at resolution {resolution} the mesh would need {needed / 1e9:.3g} GB of memory or "
            f"more, and the limit is {allowed / 1e9:.3g} GB; lower the resolution to under "
            f"{int(resolution * (max(allowed, 0) / needed) ** 0.5)}, or raise {VARIABLE}"
        )
