"""What a .blend stores: `Object.gridhop` and `Mesh.gridhop`.

Each kind of shape or modifier has a group of its own, made from its declaration, as in
`object.gridhop.sphere.radius` and `object.gridhop.modifiers[0].twist.angle`.
"""

from typing import Any

import bpy
from bpy.props import (
    BoolProperty,
    CollectionProperty,
    EnumProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Context, Object

from gridhop import Shape
from gridhop.host import MODIFIERS, OVERRIDES, SHAPES, VOLUME_OVERRIDES, Modifier, Settings

from . import changes, declared, links, networks, sources, stamp, tree, volumes

_HELD_OTHERWISE = ("name", "location", "rotation", "scaling", "material")
SHAPE_PARAMS = [p for p in declared.plain(Shape.params()) if p.name not in _HELD_OTHERWISE]
MODEL_PARAMS = [p for p in SHAPE_PARAMS if p.name in ("color", "bounds")]


def summary(kind: type[Shape] | type[Modifier]) -> str:
    """A kind's description as a tooltip, to which Blender adds the full stop."""
    return str(kind.__doc__).splitlines()[0].removesuffix(".")


SHAPE_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in SHAPES.items())
MODIFIER_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in MODIFIERS.items())

_registered: list[Any] = []
_lines_hidden: set[int] = set()  # the views whose relationship lines we switched off


def _changed(self: Any, _: Context) -> None:
    changes.mark(self.id_data)
    self.id_data.update_tag(refresh={"OBJECT"})


def _form_changed(self: Any, context: Context) -> None:
    _changed(self, context)
    if tree.is_shape(self.id_data):
        links.share_form(self.id_data)


def _wires_switched(self: Any, context: Context) -> None:
    """Blender's lines from each object to its parent can only be switched off for a whole view."""
    changes.stale.update(shape.session_uid for shape in tree.members(self.id_data))
    _changed(self, context)
    if not self.all_wires or all(tree.data(m).all_wires for m in tree.models(context.scene)):
        for space in (s for screen in bpy.data.screens for a in screen.areas for s in a.spaces):
            if space.type == "VIEW_3D":
                overlay, key = space.overlay, space.as_pointer()  # type: ignore[attr-defined]
                if not self.all_wires and overlay.show_relationship_lines:
                    overlay.show_relationship_lines = False
                    _lines_hidden.add(key)
                elif self.all_wires and key in _lines_hidden:
                    overlay.show_relationship_lines = True
                    _lines_hidden.remove(key)


def _source_chosen(self: Any, context: Context) -> None:
    """The shape hangs from its source, which so gives it its place."""
    obj = self.id_data
    if self.source and self.source != obj.parent and obj not in tree.lineage(self.source):
        self.home, obj.parent = tree.owner_of(obj), self.source
        obj.matrix_basis = obj.matrix_parent_inverse = tree.IDENTITY
    _changed(self, context)


def _is_source(self: Any, obj: Object) -> bool:
    return bool(obj.type in sources.TYPES and not obj.name.startswith(".") and obj != self.id_data)


def _is_mesh_source(self: Any, obj: Object) -> bool:
    return _is_source(self, obj) and not tree.is_shape(obj) and obj != tree.model_of(self.id_data)


def _is_guide(self: Any, obj: Object) -> bool:
    return _is_source(self, obj) and (self.kind == "SCATTER" or obj.type in ("CURVE", "FONT"))


def _volume_overridden(self: Any, _: Context) -> None:
    volumes.reload(self.id_data)


def _overridden(self: Any, _: Context) -> None:
    networks.reload(self.id_data)


def _latent_picked(self: Any, _: Context) -> None:
    self.use_latents = True


def _active_row(self: Any) -> int:
    active = tree.active(bpy.context)
    return next((i for i, row in enumerate(self.members) if active and row.object == active), -1)


def _activate_row(self: Any, index: int) -> None:
    if 0 <= index < len(self.members) and self.members[index].object:
        tree.select(bpy.context, self.members[index].object)


def _group(name: str, annotations: dict[str, Any]) -> Any:
    group = type(f"Gridhop{name}", (bpy.types.PropertyGroup,), {"__annotations__": annotations})
    bpy.utils.register_class(group)
    _registered.append(group)
    return group


def _pointer(name: str, annotations: dict[str, Any]) -> Any:
    return PointerProperty(type=_group(name, annotations))


def _of_kinds(kinds: dict[str, Any], noun: str) -> dict[str, Any]:
    extras = {"formula": _formula, "neural": _neural, "from_volume": _volume}
    update = _form_changed if kinds is SHAPES else _changed
    return {
        name: _pointer(
            kind.__name__ + noun,
            declared.properties(kind.own_params(), update) | extras.get(name, dict)(),
        )
        for name, kind in kinds.items()
        if declared.plain(kind.own_params()) or name in extras
    }


def _formula() -> dict[str, Any]:
    return {
        "source": PointerProperty(
            type=bpy.types.Text,
            name="Text Block",
            description="Take a long formula from the Text Editor; press Remesh after editing it",
            update=_form_changed,
        )
    }


def _neural() -> dict[str, Any]:
    overrides = {
        name: StringProperty(
            name=declared.title(name), description=text, update=_overridden, options=set()
        )
        for name, text in OVERRIDES.items()
    }
    return {
        "weights": PointerProperty(type=bpy.types.Text),
        "filepath": StringProperty(
            name="File",
            description="The checkpoint. Its weights are in the .blend: it is read again only to "
            "correct the architecture",
            subtype="FILE_PATH",
            update=_overridden,
        ),
        "overrides": _pointer("Overrides", overrides),
        "problem": StringProperty(),
        "candidates": StringProperty(),  # rival readings of a doubtful checkpoint, as JSON
        "use_latents": BoolProperty(
            name="Stored Codes",
            description="Take the shape from stored codes",
            update=_form_changed,
        ),
        "latent": IntProperty(
            name="Latent", description="The stored code to show", min=0, update=_latent_picked
        ),
        "latent_to": IntProperty(
            name="Toward", description="The code to blend toward", min=0, update=_latent_picked
        ),
        "latent_blend": FloatProperty(
            name="Mix",
            description="How far to go from the first code to the second",
            soft_min=0,
            soft_max=1,
            subtype="FACTOR",
            update=_latent_picked,
        ),
    }


def _volume() -> dict[str, Any]:
    overrides = {
        name: StringProperty(
            name=declared.title(name), description=text, update=_volume_overridden, options=set()
        )
        for name, text in VOLUME_OVERRIDES.items()
    }
    return {
        "samples": PointerProperty(type=bpy.types.Text),
        "filepath": StringProperty(
            name="File",
            description="Its samples are in the .blend: it is read again only for a new setting",
            subtype="FILE_PATH",
            update=_volume_overridden,
        ),
        "overrides": _pointer("VolumeOverrides", overrides),
        "problem": StringProperty(),
    }


def _matrix() -> Any:
    return FloatVectorProperty(size=(4, 4), subtype="MATRIX", options=set())


def _modifier() -> dict[str, Any]:
    return {
        "kind": EnumProperty(name="Kind", items=MODIFIER_ITEMS, update=_changed, options=set()),
        **declared.properties(Modifier.params(), _changed),
        **_of_kinds(MODIFIERS, "Modifier"),
        "object": PointerProperty(
            type=bpy.types.Object,
            name="Object",
            description="The curve to follow, or what has the points or instances to go to",
            poll=_is_guide,
            update=_changed,
        ),
        "helper": PointerProperty(type=bpy.types.Object),  # see `sources`
    }


def _settings() -> dict[str, Any]:
    return {
        **declared.properties(Settings.params(), _changed),
        "render_resolution": IntProperty(
            name="Render",
            description="Resolution in renders; 0 for the same mesh as in the viewport",
            min=0,
            max=int(next(p.maximum for p in Settings.params() if p.name == "resolution")),
            soft_max=1024,
            update=_changed,
        ),
    }


def _object() -> dict[str, Any]:
    member = {"object": PointerProperty(type=bpy.types.Object), "depth": IntProperty()}
    row = _group("Member", member)
    seen = {
        **{name: _matrix() for name in ("world", "basis", "inverse")},
        "channels": FloatVectorProperty(size=9, options=set()),
        "material": StringProperty(),
        "data": StringProperty(),
        "parent": StringProperty(),
    }
    return {
        "role": EnumProperty(
            items=declared.enum_items((role, "") for role in ("none", "model", "shape")),
            default="NONE",
            options=set(),
        ),
        "version": IntProperty(options=set()),
        **declared.properties(SHAPE_PARAMS, _form_changed),
        "modifiers": CollectionProperty(type=_group("Modifier", _modifier())),
        # Blender renames objects to keep names apart. Until the user does, the file's name holds.
        "given_name": StringProperty(),
        "first_name": StringProperty(),
        # See `applied`.
        "applied": _matrix(),
        "drawn": _matrix(),  # from a shape's own space to that of its curve's points
        "seen": _pointer("Seen", seen),
        # By which `copies`, `commands` and `upkeep` tell what Blender has done.
        "token": StringProperty(),
        "selected": BoolProperty(options=set()),
        "converting": BoolProperty(options=set()),
        "collections": StringProperty(),
        # Of a shape:
        "material": PointerProperty(
            type=bpy.types.Material,
            name="Material",
            description="Of the faces that this makes; without one, that of its group or model",
            update=_changed,
        ),
        "home": PointerProperty(type=bpy.types.Object),  # see `tree`
        "source": PointerProperty(
            type=bpy.types.Object,
            name="Object",
            description="The object whose mesh this shape follows",
            poll=_is_mesh_source,
            update=_source_chosen,
        ),
        "helper": PointerProperty(type=bpy.types.Object),  # see `sources`
        "hid_source": BoolProperty(options=set()),
        "folded": BoolProperty(
            name="Fold", description="Hide its shapes in the list", options=set()
        ),
        "kind": EnumProperty(name="Kind", items=SHAPE_ITEMS, update=_form_changed, options=set()),
        "order": IntProperty(description="Place among its siblings", update=_changed),
        **_of_kinds(SHAPES, "Shape"),
        # Of a model:
        "settings": _pointer("Settings", _settings()),
        "live": BoolProperty(
            name="Live",
            description="Remesh whenever the model changes",
            default=True,
            update=_changed,
            options=set(),
        ),
        "all_wires": BoolProperty(
            name="All Wires",
            description="Draw the wires of every shape, not only of those that are selected",
            default=True,
            update=_wires_switched,
            options=set(),
        ),
        "is_wrapper": BoolProperty(description="The scene that it came from was a single shape"),
        "dependencies": FloatProperty(name="Gridhop Shapes"),  # see `motion`
        # Besides feeding the list, these links make Blender append the shapes with their model.
        "members": CollectionProperty(type=row),
        "sources": CollectionProperty(type=row),  # the other objects that its shapes read
        "active_member": IntProperty(
            name="Shape", get=_active_row, set=_activate_row, options=set()
        ),
    }


def register() -> None:
    types: Any = bpy.types
    types.Object.gridhop = _pointer("Object", _object())
    types.Mesh.gridhop = _pointer("Stamp", stamp.properties())


def unregister() -> None:
    types: Any = bpy.types
    del types.Object.gridhop, types.Mesh.gridhop
    while _registered:
        group = _registered.pop()
        bpy.utils.unregister_class(group)
        group.__annotations__.clear()  # callbacks left in here crash bpy 4.2 at exit
