"""Foresee how much memory a mesh will take, and keep its peak low."""

import mmap

import numpy as np

from gridhop import memory
from gridhop.arrays import Array
from gridhop.meshing.grid import Grid

# Of a cell that holds surface: our peak, what a remesher keeps, and the copy that Blender makes.
_BYTES_PER_CELL = 260
_BYTES_PER_ENTRY = 64  # of a plan, with its copies
_ENOUGH_BOXES = 20_000  # fewer say little: they fill the volume, not a band along the surface


def surely_fits(grid: Grid) -> bool:
    """Whether a surface several times that of the bounds would."""
    return 20 * max(grid.cells) ** 2 * _BYTES_PER_CELL < memory.budget()


def check_boxes(grid: Grid, boxes: int, size: int, entries: int) -> None:
    """From a band of boxes, `size` cells wide, of which about half hold surface; and their plan."""
    check_cells(grid, boxes * size * size // 2 if boxes >= _ENOUGH_BOXES else 0, entries)


def check_cells(grid: Grid, cells: int, entries: int = 0) -> None:
    needed, resolution = cells * _BYTES_PER_CELL + entries * _BYTES_PER_ENTRY, max(grid.cells)
    if needed > (allowed := memory.budget()):
        advice = f"lower the resolution to under {int(resolution * (allowed / needed) ** 0.5)}"
        memory.check(needed, f"at resolution {resolution} the mesh", advice)


def unpooled(array: Array) -> Array:
    """A copy in pages of its own. The C library keeps what is freed of smaller blocks."""
    if not array.size:
        return array
    copy = np.frombuffer(mmap.mmap(-1, array.nbytes), array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
