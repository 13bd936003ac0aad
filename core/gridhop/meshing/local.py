"""Remesh only the bricks that an edit can reach, by the same stages as a whole mesh."""

from typing import NamedTuple

import numpy as np

from gridhop.arrays import Array, among, distinct
from gridhop.field.nodes import Leaf, Node
from gridhop.meshing.grid import bricks_of
from gridhop.meshing.pipeline import Model, Outcome, mesh_all, mesh_some
from gridhop.meshing.reach import Reached
from gridhop.meshing.skin import Tracker
from gridhop.meshing.splice import Slabs, cut_into_slabs, join, splice, with_ids
from gridhop.steps import Steps, within

_MOST_CHANGED = 0.6  # of the mesh: past that, to do it all is as quick
_FACES_PER_CELL = 1.5  # of a brick's side, roughly


class Kept(NamedTuple):
    """A finished mesh, as the next edit needs it."""

    model: Model
    slabs: Slabs
    evidence: Array  # of what is too thin
    tracker: Tracker  # which only saves time


class Remeshed(NamedTuple):
    outcome: Outcome
    kept: Kept | None  # None if the next edit must start afresh
    changed: Array | None = None  # the keys of the bricks that were redone; None for all


def remesh(kept: Kept | None, model: Model) -> Steps[Remeshed]:
    """The mesh that `mesh_all` gives."""
    spent = 0
    if kept and _is_comparable(kept.model, model):
        reached = yield from within(0, 0.2, kept.tracker.reach(kept.model.root, model))
        now, changed = kept._replace(model=model), np.empty(0, np.int64)
        if reached:
            now = yield from within(0.2, 0.95, _patched(now, reached))
            changed = distinct(bricks_of(reached.bricks.keys))
            spent = model.evaluations(reached.search.field)
        if any(len(slab.faces) for slab in now.slabs.values()):
            return Remeshed(Outcome(join(now.slabs), spent, evidence=now.evidence), now, changed)
    whole = yield from mesh_all(model, keyed=True)
    whole = whole._replace(evaluations=whole.evaluations + spent)
    if whole.piece is None or whole.recovered or whole.excess > 1:  # hopping cannot be relied on
        return Remeshed(whole, None)
    yield None
    piece = with_ids(whole.piece, whole.slots)
    yield None
    return Remeshed(whole, Kept(model, cut_into_slabs(piece), whole.evidence, Tracker()))


def _patched(kept: Kept, reached: Reached) -> Steps[Kept]:
    """With no slabs, where it is quicker or safer to start afresh."""
    model, slabs, evidence, tracker = kept
    bricks, (changed, _, size) = reached.bricks, reached.bricks
    if not len(changed):
        return kept
    faces = sum(len(slab.faces) for slab in slabs.values())
    if len(changed) * size**2 * _FACES_PER_CELL > max(_MOST_CHANGED * faces, 20_000):
        return kept._replace(slabs={})
    part, margin = Outcome(None), model.margin
    if not reached.emptied:
        if margin:
            bricks = reached.planned(model.grid.bricks_around(changed, size))
        part = yield from mesh_some(model, reached.search._replace(watched=changed), bricks)
    fresh = part.piece and with_ids(part.piece, part.slots)
    evidence = evidence[~among(bricks_of(evidence["brick"], size), changed)]
    slabs = splice(slabs, fresh, changed, size, margin) if part.sound else {}
    return Kept(model, slabs, np.concatenate([evidence, part.evidence]), tracker)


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
        return {(node.traced[0], node.body.slope())}
    return set().union(*(_claims(step.node) for step in node.steps))
