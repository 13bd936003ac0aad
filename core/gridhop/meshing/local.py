"""Remesh only the bricks that an edit can reach, by the same stages as a whole mesh."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array
from gridhop.field.changes import Fingerprints, crop, find_change
from gridhop.field.nodes import Box, Fold, Leaf, Node, meet, overlap
from gridhop.field.plan import Plan
from gridhop.meshing.grid import Grid
from gridhop.meshing.hop import hop
from gridhop.meshing.pipeline import Model, Outcome, mesh_all, mesh_some
from gridhop.meshing.splice import Slabs, cut_into_slabs, join, splice, with_ids
from gridhop.steps import Steps, within

_MOST_CHANGED = 0.4  # of the mesh: past that, to do it all is as quick
_FACES_PER_BRICK = 100  # roughly


class Kept(NamedTuple):
    """A finished mesh, as the next edit needs it. It never changes."""

    model: Model
    slabs: Slabs


class Remeshed(NamedTuple):
    outcome: Outcome
    kept: Kept | None  # None if the next edit must start afresh
    changed: Array | None = None  # the keys of the bricks that were redone; None for all


def remesh(kept: Kept | None, model: Model) -> Steps[Remeshed]:
    """The mesh that `mesh_all` gives."""
    spent = 0
    if kept and _is_comparable(kept.model, model):
        changed, spent = yield from within(0, 0.2, changed_bricks(kept.model.root, model))
        faces = sum(len(slab.faces) for slab in kept.slabs.values())
        if not len(changed):
            return Remeshed(Outcome(join(kept.slabs), spent), Kept(model, kept.slabs), changed)
        if len(changed) * _FACES_PER_BRICK < max(_MOST_CHANGED * faces, 20_000):
            around = model.grid.bricks_around(changed) if model.needs_neighbours else None
            part = yield from within(
                0.2, 0.9, mesh_some(model, changed if around is None else around)
            )
            fresh, spent = part.piece and with_ids(part.piece, part.slots), spent + part.evaluations
            slabs = splice(kept.slabs, fresh, changed, around) if part.sound else None
            yield 0.95
            if slabs and any(len(slab.faces) for slab in slabs.values()):
                return Remeshed(Outcome(join(slabs), spent), Kept(model, slabs), changed)
    whole = yield from mesh_all(model, keyed=True)
    whole = whole._replace(evaluations=whole.evaluations + spent)
    if whole.piece is None or whole.recovered or whole.excess > 1:  # hopping cannot be relied on
        return Remeshed(whole, None)
    yield None
    piece = with_ids(whole.piece, whole.slots)
    yield None
    return Remeshed(whole, Kept(model, cut_into_slabs(piece)))


def _is_comparable(old: Model, new: Model) -> bool:
    """Slopes that are only claimed are audited on the whole lattice."""
    return (
        old.grid.matches(new.grid)
        and old.options[:4] == new.options[:4]
        and old.options.backend.name == new.options.backend.name
        and (old.colored, old.materials) == (new.colored, new.materials)
        and _claims(new.root) <= _claims(old.root)
    )


def _claims(node: Node) -> set[object]:
    if node.trusted:
        return set()
    if isinstance(node, Leaf):
        return {
            (
                node.traced[0],
                node.slope and round(node.slope / node.frame.factor / node.frame.affine.norm, 9),
            )
        }
    return set().union(*(_claims(step.node) for step in node.steps))


def changed_bricks(
    before: Node | None, model: Model, bounds: Box | None = None
) -> Steps[tuple[Array, int]]:
    """The bricks whose surface may differ from what it was, and the evaluations that this took.

    Both forms hop side by side, and a box is given up once both prune to the same plan.
    """
    grid, nothing = model.grid, np.empty(0, np.int64)
    change = find_change(before or Fold(()), model.root, model.reach)
    cells = _cells_in(grid, change.box if bounds is None else overlap(change.box, bounds))
    if cells is None:
        return nothing, 0
    box = model.box_around(cells)
    roots = [
        part for root in (before, model.root) if root and (part := crop(root, box, model.reach))
    ]
    if not roots:
        return nothing, 0
    field = model.field(*roots)
    fingerprints = Fingerprints(field.table, change)
    partial = [
        found for _, box in change.partial.values() if (found := _cells_in(grid, box)) is not None
    ]

    def differ(corners: Array, size: int, plan: Plan) -> Array:
        found = np.ones(corners.shape[1], bool)
        if len(roots) == 2:
            old, new = fingerprints(plan).reshape(-1, 2).T
            found = old != new
        for first, last in partial:
            found |= ((corners.T <= last) & (corners.T + size > first)).all(axis=1)
        return found & ((corners.T <= cells[1]) & (corners.T + size > cells[0])).all(axis=1)

    spared = model.calls.spared
    bricks = yield from hop(field, grid, model.reach, within=cells, wanted=differ)
    return bricks.keys, field.evaluations - (model.calls.spared - spared)


def _cells_in(grid: Grid, box: Box) -> Array | None:
    """(2, 3): the first and the last cell that has a corner in the box."""
    if not meet(box, tuple(grid.box.ravel().tolist())):
        return None
    cells = grid.cells_at(np.array(box).reshape(2, 3).T).T
    return np.asarray(np.clip(cells + np.array([[-1], [1]]), 0, grid.last - 1), np.int64)
