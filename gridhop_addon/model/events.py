"""What Blender's updates mean for the objects of models: what to repair, and what to read again.

It all happens within the handlers, and not in a timer, so that a script sees what a person does.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import bpy
from bpy.types import Depsgraph, Object

from gridhop import GridhopError

from . import (
    applied,
    changes,
    commands,
    edits,
    forms,
    links,
    moments,
    notices,
    reading,
    tree,
    undo,
    upkeep,
)


@dataclass
class _Last:
    """As of the last update. Objects are known by session_uid."""

    counts: tuple[int, ...] = ()
    selected: dict[int, str] = field(default_factory=dict)  # with their names
    ties: dict[int, Any] = field(default_factory=dict)  # what decides each one's place in a list
    converting: set[int] = field(default_factory=set)
    scenes: set[int] = field(default_factory=set)  # in any other, all may have changed


_last = _Last()


def opened() -> None:
    upkeep.reset()
    notices.clear()
    reset()


def reset() -> None:
    """After undo, which does not say what it changed."""
    global _last
    _last = _Last()
    changes.forget_all()
    links.reset()


def saving() -> None:
    """The note of the selection is for Paste. In a file it would make Append look like that."""
    upkeep.purge()
    for obj in bpy.data.objects:
        if tree.role(obj) != "NONE" and not obj.library:
            tree.data(obj).selected = False
    _last.selected = {}
    for obj in bpy.context.view_layer.objects.selected[:1]:
        obj.select_set(True)  # so that it is noted again


def converting(depsgraph: Depsgraph) -> list[Object]:
    """The models whose mesh Convert is about to take. Call `expect` after finishing each."""
    return [o for o in depsgraph.view_layer.objects.selected if o.session_uid in _last.converting]


expect = commands.expect_conversion


def updated(depsgraph: Depsgraph) -> set[Object]:
    """The models that may have changed."""
    moved, reshaped, others = _sort(depsgraph)
    changed = _mark(moved, reshaped, others, depsgraph)
    if bpy.app.is_job_running("RENDER"):
        _last.scenes.clear()
        return changed
    repaired = _repair(reshaped, others, depsgraph)
    for model in filter(tree.is_tended, changed if any(others.values()) else ()):
        if tree.data(model).sources:  # one may have gained Geometry Nodes
            repaired |= upkeep.provide(model)
    if repaired | _is_rearranged((*moved, *reshaped), depsgraph):
        # Those of a background scene or an instanced collection are not among the scene's own.
        models = list({*tree.models(depsgraph.scene), *filter(tree.is_model, changed)})
        relisted = upkeep.tidy(models)
        changed.update(models if repaired else relisted)
        repaired |= bool(relisted)
        changed.update(model for model in models if _rewatch(model, depsgraph))
    repaired |= links.settle()
    if repaired:
        undo.repointed()
    if depsgraph.id_type_updated("SCENE") or _is_unknown(depsgraph):
        changed |= _reselect(depsgraph)
    _last.scenes.add(depsgraph.scene.session_uid)
    for obj in (*moved, *reshaped):
        if tree.role(obj) != "NONE":
            applied.record(obj)
    changed = {model for model in changed if tree.is_model(model)}
    if not repaired:  # or Blender has yet to evaluate the repairs
        for model in filter(tree.is_tended, changed):
            with suppress(GridhopError):  # it is reported by whatever goes on to mesh the model
                reading.current(model, depsgraph)
    return changed


def _is_unknown(depsgraph: Depsgraph) -> bool:
    return depsgraph.scene.session_uid not in _last.scenes


def _sort(depsgraph: Depsgraph) -> tuple[list[Object], list[Object], dict[Object, bool]]:
    """Ours that only moved, ours that changed otherwise, and whether each other one did."""
    updates: dict[Any, bool] = {}
    for update in depsgraph.updates:
        # When Blender rebuilds its graph it lists every object, with neither flag. A driven or
        # keyed parameter shows no flag either.
        if isinstance(block := update.id, Object) and (
            update.is_updated_geometry or update.is_updated_transform or block.animation_data
        ):
            updates[block.original] = update.is_updated_geometry
    if _is_unknown(depsgraph):
        updates |= {obj: True for obj in depsgraph.scene.objects if tree.role(obj) != "NONE"}
    moved: list[Object] = []
    reshaped: list[Object] = []
    others = {}
    for obj, geometry in updates.items():
        if tree.role(obj) == "NONE" or obj.library:
            others[obj] = geometry
        else:
            (reshaped if geometry else moved).append(obj)
    return moved, reshaped, others


def _mark(
    moved: list[Object], reshaped: list[Object], others: dict[Object, bool], depsgraph: Depsgraph
) -> set[Object]:
    changes.moved.update(obj.session_uid for obj in moved)
    changes.stale.update(obj.session_uid for obj in reshaped)
    keyed = {obj.data: obj for obj in moved if obj.animation_data and tree.is_shape(obj)}
    followers = [other for obj in keyed.values() for other in links.linked_to(obj)]
    changes.stale.update(o.session_uid for o in moved if o.animation_data)
    changes.stale.update(o.session_uid for o in followers)
    changed = {model for obj in (*moved, *reshaped, *followers) if (model := tree.model_of(obj))}
    for obj in (*reshaped, *(other for other, geometry in others.items() if geometry)):
        changes.reshaped(obj)
    unnamed = set()
    for obj in (*moved, *reshaped, *others):
        for shape, model_uid in changes.users.get(obj.session_uid, ()):
            changes.stale.add(shape)
            unnamed.add(model_uid)
    if depsgraph.id_type_updated("OBJECT"):
        unnamed.update(uid for uid, last in changes.readings.items() if last.unwatched)
    if unnamed - {model.session_uid for model in changed}:
        changed.update(obj for obj in bpy.data.objects if obj.session_uid in unnamed)
    return changed


def _repair(reshaped: list[Object], others: dict[Object, bool], depsgraph: Depsgraph) -> bool:
    layer: Any = depsgraph.view_layer
    ours = [o for o in reshaped if (model := tree.model_of(o)) is None or tree.is_tended(model)]
    repaired = False
    for model in [obj for obj in ours if tree.role(obj) == "MODEL"]:
        if model.type != "MESH" or commands.was_converted(model):
            commands.retire(model, layer)
            repaired = True
        else:
            repaired |= commands.unpack_pasted(model, layer)
    for shape in filter(commands.is_converted_shape, ours):
        commands.remake(shape, layer)
        repaired = True
    ours = [obj for obj in ours if tree.role(obj) != "NONE"]
    repaired |= any([commands.unshare(obj) for obj in ours])  # noqa: C419
    absorbed = applied.follow_sources([*ours, *(obj for obj in others if others[obj])])
    absorbed |= applied.absorb(ours)
    _note_conversions([obj for obj in ours if tree.is_model(obj) and obj not in absorbed])
    active = layer.objects.active
    for obj in (*ours, *[active] * bool(active and others.get(active) and not active.library)):
        if obj.type == "MESH":
            repaired |= commands.unjoin(obj, _last.selected)
    for obj in ours:
        _take_note(obj)
    # One of each set of linked shapes, as after Link Object Data: the active one if it is there.
    for data, shape in {obj.data: obj for obj in ours if tree.is_shape(obj) and obj.data}.items():
        chosen = active if tree.is_shape(active) and active.data == data else shape
        links.share_form(links.leader(chosen))
    for obj in absorbed:
        if tree.role(obj) != "NONE":
            applied.record(obj)
    return repaired or bool(absorbed)


def _note_conversions(models: list[Object]) -> None:
    before, _last.converting = _last.converting, set()
    _last.converting.update(m.session_uid for m in models if commands.begins_converting(m))
    for obj in bpy.data.objects if before - _last.converting else ():
        if obj.session_uid in before - _last.converting:
            tree.data(obj).converting = False


def _take_note(obj: Any) -> None:
    """Of what else may have been done to an object's data."""
    held = tree.data(obj)
    if tree.is_model(obj):
        if obj.data.tag:
            upkeep.tagged.add(obj.data.session_uid)
        if moments.kept(obj.data) is None and obj.mode == "OBJECT" and not edits.found(obj):
            edits.restamp(obj.data)
            applied.witness(obj)
    elif obj.data is not None and not obj.data.library:
        if obj.type != "MESH" and obj.mode == "OBJECT":
            moments.keep(obj.data)
            held.seen.data = obj.data.name
        # A material that is dropped on the wires, or linked to them, is meant for the shape.
        slot = obj.active_material.name if obj.active_material else ""
        if held.seen.is_property_set("material") and slot != held.seen.material and slot:
            held.material = obj.active_material
        held.seen.material = slot


def _is_rearranged(objects: tuple[Object, ...], depsgraph: Depsgraph) -> bool:
    """Whether a list may be out of date. Finding out by listing would cost a drag too much."""
    found = _is_unknown(depsgraph) or depsgraph.id_type_updated("COLLECTION")
    for obj in objects:
        held = tree.data(obj)
        chain = [link.session_uid for link in tree.lineage(obj)]
        ties = chain, held.role, held.kind, held.order, [o.session_uid for o in tree.sources(obj)]
        found |= ties != _last.ties.get(obj.session_uid)
        _last.ties[obj.session_uid] = ties
    if depsgraph.id_type_updated("SCENE"):
        counts = len(depsgraph.scene.objects), len(depsgraph.view_layer.objects)
        hidden = sum(obj.hide_viewport for obj in depsgraph.view_layer.objects)
        found |= (*counts, hidden) != _last.counts
        _last.counts = (*counts, hidden)
    return bool(found)


def _rewatch(model: Object, depsgraph: Depsgraph) -> bool:
    """Find the shapes that Blender has stopped evaluating."""
    last = changes.readings[model.session_uid]
    objects = (model, *tree.members(model))
    last.unwatched.update(
        o.session_uid for o in objects if not forms.is_watched(o, depsgraph.view_layer)
    )
    return bool(last.unwatched)


def _reselect(depsgraph: Depsgraph) -> set[Object]:
    """Note the selection, for Paste and Join, and return the models whose wires follow it."""
    layer = depsgraph.view_layer
    selected = {obj.session_uid: obj.name for obj in layer.objects.selected if obj}
    before, _last.selected = _last.selected, selected
    changed = set()
    for obj in layer.objects if selected.keys() != before.keys() or _is_unknown(depsgraph) else ():
        if tree.role(obj) != "NONE" and not obj.library:
            now = obj.session_uid in selected
            if tree.data(obj).selected != now:
                tree.data(obj).selected = now
                if (model := tree.model_of(obj)) and not tree.data(model).all_wires:
                    changes.mark(obj)
                    changed.add(model)
    return changed
