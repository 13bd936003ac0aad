"""Gridhopping, coarse to fine: a wide beam hops as one, and splits only near the surface."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import CORNERS, Array, gather_columns, spans
from gridhop.field.field import Field
from gridhop.field.plan import Plan
from gridhop.meshing.continuation import Samples
from gridhop.meshing.grid import STRIDES, Grid, pack
from gridhop.meshing.memory import check_area
from gridhop.steps import Steps

BRICK = 8  # cells along a side
_KEYS = 65_536  # hashed in one step
_FIRST_PASS = 600  # boxes: a pass over fewer takes no less time


class Boxes(NamedTuple):
    corners: Array  # (3, n) indices of their lowest points
    plan: Plan
    near: Array  # whether each may hold surface
    inside: Array  # whether each of the others is inside


def _split(
    field: Field, grid: Grid, boxes: Boxes, size: int, child: int, ends: Array
) -> Steps[Boxes]:
    """Test the smaller boxes within those that are near. Each spans `ends` beyond its corners."""
    offsets = np.zeros((3, 1), int)
    while size > child:  # in Morton order, so that neighbours in the list are neighbours in space
        size //= 2
        offsets = (offsets[:, :, None] + size * CORNERS[:, None]).reshape(3, -1)
    parents = np.flatnonzero(boxes.near)
    corners = (boxes.corners[:, parents, None] + offsets[:, None]).reshape(3, -1)
    within = np.flatnonzero((corners < grid.last[:, None]).all(axis=0))
    corners, parents = gather_columns(corners, within), parents[within // offsets.shape[1]]
    first, last = corners + ends[0], corners + child + ends[1]
    low, high, plan = yield from field.enclose(
        boxes.plan, parents, grid.positions(first), grid.positions(last)
    )
    capped = (grid.ghostly(first) | grid.ghostly(last)).any(axis=0)
    return Boxes(corners, plan, (low < 0) & ((high >= 0) | capped), high < 0)


def _descend(field: Field, grid: Grid, finest: int, ends: Array) -> Steps[Boxes]:
    size = max(1 << int(grid.last.max() - 1).bit_length(), 2 * finest)
    boxes = Boxes(np.zeros((3, 1), int), field.whole(1), np.ones(1, bool), np.zeros(1, bool))
    child = size // 2
    while child > finest and np.prod(-(-grid.last // (child // 2))) <= _FIRST_PASS:
        child //= 2
    while child >= finest:
        boxes = yield from _split(field, grid, boxes, size, child, ends)
        check_area(grid, int(boxes.near.sum()), child)
        size, child = child, child // 2
    return boxes


def find_bricks(field: Field, grid: Grid) -> Steps[tuple[Array, Plan]]:
    """The corners of the bricks that may hold surface, and the shapes that each needs."""
    boxes = yield from _descend(field, grid, BRICK, np.zeros((2, 3, 1), int))
    near = np.flatnonzero(boxes.near)
    return boxes.corners[:, near], boxes.plan.take(near)


def find_seeds(samples: Samples) -> Steps[Array]:
    """Keys of cells, among them at least one on each separate part of the surface.

    For fields that are costly to evaluate. The cells with even indices hold each lattice point
    once, so only those are tested. A part that passes through none of them lies between two that
    are neighbours along x; the larger boxes reach one point further along x to keep both.
    """
    field, grid = samples.field, samples.grid
    reach = np.array([[-1, 0, 0], [0, -1, -1]])[:, :, None]
    boxes = yield from _descend(field, grid, 4, reach)
    cells = yield from _split(field, grid, boxes, 4, 2, np.array([[0] * 3, [-1] * 3])[:, :, None])
    keys, inside = pack(cells.corners), cells.inside
    pieces = spans(len(keys), _KEYS)
    tested, beside = samples.key_table(len(keys)), np.empty(len(keys), np.intp)
    for span in pieces:
        near = span.start + np.flatnonzero(cells.near[span])
        inside[near] = (yield from samples.at(keys[near])) < 0
        tested.extend(keys[span])
        yield span.start / len(keys)
    for span in pieces:
        beside[span] = tested.find(keys[span] + 2 * STRIDES[0])
        yield None
    # The last even cell may have nothing but a ghost beside it.
    at_end = cells.corners[0] + 2 >= grid.last[0]
    between = np.where(at_end, inside, (beside >= 0) & (inside != inside[beside]))
    between &= cells.corners[0] + 1 < grid.last[0]
    return np.concatenate([keys[cells.near], keys[between] + STRIDES[0]])
