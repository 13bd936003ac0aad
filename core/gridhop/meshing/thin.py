"""Notice walls and parts that are lost or torn for being thinner than the lattice can hold.

Such a thing shows as a kink in the values of three samples that are all outside, or as an ambiguous
face whose inside corners are parted. From there a ray is sent through it, as for Shapira's shape
diameter. If it soon comes out through a parallel side, that is a wall or a rod. A sharp edge or tip
has sides that meet, and is let be.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, divided, gather, run_starts, spans
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.table import PAINT, UNION, Table
from gridhop.meshing import cases
from gridhop.meshing.grid import MAX_RESOLUTION, Grid, bricks_of, pack, unpack
from gridhop.meshing.march import Patch
from gridhop.meshing.probe import Probe
from gridhop.steps import Steps

KINK = 2.9  # a sample's two neighbours add up to this many times itself, or more; 2 on a plane
_PARALLEL = math.cos(math.radians(4))
_SAFE = 1.8  # cells: a ball as wide as a cell's diagonal always holds a lattice point
_THIN_WALL, _THIN_ROD = 0.97, 1.35  # cells, under which each may tear
_DEPTHS = np.array([0.12, 0.45, 1.0, _SAFE], np.float32)  # in cells, along the ray
_AROUND = 1.6  # cells from the middle, at which to look for the rest of the shape
_APART = 0.7  # cells: if all is at least so far outside there, the part is a separate one
_DEEP = 0.75  # cells: if anything is so far inside there, it is only a ridge on a thick body
_STEPS = np.indices((3, 3, 3)).reshape(3, -1)[:, np.arange(27) != 13] - 1
_DIRECTIONS = (_STEPS / np.linalg.norm(_STEPS, axis=0)).astype(np.float32)
# As shares of the most that the samples rise around a suspect, which is 1 to √3 cells:
_BODY = 0.6  # one of them that is so deep is in nothing thin
_BEND = 0.2  # a line through anything thin turns by more
# By case: bit 2 × axis for each low face whose inside corners are parted.
_PARTED = (cases.AMBIGUOUS[cases.signs] & ~cases.joined & 0b010101).astype(np.uint8)
_CACHED = 64  # bricks that are sifted at once

# A row for each place that is too thin. `alone` is set for a whole separate part.
EVIDENCE = np.dtype([("brick", "i8"), ("point", "f4", 3), ("thickness", "f4"), ("alone", "?")])
NO_EVIDENCE = np.empty(0, EVIDENCE)
NO_SUSPECTS = np.empty((2, 0), np.int64)


class Advice(NamedTuple):
    text: str
    resolution: int


class Layout(NamedTuple):
    """Of a block's samples: a brick's 9³, or fewer."""

    side: int
    points: Array  # (3, samples) indices
    admitted: Array  # (3, _CACHED * samples): where a kink along each axis lies within its block
    around: Array  # (samples, 27): from each to those beside it in its block
    octants: Array  # (samples,)
    # A few lines through each of its faces: their axes, and their first three samples.
    axes: Array  # (lines,)
    lines: Array  # (3, _CACHED * lines)


@cache
def layout(samples: int) -> Layout:
    side = round(samples ** (1 / 3))
    points, last = np.indices((side,) * 3)[::-1].reshape(3, -1), side - 1
    admitted = np.tile((points < last) & (points > 0), _CACHED)
    beside = (points[:, None] + np.indices((3, 3, 3)).reshape(3, -1, 1) - 1).clip(0, last)
    around = np.tensordot(side ** np.arange(3), beside, 1) - np.arange(samples)
    octants = 2 ** np.arange(3) @ (np.minimum(points, last - 1) // 4)
    axes, end, u, v = np.indices((3, 2, max(last // 4, 1), max(last // 4, 1))).reshape(4, -1)
    inward, place = side**axes * (1 - 2 * end), (last * end, 2 + 4 * u, 2 + 4 * v)
    inner = inward + sum(side ** ((axes + turn) % 3) * index for turn, index in enumerate(place))
    lines = (inner + np.outer([-1, 0, 1], inward))[:, None] + samples * np.arange(_CACHED)[:, None]
    return Layout(
        side,
        points,
        admitted,
        around.T.astype(np.intp, order="C"),
        octants,
        axes,
        lines.reshape(3, -1).astype(np.intp),
    )


def may_hide(table: Table, plan: Plan, cell: float) -> Array:
    """Whether each region could hold something thin. A union of stout shapes cannot."""
    girths = [getattr(step.node, "girth", np.inf) for step in table.steps]
    risky = (table.op != PAINT) & ((table.op != UNION) | (np.array(girths) < _SAFE * cell))
    return np.bincount(plan.region, gather(risky, plan.node), len(plan)) > 0


def kinks(values: Array) -> tuple[Array, Array]:
    """Places in (blocks, samples) values that are low outside, and the axes along which they are.

    One beside a brick's face shows only by the slope on its inner side. That matters only for a
    wall along the face, so a few lines are enough; 3 is added to their axes.
    """
    side, _, admitted, _, _, axes, lines = layout(values.shape[1])
    found = []
    for span in spans(len(values), _CACHED):
        flat = values[span].reshape(-1)
        size, limit = len(flat), abs(flat)
        limit *= np.float32(KINK)
        sums, kinked = np.empty_like(flat), np.empty((3, size), bool)
        for axis in range(3):
            step, inner = side**axis, slice(side**axis, -(side**axis))
            np.add(flat[: -2 * step], flat[2 * step :], sums[inner])
            np.greater(sums[inner], limit[inner], kinked[axis, inner])
        kinked &= admitted[:, :size]
        along, place = divided(kinked.ravel().nonzero()[0], size)
        found.append((place + span.start * side**3, along))
        end, near, beyond = gather(flat, lines[:, : size // side**3 * len(axes)])
        beside = ((end >= 0) & (end + 2 * near < beyond)).nonzero()[0]
        found.append((lines[1, beside] + span.start * side**3, axes[beside % len(axes)] + 3))
    places, kinds = map(np.concatenate, zip(*found, strict=True))
    return places, kinds


def suspects(keys: Array, values: Array, places: Array, kinds: Array, patch: Patch) -> Array:
    """(2, n): the plainest of these `kinks`, and of the patch's parted faces, in each 4³ cells.

    Each is the key of its block, and that of its lattice point times 8 plus its kind: 0 to 2 for
    a kink along an axis, and 3 to 5 for a face across one, by its lowest corner.
    """
    side, points, _, around, octants, *_ = layout(values.shape[1])
    flat, steps = values.reshape(-1), side ** np.arange(3)
    beside, axes = divided(kinds, 3)
    step, own = gather(steps, axes), gather(flat, places)
    before, after = gather(flat, places - step), gather(flat, places + step)
    index = gather(points.ravel(), axes * side**3 + divided(places, side**3)[1])
    lowest = ((own <= before) | (index == 1)) & ((own <= after) | (index == side - 2))
    lowest &= np.minimum(np.minimum(before, after), own) >= 0
    ranks, most = 2 * own - before - after, np.maximum(before, after)
    lowest &= (most < HUGE / 2) & ((ranks < _BEND * (own - most)) | (beside > 0))
    good = lowest.nonzero()[0]
    places, axes, ranks = gather(places, good), gather(axes, good), gather(ranks, good)
    bends = np.where(gather(beside, good), np.inf, -ranks)

    if len(cells := (gather(_PARTED, patch.cases) > 0).nonzero()[0]):
        cell, across = (_PARTED[patch.cases[cells], None] >> 2 * np.arange(3) & 1).nonzero()
        cells = patch.cells[cells[cell]]
        brick = keys.searchsorted(bricks_of(cells, side - 1)).clip(0, len(keys) - 1)
        at = (brick * side**3 + steps @ unpack(cells - keys[brick]))[
            mine := keys[brick] == bricks_of(cells, side - 1)
        ]
        u, v = steps[(across[mine] + 1) % 3], steps[(across[mine] + 2) % 3]
        a, b, c, d = gather(flat, at + np.array([0 * u, u, u + v, v]))
        real = np.maximum(np.maximum(a, b), np.maximum(c, d)) < HUGE / 2
        places, axes = np.append(places, at[real]), np.append(axes, across[mine][real] + 3)
        ranks = np.append(ranks, np.minimum(a + c, b + d)[real])
        bends = np.append(bends, np.full(real.sum(), np.inf))
    if not len(places):
        return NO_SUSPECTS

    # Most are where a line grazes a body, or cuts its edge. The samples around them show that.
    brick, point = divided(places, side**3)
    near = gather(flat, gather(around, point) + places[:, None]).T.copy()
    near *= abs(near) < HUGE / 2
    rise = near.max(axis=0) - near[13]
    good = ((near.min(axis=0) > -_BODY * rise) & (bends > _BEND * rise)).nonzero()[0]
    groups = (16 * brick + 8 * (axes > 2) + gather(octants, point))[good]
    order = np.lexsort((ranks[good], groups))
    best = good[order[run_starts(groups[order])[:-1]]]
    owners = gather(keys, brick[best])
    return np.array([owners, (owners + pack(points[:, point[best]])) * 8 + axes[best]])


def examine(probe: Probe, found: Array) -> Steps[Array]:
    """`EVIDENCE` from the `suspects`."""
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
    # A little further out, a difference of values tells the direction better.
    further = opposed[rows, np.minimum(first + 1, len(_DEPTHS) - 1)]
    opposed, slopes = opposed[rows, first], slopes[rows, first]
    opposed = np.where((opposed > 0.5) & (further > 0.9), further, opposed)
    thickness = cell * _DEPTHS[first] - heights[rows, first] / np.maximum(opposed, 0.5)
    thin = np.flatnonzero((opposed > 0.5) & (thickness > grid.gap) & (thickness < _SAFE * cell))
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
    stands_free = (opposed > _PARALLEL) & (nearest > -_DEEP)
    around = values[:, 10:]  # reversed, these are in the opposite directions
    goes_on = np.maximum(around, around[:, ::-1]).min(axis=1) < 0.3
    is_rod = goes_on & ((around < 0).sum(axis=1) <= 2)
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
    cell = min(thickness / _SAFE, grid.cell / 1.25)
    resolution = 8 * math.ceil(max(grid.cells) * grid.cell / cell / 8)
    digits = -math.floor(math.log10(grid.cell))
    place = ", ".join(f"{round(x, digits) + 0:g}" for x in typical["point"].tolist())
    text = f"a wall or part about {thickness:.2g} thick, near ({place}), is lost or torn"
    text += f" in cells of {grid.cell:.2g}; "
    if resolution > MAX_RESOLUTION:
        return Advice(f"{text}no resolution would keep it, so make it thicker", MAX_RESOLUTION)
    return Advice(f"{text}resolution {resolution} (cell size {cell:.2g}) would keep it", resolution)
