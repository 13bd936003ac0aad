"""Gridhop's menus, and its entries in Blender's."""

from typing import Any

import bpy
from bpy.types import Context, UILayout

from gridhop.host import examples

from ..model import commands, curves, declared, properties, sources, tree
from ..operators import adding
from .widgets import icon

# The usual ones lead. A kind that is not named here follows them.
COMMON = ("SPHERE", "BOX", "CYLINDER", "CAPSULE", "ROUND_CONE", "ELLIPSOID", "CONE", "TORUS")
_DRAWN = [item[0] for item in adding.CURVE_KINDS]
_LAST = ["FORMULA", "GROUP"]
_OTHER = [item[0] for item in adding.KINDS if item[0] not in (*COMMON, *_DRAWN, *_LAST)]


def add_button(layout: UILayout, kind: str, text: str | None = None) -> Any:
    label = declared.title(kind) if text is None else text
    button = layout.operator("gridhop.add_shape", text=label, icon=icon(kind))
    button.kind = kind
    return button


class GRIDHOP_MT_add(bpy.types.Menu):
    bl_label = "Add Shape"

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        layout.operator_context = "INVOKE_REGION_WIN"
        for kinds in (COMMON, _OTHER, _DRAWN):
            for kind in kinds:
                add_button(layout, kind)
            if kinds is _DRAWN:
                letters = layout.operator("gridhop.add_shape", text="Text", icon="FONT_DATA")
                letters.kind, letters.text = "EXTRUDE", "Text"
            layout.separator()
        for kind in _LAST:
            add_button(layout, kind)
        button = layout.operator("gridhop.import_file", text="Network...", icon=icon("NEURAL"))
        button.into_model = True
        button = layout.operator(
            "gridhop.import_file", text="Mesh or Volume File...", icon=icon("FROM_VOLUME")
        )
        button.into_model = True
        layout.operator("gridhop.use_mesh", icon=icon("FROM_MESH"))
        layout.separator()
        layout.operator("gridhop.new_model", icon="FILE_NEW")
        layout.menu("GRIDHOP_MT_examples", icon="ASSET_MANAGER")


class GRIDHOP_MT_examples(bpy.types.Menu):
    bl_label = "Examples"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_REGION_WIN"
        for name in examples.names():
            layout.operator("gridhop.add_example", text=declared.title(name)).name = name


class GRIDHOP_MT_modifiers(bpy.types.Menu):
    bl_label = "Add Modifier"

    def draw(self, context: Context) -> None:
        self.layout.operator_context = "INVOKE_REGION_WIN"
        for kind, label, *_ in properties.MODIFIER_ITEMS:
            self.layout.operator("gridhop.add_modifier", text=label, icon=icon(kind)).kind = kind


class GRIDHOP_MT_model(bpy.types.Menu):
    bl_label = "Model"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_REGION_WIN"
        for direction, label in (("IN", "Move into Group"), ("OUT", "Move out of Group")):
            layout.operator("gridhop.move_shape", text=label).direction = direction
        layout.operator("gridhop.ungroup")
        layout.operator("gridhop.duplicate_shape", text="Duplicate Linked").linked = True
        layout.operator("gridhop.fold_groups")
        layout.separator()
        layout.operator("gridhop.import_file", text="Import...", icon="IMPORT")
        layout.operator("gridhop.export_scene", text="Export Scene...", icon="EXPORT")
        layout.separator()
        layout.operator("gridhop.new_model", icon="FILE_NEW")
        layout.operator("gridhop.delete_model", icon="TRASH")


def convert_buttons(layout: Any, obj: Any) -> None:
    """Ways to make a shape of an object that is not one."""
    if obj is None or tree.role(obj) != "NONE":
        return
    if obj.type in curves.TYPES:
        layout.label(text=f"Use '{obj.name}' as")
        row = layout.row(align=True)
        for kind, label, *_ in adding.CURVE_KINDS:
            row.operator("gridhop.use_curve", text=label, icon=icon(kind)).kind = kind
    if commands.is_retired(obj):
        layout.operator("gridhop.revive", icon="OUTLINER_OB_META")
    if obj.type in sources.TYPES and obj.type not in curves.TYPES:
        layout.operator("gridhop.use_mesh", icon=icon("FROM_MESH"))
    if obj.type == "MESH":
        layout.operator("gridhop.fit", icon=icon("NEURAL"))


def _add_entry(self: bpy.types.Menu, context: Context) -> None:
    self.layout.menu("GRIDHOP_MT_add", text="Gridhop", icon="META_DATA")


def _object_entry(self: bpy.types.Menu, context: Context) -> None:
    self.layout.separator()
    self.layout.operator("gridhop.use_mesh", text="Use as Gridhop Shape", icon=icon("FROM_MESH"))


def _import_entry(self: bpy.types.Menu, context: Context) -> None:
    self.layout.operator("gridhop.import_file", text="Gridhop Scene, Network, Volume or Mesh")


def _export_entries(self: bpy.types.Menu, context: Context) -> None:
    self.layout.operator("gridhop.export_scene", text="Gridhop Scene (.json)")
    self.layout.operator("gridhop.export_mesh", text="Gridhop Mesh (.stl/.obj/.ply/.glb/.3mf)")


CLASSES = (GRIDHOP_MT_add, GRIDHOP_MT_examples, GRIDHOP_MT_modifiers, GRIDHOP_MT_model)
ENTRIES = (
    ("VIEW3D_MT_add", _add_entry),
    ("VIEW3D_MT_object", _object_entry),
    ("TOPBAR_MT_file_import", _import_entry),
    ("TOPBAR_MT_file_export", _export_entries),
)
