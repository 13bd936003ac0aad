"""Repairs after Blender's Convert, Join, Link and Paste, none of which announces itself."""

from typing import Any

import bpy
from bpy.types import Object, ViewLayer

from gridhop.host import SHAPES

from . import (
    applied,
    changes,
    copies,
    curves,
    declared,
    edits,
    moments,
    motion,
    notices,
    tree,
    upkeep,
    wires,
)

_pasted: set[int] = set()  # redo brings these models back, but not always the buffer's library


def begins_converting(model: Object) -> bool:
    """Convert evaluates the scene half-way, while it has the meshes tagged.

    It then replaces each mesh, which loses the active face. So one is set here, to be missed.
    """
    tagged = model.data.tag and (model.select_get() or tree.data(model).converting)
    if not tagged or model.mode != "OBJECT" or copies.is_new(model):
        return False
    expect_conversion(model)
    return True


def expect_conversion(model: Any) -> None:
    tree.data(model).converting = True
    model.data.polygons.active = max(model.data.polygons.active, 0)


def was_converted(model: Any) -> bool:
    return bool(tree.data(model).converting and model.data.polygons.active < 0)


def retire(model: Object, layer: ViewLayer) -> None:
    """Make a model the plain object that Convert asked for. Its shapes are kept out of the way."""
    held = tree.data(model)
    shapes = [s for s in tree.members(model) if model in tree.lineage(s) or tree.home(s) == model]
    held.role, held.converting = "NONE", False
    held.members.clear()
    held.sources.clear()
    model.driver_remove(motion.DRIVEN)
    changes.readings.pop(model.session_uid, None)
    for shape in (s for s in shapes if s.name in layer.objects):
        shape.select_set(False, view_layer=layer)
        shape.hide_set(True, view_layer=layer)
    if shapes:
        notices.tell(
            model, f"'{model.name}' is now an ordinary object. Its shapes are hidden under it."
        )


def is_retired(obj: Object | None) -> bool:
    plain = obj is not None and obj.type == "MESH" and tree.role(obj) == "NONE"
    was_model = plain and obj.is_property_set("gridhop") and tree.data(obj).version > 0
    return was_model and any(map(tree.is_shape, obj.children))


_OF_AN_OBJECT = (
    "parent", "parent_type", "parent_bone", "matrix_parent_inverse", "rotation_mode", "location",
    "rotation_euler", "rotation_quaternion", "rotation_axis_angle", "scale", "delta_location",
    "delta_rotation_euler", "delta_rotation_quaternion", "delta_scale", "display_type",
    "hide_render",
)  # fmt: skip


def is_converted_shape(obj: Object) -> bool:
    kind = SHAPES.get(tree.data(obj).kind.lower()) if tree.is_shape(obj) else None
    if kind is None or tree.is_group(obj):
        return False
    if curves.line_param(kind):
        return obj.type not in curves.TYPES and tree.data(obj).seen.data in bpy.data.curves
    return obj.type != "MESH"


def remake(old: Any, layer: ViewLayer) -> None:
    """Python cannot change an object's type back, so a converted shape gets a new object."""
    held, name = tree.data(old), old.name
    lined = curves.line_param(SHAPES[held.kind.lower()])
    old.name = f".{name}"
    data = bpy.data.curves[held.seen.data] if lined else bpy.data.meshes.new(f"{name} cage")
    new: Any = bpy.data.objects.new(name, data)
    for attribute in _OF_AN_OBJECT:
        setattr(new, attribute, getattr(old, attribute))
    declared.copy(held, tree.data(new))
    for constraint in old.constraints:
        new.constraints.copy(constraint)
    if before := old.animation_data:
        animation = new.animation_data_create()
        animation.action = before.action
        if slot := getattr(before, "action_slot", None):
            animation.action_slot = slot
        for curve in before.drivers:
            animation.drivers.from_existing(src_driver=curve)
    for child in old.children:
        tree.reparent(child, new)
    for collection in old.users_collection:
        collection.objects.link(new)
    model = tree.model_of(old)
    for row in (r for o in tree.holders(old) for r in tree.data(o).members if r.object == old):
        row.object = new
    if model:
        changes.relisted(model)
        new.select_set(old.select_get(view_layer=layer), view_layer=layer)
        notices.tell(model, f"'{name}' is a shape, and stays one. Convert or Bake its whole model.")
    else:
        copies.set_hidden(new, old.hide_get(view_layer=layer))
    if layer.objects.active == old:
        layer.objects.active = new
    upkeep.discard(old)
    held.role = "NONE"


def unshare(obj: Object) -> bool:
    """After Link Object Data. Gridhop must not draw or mesh into what is another object's."""
    data = obj.data
    if obj.type != "MESH" or data.users < 2:
        return False
    users = [other for other in bpy.data.objects if other.data == data]
    if tree.is_shape(obj) and not all(map(tree.is_shape, users)):
        obj.data = bpy.data.meshes.new(f"{obj.name} cage")
        text = f"'{obj.name}' is a shape, and shares data only with shapes. See Use as Shape."
        notices.tell(tree.model_of(obj), text)
        return True
    if tree.is_model(obj) and len(users) > 1 and data.vertices and not tree.data(data).checksum:
        obj.data = data.copy()  # which then counts as a hand edit
        return True
    return False


def unjoin(target: Object, selected: dict[int, str]) -> bool:
    """After a join into `target`, which deleted some of the objects that were `selected`."""
    cage = tree.is_shape(target)
    if not (wires.is_edited(target) if cage else wires.strip(target)):
        return False
    placed = tree.Forest().placed
    present = {obj.session_uid: obj for obj in bpy.data.objects}
    shapes = [o for o in present.values() if tree.is_shape(o) and o not in placed]
    shapes = [shape for shape in shapes if tree.model_of(shape) and tree.data(shape).selected]
    for shape in shapes:
        copies.link_beside(shape, tree.model_of(shape) or target)
    gone = [name for uid, name in selected.items() if uid not in present]
    if cage:
        wires.rescue(target, gone, quietly=bool(shapes))
        changes.mark(target)
    elif tree.is_model(target) and moments.are_kept(target.data):
        edits.restamp(tree.mesh(target))
    if shapes:
        names = ", ".join(f"'{shape.name}'" for shape in shapes[:3]) + ", ..." * (len(shapes) > 3)
        notices.tell(
            tree.model_of(shapes[0]),
            f"Shapes have no mesh to join, so these were left as they were: {names}. "
            "Group them, or Bake their model.",
        )
    return True


def unpack_pasted(model: Object, layer: ViewLayer) -> bool:
    """Copying a shape copies its parent, and so a whole model. Keep only what was selected."""
    if not copies.is_new(model) or tree.data(model).selected or not _is_pasted(model, layer):
        return False
    shapes = tree.members(model)
    chosen = [shape for shape in shapes if tree.data(shape).selected]
    if not chosen or not all(map(copies.is_new, shapes)):
        return False
    tops = [s for s in chosen if not any(s in tree.members(other) for other in chosen)]
    kept = {obj for top in tops for obj in copies.with_carriers([top, *tree.members(top)], top)}
    container = _destination(model, layer)
    spare = [obj for obj in copies.with_carriers(shapes, model) if obj not in kept]
    spare += _unread([model, *shapes], {*kept, container}) - {*kept, *spare}
    last = max((tree.data(shape).order for shape in tree.members(container)), default=-1)
    for order, shape in enumerate(tops, last + 1):
        tree.data(shape).order = order
        if shape.parent and shape.parent == tree.mesh_source(shape):
            tree.data(shape).home, shape = container, shape.parent
            spare = [obj for obj in spare if obj != shape]
        if shape.parent in (model, *spare):
            tree.reparent(shape, container)
    tree.data(model).members.clear()
    spare += [model] * (container != model)
    # Drivers and constraints go back to the objects that are left out of the copy.
    originals = copies.originals_of(spare)
    for obj in kept:
        copies.retarget(obj, originals)
    for obj in spare:
        upkeep.discard(obj)
    for obj in kept:
        obj.select_set(obj in tops, view_layer=layer)
        applied.record(obj)
    if container != model:
        tree.data(model).role = "NONE"
    else:
        model.select_set(False, view_layer=layer)
    layer.objects.active = tops[-1]
    return True


def _unread(pasted: list[Object], staying: set[Object]) -> set[Object]:
    """Sources that came only for shapes that do not stay, and helpers, which are in no scene."""
    readers = (obj for obj in pasted if obj in staying)
    needed = {source for obj in readers for source in tree.sources(obj, helpers=False)}
    brought = {source for obj in pasted for source in tree.sources(obj)}
    return {source for source in brought - needed if not (source.library or tree.is_model(source))}


def _is_pasted(model: Object, layer: ViewLayer) -> bool:
    """As against copied with its scene or collection."""
    buffered = any(library.name.startswith("copybuffer") for library in bpy.data.libraries)
    if buffered and model.select_get(view_layer=layer):
        _pasted.add(model.session_uid)
    return model.session_uid in _pasted


def _destination(pasted: Object, layer: ViewLayer) -> Object:
    """Beside the active shape; else the model that was copied from; else a model of its own."""
    active = layer.objects.active
    if tree.is_tended(model := tree.model_of(active)) and model != pasted and active:
        return (tree.owner_of(active) if tree.is_shape(active) else model) or pasted
    token = tree.data(pasted).token
    models = (obj for obj in layer.objects if tree.is_model(obj) and obj != pasted)
    return next((model for model in models if tree.data(model).token == token), pasted)
