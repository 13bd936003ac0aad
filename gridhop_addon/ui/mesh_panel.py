"""The model's mesh settings, and the status line."""

from typing import Any

import bpy
from bpy.types import Context, Object, UILayout

from gridhop.host import Settings

from ..live import remeshing, scheduler
from ..model import tree
from ..operators.base import current_model
from .widgets import Panel, fields, paragraph

_MAIN = ("resolution", "style", "interpolate")


class _OfModel(Panel):
    @classmethod
    def poll(cls, context: Context) -> bool:
        return current_model(context) is not None


class GRIDHOP_PT_mesh(_OfModel):
    bl_label = "Mesh"

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        model = current_model(context)
        assert model
        held = tree.data(model)
        layout.row().prop(held.settings, "style", expand=True)
        column = layout.column(align=True)
        column.use_property_split, column.use_property_decorate = True, False
        row = column.row(align=True)
        row.active = not held.settings.use_cell_size
        row.prop(held.settings, "resolution")
        column.prop(held.settings, "render_resolution")
        if held.settings.interpolate or any(map(_is_network, tree.members(model))):
            column.prop(held.settings, "interpolate")
        grid = layout.grid_flow(row_major=True, columns=2, even_columns=True, align=True)
        grid.prop(held, "live", toggle=True, icon="PLAY" if held.live else "PAUSE")
        grid.operator("gridhop.remesh", icon="FILE_REFRESH")
        grid.operator("gridhop.bake", text="Bake...", icon="MESH_DATA")
        grid.operator("gridhop.export_mesh", text="Export...", icon="EXPORT")
        _draw_status(layout, model)


def _is_network(shape: Object) -> bool:
    return bool(tree.data(shape).kind == "NEURAL")


def _draw_status(layout: UILayout, model: Object) -> None:
    status, stamp = remeshing.statuses[model.session_uid], tree.data(model.data)
    work = scheduler.works.get(model.session_uid)
    work = None if work and work.stage == scheduler.Stage.PREPARE else work
    if not tree.is_editable(model):
        paragraph(layout, f"{remeshing.why_locked(model)}.", "LINKED")
    elif status.error:
        culprit = next((o for o in tree.members(model) if o.session_uid == status.culprit), None)
        text = f"{culprit.name}: {status.error}" if culprit else status.error
        paragraph(layout.box(), text, "ERROR", alert=True)
    elif work and work.spent:
        row = layout.row(align=True)
        row.progress(factor=work.done, text=f"Meshing: {work.done:.0%} (Esc stops)")
        row.operator("gridhop.stop", text="", icon="X")
    elif remeshing.is_paused(model):
        paragraph(layout, "Paused until you are back in Object mode.", "PAUSE")
    elif status.outdated and not work:
        cause = "Stopped" if status.stopped else "Out of date"
        paragraph(layout, f"{cause}; Remesh updates it.", "TIME")
    elif not tree.members(model):
        layout.label(text="Add a shape to begin.", icon="INFO")
    else:
        layout.label(text=stamp.report, icon="TIME" if work else "CHECKMARK")
        for caveat in stamp.doubts.splitlines():
            paragraph(layout, caveat, "INFO")
        if stamp.advised and not work:
            layout.operator("gridhop.keep_thin_parts", text=f"Keep Thin Parts ({stamp.advised})")


class GRIDHOP_PT_more(_OfModel):
    bl_label = "More"
    bl_parent_id = "GRIDHOP_PT_mesh"
    bl_options = {"DEFAULT_CLOSED"}

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        layout.use_property_split, layout.use_property_decorate = True, False
        held = tree.data(current_model(context))
        hidden = _MAIN if held.settings.backend == "TORCH" else (*_MAIN, "device")
        fields(layout, held.settings, [p for p in Settings.params() if p.name not in hidden])


CLASSES: tuple[type[bpy.types.Panel], ...] = (GRIDHOP_PT_mesh, GRIDHOP_PT_more)
