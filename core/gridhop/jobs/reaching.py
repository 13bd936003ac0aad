"""The bricks that a step of a drag can reach, found without measuring any wall."""

import math
from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from gridhop.arrays import CORNERS, Array
from gridhop.field.nodes import Box, Fold, Node, Step, grown
from gridhop.meshing.grid import BITS, BRICK, MASK, STRIDES, Grid, pack, unpack
from gridhop.meshing.pipeline import Model
from gridhop.meshing.reach import Reached
from gridhop.meshing.skin import Tracker
from gridhop.shapes.drafting import FEW_WALLS, Outline, Placed
from gridhop.steps import Steps

SIDE = BRICK // 2  # cells: a drag replaces faces in bricks of half the usual size
_APART = 100_000  # cells: a draft in a box of its own takes as long as so many more
_PAD = 16  # cells that it adds to each side of a box, roughly
_NONE = np.empty(0, np.int64)


@dataclass
class Known:
    """What a step leaves for the next."""

    tracker: Tracker = field(default_factory=lambda: Tracker(eager=True))
    # The bricks of the last wall that changed as a whole, for a drag of its thickness.
    walls: dict[Hashable, Array] = field(default_factory=dict)


def changes(
    old: Outline | None, new: Outline, model: Model, limits: Box | None, known: Known
) -> Steps[tuple[Array, Reached | None]]:
    """The sorted bricks in which two forms may differ, and the hop that found them."""
    keys, reached = _NONE, None
    pairs = [*zip_longest(old.walls if old else [], new.walls)]
    if not (old and pairs and all(map(all, pairs)) and old.rest.key == new.rest.key):
        keys, reached = yield from _hop(old and old.root, new.root, model, limits, known)
    pairs = [(a, b) for a, b in pairs if not (a and b and a.key == b.key)]
    if len(pairs) > FEW_WALLS:  # all of them at once
        walls = Fold(tuple(Step(wall.stand_in) for pair in pairs for wall in pair if wall))
        found, _ = yield from _hop(None, walls, model, limits, known)
        return np.union1d(keys, found), reached
    for pair in pairs:
        keys = np.union1d(keys, (yield from _wall_changes(*pair, model, limits, known)))
    return keys, reached


def _hop(
    old: Node | None, new: Node, model: Model, limits: Box | None, known: Known
) -> Steps[tuple[Array, Reached | None]]:
    model = copy(model)
    model.root = new
    if not (reached := (yield from known.tracker.reach(old, model, limits))):
        return _NONE, None
    keys = reached.bricks.keys
    if reached.bricks.size > SIDE:
        keys = np.sort(keys[:, None] + pack(SIDE * CORNERS.astype(np.int64)), axis=None)
    return keys, reached


def _wall_changes(
    old: Placed | None, new: Placed | None, model: Model, limits: Box | None, known: Known
) -> Steps[Array]:
    """A wall changes as far as its depth from where its shape's surface does."""
    walls = [wall for wall in (old, new) if wall]
    rings, keys = math.ceil(max(wall.depth for wall in walls) / model.grid.cell / SIDE), _NONE
    limits = limits and grown(limits, rings * SIDE * model.grid.cell)
    if old and new and old.form == new.form:
        keys, _ = yield from changes(old.solid, new.solid, model, limits, known)
        return _around(keys, rings, model.grid)
    for wall in walls:
        if (found := known.walls.get(key := (wall.solid.source.key, limits, rings))) is None:
            found, _ = yield from changes(None, wall.solid, model, limits, known)
            found = _around(found, rings, model.grid)
            known.walls = {key: found}
        keys = found if keys is found or not len(keys) else np.union1d(keys, found)
    return keys


def _around(keys: Array, rings: int, grid: Grid) -> Array:
    steps = SIDE * np.arange(-rings, rings + 1, dtype=np.int64)[:, None]
    for axis, stride in enumerate(STRIDES.tolist()):
        places = (keys >> BITS * axis & MASK) + steps
        keys = (keys + steps * stride)[(places >= 0) & (places < grid.last[axis])]
        keys.sort(kind="stable")  # which is quick, as it is a few sorted runs
        keys = keys[np.diff(keys, prepend=-1) != 0]
    return keys


def boxes_around(grid: Grid, keys: Array, size: int) -> list[Array]:
    """A few that hold these bricks: an edit of a mirrored part acts in two places."""
    ends = ([part.min(axis=1), part.max(axis=1) + size] for part in _clusters(unpack(keys)))
    return [grid.positions(np.transpose(end)).T.astype(float) for end in ends]


def _clusters(points: Array) -> list[Array]:
    def size(some: Array) -> float:
        return float(np.prod(np.ptp(some, axis=1) + 2.0 * _PAD))

    if size(points) > 2 * _APART:
        axis = points[np.ptp(points, axis=1).argmax()]
        low = axis < (axis.min() + axis.max()) / 2
        halves = [points.compress(side, axis=1) for side in (low, ~low)]
        if sum(map(size, halves)) + _APART < size(points):
            return [part for half in halves for part in _clusters(half)]
    return [points]
