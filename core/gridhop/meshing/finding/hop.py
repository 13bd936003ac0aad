"""Gridhopping, coarse to fine: a wide beam hops as one, and splits only near the surface.

A box is dropped when the field's bounds over it exclude zero. Each box that stays also drops the
shapes that cannot change its values, and hands that plan to the boxes within it.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.evaluator import Evaluator
from gridhop.field.field import Field
from gridhop.field.plan import Plan, concatenate
from gridhop.meshing.grid import BRICK, Grid, pack, unpack
from gridhop.meshing.memory import check_boxes
from gridhop.steps import Steps, quietly

_PAIRS = 40_000  # of a box and a node: a pass over fewer takes hardly less time
_MOST_AT_ONCE = 1000  # boxes within one
_SLIGHT = 0.2  # of a box's side: a smaller blend hardly loosens its bounds
_BUT_LAST, _BUT_FIRST = slice(-1), slice(1, None)

# From the (3, n) lowest corners of boxes, their size and their plan, to which to go on with.
Filter = Callable[[Array, int, Plan], Array]


class Bricks(NamedTuple):
    keys: Array  # sorted
    plan: Plan  # a region for each
    size: int = BRICK  # in cells; an edit is followed in smaller ones


class _Boxes(NamedTuple):
    corners: Array  # (3, n) indices of their lowest points
    plan: Plan  # for each box, a region for each of the field's models


def hop(
    field: Field,
    grid: Grid,
    reach: float,
    safety: float = 1.0,
    within: Array | None = None,
    wanted: Filter | None = None,
    finest: int = BRICK,
    few: int = 0,
    models: int = 1,
) -> Steps[Bricks]:
    """The bricks where any of the field's first `models` may have surface, with the first's plans.

    `within` is (2, 3): the first and the last cell to look at. If there are only so `few` bricks,
    they are halved once more. See `Field.prune` for the rest.
    """
    first, last = np.array([[0, 0, 0], grid.last - 1]) if within is None else within
    boxes = _Boxes(np.zeros((3, 1), np.int64), field.table.whole.take(np.arange(models)))
    size, most = finest, min(max(_PAIRS // len(boxes.plan.node), 8), _MOST_AT_ONCE)
    while math.prod(counts := (last // size - first // size + 1).tolist()) > most:
        size *= 2
    boxes = boxes._replace(corners=(first // size * size)[:, None].astype(np.int64))
    while True:
        boxes = yield from _split(field, grid, boxes, tuple(counts), size, reach, safety, wanted)
        check_boxes(grid, boxes.corners.shape[1], size, len(boxes.plan.node))
        if size <= 2 * finest and 0 < boxes.corners.shape[1] * (size // finest) ** 2 <= few:
            finest, few = finest // 2, 0
        if size == finest or not len(boxes.plan):
            break
        parts = 4 if size >= 4 * finest and 32 * len(boxes.plan.node) <= _PAIRS else 2
        size, counts = size // parts, [parts] * 3
    return _sorted(boxes, finest, models)


def hop_on(
    field: Field, grid: Grid, reach: float, bricks: Bricks, size: int, wanted: Filter
) -> Steps[Bricks]:
    """One more pass from these, of which there are some, to bricks of this size."""
    boxes, counts = _Boxes(unpack(bricks.keys), bricks.plan), (bricks.size // size,) * 3
    return _sorted((yield from _split(field, grid, boxes, counts, size, reach, 1.0, wanted)), size)


def _sorted(boxes: _Boxes, size: int, models: int = 1) -> Bricks:
    order = (keys := pack(boxes.corners)).argsort()
    return Bricks(keys[order], boxes.plan.take(order * models), size)


@lru_cache(maxsize=64)
def _cube(x: int, y: int, z: int) -> Array:
    """(3, n) indices, with x the fastest."""
    return np.indices((z, y, x), np.int64)[::-1].reshape(3, -1)


def _split(
    field: Field,
    grid: Grid,
    boxes: _Boxes,
    counts: tuple[int, ...],
    size: int,
    reach: float,
    safety: float,
    wanted: Filter | None,
) -> Steps[_Boxes]:
    """From the corner of each box, so many of this size along each axis: those with surface."""
    models = len(boxes.plan) // boxes.corners.shape[1]
    offsets, sides = size * _cube(*counts), [count + 1 for count in counts]

    def regions(numbers: Array) -> Array:
        return numbers if models == 1 else (numbers[:, None] * models + np.arange(models)).ravel()

    def test(part: Array, evaluator: Evaluator) -> _Boxes:
        origins = boxes.corners[:, part, None]
        plan = boxes.plan.take(regions(part)) if len(parts) > 1 else boxes.plan
        lattice = grid.positions(origins.repeat(models, 1) + size * _cube(*sides)[:, None])
        lattice = lattice.reshape(3, len(plan), *sides[::-1])
        low, high = (
            lattice[..., s, s, s].reshape(3, len(plan), -1) for s in (_BUT_LAST, _BUT_FIRST)
        )
        slight = _SLIGHT * size * grid.cell if wanted else 0.0  # it pays only with few boxes
        bounds, kept = field.prune(plan, low, high, reach, safety, evaluator, lattice, slight)
        least, most = bounds.reshape(len(part), models, 2, -1).transpose(2, 1, 0, 3)
        first, last = origins + offsets[:, None], grid.last[:, None, None]  # (3, boxes, children)
        capped = ((first == 0) | (first + size >= last)).any(axis=0)
        near = ((least < 0) & ((most >= 0) | capped)).any(axis=0) & (first < last).all(axis=0)
        parents, children = near.nonzero()
        corners = first[:, parents, children]
        plan = evaluator.take(plan, regions(parents), kept, children.repeat(models))
        if wanted is None:
            return _Boxes(corners, plan)
        chosen = wanted(corners, size, plan).nonzero()[0]
        return _Boxes(corners[:, chosen], plan.take(regions(chosen)))

    costs = field.costs(boxes.plan).reshape(-1, models).sum(axis=1) * offsets.shape[1]
    parts = field.passes(boxes.plan, costs)
    corners, plans = zip(*(yield from quietly(field.each(test, parts))), strict=True)
    return _Boxes(np.concatenate(corners, axis=1), concatenate(list(plans)))
