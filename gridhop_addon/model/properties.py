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

from gridhop.meshing.settings import Settings
from gridhop.neural import OVERRIDES
from gridhop.shapes import MODIFIERS, SHAPES, Modifier, Shape

from . import cages, declared, networks, tree

FORMAT = 1  # raise it when an older release would misread a model

_ON_THE_OBJECT = ("name", "location", "rotation", "scaling")
SHAPE_PARAMS = [p for p in declared.plain(Shape.params()) if p.name not in _ON_THE_OBJECT]
MODEL_PARAMS = [p for p in SHAPE_PARAMS if p.name in ("color", "bounds")]


def summary(kind: Any) -> str:
    """A kind's description as a tooltip, to which Blender adds the full stop."""
    return str(kind.__doc__).splitlines()[0].removesuffix(".")


SHAPE_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in SHAPES.items())
MODIFIER_ITEMS = declared.enum_items((name, summary(kind)) for name, kind in MODIFIERS.items())


def _changed(self: Any, _: Any) -> None:
    self.id_data.update_tag(refresh={"OBJECT"})


def _overridden(self: Any, _: Any) -> None:
    networks.reload(self.id_data)


def _latent_picked(self: Any, _: Any) -> None:
    self.use_latents = True


def _restyled(self: Any, _: Any) -> None:
    for shape in tree.members(self.id_data):
        cages.style(shape, self.id_data)


def _active_row(self: Any) -> int:
    active = tree.active(bpy.context)
    return next((i for i, row in enumerate(self.members) if active and row.object == active), -1)


def _activate_row(self: Any, index: int) -> None:
    if 0 <= index < len(self.members) and self.members[index].object:
        tree.select(bpy.context, self.members[index].object)


_Overrides = declared.group(
    "Overrides",
    {
        name: StringProperty(
            name=declared.title(name), description=text, update=_overridden, options=set()
        )
        for name, text in OVERRIDES.items()
    },
)

_EXTRAS: dict[str, dict[str, Any]] = {
    "formula": {
        "source": PointerProperty(
            type=bpy.types.Text,
            name="Text Block",
            description="Take a long formula from the Text Editor; press Remesh after editing it",
            update=_changed,
        )
    },
    "neural": {
        "weights": PointerProperty(type=bpy.types.Text),
        "filepath": StringProperty(
            name="File",
            description="The checkpoint. Its weights are in the .blend: it is read again only to "
            "correct the architecture",
            subtype="FILE_PATH",
            update=_overridden,
        ),
        "overrides": PointerProperty(type=_Overrides),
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
    },
}


def _kind_groups(kinds: dict[str, Any], noun: str) -> dict[str, Any]:
    return {
        name: declared.group(
            kind.__name__ + noun,
            declared.properties(kind.own_params(), _changed) | _EXTRAS.get(name, {}),
        )
        for name, kind in kinds.items()
        if kind.own_params() and name != "group"
    }


_SHAPE_GROUPS = _kind_groups(SHAPES, "Shape")
_MODIFIER_GROUPS = _kind_groups(MODIFIERS, "Modifier")

_Modifier = declared.group(
    "Modifier",
    {
        "kind": EnumProperty(name="Kind", items=MODIFIER_ITEMS, update=_changed, options=set()),
        **declared.properties(Modifier.params(), _changed),
        **{name: PointerProperty(type=group) for name, group in _MODIFIER_GROUPS.items()},
    },
)

_Settings = declared.group(
    "Settings",
    {
        **declared.properties(Settings.params(), _changed),
        "render_resolution": IntProperty(
            name="Render",
            description="Resolution in renders; 0 for the same mesh as in the viewport",
            min=0,
            max=int(next(p.maximum for p in Settings.params() if p.name == "resolution")),
            soft_max=1024,
            update=_changed,
        ),
    },
)

_Member = declared.group(
    "Member", {"object": PointerProperty(type=bpy.types.Object), "depth": IntProperty()}
)

_Object = declared.group(
    "Object",
    {
        "role": EnumProperty(
            items=declared.enum_items((role, "") for role in ("none", "model", "shape")),
            default="NONE",
            options=set(),
        ),
        "version": IntProperty(options=set()),
        **declared.properties(SHAPE_PARAMS, _changed),
        "modifiers": CollectionProperty(type=_Modifier),
        # Blender renames objects to keep names apart. Until the user does, the file's name holds.
        "given_name": StringProperty(),
        "first_name": StringProperty(),
        # Of a shape:
        "kind": EnumProperty(name="Kind", items=SHAPE_ITEMS, update=_changed, options=set()),
        "order": IntProperty(description="Place among its siblings", update=_changed),
        **{name: PointerProperty(type=group) for name, group in _SHAPE_GROUPS.items()},
        # Of a model:
        "settings": PointerProperty(type=_Settings),
        "live": BoolProperty(
            name="Live",
            description="Remesh whenever the model changes",
            default=True,
            update=_changed,
            options=set(),
        ),
        "show_shapes": EnumProperty(
            name="Wires",
            description="How the shapes are drawn in the viewport",
            items=declared.enum_items(
                [
                    ("front", "In front of the mesh, so that each can be clicked"),
                    ("behind", "Hidden by the mesh; double-click the surface to pick a shape"),
                ]
            ),
            default="FRONT",
            update=_restyled,
            options=set(),
        ),
        "is_wrapper": BoolProperty(description="The scene that it came from was a single shape"),
        # Besides feeding the list, these links make Blender append the shapes with their model,
        # and evaluate their animation although they are hidden from renders.
        "members": CollectionProperty(type=_Member),
        "active_member": IntProperty(
            name="Shape", get=_active_row, set=_activate_row, options=set()
        ),
    },
)

# On the mesh, not the object, so that undo can never part a mesh from the record of its origin.
_Stamp = declared.group(
    "Stamp",
    {
        "shape": StringProperty(description="Digest of the shape that this was made from"),
        "settings": StringProperty(description="Digest of the settings that it was made with"),
        "checksum": StringProperty(description="Of the mesh as it was made, to notice hand edits"),
        "report": StringProperty(description="How it was made, for the status line"),
        "doubts": StringProperty(description="Warnings, one on each line"),
        "flat": BoolProperty(description="Its shading, for while it has no faces"),
    },
)

_CLASSES = [
    _Overrides,
    *_SHAPE_GROUPS.values(),
    *_MODIFIER_GROUPS.values(),
    _Modifier,
    _Settings,
    _Member,
    _Object,
    _Stamp,
]
_OWNERS: list[tuple[Any, Any]] = [(bpy.types.Object, _Object), (bpy.types.Mesh, _Stamp)]


def register() -> None:
    for cls in _CLASSES:
        bpy.utils.register_class(cls)
    for owner, group in _OWNERS:
        owner.gridhop = PointerProperty(type=group)


def unregister() -> None:
    for owner, _ in _OWNERS:
        del owner.gridhop
    for cls in reversed(_CLASSES):
        bpy.utils.unregister_class(cls)
