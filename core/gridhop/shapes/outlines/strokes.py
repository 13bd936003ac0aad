"""How large an edge can be rounded at each place of an outline, without lowering a narrow stroke.

It is the stroke's half width there, and grows at a fixed rate with the distance from it. Corners
are no strokes: their rounded edges meet in a mitre.
"""

import cmath
import math

import numpy as np

from gridhop.arrays import Array
from gridhop.shapes.outlines.distance import Outline

RATE = 0.5  # along each axis

_NODES = 1 << 18  # of the raster
_SAMPLES = 1 << 14  # along the outline
_FITS = 0.98  # of a disc's radius: a polygon that stands for a curve is a little narrower
_FACING = -0.9  # the cosine of the angle between two walls' normals, for them to make a stroke
_RING = np.array([cmath.rect(1, step * math.tau / 16) for step in range(16)])


class Room:
    """A function of u and v: values on a raster of square cells, and bilinear between them."""

    cost = 60  # in array operations, roughly

    def __init__(self, values: Array, corner: Array, cell: float) -> None:
        self.values, self.corner, self.cell = values, corner, cell

    def __call__(self, u: Array, v: Array) -> Array:
        (i, s), (j, t) = self._place(u, 0), self._place(v, 1)
        low, high = (self.values[k, j] * (1 - t) + self.values[k, j + 1] * t for k in (i, i + 1))
        return np.asarray(low * (1 - s) + high * s)

    def _place(self, coordinates: Array, axis: int) -> tuple[Array, Array]:
        steps = np.nan_to_num((coordinates - self.corner[axis]) / self.cell)
        steps = steps.clip(0, self.values.shape[axis] - 1.01)
        return steps.astype(np.intp), steps % 1


def room_for(outline: Outline, radius: float) -> Room | None:
    """None if there is room for this radius everywhere."""
    if not len(outline.start):
        return None
    sides = outline.box[1] - outline.box[0]
    cell = max(radius / 16, math.sqrt(sides.prod() / _NODES), sides.max() / 8192)
    walls, inward, depths = _strokes(outline, radius, cell)
    if not len(walls):
        return None
    room = Room(np.full((sides / cell).astype(np.intp) + 3, radius), outline.box[0], cell)
    across = walls + inward * depths * np.linspace(0, 1, 2 + int(depths.max() / cell))[:, None]
    (i, _), (j, _) = room._place(across.real, 0), room._place(across.imag, 1)
    for corner in ((i, j), (i + 1, j), (i, j + 1), (i + 1, j + 1)):
        np.minimum.at(room.values, corner, np.broadcast_to(depths, i.shape))
    for view in (room.values, room.values[::-1], room.values.T, room.values.T[::-1]):
        rise = np.arange(len(view))[:, None] * (RATE * cell)
        view[...] = np.minimum.accumulate(view - rise) + rise
    return room


def _strokes(outline: Outline, radius: float, spacing: float) -> tuple[Array, Array, Array]:
    """Points on the walls of narrow strokes, the way in, and the half width. Complex numbers."""

    def depth(points: Array) -> Array:
        return -outline(points.real, points.imag)

    start, way = outline.start @ (1, 1j), (outline.end - outline.start) @ (1, 1j)
    reached = np.r_[0, np.cumsum(abs(way))]
    count = min(max(int(reached[-1] / spacing), 256), _SAMPLES)
    stops = (np.arange(count) + 0.5) * (reached[-1] / count)
    segment = np.searchsorted(reached, stops, "right") - 1
    forward = (way / abs(way))[segment]
    walls, inward = start[segment] + forward * (stops - reached[segment]), forward * 1j
    tight = depth(walls + inward * radius) < radius * (1 - 1e-6)
    walls, inward = walls[tight], inward[tight]
    # The largest disc that touches the wall there, by bisection of its logarithm.
    sizes = np.full(len(walls), radius / 4096)
    for factor in 64**0.5 ** np.arange(10):
        tried = sizes * factor
        sizes = np.where(depth(walls + inward * tried) >= _FITS * tried, tried, sizes)
    centres = walls + inward * sizes
    depths = depth(centres)
    facing = depth(centres + inward * sizes / 4) - depths < _FACING * sizes / 4
    deepest = (depth(centres + _RING[:, None] * sizes / 4) < depths).all(axis=0)  # as in a dot
    narrow = (facing | deepest) & (depths > 0)
    return walls[narrow], inward[narrow], depths[narrow]
