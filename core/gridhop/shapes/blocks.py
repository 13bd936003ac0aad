"""A shape's samples in boxes of a lattice with no end, taken anew only where it has changed."""

from typing import NamedTuple

import numpy as np

from gridhop import memory
from gridhop.arrays import Array
from gridhop.field.changes import find_change
from gridhop.field.field import Field
from gridhop.field.nodes import NO_BOX, Node
from gridhop.meshing.finding.hop import Bricks
from gridhop.meshing.grid import BRICK, SIDE, Grid, pack
from gridhop.meshing.pipeline import Model
from gridhop.meshing.sampling.dense import sample_bricks
from gridhop.meshing.sampling.sparse import UNSAMPLED, sample_sparsely
from gridhop.steps import Steps

_NEAR = 2.5  # cells from the surface within which a sample has its value, and not only its sign
_BYTES = 34  # for each sample, with those of its distance transform
_ZERO = 1 << 14  # added to a brick's indices, which may be negative, to make its key


class Sampled(NamedTuple):
    shape: Node
    keys: Array  # of bricks, sorted
    blocks: Array  # (bricks, 8, 8, 8)


def sample_boxes(
    model: Model,
    shape: Node,
    near: Node | None,
    origin: Array,
    cell: float,
    spans: Array,
    last: Sampled | None,
) -> Steps[tuple[list[Array], Sampled]]:
    """(z, y, x) values for each of (boxes, 2, 3) first and last indices; and what to keep of them.

    `near` is what matters of the shape in their bricks. `model` gives the means to evaluate.
    """
    firsts, counts = spans[:, 0] // BRICK, spans[:, 1] // BRICK - spans[:, 0] // BRICK + 1
    size = int(counts.prod(axis=1).sum()) * BRICK**3 * _BYTES
    memory.check(size, "a shell or an offset", "lower the resolution")
    grids = [np.indices(count[::-1].tolist())[::-1].reshape(3, -1) for count in counts]
    bricks = np.concatenate([g + first[:, None] for g, first in zip(grids, firsts, strict=True)], 1)
    keys, places, rows = np.unique(pack(bricks + _ZERO), return_index=True, return_inverse=True)
    bricks, blocks = bricks[:, places], np.empty((len(keys), BRICK, BRICK, BRICK), np.float32)
    known = np.zeros(len(keys), bool)
    if last:
        earlier = np.searchsorted(last.keys, keys).clip(max=len(last.keys) - 1)
        known = last.keys[earlier] == keys
        box = find_change(last.shape, shape, model.reach, model.options.horizon).box
        if box != NO_BOX:
            low, high = (np.reshape(box, (2, 3, 1)) - origin[:, None]) / cell
            known &= ((BRICK * bricks > high + 1) | (BRICK * (bricks + 1) < low - 1)).any(axis=0)
        blocks[known] = last.blocks[earlier[known]]
    if near is None:
        blocks[~known] = UNSAMPLED
    elif not known.all():
        blocks[~known] = yield from _sample(model.field(near), origin, cell, bricks[:, ~known])
    found = []
    parts = np.split(rows, np.cumsum(counts.prod(axis=1))[:-1])
    for part, count, span in zip(
        parts, counts[:, ::-1], spans - BRICK * firsts[:, None], strict=True
    ):
        dense = blocks[part.reshape(count)].transpose(0, 3, 1, 4, 2, 5).reshape(count * BRICK)
        found.append(dense[tuple(slice(first, final + 1) for first, final in span.T[::-1])].copy())
    return found, Sampled(shape, keys, blocks)


def _sample(field: Field, origin: Array, cell: float, bricks: Array) -> Steps[Array]:
    """(n, 8, 8, 8) for (3, n) sorted indices."""
    # A grid with a brick to spare on each side, for its ghosts. Its first two points are as one.
    first, reach = bricks.min(axis=1) - 1, _NEAR * cell
    grid = Grid(origin + (BRICK * np.array([first, bricks.max(axis=1) + 2]) + 1) * cell, cell)
    corners = BRICK * (bricks - first[:, None])
    # With the cell before each brick, since both ends of a crossed edge need their values.
    low, high = grid.positions(corners - 1), grid.positions(corners + BRICK)
    parents = np.zeros(corners.shape[1], np.intp)
    least, most, plan = yield from field.enclose(field.whole(1), parents, low, high, reach=reach)
    blocks = np.full((len(parents), BRICK, BRICK, BRICK), UNSAMPLED)
    blocks[most < 0] = -UNSAMPLED
    if len(rows := np.flatnonzero((least < 0) & (most >= 0))):
        near = Bricks(pack(corners[:, rows]), plan.take(rows))
        if field.table.costly.any():
            signs, values, _ = yield from sample_sparsely(field, grid, near.keys, reach, 1.0)
            blocks[rows], rows = signs[:, None, None, None], rows[signs == 0]
        else:
            batches = yield from sample_bricks(field, grid, near, lambda _, found: found.copy())
            values = np.concatenate(batches)
        blocks[rows] = values.reshape(-1, SIDE, SIDE, SIDE)[:, :BRICK, :BRICK, :BRICK]
    return blocks
