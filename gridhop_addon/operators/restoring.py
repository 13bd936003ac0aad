"""Ways back from what Gridhop made of Blender's own commands."""

from typing import Any

from bpy.types import Context

from ..live import scheduler
from ..model import applied, commands, copies, notices, tree, upkeep
from .base import Operator


class GRIDHOP_OT_restore_transform(Operator):
    """Move what Apply or Set Origin took back into the shape's location, rotation and scale"""

    bl_idname = "gridhop.restore_transform"
    bl_label = "Restore Transform"

    @classmethod
    def poll(cls, context: Context) -> bool:
        obj = tree.active(context)
        usable = obj and tree.is_shape(obj) and obj.type != "FONT" and tree.applied(obj)
        return super().poll(context) and cls.require(usable, "No transform has been applied")

    def run(self, context: Context) -> None:
        if obj := tree.active(context):
            applied.undo(obj)


class GRIDHOP_OT_revive(Operator):
    """Make a converted model follow its hidden shapes again"""

    bl_idname = "gridhop.revive"
    bl_label = "Make a Model Again"

    @classmethod
    def poll(cls, context: Context) -> bool:
        retired = commands.is_retired(tree.active(context))
        return super().poll(context) and cls.require(retired, "Select a converted model")

    def run(self, context: Context) -> None:
        model: Any = tree.active(context)
        tree.data(model).role = "MODEL"
        upkeep.tidy([model])
        for shape in tree.members(model):
            copies.set_hidden(shape, False)
        notices.latest.pop(model.session_uid, None)
        scheduler.touch([model])


class GRIDHOP_OT_dismiss(Operator):
    """Close this message"""

    bl_idname = "gridhop.dismiss"
    bl_label = "Dismiss"
    bl_options = {"INTERNAL"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        return True

    def run(self, context: Context) -> None:
        notices.clear()


CLASSES = (GRIDHOP_OT_restore_transform, GRIDHOP_OT_revive, GRIDHOP_OT_dismiss)
