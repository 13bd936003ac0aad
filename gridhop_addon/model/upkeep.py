"""Keeps models whole after Blender's own delete, duplicate, parent and append."""

from itertools import chain, takewhile
from typing import Any

import bpy
from bpy.types import Object

from . import cages, tree

# By session_uid. A listed shape that is in no collection was deleted if it has been seen in one;
# if not, a script has just loaded its model from another file.
_seen: set[int] = set()
_deleted: set[int] = set()


def reset() -> None:
    """A file has been opened."""
    _deleted.clear()
    _seen.clear()
    _seen.update(obj.session_uid for obj in bpy.data.objects if tree.is_shape(obj))


def tidy(models: list[Object]) -> list[Object]:
    """Bring these models' lists of shapes up to date, and return those whose list changed."""
    if not models:
        return []
    forest = tree.Forest()
    repaired = [_adopt(model, forest) | _separate(model) for model in models]
    if any(repaired):
        forest = tree.Forest()
    return [model for model in models if _relist(model, forest)]


def purge() -> None:
    """Free the names of deleted shapes. Not for handlers, during which Blender still uses them."""
    if _deleted:
        gone = [obj for obj in bpy.data.objects if obj.session_uid in _deleted and not obj.users]
        _deleted.clear()
        bpy.data.batch_remove(gone)


def link_beside(obj: Object, model: Object) -> None:
    for collection in model.users_collection:
        collection.objects.link(obj)


def _adopt(model: Object, forest: tree.Forest) -> bool:
    unplaced = [shape for shape in tree.members(model) if shape not in forest.placed]
    loaded = [shape for shape in unplaced if shape.session_uid not in _seen]
    for shape in loaded:
        link_beside(shape, model)
    return bool(loaded)


def _separate(model: Any) -> bool:
    """Give a duplicated model its own copy of whatever it still shares with the original."""
    if model.data.users > 1 and any(
        other != model and other.data == model.data and tree.is_model(other)
        for other in bpy.data.objects
    ):
        model.data = model.data.copy()
    listed = tree.members(model)
    owners = {shape: tree.model_of(shape) for shape in listed}
    others = {owner for owner in owners.values() if owner and owner != model}
    theirs = {other: set(tree.members(other)) for other in others}
    shared = [shape for shape, owner in owners.items() if owner and shape in theirs.get(owner, ())]
    if not shared:
        return False
    # With the empties and armatures that carry them.
    above = (takewhile(lambda obj: not tree.is_model(obj), tree.lineage(s)) for s in shared)
    originals = list(dict.fromkeys(chain.from_iterable(above)))
    copies = copy_objects(originals, model, dict.fromkeys(others, model))
    for obj in {*listed} - {*shared}:  # those that were duplicated along with the model
        _retarget(obj, copies)
    return True


def copy_objects(
    originals: list[Any], beside: Object, standing_in: dict[Object, Object]
) -> dict[Object, Object]:
    """Independent copies, by their originals, which refer to one another as the originals do."""
    copies = dict(standing_in)
    for original in originals:
        copies[original] = copy = original.copy()
        if copy.data:
            copy.data = copy.data.copy()
        if copy.animation_data and copy.animation_data.action:
            copy.animation_data.action = copy.animation_data.action.copy()
        link_beside(copy, beside)
    for original in originals:
        _retarget(copies[original], copies)
    return copies


def _retarget(obj: Any, copies: dict[Object, Object]) -> None:
    """Make its parent, constraints and drivers the copies, as Blender's own duplicate does."""
    if obj.parent in copies:
        kept = obj.parent_type, obj.parent_bone, obj.matrix_parent_inverse.copy()
        obj.parent = copies[obj.parent]
        obj.parent_type, obj.parent_bone, obj.matrix_parent_inverse = kept
    for constraint in obj.constraints:
        if getattr(constraint, "target", None) in copies:
            constraint.target = copies[constraint.target]
    for curve in obj.animation_data.drivers if obj.animation_data else ():
        for target in (t for variable in curve.driver.variables for t in variable.targets):
            if target.id in copies:
                target.id = copies[target.id]


def _relist(model: Object, forest: tree.Forest) -> bool:
    rows, listed = forest.rows(model), tree.data(model).members
    _seen.update(shape.session_uid for shape, _ in rows)
    if rows == [(row.object, row.depth) for row in listed]:
        return False
    before = tree.members(model)
    deleted = [shape for shape in before if shape not in forest.placed]
    for shape in deleted:
        heir = next((o for o in tree.lineage(shape) if o in forest.placed), None)
        for child in forest.children(shape):
            if child in forest.placed:
                tree.reparent(child, heir)
    for shape in deleted:
        shape.parent = None
        _deleted.add(shape.session_uid)
    if deleted:
        for order, (shape, _) in enumerate(rows):
            tree.data(shape).order = order
    known = set(before)
    listed.clear()
    for shape, depth in rows:
        row = listed.add()
        row.object, row.depth = shape, depth
        if shape not in known:
            cages.style(shape)
    return True
