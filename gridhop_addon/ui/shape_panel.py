"""The settings of the active shape, or of the model as a whole."""

from typing import Any

from bpy.types import Context, Object, UILayout

from gridhop.host import MODIFIERS, SHAPES, joining_params

from ..model import changes, curves, declared, links, properties, tree, wires
from .widgets import Panel, error_of, fields, icon, paragraph

_COLOR, _BOUNDS = ([p] for p in properties.MODEL_PARAMS)


class _OfActive(Panel):
    @classmethod
    def poll(cls, context: Context) -> bool:
        return tree.role(tree.active(context)) != "NONE"


class GRIDHOP_PT_shape(_OfActive):
    bl_label = ""

    def draw_header(self, context: Context) -> None:
        obj = tree.active(context)
        kind = tree.data(obj).kind if tree.is_shape(obj) else "Whole Model"
        title = "Mesh Shape" if kind == "FROM_MESH" else declared.title(kind)  # a panel is "Mesh"
        self.layout.label(text=title, icon=icon(kind))

    def draw(self, context: Context) -> None:
        obj: Any = tree.active(context)
        layout: Any = self.layout
        held = tree.data(obj)
        if tree.is_shape(obj):
            if error := error_of(obj):
                paragraph(layout.box(), error, "ERROR", alert=True)
            buttons = layout.column(align=True)
            for operations in _OPERATIONS:
                row = buttons.row(align=True)
                for value, text in operations.items():
                    row.prop_enum(held, "operation", value, text=text)
        layout.use_property_split = True
        column = layout.column()
        if tree.is_shape(obj):
            used = joining_params(held.operation.lower())
            fields(column, held, [p for p in used if p.name not in ("operation", "profile")])
            profile = column.row()
            profile.active = held.blend > 0 and held.operation != "PAINT"
            profile.prop(held, "profile")
        fields(column, held, _COLOR)
        if tree.is_shape(obj):
            row = column.row(align=True)
            row.use_property_decorate = False
            row.prop(held, "material")
            row.operator_menu_enum("gridhop.new_material", "look", text="", icon="ADD")
            bare = not (held.use_color or held.material or held.kind == "GROUP")
            if held.operation == "PAINT" and bare:
                paragraph(column, "Choose a colour or a material to paint with.", "INFO")
            column.separator()
            _draw_form(column, obj)
        fields(column, held, _BOUNDS)
        if tree.is_shape(obj):
            _draw_remarks(layout, obj)


def _draw_remarks(layout: UILayout, obj: Object) -> None:
    if linked := links.linked_to(obj):
        more = f" and {len(linked) - 1} more" * (len(linked) > 1)
        paragraph(layout, f"Shares its form with '{linked[0].name}'{more}.", "LINKED")
    if tree.applied(obj):
        paragraph(layout, "These sizes are from before its transform was applied.", "INFO")
        layout.operator("gridhop.restore_transform")
    if obj.type == "MESH" and wires.foreign_modifiers(obj):
        text = "Blender's modifiers change only its wires. Use those below, or modify the model."
        paragraph(layout, text, "ERROR")


_OPERATIONS = (
    {"UNION": "Add", "SUBTRACT": "Cut", "INTERSECT": "Intersect", "PAINT": "Paint"},
    {"EMBOSS": "Emboss", "ENGRAVE": "Engrave", "GROOVE": "Groove"},
)


def _draw_form(layout: UILayout, obj: Object) -> None:
    held = tree.data(obj)
    kind = SHAPES.get(held.kind.lower())
    form = getattr(held, held.kind.lower(), None)
    if kind is None or form is None:
        return
    if held.kind == "FROM_MESH":
        row = layout.row(align=True)
        row.use_property_decorate = False
        row.prop(held, "source")
        hidden = held.source and held.source.hide_get()
        row.operator("gridhop.show_source", text="", icon="HIDE_ON" if hidden else "HIDE_OFF")
    if held.kind == "FORMULA":
        wide = layout.column(align=True)
        wide.use_property_split, wide.alert = False, bool(error_of(obj))
        if not form.source:
            wide.prop(form, "text", text="")
        layout.prop(form, "source")
        model = tree.model_of(obj)
        known = model and changes.readings[model.session_uid].shapes.get(obj.session_uid)
        for warning in getattr(known.shape, "warnings", ()) if known else ():
            paragraph(layout, warning, "INFO")
        return
    fields(layout, form, kind.own_params())
    if curves.line_param(kind):
        how = "Alt+S sets a point's radius" if held.kind == "TUBE" else "keep it flat in x and y"
        hint = "Tab edits the text." if obj.type == "FONT" else f"Tab edits the curve; {how}."
        paragraph(layout, hint, "INFO")


class GRIDHOP_PT_modifiers(_OfActive):
    bl_label = "Modifiers"
    bl_options = {"HIDE_HEADER"}
    bl_parent_id = "GRIDHOP_PT_shape"

    def draw(self, context: Context) -> None:
        layout = self.layout
        obj = tree.active(context)
        for index, entry in enumerate(tree.data(obj).modifiers):
            box = layout.box().column()
            _draw_modifier_header(box.row(align=True), entry, index)
            kind = MODIFIERS.get(entry.kind.lower())
            if kind is None or entry.muted:
                continue
            box.use_property_split = True
            own = getattr(entry, kind.kind, None)
            flags = [p for p in kind.own_params() if p.unit == "flag" and len(p.name) == 1]
            if flags:
                row = box.row(heading="Axis", align=True)
                row.use_property_decorate = False
                for p in flags:
                    row.prop(own, p.name, toggle=True)
                row.label(icon="BLANK1")
            if declared.data_param(kind):
                box.prop(entry, "object")
            fields(box, own, [p for p in kind.own_params() if p not in flags])
            if tree.is_shape(obj):
                box.row().prop(entry, "space", expand=True)
        layout.menu("GRIDHOP_MT_modifiers", icon="MODIFIER")


def _draw_modifier_header(row: Any, entry: Any, index: int) -> None:
    row.label(text=declared.title(entry.kind), icon=icon(entry.kind))
    mute = "CHECKBOX_DEHLT" if entry.muted else "CHECKBOX_HLT"
    row.prop(entry, "muted", text="", icon=mute, emboss=False)
    for direction in ("UP", "DOWN"):
        move = row.operator(
            "gridhop.move_modifier", text="", icon=f"TRIA_{direction}", emboss=False
        )
        move.index, move.direction = index, direction
    row.operator("gridhop.remove_modifier", text="", icon="X", emboss=False).index = index


CLASSES = (GRIDHOP_PT_shape, GRIDHOP_PT_modifiers)
