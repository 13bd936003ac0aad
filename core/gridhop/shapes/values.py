"""Checks for parameters that are more than a number. Error texts continue the parameter's name."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gridhop.arrays import Array, Corners, Vector
from gridhop.errors import GridhopError
from gridhop.shapes.declare import LARGEST

MAX_POINTS = 100_000

Lines = tuple[tuple[tuple[float, ...], ...], ...]


def table(value: Any, columns: int, wanted: str) -> Array:
    """Rows of so many finite numbers."""
    try:
        rows = np.asarray(value)
    except ValueError:  # rows of different lengths
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != columns or rows.dtype.kind not in "iuf":
        raise GridhopError(f"must be {wanted}, not {value!r:.60}")
    if not (abs(rows) <= LARGEST).all():
        raise GridhopError(f"must hold finite numbers, no larger than {LARGEST:g}")
    return rows.astype(float)


def lines(columns: int, fewest: int) -> Callable[[Any], Lines]:
    """A check for outlines (2 columns) or paths (4; the last is 1 where it is left out)."""
    point = "[x, y]" if columns == 2 else "[x, y, z] or [x, y, z, r]"
    wanted = f"lists of at least {fewest} points, each {point}"

    def rows(line: Any) -> Array:
        if columns == 4 and _is_filled(line) and _is_filled(line[0]) and len(line[0]) == 3:
            return np.pad(table(line, 3, wanted), [(0, 0), (0, 1)], constant_values=1)
        return table(line, columns, wanted)

    def convert(value: Any) -> Lines:
        if not _is_filled(value):
            raise GridhopError(f"must be one or more {wanted}")
        alone = _is_filled(value[0]) and np.isscalar(value[0][0])
        found = [rows(line) for line in ([value] if alone else value)]
        if min(map(len, found)) < fewest:
            raise GridhopError(f"must be {wanted}")
        if sum(map(len, found)) > MAX_POINTS:
            raise GridhopError(f"hold over {MAX_POINTS:,} points; simplify them")
        if columns == 4 and any((line[:, 3] < 0).any() for line in found):
            raise GridhopError("hold a negative radius")
        if columns == 2 and not all(np.ptp(line, axis=0).all() for line in found):
            raise GridhopError("hold one that encloses no area")
        return tuple(tuple(map(tuple, line.tolist())) for line in found)

    return convert


def _is_filled(value: Any) -> bool:
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed and len(value) > 0


def corners(value: Any) -> Corners:
    wanted = "a low and a high corner, like [[-1, -1, -1], [1, 1, 1]]"
    rows = table(value, 3, wanted)
    if len(rows) != 2:
        raise GridhopError(f"must be {wanted}, not {value!r:.60}")
    (a, b, c), (d, e, f) = rows.tolist()
    for axis, low, high in zip("xyz", *rows, strict=True):
        if low >= high:
            raise GridhopError(f"must go from low to high, but {axis} goes {low:g} to {high:g}")
    return (a, b, c), (d, e, f)


def rgb(value: Any) -> Vector:
    """Linear red, green and blue, as Blender stores them. Hex text is sRGB, as on the web."""
    wanted = "three numbers from 0 to 1, or text like '#ff8800'"
    if isinstance(value, str) and re.fullmatch("#[0-9a-fA-F]{6}", value):
        srgb = np.array(list(bytes.fromhex(value[1:]))) / 255
        value = np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4).round(6)
    try:
        red, green, blue = table([value], 3, wanted)[0].tolist()
    except GridhopError:
        raise GridhopError(f"must be {wanted}, not {value!r:.60}") from None
    if not all(0 <= channel <= 1 for channel in (red, green, blue)):
        raise GridhopError(f"must be {wanted}, not {value!r:.60}")
    return red, green, blue
