"""Draws a model as pieces while it is being edited, and leaves its own mesh alone.

Each piece is an object that is in no scene, so it is neither listed nor selected, and is marked as
runtime data, so it is not saved. A modifier on the model, which renders ignore, shows them as
instances. Blender shades them as it does the model, and redraws anew only those that change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import bpy
from bpy.types import ID, Material, Modifier, Object

from gridhop.host import Piece

from ..model import colors, materials, meshes, sources, tree, wires

_MODIFIER = "Gridhop Preview"
_PREFIX = ".Gridhop preview "  # the dot keeps it out of Blender's menus
_SPARE = 12  # objects made at a time, because each addition makes Blender rebuild its graph


class _Look(NamedTuple):
    slots: tuple[str, ...]
    own_slot: int
    flat: bool
    colored: bool


@dataclass
class _Overlay:
    """By name, because a reference would not survive undo."""

    name: str
    look: _Look | None = None
    held: list[Piece | None] = field(default_factory=list)  # by each object of its collection


_overlays: dict[int, _Overlay] = {}  # by the model's session_uid
is_echo = False  # whether the update that Blender is reporting is only that of some pieces
_littered = False
_outlined: set[int] = set()  # the views whose Outline option is off for our sake, by address


def is_ours(modifier: Modifier) -> bool:
    return modifier.type == "NODES" and modifier.name == _MODIFIER


def is_up(model: Object) -> bool:
    return model.session_uid in _overlays


def show(model: Object, pieces: Sequence[Piece]) -> None:
    """Only the pieces that are not showing yet are uploaded."""
    overlay = _overlays.get(model.session_uid)
    if overlay is None or not _is_whole(model, overlay):
        overlay = _put_up(model)
    look = _look(model, pieces)
    known = set(overlay.held) if look == overlay.look else set()
    overlay.look, wanted = look, set(pieces)
    new = [piece for piece in pieces if piece not in known]
    free = [i for i, piece in enumerate(overlay.held) if piece not in known or piece not in wanted]
    free.sort(key=lambda i: overlay.held[i] is None)  # reusing one saves emptying it
    collection = bpy.data.collections[overlay.name]
    if len(new) > len(free):
        for _ in range(len(new) - len(free) + _SPARE):
            mesh = _temporary(bpy.data.meshes.new(f"{overlay.name} {len(overlay.held)}"))
            _dress(mesh, model)
            collection.objects.link(_temporary(bpy.data.objects.new(mesh.name, mesh)))
            free.append(len(overlay.held))
            overlay.held.append(None)
    objects: list[Any] = list(collection.objects)
    for number, i in enumerate(free):
        piece = new[number] if number < len(new) else None
        if piece:
            _fill(objects[i].data, piece, model, look)
        elif overlay.held[i]:
            objects[i].data.clear_geometry()
        overlay.held[i] = piece
    if look.colored and colors.COLOR not in model.data.attributes:
        colors.show(model.data)  # type: ignore[arg-type]


def show_unnoticed(model: Object, pieces: Sequence[Piece]) -> None:
    """Also have Blender evaluate them, with `is_echo` set. So this is not for handlers."""
    global is_echo
    bpy.context.evaluated_depsgraph_get()  # whatever else is waiting is news
    show(model, pieces)
    group = bpy.data.node_groups[_overlays[model.session_uid].name]
    is_echo = "weld" not in group.nodes  # or it is news to those that read the surface
    try:
        bpy.context.evaluated_depsgraph_get()
    finally:
        is_echo = False


def fuse(model: Object) -> None:
    """Make the pieces one mesh, for whatever reads the model's surface. This is not local."""
    overlay = _overlays.get(model.session_uid)
    group: Any = overlay and bpy.data.node_groups.get(overlay.name)
    if group and "weld" not in group.nodes:
        realize = group.nodes.new("GeometryNodeRealizeInstances")
        weld = group.nodes.new("GeometryNodeMergeByDistance")
        weld.name = "weld"
        size = max(model.data.texspace_size[:])
        weld.inputs["Distance"].default_value = 1e-6 * size
        chain = group.nodes["pieces"], realize, weld, group.nodes["output"]
        for source, sink in zip(chain, chain[1:], strict=False):
            group.links.new(source.outputs[0], sink.inputs[0])


def remove(model: Object) -> None:
    """Show the model's own mesh again. The pieces wait for `purge`."""
    global _littered
    if _overlays.pop(model.session_uid, None):
        _strip(model)
        _littered = True


def keep_only(uids: set[int]) -> None:
    """Give up the overlays of all other models, which may be gone."""
    global _littered
    for uid in _overlays.keys() - uids:
        del _overlays[uid]
        _littered = True


def purge() -> None:
    """Delete what no overlay uses. Not while Blender evaluates a scene, which still uses it."""
    global _littered
    if not _littered:
        return
    _littered = False
    if not _overlays:
        for view in (view for view in _views() if view.as_pointer() in _outlined):
            view.shading.show_object_outline = True
        _outlined.clear()
    for obj in bpy.data.objects:  # a copy of a model has its modifiers
        if obj.modifiers and obj.session_uid not in _overlays and not obj.library:
            _strip(obj)
    used = tuple(f"{overlay.name} " for overlay in _overlays.values())
    data = bpy.data
    ids = (
        i for kind in (data.node_groups, data.collections, data.objects, data.meshes) for i in kind
    )
    ours = [i for i in ids if i.name.startswith(_PREFIX) and not i.library]
    bpy.data.batch_remove([i for i in ours if not f"{i.name} ".startswith(used)])


def sweep() -> None:
    """Delete every overlay, and those that undo or a recovered file has brought back."""
    global _littered
    _overlays.clear()
    _littered = True
    purge()


def _is_whole(model: Object, overlay: _Overlay) -> bool:
    modifier: Any = model.modifiers.get(_MODIFIER)
    collection = bpy.data.collections.get(overlay.name)
    count = len(collection.objects) if collection else -1
    return bool(modifier and modifier.node_group and count == len(overlay.held))


def _put_up(model: Object) -> _Overlay:
    remove(model)
    _strip(model)  # it may be a copy of one that was being edited
    collection = _temporary(bpy.data.collections.new(f"{_PREFIX}{model.session_uid}"))
    _overlays[model.session_uid] = overlay = _Overlay(collection.name)
    group, node = wires.new_group(overlay.name)
    _temporary(group)
    pieces = node("CollectionInfo")
    pieces.name, pieces.inputs["Collection"].default_value = "pieces", collection
    node("NodeGroupOutput", pieces.outputs[0]).name = "output"
    views = [view for view in _views() if view.shading.type == "SOLID"]
    if _is_read(model) or any(view.shading.color_type == "RANDOM" for view in views):
        fuse(model)
    else:
        for view in (view for view in views if view.shading.show_object_outline):
            view.shading.show_object_outline = False  # it would go round every piece
            _outlined.add(view.as_pointer())
    active = model.modifiers.active
    modifier: Any = model.modifiers.new(_MODIFIER, "NODES")
    modifier.node_group = group
    modifier.show_render = modifier.show_in_editmode = modifier.show_expanded = False
    model.modifiers.move(model.modifiers.find(modifier.name), 0)
    if active:
        model.modifiers.active = active
    return overlay


def _is_read(model: Object) -> bool:
    """Whether a modifier or another model works on its surface. They would not see instances."""
    if any(modifier.show_viewport for modifier in model.modifiers):
        return True
    others = [obj for obj in bpy.data.objects if obj != model]
    return any(
        sources.reads(obj, model) or any(model in _aims_of(m) for m in obj.modifiers)
        for obj in others
        if wires.foreign_modifiers(obj)
    ) or any(model in tree.models_used_by(obj) for obj in others if tree.is_model(obj))


def _aims_of(modifier: Modifier) -> list[Object | None]:
    """Wider than `sources.reads`, which must be sure: to fuse in vain only costs time."""
    return [getattr(modifier, name, None) for name in ("object", "target")]


def _views() -> list[Any]:
    areas = (area for screen in bpy.data.screens for area in screen.areas)
    return [space for area in areas for space in area.spaces if space.type == "VIEW_3D"]


def _strip(obj: Object) -> None:
    for modifier in [modifier for modifier in obj.modifiers if is_ours(modifier)]:
        obj.modifiers.remove(modifier)


def _temporary(block: ID) -> Any:
    block.is_runtime_data = True
    return block


def _look(model: Any, pieces: Sequence[Piece]) -> _Look:
    mesh = model.data
    return _Look(
        tuple(slot.name for slot in model.material_slots),
        materials.own_slot(mesh),
        not mesh.polygons[0].use_smooth if mesh.polygons else tree.data(mesh).flat,
        colors.COLOR in mesh.attributes or any(p.mesh.colors is not None for p in pieces),
    )


def _fill(target: Any, piece: Piece, model: Any, look: _Look) -> None:
    mesh, edges = piece.shown
    _dress(target, model)
    # A slot can be linked to the object, and then shows another material than its name says.
    held = {material.name: i for i, material in enumerate(model.data.materials) if material}
    # One that has been renamed since the piece was made must not come back under its old name.
    names = [name if name in bpy.data.materials else "" for name in mesh.material_names or [""]]
    named = [held[n] if n in held else colors.slots(target, [n], look.own_slot)[0] for n in names]
    meshes.fill(target, mesh, edges, named, look.colored)
    if (matrix := tree.applied(model)) is not None:
        target.transform(matrix)
        if matrix.is_negative:
            target.flip_normals()
    if look.flat:
        meshes.shade_flat(target)


def _dress(target: Any, model: Any) -> None:
    slots: list[Material | None] = [slot.material for slot in model.material_slots]
    if target.materials[: len(slots)] != slots:
        target.materials.clear()
        for material in slots:
            target.materials.append(material)
        target.use_auto_texspace = False  # generated coordinates must be the whole model's
        target.texspace_location = model.data.texspace_location
        target.texspace_size = model.data.texspace_size
