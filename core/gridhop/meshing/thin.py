"""Notice walls and parts that are lost or torn for being thinner than the lattice can hold.

Between samples that are all outside, such a thing shows as a kink in their values. From there a
ray is sent through it, as for Shapira's shape diameter. If it soon comes out through a parallel
side, that is a wall or a rod. A sharp edge or tip has sides that meet, and is let be.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, gather
from gridhop.field.ops import HUGE
from gridhop.meshing.grid import BRICK, SIDE, Grid, pack, unpack
from gridhop.meshing.probe import Probe
from gridhop.steps import Steps

_KINK = 2.9  # a sample's two neighbours add up to this many times itself, or more; 2 on a plane
_PARALLEL = math.cos(math.radians(6))
_SAFE = 1.8  # cells: a ball as wide as a cell's diagonal always holds a lattice point
_DEPTHS = np.float32([0.04, 0.3, 0.9, _SAFE])  # in cells, along the ray
_AROUND = 1.6  # cells from the middle, at which to look for the rest of the shape
_STEPS = np.indices((3, 3, 3)).reshape(3, -1)[:, np.arange(27) != 13] - 1
_DIRECTIONS = (_STEPS / np.linalg.norm(_STEPS, axis=0)).astype(np.float32)
_POINTS = np.indices((SIDE,) * 3)[::-1].reshape(3, -1)  # (3, 9³): of a brick
_POINT_KEYS = pack(_POINTS)
_OCTANTS = np.array([1, 2, 4]) @ (np.minimum(_POINTS, BRICK - 1) // (BRICK // 2))

# A row for each place that is too thin. `alone` is set for a whole separate part.
EVIDENCE = np.dtype([("brick", "i8"), ("point", "f4", 3), ("thickness", "f4"), ("alone", "?")])
NO_EVIDENCE = np.empty(0, EVIDENCE)


class Advice(NamedTuple):
    text: str
    resolution: int


@cache
def _inner(axis: int) -> Array:
    return np.asarray((_POINTS[axis] > 0) & (_POINTS[axis] < BRICK))


def kinks(values: Array) -> tuple[Array, Array]:
    """Places in (bricks, 9³) values that may hide something beside them, and along which axes."""
    bits = values.reshape(-1).view(np.int32)
    outside = (bits >> 31 | bits).view(np.float32)  # NaN for what is inside: it fails every test
    cubes, limit, places = outside.reshape(-1, SIDE, SIDE, SIDE), outside * np.float32(_KINK), []
    for axis in range(3):
        step, found = SIDE**axis, np.zeros(values.shape, bool)
        sums = outside[: -2 * step] + outside[2 * step :]
        np.greater(sums, limit[step:-step], out=found.reshape(-1)[step:-step])
        found &= _inner(axis)
        # A kink beside a sample in the brick's face shows only by the slope on one side of it.
        rows, marks = (np.moveaxis(a, 3 - axis, 0) for a in (cubes, found.reshape(cubes.shape)))
        for end, inner, beyond in ((0, 1, 2), (-1, -2, -3)):
            marks[inner] |= rows[end] + 2 * rows[inner] < rows[beyond]
        places.append(np.flatnonzero(found))
    return np.concatenate(places), np.repeat(np.arange(3), [len(each) for each in places])


def suspects(keys: Array, values: Array, places: Array, axes: Array) -> Array:
    """(2, n): the sharpest of the `kinks` in each octant of these bricks.

    Each is the key of its brick, and that of its lattice point times 4 plus its axis.
    """
    flat, steps = values.reshape(-1), SIDE**axes
    before, own, after = (gather(flat, places + shift * steps) for shift in (-1, 0, 1))
    brick, point = np.divmod(places, SIDE**3)
    index = gather(_POINTS.ravel(), axes * SIDE**3 + point)
    lowest = ((own <= before) | (index == 1)) & ((own <= after) | (index == BRICK - 1))
    good = np.flatnonzero(lowest & (np.maximum(before, after) < HUGE / 2))
    octants = (8 * brick + gather(_OCTANTS, point))[good]
    order = np.lexsort(((2 * own - before - after)[good], octants))
    best = good[order[np.diff(octants[order], prepend=-1) != 0]]
    owners = gather(keys, brick[best])
    return np.stack([owners, (owners + gather(_POINT_KEYS, point[best])) * 4 + axes[best]])


def examine(probe: Probe, found: Array) -> Steps[Array]:
    """`EVIDENCE` from the `suspects`."""
    grid, cell = probe.grid, np.float32(probe.grid.cell)
    indices = unpack(found[1] >> 2)
    clear = ((indices > 1) & (indices < grid.last[:, None] - 1)).all(axis=0)
    bricks, axes, samples = found[0, clear], found[1, clear] & 3, grid.positions(indices[:, clear])
    if not len(bricks):
        return NO_EVIDENCE
    gaps, normals, _ = _tangents((yield from probe.gradients(samples, bricks)))
    near = np.flatnonzero((gaps < 1.25 * cell) & normals.any(axis=0))
    bricks, axes, samples, gaps, normals = (
        a[..., near] for a in (bricks, axes, samples, gaps, normals)
    )
    entries = samples - gaps * normals

    ray = entries[:, :, None] - normals[:, :, None] * (cell * _DEPTHS)
    along = yield from probe.gradients(ray.reshape(3, -1), np.repeat(bricks, len(_DEPTHS)))
    heights, facing, slopes = (a.reshape(*a.shape[:-1], -1, len(_DEPTHS)) for a in _tangents(along))
    opposed = -(facing * normals[:, :, None]).sum(axis=0)
    rows, first = np.arange(len(bricks)), (opposed > 0.5).argmax(axis=1)
    opposed, slopes = opposed[rows, first], slopes[rows, first]
    thickness = cell * _DEPTHS[first] - heights[rows, first] / np.maximum(opposed, 0.5)
    thin = np.flatnonzero((opposed > 0.5) & (thickness > grid.gap) & (thickness < _SAFE * cell))
    if not len(thin):
        return NO_EVIDENCE
    bricks, axes, samples, gaps, normals, thickness, opposed, slopes = (
        a[..., thin] for a in (bricks, axes, samples, gaps, normals, thickness, opposed, slopes)
    )

    middles, rows = samples - (gaps + thickness / 2) * normals, np.arange(len(thin))
    with np.errstate(divide="ignore"):
        shift = np.clip(-(gaps + thickness / 2) / normals[axes, rows], -cell, cell)
    on_edge = samples.copy()
    on_edge[axes, rows] += shift
    corners = grid.positions(grid.cells_at(middles)[:, :, None] + CORNERS[:, None])
    ring = middles[:, :, None] + _AROUND * cell * _DIRECTIONS[:, None]
    points = np.concatenate([middles[:, :, None], on_edge[:, :, None], corners, ring], axis=2)
    values = yield from probe.values(points.reshape(3, -1), np.repeat(bricks, points.shape[2]))
    values = values.reshape(len(thin), -1) / (cell * slopes[:, None])  # about in cells
    slipped = (values[:, 1] < 0) & (abs(shift) < cell) & (thickness < cell)  # between two samples
    unsampled, nearest = (values[:, 2:10] >= 0).all(axis=1), values[:, 10:].min(axis=1)
    alone = unsampled & (nearest > 0.7)
    stands_free = (opposed > _PARALLEL) & (nearest > -0.5 * _SAFE / 1.5)
    lost = (values[:, 0] < 0) & (alone | (stands_free & (slipped | unsampled)))
    evidence = np.empty(len(thin), EVIDENCE)
    evidence["brick"], evidence["point"] = bricks, middles.T
    evidence["thickness"], evidence["alone"] = thickness, alone
    return np.asarray(evidence[lost])


def _tangents(found: Array) -> tuple[Array, Array, Array]:
    """From (4, n) values and gradients: distances to the surface, unit normals, and slopes."""
    slopes = np.sqrt(np.square(found[1:], dtype=float).sum(axis=0)) + 1e-300
    with np.errstate(over="ignore"):
        distances = np.clip(found[0] / slopes, -HUGE, HUGE)
    return distances.astype(np.float32), (found[1:] / slopes).astype(np.float32), slopes


def advise(evidence: Array, grid: Grid, min_part: float = 0.0) -> Advice | None:
    """What to tell of all a model's `EVIDENCE`. Parts under `min_part` were not wanted anyway."""
    evidence = evidence[~(evidence["alone"] & (evidence["thickness"] < min_part))]
    if not len(evidence):
        return None
    # The very thinnest place may be where a wall fades out.
    typical = np.sort(evidence, order=["thickness", "brick"])[len(evidence) // 10]
    thickness = float(typical["thickness"])
    cell = min(thickness / _SAFE, grid.cell / 1.25)
    resolution = 8 * math.ceil(max(grid.cells) * grid.cell / cell / 8)
    place = ", ".join(
        f"{round(x / grid.cell) * grid.cell + 0:.3g}" for x in typical["point"].tolist()
    )
    text = (
        f"a wall or part about {thickness:.2g} thick, near ({place}), is lost or torn in cells of "
        f"{grid.cell:.2g}; resolution {resolution} (cell size {cell:.2g}) would keep it"
    )
    return Advice(text, resolution)
