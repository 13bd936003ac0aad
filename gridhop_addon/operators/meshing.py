"""Remesh, stop remeshing, and take the resolution that the last mesh advised."""

from typing import Any

import bpy
from bpy.props import EnumProperty
from bpy.types import Context, Event, Object

from gridhop import GridhopError

from ..live import overlay, remeshing, scheduler
from ..model import copies, declared, tree
from .base import Operator, current_model, model_to_use

_HAND_EDITS = declared.enum_items(
    [
        ("ask", "Leave a mesh alone if it was edited by hand"),
        ("keep", "Move the edited mesh to an object of its own, then remesh"),
        ("discard", "Remesh, and lose the edits"),
    ]
)


def mesh_soon(operator: Operator, model: Object) -> None:
    """In time slices for a person, and before returning for a script."""
    if operator.options.is_invoke and not bpy.app.background:
        scheduler.ask(model)
    else:
        for caveat in remeshing.remesh(model):
            operator.report({"WARNING"}, f"{model.name}: {caveat}")


def plain_copy(model: Object, mesh: bpy.types.Mesh, suffix: str) -> Any:
    """An ordinary object where the model is, with its modifiers and animation, and this mesh."""
    overlay.remove(model)
    copy = model.copy()
    copy.data = mesh
    copy.name = mesh.name = f"{model.name} {suffix}"
    for curve in list(copy.animation_data.drivers if copy.animation_data else ()):
        if curve.data_path.startswith("gridhop."):
            copy.animation_data.drivers.remove(curve)
    copy.property_unset("gridhop")
    mesh.property_unset("gridhop")
    copies.link_beside(copy, model)
    return copy


class GRIDHOP_OT_remesh(Operator):
    """Mesh the active model at full resolution, or every model if none is active"""

    bl_idname = "gridhop.remesh"
    bl_label = "Remesh"
    bl_options = {"UNDO"}

    hand_edits: EnumProperty(name="Hand Edits", items=_HAND_EDITS, options={"SKIP_SAVE"})

    @classmethod
    def poll(cls, context: Context) -> bool:
        return True

    @classmethod
    def description(cls, context: Context, given: Any) -> str:
        chosen = (item[2] for item in _HAND_EDITS[1:] if item[0] == given.hand_edits)
        return str(next(chosen, cls.__doc__))

    def invoke(self, context: Context, event: Event) -> set[Any]:
        free = [model for model in _chosen(context) if not remeshing.is_paused(model)]
        if self.hand_edits == "ASK" and any(map(remeshing.has_hand_edits, free)):
            self.hand_edits = "KEEP"
            return context.window_manager.invoke_props_dialog(self, confirm_text="Remesh")
        return self.execute(context)

    def draw(self, context: Context) -> None:
        self.layout.label(text="The mesh has been edited by hand:", icon="ERROR")
        for model in _chosen(context):
            for name in remeshing.statuses[model.session_uid].edited:
                self.layout.label(text=name[0].upper() + name[1:], icon="DOT")
        self.layout.prop_enum(self, "hand_edits", "KEEP", text="Keep the Edited Mesh as a Copy")
        self.layout.prop_enum(self, "hand_edits", "DISCARD", text="Discard the Edits")

    def run(self, context: Context) -> None:
        models, errors = _chosen(context), []
        if not models:
            raise GridhopError("there is no Gridhop model in this scene; add a shape first")
        for model in models:
            try:
                self._settle_edits(model)
                mesh_soon(self, model)
            except GridhopError as error:
                errors.append(str(error))
        if errors:
            raise GridhopError("\n".join(errors))

    def _settle_edits(self, model: Any) -> None:
        if self.hand_edits == "ASK" or remeshing.is_paused(model):
            return
        if remeshing.has_hand_edits(model):
            if self.hand_edits == "KEEP":
                kept = plain_copy(model, model.data.copy(), "edited")
                self.report({"INFO"}, f"The edits are kept in '{kept.name}'")
            remeshing.forget_hand_edits(model)


def _chosen(context: Context) -> list[Object]:
    model = current_model(context) if tree.active(context) else None
    return [model] if model else tree.models(context.scene) if context.scene else []


class GRIDHOP_OT_stop(Operator):
    """Stop meshing. The last finished mesh stays until the next edit"""

    bl_idname = "gridhop.stop"
    bl_label = "Stop Meshing"
    bl_options = {"INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        # During playback, Esc is for stopping that.
        playing = context.screen and context.screen.is_animation_playing
        return bool(scheduler.busy()) and not playing

    def run(self, context: Context) -> None:
        scheduler.stop()


class GRIDHOP_OT_keep_thin_parts(Operator):
    """Raise the resolution to one at which the walls and parts that were lost are kept"""

    bl_idname = "gridhop.keep_thin_parts"
    bl_label = "Keep Thin Parts"
    bl_options = {"UNDO"}

    def run(self, context: Context) -> None:
        model = model_to_use(context)
        if not (advised := tree.data(model.data).advised):
            raise GridhopError(f"{model.name} has lost no thin part that a finer mesh would keep")
        settings = tree.data(model).settings
        settings.resolution, settings.use_cell_size = advised, False
        mesh_soon(self, model)


CLASSES = (GRIDHOP_OT_remesh, GRIDHOP_OT_stop, GRIDHOP_OT_keep_thin_parts)
