"""Notice walls and parts that are lost or torn for being thinner than the lattice can hold.

From each place that the `sieve` suspects, a ray is sent through the solid, as for Shapira's shape
diameter. If it soon comes out through a parallel side, that is a wall or a rod. A sharp edge or tip
has sides that meet, and is let be.
"""

import math
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.field.ops import HUGE
from gridhop.meshing.grid import MAX_RESOLUTION, Grid, unpack
from gridhop.meshing.probe import Probe
from gridhop.meshing.sieve import SAFE
from gridhop.steps import Steps

_PARALLEL = math.cos(math.radians(4))
_THIN_WALL, _THIN_ROD = 1.02, 1.35  # cells, under which each may tear
_FEATHER = 10, 30  # cells: a wall that would thin out to nothing within so many is an edge
_DEPTHS = np.array([0.12, 0.45, 1.0, SAFE], np.float32)  # in cells, along the ray
_AROUND = 1.6  # cells from the middle, at which to look for the rest of the shape
_APART = 0.7  # cells: if all is at least so far outside there, the part is a separate one
_DEEP = 0.75  # cells: if anything is so far inside there, it is only a ridge on a thick body
_STEPS = np.indices((3, 3, 3)).reshape(3, -1)[:, np.arange(27) != 13] - 1
_DIRECTIONS = (_STEPS / np.linalg.norm(_STEPS, axis=0)).astype(np.float32)

# A row for each place that is too thin. `alone` is set for a whole separate part.
EVIDENCE = np.dtype([("brick", "i8"), ("point", "f4", 3), ("thickness", "f4"), ("alone", "?")])
NO_EVIDENCE = np.empty(0, EVIDENCE)


class Advice(NamedTuple):
    text: str
    resolution: int


def examine(probe: Probe, found: Array) -> Steps[Array]:
    """`EVIDENCE` from `sieve.suspects`."""
    grid, cell = probe.grid, np.float32(probe.grid.cell)
    indices = unpack(found[1] >> 3)
    clear = ((indices > 1) & (indices < grid.last[:, None] - 1)).all(axis=0)
    bricks, kinds, samples = found[0, clear], found[1, clear] & 7, grid.positions(indices[:, clear])
    samples += (kinds > 2) * (kinds % 3 != np.arange(3)[:, None]) * (cell / 2)  # a face's middle
    if not len(bricks):
        return NO_EVIDENCE
    gaps, normals, _ = _tangents((yield from probe.gradients(samples, bricks)))
    near = np.flatnonzero((gaps < 1.25 * cell * (kinds < 3)) & normals.any(axis=0))
    bricks, kinds, samples, gaps, normals = (
        a[..., near] for a in (bricks, kinds, samples, gaps, normals)
    )
    entries = samples - gaps * normals

    ray = entries[:, :, None] - normals[:, :, None] * (cell * _DEPTHS)
    along = yield from probe.gradients(ray.reshape(3, -1), np.repeat(bricks, len(_DEPTHS)), True)
    heights, facing, slopes = (a.reshape(*a.shape[:-1], -1, len(_DEPTHS)) for a in _tangents(along))
    opposed = -(facing * normals[:, :, None]).sum(axis=0)
    rows, first = np.arange(len(bricks)), (opposed > 0.5).argmax(axis=1)
    # A little further out, a difference of values tells the direction better. One that was taken
    # across the middle of the wall is too small as well.
    after = np.minimum(first + 1, len(_DEPTHS) - 1)
    further = opposed[rows, after]
    first = np.where(
        (further > 0.9) & (slopes[rows, first] < 0.9 * slopes[rows, after]), after, first
    )
    opposed, slopes = opposed[rows, first], slopes[rows, first]
    opposed = np.where((opposed > 0.5) & (further > 0.9), further, opposed)
    thickness = cell * _DEPTHS[first] - heights[rows, first] / np.maximum(opposed, 0.5)
    thin = np.flatnonzero((opposed > 0.5) & (thickness > grid.gap) & (thickness < SAFE * cell))
    if not len(thin):
        return NO_EVIDENCE
    bricks, kinds, samples, gaps, normals, thickness, opposed, slopes = (
        a[..., thin] for a in (bricks, kinds, samples, gaps, normals, thickness, opposed, slopes)
    )

    middles, rows = samples - (gaps + thickness / 2) * normals, np.arange(len(thin))
    axes = kinds % 3
    with np.errstate(divide="ignore"):
        shift = np.clip(-(gaps + thickness / 2) / normals[axes, rows], -cell, cell)
    on_edge = samples.copy()
    on_edge[axes, rows] += shift
    corners = grid.positions(grid.cells_at(middles)[:, :, None] + CORNERS[:, None])
    ring = middles[:, :, None] + _AROUND * cell * _DIRECTIONS[:, None]
    points = np.concatenate([middles[:, :, None], on_edge[:, :, None], corners, ring], axis=2)
    values = yield from probe.values(points.reshape(3, -1), np.repeat(bricks, points.shape[2]))
    values = values.reshape(len(thin), -1) / (cell * slopes[:, None])  # about in cells
    slipped = (kinds > 2) | ((values[:, 1] < 0) & (abs(shift) < cell))  # between the samples
    unsampled, nearest = (values[:, 2:10] >= 0).all(axis=1), values[:, 10:].min(axis=1)
    alone = unsampled & (nearest > _APART)
    around = values[:, 10:]  # reversed, these are in the opposite directions
    goes_on = np.maximum(around, around[:, ::-1]).min(axis=1) < 0.3
    is_rod = goes_on & ((around < 0).sum(axis=1) <= 2)
    # The sides of a feather edge, where a cut is tangent to a face, are nearly parallel too.
    run = np.clip(max(grid.cells) / 10, *_FEATHER) * cell
    level = is_rod | (opposed > np.cos(thickness / run) - 1e-6)
    stands_free = (opposed > _PARALLEL) & level & (nearest > -_DEEP)
    too_thin = thickness < np.where(is_rod, _THIN_ROD, _THIN_WALL) * cell
    lost = (values[:, 0] < 0) & (alone | (stands_free & too_thin & (slipped | unsampled)))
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
    cell = min(thickness / SAFE, grid.cell / 1.25)
    resolution = 8 * math.ceil(max(grid.cells) * grid.cell / cell / 8)
    digits = -math.floor(math.log10(grid.cell))
    place = ", ".join(f"{round(x, digits) + 0:g}" for x in typical["point"].tolist())
    text = f"a wall or part about {thickness:.2g} thick, near ({place}), is lost or torn"
    text += f" in cells of {grid.cell:.2g}; "
    if resolution > MAX_RESOLUTION:
        return Advice(f"{text}no resolution would keep it, so make it thicker", MAX_RESOLUTION)
    return Advice(f"{text}resolution {resolution} (cell size {cell:.2g}) would keep it", resolution)
