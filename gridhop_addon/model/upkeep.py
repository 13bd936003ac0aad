"""Keeps each model's list of shapes true after Blender's own delete, parent, move and append."""

import json
from collections.abc import Container

import bpy
from bpy.types import Object

from . import applied, cages, changes, copies, motion, sources, tree

# By session_uid.
_deleted: set[int] = set()
tagged: set[int] = set()  # meshes that a command may have left tagged, which looks like Convert


def reset() -> None:
    """A file has been opened."""
    _deleted.clear()
    changes.forget()
    for obj in bpy.data.objects:
        if tree.role(obj) != "NONE" and not obj.library:
            copies.claim(obj)


def tidy(models: list[Object]) -> list[Object]:
    """Bring these models' lists of shapes up to date, and return those whose list changed."""
    models = [m for m in models if tree.is_tended(m) and not copies.is_for_converting(m, models)]
    if not models:
        return []
    forest = tree.Forest()
    if any([_adopt(model, forest) | copies.separate(model) for model in models]):  # noqa: C419
        forest = tree.Forest()
    if any([_house(model, forest) | _follow(model, forest) for model in models]):  # noqa: C419
        forest = tree.Forest()
    return [model for model in models if _relist(model, forest)]


def provide(model: Object) -> bool:
    """Keep up with the other objects that a model reads. True if a helper has come or gone."""
    held, objects = tree.data(model), (model, *tree.members(model))
    readers = [obj for obj in objects if tree.sources(obj)]
    wanted = [source for obj in readers for source in tree.sources(obj, helpers=False)]
    if wanted != [row.object for row in held.sources]:
        held.sources.clear()
        for source in wanted:
            held.sources.add().object = source
    changed = any([sources.provide_helpers(obj) for obj in readers])  # noqa: C419
    if changed:
        motion.track(model)  # which is what makes Blender evaluate them
    return changed


def discard(obj: Object) -> None:
    """Delete an object, in a way that is safe within a handler."""
    for collection in obj.users_collection:
        collection.objects.unlink(obj)
    obj.parent = None
    tree.data(obj).members.clear()
    tree.data(obj).property_unset("home")
    _deleted.add(obj.session_uid)


def release(shape: Object, doomed: Container[Object]) -> None:
    """Before a shape is deleted: show again the mesh that was hidden for its sake."""
    source = tree.mesh_source(shape)
    if source and tree.data(shape).hid_source:
        placed = (o for o in source.children if o not in doomed and o.users_collection)
        if not any(tree.mesh_source(other) == source for other in placed):
            source.hide_render = False
            copies.set_hidden(source, False)


def purge() -> None:
    """Free the names of deleted shapes. Not for handlers, during which Blender still uses them."""
    for mesh in bpy.data.meshes if tagged else ():
        mesh.tag = mesh.tag and mesh.session_uid not in tagged
    tagged.clear()
    if _deleted:
        gone = [obj for obj in bpy.data.objects if obj.session_uid in _deleted and not obj.users]
        _deleted.clear()
        bpy.data.batch_remove(gone)


def _adopt(model: Object, forest: tree.Forest) -> bool:
    """Shapes that a script has loaded with their model are in no collection yet."""
    unplaced = [shape for shape in tree.members(model) if shape not in forest.placed]
    loaded = [shape for shape in unplaced if copies.is_new(shape)]
    for shape in loaded:
        copies.link_beside(shape, model)
    return bool(loaded)


def _house(model: Object, forest: tree.Forest) -> bool:
    """A shape that is parented to something outside any model stays in its own, as a guest."""
    above, changed = [model], False
    for row in tree.data(model).members:
        shape = row.object
        if shape is None or row.depth >= len(above):
            continue
        above[row.depth + 1 :] = [shape]
        parent, before = shape.parent, tree.home(shape)
        if parent == above[row.depth] and not before:
            continue
        wanted = None
        if parent and (parent == tree.mesh_source(shape) or not tree.container_of(parent)):
            candidates = (before, *above[row.depth :: -1])
            wanted = next((c for c in candidates if c in forest.placed), None)
        if wanted != before and shape in forest.placed:
            tree.data(shape).home, changed = wanted, True
            changes.mark(shape)
    return changed


def _follow(model: Object, forest: tree.Forest) -> bool:
    """Shapes leave a collection with their model or group."""
    changed = False
    for container in (model, *filter(tree.is_group, tree.members(model))):
        held, now = tree.data(container), forest.collections.get(container, [])
        names = [collection.name for collection in now]
        before = json.loads(held.collections or "[]")
        if not now or names == before:
            continue
        held.collections = json.dumps(names)
        scenes = set(container.users_scene)
        for obj in copies.with_carriers(tree.members(container), container):
            places = forest.collections.get(obj, [])
            left = [c for c in places if c.name in before and c.name not in names]
            if left and scenes & set(obj.users_scene):
                for collection in (c for c in now if c not in places):
                    collection.objects.link(obj)
                for collection in left:
                    collection.objects.unlink(obj)
                forest.collections[obj] = list(obj.users_collection)
                changed = True
    return changed


def _relist(model: Object, forest: tree.Forest) -> bool:
    rows, held = forest.rows(model), tree.data(model)
    before, arrived = tree.members(model), copies.is_new(model)
    for obj in (model, *(shape for shape, _ in rows)):
        if copies.is_new(obj):
            copies.claim(obj)
            applied.record(obj)
            if arrived and (source := tree.mesh_source(obj)) and tree.data(obj).hid_source:
                copies.set_hidden(source, True)  # Append and Paste show it
    if held.version != tree.FORMAT:
        held.version = tree.FORMAT
    changed = _list(model, rows)
    for index, (shape, depth) in enumerate(rows):
        if tree.is_group(shape):
            end = next((i for i in range(index + 1, len(rows)) if rows[i][1] <= depth), None)
            _list(shape, [(inner, d - depth - 1) for inner, d in rows[index + 1 : end]])
    if not changed:
        return provide(model)
    deleted = [shape for shape in before if shape not in forest.placed]
    for shape in deleted:
        heir = next((o for o in tree.lineage(shape) if o in forest.placed), None)
        for child in forest.children(shape):
            if child in forest.placed:
                tree.reparent(child, heir)
                changes.forget_all()
                if tree.role(child) != "NONE":
                    applied.record(child)
    for shape in deleted:
        release(shape, deleted)
        discard(shape)
    known = set(before)
    for order, (shape, _) in enumerate(rows):
        if deleted:
            tree.data(shape).order = order
        if shape not in known:
            cages.style(shape)
            changes.mark(shape)
    changes.relisted(model)
    provide(model)
    return True


def _list(container: Object, rows: list[tuple[Object, int]]) -> bool:
    listed = tree.data(container).members
    if rows == [(row.object, row.depth) for row in listed]:
        return False
    # Rows that stay are left alone: Blender rebuilds its graph for each link that is set.
    while len(listed) > len(rows):
        listed.remove(len(listed) - 1)
    for index, (shape, depth) in enumerate(rows):
        row = listed[index] if index < len(listed) else listed.add()
        if (row.object, row.depth) != (shape, depth):
            row.object, row.depth = shape, depth
    return True
