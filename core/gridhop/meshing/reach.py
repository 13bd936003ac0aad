"""Find the bricks that an edit can reach: both forms of the model hop until they agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, distinct, gather
from gridhop.field.changes import Change, find_change
from gridhop.field.comparing import Fingerprints, Moves, nudged
from gridhop.field.field import Field
from gridhop.field.nodes import Box, Fold, Node, meet, overlap
from gridhop.field.plan import Plan, concatenate
from gridhop.meshing.finding.hop import Bricks, hop, hop_on
from gridhop.meshing.grid import BRICK, Grid, bricks_of, pack
from gridhop.meshing.pipeline import Model, span_of
from gridhop.meshing.search import Search
from gridhop.steps import Steps

FEW_BRICKS = 600  # for more, to halve them takes longer than it saves
_NUDGE = 12  # cells


class _Settled(NamedTuple):
    """Boxes that may hold surface, and were split no further."""

    keys: Array
    size: int
    plan: Plan
    regions: Array  # each one's, in the plan


class Reached(NamedTuple):
    """The bricks whose surface may differ from what it was."""

    bricks: Bricks
    search: Search  # its field's first model is the part of the new one that matters around them
    emptied: bool  # no part does: then the field and the plans are the old model's
    cells: Array  # (2, 3): the first and the last that were looked at
    settled: list[_Settled]

    def covers(self, keys: Array) -> bool:
        (first, last), (low, high) = (c // self.bricks.size for c in (self.cells, span_of(keys)))
        return bool((first <= low).all() and (high <= last).all())

    def planned(self, keys: Array) -> Bricks:
        """Those of any bricks that it `covers` which may hold surface, without another hop.

        Each has the plan of the box that it lies in.
        """
        size = self.bricks.size
        if np.array_equal(keys := distinct(bricks_of(keys, size)), self.bricks.keys):
            return self.bricks
        found, plans = [keys[:0]], [self.bricks.plan.take(np.zeros(0, np.intp))]
        for boxes in self.settled:
            order, homes = boxes.keys.argsort(), bricks_of(keys, boxes.size)
            rows = gather(order, gather(boxes.keys, order).searchsorted(homes))
            if len(within := (gather(boxes.keys, rows) == homes).nonzero()[0]):
                found.append(gather(keys, within))
                plans.append(boxes.plan.take(gather(boxes.regions, gather(rows, within))))
        order = (keys := np.concatenate(found)).argsort()
        return Bricks(gather(keys, order), concatenate(plans).take(order), size)

    def narrowed(self, field: Field) -> Steps["Reached"]:
        """For its own field, with the leaves that had a skin `moved` within it."""
        search = self.search._replace(field=field)
        settled, marked = self.settled[:-1], field.table.earlier > 0
        if not (count := len(self.bricks.keys)):
            return self._replace(search=search)

        def wanted(corners: Array, size: int, plan: Plan) -> Array:
            return _settle(settled, plan.holds(marked), corners, size, plan)

        size = BRICK // 2 if count <= 1.5 * FEW_BRICKS else BRICK  # a skin adds about half
        bricks = yield from hop_on(field, search.grid, search.reach, self.bricks, size, wanted)
        return Reached(bricks, search, False, self.cells, _with(settled, bricks))


def _settle(settled: list[_Settled], wanted: Array, corners: Array, size: int, plan: Plan) -> Array:
    """Note the boxes that are not wanted, and hand on those that are."""
    if len(rest := (~wanted).nonzero()[0]):
        models = len(plan) // len(wanted)
        settled.append(_Settled(gather(pack(corners), rest), size, plan, rest * models))
    return wanted


def _with(settled: list[_Settled], bricks: Bricks) -> list[_Settled]:
    keys, plan, size = bricks
    return [*settled, _Settled(keys, size, plan, np.arange(len(keys)))] if len(keys) else settled


def reach(
    before: Node | None, model: Model, limits: Box | None = None, skinned: Moves | None = None
) -> Steps[Reached | None]:
    """If the model needs neighbours, the result covers those too.

    `skinned` are the model's leaves that have a skin, each with the leaf of `before` that it holds.
    """
    grid = model.grid
    change = find_change(
        before or Fold(()), model.root, model.reach, model.options.horizon, model.deep
    )
    cells = _cells_in(grid, change.box if limits is None else overlap(change.box, limits))
    if cells is None:
        return None
    around = np.clip(
        cells + BRICK * model.needs_neighbours * np.array([[-1], [1]]), 0, grid.last - 1
    )
    new, old = model.crop([model.root, None if skinned else before], around)
    if not (new or old):
        return None
    search, models, differ = _side_by_side(model, new, old, change, skinned)
    spans = (_cells_in(grid, box) for _, boxes in change.partial.values() for box in boxes)
    partly, settled = [span for span in spans if span is not None], list[_Settled]()

    def wanted(corners: Array, size: int, plan: Plan) -> Array:
        found = differ(plan)
        for first, last in partly:
            found |= ((corners.T <= last) & (corners.T + size > first)).all(axis=1)
        found &= ((corners.T <= cells[1]) & (corners.T + size > cells[0])).all(axis=1)
        return _settle(settled, found, corners, size, plan)

    # A costly field is sampled in whole bricks. With a skin, they are halved for each move.
    few = 0 if skinned or model.root.costly or (before and before.costly) else FEW_BRICKS
    bricks = yield from hop(
        search.field, grid, model.reach, 1.0, around, wanted, BRICK, few, models
    )
    return Reached(bricks, search, new is None, around, _with(settled, bricks))


def _side_by_side(
    model: Model, new: Node | None, old: Node | None, change: Change, leaves: Moves | None
) -> tuple[Search, int, Callable[[Plan], Array]]:
    """A search of both forms, its regions for each box, and the boxes of a plan that differ."""
    if new and old and not change.partial:
        leaves = nudged(new, old, _NUDGE * model.grid.cell)
    if new and leaves:
        search = model.search(new, nudged=leaves)
        marked = search.field.table.earlier > 0
        return search, 1, lambda plan: plan.holds(marked)
    if not (new and old):
        return model.search(*filter(None, (new, old))), 1, lambda plan: np.ones(len(plan), bool)
    search = model.search(new, old)
    fingerprints = Fingerprints(search.field.table, change)
    return search, 2, lambda plan: np.not_equal(*fingerprints(plan).reshape(-1, 2).T)


def _cells_in(grid: Grid, box: Box) -> Array | None:
    """(2, 3): the first and the last cell that has a corner in the box."""
    if not meet(box, tuple(grid.box.ravel().tolist())):
        return None
    cells = grid.cells_at(np.array(box).reshape(2, 3).T).T
    return np.asarray(np.clip(cells + np.array([[-1], [1]]), 0, grid.last - 1), np.int64)
