"""The top of the sidebar: buttons that add, and the model as a list."""

from typing import Any

import bpy

from ..live import remeshing
from ..model import tree
from ..operators.base import Stepped, current_model
from . import menus
from .widgets import Panel, error_of, icon, paragraph


class GRIDHOP_UL_shapes(bpy.types.UIList):
    def draw_item(  # type: ignore[override]
        self, context: Any, layout: Any, owner: Any, item: Any, _icon: Any, _holder: Any, _name: Any
    ) -> None:
        obj = item.object
        if obj is None:
            return
        held = tree.data(obj)
        row = layout.row(align=True)
        if item.depth:
            row.separator(factor=2.0 * item.depth)
        name = row.row(align=True)
        name.active = not any(tree.data(o).muted for o in tree.lineage(obj) if tree.is_shape(o))
        name.alert = bool(error_of(obj))
        name.prop(
            obj, "name", text="", emboss=False, icon="ERROR" if name.alert else icon(held.kind)
        )
        if obj != tree.active(context) and obj in context.selected_objects:
            name.label(icon="RESTRICT_SELECT_OFF")
        if held.modifiers:
            name.label(icon="MODIFIER")
        if held.use_color:
            swatch = row.row(align=True)
            swatch.ui_units_x = 0.8
            swatch.prop(held, "color", text="")
        row.prop_menu_enum(held, "operation", text="", icon=icon(held.operation))
        mute = "CHECKBOX_DEHLT" if held.muted else "CHECKBOX_HLT"
        row.prop(held, "muted", text="", emboss=False, icon=mute)

    def filter_items(self, context: Any, owner: Any, name: Any) -> tuple[list[int], list[int]]:  # type: ignore[override]
        wanted = self.filter_name.lower()
        names = (row.object.name.lower() if row.object else None for row in owner.members)
        return [self.bitflag_filter_item * (n is not None and wanted in n) for n in names], []

    def draw_filter(self, context: Any, layout: Any) -> None:
        layout.prop(self, "filter_name", text="", icon="VIEWZOOM")


class GRIDHOP_PT_model(Panel):
    bl_label = "Model"

    def draw(self, context: Any) -> None:
        layout: Any = self.layout
        if task := Stepped.running:
            layout.progress(factor=task.done, text=f"{task.bl_label}: {task.done:.0%} (Esc stops)")
        quick = layout.column(align=True)
        row = quick.grid_flow(row_major=True, columns=len(menus.COMMON), align=True)
        row.scale_x, row.scale_y = 4, 1.3
        for kind in menus.COMMON:
            menus.add_button(row, kind, "")
        row = quick.row(align=True)
        row.menu("GRIDHOP_MT_add", icon="ADD")
        row.menu("GRIDHOP_MT_examples")
        if model := current_model(context):
            _draw_list(layout, model)
        else:
            _draw_start(layout, context)


def _draw_start(layout: Any, context: Any) -> None:
    active = tree.active(context)
    if tree.is_shape(active):
        paragraph(layout, "This shape is in no model. Parent it to one with Ctrl+P.", "INFO")
    elif tree.models(context.scene):
        paragraph(layout, "Select a model to edit it, or add a shape to start another.", "INFO")
    else:
        paragraph(layout, "Add a shape to start a model, or drop a network on the view.", "INFO")
    layout.operator("gridhop.import_file", icon="IMPORT")
    menus.convert_buttons(layout, active)


def _draw_list(layout: Any, model: Any) -> None:
    held = tree.data(model)
    row = layout.row()
    title = row.row(align=True)
    title.prop(model, "name", text="", icon="OUTLINER_OB_META")
    title.prop(held, "all_wires", text="", icon="SHADING_WIRE")
    row.menu("GRIDHOP_MT_model", text="", icon="DOWNARROW_HLT")
    row = layout.row()
    rows = min(max(len(held.members), 5), 10)
    row.template_list("GRIDHOP_UL_shapes", "", held, "members", held, "active_member", rows=rows)
    side = row.column(align=True)
    side.operator("gridhop.move_shape", text="", icon="TRIA_UP").direction = "UP"
    side.operator("gridhop.move_shape", text="", icon="TRIA_DOWN").direction = "DOWN"
    side.separator()
    side.operator("gridhop.group_shapes", text="", icon="NEWFOLDER")
    side.operator("gridhop.duplicate_shape", text="", icon="DUPLICATE")
    side.operator("gridhop.delete_shape", text="", icon="X")
    if remeshing.statuses[model.session_uid].edited:
        box = layout.box()
        paragraph(box, "The mesh was edited by hand, so updates are waiting.", "ERROR")
        row = box.row(align=True)
        row.operator("gridhop.remesh", text="Keep a Copy").hand_edits = "KEEP"
        row.operator("gridhop.remesh", text="Discard Edits").hand_edits = "DISCARD"


CLASSES = (GRIDHOP_UL_shapes, GRIDHOP_PT_model)
