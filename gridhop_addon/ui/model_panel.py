"""The top of the sidebar: buttons that add, and the model as a list."""

from typing import Any

import bpy
from bpy.types import Context, Object, UILayout

from ..live import remeshing
from ..model import notices, tree
from ..operators.base import Stepped, current_model
from . import menus
from .widgets import Panel, error_of, icon, paragraph

_INDENTS = (0.45, 0.45, 0.45, 0.3, 0.25, 0.2, 0.2, 0.2)  # in icons; deep names need the room


class GRIDHOP_UL_shapes(bpy.types.UIList):
    def draw_item(  # type: ignore[override]
        self,
        context: Any,
        layout: Any,
        owner: Any,
        item: Any,
        _icon: int,
        _holder: Any,
        _name: str,
        index: int,
    ) -> None:
        obj = item.object
        if obj is None:
            return
        held, wrong = tree.data(obj), bool(error_of(obj))
        row = layout.row(align=True)
        if item.depth:
            indent = row.row()
            indent.ui_units_x = sum(_INDENTS[: item.depth])
            indent.label()
        name = row.row(align=True)
        name.active = not any(tree.data(o).muted for o in tree.holders(obj) if tree.is_shape(o))
        name.alert = wrong
        if held.kind == "GROUP":
            arrow = "RIGHTARROW" if held.folded else "DOWNARROW_HLT"
            name.prop(held, "folded", text="", emboss=False, icon=arrow)
        else:
            picked = obj != tree.active(context) and obj.select_get()
            sign = "ERROR" if wrong else icon(held.kind)
            button = name.operator(
                "gridhop.select_shape", text="", icon=sign, emboss=picked, depress=picked
            )
            button.index = index
        name.prop(obj, "name", text="", emboss=False)
        if held.use_color:
            swatch = row.row(align=True)
            swatch.ui_units_x = 0.45
            swatch.prop(held, "color", text="")
        if held.operation != "UNION":
            row.label(icon=icon(held.operation))
        mute = "CHECKBOX_DEHLT" if held.muted else "CHECKBOX_HLT"
        row.prop(held, "muted", text="", emboss=False, icon=mute)

    def filter_items(self, context: Context, owner: Any, name: Any) -> tuple[list[int], list[int]]:  # type: ignore[override]
        return [
            self.bitflag_filter_item * shown for shown in rows_shown(owner, self.filter_name)
        ], []

    def draw_filter(self, context: Context, layout: UILayout) -> None:
        layout.prop(self, "filter_name", text="", icon="VIEWZOOM")


def rows_shown(held: Any, search: str = "") -> list[bool]:
    """A search looks inside folded groups too, and the active shape is never folded away."""
    rows = [(row.object, row.depth) for row in held.members]
    if search:
        return [obj is not None and search.lower() in obj.name.lower() for obj, _ in rows]
    active = tree.active(bpy.context)
    shown, folded = [], None  # the depth of the folded group that the row is in
    for (obj, depth), (_, below) in zip(rows, [*rows[1:], (None, 0)], strict=False):
        folded = None if folded is None or depth <= folded else folded
        shown.append(obj is not None and (folded is None or obj == active))
        if folded is None and below > depth and obj and tree.data(obj).folded:
            folded = depth
    return shown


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
        model = current_model(context)
        about = model or tree.active(context)
        if about and (notice := notices.latest.get(about.session_uid)):
            box = layout.box()
            paragraph(box, notice, "INFO")
            box.operator("gridhop.dismiss")
        if model:
            _draw_list(layout, model)
            _draw_offers(layout, context, model)
        else:
            _draw_start(layout, context)


def _draw_start(layout: Any, context: Any) -> None:
    active = tree.active(context)
    if tree.is_shape(active):
        paragraph(layout, "This shape is in no model. Parent it to one with Ctrl+P.", "INFO")
    elif active and active.type == "MESH" and tree.models(context.scene):
        hint = "To blend this into a model, select the model, Shift-click this, and Use as Shape."
        paragraph(layout, hint if len(context.selected_objects) < 2 else "", "INFO")
    elif tree.models(context.scene):
        paragraph(layout, "Select a model to edit it, or add a shape to start another.", "INFO")
    else:
        paragraph(layout, "Add a shape to start a model, or drop a network on the view.", "INFO")
    layout.operator("gridhop.import_file", icon="IMPORT")
    menus.convert_buttons(layout, active)


def _draw_offers(layout: UILayout, context: Context, model: Object) -> None:
    """With two models selected, the active one may be meant as a shape of the other."""
    others = (tree.model_of(obj) for obj in context.selected_objects)
    if model == tree.active(context) and any(other and other != model for other in others):
        layout.operator("gridhop.use_mesh", text="Use as Shape of the Other Model")


def _draw_list(layout: Any, model: Any) -> None:
    held = tree.data(model)
    row = layout.row()
    title = row.row(align=True)
    title.prop(model, "name", text="", icon="OUTLINER_OB_META")
    title.prop(held, "all_wires", text="", icon="SHADING_WIRE")
    row.menu("GRIDHOP_MT_model", text="", icon="DOWNARROW_HLT")
    column = layout.column(align=True)
    rows = min(max(len(held.members), 4), 10)
    column.template_list("GRIDHOP_UL_shapes", "", held, "members", held, "active_member", rows=rows)
    # Below the list, and not beside it, where they would take a sixth of the names' room.
    row = column.grid_flow(row_major=True, columns=7, even_columns=True, align=True)
    row.scale_x = 4
    for direction, arrow in (("UP", "UP"), ("DOWN", "DOWN"), ("OUT", "LEFT"), ("IN", "RIGHT")):
        row.operator("gridhop.move_shape", text="", icon=f"TRIA_{arrow}").direction = direction
    row.operator("gridhop.group_shapes", text="", icon="NEWFOLDER")
    row.operator("gridhop.duplicate_shape", text="", icon="DUPLICATE")
    row.operator("gridhop.delete_shape", text="", icon="X")
    if edited := remeshing.statuses[model.session_uid].edited:
        box = layout.box()
        paragraph(box, f"Updates would lose hand edits: {', '.join(edited)}.", "ERROR")
        row = box.row(align=True)
        row.operator("gridhop.remesh", text="Keep a Copy").hand_edits = "KEEP"
        row.operator("gridhop.remesh", text="Discard Edits").hand_edits = "DISCARD"


CLASSES = (GRIDHOP_UL_shapes, GRIDHOP_PT_model)
