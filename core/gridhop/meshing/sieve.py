"""Sift the samples for places that may hide something thinner than the lattice can hold.

Such a thing shows as a kink in the values of three samples that are all outside, or as an ambiguous
face whose inside corners are parted.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, among, divided, gather, run_starts, spans
from gridhop.field.ops import HUGE
from gridhop.field.plan import Plan
from gridhop.field.table import PAINT, UNION, Table
from gridhop.meshing import cases
from gridhop.meshing.grid import bricks_of, pack, unpack
from gridhop.meshing.march import Patch

KINK = 2.9  # a sample's two neighbours add up to this many times itself, or more; 2 on a plane
SAFE = 1.8  # cells: a ball as wide as a cell's diagonal always holds a lattice point
# As shares of the most that the samples rise around a suspect, which is 1 to √3 cells:
_BODY = 0.6  # one of them that is so deep is in nothing thin
_BEND = 0.2  # a line through anything thin turns by more
# By case: bit 2 × axis for each low face whose inside corners are parted.
_PARTED = (cases.AMBIGUOUS[cases.signs] & ~cases.joined & 0b010101).astype(np.uint8)
_CACHED = 64  # bricks that are sifted at once
NO_SUSPECTS = np.empty((2, 0), np.int64)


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


class _Found(NamedTuple):
    places: Array
    kinds: Array  # see `suspects`
    ranks: Array  # the plainest is the lowest
    bends: Array  # of the line through each; infinite where that says nothing


def may_hide(table: Table, plan: Plan, cell: float) -> Array:
    """Whether each region could hold something thin. A union of stout shapes cannot."""
    girths = [getattr(step.node, "girth", np.inf) for step in table.steps]
    risky = (table.op != PAINT) & ((table.op != UNION) | (np.array(girths) < SAFE * cell))
    return plan.holds(risky)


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
    flat = values.reshape(-1)
    found = _lowest(flat, side, places, kinds)
    if len(cells := (gather(_PARTED, patch.cases) > 0).nonzero()[0]):
        parted = _parted(flat, side, keys, patch.cells[cells], patch.cases[cells])
        found = _Found(*map(np.append, found, parted))
    places, axes, ranks, bends = found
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


def _lowest(flat: Array, side: int, places: Array, kinds: Array) -> _Found:
    """The kinks that are all outside, and at the lowest sample of their line."""
    beside, axes = divided(kinds, 3)
    step, own = gather(side ** np.arange(3), axes), gather(flat, places)
    before, after = gather(flat, places - step), gather(flat, places + step)
    index = gather(layout(side**3).points.ravel(), axes * side**3 + divided(places, side**3)[1])
    lowest = ((own <= before) | (index == 1)) & ((own <= after) | (index == side - 2))
    lowest &= np.minimum(np.minimum(before, after), own) >= 0
    ranks, most = 2 * own - before - after, np.maximum(before, after)
    lowest &= (most < HUGE / 2) & ((ranks < _BEND * (own - most)) | (beside > 0))
    good = lowest.nonzero()[0]
    places, axes, ranks, beside = (gather(rows, good) for rows in (places, axes, ranks, beside))
    return _Found(places, axes, ranks, np.where(beside, np.inf, -ranks))


def _parted(flat: Array, side: int, keys: Array, cells: Array, kinds: Array) -> _Found:
    """The parted faces of cells with these cases, in the blocks with these keys."""
    owners, steps = bricks_of(cells, side - 1), side ** np.arange(3)
    faces = (_PARTED[kinds, None] >> 2 * np.arange(3) & 1) * among(owners, keys)[:, None]
    cell, across = faces.nonzero()
    places = keys.searchsorted(owners[cell]) * side**3 + steps @ unpack((cells - owners)[cell])
    u, v = steps[(across + 1) % 3], steps[(across + 2) % 3]
    a, b, c, d = corners = gather(flat, places + np.array([0 * u, u, u + v, v]))
    real, depths = corners.max(axis=0) < HUGE / 2, np.minimum(a + c, b + d)
    return _Found(places[real], across[real] + 3, depths[real], np.full(real.sum(), np.inf))
