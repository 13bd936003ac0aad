"""Checks for parameters that are more than a number. Error texts continue the parameter's name."""

import re
from typing import Any

import numpy as np

from gridhop.arrays import Array, Corners, Vector
from gridhop.errors import GridhopError
from gridhop.shapes.declare import LARGEST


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
