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
    IntProperty,
    PointerProperty,
    StringProperty,
)

from gridhop.jobs.settings import Settings
from gridhop.neural import OVERRIDES
from gridhop.shapes import MODIFIERS, SHAPES, Modifier, Shape

from . import declared, networks, tree

FORMAT = 1  # raise it when an older release would misread a model

_ON_THE_OBJECT = ("name", "location", "rotation", "scaling")
SHAPE_PARAMS = [p for p in declared.plain(Shape.params()) if p.name not in _ON_THE_OBJECT]
MODEL_PARAMS = [p for p in SHAPE_PARAMS if p.name in ("color", "bounds")]


def summary(kind: Any) -> str:
    """A kind's description as a tooltip, to which Blender adds the full stop."""
    return str(kind.__doc__).splitlines()[0].removesuffix(".")


SHAPE_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in SHAPES.items())
MODIFIER_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in MODIFIERS.items())

_registered: list[Any] = []


def _changed(self: Any, _: Any) -> None:
    self.id_data.update_tag(refresh={"OBJECT"})


def _overridden(self: Any, _: Any) -> None:
    networks.reload(self.id_data)


def _latent_picked(self: Any, _: Any) -> None:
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
    extras = {"formula": _formula, "neural": _neural}
    return {
        name: _pointer(
            kind.__name__ + noun,
            declared.properties(kind.own_params(), _changed) | extras.get(name, dict)(),
        )
        for name, kind in kinds.items()
        if declared.plain(kind.own_params())
    }


def _formula() -> dict[str, Any]:
    return {
        "source": PointerProperty(
            type=bpy.types.Text,
            name="Text Block",
            description="Take a long formula from the Text Editor; press Remesh after editing it",
            update=_changed,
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
        "use_latents": BoolProperty(
            name="Stored Codes", description="Take the shape from stored codes", update=_changed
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


def _modifier() -> dict[str, Any]:
    return {
        "kind": EnumProperty(name="Kind", items=MODIFIER_ITEMS, update=_changed, options=set()),
        **declared.properties(Modifier.params(), _changed),
        **_of_kinds(MODIFIERS, "Modifier"),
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
    return {
        "role": EnumProperty(
            items=declared.enum_items((role, "") for role in ("none", "model", "shape")),
            default="NONE",
            options=set(),
        ),
        "version": IntProperty(options=set()),
        **declared.properties(SHAPE_PARAMS, _changed),
        "modifiers": CollectionProperty(type=_group("Modifier", _modifier())),
        # Blender renames objects to keep names apart. Until the user does, the file's name holds.
        "given_name": StringProperty(),
        "first_name": StringProperty(),
        # Of a shape:
        "kind": EnumProperty(name="Kind", items=SHAPE_ITEMS, update=_changed, options=set()),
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
            update=_changed,
            options=set(),
        ),
        "is_wrapper": BoolProperty(description="The scene that it came from was a single shape"),
        "dependencies": FloatProperty(name="Gridhop Shapes"),  # see `motion`
        # Besides feeding the list, these links make Blender append the shapes with their model.
        "members": CollectionProperty(type=_group("Member", member)),
        "active_member": IntProperty(
            name="Shape", get=_active_row, set=_activate_row, options=set()
        ),
    }


def _stamp() -> dict[str, Any]:
    """On the mesh, not the object, so that undo cannot part a mesh from its record."""
    return {
        "shape": StringProperty(description="Digest of the shape that this was made from"),
        "settings": StringProperty(description="Digest of the settings that it was made with"),
        "checksum": StringProperty(description="Of the mesh as it was made, to notice hand edits"),
        "report": StringProperty(description="How it was made, for the status line"),
        "doubts": StringProperty(description="Warnings, one on each line"),
        "flat": BoolProperty(description="Its shading, for while it has no faces"),
    }


def register() -> None:
    types: Any = bpy.types
    types.Object.gridhop = _pointer("Object", _object())
    types.Mesh.gridhop = _pointer("Stamp", _stamp())


def unregister() -> None:
    types: Any = bpy.types
    del types.Object.gridhop, types.Mesh.gridhop
    while _registered:
        group = _registered.pop()
        bpy.utils.unregister_class(group)
        group.__annotations__.clear()  # callbacks left in here crash bpy 4.2 at exit
