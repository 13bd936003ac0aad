"""The lattice of sample points.

Along each axis, the first and last points are ghosts: they lie in the planes of the bounds and
count as outside, and their neighbours lie a small `gap` within. So a solid that the bounds cut
is capped by the ordinary polygonizer, exactly in those planes.

A point or cell is named by one 64-bit key; a cell has the key of its lowest corner, and a brick
that of its lowest cell.
"""

import math
from functools import cached_property

import numpy as np

from gridhop.arrays import Array, distinct
from gridhop.errors import GridhopError

MAX_RESOLUTION = 16_384

BRICK = 8  # cells along a side
SIDE = BRICK + 1  # samples
BITS = 16
MASK = (1 << BITS) - 1
STRIDES = np.array([1, 1 << BITS, 1 << 2 * BITS], np.int64)
FACE_KEYS = np.outer(STRIDES, [-1, 1]).ravel()  # to the cell beyond each of `cases.FACES`
DIAGONAL = np.int64(STRIDES.sum())
IN_RANK = 9  # bits of a cell's rank that give its place in its brick; the rest are the brick's key
_IN_BRICK = (BRICK - 1) * DIAGONAL
_GAP = 1 / 256  # of a cell: the least gap between a vertex and a lattice point
_PAD = 1.5  # cells around automatic bounds, which puts a flat side in the middle of a cell


def pack(indices: Array) -> Array:
    """Keys of (3, ...) indices."""
    x, y, z = np.asarray(indices, np.int64)  # on Windows, NumPy 1 counts in 32 bits
    return np.asarray(x + (y << BITS) + (z << 2 * BITS))


def unpack(keys: Array) -> Array:
    return np.array([keys & MASK, keys >> BITS & MASK, keys >> 2 * BITS])


def bricks_of(keys: Array, size: int = BRICK) -> Array:
    return np.asarray(keys & ~((size - 1) * DIAGONAL))


def ranks_of(keys: Array) -> Array:
    """Numbers that sort cells brick by brick, which is the order of every mesh."""
    within = keys & _IN_BRICK
    return np.asarray((keys - within) << IN_RANK | (within | within >> 13 | within >> 26) & 511)


class Grid:
    """`farthest` is how far from the origin the surface goes, if far less than the box does."""

    def __init__(self, box: Array, cell: float, farthest: float = 0.0) -> None:
        self.box, self.cell = box, cell
        sides = box[1] - box[0]
        if sides.max() / cell > MAX_RESOLUTION + 0.5:
            raise GridhopError(
                f"cell_size {cell:g} makes {sides.max() / cell:,.0f} cells across, and the limit "
                f"is {MAX_RESOLUTION:,}; use at least {sides.max() / MAX_RESOLUTION:.3g}"
            )
        self.farthest, farthest = farthest or float(abs(box).max()), float(abs(box).max())
        self.gap = gap = max(cell * _GAP, float(np.spacing(np.float32(farthest))))
        if cell < 8 * gap or cell < 1e-15:
            raise GridhopError(
                f"cells of size {cell:.3g} are too small for single precision {farthest:.3g} from "
                "the origin; move the shape nearer to the origin, or lower the resolution"
            )
        if sides.min() < 6 * gap:
            raise GridhopError(
                f"the bounds are only {sides.min():g} thick, far less than a cell of {cell:.3g}; "
                "widen them, or raise the resolution"
            )
        counts = [math.ceil((high - low - 5 * gap) / cell) for low, high in box.T.tolist()]
        self.last = np.array(counts, np.int64) + 2  # the far ghosts'

    @cached_property
    def axes(self) -> list[Array]:
        found, gap = [], self.gap
        for (low, high), last in zip(self.box.T, self.last, strict=True):
            inner = low + self.cell * np.arange(1, last - 2)
            points = np.concatenate([[low, low + gap], inner, [high - gap, high]])
            found.append(points.astype(np.float32))
        return found

    @cached_property
    def edges(self) -> Array:
        """(3, edges, 4): where each edge of each axis starts, its length, and a vertex's limits."""
        edges, gap = np.zeros((3, self.last.max(), 4), np.float32), np.float32(self.gap)
        for rows, axis in zip(edges, self.axes, strict=True):
            limits = np.array([axis[:-1] + gap, axis[1:] - gap])
            limits[:, 0], limits[:, -1] = axis[0], axis[-1]
            rows[: len(axis) - 1] = np.column_stack([axis[:-1], np.diff(axis), *limits])
        return edges

    @classmethod
    def around(cls, box: Array, resolution: int, cell: float | None) -> "Grid":
        """Room around a box, and centred on it, so that a symmetric shape has a symmetric mesh."""
        sides = box[1] - box[0]
        pad = min(_PAD, resolution / 8) if cell is None else _PAD
        cell = cell or float(sides.max()) / (resolution - 2 * pad)
        half = np.ceil(sides / cell + 2 * pad - 1e-6) * cell / 2
        return cls(box.mean(axis=0) + np.array([-half, half]), cell)

    def matches(self, other: "Grid") -> bool:
        return self.cell == other.cell and np.array_equal(self.box, other.box)

    @property
    def cells(self) -> tuple[int, int, int]:
        """How many there are along each axis, less the ghosts' slivers."""
        x, y, z = (self.last - 2).tolist()
        return x, y, z

    def positions(self, indices: Array) -> Array:
        """Of (3, ...) indices. Those beyond the lattice get its nearest point."""
        found = np.empty(indices.shape, np.float32)
        for axis, index, out in zip(self.axes, indices, found, strict=True):
            axis.take(index, out=out, mode="clip")
        return found

    def ghostly(self, indices: Array) -> Array:
        """(3, ...): whether each index is a ghost's, or beyond."""
        return np.asarray(
            (indices <= 0) | (indices >= self.last.reshape(3, *[1] * (indices.ndim - 1)))
        )

    def is_cap(self, keys: Array) -> Array:
        """Whether each cell has a ghost for a corner."""
        # Less one, an index of 0 wraps around to the largest of all.
        x, y, z = ((keys - DIAGONAL) >> BITS * axis & MASK for axis in range(3))
        nx, ny, nz = self.cells
        return np.asarray((x >= nx) | (y >= ny) | (z >= nz))

    def interiors(self, keys: Array) -> tuple[Array, Array]:
        """(3, n) low and high limits for a vertex in each cell. A cap's lies in its plane."""
        limits = np.empty((2, 3, len(keys)), np.float32)
        for axis in range(3):
            indices = keys >> BITS * axis & MASK
            for side, out in enumerate(limits[:, axis], 2):
                self.edges[axis, :, side].take(indices, out=out, mode="wrap")
        return limits[0], limits[1]

    def cap_normals(self, points: Array) -> Array:
        """(3, n): -1 or 1 where a point lies in a plane of the bounds, and 0 elsewhere."""
        low, high = self.box.astype(np.float32)[:, :, None]
        return np.asarray((points == high).view(np.int8) - (points == low).view(np.int8))

    def bricks_around(self, bricks: Array, size: int = BRICK) -> Array:
        """These bricks and all that touch them, sorted."""
        for axis, last in enumerate(self.last.tolist()):
            index, step = bricks >> BITS * axis & MASK, size << BITS * axis
            beside = bricks[index > 0] - step, bricks, bricks[index < last - size] + step
            bricks = distinct(np.concatenate(beside))
        return bricks

    def cells_at(self, points: Array) -> Array:
        """(3, n) indices of the cells that hold, or are nearest to, (3, n) points."""
        pairs = zip(self.axes, points, strict=True)
        return np.array([axis[1:-1].searchsorted(p, "right") for axis, p in pairs])
